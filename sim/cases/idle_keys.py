"""Keys that are set, and that the rest of the scenario leaves without effect."""

import pandas as pd

from scheduling.billing.quadratic import SMOOTHED_BY_NAME
from sim.scenario.scenario import Scenario
from sim.scenario.section import is_changed


def idle_key_notes(scenario: Scenario, homes: pd.DataFrame) -> list[str]:
    """Notes and not errors, since a sweep may use a key in only some of its cells."""
    simulation, dispatch = scenario.simulation, scenario.dispatch
    policies = {*(p for p in simulation.policies if isinstance(p, str)), *homes["policy"]}
    conditions = {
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
            f"tariff.{key}": (policies & {*users}, f"{' or '.join(users)} is among the policies")
            for users, keys in (
                (("time-of-use", "demand-charge"), ("price", "feed_in_price")),
                (("time-of-use",), ("peak_price", "peak_hours")),
                (("demand-charge",), ("demand_price",)),
            )
            for key in keys
        },
    }
    notes = []
    for key, (applies, where) in conditions.items():
        section, field = key.split(".")
        if not applies and is_changed(getattr(scenario, section), field):
            notes.append(f"{key} has no effect here: it counts only where {where}.")
    return notes
