"""Small fleets and an independent statement of a home's problem, for tests."""

import cvxpy as cp
import numpy as np
import pandas as pd

import sim
from scheduling.forecast import Forecast
from scheduling.planning.units import Units

CLARABEL = {"solver": "CLARABEL", "tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}


def small(changes=None):
    """Eight hourly synthetic homes on twelve days, with batteries small enough to fill."""
    scenario = sim.Scenario(
        data={"homes": 8, "step_minutes": 60},
        fleet={"households": 8, "capacity_kwh": 10, "inverter_kw": 3},
        dispatch={"request_minutes": 180, "generation_range_kw": [-40, 40]},
        simulation={"samples": 12},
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


def units_of(days_kw, capacity_kwh=12.0, inverter_kw=3.0, limit_kw=10.0, initial_soc=0.5):
    homes, steps, _ = days_kw.shape
    capacity_kwh, ones = np.full(homes, 1.0) * capacity_kwh, np.ones((homes, steps))
    return Units(
        Forecast.from_history(days_kw),
        capacity_kwh,
        0 * capacity_kwh,
        np.full(homes, 1.0) * inverter_kw,
        initial_soc * capacity_kwh,
        loss_kwh=0 * ones,
        least_draw_kw=-limit_kw * ones,
        most_draw_kw=limit_kw * ones,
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
