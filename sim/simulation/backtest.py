"""The backtest: plan each measured day, size its reserve, and see what happened.

A day's plan needs the charge that the last day left, so each policy replays its days in order.
Sizing a day's reserve, which is most of the work, needs only that plan, so days go side by side.
"""

import datetime
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import islice

import numpy as np

from agents.state import FleetState
from scheduling.billing.policy import Policy
from scheduling.observations import Observations
from sim.inputs.battery_readings import with_batteries
from sim.inputs.day_inputs import DayInputs
from sim.inputs.dispatch_settings import reserve_corrector
from sim.inputs.forecaster import MAX_ERRORS
from sim.inputs.study_inputs import StudyInputs
from sim.simulation.checkpoints import CheckpointStore
from sim.simulation.chunks import CHUNK_SECONDS
from sim.simulation.day_sizing import ReplayedDay, size_days
from sim.simulation.departures import try_departures
from sim.simulation.issued import Issued
from sim.simulation.monte_carlo import compile_bills
from sim.simulation.outcomes import MeasuredDay, common_series
from sim.simulation.progress import OnProgress, restart_timing
from sim.simulation.replay import DayToReplay, Replayed, apply_known_soc, replay, replay_day
from sim.simulation.workers import Workers, one_thread
from sim.simulation.workload import replaying_seconds, simulating_seconds, workers_for

_BATCH_DAYS, _BATCH_BYTES = 128, 200e6
_FED_CORES = 3
"""Replaying is up to a third of the work, so one process can keep this many cores busy."""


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
        count, self._workers = self._batch_days(first), workers_for(self._workers, [first])
        # While this process compiles the planner, a worker can compile the bills.
        home = int(first.fleet.batteries.usable.argmax())
        one_home = first.fleet.subset(slice(home, home + 1))
        self._workers.prepare(compile_bills, replace(first, fleet=one_home), seconds)
        del first, one_home
        for batch in (dates[at : at + count] for at in range(0, len(dates), count)):
            name = f"days-{batch[0]}-{batch[-1]}"
            if stored := self._store.load(name):
                for day in stored:
                    self.add(day)
                on_progress(len(stored) / len(dates))
                restart_timing()
                continue
            days = []
            with one_thread():
                for replayed, day in self._go_through(batch, sized, seconds):
                    if departures_from and day.date >= departures_from:
                        before = (self.days or [day])[-1].departures
                        day = replace(day, departures=try_departures(replayed, before))
                    days.append(day)
                    self.add(day)
                    on_progress(1 / len(dates))
                    if day.date == dates[0]:  # Starting the workers has taken its time.
                        restart_timing()
            self._store.save(name, days)

    def plan_day_of_interest(self, sized: bool = False) -> list[ReplayedDay]:
        """Estimate the charge at midnight, plan the day under each policy, and add it to `days`."""
        self.nowcast([*self._to_nowcast])
        seconds = simulating_seconds(self._study.day(allow_gaussian=True)) if sized else 0.0
        ((replayed, day),) = self._go_through([self._study.date], sized, seconds)
        self.add(day)
        return replayed

    def nowcast(self, dates: Sequence[datetime.date]) -> list[MeasuredDay]:
        """Move the states past days that are only partly measured, and so are not scored."""
        days = [day for _, day in self._go_through(dates, False, 0.0)]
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

    def _batch_days(self, inputs: DayInputs) -> int:
        """How many such days fit in memory together, and replay in a chunk's time."""
        size = inputs.fleet.forecast.mean_kw.size * (8 * len(inputs.history) + 4 * MAX_ERRORS)
        seconds = replaying_seconds(replace(inputs, policies=(*self._policies,)))
        return max(1, int(min(_BATCH_DAYS, _BATCH_BYTES / size, CHUNK_SECONDS / seconds)))

    def _go_through(
        self, dates: Sequence[datetime.date], sized: bool, seconds: float
    ) -> Iterator[tuple[list[ReplayedDay], MeasuredDay]]:
        """Each day under each policy, and its outcomes, with reserves if they are to be `sized`."""
        coming, days = self._replay(dates, seconds), list[list[ReplayedDay]]()

        def replayed(at: int) -> list[ReplayedDay]:
            days.extend(islice(coming, max(0, at + 1 - len(days))))
            return days[at]

        sizes = ([policy.outcome for policy in replayed(at)] for at in range(len(dates)))
        if sized:
            sizes = size_days(dates, replayed, self._workers, self._store, seconds)
        with closing(sizes):
            for at, outcomes in enumerate(sizes):
                first = replayed(at)[0].day
                series = common_series(first.inputs, first.observations)
                by_policy = dict(zip(self.states, outcomes, strict=True))
                yield replayed(at), MeasuredDay(dates[at], self._study.homes, series, by_policy)

    def _replay(
        self, dates: Sequence[datetime.date], seconds: float
    ) -> Iterator[list[ReplayedDay]]:
        """Replay the `dates` under each policy, from the present states.

        This process replays each day when it is asked for, while the workers size earlier ones.
        Where it could not keep them busy so, they first replay all days, a policy each.
        """
        workers, states = self._workers, [self.states[policy.name] for policy in self._policies]
        days: Iterable[list[DayToReplay]] = map(self._policies_on, dates)
        results: list[list[Replayed]] = []
        if seconds and len(states) > 1 and (workers.scheduler or workers.cores > _FED_CORES):
            days = [*days]
            tasks = zip(zip(*days, strict=True), states, strict=True)
            results = [*workers.map(replay, tasks, seconds, brief=True)]
        for at, policies in enumerate(days):
            replayed = []
            for number, (day, state) in enumerate(zip(policies, states, strict=True)):
                # The days' inputs are large, so they are started here rather than sent back.
                started, first = apply_known_soc(day, state)
                result = results[number][at] if results else replay_day(started, first)
                replayed.append(ReplayedDay(started, first, *result))
                states[number] = state.followed_by(replayed[-1].outcome.end or state)
            yield replayed

    def _policies_on(self, date: datetime.date) -> list[DayToReplay]:
        inputs = self._study.day(date, allow_gaussian=True)
        observed = self._study.observations(inputs)
        return [self.day_to_replay(policy, inputs, observed) for policy in self._policies]
