"""The walk over measured days: forecast, plan, size the reserve, then see what happened.

A day's plan needs the charge that the last day left, so each policy lives its days in order.
Sizing a day's reserve, which is most of the work, needs only that plan: days go side by side.
"""

import datetime
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from scheduling import reserve
from scheduling.arrays import Floats
from scheduling.billing.policy import Policy
from scheduling.planning.generation import late_jump_kw
from scheduling.planning.plan import Plan
from scheduling.sizing import Sizing
from sim.cases.case import Case
from sim.cases.casebook import Casebook
from sim.simulation.chunks import Chunk, simulate
from sim.simulation.forecast_day import ForecastDay
from sim.simulation.issued import Issued
from sim.simulation.measured import Charge, Facts, Lived, Stretch, live
from sim.simulation.monte_carlo import chunk_of, rough_seconds
from sim.simulation.progress import Advance, restart_timing
from sim.simulation.revision import Revision
from sim.simulation.store import ChunkStore
from sim.simulation.tally import EFFORT, Tally
from sim.simulation.workers import Workers

_LEVELS = (0.8, 0.9, 0.95, 0.975, 0.99)
"""Reserve levels that are tested beside the scenario's own, for the calibration plot."""
_PRICED_LEVEL = 0.999
"""Under prices, a level this high may be the cheapest."""
_BATCH_DAYS, _BATCH_BYTES = 64, 200e6
_LIVING_SHARE = 0.3


def levels_beside(level: float, priced: bool) -> list[float]:
    return sorted({*_LEVELS, level, *[_PRICED_LEVEL] * priced})


@dataclass(frozen=True)
class PolicyDay:
    """One policy on one day, for all households. What is not known is left out."""

    reason: str
    """Why the day could not be planned, if it could not."""
    figures: dict[str, float]
    series: dict[str, Floats]
    sampled_kw: Floats | None = None
    """The reserve from the day's simulation, (sides, steps, levels)."""
    left: Charge | None = None
    """The charge at the day's end, with this day's error alone."""
    paid: Floats | None = None
    """What each home paid, (homes, PAID). This is for one household, and NaN if it was absent."""


@dataclass
class Walk:
    forecasts: list[ForecastDay] = field(default_factory=list)
    days: dict[str, list[PolicyDay]] = field(default_factory=dict)
    last: list[tuple[Case, Lived]] = field(default_factory=list)
    """Each policy on the last day."""

    @property
    def dates(self) -> list[datetime.date]:
        return [day.date for day in self.forecasts]


@dataclass(frozen=True)
class Earlier:
    """What a walk goes on from, by policy."""

    charges: Mapping[str, Charge] = field(default_factory=dict)
    issued: Mapping[tuple[datetime.date, str], Issued] = field(default_factory=dict)


@dataclass(frozen=True)
class _Sizable:
    chunk: Chunk
    sizings: list[Sizing]
    measured: Tally | None


@dataclass(frozen=True)
class _Sized:
    series: dict[str, Floats]
    sampled_kw: Floats
    spread_kw: float
    solved_again: float


def walk(
    casebook: Casebook,
    dates: list[datetime.date],
    workers: Workers,
    store: ChunkStore,
    advance: Advance,
    sized: int | None = None,
    policies: Sequence[Policy] = (),
    earlier: Earlier | None = None,
) -> Walk:
    """Walk over `dates`. Those before the day of interest are measured.

    Only the first `sized` get a reserve (default: all). `policies` replaces the scenario's.
    """
    policies, earlier = policies or casebook.policies, earlier or Earlier()
    done = Walk(days={policy.name: [] for policy in policies})
    charges = [earlier.charges.get(policy.name, Charge()) for policy in policies]
    while (first := len(done.forecasts)) < len(dates):
        batch = _batch(casebook, dates, first)
        kept = [at for at, (case, _) in enumerate(batch) if case.date not in casebook.eve.dates]
        done.forecasts += [ForecastDay.of(batch[at][0], batch[at][1].demand_kw) for at in kept]
        seconds = rough_seconds(batch[0][0]) * (len(dates) if sized is None else sized)
        stretches = [
            Stretch(
                [
                    (case.for_policy(policy), facts, earlier.issued.get((case.date, policy.name)))
                    for case, facts in batch
                ],
                charge,
            )
            for policy, charge in zip(policies, charges, strict=True)
        ]
        days: list[list[tuple[Case, Lived]]] = [[] for _ in kept]
        for number, (own, charge) in enumerate(_lived(stretches, workers, seconds)):
            charges[number] = charge
            for day, at in zip(days, kept, strict=True):
                day.append((own[at].case(stretches[number].days[at][0]), own[at]))
            advance(_LIVING_SHARE * len(kept) / len(dates) / len(stretches))

        wanted = days if sized is None else days[: max(sized - first, 0)]
        tasks = {str(day[0][0].date): partial(_sizables, day) for day in wanted}
        with closing(store.results(_size_all, tasks, workers, seconds)) as results:
            for day in days:
                sizes = next(results, [None] * len(day))
                for (case, lived), size in zip(day, sizes, strict=True):
                    name, own_day = case.policies[0].name, _policy_day(case, lived, size)
                    if issued := earlier.issued.get((case.date, name)):
                        own_day = _as_issued(own_day, issued, case)
                    done.days[name].append(own_day)
                if not first and day is days[0]:  # Starting the workers has taken its time.
                    restart_timing()
                advance((1 - _LIVING_SHARE) / len(dates))
            next(results, None)  # Run to its end, a pool keeps its workers.
        done.last = days[-1]
    return done


