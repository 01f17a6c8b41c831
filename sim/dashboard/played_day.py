"""A run of one policy, and one of its simulated days in full."""

from dataclasses import dataclass, replace

from scheduling.arrays import Floats
from scheduling.batteries import BATTERY, CURTAILED
from scheduling.scoring import uncovered_kw
from sim.inputs.day_inputs import DayInputs
from sim.inputs.study_inputs import StudyInputs
from sim.results.policy_days import PolicyDays
from sim.simulation.checkpoints import CheckpointStore
from sim.simulation.memory import explain_memory_error
from sim.simulation.model import advance
from sim.simulation.monte_carlo import SimulationTask
from sim.simulation.progress import OnProgress
from sim.simulation.workers import Workers
from sim.studies.day_of_interest import DayOfInterestStudy


@dataclass(frozen=True)
class PlayedDay:
    """Series have a value for each step. Those named `home_` have a row for each home."""

    inputs: DayInputs
    day_ahead_kw: Floats
    schedule_kw: Floats
    """The schedule that was in force in each step."""
    draw_kw: Floats
    curtailed_kw: Floats
    reserve_up_kw: Floats
    reserve_down_kw: Floats
    charge: Floats
    """At the end of each step, as a share of the capacity: (batteries, steps)."""
    home_demand_kw: Floats
    home_request_kw: Floats | None
    """None under a policy without requests."""
    home_draw_kw: Floats

    @property
    def imbalance_kw(self) -> Floats:
        return self.draw_kw - self.schedule_kw

    @property
    def beyond_kw(self) -> Floats:
        """The imbalance that the reserve does not cover."""
        return uncovered_kw(self.imbalance_kw, self.reserve_up_kw, self.reserve_down_kw)

    def fixed_until(self, now: int) -> int:
        """The first step whose schedule can still change, seen from the start of step `now`."""
        settings = self.inputs.settings
        later = (step + settings.lead_steps for step in settings.reschedule_at if step > now)
        return next(later, settings.day.steps)


class PolicyRun:
    """What `run` computes for a scenario with one policy."""

    def __init__(self, study: StudyInputs, on_progress: OnProgress) -> None:
        target = DayOfInterestStudy(study)
        with explain_memory_error(target.inputs, target.inputs.n_samples):
            data = target.simulate(Workers(), CheckpointStore(None), on_progress)
        self._days, (self._sized,) = PolicyDays(data.isel(policy=0)), target.policies
        self.inputs = self._sized.inputs
        self.tested = "track_date" in data.dims
        """Whether measured days have corrected the reserve."""

    def falls_short(self) -> list[bool]:
        """For each simulated day, whether the reserve is too small in any step."""
        return uncovered_kw(self._days.imbalance_kw, *self._days.held_kw).any(axis=1).tolist()

    def play(self, day: int) -> PlayedDay:
        """Simulate that day again, since a run keeps nothing of single homes."""
        inputs, days, plan = self.inputs, self._days, self._sized.plan
        state, observations = SimulationTask(
            inputs, self._sized.state, plan, range(day, day + 1)
        ).sample()
        # The schedule is the run's, which for a baseline was made without this day's help.
        _, log = advance(inputs, state, replace(plan, draw_forecast=None), observations)
        meters, batteries = log.meters, log.homes.premises.inverter.batteries
        scale = inputs.settings.households_per_home
        schedule_kw, usable = days.draw_kw - days.imbalance_kw, batteries.usable
        return PlayedDay(
            inputs,
            day_ahead_kw=(schedule_kw - days.moved_kw)[day],
            schedule_kw=schedule_kw[day],
            draw_kw=days.draw_kw[day],
            curtailed_kw=scale * meters.power_kw[CURTAILED][..., 0].sum(axis=0),
            reserve_up_kw=days.held_kw[0],
            reserve_down_kw=days.held_kw[1],
            charge=meters.state[BATTERY][usable, 1:, 0] / batteries.capacity_kwh[usable, None],
            home_demand_kw=meters.demand_kw[..., 0],
            home_request_kw=log.request_kw[..., 0] if inputs.policy.uses_requests else None,
            home_draw_kw=meters.draw_kw[..., 0],
        )
