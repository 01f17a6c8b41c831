"""Readings that are complete but look wrong. Nothing here changes them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from scheduling.arrays import Flags, Floats, Ints
from sim.meters.meter_data import MeterData
from sim.text.wording import counted, listed_homes

_NIGHT_HOURS = (23, 0, 1, 2)
_NIGHT_SHARE = 0.02
_DARK_DAYS = 3
_LEAST_PEAK_KW, _MOST_MEAN_KW = 0.02, 50.0
_MOST_PEAK_KW = 200.0
_IDLE_KW = 0.1


@dataclass(frozen=True)
class Suspicion:
    """One thing that looks wrong, and the homes it concerns."""

    title: str
    homes: Flags
    advice: str


def find_suspicions(meters: MeterData) -> list[Suspicion]:
    """Every check that some home fails."""
    days = meters.starts.tz_localize(None).normalize()
    day_firsts = np.flatnonzero(~days.duplicated())
    found = [*_demand_checks(meters, day_firsts)]
    if meters.pv_kw is not None:
        night = np.isin(meters.starts.hour, _NIGHT_HOURS) & (meters.step_minutes <= 180)
        found += _pv_checks(meters.pv_kw, night, day_firsts)
    return [suspicion for suspicion in found if suspicion.homes.any()]


def warnings_about(meters: MeterData) -> list[str]:
    """`find_suspicions` as sentences, and a check on the fleet as a whole."""
    sentences = [
        f"{one.title} in {listed_homes([meters.homes[i] for i in np.flatnonzero(one.homes)])}. "
        f"{one.advice}"
        for one in find_suspicions(meters)
    ]
    blank = np.flatnonzero(~meters.load_kw.any(axis=0))
    if len(blank) and meters.pv_kw is not None:
        sentences.append(
            f"Every home's load is exactly zero in {counted(len(blank), 'step')}, first at "
            f"{meters.starts[blank[0]]:%Y-%m-%d %H:%M}. That may be an outage or a gap written "
            f"as zero.{'' if meters.starts.tz else ' If the clocks skipped it, set data.timezone.'}"
        )
    return sentences


def _demand_checks(meters: MeterData, day_firsts: Ints) -> Iterator[Suspicion]:
    load_kw = meters.load_kw
    name = "net demand" if meters.pv_kw is None else "load"
    low_kw, high_kw = (
        pick.reduceat(load_kw, day_firsts, axis=1) for pick in (np.minimum, np.maximum)
    )
    yield Suspicion(
        f"A whole day of unchanging {name}",
        (low_kw == high_kw).any(axis=1),
        "The meter may be dead or stuck.",
    )
    yield from _size_checks(name, load_kw)
    yield Suspicion(
        f"{name.capitalize()} that only ever rises",
        np.all(load_kw[:, 1:] >= load_kw[:, :-1], axis=1) & np.all(high_kw > low_kw, axis=1),
        'If these are a counter\'s readings, set data.unit = "cumulative kWh".',
    )
    if meters.pv_kw is not None:
        yield Suspicion(
            "Negative load",
            low_kw.min(axis=1) < -_IDLE_KW,
            "It may be net demand, or a code for a missing value.",
        )


def _pv_checks(pv_kw: Floats, night: Flags, day_firsts: Ints) -> Iterator[Suspicion]:
    night_kw = pv_kw[:, night].sum(axis=1)
    yield Suspicion(
        "PV at night",
        night_kw > _NIGHT_SHARE * np.abs(pv_kw.sum(axis=1)),
        "Check data.timezone, and whether load and PV are swapped or a battery is counted as PV.",
    )
    dark_days = np.sum(np.maximum.reduceat(pv_kw, day_firsts, axis=1) <= 0, axis=1)
    always_dark = dark_days == len(day_firsts)
    yield Suspicion("No PV at all", always_dark, "There are no panels, or the meter is dead.")
    yield Suspicion(
        f"{_DARK_DAYS} or more days with no PV",
        (dark_days >= _DARK_DAYS) & ~always_dark,
        "The inverter or its meter may have been off.",
    )
    yield from _size_checks("PV", pv_kw)
    yield Suspicion(
        "Negative PV", pv_kw.min(axis=1) < -_IDLE_KW, "It may be a code for a missing value."
    )


def _size_checks(name: str, power_kw: Floats) -> Iterator[Suspicion]:
    peak_kw = np.maximum(power_kw.max(axis=1), -power_kw.min(axis=1))
    large = np.abs(power_kw).mean(axis=1) > _MOST_MEAN_KW
    yield Suspicion(
        f"Mean {name} above {_MOST_MEAN_KW:g} kW",
        large,
        "The values may be 1,000 times too large: check data.unit.",
    )
    yield Suspicion(
        f"{name[0].upper()}{name[1:]} that stays below {1000 * _LEAST_PEAK_KW:g} W",
        (peak_kw > 0) & (peak_kw < _LEAST_PEAK_KW),
        "The meter may be dead, or the values 1,000 times too small: check data.unit.",
    )
    yield Suspicion(
        f"A {name} reading beyond {_MOST_PEAK_KW:g} kW",
        (peak_kw > _MOST_PEAK_KW) & ~large,
        "It may be a fault, or a code for a missing value.",
    )