def _batch(casebook: Casebook, dates: list[datetime.date], first: int) -> list[tuple[Case, Facts]]:
    """As many days from `first` on as are worth holding in memory together."""
    batch, size, eve, charges = [], 0, casebook.eve, casebook.charges
    for date in dates[first : first + _BATCH_DAYS]:
        if date < casebook.date:
            case = casebook.case(date, learning=True)
            batch.append((case, Facts(casebook.calendar.measured_kw(date), charges.get(date, ()))))
        else:
            for before in eve.dates:
                facts = Facts(eve.readings_kw(before), charges.get(before, ()))
                batch.append((casebook.case(before, learning=True), facts))
            case = casebook.case(date, learning=True)
            batch.append((case, Facts(None, (), eve.unread_error_kwh(case, charges))))
        size += case.fleet.forecast.factor_kw.nbytes + case.fleet.error_kw.nbytes
        if size > _BATCH_BYTES:
            break
    return batch


def _lived(
    stretches: list[Stretch], workers: Workers, seconds: float
) -> list[tuple[list[Lived], Charge]]:
    if len(stretches) == 1:  # Nothing could run beside it, so it is not worth sending away.
        return [live(stretches[0])]
    return list(workers.map(live, stretches, seconds))


def _sizables(day: list[tuple[Case, Lived]]) -> list[_Sizable | None]:
    return [
        None
        if lived.reason
        else _Sizable(
            replace(
                chunk_of(case, lived.plan, slice(None), slice(0, case.days)),
                traced=(),
                billed=False,
            ),
            [*map(case.sizing, _levels(case))],
            lived.tally,
        )
        for case, lived in day
    ]


def _levels(case: Case) -> list[float]:
    return levels_beside(case.rules.reserve_level, case.rules.prices is not None)


def _size_all(day: list[_Sizable | None]) -> list[_Sized | None]:
    return [None if task is None else _size(task) for task in day]


def _size(task: _Sizable) -> _Sized:
    """Take the schedule and the reserve from the day's Monte Carlo."""
    chunk, tally = task.chunk, simulate(task.chunk)
    scale, heeded = chunk.rules.households_per_home, chunk.policies[0].uses_requests
    revision = Revision(tally, 0, chunk.rules, chunk.plan if heeded else None)
    imbalance_kw = tally.draw_kw[0].sum(axis=0) - revision.day_ahead_kw - revision.moved_kw()
    imbalance_kw = scale * (imbalance_kw if heeded else reserve.unpredictable_kw(imbalance_kw))
    moved_kw = 0.0 if task.measured is None else revision.moved_kw(task.measured)[0]
    return _Sized(
        {
            "day_ahead_kw": scale * revision.day_ahead_kw,
            "generation_kw": scale * (revision.day_ahead_kw + moved_kw),
        },
        np.stack([sizing.reserve_kw(imbalance_kw) for sizing in task.sizings], axis=2),
        max(float(np.sqrt(np.mean(imbalance_kw**2))), 1e-9),
        float(tally.effort[0, EFFORT.index("solved_again")]),
    )


def _policy_day(case: Case, lived: Lived, sized: _Sized | None) -> PolicyDay:
    scale = case.rules.households_per_home
    series = {name: scale * own for name, own in lived.series.items()}
    for number, area in enumerate(case.rules.areas):
        if area.limited and lived.tally:
            series[f"area/{area.name}"] = scale * lived.tally.draw_kw[0, number, 0]
    figures = {"initial_kwh": scale * lived.initial_kwh, "solved_again": 0.0}
    if lived.plan is not None:
        figures |= _plan_figures(case, lived.plan)
    if sized is None:
        return PolicyDay(lived.reason, figures, series, None, lived.left, lived.paid)
    figures |= {"spread_kw": sized.spread_kw, "solved_again": sized.solved_again}
    return PolicyDay(
        lived.reason, figures, series | sized.series, sized.sampled_kw, lived.left, lived.paid
    )


def _as_issued(day: PolicyDay, issued: Issued, case: Case) -> PolicyDay:
    """The day with the schedule and the reserve that were fixed for it at the time."""
    if day.sampled_kw is None:
        return day
    sampled_kw = day.sampled_kw.copy()
    sampled_kw[:, :, _levels(case).index(case.rules.reserve_level)] = issued.sampled_kw
    moved_kw = day.series["generation_kw"] - day.series["day_ahead_kw"]
    series = {"day_ahead_kw": issued.day_ahead_kw, "generation_kw": issued.day_ahead_kw + moved_kw}
    series |= {"held_up_kw": issued.reserve_kw[0], "held_down_kw": issued.reserve_kw[1]}
    return replace(day, series=day.series | series, sampled_kw=sampled_kw)


def _plan_figures(case: Case, plan: Plan) -> dict[str, float]:
    if not plan.hard_margins:
        return {}
    scales = plan.homes.margin_scale[case.fleet.batteries.usable]
    households = len(case.fleet) * case.rules.households_per_home
    return {
        "margin_scale": plan.schedule.margin_scale,
        "mean_home_margin_scale": scales.sum() / max(len(scales), 1),
        "relaxed_homes": plan.homes.relaxed.sum(),
        "passive_homes": plan.homes.passive.sum(),
        "forced_export": plan.forced_export,
        "late_jump_kw": households * late_jump_kw(plan.schedule, case.rules.day),
    }
