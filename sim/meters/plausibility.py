"""Warnings about readings that are complete but look wrong. Nothing here changes them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from scheduling.arrays import Flags, Floats, Ints
from sim.meters.findings import InputNotes
from sim.meters.meter_data import MeterData
from sim.text.diagnostics import Severity

_NIGHT_HOURS = (23, 0, 1, 2)
_NIGHT_SHARE = 0.02
_MANY_HOMES = 0.1
_DARK_DAYS = 3
_MIN_PEAK_KW, _MAX_MEAN_KW = 0.02, 50.0
_MAX_PEAK_KW = 200.0
_IDLE_KW = 0.1
_ZERO_MINUTES = 180
_EXPORTING_NIGHT_SHARE = 0.8
# The sun is highest at 11:20 in the east of Japan, and at 14:40 in summer in the west of Spain.
_NOON_HOURS = (10, 15)


class QualityWarning(NamedTuple):
    """The result of one plausibility check: which homes, or days of homes, look wrong."""

    code: str
    title: str
    advice: str
    found: Flags
    """(homes,), or (homes, days) for what concerns single days."""


def find_warnings(meters: MeterData) -> list[QualityWarning]:
    """Run all checks on single homes, and return those that some home fails."""
    day_firsts = np.flatnonzero(~meters.step_dates.duplicated())
    night = np.isin(meters.starts.hour, _NIGHT_HOURS) & (meters.step_minutes <= 180)
    warnings = [*_demand_checks(meters, night, day_firsts)]
    if meters.pv_kw is not None:
        warnings += _pv_checks(meters.pv_kw, night, day_firsts)
    return [warning for warning in warnings if warning.found.any()]


def check_plausibility(meters: MeterData) -> InputNotes:
    """Run the checks on single homes and on the whole fleet, and word them as diagnostics."""
    names, days = np.array(meters.homes, object), meters.step_dates
    notes = InputNotes()
    for code, title, advice, found in find_warnings(meters):
        template = f"{title} in {{homes}}. {advice}"
        if found.ndim == 1:
            # A sound fleet may have many homes without panels.
            many = found.all() if code == "no-pv" else found.mean() > _MANY_HOMES
            severity = Severity.CRITICAL if many else Severity.MINOR
            notes.add_homes(code, template, names[found].tolist(), severity)
        else:
            home, day = np.nonzero(found)
            template += " See {days}."
            notes.add_dated(code, template, days.unique()[day], "", names[home], Severity.MAJOR)
    if meters.pv_kw is not None:
        template = (
            "Every home's load is exactly zero in {count}, on {days}. That may be an outage or a "
            "gap written as zero."
        )
        template += "" if meters.starts.tz else " If the clocks skipped it, set data.timezone."
        zero_days = days[~meters.load_kw.any(axis=0)]
        notes.add_dated("fleet-load-zero", template, zero_days, "step", severity=Severity.MAJOR)
        _check_solar_noon(meters, meters.pv_kw.sum(axis=0).clip(min=0), notes)
    return notes


def _check_solar_noon(meters: MeterData, pv_kw: Floats, notes: InputNotes) -> None:
    hours = meters.starts.hour + (meters.starts.minute + meters.step_minutes / 2) / 60
    turn = (pv_kw * np.exp(2j * np.pi * hours.to_numpy() / 24)).sum()
    centre = np.angle(turn) * 24 / (2 * np.pi) % 24
    if abs(turn) <= pv_kw.sum() / 2 or _NOON_HOURS[0] <= centre <= _NOON_HOURS[1]:
        return
    message = (
        f"The fleet's PV is centred on {int(centre):02}:{int(centre % 1 * 60):02}, far from "
        "midday. The times may be those of another zone: check data.timezone."
    )
    notes.add("pv-off-noon", message, Severity.CRITICAL, centre_hours=float(centre))


def _demand_checks(meters: MeterData, night: Flags, day_firsts: Ints) -> Iterator[QualityWarning]:
    load_kw, name = meters.load_kw, "net demand" if meters.pv_kw is None else "load"
    low_kw = np.minimum.reduceat(load_kw, day_firsts, axis=1)
    high_kw = np.maximum.reduceat(load_kw, day_firsts, axis=1)
    title, advice = f"A whole day of unchanging {name}", "The meter may be dead or stuck."
    yield QualityWarning("constant-day", title, advice, low_kw == high_kw)

    title = f"{_ZERO_MINUTES // 60} hours or more of exactly zero {name}"
    zeros = _days_with_zeros(meters, day_firsts) & (low_kw != high_kw)
    yield QualityWarning("zero-run", title, "Lost readings may have been written as zero.", zeros)
    yield from _size_checks(name, load_kw, np.maximum(high_kw, -low_kw))

    advice = 'If these are a counter\'s readings, set data.unit = "cumulative kWh".'
    rising = np.all(load_kw[:, 1:] >= load_kw[:, :-1], axis=1) & np.all(high_kw > low_kw, axis=1)
    yield QualityWarning("only-rises", f"{name.capitalize()} that only ever rises", advice, rising)

    advice = "The meter's sign may be reversed: data.turn_sign turns it."
    exporting = (load_kw[:, night] < 0).sum(axis=1) > _EXPORTING_NIGHT_SHARE * night.sum()
    yield QualityWarning("night-export", "Export on nearly every night", advice, exporting)
    if meters.pv_kw is not None:
        advice = "It may be net demand, or a code for a missing value."
        yield QualityWarning("negative-load", "Negative load", advice, low_kw < -_IDLE_KW)


def _days_with_zeros(meters: MeterData, day_firsts: Ints) -> Flags:
    """Flag (homes, days) with hours of zeros, except at net meters where that is usual."""
    zero = meters.load_kw == 0
    found = np.zeros((len(zero), len(day_firsts)), bool)
    homes = np.flatnonzero(zero.any(axis=1))
    run = np.ones((1, max(2, -(-_ZERO_MINUTES // meters.step_minutes))), bool)
    if len(homes):
        long = ndimage.binary_opening(zero[homes], run)
        found[homes] = np.logical_or.reduceat(long, day_firsts, axis=1)
    if meters.pv_kw is None:
        found[found.sum(axis=1) > max(2, len(day_firsts) / 2)] = False
    return found


def _pv_checks(pv_kw: Floats, night: Flags, day_firsts: Ints) -> Iterator[QualityWarning]:
    low_kw = np.minimum.reduceat(pv_kw, day_firsts, axis=1)
    high_kw = np.maximum.reduceat(pv_kw, day_firsts, axis=1)
    advice = (
        "Check data.timezone, and whether load and PV are swapped or a battery is counted as PV."
    )
    at_night = pv_kw[:, night].sum(axis=1) > _NIGHT_SHARE * np.abs(pv_kw.sum(axis=1))
    yield QualityWarning("night-pv", "PV at night", advice, at_night)

    dark = high_kw <= 0
    never = np.asarray(dark.all(axis=1))
    advice = "There are no panels, or the meter is dead."
    yield QualityWarning("no-pv", "No PV at all", advice, never)

    advice = "The inverter or its meter may have been off."
    dark &= ((dark.sum(axis=1) >= _DARK_DAYS) & ~never)[:, None]
    yield QualityWarning("dark-days", f"{_DARK_DAYS} or more days with no PV", advice, dark)
    yield from _size_checks("PV", pv_kw, np.maximum(high_kw, -low_kw))

    advice = "It may be a code for a missing value."
    yield QualityWarning("negative-pv", "Negative PV", advice, low_kw < -_IDLE_KW)


def _size_checks(name: str, power_kw: Floats, daily_peak_kw: Floats) -> Iterator[QualityWarning]:
    peak_kw = daily_peak_kw.max(axis=1)
    large = peak_kw > _MAX_MEAN_KW
    large[large] = np.abs(power_kw[large]).mean(axis=1) > _MAX_MEAN_KW
    advice = "The values may be 1,000 times too large: check data.unit."
    yield QualityWarning("too-large", f"Mean {name} above {_MAX_MEAN_KW:g} kW", advice, large)

    title = f"{name[0].upper()}{name[1:]} that stays below {1000 * _MIN_PEAK_KW:g} W"
    advice = "The meter may be dead, or the values 1,000 times too small: check data.unit."
    yield QualityWarning("too-small", title, advice, (peak_kw > 0) & (peak_kw < _MIN_PEAK_KW))

    advice = "It may be a fault, or a code for a missing value."
    spikes = (daily_peak_kw > _MAX_PEAK_KW) & ~large[:, None]
    yield QualityWarning("spike", f"A {name} reading beyond {_MAX_PEAK_KW:g} kW", advice, spikes)
