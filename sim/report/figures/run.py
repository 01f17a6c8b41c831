"""The figures of a plan and of a run."""

import numpy as np
import xarray as xr

from scheduling.arrays import Floats
from sim.report.chart import Axes, escape_label
from sim.report.figures.parts import GREY, INK, band, clock_axis, fan, intervals, steps
from sim.report.formats import starred
from sim.report.style import Report
from sim.results.header import has_hard_margins
from sim.results.households import comparable_bills
from sim.results.policy_days import PolicyDays
from sim.results.schema.run import RunSummary
from sim.results.tables import meanings


class RunReport(Report[RunSummary]):
    """The report of a plan or a run, with a method that draws each of its figures."""

    def __init__(self, data: xr.Dataset, summary: RunSummary) -> None:
        super().__init__(data, summary)
        self._policies, self._level = summary.policies, summary.reserve_level
        self._starts = data["start"].to_numpy().tolist()
        self._days = {name: PolicyDays(data.sel(policy=name)) for name in self._policies}

    def demand(self, axes: Axes) -> None:
        mean, sigma = self._scaled("demand_kw"), self._scaled("demand_sigma_kw")
        band(axes, mean - 2 * sigma, mean + 2 * sigma, "Usual range (± 2σ)", GREY, 0.25)
        steps(axes, mean, "Mean load less PV", INK)
        self._by_clock(axes, "Power")

    def schedule(self, axes: Axes) -> None:
        steps(axes, self._scaled("demand_kw"), "Mean net demand", GREY, linewidth=0.9)
        self._plan_lines(axes)
        self._by_clock(axes, "Power")

    def draw(self, policy: str, axes: Axes) -> None:
        days, per_kw = self._days[policy], self.unit.per_kw
        fan(axes, per_kw * days.draw_kw, self._level, self.colour[policy])
        follows_requests = self._policies[policy].uses_requests
        if follows_requests and self.data.attrs.get("plan_policy", policy) == policy:
            self._plan_lines(axes)
        else:
            steps(axes, per_kw * days.issued_kw, "Its own schedule", INK)
        self._by_clock(axes, "Power")

    def reserve(self, axes: Axes) -> None:
        figures, per_kw = [policy.fair for policy in self._policies.values()], self.unit.per_kw
        labels = [*map(self._label, self._policies)]
        colours = [self.colour[name] for name in self._policies]
        for side, sign in (("up", per_kw), ("down", -per_kw)):
            values = np.array([getattr(policy, f"reserve_{side}_kw") for policy in figures])
            ends = np.array([getattr(policy, f"reserve_{side}_ci_kw") for policy in figures], float)
            intervals(axes, labels, sign * values, sign * ends, colours)
        axes.axvline(0, color=INK, linewidth=0.8)
        axes.xaxis.set_major_formatter(lambda value, _: f"{abs(value):g}")
        axes.set_xlabel(f"Down and up ({self.unit.power})")

    def both_sides(self, reserve: str, axes: Axes) -> None:
        """Draw every policy's `reserve`, which is "held_kw" or "by_time_kw"."""
        for policy, days in self._days.items():
            up, down = self.unit.per_kw * getattr(days, reserve)
            steps(axes, up, self._label(policy), self.colour[policy])
            steps(axes, -down, None, self.colour[policy])
        axes.axhline(0, color=INK, linewidth=0.8)
        self._by_clock(axes, "Imbalance")

    def whole_day(self, policy: str, axes: Axes) -> None:
        """Draw a reserve that is the same all day, and how far each time of day strays."""
        days, per_kw = self._days[policy], self.unit.per_kw
        up, down = per_kw * days.held_kw
        band(axes, -down, up, "Reserve", self.colour[policy], 0.35)
        needed_up, needed_down = per_kw * days.by_time_kw
        steps(axes, needed_up, "Range of the simulated days", INK, linewidth=0.9)
        steps(axes, -needed_down, None, INK, linewidth=0.9)
        axes.axhline(0, color=INK, linewidth=0.8)
        self._by_clock(axes, "Imbalance")

    def duration(self, axes: Axes) -> None:
        shares = np.linspace(0, 1, 401)
        for policy in self._policies:
            curve = self.unit.per_kw * np.quantile(self._days[policy].imbalance_kw, 1 - shares)
            label = escape_label(self._label(policy))
            axes.plot(100 * shares, curve, color=self.colour[policy], label=label)
        axes.axhline(0, color=INK, linewidth=0.8)
        axes.set(
            xlabel="Steps with a higher imbalance (%)", ylabel=f"Imbalance ({self.unit.power})"
        )

    def charge(self, policy: str | None, axes: Axes) -> None:
        if policy is not None:
            stored = self.unit.per_kw * self.data["stored_kwh"].sel(policy=policy).to_numpy()
            fan(axes, stored, self._level, self.colour[policy])
        if policy is None or self.data.attrs.get("plan_policy", policy) == policy:
            steps(axes, self._scaled("planned_stored_kwh"), "Planned", INK)
        limits = "Limits less margins" if has_hard_margins(self.data) else "Limits"
        steps(axes, self._scaled("lowest_stored_kwh"), limits, GREY, linestyle="--")
        steps(axes, self._scaled("highest_stored_kwh"), None, GREY, linestyle="--")
        clock_axis(axes, self._starts, f"Stored ({self.unit.energy})")
        axes.set_ylim(bottom=0)

    def margin_scales(self, axes: Axes) -> None:
        controlled = ~np.isin(meanings(self.data["status"]), ("no battery", "ignores requests"))
        scales = self.data["margin_scale"].to_numpy()[controlled]
        axes.hist(scales, [(edge - 0.5) / 20 for edge in range(22)], color=GREY, rwidth=0.9)
        axes.locator_params(axis="y", integer=True)
        axes.set(xlabel="Margin scale (1 is the full margin)", ylabel="Homes")

    def bills(self, policies: list[str], unit: str, axes: Axes) -> None:
        by_home = {name: comparable_bills(self.data.sel(policy=name)) for name in policies}
        self._quantile_curves(by_home, escape_label(f"Mean bill a day, in {unit}"), axes)

    def deviations(self, axes: Axes) -> None:
        rms_kw = np.sqrt(self.data["home_squared_deviation"].to_numpy())
        self._quantile_curves(
            dict(zip(self._policies, rms_kw, strict=True)), "Deviation, rms (kW)", axes
        )

    def _quantile_curves(self, by_home: dict[str, np.ndarray], label: str, axes: Axes) -> None:
        """Draw quantiles over the homes, so that the figure does not grow with the fleet."""
        shares = np.linspace(0, 1, 201)
        for policy, values in by_home.items():
            if self._policies[policy].uses_requests and np.isfinite(values).any():
                curve = np.nanquantile(values, shares, method="inverted_cdf")
                axes.plot(
                    100 * shares, curve, color=self.colour[policy], label=escape_label(policy)
                )
        axes.set(xlabel="Homes, from lowest to highest (%)", ylabel=label)

    def area(self, area: str, axes: Axes) -> None:
        data, per_kw = self.data.sel(area=area), self.unit.per_kw
        for policy in self._policies:
            drawn = per_kw * data["area_draw_kw"].sel(policy=policy).to_numpy()
            low, high = np.quantile(drawn, [1 - self._level, self._level], axis=0)
            band(axes, low, high, policy, self.colour[policy], 0.3)
        steps(axes, per_kw * data["area_request_kw"].to_numpy(), "Request", INK)
        limits = [float(data["area_import_limit_kw"]), -float(data["area_export_limit_kw"])]
        for number, limit_kw in enumerate(filter(np.isfinite, limits)):
            axes.axhline(per_kw * limit_kw, color=INK, ls=":", label=None if number else "Limit")
        self._by_clock(axes, "Draw")

    def _plan_lines(self, axes: Axes) -> None:
        steps(axes, self._scaled("generation_kw"), "Generation schedule", INK)
        steps(axes, self._scaled("requested_kw"), "Sum of requests", INK, ls=":", linewidth=1.1)

    def _by_clock(self, axes: Axes, quantity: str) -> None:
        clock_axis(axes, self._starts, f"{quantity} ({self.unit.power})")

    def _scaled(self, variable: str) -> Floats:
        return self.unit.per_kw * self.data[variable].to_numpy()

    def _label(self, policy: str) -> str:
        return starred(policy, self._policies[policy].uses_requests)
