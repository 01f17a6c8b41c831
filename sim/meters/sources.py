"""From the `[data]` section to meter data."""

from dataclasses import replace
from importlib import resources

import numpy as np
import pandas as pd

from scheduling.day import MINUTES_PER_DAY
from scheduling.errors import InputError
from sim.meters.findings import InputNotes
from sim.meters.meter_data import MeterData, resample
from sim.meters.synthetic import synthetic_meters
from sim.scenario.data_section import BUILT_IN_SOURCES, DataSection
from sim.scenario.section import is_changed

FILES = "files and DataFrames"
_KEYS_BY_SOURCE = {
    "synthetic": ("homes", "days", "seed"),
    "fontana": ("include_faulty",),
    FILES: (
        *("timezone", "file_timezone", "gaps", "unit", "interval_label"),
        *("date_order", "decimal_mark", "columns", "turn_sign", "join"),
    ),
}
_FAULTY_HOMES = (12, 14, 15)
_FONTANA_CREDIT = (
    "Measured by EPRI in Fontana, California; published by Nweye, Sankaranarayanan and Nagy "
    "in CityLearn 2.1.2 (MIT licence)."
)
_FONTANA_CLOCK = (
    "Times are the publisher's: local clock time with 24 hours on every day. PV begins and ends "
    "about 50 minutes before the sun rises and sets, so times of day are probably an hour early."
)


def load_meters(
    settings: DataSection,
    frame: pd.DataFrame | None = None,
    with_partial_days: bool = False,
    may_guess_zone: bool = False,
    gate_closure_hours: float | None = None,
) -> MeterData:
    """Load all whole days of the source, or of `frame` if given, at `data.step_minutes`.

    With `with_partial_days` a stray tail is removed, and there need be no whole day: see
    `MeterData.no_whole_day`. With `gate_closure_hours`, even 0, no gap is filled from readings
    after the next gate closure or midnight.
    """
    built_in = frame is None and settings.source in BUILT_IN_SOURCES
    kind = settings.source if built_in else FILES
    check_settings(settings, kind)
    if kind == "synthetic":
        return synthetic_meters(settings)
    if kind == "fontana":
        meters = _fontana_meters(settings.include_faulty)
        return resample(meters, settings.step_minutes or meters.step_minutes)
    from sim.meters.importer import import_meters  # The built-in fleets start sooner without.

    source = [settings.source] if frame is None else frame
    needs = with_partial_days, may_guess_zone, gate_closure_hours
    meters = import_meters(source, settings, "", *needs).meters
    if meters.pv_kw is None and settings.pv_scale != 1:
        raise InputError(
            f"data.pv_scale = {settings.pv_scale:g} cannot apply to {meters.label}: a net meter "
            "does not show PV apart from load. Remove data.pv_scale, or give load and PV.",
            code="pv-scale-on-net",
        )
    return meters


def check_settings(settings: DataSection, kind: str) -> None:
    """Refuse a key that applies only to another `kind` of source, or an unusable step."""
    for owner, keys in _KEYS_BY_SOURCE.items():
        for key in keys:
            if owner != kind and is_changed(settings, key):
                sources = owner if owner == FILES else f'data.source = "{owner}"'
                message = (
                    f"data.{key} applies only to {sources}, and would have no effect here. "
                    "Remove it, or change data.source."
                )
                raise InputError(message, code="key-of-other-source", key=f"data.{key}")
    if settings.step_minutes and MINUTES_PER_DAY % settings.step_minutes:
        raise InputError(
            f"data.step_minutes = {settings.step_minutes} does not divide a day of "
            f"{MINUTES_PER_DAY} minutes. Use a value such as 5, 10, 15, 30 or 60.",
            code="bad-step",
        )


def _fontana_meters(include_faulty: bool) -> MeterData:
    """Load the 364 whole days of hourly readings from 17 homes that ship with the package."""
    with (resources.files("sim.meters.bundled") / "fontana.parquet").open("rb") as file:
        table = pd.read_parquet(file).loc["2016-08-01":"2017-07-30"]
    homes = tuple(str(home) for home in range(1, 18) if include_faulty or home not in _FAULTY_HOMES)
    load_kw, pv_kw = (
        np.array([table[f"{home}_{name}_w"] for home in homes]) / 1000 for name in ("load", "pv")
    )
    notes = InputNotes()
    faulty_note = (
        "Homes 12, 14 and 15 are included although their meters have faults."
        if include_faulty
        else "Left out homes 12, 14 and 15 for their meter faults; data.include_faulty keeps them."
    )
    notes.add("faulty-homes", faulty_note, included=include_faulty)
    notes.add("publisher-clock", _FONTANA_CLOCK)
    starts = pd.DatetimeIndex(table.index).as_unit("s").rename(None)
    meters = MeterData(homes, starts, 60, load_kw, pv_kw, label="Fontana, California")
    return replace(meters, credit=_FONTANA_CREDIT, notes=tuple(notes))
