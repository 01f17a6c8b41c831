"""One policy's batteries on their way through measured days, each planned from what was known."""

import datetime
from dataclasses import dataclass, field, replace

import numpy as np

from scheduling.arrays import Floats
from scheduling.billing.tariffs import NO_BATTERY, SELF_CONSUMPTION
from scheduling.errors import InfeasibleError
from scheduling.planning.plan import Plan
from scheduling.regression import Regression
from sim.cases.case import Case
from sim.simulation.chunks import one_thread
from sim.simulation.model import DayModel, plan_day
from sim.simulation.tally import Tally


@dataclass
class Charge:
    """What one day hands to the next. Arrays have an entry for each home."""

    stored_kwh: Floats | None = None
    expected_kwh: Floats | None = None
    """The same charge, as it was foreseen at gate closure."""
    date: datetime.date | None = None
    """The day that left it."""
    error_kwh: dict[datetime.date, Floats] = field(default_factory=dict)
    """By how much each earlier day began fuller than was foreseen."""


@dataclass(frozen=True)
class Lived:
    """One policy on one day, planned, and run on what was measured if that is known."""

    expected_kwh: Floats
    midnight_error_kwh: Floats
    plan: Plan | None
    """None where no home listens to requests, or where there is a `reason`."""
    reason: str
    initial_kwh: float
    """This and the series are sums over the simulated homes."""
    series: dict[str, Floats]
    tally: Tally | None

    def case(self, shared: Case) -> Case:
        """`shared` as it was known to this policy's dispatcher."""
        return _charged(shared, self.expected_kwh, self.midnight_error_kwh)


@dataclass(frozen=True)
class Stretch:
    """Consecutive days of one policy, each with its measured demand (homes, steps) or None."""

    days: list[tuple[Case, Floats | None]]
    charge: Charge


def live(stretch: Stretch) -> tuple[list[Lived], Charge]:
    charge = replace(stretch.charge, error_kwh=dict(stretch.charge.error_kwh))
    with one_thread():
        return [_live(case, measured_kw, charge) for case, measured_kw in stretch.days], charge


def _live(case: Case, measured_kw: Floats | None, charge: Charge) -> Lived:
    """Plan the day, run the agents on it, and move `charge` on."""
    stored_kwh = expected_kwh = case.fleet.batteries.initial_kwh
    error_kwh = case.fleet.midnight_error_kwh.copy()
    if charge.stored_kwh is not None and case.policies[0].name != NO_BATTERY.name:
        stored_kwh = expected_kwh = charge.stored_kwh
        if case.rules.gate_steps and charge.date == case.date - datetime.timedelta(1):
            assert charge.expected_kwh is not None
            expected_kwh = charge.expected_kwh
            charge.error_kwh[case.date] = stored_kwh - expected_kwh
        for column, date in enumerate(case.error_dates if error_kwh.size else ()):
            error_kwh[:, column] = charge.error_kwh.get(date, error_kwh[:, column])
    case = _charged(case, expected_kwh, error_kwh)

    plan, reason = None, ""
    try:
        plan = plan_day(case.fleet, case.rules) if case.has_listeners else None
    except InfeasibleError as error:
        reason = " ".join(str(error).split())
    lived = Lived(expected_kwh, error_kwh, plan, reason, float(stored_kwh.sum()), {}, None)
    if measured_kw is None:
        return lived

    fleet, rules, policy = case.fleet, case.rules, case.policies[0]
    if reason:  # With no request to follow, homes store their own surplus.
        fleet, policy = replace(fleet, own_policy=np.full(len(fleet), "", object)), SELF_CONSUMPTION
    days_kw = [measured_kw, *([_foreseen_kw(case, measured_kw)] if rules.gate_steps else [])]
    initial_kwh = np.repeat(stored_kwh[:, None], len(days_kw), axis=1)
    tally = Tally.zeros(1, rules, len(fleet), len(days_kw), 0)
    with DayModel(
        fleet, rules, case.operation, plan, policy, np.stack(days_kw, axis=2), initial_kwh
    ) as model:
        model.run_model()
        tally.record_totals(0, model, fleet, rules)
        premises = model.premises
    charge.stored_kwh, charge.expected_kwh = (premises.stored_kwh[:, -1, c].copy() for c in (0, -1))
    charge.date, battery_kw = case.date, premises.battery_kw[:, :, 0]
    series = {
        "draw_kw": premises.draw_kw[:, :, 0],
        "charge_kw": np.maximum(battery_kw, 0.0),
        "discharge_kw": np.maximum(-battery_kw, 0.0),
        "curtailed_kw": np.maximum(premises.draw_kw[:, :, 0] - battery_kw - measured_kw, 0.0),
        "stored_kwh": premises.stored_kwh[:, 1:, 0],
    }
    return replace(
        lived, series={name: own.sum(axis=0) for name, own in series.items()}, tally=tally
    )


def _charged(case: Case, initial_kwh: Floats, error_kwh: Floats) -> Case:
    batteries = replace(case.fleet.batteries, initial_kwh=initial_kwh)
    return replace(
        case, fleet=replace(case.fleet, batteries=batteries, midnight_error_kwh=error_kwh)
    )


def _foreseen_kw(case: Case, measured_kw: Floats) -> Floats:
    """The day as it looks at gate closure: measured until then, and expected afterwards."""
    mean_kw, day = case.fleet.forecast.mean_kw, case.rules.day
    gate, error_kw = day.steps - case.rules.gate_steps, case.fleet.error_kw.mean(0, dtype=float).T
    learnt = Regression.fit(error_kw[:, :gate], error_kw[:, gate:], day.step_hours)
    seen_kw = (measured_kw - mean_kw)[:, :gate].mean(axis=0, keepdims=True)
    later_kw = mean_kw[:, gate:] + learnt.predict(seen_kw, np.array([-1]))
    return np.hstack([measured_kw[:, :gate], later_kw])
