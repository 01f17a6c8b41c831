"""Bills that price each step by itself. To add one, subclass `SeparableBill` and give its rates."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from scheduling.arrays import Floats
from scheduling.billing.policy import HomeDay, Policy


@dataclass(frozen=True, kw_only=True)
class Rates:
    """Only the first two may be negative. `off_guide` or `effort` is positive, so that one plan is
    the best.

    The first five are charged by the hour, and the others once a day.
    """

    feed_in: Floats | float = 0.0
    """On the draw, so an export earns it."""
    premium: Floats | float = 0.0
    """On an import, on top of `feed_in`. One number, or one for each step."""
    off_guide: float = 0.0
    """On the square of the draw less the guide."""
    throughput: float = 0.0
    """On the size of the battery's power."""
    effort: float = 0.0
    """On the square of the battery's power."""
    peak: float = 0.0
    """On the day's highest import."""
    month_peak: float = 0.0
    """On what the day adds to the month's highest import."""
    fixed: float = 0.0
    stored: float = 0.0
    """On each kWh by which the day ends emptier than it began. A fuller end earns it."""
    refill: float = 0.0
    """On each kWh that the day ends below its first charge, or below `refill_share` if given."""
    refill_share: float | None = None
    """A share of the battery's capacity."""

    def scaled(self, steps: int, scale: float | None = None) -> tuple[Floats, Floats]:
        """The rates as the native solvers read them, over `scale` or else twice the curvature.

        The first array has the single numbers. The second is (3, steps): the feed-in price, and
        the positive and the negative part of the premium.
        """
        scale = scale or 2 * (self.off_guide + self.effort)
        rates = (2 * self.off_guide, self.throughput, self.peak, self.month_peak)
        share = -1.0 if self.refill_share is None else self.refill_share
        by_step = (self.feed_in, np.maximum(self.premium, 0.0), np.minimum(self.premium, 0.0))
        return (
            np.append(np.array([*rates, self.stored, self.refill]) / scale, share),
            np.array([np.full(steps, price) for price in by_step]) / scale,
        )

    def total(self, home: HomeDay, maths: Any) -> Any:
        """The bill in cvxpy or in NumPy. A term without a rate is left out."""
        draw_kw, battery_kw = home.draw_kw, home.battery_kw
        hours = np.full(len(home.clock_hours), home.step_hours)
        by_step = (
            (self.feed_in, lambda: draw_kw),
            (self.premium, lambda: maths.maximum(draw_kw, 0)),
            (self.off_guide, lambda: maths.square(draw_kw - home.guide_kw)),
            (self.throughput, lambda: maths.abs(battery_kw)),
            (self.effort, lambda: maths.square(battery_kw)),
        )
        total = sum((rate * hours) @ series() for rate, series in by_step if np.any(rate))
        for rate, free_kw in ((self.peak, 0.0), (self.month_peak, home.month_peak_kw)):
            if rate:
                total += rate * maths.maximum(maths.max(draw_kw, axis=0) - free_kw, 0)
        if self.stored:
            total += self.stored * (home.initial_kwh - home.stored_kwh[-1])
        if self.refill:
            share = self.refill_share
            target_kwh = home.initial_kwh if share is None else share * home.capacity_kwh
            total += self.refill * maths.maximum(target_kwh - home.stored_kwh[-1], 0)
        return total + self.fixed if self.fixed else total


class SeparableBill(Policy):
    @abstractmethod
    def rates(self, clock_hours: Floats) -> Rates:
        """The rates of a day whose steps begin at these times."""

    def cost(self, home: HomeDay) -> Any:
        import cvxpy as cp

        return self.rates(home.clock_hours).total(home, cp)

    def charge(self, home: HomeDay) -> Floats:
        """The bill of each day, for a `home` that holds arrays with a further axis of days."""
        return np.asarray(self.rates(home.clock_hours).total(home, np))
