"""Keys that are set, and that the rest of the scenario leaves without effect."""

from itertools import chain

import pandas as pd

from scheduling.day import MINUTES_PER_DAY
from scheduling.planning.planners import PLANNERS
from sim.inputs.prices import plans_before_prices
from sim.inputs.tariffs import tariff_keys
from sim.meters.findings import InputNotes
from sim.scenario.bills import built_in_policies
from sim.scenario.names import BUILT_IN_POLICIES, RETAIL_KEYS, SCRIPT_POLICY
from sim.scenario.scenario import Scenario
from sim.scenario.section import is_changed, match_choice
from sim.scenario.varying import names_file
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
    policies = {match_choice(name, scenario.tariffs) for name in policies}
    hard_margins = PLANNERS[dispatch.planner].hard_margins
    only_where(hard_margins, 'dispatch.planner = "chance"', *_CHANCE_KEYS)
    only_where(not hard_margins, 'dispatch.planner = "priced"', *_PRICED_KEYS)
    only_where(not prices, "there are no [prices]", "dispatch.wear_weight", "dispatch.wear_cost")
    by_curve = not prices or prices.energy is None
    only_where(by_curve, "prices.energy is not given", "dispatch.fuel_cost")
    only_where(scenario.generators.table, "generators.table is given", *_GENERATOR_KEYS)
    baselines = {name for name, p in built_in_policies(scenario).items() if not p.uses_requests}
    only_where(policies - baselines, "a request bill is used", "tariff.deviation_price")
    only_where(dispatch.reschedule_minutes, "generation is rescheduled", "dispatch.lead_minutes")
    first_minutes = 0 if dispatch.gate_closure_hours else dispatch.reschedule_minutes or 0
    early = first_minutes + dispatch.lead_minutes < MINUTES_PER_DAY
    only_where(early, "a new schedule can take effect that day", "dispatch.reschedule_minutes")
    offer_keys = ("offer.household_share", "offer.straying_price")
    only_where(scenario.offer.guarantee, "offer.guarantee = true", *offer_keys)
    demand = simulation.demand
    only_where(demand != "history", "the days are sampled", "simulation.samples", "simulation.seed")
    only_where(demand == "heavy-tailed", "days are heavy-tailed", "simulation.tail_freedom")
    replans = simulation.foresight == "rolling" or dispatch.reissue_minutes
    condition = "control is rolling or requests are re-issued"
    only_where(replans, condition, "simulation.error_decay_hours")
    tariffs = {name: scenario.tariffs[name] for name in policies.intersection(scenario.tariffs)}
    for name in scenario.tariffs:
        if name not in policies:
            message = f"[tariffs.{name}] has no effect here: add it to simulation.policies."
            notes.add("unused-key", message, Severity.MAJOR, key=f"tariffs.{name}")
    flat = isinstance(scenario.tariff.price, float)
    only_where(flat, "tariff.price is a number", "tariff.peak_price", "tariff.peak_hours")
    if prices:
        values = [prices.energy, prices.reserve_up, prices.reserve_down]
        values += tariff_keys(scenario, [*tariffs]).values()
        only_where(any(map(names_file, values)), "a price is a dated file", "prices.published")
        forecast = names_file(prices.energy) and plans_before_prices(scenario)
        condition = "prices.energy is a dated file, and the gate closes before prices.published"
        only_where(forecast, condition, "prices.energy_forecast")
    retail = prices or scenario.tariff.deviation_price is not None
    for key in dict.fromkeys(chain(*BUILT_IN_POLICIES.values())):
        users = [name for name, keys in BUILT_IN_POLICIES.items() if key in keys]
        used = policies.intersection(users) or (retail and key in RETAIL_KEYS)
        if key == "tariff.feed_in_price":
            used = used or any(tariff.feed_in_price is None for tariff in tariffs.values())
        only_where(used, f"{' or '.join(users)} is among the policies", key)

    given_costs = [key for key in ("fuel_cost", "wear_cost") if is_changed(dispatch, key)]
    if len(given_costs) == 1 and not prices:
        message = (
            f"Of dispatch.fuel_cost and dispatch.wear_cost only {given_costs[0]} is given. It is "
            "added to the other, which is in the paper's currency. For your own, use [prices]."
        )
        notes.add("mixed-currencies", message, Severity.MAJOR)
    return notes
