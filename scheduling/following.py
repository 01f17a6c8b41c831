"""Learning from the meters which homes follow their requests, and how well."""

from collections.abc import Mapping, Sequence

import numpy as np

from scheduling.arrays import Floats
from scheduling.batteries import BATTERY, CURTAILED, respond, unpack
from scheduling.devices import MeterLog
from scheduling.fleet import Fleet
from scheduling.jit import depends_on, kernel
from scheduling.periods import Periods

_NOTICED_SHARE = 0.15
"""A follower's bill lets it miss a little, so less than this counts as nothing."""
_LEARNING_RATE = 0.25
_TELLING_KW = 0.1
"""A day counts half if its requests lay this far from self-consumption, as a root mean square."""
_LATEST, _AT_GATE = "following/latest", "following/at_gate"


def ignored_share(states: Mapping[str, Floats], homes: int, early_gate: bool) -> Floats:
    """The share of its requests that each home is expected to ignore, as known at gate closure."""
    share = states.get(_AT_GATE if early_gate else _LATEST, np.zeros((homes, 1)))[:, 0]
    return np.where(share < _NOTICED_SHARE, 0.0, share)


def learn(
    states: Mapping[str, Floats],
    log: MeterLog,
    physics: Floats,
    guide_kw: Floats,
    fleet: Fleet,
    group_periods: Sequence[Periods],
    steps_read: int,
) -> dict[str, Floats]:
    """The fleet's `states` that hold what is learnt, after the day in the first column of `log`.

    A day's score is the square of a home's misses of its requests, over that of the misses that
    self-consumption would have made. What its battery could not have done is no miss, and nor is
    what lies within its dead band.
    """
    before = states.get(_LATEST, np.zeros((len(physics), 1)))
    tables = (log.state[BATTERY], log.demand_kw, log.power_kw[CURTAILED], log.min_draw_kw)
    first = (np.ascontiguousarray(table[:, :, 0]) for table in tables)
    following_kw, alone_kw = _battery_kw(physics, guide_kw, *first)
    misses_kw = np.array([log.power_kw[BATTERY][:, :, 0], alone_kw]) - following_kw
    misses_kw -= np.clip(misses_kw, -fleet.dead_band_kw[:, None], fleet.dead_band_kw[:, None])
    misses_kw[:, :, steps_read:] = 0.0
    squares = np.zeros((2, len(physics)))
    for number, periods in enumerate(group_periods):
        by_period_kw = misses_kw[:, fleet.group == number] @ periods.averaging.T
        squares[:, fleet.group == number] = np.square(by_period_kw).mean(axis=2)
    missed, at_stake = squares[:, :, None]
    score = np.minimum(missed / (at_stake + 1e-12), 1.0)
    rate = _LEARNING_RATE * at_stake / (at_stake + _TELLING_KW**2)
    return {_LATEST: before + rate * (score - before), _AT_GATE: before}


def unchanged(states: Mapping[str, Floats]) -> dict[str, Floats]:
    """As `learn`, after a day without requests."""
    return dict.fromkeys((_LATEST, _AT_GATE), states[_LATEST]) if _LATEST in states else {}


@kernel
@depends_on("batteries.py")
def _battery_kw(
    physics: Floats,
    guide_kw: Floats,
    stored_kwh: Floats,
    demand_kw: Floats,
    curtailed_kw: Floats,
    min_kw: Floats,
) -> Floats:
    """From each step's measured charge, the power that meets the guide and that of no draw."""
    power_kw = np.empty((2, *demand_kw.shape))
    for home in range(len(physics)):
        battery = unpack(physics[home])
        for step in range(demand_kw.shape[1]):
            stored, limit = stored_kwh[home, step], min_kw[home, step]
            demand = demand_kw[home, step] + curtailed_kw[home, step]
            wanted = guide_kw[home, step] - demand
            power_kw[0, home, step] = respond(battery, stored, wanted, demand, limit)[0]
            power_kw[1, home, step] = respond(battery, stored, -demand, demand, limit)[0]
    return power_kw
