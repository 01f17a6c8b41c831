"""Small fleets and an independent statement of a home's problem, for tests."""

import time
from contextlib import contextmanager
from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import sim
from agents.premises import Premises, open_meters
from agents.state import FleetState
from scheduling.batteries import Batteries, Inverter
from scheduling.billing.problem import Decision, HomeProblem, MeterReadings
from scheduling.billing.solvers import make_solver
from scheduling.day import Day
from scheduling.forecast import Forecast
from scheduling.observations import Observations
from scheduling.periods import Periods
from scheduling.planning.units import DispatchUnits
from sim.inputs.study_inputs import StudyInputs, meters_for, scenario_for_call
from sim.simulation.checkpoints import CheckpointStore
from sim.simulation.model import plan_day
from sim.simulation.monte_carlo import SimulationTask
from sim.simulation.workers import Workers
from sim.studies.backtest import run_backtest
from sim.studies.day_of_interest import DayOfInterestStudy

ROOT = Path(__file__).parents[1]
STORED = ROOT / "tests/sim/stored"
CLARABEL = {"solver": "CLARABEL", "tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}


@contextmanager
def raises(code, kind=sim.InputError, /, **values):
    """Expect an error with this code, whose values include `values`."""
    with pytest.raises(kind) as caught:
        yield caught
    error = caught.value
    assert error.code == code, str(error)
    assert {name: error.values.get(name) for name in values} == values


def by_code(source):
    """The diagnostics of a result, or a list of them, by code. Of several the last one is kept."""
    listed = source._page.caveats if isinstance(source, sim.Result) else source
    return {diagnostic.code: diagnostic for diagnostic in listed}


def wait_for(path):
    """A task for a worker that lasts until a file is there, and at most two minutes."""
    for _ in range(12_000):
        if path.exists():
            return
        time.sleep(0.01)
    raise TimeoutError(path)


def small(changes=None):
    """Eight hourly synthetic homes on twelve days, with batteries small enough to fill."""
    scenario = sim.Scenario(
        data={"homes": 8, "step_minutes": 60},
        fleet={"households": 8, "capacity_kwh": 10, "inverter_kw": 3},
        dispatch={"request_minutes": 180, "generation_range_kw": [-40, 40]},
        simulation={"samples": 12},
    )
    return scenario.replace(changes or {})


def practice(changes=None):
    """The practice preset, cut down to one policy, few days, and a gate that closes at midnight."""
    scenario = sim.Scenario(
        preset="practice",
        data={"history_days": 5},
        dispatch={"gate_closure_hours": 0},
        simulation={"policies": "guide+wear", "samples": 8},
    )
    return scenario.replace(changes or {})


def traced(changes=None, data=None, homes=None):
    """The data of a small run, with every step of every home."""
    scenario = small(changes)
    if data is not None:
        scenario = scenario.replace({"data.homes": 200, "data.step_minutes": None})
    names = homes or sim.plan(scenario, data=data).data.home.values.tolist()
    return sim.run(scenario.replace({"simulation.trace_homes": names}), data=data).data


def history_kw(homes=4, steps=24, days=5, seed=0, noise=0.3):
    """Net demand (homes, steps, days): an evening peak, a sunny noon and shared weather."""
    random = np.random.default_rng(seed)
    hours = (np.arange(steps) + 0.5) * 24 / steps
    load = 0.8 + 1.2 * np.exp(-(((hours - 19) / 2.5) ** 2))
    sun = 1.8 * np.maximum(np.cos((hours - 12) / 12 * np.pi), 0) * (abs(hours - 12) < 6)
    size = random.uniform(0.7, 1.3, (homes, 1, 1))
    weather = 1 + noise * random.uniform(-1, 1, days)
    scatter = noise * random.standard_normal((homes, steps, days))
    return size * load[:, None] - sun[:, None] * weather + scatter


def meter_frame(days_kw, start="2024-03-01", names=None):
    """The standard table of net demand (homes, steps, days)."""
    homes, steps, days = days_kw.shape
    times = pd.date_range(start, periods=steps * days, freq=f"{1440 // steps}min")
    return pd.DataFrame(
        {
            "timestamp": np.tile(times, homes),
            "home": np.repeat(names or [f"h{home}" for home in range(homes)], len(times)),
            "net_kw": days_kw.transpose(0, 2, 1).ravel(),
        }
    )


def load_and_pv_frame(days_kw):
    """The standard table, with imports as load and exports as PV."""
    frame = meter_frame(days_kw)
    net_kw = frame.pop("net_kw")
    return frame.assign(load_kw=net_kw.clip(lower=0), pv_kw=(-net_kw).clip(lower=0))


def units_of(days_kw, capacity_kwh=12.0, inverter_kw=3.0, limit_kw=10.0, initial_soc=0.5):
    homes, steps, _ = days_kw.shape
    capacity_kwh, ones = np.full(homes, 1.0) * capacity_kwh, np.ones((homes, steps))
    return DispatchUnits(
        Forecast.from_history(days_kw),
        capacity_kwh,
        0 * capacity_kwh,
        np.full(homes, 1.0) * inverter_kw,
        initial_soc * capacity_kwh,
        loss_kwh=0 * ones,
        min_draw_kw=-limit_kw * ones,
        max_draw_kw=limit_kw * ones,
        curtailed_draw_kw=-np.inf * ones,
    )


def least_bill_draw_kw(name, weight, periods, demand, request, guide, battery, least=None):
    """Eq. (40) written out in the draw v and solved with Clarabel. Returns v and the bill."""
    floor, capacity, inverter, initial = battery
    hours, draw = periods.step_hours, cp.Variable(len(demand))
    stored = initial + hours * cp.cumsum(draw - demand)
    spans = zip(periods.edges[:-1], periods.edges[1:], request, strict=True)
    bill = sum(
        (end - start) / periods.nominal_steps * cp.square(cp.mean(draw[start:end]) - asked)
        for start, end, asked in spans
    )
    smoothed = {"f1+f2": draw, "f1+f3": hours * (draw - demand), "f1+shape": draw - guide}[name]
    bill += weight * cp.sum_squares(cp.diff(smoothed))
    limits = [floor <= stored, stored <= capacity, cp.abs(draw - demand) <= inverter]
    limits += [] if least is None else [draw >= least]
    scale = weight * (hours**2 if name == "f1+f3" else 1)
    cp.Problem(cp.Minimize(bill / scale), limits).solve(**CLARABEL)
    return draw.value, bill.value


def premises_of(batteries, hours, demand_kw, min_kw, holds_draw=False, curtails=False):
    """Batteries at midnight, with no agent to set them."""
    homes, steps, _ = demand_kw.shape
    day = Day(round(60 * hours), np.arange(steps) * round(60 * hours))
    log = open_meters(
        demand_kw, min_kw[:, :, None], {"battery": batteries.initial_kwh[:, None]}, curtails
    )
    inverter = Inverter(batteries, hours, np.full(homes, holds_draw))
    return Premises(day, (), inverter, Observations(demand_kw), log)


def study_of(scenario, data=None, **equipment):
    """A study with the `devices` or the `network` that no scenario can name."""
    scenario = scenario_for_call(scenario, data)
    return StudyInputs(scenario, meters_for(scenario, data), **equipment)


def simulated(study):
    """The result of a run of `study`."""
    return sim.Result(
        DayOfInterestStudy(study).simulate(Workers(1), CheckpointStore(None), lambda _: None)
    )


def backtest_of(study):
    return sim.Result(run_backtest(study, Workers(1), CheckpointStore(None), lambda _: None))


def planned(study, days=3):
    """The arguments of `advance` for sampled days of a study's first policy."""
    inputs = study.day().for_policy(study.policies[0])
    plan, state = (
        plan_day(inputs, inputs.follows_requests),
        FleetState.initial(study.batteries, study.devices),
    )
    state, observations = SimulationTask(inputs, state, plan, range(days)).sample()
    return inputs, state, plan, observations


class Home:
    """One home on random days, with a solver of `policy` and a battery to follow its plans."""

    def __init__(self, policy, lengths, seed, solver="native", days=3, min_kw=-np.inf, **battery):
        random = np.random.default_rng(seed)
        periods = Periods((0, *np.cumsum(lengths).tolist()), max(lengths), 0.5)
        shape = (periods.steps, days)
        spikes = 5 * (random.random(shape) < 0.1)
        self.demand_kw = random.normal(0, 1, shape) + random.normal(0, 1, days) + spikes
        self.request_kw = random.normal(0.5, 1, len(lengths))
        self.guide_kw = random.normal(0, 1, periods.steps)

        spec = {"capacity": 6.0, "floor": 0.0, "inverter": 2.0, "soc": 0.5} | battery
        floor, capacity = spec["floor"] * spec["capacity"], spec["capacity"]
        self.sizes = (floor, capacity, spec["inverter"], max(spec["soc"] * capacity, floor))
        values = (capacity, floor, *self.sizes[2:], *spec.get("losses", (1, 1, 0)))
        min_kw = np.full((1, periods.steps), min_kw, float)
        batteries = Batteries(*np.array(values, float)[:, None])
        self.premises = premises_of(batteries, 0.5, self.demand_kw[None], min_kw)
        self.log = log = self.premises.log
        self.problem = HomeProblem(
            periods,
            self.premises.inverter.physics[0],
            min_kw.T.copy(),
            MeterReadings(log.power_kw["battery"][0], log.draw_kw[0], log.state["battery"][0]),
            self.demand_kw,
            periods.hold(self.request_kw)[:, None].copy(),
            self.guide_kw[:, None].copy(),
        )
        self.clock_hours = np.arange(periods.steps) * 24 / periods.steps
        self.solver = make_solver(solver, policy, periods, self.clock_hours)
        self.decision = Decision(self.problem, replans=True)

    def plan(self, now=0, afresh=False):
        """The battery's power (steps, days), planned from `now` on."""
        self.problem.now = now
        if afresh:
            self.decision = Decision(self.problem, replans=True)
        self.solver.solve(self.problem, self.decision)
        return self.decision.battery_kw.copy()

    def run_day(self):
        """Plan at midnight and follow the plan. Returns each day's bill."""
        self.premises.log.setpoint_kw["battery"][0] = self.plan()
        for _ in range(self.problem.periods.steps):
            self.premises.step()
        return self.solver.charge(self.problem)

    def relaxed(self):
        """In cvxpy, a battery that may charge and discharge at once: both powers, its charge."""
        floor, capacity, inverter, kept, per_charge, per_discharge = self.problem.physics
        steps = self.problem.periods.steps
        into, out = (cp.Variable(steps, bounds=[0, inverter]) for _ in range(2))
        lasting = np.tril(kept ** np.subtract.outer(np.arange(steps), np.arange(steps)))
        stored = lasting @ (per_charge * into - per_discharge * out)
        stored += kept * lasting[:, 0] * self.sizes[3]
        return into, out, stored, [stored >= floor, stored <= capacity]
