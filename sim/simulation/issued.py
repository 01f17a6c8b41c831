"""What was fixed for one policy before its day began. The day is judged against this."""

from dataclasses import dataclass, replace

import numpy as np

from scheduling.arrays import Floats
from scheduling.planning.plan import Plan


@dataclass(frozen=True)
class Issued:
    homes: tuple[str, ...]
    expected_kwh: Floats
    """Each home's charge at midnight, as it was foreseen."""
    day_ahead_kw: Floats
    """The schedule, for all households."""
    sampled_kw: Floats
    reserve_kw: Floats
    """The reserve before and after its correction, (sides, steps)."""
    request_kw: Floats
    """(homes, steps). This and the rest are empty where no home hears requests."""
    shape_kw: Floats
    guide_share: Floats

    def over(
        self, plan: Plan, homes: np.ndarray, households: float, follows_requests: bool
    ) -> Plan:
        """`plan`, made again from today's data, with the figures that were really sent.

        Unless it is `follows_requests` by the compared policy, the issued schedule was not this plan's.
        """
        if tuple(homes) != self.homes or plan.shape_kw.shape != self.shape_kw.shape:
            return plan
        issued = replace(plan.schedule, generation_kw=self.day_ahead_kw / households)
        return replace(
            plan,
            schedule=issued if follows_requests else plan.schedule,
            homes=replace(plan.homes, request_kw=self.request_kw),
            shape_kw=self.shape_kw,
            guide_share=self.guide_share,
        )


def by_home(values: Floats, known: tuple[str, ...], homes: np.ndarray, otherwise: Floats) -> Floats:
    """The `values` of the `known` homes, for other `homes`."""
    rows = {name: row for row, name in enumerate(known)}
    found = np.array([rows.get(name, -1) for name in homes])
    return np.where(found >= 0, values[found], otherwise)
