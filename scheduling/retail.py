"""What households pay on one day, and what they remember of the month for a charge on its peak."""

import calendar
import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from scheduling.arrays import Floats
from scheduling.billing.policy import NO_PRICES, KnownPrices, Policy
from scheduling.billing.tariffs import Tariff
from scheduling.billing.with_tariff import WithTariff, with_tariff
from scheduling.jit import kernel
from scheduling.threads import in_blocks

TIME_OF_USE = "time-of-use"
"""The name of the tariff that homes pay today, as a policy."""
_PREFIX = "month/"


@dataclass(frozen=True)
class RetailPrices:
    """The tariffs of one date. A study's policies have no date, and get their prices from here."""

    known: KnownPrices = NO_PRICES
    tariffs: Mapping[str, Tariff] = field(default_factory=dict)
    off_peak_price: float = 0.0
    """What a home pays for a kWh by which a day leaves its battery emptier, or earns if fuller. It
    is the same on all days and under all tariffs, so that keeping energy overnight is free."""
    deviation_price: float = 0.0
    """For one unit of a request bill."""

    @property
    def today(self) -> Tariff:
        return self.tariffs[TIME_OF_USE]

    def tariff_of(self, policy: Policy) -> Tariff:
        """The tariff that a home under `policy` pays."""
        return self.tariffs[policy.name] if isinstance(policy, Tariff) else self.today

    def priced(self, policy: Policy) -> Policy:
        """`policy` with this date's prices, if it has a tariff."""
        if isinstance(policy, WithTariff):
            return with_tariff(policy.request_bill, self.today, policy.price)
        return self.tariff_of(policy) if isinstance(policy, Tariff) else policy


class MonthPeaks(NamedTuple):
    """Each home's highest import on the month's earlier days. Tables are (homes, 1 or days)."""

    peak_kw: Floats
    days: Floats
    """How many of the month's days have been counted."""
    at_gate_kw: Floats
    """`peak_kw` as it was foreseen at gate closure, when the last of those days had not ended."""

    @classmethod
    def on(
        cls,
        date: datetime.date,
        states: Mapping[str, Floats],
        due: datetime.date | None,
        homes: int,
    ) -> "MonthPeaks":
        """The peaks before `date`, from the fleet's `states` on the eve of the day `due`."""
        zeros = np.zeros((homes, 1))
        kept = cls._make(states.get(_PREFIX + name, zeros) for name in cls._fields)
        if due is None or (due - datetime.timedelta(1)).replace(day=1) != date.replace(day=1):
            return cls(zeros, zeros, zeros)
        return kept

    def after(self, draw_kw: Floats) -> "MonthPeaks":
        """The peaks after a day, (homes, steps, days), whose last column is what the gate saw."""
        peaks_kw = in_blocks(lambda homes: _peak_kw(draw_kw[homes]), len(draw_kw))
        peak_kw = np.maximum(self.peak_kw, np.concatenate(peaks_kw))
        return MonthPeaks(peak_kw, self.days + 1, peak_kw[:, -1:])

    def charged_kw(self, draw_kw: Floats, date: datetime.date) -> Floats:
        """The kW that a day is charged for, (homes, days).

        After each day a home has paid for its peak so far, times the share of the month that has
        been counted. So a whole month pays for its peak once, and a part of one in proportion.
        """
        end = self.after(draw_kw)
        return (end.peak_kw * end.days - self.peak_kw * self.days) / days_in_month(date)

    def as_states(self) -> dict[str, Floats]:
        return {_PREFIX + name: table for name, table in self._asdict().items()}


@kernel
def _peak_kw(draw_kw: Floats) -> Floats:
    """`draw_kw.max(axis=1)`, which NumPy is slow at for few days."""
    homes, steps, days = draw_kw.shape
    peak_kw = np.full((homes, days), -np.inf)
    for home in range(homes):
        for step in range(steps):
            draw, peak = draw_kw[home, step], peak_kw[home]
            for day in range(days):
                peak[day] = max(peak[day], draw[day])
    return peak_kw


def days_in_month(date: datetime.date) -> int:
    return calendar.monthrange(date.year, date.month)[1]


def peaks_as_foreseen(states: Mapping[str, Floats]) -> dict[str, Floats]:
    """The fleet's `states`, with the month's peaks as the dispatcher knew them at gate closure."""
    foreseen_kw = states.get(_PREFIX + "at_gate_kw")
    return {**states} if foreseen_kw is None else {**states, _PREFIX + "peak_kw": foreseen_kw}
