"""From the `[data]` section to meter data."""

import pandas as pd

from scheduling.errors import InputError
from sim.meters.fontana import fontana_meters
from sim.meters.importer import import_files, import_frame
from sim.meters.meter_data import MeterData
from sim.meters.synthetic import synthetic_meters
from sim.meters.timeline.resampling import check_step, resample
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


def load_meters(
    settings: DataSection,
    frame: pd.DataFrame | None = None,
    uncut: bool = False,
    may_guess_zone: bool = False,
) -> MeterData:
    """Load all whole days of the source, or of `frame` if given, at `data.step_minutes`."""
    built_in = frame is None and settings.source in BUILT_IN_SOURCES
    kind = settings.source if built_in else FILES
    refuse_unused_keys(settings, kind)
    check_step(settings.step_minutes)
    if kind == "synthetic":
        return synthetic_meters(settings)
    if kind == "fontana":
        meters = fontana_meters(settings.include_faulty)
        return resample(meters, settings.step_minutes or meters.step_minutes)
    if frame is None:
        meters = import_files([settings.source], settings, "", uncut, may_guess_zone).meters
    else:
        meters = import_frame(frame, settings, uncut, may_guess_zone).meters
    if meters.pv_kw is None and settings.pv_scale != 1:
        raise InputError(
            f"data.pv_scale = {settings.pv_scale:g} cannot apply to {meters.label}: a net meter "
            "does not show PV apart from load. Remove data.pv_scale, or give load and PV.",
            code="pv-scale-on-net",
        )
    return meters


def refuse_unused_keys(settings: DataSection, kind: str) -> None:
    """Refuse a key that is set but applies only to another `kind` of source."""
    for owner, keys in _KEYS_BY_SOURCE.items():
        for key in keys:
            if owner != kind and is_changed(settings, key):
                sources = owner if owner == FILES else f'data.source = "{owner}"'
                message = (
                    f"data.{key} applies only to {sources}, and would have no effect here. "
                    "Remove it, or change data.source."
                )
                raise InputError(message, code="key-of-other-source", key=f"data.{key}")
