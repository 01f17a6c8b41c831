"""The orders that were really sent on a day, which its replay must keep to."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scheduling.arrays import Flags, Floats


class SentOrders(NamedTuple):
    """The whole day's orders as they stood at one time. The last axis is the step."""

    generation_kw: Floats
    """The schedule that was sent, for all households."""
    target_kw: Floats
    """What the requests add up to, for one household. This and the rest are as in `Orders`, and
    are empty where no home follows requests."""
    request_kw: Floats
    shape_kw: Floats


@dataclass(frozen=True)
class SentLog:
    day_ahead: SentOrders
    updates: dict[int, SentOrders]
    """By the step at whose start each was sent."""
    known_until: tuple[int, ...]
    """For each of the model's days, the step from which the dispatcher revises by itself."""

    def in_force(self, now: int) -> SentOrders:
        sent = [step for step in self.updates if step <= now]
        return self.updates[max(sent)] if sent else self.day_ahead

    def binds(self, now: int) -> Flags:
        """The days on which the step `now` is known to have had just the orders of this log."""
        return np.array(self.known_until) + (now in self.updates) > now
