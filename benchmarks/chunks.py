"""How far the guess that sizes chunks lies from the clock, on one core.

A chunk is cut to 15 seconds by that guess, so a ratio below 4 saves one every minute.
"""

import time
from typing import Any

import cvxpy as cp
import numpy as np
from _size import parser, scaled

import sim
from agents.state import FleetState
from sim.inputs.study_inputs import load_study
from sim.simulation.model import plan_day
from sim.simulation.monte_carlo import SimulationTask, simulate, warm_up
from sim.simulation.workload import simulating_seconds


class Power(sim.Policy):
    name, uses_requests = "power", False

    def cost(self, home: sim.HomeDay) -> Any:
        return cp.sum(cp.power(cp.abs(home.draw_kw), 1.5))


class Dense(sim.Policy):
    """Every step's draw counts towards every other's charge."""

    name, uses_requests = "dense", False

    def cost(self, home: sim.HomeDay) -> Any:
        apart = np.subtract.outer(home.clock_hours, home.clock_hours)
        return cp.sum(cp.abs(np.exp(-np.abs(apart)) @ home.draw_kw))


BASE = {
    "fleet.capacity_kwh": 8,
    "fleet.charge_efficiency": 0.95,
    "dispatch.generation_range_kw": [-1e6, 1e6],
    "simulation.policies": "f1+f2",
}
ROLLING, LIMITED = {"simulation.foresight": "rolling"}, {"fleet.export_limit_kw": 1.0}
REISSUED, SCS = {"dispatch.reissue_minutes": 180}, {"simulation.solver": "scs"}
HOURLY = {"data.step_minutes": 60, "dispatch.request_minutes": 180}
WORKLOADS = {
    "Perfect foresight": (200, 152, {}),
    "Rolling": (16, 152, ROLLING),
    "Rolling, with an export limit": (16, 80, ROLLING | LIMITED),
    "A demand charge": (16, 40, ROLLING | {"simulation.policies": "demand-charge"}),
    "A tariff beside the request bill": (4, 16, ROLLING | {"tariff.deviation_price": 1.0}),
    "Re-issue to many homes": (2000, 8, REISSUED),
    "Re-issue of short periods": (100, 8, REISSUED | {"dispatch.request_minutes": 10}),
    "The priced planner": (1000, 8, {"dispatch.planner": "priced"}),
    "SCS": (4, 4, SCS | LIMITED),
    "SCS, re-issuing": (16, 2, SCS | REISSUED | HOURLY),
    "A user's policy": (8, 4, {"simulation.policies": [Power()]} | LIMITED),
    "A user's dense policy": (4, 4, {"simulation.policies": [Dense()]}),
}

if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("--only", default="", help="run the workloads whose name has this")
    given = arguments.parse_args()
    for name, (homes, days, changes) in WORKLOADS.items():
        if given.only not in name:
            continue
        size = {"data.homes": scaled(homes, given.size)}
        size["simulation.samples"] = scaled(days, given.size, least=2)
        inputs = load_study(sim.Scenario().replace(BASE | size | changes), None).day()
        inputs = inputs.for_policy(inputs.policies[0])
        state = FleetState.initial(inputs.fleet.batteries, ())
        chunk = SimulationTask(inputs, state, plan_day(inputs), range(inputs.n_samples))
        warm_up(chunk)
        began = time.process_time()
        simulate(chunk)
        seconds = time.process_time() - began
        print(
            f"{name}: {seconds:.2f} s, {seconds / simulating_seconds(inputs):.2f} times the guess"
        )
