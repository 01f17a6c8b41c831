"""How the reserve did on measured days, in a backtest or in a run's track record."""

from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from scheduling.arrays import Floats
from scheduling.scoring import coverage, excess_kw, shortfall_kw
from sim.report import offers
from sim.report.chart import Axes, Chart
from sim.report.columns import cell, policy_table
from sim.report.figures.parts import GREY, INK, band, clock_axis, steps
from sim.report.formats import ASTERISK_NOTE, Unit, starred
from sim.report.page import Section
from sim.report.style import Ranked, Report
from sim.results.backtest import held_kw
from sim.results.clock import clock_label
from sim.results.schema.backtest import PolicyScores

DAY_BY_DAY = (
    "The band is the largest reserve held on each day, and the dark line the range of its "
    "imbalance. A cross marks the worst moment at which the reserve of that hour was too small."
)
_SHORT: dict[str, Any] = {"marker": "x", "ls": "", "ms": 4, "mew": 1.0, "color": "#c0271d"}
_ROUNDING = 1e-6


def overview(policies: Mapping[str, PolicyScores], report: Report) -> Section:
    """Compare the policies. Curtailing and rescheduling lower the reserve, so they are shown."""
    currency = report.summary.currency
    keys = ["coverage_up", "coverage_down", "reserve_up_kw", "reserve_down_kw"]
    for key in ("curtailed_kwh", "moved_kwh", "total_cost"):
        keys += [key] * any(
            abs(getattr(policy, key) or 0) > _ROUNDING for policy in policies.values()
        )
    if not currency or any(policy.unplanned_days for policy in policies.values()):
        keys += ["days", "unplanned_days"]
    note = "Means over the measured days." + f" Costs are in {currency}." * bool(currency)
    return side_by_side(policies, keys, note, report)


def side_by_side(policies: Ranked, keys: list[str], note: str, report: Report) -> Section:
    """A table of `keys` in which an asterisk marks the policies that have no requests."""
    rows = {starred(report.titled(name), p.uses_requests): p for name, p in policies.items()}
    note += f" {ASTERISK_NOTE}" * (not all(policy.uses_requests for policy in policies.values()))
    table = policy_table(rows, keys, report.unit, note.strip())
    gains = (([name], p.household.yearly) for name, p in policies.items() if p.household)
    is_measured = all(isinstance(policy, PolicyScores) for policy in policies.values())
    yearly = offers.yearly_table(["Policy"], gains, report.summary, is_measured)
    return Section("All policies side by side", tables=[table, *yearly])


def correction_section(policies: Mapping[str, PolicyScores], unit: Unit) -> Section:
    keys = ["uncorrected_coverage_up", "uncorrected_coverage_down", "coverage_up", "coverage_down"]
    worst = min(policies.values(), key=lambda policy: policy.worst_block_coverage or 1.0)
    return Section(
        "The correction from measured days",
        "Each day's reserve comes from that day's simulation, smoothed with those of earlier days. "
        "It is then raised in the blocks that fell short on earlier days, and lowered a little in "
        "those that did not. The least "
        f"coverage in any block is {cell(worst, 'worst_block_coverage', unit)}.",
        tables=[policy_table(policies, [*keys, "worst_block_coverage"], unit)],
    )


class MeasuredDays:
    """Charts of imbalance inside the reserve. `data` hold a backtest or a run's track record."""

    def __init__(self, data: xr.Dataset, report: Report) -> None:
        self._data = data.sel(level=report.summary.reserve_level, date=data["scored"])
        self._unit, self._colour = report.unit, report.colour

    def day_by_day(self, policies: Iterable[str]) -> list[Chart]:
        return [
            Chart(f"days-{name}", f"Day by day under {name}", partial(self._all_days, name))
            for name in policies
        ]

    def worst_days(self, policies: Iterable[str]) -> Iterator[Chart]:
        """The day on which each reserve fell short by most, or else came nearest to it."""
        for name in policies:
            day = int(np.nanargmax(excess_kw(*self._tables_kw(name)))) // self._data.sizes["step"]
            date = self._data["date"].to_numpy()[day].astype("datetime64[D]")
            draw = partial(self._one_day, name, day)
            yield Chart(f"worst-day-{name}", f"The worst day under {name}: {date}", draw)

    def _all_days(self, policy: str, axes: Axes) -> None:
        imbalance_kw, up_kw, down_kw = tables_kw = self._tables_kw(policy)
        imbalance, up, down = self._unit.per_kw * tables_kw
        dates, colour = self._data["date"].to_numpy(), self._colour[policy]
        low, high = -np.fmax.reduce(down, axis=1), np.fmax.reduce(up, axis=1)
        axes.fill_between(
            dates, low, high, step="mid", color=colour, alpha=0.3, lw=0, label="Reserve"
        )
        ends = np.fmin.reduce(imbalance, axis=1), np.fmax.reduce(imbalance, axis=1)
        axes.vlines(dates, *ends, INK, lw=np.clip(100 / len(dates), 0.4, 2), label="Imbalance")
        for label, side in (("Too small", (imbalance_kw, up_kw)), (None, (-imbalance_kw, down_kw))):
            step = np.nan_to_num(shortfall_kw(*side)).argmax(axis=1)
            day = np.flatnonzero((coverage(*side) == 0).any(axis=1))
            axes.plot(dates[day], imbalance[day, step[day]], label=label, **_SHORT)
        if len(unplanned := dates[self._data["reason"].sel(policy=policy).to_numpy() != ""]):
            axes.plot(unplanned, np.zeros(len(unplanned)), "o", ms=2, color=GREY, label="No plan")
        axes.set_ylabel(f"Imbalance ({self._unit.power})")
        _day_axis(axes)

    def _one_day(self, policy: str, day: int, axes: Axes) -> None:
        hours = self._data["clock_hours"].to_numpy()[day]
        day_kw = self._tables_kw(policy)[:, day, np.isfinite(hours)]
        imbalance, up, down = self._unit.per_kw * day_kw
        band(axes, -down, up, "Reserve", self._colour[policy], 0.3)
        steps(axes, imbalance, "Imbalance", INK)
        short = np.flatnonzero(coverage(excess_kw(*day_kw), 0.0) == 0)
        axes.plot(short + 0.5, imbalance[short], label="Too small", **_SHORT)
        starts = [clock_label(60 * hour) for hour in hours[np.isfinite(hours)]]
        clock_axis(axes, starts, f"Imbalance ({self._unit.power})")

    def _tables_kw(self, policy: str) -> Floats:
        """The imbalance, the upward and the downward reserve, (3, days, steps)."""
        days = self._data.sel(policy=policy)
        tables = xr.broadcast(days["imbalance_kw"], held_kw(days, "up"), held_kw(days, "down"))
        return np.array([table.transpose("date", "step") for table in tables])


def _day_axis(axes: Axes) -> None:
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    locator = AutoDateLocator(minticks=3, maxticks=7)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    axes.set_xlabel("Day")
