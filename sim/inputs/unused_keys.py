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
_GENERATOR_KEYS = ("generators.other_demand_kw", "generators.time_limit_seconds", "generators.gap")
_PRICED_KEYS = ("dispatch.margin_sigmas", "dispatch.margin_weight")


def unused_key_notes(scenario: Scenario, homes: pd.DataFrame) -> list[Diagnostic]:
    """Warn of keys without effect. They are no errors, since a sweep may use them in part."""
    notes = InputNotes()

    def only_where(holds: object, condition: str, *keys: str) -> None:
        for key in () if holds else keys:
            section, field = key.split(".")
            if is_changed(getattr(scenario, section), field):
                message = f"{key} has no effect here: it counts only where {condition}."
                notes.add("unused-key", message, Severity.MAJOR, key=key)

    simulation, dispatch, prices = scenario.simulation, scenario.dispatch, scenario.prices
    # A user's policy is a "file.py:Class" or an object, so it never equals a built-in name.
    entries = [*simulation.policies, *filter(None, homes["policy"])]
    policies = {entry if isinstance(entry, str) else SCRIPT_POLICY for entry in entries}
    hard_margins = PLANNERS[dispatch.planner].hard_margins
    only_where(hard_margins, 'dispatch.planner = "chance"', *_CHANCE_KEYS)
    only_where(not hard_margins, 'dispatch.planner = "priced"', *_PRICED_KEYS)
    only_where(not prices, "there are no [prices]", "dispatch.wear_weight", "dispatch.wear_cost")
    by_curve = not prices or prices.energy is None
    only_where(by_curve, "prices.energy is not given", "dispatch.fuel_cost")
    only_where(scenario.generators.table, "generators.table is given", *_GENERATOR_KEYS)
    only_where(policies - {*BASELINES}, "a request bill is used", "tariff.deviation_price")
    only_where(dispatch.reschedule_minutes, "generation is rescheduled", "dispatch.lead_minutes")
    first_minutes = 0 if dispatch.gate_closure_hours else dispatch.reschedule_minutes or 0
    early = first_minutes + dispatch.lead_minutes < MINUTES_PER_DAY
    only_where(early, "a new schedule can take effect that day", "dispatch.reschedule_minutes")
    demand = simulation.demand
    only_where(demand != "history", "the days are sampled", "simulation.samples", "simulation.seed")
    only_where(demand == "heavy-tailed", "days are heavy-tailed", "simulation.tail_freedom")
    replans = simulation.foresight == "rolling" or dispatch.reissue_minutes
    condition = "control is rolling or requests are re-issued"
    only_where(replans, condition, "simulation.error_decay_hours")
    smoothed, guided = policies & {*SMOOTHED_BY_NAME}, "guide+wear" in policies
    only_where(smoothed, "a built-in f1 bill is used", "simulation.bill_weight")
    only_where(guided, "guide+wear is among the policies", "simulation.dead_band_kw")
    by_time = "time-of-use" in policies or prices or scenario.tariff.deviation_price is not None
    by_peak = "demand-charge" in policies
    condition = "time-of-use or demand-charge is among the policies"
    only_where(by_time or by_peak, condition, "tariff.price", "tariff.feed_in_price")
    condition = "time-of-use is among the policies"
    only_where(by_time, condition, "tariff.peak_price", "tariff.peak_hours")
    only_where(by_peak, "demand-charge is among the policies", "tariff.demand_price")

    given_costs = [key for key in ("fuel_cost", "wear_cost") if is_changed(dispatch, key)]
    if len(given_costs) == 1 and not prices:
        message = (
            f"Of dispatch.fuel_cost and dispatch.wear_cost only {given_costs[0]} is given. It is "
            "added to the other, which is in the paper's currency. For your own, use [prices]."
        )
        notes.add("mixed-currencies", message, Severity.MAJOR)
    return notes
