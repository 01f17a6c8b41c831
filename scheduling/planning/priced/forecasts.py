"""What the priced planner works out a day ahead, from the forecast and its past errors."""

from dataclasses import dataclass

import numpy as np

from scheduling.arrays import Floats, Ints
from scheduling.fleet import Fleet
from scheduling.periods import Periods
from scheduling.planning.allocation import by_group
from scheduling.planning.priced.error_model import error_model
from scheduling.planning.priced.horizon import Horizon
from scheduling.planning.priced.members import home_members, pooled
from scheduling.planning.priced.non_followers import NonFollowers
from scheduling.planning.priced.participants import Participants
from scheduling.planning.priced.virtual_battery import VirtualBattery
from scheduling.planning.settings import DispatchSettings
from scheduling.prices import Prices
from scheduling.regression import Regression


@dataclass(frozen=True)
class SharingGroup:
    """Members that share one curve: the areas, or the homes of one area."""

    members: Participants
    period_end: Ints
    share: Floats

    @classmethod
    def of(cls, members: Participants, periods: tuple[Periods, ...]) -> "SharingGroup":
        period_end = np.zeros((len(periods), periods[0].steps), np.intp)
        for row, group in zip(period_end, periods, strict=True):
            row[group.starts] = group.edges[1:]
        capacity_kwh = members.physics[:, 1]
        return cls(members, period_end, capacity_kwh / (capacity_kwh.sum() or 1.0))


@dataclass(frozen=True)
class Forecasts:
    """What the planner works out a day ahead, and uses again in every revision."""

    homes: dict[int, tuple[Ints, SharingGroup]]
    areas: SharingGroup | None
    loading: Floats
    controlled: Floats
    """1 where the dispatcher's requests move the home's battery, else 0."""
    non_followers: NonFollowers
    persistence: Floats
    mean_kw: Floats
    """The mean home's forecast. `demand_kw` is the virtual battery's."""
    demand_kw: Floats
    predictions: dict[int, Regression]
    batteries: dict[int, VirtualBattery]
    """Both by the step at which they are needed."""
    prices: Prices
    """The prices that `batteries` hold."""
    physics: Floats
    """The virtual battery's."""
    common_kw: Floats
    """The mean household's past errors, (steps, days)."""
    early_limit_kw: float = 0.0


def learn(
    fleet: Fleet, settings: DispatchSettings, revision_steps: tuple[int, ...]
) -> tuple[Forecasts, VirtualBattery]:
    """What the past errors teach, and the virtual battery of the day-ahead problem."""
    assert settings.prices
    hours = settings.day.step_hours
    errors = error_model(fleet.error_kw, revision_steps, hours, settings.ridge_penalty)
    homes, areas = home_members(fleet, settings, errors.loading), None
    if settings.areas:
        periods = tuple(dict.fromkeys(area.periods for area in settings.areas))
        group = np.array([periods.index(area.periods) for area in settings.areas])
        limits = np.array([(area.min_draw_kw, area.max_draw_kw) for area in settings.areas]).T
        areas = SharingGroup.of(pooled(homes, fleet.area, group, *limits), periods)
    error_kw = errors.common_kw.T
    horizon = Horizon.of(homes if areas is None else areas.members, homes, error_kw, settings)

    def homes_of(rows: Ints) -> SharingGroup:
        members = Participants._make(table[rows] for table in homes) if areas else homes
        return SharingGroup.of(members, settings.group_periods)

    controlled = 1.0 * (homes.physics[:, 1] > 0)
    forecasts = Forecasts(
        homes={area: (rows, homes_of(rows)) for area, rows in by_group(fleet.area).items()},
        areas=areas,
        loading=errors.loading,
        controlled=controlled,
        non_followers=NonFollowers.of(fleet, homes, errors.loading, errors.common_kw, hours),
        persistence=errors.persistence,
        mean_kw=fleet.forecast.mean_kw.mean(axis=0),
        demand_kw=horizon.demand_kw,
        predictions=errors.predictions,
        batteries={
            now: horizon.battery_from(now, errors.predictions[now].residuals)
            for now in settings.reschedule_at
        },
        prices=settings.prices,
        physics=horizon.battery.physics,
        common_kw=errors.common_kw,
    )
    unknown_kwh = None
    if fleet.midnight_error_kwh.size:
        unknown_kwh = -controlled @ fleet.midnight_error_kwh / len(fleet)
    return forecasts, horizon.battery_from(0, error_kw, unknown_kwh)
