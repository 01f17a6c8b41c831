"""Warnings about keys that the rest of the scenario leaves without effect."""

import pandas as pd
import pytest

import sim
from sim.inputs.unused_keys import unused_key_notes
from sim.text.diagnostics import Severity


class Namesake(sim.Policy):
    name = "guide+wear"

    def cost(self, day):
        raise NotImplementedError


def unused_keys(**sections):
    notes = unused_key_notes(sim.Scenario(**sections), pd.DataFrame({"policy": [""]}))
    assert all((note.code, note.severity) == ("unused-key", Severity.MAJOR) for note in notes)
    return [note.values["key"] for note in notes]


@pytest.mark.parametrize("policy", [Namesake(), "bills.py:Namesake"], ids=["object", "file"])
def test_a_users_policy_is_not_taken_for_the_built_in_one_of_its_name(policy):
    keys = {"dead_band_kw": 0.3}
    assert unused_keys(simulation=keys | {"policies": ["guide+wear"]}) == []
    assert unused_keys(simulation=keys | {"policies": [policy]}) == ["simulation.dead_band_kw"]


@pytest.mark.parametrize(
    ("planner", "unused"), [("chance", "dispatch.margin_sigmas"), ("priced", "dispatch.power_risk")]
)
def test_each_planner_leaves_the_keys_of_the_others_margins_unused(planner, unused):
    keys = {"planner": planner, "margin_sigmas": 3, "power_risk": 0.01}
    assert unused_keys(dispatch=keys) == [unused]
