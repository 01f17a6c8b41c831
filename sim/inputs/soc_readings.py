"""Battery charges that were read at a known time, from the table of homes."""

import datetime
from calendar import timegm
from typing import NamedTuple

import numpy as np
import pandas as pd

from scheduling.day import MINUTES_PER_DAY
from scheduling.errors import InputError
from sim.inputs.daily_series import DailySeries
from sim.meters.findings import InputNotes
from sim.meters.tables.times import parse_timestamp
from sim.meters.timeline.zones import Zone, fixed_zone, local_times, named_zone, possible_instants
from sim.scenario.scenario import Scenario
from sim.text.diagnostics import Diagnostic
from sim.text.wording import quoted, shown


class SocReading(NamedTuple):
    home: str
    step: int
    """The charge is that at the beginning of this step, or at the day's end."""
    soc: float
    clock_minutes: float
    """When it was read, which may be up to half a step before or after."""


SocReadings = dict[datetime.date, list[SocReading]]


def read_soc_readings(
    homes: pd.DataFrame, calendar: DailySeries, zone: Zone | None, written_in: str | None
) -> SocReadings:
    """Group the measured charges by day. One at midnight belongs to the day that ends then.

    A time with no offset is in the zone `written_in`, or else in the homes' `zone`.
    """
    socs, texts = homes["measured_soc"].astype(float), homes["measured_at"]
    for home in homes.index[socs.isna() != (texts == "")]:
        fault = "only one of measured_soc and measured_at. Give both, or neither."
        raise _error(home, "soc-without-time", fault)
    for home in homes.index[(socs < 0) | (socs > 1)]:
        fault = f"measured_soc = {socs[home]:g}. Give a share of the capacity, from 0 to 1."
        raise _error(home, "soc-out-of-range", fault)
    found: SocReadings = {}
    for text, group in socs[texts != ""].groupby(texts):
        time = _parse_time(str(text), group.index[0], zone, written_in)
        date = (time - pd.Timedelta(seconds=1)).date()
        starts, day = calendar.starts(date), calendar.day(date)
        step = int((time - starts[0]).total_seconds() / 60 / day.step_minutes + 0.5)
        minutes = (60 * time.hour + time.minute + time.second / 60) or MINUTES_PER_DAY
        found.setdefault(date, []).extend(
            SocReading(str(home), step, soc, minutes) for home, soc in group.items()
        )
    return found


def merge_soc_readings(earlier: SocReadings, new: SocReadings) -> SocReadings:
    """Combine two sets of readings. For the same home and time, the new value wins."""
    days = dict(earlier)
    for date, soc_readings in new.items():
        both = (*days.get(date, ()), *soc_readings)
        days[date] = [*{(read.home, read.clock_minutes): read for read in both}.values()]
    return days


def soc_notes(
    soc_readings: SocReadings,
    replayed: list[datetime.date],
    date: datetime.date,
    scenario: Scenario,
) -> list[Diagnostic]:
    """Say which `soc_readings` the plan for `date` uses, which follows the days in `replayed`."""
    gate_minutes = MINUTES_PER_DAY - 60 * scenario.dispatch.gate_closure_hours
    outcomes = {
        "soc-used": "takes the place of the simulated one, from the time at which it was read.",
        "soc-after-gate": f"was read after gate closure, and has no part in the plan for {date}.",
        "soc-unused": "is not used, since its day is not replayed. That takes reserve.sizing = "
        '"calibrated", and readings that reach from the history days up to it.',
    }
    homes: dict[str, list[str]] = {}
    for day, readings in soc_readings.items():
        for reading in readings:
            late = day >= date or ((date - day).days == 1 and reading.clock_minutes > gate_minutes)
            code = "soc-after-gate" if late else "soc-used" if day in replayed else "soc-unused"
            homes.setdefault(code, []).append(reading.home)
    notes = InputNotes()
    for code, names in homes.items():
        notes.add_homes(code, "The measured charge of {homes} " + outcomes[code], names)
    return notes


def _parse_time(text: str, home: str, zone: Zone | None, written_in: str | None) -> pd.Timestamp:
    written, clock = parse_timestamp(text) or (None, None)
    try:
        if written is None or clock is None or written.orders != ("ymd",):
            raise ValueError(text)
        clock_s = timegm(datetime.date(*written.parts).timetuple())
    except ValueError:
        fault = f"measured_at = {quoted(text)}. Write it year first, like 2024-01-31 09:30."
        raise _error(home, "bad-time", fault) from None
    instant_s = np.array([clock_s + clock.seconds])
    if clock.offset_s is not None and zone is None:
        fault = (
            f"measured_at = {quoted(text)}, with a time zone, and the meter data have none. Set "
            "data.timezone, or write the meters' clock time with no offset."
        )
        raise _error(home, "meters-without-zone", fault)
    if zone is not None:
        usual = named_zone(written_in, "data.file_timezone") if written_in else zone
        source_zone = usual if clock.offset_s is None else fixed_zone(clock.offset_s)
        instant_s = possible_instants(instant_s, source_zone)[0]
    return local_times(instant_s, zone)[0]


def _error(home: str, code: str, fault: str) -> InputError:
    message = f"In the table of homes, home {shown(home)} has {fault}"
    return InputError(message, code=code, home=home)
