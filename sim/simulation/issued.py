"""What was sent for one policy on one day. The day is judged against this."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from agents.dispatcher import DayPlan
from agents.sent import SentLog, SentOrders
from scheduling.arrays import Floats
from sim.inputs.day_inputs import DayInputs
from sim.simulation.outcomes import DayOutcome


@dataclass(frozen=True)
class Issued:
    homes: tuple[str, ...]
    expected_kwh: Floats
    """Each home's charge at midnight, as it was estimated."""
    day_ahead_kw: Floats
    """The schedule, for all households."""
    uncorrected_kw: Floats
    held_kw: Floats
    """The reserve before and after its correction, (sides, steps)."""
    request_kw: Floats
    """(homes, steps). This and the next two are empty where no home follows requests."""
    shape_kw: Floats
    guide_share: Floats
    updates: Mapping[int, SentOrders] = field(default_factory=dict)
    """The orders that were written during the day, by their step."""
    in_files: bool = True
    """Whether the files were for this policy. A rival's orders never reached a real battery."""

    @property
    def generation_kw(self) -> Floats:
        """The schedule that was, or now is, in force in each step."""
        return self.updates[max(self.updates)].generation_kw if self.updates else self.day_ahead_kw

    def fits(self, inputs: DayInputs) -> bool:
        """False if the table of homes has since changed the areas, or who gets requests."""
        settings = inputs.settings
        shape = (len(settings.group_periods), len(settings.areas) or 1, settings.day.steps)
        return self.shape_kw.shape == (shape if inputs.follows_requests else (0,))

    def as_sent(self, plan: DayPlan, inputs: DayInputs) -> DayPlan:
        """`plan`, which was made again from today's data, with the day-ahead figures as sent."""
        if (dispatch := plan.dispatch) is None:
            return plan
        if inputs.policy.uses_requests:  # A baseline was issued its expected draw instead.
            generation_kw = self.day_ahead_kw / inputs.households
            schedule = replace(dispatch.schedule, generation_kw=generation_kw)
            dispatch = replace(dispatch, schedule=schedule)
        if self.request_kw.size:
            homes = replace(dispatch.homes, request_kw=self.request_kw)
            dispatch = replace(dispatch, homes=homes)
        if self.fits(inputs):
            dispatch = replace(dispatch, shape_kw=self.shape_kw, guide_share=self.guide_share)
        return replace(plan, dispatch=dispatch)

    def with_updates(self, plan: DayPlan, known_until: tuple[int, ...]) -> DayPlan:
        """Bind a plan that is `as_sent` to the updates, on each day up to a step of its own."""
        tables: list[Floats] = [np.zeros(0)] * 3
        if dispatch := plan.dispatch:
            tables = [dispatch.schedule.generation_kw, dispatch.homes.request_kw, dispatch.shape_kw]
        log = SentLog(SentOrders(self.day_ahead_kw, *tables), dict(self.updates), known_until)
        return replace(plan, day_ahead_kw=self.day_ahead_kw, sent=log)

    def as_held(self, outcome: DayOutcome, level_index: int) -> DayOutcome:
        """Put the schedules that were sent into `outcome`, and the reserve at `level_index`."""
        reserve = replace(outcome.reserve, reserve_kw=outcome.reserve.reserve_kw.copy())
        reserve.reserve_kw[:, :, level_index] = self.uncorrected_kw
        series = {"day_ahead_kw": self.day_ahead_kw, "generation_kw": self.generation_kw}
        series |= {"held_up_kw": self.held_kw[0], "held_down_kw": self.held_kw[1]}
        return replace(outcome, series=outcome.series | series, reserve=reserve)


def for_homes(
    values: Floats, known: Sequence[str], homes: Iterable[str], otherwise: Floats | float
) -> Floats:
    """Take the rows of `values`, which are for the `known` homes, in the order of other `homes`."""
    rows = {name: row for row, name in enumerate(known)}
    found = np.array([rows.get(name, -1) for name in homes])
    return np.where((found >= 0).reshape(-1, *[1] * (values.ndim - 1)), values[found], otherwise)
