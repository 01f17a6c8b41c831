"""One policy's batteries on their way through measured days, each planned from what was known."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from scheduling.arrays import Floats
from scheduling.billing.tariffs import NO_BATTERY, SELF_CONSUMPTION
from scheduling.day import MINUTES_PER_DAY
from scheduling.errors import InfeasibleError
from scheduling.planning.plan import Plan
from scheduling.regression import Regression
from sim.inputs.day_inputs import DayInputs
from sim.inputs.soc_readings import SocReading
from sim.simulation.chunks import one_thread
from sim.simulation.issued import Issued, by_home
from sim.simulation.model import DayModel, plan_day
from sim.simulation.payments import paid_by_home
from sim.simulation.serialization import UNSTORED
from sim.simulation.totals import SimulationTotals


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
class Facts:
    """What is known of a day beyond its forecast."""

    demand_kw: Floats | None
    """(homes, steps), or None for a day that is only planned. NaN where there is no reading."""
    charges: Sequence[SocReading] = ()
    unread_error_kwh: Floats | float = 0.0
    """What the want of readings adds to the errors of the midnight charge."""


@dataclass(frozen=True)
class Lived:
    """One policy on one day, planned, and run on what was measured if that is known."""

    expected_kwh: Floats
    midnight_error_kwh: Floats = field(metadata=UNSTORED)
    plan: Plan | None = field(metadata=UNSTORED)
    """None where no home listens to requests, or where there is a `reason`."""
    reason: str
    initial_kwh: float
    """This and the series are sums over the simulated homes."""
    series: dict[str, Floats]
    totals: SimulationTotals | None
    left: Charge | None = None
    """The charge at the day's end, with this day's error alone."""
    paid: Floats | None = None
    """What each home paid, (homes, PAID)."""

    def day(self, shared: DayInputs) -> DayInputs:
        """`shared` as it was known to this policy's dispatcher."""
        return _charged(shared, self.expected_kwh, self.midnight_error_kwh)


@dataclass(frozen=True)
class Stretch:
    """Consecutive days of one policy."""

    days: list[tuple[DayInputs, Facts, Issued | None]]
    charge: Charge
    known: Sequence[Lived] = ()
    """The same days from a stored chunk. They are planned again, but not run."""


@dataclass(frozen=True)
class Passage:
    """A stretch that was lived. What is large and quickly made again is None in a stored one."""

    days: list[Lived]
    charge: Charge | None = field(metadata=UNSTORED)


def live(stretch: Stretch) -> Passage:
    charge = replace(stretch.charge, error_kwh=dict(stretch.charge.error_kwh))
    known: Sequence[Lived | None] = stretch.known or [None] * len(stretch.days)
    with one_thread():
        days = [_live(*day, charge, own) for day, own in zip(stretch.days, known, strict=True)]
    return Passage(days, charge)


