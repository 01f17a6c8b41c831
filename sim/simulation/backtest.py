"""The backtest: plan each measured day, size its reserve, and see what happened.

A day's plan needs the charge that the last day left, so each policy replays its days in order.
Sizing a day's reserve, which is most of the work, needs only that plan, so days go side by side.
"""

import datetime
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np

from agents.state import FleetState
from scheduling.billing.policy import Policy
from scheduling.observations import Observations
from sim.inputs.battery_readings import with_batteries
from sim.inputs.day_inputs import DayInputs
from sim.inputs.dispatch_settings import reserve_corrector
from sim.inputs.study_inputs import StudyInputs
from sim.simulation.checkpoints import CheckpointStore
from sim.simulation.chunks import CHUNK_SECONDS
from sim.simulation.day_sizing import ReplayedDay, size_days
from sim.simulation.departures import try_departures
from sim.simulation.issued import Issued
from sim.simulation.outcomes import MeasuredDay, common_series
from sim.simulation.progress import OnProgress, restart_timing
from sim.simulation.replay import DayToReplay, apply_known_soc, replay
from sim.simulation.workers import Workers, prefetched
from sim.simulation.workload import replaying_seconds, simulating_seconds

_BATCH_DAYS, _BATCH_BYTES = 64, 200e6
_FIRST_BATCH_DAYS = 16
"""The workers start when the first batch has been replayed, so that one is short."""


