"""The walk over measured days: forecast, plan, size the reserve, then see what happened.

A day's plan needs the charge that the last day left, so each policy lives its days in order.
Sizing a day's reserve, which is most of the work, needs only that plan: days go side by side.
"""

import datetime
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial

from scheduling.arrays import Floats
from scheduling.billing.policy import Policy
from scheduling.planning.generation import late_jump_kw
from scheduling.planning.plan import Plan
from sim.inputs.day_inputs import DayInputs
from sim.inputs.study_inputs import StudyInputs
from sim.simulation.checkpoints import CheckpointStore
from sim.simulation.chunks import CHUNK_SECONDS
from sim.simulation.day_sizing import LivedDay, Sized, levels_beside, sized_days
from sim.simulation.forecast_day import ForecastDay
from sim.simulation.issued import Issued
from sim.simulation.measured import Charge, Facts, Lived, Passage, Stretch, live
from sim.simulation.progress import Advance, restart_timing
from sim.simulation.workers import Workers
from sim.simulation.workload import living_seconds, simulating_seconds

_BATCH_DAYS, _BATCH_BYTES = 64, 200e6
_LIVING_SHARE = 0.3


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
    last: LivedDay = field(default_factory=list)
    """Each policy on the last day."""

    @property
    def dates(self) -> list[datetime.date]:
        return [day.date for day in self.forecasts]


@dataclass(frozen=True)
class Earlier:
    """What a walk goes on from, by policy."""

    charges: Mapping[str, Charge] = field(default_factory=dict)
    issued: Mapping[tuple[datetime.date, str], Issued] = field(default_factory=dict)


def walk(
    study: StudyInputs,
    dates: list[datetime.date],
    workers: Workers,
    store: CheckpointStore,
    advance: Advance,
    sized: int | None = None,
    policies: Sequence[Policy] = (),
    earlier: Earlier | None = None,
) -> Walk:
    """Walk over `dates`. Those before the day of interest are measured.

    Only the first `sized` get a reserve (default: all). `policies` replaces the scenario's.
    """
    policies, earlier = policies or study.policies, earlier or Earlier()
    done = Walk(days={policy.name: [] for policy in policies})
    charges = [earlier.charges.get(policy.name, Charge()) for policy in policies]

    def advance_days(days: float) -> None:
        advance((1 - _LIVING_SHARE) * days / len(dates))

    while (first := len(done.forecasts)) < len(dates):
        batch = _batch(study, dates, first, policies)
        kept = [
            at for at, (inputs, _) in enumerate(batch) if inputs.date not in study.nowcast.dates
        ]
        done.forecasts += [ForecastDay.of(batch[at][0], batch[at][1].demand_kw) for at in kept]
        seconds = simulating_seconds(batch[0][0]) * (len(dates) if sized is None else sized)
        stretches = [
            Stretch(
                [
                    (
                        inputs.for_policy(policy),
                        facts,
                        earlier.issued.get((inputs.date, policy.name)),
                    )
                    for inputs, facts in batch
                ],
                charge,
            )
            for policy, charge in zip(policies, charges, strict=True)
        ]
        days: list[LivedDay] = [[] for _ in kept]
        for number, passage in enumerate(_lived(stretches, workers, store, seconds)):
            assert passage.charge
            own, charges[number] = passage.days, passage.charge
            for day, at in zip(days, kept, strict=True):
                day.append((own[at].day(stretches[number].days[at][0]), own[at]))
            advance(_LIVING_SHARE * len(kept) / len(dates) / len(stretches))

        wanted = days if sized is None else days[: max(sized - first, 0)]
        with closing(sized_days(wanted, workers, store, seconds, advance_days)) as results:
            for day in days:
                sizes = next(results, [None] * len(day))
                for (inputs, lived), size in zip(day, sizes, strict=True):
                    name, own_day = inputs.policies[0].name, _policy_day(inputs, lived, size)
                    if issued := earlier.issued.get((inputs.date, name)):
                        own_day = _as_issued(own_day, issued, inputs)
                    done.days[name].append(own_day)
                if not first and day is days[0]:  # Starting the workers has taken its time.
                    restart_timing()
            advance_days(len(days) - len(wanted))
            next(results, None)  # Run to its end, a pool keeps its workers.
        done.last = days[-1]
    return done


