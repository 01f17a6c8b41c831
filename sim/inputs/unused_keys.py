"""Keys that are set, and that the rest of the scenario leaves without effect."""

import pandas as pd

from scheduling.billing.quadratic import SMOOTHED_BY_NAME
from scheduling.day import MINUTES_PER_DAY
from scheduling.planning.planners import PLANNERS
from sim.meters.findings import InputNotes
from sim.scenario.names import BASELINES, SCRIPT_POLICY
from sim.scenario.scenario import Scenario
from sim.scenario.section import is_changed
from sim.text.diagnostics import Diagnostic, Severity

_CHANCE_KEYS = (
    *("dispatch.energy_risk", "dispatch.power_risk", "dispatch.terminal_risk"),
    *("dispatch.terminal_soc", "dispatch.on_infeasible", "dispatch.margins"),
)
_PRICED_KEYS = ("dispatch.margin_sigmas", "dispatch.margin_weight")
_WEAR_KEYS = ("dispatch.wear_weight", "dispatch.wear_cost")


def unused_key_notes(scenario: Scenario, homes: pd.DataFrame) -> list[Diagnostic]:
    """Warn of keys without effect. They are no errors, since a sweep may use them in part."""
    simulation, dispatch = scenario.simulation, scenario.dispatch
    # A user's policy is a "file.py:Class" or an object, so it never equals a built-in name.
    entries = [*simulation.policies, *filter(None, homes["policy"])]
    policies = {entry if isinstance(entry, str) else SCRIPT_POLICY for entry in entries}
    hard_margins = PLANNERS[dispatch.planner].hard_margins
    retail = scenario.prices or scenario.tariff.deviation_price is not None
    conditions = {
        **dict.fromkeys(_CHANCE_KEYS, (hard_margins, 'dispatch.planner = "chance"')),
        **dict.fromkeys(_PRICED_KEYS, (not hard_margins, 'dispatch.planner = "priced"')),
        **dict.fromkeys(_WEAR_KEYS, (not scenario.prices, "there are no [prices]")),
        "dispatch.fuel_cost": (
            not scenario.prices or scenario.prices.energy is None,
            "prices.energy is not given",
        ),
        **{
            f"generators.{key}": (scenario.generators.table, "generators.table is given")
            for key in ("other_demand_kw", "time_limit_seconds", "gap")
        },
        "tariff.deviation_price": (policies - {*BASELINES}, "a request bill is used"),
        "dispatch.lead_minutes": (dispatch.reschedule_minutes, "generation is rescheduled"),
        "dispatch.reschedule_minutes": (
            dispatch.lead_minutes
            + (dispatch.reschedule_minutes or 0) * (not dispatch.gate_closure_hours)
            < MINUTES_PER_DAY,
            "a new schedule can take effect before midnight",
        ),
        "simulation.samples": (simulation.demand != "history", "the days are sampled"),
        "simulation.seed": (simulation.demand != "history", "the days are sampled"),
        "simulation.tail_freedom": (simulation.demand == "heavy-tailed", "days are heavy-tailed"),
        "simulation.error_decay_hours": (
            simulation.foresight == "rolling" or dispatch.reissue_minutes,
            "control is rolling or requests are re-issued",
        ),
        "simulation.bill_weight": (policies & {*SMOOTHED_BY_NAME}, "a built-in f1 bill is used"),
        "simulation.dead_band_kw": ("guide+wear" in policies, "guide+wear is among the policies"),
        **{
            f"tariff.{key}": (
                policies & {*users} or (retail and "time-of-use" in users),
                f"{' or '.join(users)} is among the policies",
            )
            for users, keys in (
                (("time-of-use", "demand-charge"), ("price", "feed_in_price")),
                (("time-of-use",), ("peak_price", "peak_hours")),
                (("demand-charge",), ("demand_price",)),
            )
            for key in keys
        },
    }
    notes = InputNotes()
    for key, (applies, where) in conditions.items():
        section, field = key.split(".")
        if not applies and is_changed(getattr(scenario, section), field):
            message = f"{key} has no effect here: it counts only where {where}."
            notes.add("unused-key", message, Severity.MAJOR, key=key)
    given_costs = [key for key in ("fuel_cost", "wear_cost") if is_changed(dispatch, key)]
    if len(given_costs) == 1 and not scenario.prices:
        message = (
            f"Of dispatch.fuel_cost and dispatch.wear_cost only {given_costs[0]} is given. It is "
            "added to the other, which is in the paper's currency. For your own, use [prices]."
        )
        notes.add("mixed-currencies", message, Severity.MAJOR)
    return notes
