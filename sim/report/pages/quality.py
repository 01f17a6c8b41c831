"""What an import understood, as lines for the terminal and as a data-quality page."""

from functools import partial

import numpy as np
import pandas as pd

from sim.meters.importer import ImportResult
from sim.meters.meter_data import MeterData
from sim.meters.plausibility import find_warnings
from sim.report.chart import Chart
from sim.report.figures import quality as figures
from sim.report.page import Page, Section, Table
from sim.text.diagnostics import most_severe_first
from sim.text.wording import counted, listed, printable

_MAX_HOMES_LISTED = 500
_MAX_GAPS_LISTED = 10_000
_NAMES = {"net_kw": "net demand", "load_kw": "load", "pv_kw": "PV"}
_HEADINGS = {"net_kw": "Net demand", "load_kw": "Load", "pv_kw": "PV"}
_FILE_TOPICS = ("Readings", "Unit", "Interval label", "Date order", "Layout", "Columns")


def summary(imported: ImportResult) -> dict[str, str]:
    """Summarise an import in one line for each topic."""
    meters = imported.meters
    dates, facts = [*meters.day_steps], imported.facts
    actions = [
        f"{count:,} {action if action == 'interpolated' else f'with the {action}'}"
        for action, count in imported.gaps.action.value_counts().items()
    ]
    if absent := (dates[-1] - dates[0]).days + 1 - len(dates):
        actions.append(f"{counted(absent, 'day')} between these dates missing or left out")
    energies = [
        f"{_NAMES[header]} {_daily_kwh(meters, power_kw.mean()):,.1f}"
        for header, power_kw in meters.power_kw.items()
    ]
    return {
        "Homes": f"{len(meters.homes):,} ({listed(meters.homes)})",
        "Dates": f"{dates[0]} to {dates[-1]}, {counted(len(dates), 'whole day')}",
        "Step": counted(meters.step_minutes, "minute"),
        "Time zone": str(meters.starts.tz or "none given; times are taken as they stand"),
        **{topic: "; ".join(facts[topic][:6]) for topic in _FILE_TOPICS if topic in facts},
        "Gaps": "; ".join(actions) or "none",
        "Mean home": f"{listed(energies)} kWh a day",
    }


def page(imported: ImportResult) -> Page:
    meters, facts = imported.meters, summary(imported)
    understood = Table(["Topic", "What was understood"], [*facts.items()], text_columns=(0, 1))
    notes = Table([], [[note.message] for note in most_severe_first(meters.notes)])
    check = Section(f"{counted(len(meters.notes), 'note')} to check", tables=[notes])
    if not meters.notes:
        check = Section(
            "Nothing to check", "Nothing was filled or left out, and nothing looks odd."
        )
    return Page(
        title="Data quality",
        subtitle=meters.label,
        headline=f"The table holds {counted(len(meters.homes), 'home')} from {facts['Dates']}.",
        answers=[check],
        caveats=[],
        overview=Section("How the files were read", tables=[understood]),
        sections=[_readings(meters), _homes(imported), _gaps(imported.gaps)],
    )


def _daily_kwh(meters: MeterData, mean_kw: float) -> float:
    return mean_kw * len(meters.starts) * meters.step_minutes / 60 / len(meters.day_steps)


def _readings(meters: MeterData) -> Section:
    means_kw = {_HEADINGS[header]: kw.mean(axis=0) for header, kw in meters.power_kw.items()}
    mean_kw = pd.DataFrame(means_kw, meters.starts.tz_localize(None))
    by_day = partial(figures.by_day, mean_kw, meters.step_minutes)
    return Section(
        "The readings that were kept",
        "PV should peak near midday. If it does not, check data.timezone and data.interval_label.",
        [
            Chart("mean-day", "The mean home's mean day", partial(figures.mean_day, mean_kw)),
            Chart("by-day", "The mean home's energy by day", by_day),
        ],
    )


def _homes(imported: ImportResult) -> Section:
    """Homes with warnings or gaps come first, since a large fleet is not listed whole."""
    meters, names = imported.meters, [_NAMES[header] for header in imported.meters.power_kw]
    failed, kwh_per_kw = find_warnings(meters), _daily_kwh(meters, 1)
    gaps = imported.gaps.home.value_counts().reindex(meters.homes, fill_value=0).to_numpy()
    warned = np.zeros(len(gaps), bool)
    for warning in failed:
        warned[np.nonzero(warning.found)[0]] = True

    def row(home: int) -> list[str]:
        cells = [printable(meters.homes[home])]
        for kw in meters.power_kw.values():
            cells += [f"{kwh_per_kw * kw[home].mean():,.1f}", f"{kw[home].max():,.2f}"]
        warnings = (warning.title for warning in failed if warning.found[home].any())
        return [*cells, str(gaps[home]), "; ".join(warnings)]

    columns = [c for name in names for c in (f"Daily {name} (kWh)", f"Peak {name} (kW)")]
    rows = [row(home) for home in np.lexsort([gaps == 0, ~warned])[:_MAX_HOMES_LISTED]]
    note = _part_listed(len(rows), len(gaps))
    table = Table(["Home", *columns, "Gaps", "Warnings"], rows, note, (0, len(columns) + 2))
    return Section("Homes", "Homes with warnings or gaps come first.", tables=[table])


def _gaps(gaps: pd.DataFrame) -> Section:
    rule = (
        "A gap is never read as zero. One of up to 2 hours is filled from the readings on both "
        "sides. For a longer one, either the day or the home is left out, whichever loses fewer "
        "readings."
    )
    if gaps.empty:
        return Section("Gaps", f"No reading is missing on any day that the files cover. {rule}")
    rows = [
        [printable(gap.home), gap.start.isoformat(" ", "minutes"), f"{gap.minutes:,g}", gap.action]
        for gap in gaps.head(_MAX_GAPS_LISTED).itertuples()
    ]
    note = _part_listed(len(rows), len(gaps))
    table = Table(["Home", "From", "Minutes", "Outcome"], rows, note, (0, 1, 3))
    return Section("Gaps", rule, tables=[table])


def _part_listed(rows: int, total: int) -> str:
    return f"These are the first {rows:,} of {total:,}." if rows < total else ""