def _batch(
    study: StudyInputs, dates: list[datetime.date], first: int, policies: Sequence[Policy]
) -> list[tuple[DayInputs, Facts]]:
    """As many days from `first` on as fit in memory together, and as a policy lives in a chunk."""
    batch, size, seconds, nowcast, charges = [], 0, 0.0, study.nowcast, study.charges
    for date in dates[first : first + _BATCH_DAYS]:
        if date < study.date:
            inputs = study.day(date, learning=True)
            batch.append((inputs, Facts(study.calendar.measured_kw(date), charges.get(date, ()))))
        else:
            for before in nowcast.dates:
                facts = Facts(nowcast.readings_kw(before), charges.get(before, ()))
                batch.append((study.day(before, learning=True), facts))
            inputs = study.day(date, learning=True)
            batch.append((inputs, Facts(None, (), nowcast.unread_error_kwh(inputs, charges))))
        size += inputs.fleet.forecast.factor_kw.nbytes + inputs.fleet.error_kw.nbytes
        seconds = seconds or max(living_seconds(inputs.for_policy(own)) for own in policies)
        if size > _BATCH_BYTES or (len(batch) + 1) * seconds > CHUNK_SECONDS:
            break
    return batch


def _lived(
    stretches: list[Stretch], workers: Workers, store: CheckpointStore, seconds: float
) -> list[Passage]:
    if len(stretches) == 1:  # Nothing could run beside it, so it is not worth sending away.
        workers = Workers(1)
    first, last = (stretches[0].days[at][0].date for at in (0, -1))
    tasks = {
        f"lived-{first}-{last}-policy-{number}": partial(replace, stretch)
        for number, stretch in enumerate(stretches)
    }
    passages = list(store.results(live, tasks, workers, seconds))
    stored = [number for number, own in enumerate(passages) if own.charge is None]
    if stored:
        again = (replace(stretches[number], known=passages[number].days) for number in stored)
        for number, own in zip(stored, workers.map(live, again, seconds), strict=True):
            passages[number] = own
        restart_timing()
    return passages


def _policy_day(inputs: DayInputs, lived: Lived, sized: Sized | None) -> PolicyDay:
    scale = inputs.settings.households_per_home
    series = {name: scale * own for name, own in lived.series.items()}
    for number, area in enumerate(inputs.settings.areas):
        if area.limited and lived.totals:
            series[f"area/{area.name}"] = scale * lived.totals.draw_kw[0, number, 0]
    figures = {"initial_kwh": scale * lived.initial_kwh, "solved_again": 0.0}
    if lived.plan is not None:
        figures |= _plan_figures(inputs, lived.plan)
    if sized is None:
        return PolicyDay(lived.reason, figures, series, None, lived.left, lived.paid)
    figures |= {"spread_kw": sized.spread_kw, "solved_again": sized.solved_again}
    return PolicyDay(
        lived.reason, figures, series | sized.series, sized.sampled_kw, lived.left, lived.paid
    )


def _as_issued(day: PolicyDay, issued: Issued, inputs: DayInputs) -> PolicyDay:
    """The day with the schedule and the reserve that were fixed for it at the time."""
    if day.sampled_kw is None:
        return day
    sampled_kw = day.sampled_kw.copy()
    levels = levels_beside(inputs.settings.reserve_level, inputs.settings.prices is not None)
    sampled_kw[:, :, levels.index(inputs.settings.reserve_level)] = issued.sampled_kw
    moved_kw = day.series["generation_kw"] - day.series["day_ahead_kw"]
    series = {"day_ahead_kw": issued.day_ahead_kw, "generation_kw": issued.day_ahead_kw + moved_kw}
    series |= {"held_up_kw": issued.reserve_kw[0], "held_down_kw": issued.reserve_kw[1]}
    return replace(day, series=day.series | series, sampled_kw=sampled_kw)


def _plan_figures(inputs: DayInputs, plan: Plan) -> dict[str, float]:
    if not plan.hard_margins:
        return {}
    scales = plan.homes.margin_scale[inputs.fleet.batteries.usable]
    households = len(inputs.fleet) * inputs.settings.households_per_home
    return {
        "margin_scale": plan.schedule.margin_scale,
        "mean_home_margin_scale": scales.sum() / max(len(scales), 1),
        "relaxed_homes": plan.homes.relaxed.sum(),
        "passive_homes": plan.homes.passive.sum(),
        "forced_export": plan.forced_export,
        "late_jump_kw": households * late_jump_kw(plan.schedule, inputs.settings.day),
    }
