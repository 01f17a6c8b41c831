"""Bills that price each step by itself. To add one, subclass `SeparableBill` and give its rates."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from scheduling.arrays import Floats
from scheduling.billing.policy import HomeDay, Policy


@dataclass(frozen=True, kw_only=True)
class Rates:
    """None is negative, and `off_guide` or `effort` is positive, so that one plan is the best.

    The first five are charged by the hour, and the last two once a day.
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
    refill: float = 0.0
    """On each kWh by which the day ends emptier than it began."""

    def scaled(self, steps: int) -> tuple[Floats, Floats]:
        """Over twice the curvature, for the native solver: five of the rates, and the premium."""
        scale = 2 * (self.off_guide + self.effort)
        rates = (np.mean(self.feed_in), 2 * self.off_guide, self.throughput, self.peak, self.refill)
        return np.array(rates) / scale, np.full(steps, self.premium) / scale


class SeparableBill(Policy):
    @abstractmethod
    def rates(self, clock_hours: Floats) -> Rates:
        """The rates of a day whose steps begin at these times."""

    def cost(self, home: HomeDay) -> Any:
        import cvxpy as cp

        return self._total(home, cp)

    def charge(self, home: HomeDay) -> Floats:
        """The bill of each day, for a `home` that holds arrays with a further axis of days."""
        return np.asarray(self._total(home, np))

    def _total(self, home: HomeDay, maths: Any) -> Any:
        """The bill in cvxpy or in NumPy. A term without a rate is left out."""
        rates, draw_kw, battery_kw = self.rates(home.clock_hours), home.draw_kw, home.battery_kw
        hours = np.full(len(home.clock_hours), home.step_hours)
        by_step = (
            (rates.feed_in, lambda: draw_kw),
            (rates.premium, lambda: maths.maximum(draw_kw, 0)),
            (rates.off_guide, lambda: maths.square(draw_kw - home.guide_kw)),
            (rates.throughput, lambda: maths.abs(battery_kw)),
            (rates.effort, lambda: maths.square(battery_kw)),
        )
        total = sum((rate * hours) @ series() for rate, series in by_step if np.any(rate))
        if rates.peak:
            total += rates.peak * maths.maximum(maths.max(draw_kw, axis=0), 0)
        if rates.month_peak:
            added_kw = maths.max(draw_kw, axis=0) - home.month_peak_kw
            total += rates.month_peak * maths.maximum(added_kw, 0)
        total += rates.fixed
        if rates.refill:
            total += rates.refill * maths.maximum(home.initial_kwh - home.stored_kwh[-1], 0)
        return total
