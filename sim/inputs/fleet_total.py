"""Match a sample of homes to `fleet.total`, the measured net demand of all the households."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from scheduling.arrays import Floats
from scheduling.errors import InputError
from sim.meters.dated_series import DatedSeries, option_example, read_series
from sim.meters.findings import InputNotes
from sim.meters.meter_data import MeterData
from sim.scenario.scenario import Scenario
from sim.scenario.varying import dated_file
from sim.text.diagnostics import Severity
from sim.text.wording import quoted

_KEY = "fleet.total"
_KW_PER_UNIT = {"kW": 1.0, "MW": 1000.0}
_MAX_RATIO, _MIN_CORRELATION = 2.0, 0.3
"""A total that is further from the sample than this is taken for a mistake."""
_MAX_PEAK = 30.0
"""No fleet's net demand is this many times its median size."""


def matched_to_total(meters: MeterData, scenario: Scenario, has_record: bool) -> MeterData:
    """Shift all homes' load alike in each step, so that their mean is that of the households."""
    households, notes = scenario.fleet.households or 0, InputNotes()
    if has_record:
        raise InputError(
            f"{_KEY} shifts the homes' demand, and a record's orders must rest on their own "
            f"readings. Remove {_KEY}, or keep no record.",
            code="total-with-record",
        )
    if scenario.fleet.scaling != "sample" or households <= len(meters.homes):
        raise InputError(
            f'{_KEY} corrects a sample. Set fleet.scaling = "sample", and fleet.households to the '
            f"number that the total is for, which must be above the {len(meters.homes):,} homes.",
            code="total-without-sample",
        )
    series = _read_kw(scenario, meters, notes)
    total_kw, sample_kw = (_on_steps(series, meters) / households, _mean_net_kw(meters))
    size_kw = np.nanmedian(np.abs(total_kw)) if np.isfinite(total_kw).any() else 0.0
    is_fault = (total_kw == 0) | (np.abs(total_kw) > _MAX_PEAK * size_kw)
    total_kw[is_fault & (np.abs(total_kw - sample_kw) > size_kw / 2)] = np.nan
    day_of_step, days = pd.factorize(meters.step_dates)
    lacking = np.bincount(day_of_step, np.isnan(total_kw)) > 0
    if lacking.all():
        message = f"{_KEY} covers no whole day of the meter data. Give it for the same days."
        raise InputError(message, code="total-without-days")
    kept = ~lacking[day_of_step]
    _check(total_kw[kept], sample_kw[kept], households)
    if lacking[-1] and scenario.data.day is None:
        last = days[~lacking][-1]
        raise InputError(
            f"The last whole day of {_KEY} is {last:%Y-%m-%d}, and that of the meters is "
            f"{days[-1]:%Y-%m-%d}. Add the days between, or set data.day = "
            f"{last + pd.Timedelta(days=1):%Y-%m-%d}.",
            code="total-ends-early",
        )
    if lag_hours := _lag_hours(total_kw[kept], sample_kw[kept], meters.step_minutes):
        message = (
            f"{_KEY} fits the homes better if it is moved by {lag_hours:+g} h. Check its timezone "
            "and its interval_label."
        )
        notes.add("total-lags", message, Severity.CRITICAL, hours=lag_hours)
    template = f"Left out {{count}} on which {_KEY} has a gap, a zero or a wild value: {{days}}."
    notes.add_dated("total-incomplete", template, days[lacking], "measured day")
    message = (
        f"The homes' demand was shifted so that it adds up to {_KEY}: from a mean of "
        f"{sample_kw[kept].mean():.3g} kW to {total_kw[kept].mean():.3g} kW for each of the "
        f"{households:,} households. Their requests and bills are for the shifted demand."
    )
    is_far = abs(np.mean((total_kw - sample_kw)[kept])) > size_kw / 3
    notes.add("matched-to-total", message, Severity.CRITICAL if is_far else Severity.MAJOR)

    def shifted(data: MeterData) -> MeterData:
        shift_kw = _on_steps(series, data) / households - _mean_net_kw(data)
        return replace(data, load_kw=data.load_kw + shift_kw)

    partial = meters.with_partial_days and shifted(meters.with_partial_days.subset(meters.homes))
    matched = shifted(meters).at_steps(kept)
    return replace(matched, with_partial_days=partial, notes=(*meters.notes, *notes))


def _read_kw(scenario: Scenario, meters: MeterData, notes: InputNotes) -> DatedSeries:
    given = dated_file(scenario.fleet.total)
    assert given
    (series,) = read_series(given, _KEY, meters.starts.tz, notes, lambda text: bool(_unit(text)))
    if series.zoned and meters.starts.tz is None:
        raise InputError(
            f"The times in {_KEY} have a time zone, and those of the meter data have none. Set "
            "data.timezone, or write them in the meters' clock time with no offset.",
            code="meters-without-zone",
        )
    if (unit := given.unit or _unit(series.header)) not in _KW_PER_UNIT:
        raise InputError(
            f"{_KEY}: the column {quoted(series.header)} must be a mean power, in kW or MW. "
            "Convert any energy to that. Name the unit in the header, or as in "
            f"{option_example(_KEY, 'unit', 'kW')}.",
            code="unknown-unit",
        )
    return replace(series, values=series.values * _KW_PER_UNIT[unit])


def _unit(header: str) -> str:
    found = re.search(r"(?<![a-z])([km])w(?![a-z])", header.lower())
    return {"k": "kW", "m": "MW"}[found[1]] if found else ""


def _on_steps(series: DatedSeries, meters: MeterData) -> Floats:
    return series.means(meters.starts.as_unit("s").asi8, 60 * meters.step_minutes)


def _mean_net_kw(meters: MeterData) -> Floats:
    """It is NaN in a step that lacks the reading of any home."""
    pv_kw = 0.0 if meters.pv_kw is None else meters.pv_kw.mean(axis=0, dtype=float)
    return np.asarray(meters.load_kw.mean(axis=0, dtype=float) - pv_kw)


def _lag_hours(total_kw: Floats, sample_kw: Floats, step_minutes: int) -> float:
    """The move of up to three hours by which the total's changes best match the sample's."""
    most, changes_kw = 180 // step_minutes, np.diff([total_kw, sample_kw])
    lags = sorted(range(-most, most + 1), key=abs)
    best = max(lags, key=lambda lag: np.roll(changes_kw[0], lag) @ changes_kw[1])
    return best * step_minutes / 60


def _check(total_kw: Floats, sample_kw: Floats, households: int) -> None:
    size_kw, sample_size_kw = np.abs(total_kw).mean(), np.abs(sample_kw).mean()
    if not sample_size_kw / _MAX_RATIO <= size_kw <= sample_size_kw * _MAX_RATIO:
        raise InputError(
            f"{_KEY} is typically {size_kw:.3g} kW for each of the {households:,} households, and "
            f"the homes' mean is {sample_size_kw:.3g} kW. Check its unit and fleet.households.",
            code="total-unlike-sample",
        )
    together = np.mean((total_kw - total_kw.mean()) * (sample_kw - sample_kw.mean()))
    if together <= _MIN_CORRELATION * total_kw.std() * sample_kw.std():
        raise InputError(
            f"{_KEY} does not rise and fall with the homes' net demand. Check its time zone, and "
            "that it counts demand as positive and solar output as negative.",
            code="total-unlike-sample",
        )
