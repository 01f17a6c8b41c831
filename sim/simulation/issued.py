"""What was fixed for one policy before its day began. The day is judged against this."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from scheduling.arrays import Floats
from scheduling.planning.plan import DispatchPlan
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
    """(homes, steps). This and the rest are empty where no home follows requests."""
    shape_kw: Floats
    guide_share: Floats

    def as_sent(self, plan: DispatchPlan, inputs: DayInputs) -> DispatchPlan:
        """`plan`, which was made again from today's data, with the figures that were sent."""
        if tuple(inputs.fleet.names) != self.homes or plan.shape_kw.shape != self.shape_kw.shape:
            return plan
        schedule = replace(plan.schedule, generation_kw=self.day_ahead_kw / inputs.households)
        return replace(
            plan,
            # A baseline was issued its expected draw, and not this plan's schedule.
            schedule=schedule if inputs.policy.uses_requests else plan.schedule,
            homes=replace(plan.homes, request_kw=self.request_kw),
            shape_kw=self.shape_kw,
            guide_share=self.guide_share,
        )

    def as_held(self, outcome: DayOutcome, level_index: int) -> DayOutcome:
        """Put the issued schedule into `outcome`, and the issued reserve at `level_index`."""
        reserve = replace(outcome.reserve, reserve_kw=outcome.reserve.reserve_kw.copy())
        reserve.reserve_kw[:, :, level_index] = self.uncorrected_kw
        moved_kw = outcome.series["generation_kw"] - outcome.series["day_ahead_kw"]
        series = {"day_ahead_kw": self.day_ahead_kw, "generation_kw": self.day_ahead_kw + moved_kw}
        series |= {"held_up_kw": self.held_kw[0], "held_down_kw": self.held_kw[1]}
        return replace(outcome, series=outcome.series | series, reserve=reserve)


def for_homes(
    values: Floats, known: Sequence[str], homes: Iterable[str], otherwise: Floats | float
) -> Floats:
    """Take the rows of `values`, which are for the `known` homes, in the order of other `homes`."""
    rows = {name: row for row, name in enumerate(known)}
    found = np.array([rows.get(name, -1) for name in homes])
    return np.where((found >= 0).reshape(-1, *[1] * (values.ndim - 1)), values[found], otherwise)
