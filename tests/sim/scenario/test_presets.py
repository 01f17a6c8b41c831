"""A preset chooses defaults, and nothing else."""

import tomllib

import sim
from sim.scenario.template import template

from helpers import raises


def test_the_practice_preset_only_chooses_defaults():
    scenario = sim.Scenario(preset="Practice", fleet={"capacity_kwh": 10})
    assert (scenario.fleet.capacity_kwh, scenario.fleet.inverter_kw) == (10, 5)
    assert (scenario.dispatch.gate_closure_hours, scenario.prices.shortfall) == (12, 3000)
    paper = scenario.replace({"preset": "paper"})
    assert paper.model_dump() == sim.Scenario(fleet={"capacity_kwh": 10}).model_dump()
    assert paper.replace({"preset": "practice"}).model_dump() == scenario.model_dump()
    assert sim.Scenario(**tomllib.loads(scenario.to_toml())).model_dump() == scenario.model_dump()
    written = sim.Scenario(**tomllib.loads(template("practice")))
    assert written.model_dump() == sim.Scenario(preset="practice").model_dump()
    with raises("invalid-keys", keys=["preset"]) as caught:
        sim.Scenario(preset="real")
    caught.match("'practice'")