def _live(
    inputs: DayInputs, facts: Facts, issued: Issued | None, charge: Charge, known: Lived | None
) -> Lived:
    """Plan the day, run the agents on it, and move `charge` on."""
    stored_kwh = expected_kwh = inputs.fleet.batteries.initial_kwh
    error_kwh, names = inputs.fleet.midnight_error_kwh.copy(), inputs.fleet.names
    if charge.stored_kwh is not None and inputs.policies[0].name != NO_BATTERY.name:
        stored_kwh = expected_kwh = charge.stored_kwh
        foreseen = inputs.settings.gate_steps and charge.date == inputs.date - datetime.timedelta(1)
        if foreseen:
            assert charge.expected_kwh is not None
            expected_kwh = charge.expected_kwh
        if issued:
            expected_kwh = by_home(issued.expected_kwh, issued.homes, names, expected_kwh)
            expected_kwh = np.minimum(expected_kwh, inputs.fleet.batteries.capacity_kwh)
        if foreseen:
            charge.error_kwh[inputs.date] = stored_kwh - expected_kwh
        for column, date in enumerate(inputs.error_dates if error_kwh.size else ()):
            error_kwh[:, column] = charge.error_kwh.get(date, error_kwh[:, column])
    error_kwh += facts.unread_error_kwh
    inputs = _charged(inputs, expected_kwh, error_kwh)

    plan, reason = None, ""
    try:
        plan = plan_day(inputs.fleet, inputs.settings) if inputs.follows_requests else None
    except InfeasibleError as error:
        reason = " ".join(str(error).split())
    if plan and issued:
        households = len(names) * inputs.settings.households_per_home
        plan = issued.over(plan, names, households, inputs.policies[0].uses_requests)
    lived = Lived(expected_kwh, error_kwh, plan, reason, float(stored_kwh.sum()), {}, None)
    if (measured_kw := facts.demand_kw) is None:
        return lived
    if known and (left := known.left):
        charge.stored_kwh, charge.expected_kwh = left.stored_kwh, left.expected_kwh
        charge.date = left.date
        return replace(known, midnight_error_kwh=error_kwh, plan=plan)

    fleet, settings, policy = inputs.fleet, inputs.settings, inputs.policies[0]
    if reason:  # With no request to follow, homes store their own surplus.
        fleet, policy = (
            replace(fleet, fixed_policy=np.full(len(fleet), "", object)),
            SELF_CONSUMPTION,
        )
    days_kw = [measured_kw]
    if settings.gate_steps:
        gate = settings.day.steps - settings.gate_steps
        days_kw = [_foreseen_kw(inputs, measured_kw, until) for until in (settings.day.steps, gate)]
    initial_kwh = np.repeat(stored_kwh[:, None], len(days_kw), axis=1)
    totals = SimulationTotals.zeros(1, settings, len(fleet), len(days_kw), 0)
    with DayModel(
        fleet, settings, inputs.hems_settings, plan, policy, np.stack(days_kw, axis=2), initial_kwh
    ) as model:
        _run(model, inputs, facts.charges)
        totals.record_totals(0, model, fleet, settings)
        premises, paid = model.premises, paid_by_home(model, settings)[..., 0]
    charge.stored_kwh, charge.expected_kwh = (premises.stored_kwh[:, -1, c].copy() for c in (0, -1))
    charge.date, battery_kw = inputs.date, premises.battery_kw[:, :, 0]
    series = {
        "draw_kw": premises.draw_kw[:, :, 0],
        "charge_kw": np.maximum(battery_kw, 0.0),
        "discharge_kw": np.maximum(-battery_kw, 0.0),
        "curtailed_kw": np.maximum(premises.draw_kw[:, :, 0] - battery_kw - measured_kw, 0.0),
        "stored_kwh": premises.stored_kwh[:, 1:, 0],
    }
    own_error = {date: own for date, own in charge.error_kwh.items() if date == inputs.date}
    return replace(
        lived,
        series={name: own.sum(axis=0) for name, own in series.items()},
        totals=totals,
        left=replace(charge, error_kwh=own_error),
        paid=paid,
    )


def _run(model: DayModel, inputs: DayInputs, charges: Sequence[SocReading]) -> None:
    """Live the day. A measured charge replaces the simulated one, once it has been read."""
    rows, batteries = {name: row for row, name in enumerate(inputs.fleet.names)}, model.batteries
    gate_minutes = MINUTES_PER_DAY - 60 * inputs.scenario.dispatch.gate_closure_hours
    for own in sorted(charges, key=lambda own: (own.step, own.clock_minutes)):
        while model.now < own.step:
            model.step()
        if (row := rows.get(own.home)) is not None:
            days = slice(None if own.clock_minutes <= gate_minutes else 1)
            read_kwh = max(own.soc * batteries.capacity_kwh[row], batteries.floor_kwh[row])
            model.premises.stored_kwh[row, own.step, days] = read_kwh
    model.run_model()


def _charged(inputs: DayInputs, initial_kwh: Floats, error_kwh: Floats) -> DayInputs:
    batteries = replace(inputs.fleet.batteries, initial_kwh=initial_kwh)
    return replace(
        inputs, fleet=replace(inputs.fleet, batteries=batteries, midnight_error_kwh=error_kwh)
    )


def _foreseen_kw(inputs: DayInputs, measured_kw: Floats, until: int) -> Floats:
    """The day as it looks at the step `until`: measured where it has been, and else expected."""
    mean_kw, day = inputs.fleet.forecast.mean_kw, inputs.settings.day
    read = np.isfinite(measured_kw) & (np.arange(day.steps) < until)
    if read.all():
        return measured_kw
    # A few homes that report early say little about the fleet.
    seen = int(np.logical_and.accumulate(read.mean(axis=0) >= 0.5).sum())
    seen_kw = np.mean((measured_kw - mean_kw)[:, :seen], axis=0, where=read[:, :seen])
    error_kw = inputs.fleet.error_kw.mean(0, dtype=float).T
    learnt = Regression.fit(error_kw[:, :seen], error_kw[:, seen:], day.step_hours)
    later_kw = learnt.predict(seen_kw[None], np.array([-1]))[0]
    return np.where(read, measured_kw, mean_kw + np.append(seen_kw, later_kw))
