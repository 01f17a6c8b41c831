"""Step II: share a target curve out as one request for each unit and period (Problem 3)."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from scheduling.arrays import Flags, Floats, Ints
from scheduling.periods import Periods
from scheduling.planning import cvxpy_steps
from scheduling.planning.envelope import ChanceConstraints, Limits
from scheduling.planning.infeasibility import Infeasibility, diagnose
from scheduling.planning.margins import Margins
from scheduling.planning.sharing import UnitGroup, share_days
from scheduling.planning.units import DispatchUnits


@dataclass(frozen=True)
class Requests(Infeasibility):
    """What each unit is asked to draw, and how much of its margins that leaves it.

    The inherited fields say which limit fails at full margins, or for a passive unit at none.
    """

    request_kw: Floats
    """(units, steps): each period's request, repeated for its steps."""
    margin_scale: Floats
    passive: Flags
    """Units that do not fit even without margins."""

    @property
    def relaxed(self) -> Flags:
        return (self.cause > 0) & ~self.passive

    def subset(self, units: slice) -> "Requests":
        return Requests(*(getattr(self, field.name)[units] for field in fields(self)))

    @classmethod
    def unconstrained(cls, request_kw: Floats) -> "Requests":
        """Requests under soft margins, which no unit can fail to keep."""
        count = len(request_kw)
        none, zero = np.zeros(count, np.intp), np.zeros(count)
        return cls(none, none, none, zero, zero, request_kw, zero + np.nan, none > 0)

    @classmethod
    def joined(cls, parts: Sequence["Requests"], members: Sequence[Ints]) -> "Requests":
        """One table from `parts`, whose units have the numbers `members`."""
        if len(parts) == 1:
            return parts[0]
        order = np.argsort(np.concatenate(members))
        columns = ([getattr(part, field.name) for part in parts] for field in fields(cls))
        return cls(*(np.concatenate(column)[order] for column in columns))


@dataclass(frozen=True)
class FeasibleGroup:
    """Units with the same periods, and the limits that they can keep."""

    chance: ChanceConstraints
    margin_scale: Floats
    idle: Flags
    """Units whose request is their mean demand: passive ones, and those with no battery."""
    capacity_kwh: Floats

    @classmethod
    def of(
        cls, chance: ChanceConstraints, capacity_kwh: Floats, ceiling: float = 1.0
    ) -> "FeasibleGroup":
        scale, infeasible = chance.margin_scale(ceiling)
        idle = infeasible | (capacity_kwh == 0)
        return cls(chance, np.where(idle, 0.0, scale), idle, np.where(idle, 0.0, capacity_kwh))

    @property
    def limits(self) -> Limits:
        return self.chance.limits(self.margin_scale).idle_where(self.idle)


def by_group(group: Ints) -> dict[int, Ints]:
    """The numbers of the units in each group that has any."""
    return {n: (group == n).nonzero()[0] for n in np.bincount(group).nonzero()[0].tolist()}


def allocate(
    units: DispatchUnits,
    group: Ints,
    group_periods: Sequence[Periods],
    target_kw: Floats,
    margins: Margins,
    terminal_soc: tuple[float, float],
    solver: str,
    ceiling: float = 1.0,
    binds_all: bool = False,
) -> Requests:
    """The requests whose sum is nearest to `target_kw`, eq. (21), with the least battery effort.

    A unit without a battery gets its mean demand. With `binds_all` it is passive if that passes
    the limits on its draw.
    """
    members, fits = by_group(group), []
    for number, chosen in members.items():
        periods = group_periods[number]
        chance = ChanceConstraints.build(units.subset(chosen), periods, margins, terminal_soc)
        fits.append(FeasibleGroup.of(chance, units.capacity_kwh[chosen], ceiling))
    powers = share_out(fits, target_kw, solver)

    parts = []
    for fit, power_kw, chosen in zip(fits, powers, members.values(), strict=True):
        chance, bound = fit.chance, units.has_battery[chosen] | binds_all
        found = diagnose(chance, np.where(fit.idle, 0.0, ceiling))
        parts.append(
            Requests(
                **vars(replace(found, cause=found.cause * bound)),
                request_kw=chance.periods.hold(chance.demand_kw + power_kw),
                margin_scale=fit.margin_scale,
                passive=fit.idle & bound & (found.cause > 0),
            )
        )
    return Requests.joined(parts, list(members.values()))


def share_out(
    fits: Sequence[FeasibleGroup], target_kw: Floats, solver: str, days: int = 1
) -> list[Floats]:
    """Step II: the battery powers (rows, periods) of each of `fits`.

    A group's rows are its units on the first of the `days`, then on the next, and so on.
    """
    capacity_kwh = sum(fit.capacity_kwh.reshape(days, -1).sum(axis=1) for fit in fits)
    capacity_kwh = np.where(capacity_kwh > 0, capacity_kwh, 1.0)[:, None]
    groups, wanted_kw = [], target_kw
    for fit in fits:
        periods, share = fit.chance.periods, fit.capacity_kwh.reshape(days, -1) / capacity_kwh
        groups.append(UnitGroup(periods, fit.limits, share.ravel()))
        demand_kw = fit.chance.demand_kw.reshape(days, -1, len(periods)).sum(axis=1)
        wanted_kw = wanted_kw - periods.hold(demand_kw)
    powers: list[Floats] = [np.empty(fit.chance.demand_kw.shape) for fit in fits]
    settled = np.zeros(days, bool)
    if solver != "scs":
        powers, settled = share_days(groups, wanted_kw)

    for day in np.flatnonzero(~settled):
        rows = [np.arange(len(group.share)).reshape(days, -1)[day] for group in groups]
        alone = [group.select(chosen) for group, chosen in zip(groups, rows, strict=True)]
        found = cvxpy_steps.share(alone, wanted_kw[day], "SCS" if solver == "scs" else "CLARABEL")
        for power_kw, chosen, found_kw in zip(powers, rows, found, strict=True):
            power_kw[chosen] = found_kw
    return powers
