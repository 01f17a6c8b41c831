"""Let each home depart from its orders on the measured days, to see what that would save it.

The departures are further columns of a day that has been replayed. In each column a few homes do
otherwise and the rest follow. Every departing battery keeps its own charge from day to day, and
the dispatcher answers it during the day. The day-ahead plan is that of a fleet which follows.
"""

from collections.abc import Sequence

import numpy as np

from agents.dispatcher import DayPlan
from agents.state import FleetState
from scheduling.arrays import Floats
from scheduling.batteries import BATTERY
from scheduling.billing.policy import Policy
from scheduling.billing.tariffs import SELF_CONSUMPTION
from scheduling.observations import MeasuredBatteries, Observations
from sim.simulation.day_log import DayLog
from sim.simulation.day_sizing import ReplayedDay
from sim.simulation.model import advance
from sim.simulation.outcomes import DayOfDepartures, Departed
from sim.simulation.payments import PAID, paid_by_home
from sim.simulation.workers import one_thread

DEPARTURES = ("ignores_orders", "runs_on_tariff", "idles", "idles_at_low_power")
LOW_POWER_KW = 1.0
"""The last departure leaves the battery idle while the home's net demand is smaller than this."""
MISREAD_KW = 0.05
"""A misreporting home adds this to its battery's power, so that its demand seems lower."""
COLUMNS = 8
"""Each departure gets at most so many columns, which the homes are dealt into."""
_WEAR = PAID.index("wear")


def try_departures(
    replayed: Sequence[ReplayedDay], before: DayOfDepartures | None
) -> DayOfDepartures | None:
    """One measured day under each policy with a guarantee, if any. `before` is the day before."""
    replayed = [day for day in replayed if day.day.inputs.policy.uses_requests]
    if not replayed or not (first := replayed[0]).day.inputs.scenario.offer.guarantee:
        return None
    assert first.day.observations
    demand_kw = first.day.observations.demand_kw[:, :, :1]
    starts = before.ends if before else (first.state, first.state)
    tariff, misread_kw = first.day.inputs.settings.retail.today, np.array([0.0, MISREAD_KW])
    with one_thread():
        alone_end, alone, alone_paid = _run(
            first, SELF_CONSUMPTION, starts[0], demand_kw - misread_kw
        )
        tariff_end, on_tariff, tariff_paid = _run(first, tariff, starts[1], demand_kw)
        by_policy = {}
        for day in replayed:
            name = day.day.inputs.policy.name
            earlier = before.by_policy[name] if before else None
            by_policy[name] = _depart(day, (alone, on_tariff), alone_paid[:, _WEAR, 0], earlier)
    alone_total, misread_total = alone_paid.sum(axis=1).T
    return DayOfDepartures(
        by_policy,
        misreport_gain=alone_total - misread_total,
        tariff_gain=alone_total - tariff_paid.sum(axis=(1, 2)),
        ends=(alone_end, tariff_end),
    )


def _run(
    day: ReplayedDay, policy: Policy, state: FleetState, demand_kw: Floats
) -> tuple[FleetState, DayLog, Floats]:
    """Run every home under a `policy` that needs no orders. Also returns what each home paid."""
    inputs = day.day.inputs.once_published().for_every_home(policy)
    observed = Observations(np.ascontiguousarray(demand_kw))
    end, log = advance(inputs, state, DayPlan(day.plan.min_draw_kw), observed)
    return end, log, paid_by_home(log, inputs.settings)


def _depart(
    day: ReplayedDay, others: Sequence[DayLog], alone_wear: Floats, before: Departed | None
) -> Departed:
    """`others` are the logs of the first departures, which do not depend on any orders."""
    inputs, observed, paid = day.day.inputs.once_published(), day.day.observations, day.outcome.paid
    assert observed
    assert paid is not None
    demand_kw, stored_kwh = observed.demand_kw[:, :, :1], day.state.device_states[BATTERY]
    start_kwh = before.stored_kwh if before else np.repeat(stored_kwh, len(DEPARTURES), axis=1)
    if day.error:  # Without orders there is nothing to depart from.
        nothing = np.full(start_kwh.shape, np.nan)
        return Departed(nothing[:, 0], nothing, nothing, start_kwh)

    idle_kw = [np.zeros(demand_kw.shape), np.where(abs(demand_kw) < LOW_POWER_KW, 0.0, np.nan)]
    battery_kw = np.dstack([*(log.meters.power_kw[BATTERY][..., :1] for log in others), *idle_kw])
    past_limit_kw = np.maximum(day.plan.min_draw_kw[..., None] - demand_kw - battery_kw, 0.0)
    start_kwh = start_kwh.copy()
    for number, log in enumerate(others):
        start_kwh[:, number] = log.meters.state[BATTERY][:, 0, 0]

    homes, count = np.arange(len(demand_kw))[:, None], min(COLUMNS, len(demand_kw))
    column = count * np.arange(len(DEPARTURES)) + homes % count
    shape = (*demand_kw.shape[:2], count * len(DEPARTURES))
    measured = MeasuredBatteries(*np.full((3, *shape), np.nan))
    measured.battery_kw[homes, :, column] = battery_kw.transpose(0, 2, 1)
    measured.curtailed_kw[homes, :, column] = past_limit_kw.transpose(0, 2, 1)
    charge_kwh = np.repeat(stored_kwh, shape[2], axis=1)
    charge_kwh[homes, column] = start_kwh
    columns = Observations(np.repeat(demand_kw, shape[2], axis=2), batteries=measured)
    end, log = advance(inputs, day.state.with_charge(charge_kwh), day.plan, columns)
    wear = paid_by_home(log, inputs.settings)[:, _WEAR]
    return Departed(
        following_wear=paid[:, _WEAR] - alone_wear,
        wear=wear[homes, column] - alone_wear[:, None],
        strayed_kwh=log.strayed_kwh()[homes, column],
        stored_kwh=end.device_states[BATTERY][homes, column],
    )