class Backtest:
    """Each policy's fleet on its way through the days. `days` holds those that it has passed."""

    def __init__(
        self,
        study: StudyInputs,
        workers: Workers,
        store: CheckpointStore,
        policies: Sequence[Policy] = (),
        issued: Mapping[tuple[datetime.date, str], Issued] | None = None,
    ) -> None:
        """`policies` replaces the scenario's. `issued` is what was sent, by date and policy."""
        self._study, self._workers, self._store = study, workers, store
        self._policies, self._issued = policies or study.policies, issued or {}
        first = FleetState.initial(study.batteries, study.devices)
        first = replace(first, corrector=reserve_corrector(study.scenario))
        self.states = {policy.name: first for policy in self._policies}
        self.days: list[MeasuredDay] = []
        self._to_nowcast = [*study.nowcast.dates]

    def run(
        self,
        dates: Sequence[datetime.date],
        on_progress: OnProgress,
        sized: bool = True,
        departures_from: datetime.date | None = None,
    ) -> None:
        """Go through the measured `dates`. Unless they are `sized` they only move the batteries.

        Under a guarantee, homes also try departing from their orders from `departures_from` on.
        """
        if not dates:
            return
        first = self._study.day(dates[0], allow_gaussian=True)
        seconds = sized * simulating_seconds(first) * len(dates)
        batches = self._batches(dates, seconds)
        with closing(prefetched(batches) if self._workers.are_local(seconds) else batches) as ahead:
            for name, planned, stored in ahead:
                days = stored or []
                for at, day in enumerate(
                    self._gather_outcomes(planned, sized, seconds) if planned else ()
                ):
                    if departures_from and day.date >= departures_from:
                        before = (days or self.days or [day])[-1].departures
                        day = replace(day, departures=try_departures(planned[at], before))
                    days.append(day)
                    on_progress(1 / len(dates))
                    if day.date == dates[0]:  # Starting the workers has taken its time.
                        restart_timing()
                if stored:
                    on_progress(len(days) / len(dates))
                    restart_timing()
                else:
                    self._store.save(name, days)
                for day in days:
                    self.add(day)

    def _batches(
        self, dates: Sequence[datetime.date], seconds: float
    ) -> Generator[tuple[str, list[list[ReplayedDay]], list[MeasuredDay] | None], None, None]:
        """Each batch's name, and either its replayed days or the finished ones of the store.

        A replay needs no reserve, so it can run ahead while the last batch is being sized.
        """
        done, states = 0, dict(self.states)
        while done < len(dates):
            batch = self._batch(dates[done : done + (_BATCH_DAYS if done else _FIRST_BATCH_DAYS)])
            name, done = f"days-{batch[0].date}-{batch[-1].date}", done + len(batch)
            stored = self._store.load(name)
            planned = [] if stored else self._plan(batch, states, seconds)
            outcomes = [[*day.outcomes.values()] for day in stored or ()]
            for day in outcomes or ([policy.outcome for policy in day] for day in planned):
                for (policy, state), outcome in zip(states.items(), day, strict=True):
                    states[policy] = state.followed_by(outcome.end or state)
            yield name, planned, stored

    def plan_day_of_interest(self, sized: bool = False) -> list[ReplayedDay]:
        """Estimate the charge at midnight, plan the day under each policy, and add it to `days`."""
        self.nowcast([*self._to_nowcast])
        inputs = self._study.day(allow_gaussian=True)
        seconds = sized * simulating_seconds(inputs)
        (planned,) = self._plan([inputs], self.states, seconds)
        self.add(*self._gather_outcomes([planned], sized, seconds))
        return planned

    def nowcast(self, dates: Sequence[datetime.date]) -> list[MeasuredDay]:
        """Move the states past days that are only partly measured, and so are not scored."""
        batch = [self._study.day(date, allow_gaussian=True) for date in dates]
        days = (
            [*self._gather_outcomes(self._plan(batch, self.states, 0.0), False, 0.0)]
            if batch
            else []
        )
        for day in days:
            self.pass_over(day)
        return days

    def pass_over(self, day: MeasuredDay) -> None:
        """Move the states past a day that `nowcast` gave, here or in another backtest."""
        self._to_nowcast = [date for date in self._to_nowcast if date > day.date]
        for name, outcome in day.outcomes.items():
            assert outcome.end
            self.states[name] = self.states[name].followed_by(outcome.end)

    def add(self, day: MeasuredDay) -> None:
        """Correct the reserve of `day`, and move the states past it. It may be a stored day."""
        outcomes = {}
        for name, outcome in day.outcomes.items():
            state, series = self.states[name], outcome.series
            corrected = state.corrector.correct(outcome.reserve)
            if "held_up_kw" in series:  # An issued day keeps its reserve, whatever is learnt since.
                level = state.corrector.levels.index(self._study.scenario.simulation.reserve_level)
                corrected.held_kw[:, :, level] = series["held_up_kw"], series["held_down_kw"]
            outcomes[name] = replace(outcome, corrected=corrected)
            if outcome.end is not None:
                imbalance_kw = series["draw_kw"] - series.get("generation_kw", np.nan)
                corrector = state.corrector.updated_with(outcome.reserve, imbalance_kw)
                self.states[name] = replace(state.followed_by(outcome.end), corrector=corrector)
        self.days.append(replace(day, outcomes=outcomes))

    def day_to_replay(
        self, policy: Policy, inputs: DayInputs, observed: Observations | None
    ) -> DayToReplay:
        """One policy's day. Only the policy whose orders were sent is run on the real batteries."""
        batteries, issued = (
            self._study.battery_readings,
            self._issued.get((inputs.date, policy.name)),
        )
        if observed and issued and issued.in_files:
            observed = with_batteries(observed, batteries.on(inputs.date))
        known = issued or (inputs.date == self._study.date and not inputs.settings.gate_steps)
        midnight_soc = batteries.midnight_soc(inputs.date) if known else None
        return DayToReplay(inputs.for_policy(policy), observed, issued, midnight_soc)

    def _batch(self, dates: Sequence[datetime.date]) -> list[DayInputs]:
        """As many of the first `dates` as fit in memory together, and replay in a chunk's time."""
        batch, size, seconds = [], 0, 0.0
        for date in dates:
            batch.append(inputs := self._study.day(date, allow_gaussian=True))
            size += inputs.fleet.forecast.factor_kw.nbytes + inputs.fleet.error_kw.nbytes
            seconds = seconds or replaying_seconds(replace(inputs, policies=(*self._policies,)))
            if size > _BATCH_BYTES or (len(batch) + 1) * seconds > CHUNK_SECONDS:
                break
        return batch

    def _plan(
        self, batch: list[DayInputs], states: Mapping[str, FleetState], seconds: float
    ) -> list[list[ReplayedDay]]:
        """Replay the policies side by side. The result has an entry for each day and policy."""
        observed, tasks = [*map(self._study.observations, batch)], []
        for policy in self._policies:
            days = [*map(partial(self.day_to_replay, policy), batch, observed)]
            tasks.append((days, states[policy.name]))
        # A single policy has nothing to run beside it, so it is not worth sending away.
        workers = self._workers if len(tasks) > 1 else Workers(1)
        planned: list[list[ReplayedDay]] = [[] for _ in batch]
        for results, (days, state) in zip(workers.map(replay, tasks, seconds), tasks, strict=True):
            # The days' inputs are large, so they are started again here rather than sent back.
            for policies, day, replayed in zip(planned, days, results, strict=True):
                started, first = apply_known_soc(day, state)
                policies.append(ReplayedDay(started, first, *replayed))
                state = state.followed_by(policies[-1].outcome.end or state)
        return planned

    def _gather_outcomes(
        self, days: list[list[ReplayedDay]], sized: bool, seconds: float
    ) -> Iterator[MeasuredDay]:
        """Gather each day's outcomes, with their reserves if they are to be `sized`."""
        unsized = ([policy.outcome for policy in day] for day in days)
        sizes = size_days(days, self._workers, self._store, seconds) if sized else unsized
        with closing(sizes):
            for (first, *_), outcomes in zip(days, sizes, strict=True):
                series = common_series(first.day.inputs, first.day.observations)
                by_policy = dict(zip(self.states, outcomes, strict=True))
                yield MeasuredDay(first.day.inputs.date, self._study.homes, series, by_policy)
