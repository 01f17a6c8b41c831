"""A run of one policy, and one of its simulated days in full."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from scheduling.arrays import Floats
from sim.inputs.day_inputs import DayInputs
from sim.inputs.study_inputs import StudyInputs
from sim.results.policy_days import PolicyDays
from sim.simulation.backtest import Walk, walk
from sim.simulation.checkpoints import CheckpointStore
from sim.simulation.memory import naming_memory
from sim.simulation.model import DayModel, plan_day
from sim.simulation.progress import Advance
from sim.simulation.workers import Workers
from sim.studies.target_day import TargetDay

_ROUNDING_KW = 1e-6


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
        return _beyond_kw(self.imbalance_kw, self.reserve_up_kw, self.reserve_down_kw)

    def fixed_until(self, now: int) -> int:
        """The first step whose schedule can still change, seen from the start of step `now`."""
        settings = self.inputs.settings
        later = (step + settings.lead_steps for step in settings.reschedule_at if step > now)
        return next(later, settings.day.steps)


class PolicyRun:
    """What `run` computes for a scenario with one policy. The reserve is read from its result."""

    def __init__(self, study: StudyInputs, advance: Advance) -> None:
        walks: list[Walk] = []

        def kept_walk(*arguments: Any) -> Walk:
            walks.append(walk(*arguments))
            return walks[0]

        target = TargetDay(study, kept_walk)
        with naming_memory(target.inputs, target.inputs.days):
            data = target.simulated(Workers(), CheckpointStore(None), advance)
        self._days = PolicyDays(data.isel(policy=0))
        self.tested = "up_factor" in data
        """Whether measured days have corrected the reserve."""
        # After a walk, the day starts from the charge that the measured days have left.
        inputs = walks[0].last[0][0] if walks else target.inputs.for_policy(study.policies[0])
        self.inputs = inputs
        self._plan = plan_day(inputs.fleet, inputs.settings) if inputs.follows_requests else None

    def falls_short(self) -> list[bool]:
        """For each simulated day, whether the reserve is too small in any step."""
        return [bool(day.any()) for day in _beyond_kw(self._days.imbalance_kw, *self._days.held_kw)]

    def play(self, day: int) -> PlayedDay:
        """Simulate that day again, since a run keeps nothing of single homes."""
        inputs, days, policy = self.inputs, self._days, self.inputs.policies[0]
        sampled = inputs.sample(range(day, day + 1)).days(inputs.fleet)
        scale, schedule_kw = inputs.settings.households_per_home, days.draw_kw - days.imbalance_kw
        moved_kw = np.broadcast_to(days.moved_kw, schedule_kw.shape)
        with DayModel(
            inputs.fleet, inputs.settings, inputs.hems_settings, self._plan, policy, *sampled
        ) as model:
            model.run_model()
            premises, usable = model.premises, model.batteries.usable
            demand_kw, draw_kw = premises.demand_kw[..., 0], premises.draw_kw[..., 0]
            return PlayedDay(
                inputs,
                day_ahead_kw=schedule_kw[day] - moved_kw[day],
                schedule_kw=schedule_kw[day],
                draw_kw=scale * draw_kw.sum(axis=0),
                curtailed_kw=scale * (draw_kw - demand_kw - premises.battery_kw[..., 0]).sum(0),
                reserve_up_kw=days.held_kw[0],
                reserve_down_kw=days.held_kw[1],
                charge=premises.stored_kwh[usable, 1:, 0]
                / model.batteries.capacity_kwh[usable, None],
                home_demand_kw=demand_kw,
                home_request_kw=model.request_kw[..., 0] if policy.uses_requests else None,
                home_draw_kw=draw_kw,
            )


def _beyond_kw(imbalance_kw: Floats, up_kw: Floats, down_kw: Floats) -> Floats:
    beyond_kw = imbalance_kw - np.clip(imbalance_kw, -down_kw, up_kw)
    return np.where(abs(beyond_kw) > _ROUNDING_KW, beyond_kw, 0.0)
