"""What an import understood, as lines for the terminal and as a data-quality page."""

from dataclasses import dataclass

import jinja2
import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from scheduling.arrays import Floats
from sim.data.importer import Imported
from sim.data.meters import MeterData
from sim.data.plausibility import find_suspicions
from sim.data.wording import counted, listed, printable

_MOST_HOMES_LISTED = 500
_MOST_GAPS_LISTED = 10_000
_FILE_TOPICS = ("Readings", "Unit", "Interval label", "Date order", "Layout", "Columns")
_PLOT_WIDTH, _PLOT_HEIGHT = 400, 170


@dataclass(frozen=True)
class _Chart:
    """Lines and ticks in the coordinates of the plot area."""

    title: str
    paths: dict[str, str]
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]


def summary(imported: Imported) -> dict[str, str]:
    """One line for each topic."""
    meters = imported.meters
    dates = meters.starts.tz_localize(None).normalize().unique().date
    actions = [f"{count:,} {action}" for action, count in _gap_counts(imported.gaps).items()]
    energies = [
        f"{name} {_daily_kwh(meters, power_kw.mean()):,.1f}"
        for name, power_kw in _quantities(meters).items()
    ]
    return {
        "Homes": f"{len(meters.homes):,} ({listed(meters.homes)})",
        "Dates": f"{dates[0]} to {dates[-1]}, {counted(len(dates), 'whole day')}",
        "Step": counted(meters.step_minutes, "minute"),
        "Time zone": str(meters.starts.tz or "none given; times are taken as they stand"),
        **{
            topic: "; ".join(imported.facts[topic][:6])
            for topic in _FILE_TOPICS
            if topic in imported.facts
        },
        "Gaps": "; ".join(actions) or "none",
        "Mean home": f"{listed(energies)} kWh a day",
    }


def quality_page(imported: Imported) -> str:
    """One self-contained HTML page."""
    meters = imported.meters
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("sim.data"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["printable"] = printable
    return environment.get_template("quality.html").render(
        label=meters.label,
        summary=summary(imported),
        notes=meters.notes,
        charts=[_day_chart(meters), _span_chart(meters)],
        width=_PLOT_WIDTH,
        height=_PLOT_HEIGHT,
        quantities=list(_quantities(meters)),
        homes=_home_rows(imported),
        home_count=len(meters.homes),
        gaps=list(imported.gaps.head(_MOST_GAPS_LISTED).itertuples()),
        gap_count=len(imported.gaps),
    )


def _quantities(meters: MeterData) -> dict[str, Floats]:
    if meters.pv_kw is None:
        return {"net demand": meters.load_kw}
    return {"load": meters.load_kw, "PV": meters.pv_kw}


def _daily_kwh(meters: MeterData, mean_kw: float) -> float:
    days = meters.starts.tz_localize(None).normalize().nunique()
    return mean_kw * len(meters.starts) * meters.step_minutes / 60 / days


def _gap_counts(gaps: pd.DataFrame) -> dict[str, int]:
    return {
        action if action == "interpolated" else f"with the {action}": count
        for action, count in gaps.action.value_counts().items()
    }


def _home_rows(imported: Imported) -> list[dict[str, object]]:
    """Homes with warnings or gaps come first, since a large fleet is not listed whole."""
    meters = imported.meters
    suspicions = find_suspicions(meters)
    gaps = imported.gaps.home.value_counts().reindex(meters.homes, fill_value=0).to_numpy()
    warned = np.sum([np.zeros(len(gaps)), *(one.homes for one in suspicions)], axis=0)
    kwh_per_kw = _daily_kwh(meters, 1)
    return [
        {
            "name": meters.homes[home],
            "figures": [
                (kwh_per_kw * power_kw[home].mean(), power_kw[home].max())
                for power_kw in _quantities(meters).values()
            ],
            "gaps": gaps[home],
            "warnings": [one.title for one in suspicions if one.homes[home]],
        }
        for home in np.lexsort([gaps == 0, warned == 0])[:_MOST_HOMES_LISTED]
    ]


def _fleet_mean_kw(meters: MeterData) -> pd.DataFrame:
    means_kw = {name: power_kw.mean(axis=0) for name, power_kw in _quantities(meters).items()}
    return pd.DataFrame(means_kw, meters.starts.tz_localize(None))


def _day_chart(meters: MeterData) -> _Chart:
    mean_kw = _fleet_mean_kw(meters)
    by_minute = mean_kw.groupby(60 * mean_kw.index.hour + mean_kw.index.minute).mean()
    ticks = {60 * hour: f"{hour:02}:00" for hour in range(0, 25, 6)}
    return _chart("The mean home's mean day, kW", by_minute, meters.step_minutes, 1440, ticks)


def _span_chart(meters: MeterData) -> _Chart:
    mean_kw = _fleet_mean_kw(meters)
    days = mean_kw.index.normalize()
    by_day = mean_kw.groupby((days - days[0]).days).sum() * meters.step_minutes / 60
    span = by_day.index[-1] + 1
    marked = np.unique(np.linspace(0, span - 1, 3).round())
    ticks = {day + 0.5: f"{days[0] + pd.Timedelta(days=day):%Y-%m-%d}" for day in marked}
    return _chart("The mean home's energy by day, kWh", by_day, 1, span, ticks)


def _chart(title: str, levels: pd.DataFrame, step: int, span: int, ticks: dict[int, str]) -> _Chart:
    """Each of `levels` holds for `step` from its index, and a line breaks where one is missing."""
    values = levels.to_numpy()
    y_ticks = np.asarray(MaxNLocator(5).tick_values(min(values.min(), 0), max(values.max(), 1e-3)))

    def x_of(position: float) -> float:
        return round(_PLOT_WIDTH * position / span, 2)

    def y_of(value: float) -> float:
        return round(_PLOT_HEIGHT * (y_ticks[-1] - value) / np.ptp(y_ticks), 1)

    joined = np.append(False, np.diff(levels.index) == step)
    paths = {
        name: "".join(
            f"{'L' if joins else 'M'}{x_of(start)} {y_of(value)}H{x_of(start + step)}"
            for joins, (start, value) in zip(joined, column.items(), strict=True)
        )
        for name, column in levels.items()
    }
    return _Chart(
        title,
        paths,
        [(x_of(position), text) for position, text in ticks.items()],
        [(y_of(value), f"{value:g}") for value in y_ticks],
    )
