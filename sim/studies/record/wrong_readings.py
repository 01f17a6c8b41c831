"""Find new readings that are plainly wrong, by holding each home against its other days."""

import warnings
from collections.abc import Iterable, Iterator

import numpy as np

from scheduling.arrays import Flags, Floats
from sim.meters.findings import InputNotes
from sim.studies.record.readings import RecordedReadings
from sim.text.diagnostics import Diagnostic, Severity

_WHOLE_EXPORT_CODES = ("too-large", "too-small", "only-rises")
"""The import's findings that stop a new record, which has no earlier days to compare with."""
_RECENT_DAYS = 30
"""Older days are not checked, since they hardly move tomorrow's orders."""
_TOO_LARGE, _TOO_SMALL = 50.0, 1 / 200
"""A day's mean size over the home's usual one. A wrong unit gives 1,000, and no real day does."""
_LEAST_WRONG_KW = 20.0
"""A home that was nearly empty may grow fiftyfold, but not to this mean."""
_NIGHT_KW = 0.05


def wrong_readings(readings: RecordedReadings, found: Iterable[Diagnostic]) -> Iterator[Diagnostic]:
    """`found` are the import's notes. One home that is far too large can swamp all the others."""
    yield from (n for n in found if n.code in _WHOLE_EXPORT_CODES and n.severity > Severity.MAJOR)
    dates, names = np.array(readings.dates, "datetime64[D]"), np.array(readings.homes, object)
    is_new = readings.is_new & (np.arange(len(dates)) >= len(dates) - _RECENT_DAYS)
    sizes_kw, night_kw = readings.daily_means()
    size_kw, largest_kw = sizes_kw[0], np.fmax.reduce(sizes_kw)
    usual_kw, usual_night_kw = _usual(size_kw), _usual(night_kw)

    def in_most(wrong: Flags) -> Flags:
        return wrong & (2 * wrong.sum(axis=0) >= np.isfinite(size_kw).sum(axis=0))

    unit = "Check the unit of each of the export's columns, and data.unit."
    faults = {
        "readings-too-large": (
            (largest_kw > _TOO_LARGE * usual_kw) & (largest_kw > _LEAST_WRONG_KW),
            f"are over {_TOO_LARGE:g} times their usual size. {unit}",
        ),
        "readings-too-small": (
            in_most((size_kw > 0) & (size_kw < _TOO_SMALL * usual_kw)),
            f"are under {100 * _TOO_SMALL:g}% of their usual size. {unit}",
        ),
        "readings-reversed": (
            in_most((night_kw < -_NIGHT_KW) & (usual_night_kw > _NIGHT_KW))
            & (np.nansum(night_kw, axis=0) < -0.5 * np.nansum(usual_night_kw)),
            "show export at night, where they usually import. Check the export's sign and columns.",
        ),
    }
    notes = InputNotes()
    for code, (wrong, text) in faults.items():
        home, day = np.nonzero(wrong & is_new)
        notes.add_dated(
            code, f"The readings of {{homes}} on {{days}} {text}", dates[day], "", names[home]
        )
    yield from (Diagnostic(n.code, Severity.CRITICAL, n.message, **n.values) for n in notes)


def _usual(by_day: Floats) -> Floats:
    """Each home's median day, as a column."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # A home may have none.
        return np.nanmedian(by_day, axis=1, keepdims=True)
