"""Home Assistant's history download: the states of cumulative energy sensors."""

import re
from collections import Counter

import numpy as np

from scheduling.arrays import Floats, Ints
from scheduling.errors import InputError
from sim.meters.journal import Journal
from sim.meters.layouts import headers
from sim.meters.layouts.columns import meter_numbers
from sim.meters.layouts.roles import Column, mapped_columns
from sim.meters.readings import DAY_S, Readings, Series
from sim.meters.tables.stamps import read_stamps
from sim.meters.tables.table import Table, as_key
from sim.scenario.data_section import Unit
from sim.text.wording import listed, quoted

_HEADERS = ("entity_id", "state", "last_changed")
# In Wh these would be less than a router uses, so a counter that rises so much is in kWh.
_DAILY_KWH = (0.2, 200.0)
_NOT_COUNTERS = {"power", "cost", "compensation", "battery", "forecast", "gas", "water"}


def is_home_assistant(table: Table) -> bool:
    """Whether the table has the headers of a history download."""
    return set(_HEADERS) <= set(map(as_key, table.header))


def read_home_assistant(table: Table, home: str, journal: Journal) -> list[Readings]:
    """One batch for each sensor that is used."""
    entity, state, changed = map([*map(as_key, table.header)].index, _HEADERS)
    names, codes = table.names(entity)
    sensors = mapped_columns(table.place, dict(enumerate(names)), journal)
    sensors = sensors or _recognised_sensors(table.place, names, journal)
    if unused := sorted(set(names) - {names[sensor.position] for sensor in sensors}):
        journal.about(table.place, f"did not use {listed(unused)}.")
    journal.understood("Layout", "Home Assistant history")
    journal.understood("Interval label", "none: a counter is read at instants")
    batches = []
    earlier: Counter[tuple[str | None, str]] = Counter()
    for sensor in sorted(sensors, key=lambda sensor: names[sensor.position]):
        name = names[sensor.position]
        earlier[sensor.home, sensor.quantity] += 1
        own = table.where(codes == sensor.position)
        stamps = read_stamps(own, [changed], journal)
        (states,) = meter_numbers(own, [state], journal)
        unit = _unit(table.place, name, stamps.clock_s[stamps.codes], states, journal)
        journal.understood("Unit", unit)
        journal.understood("Columns", f"{sensor.quantity} from {quoted(name)}")
        batches.append(
            Readings(
                place=own.place,
                row_word=own.row_word,
                lines=own.lines,
                homes=[sensor.home or home],
                home_codes=np.zeros(len(states), np.int32),
                stamps=stamps,
                label="start",
                series=(Series(sensor.quantity, unit, states),),
                register=str(earlier[sensor.home, sensor.quantity]),
            )
        )
    return batches


def _recognised_sensors(place: str, names: list[str], journal: Journal) -> list[Column]:
    meanings = [headers.quantities_among(name) for name in names]
    if meanings == [[]]:
        journal.about(
            place,
            f"took the only sensor, {quoted(names[0])}, as import from the grid. "
            "If it counts something else, name it in data.columns.",
        )
        return [Column(0, "import")]
    counters = [
        index for index, name in enumerate(names) if not _NOT_COUNTERS & set(headers.words(name))
    ]
    sensors = [Column(index, meanings[index][0]) for index in counters if len(meanings[index]) == 1]
    # Sensors that differ only in a number are tariffs or phases, and add up.
    kinds = {(one.quantity, re.sub(r"\d", "", names[one.position])) for one in sensors}
    if sensors and len(sensors) == len(counters) and len(kinds) == len(dict(kinds)):
        return sensors
    raise InputError(
        f"{place}: the names {listed(names, most=8)} do not tell what each sensor counts. Name "
        'the energy counters, as in data.columns = {import = "sensor.a", export = "sensor.b"}.'
    )


def _unit(place: str, name: str, clock_s: Ints, states: Floats, journal: Journal) -> Unit:
    unit = journal.setting("unit") or headers.unit_in(name)
    if unit in ("W", "kW"):
        raise InputError(
            f"{place}: {quoted(name)} in {unit} is a power sensor, whose states are only samples. "
            'Export the energy counter, and set data.unit to "kWh" or "Wh".'
        )
    if unit:
        return "cumulative kWh" if "k" in unit else "cumulative Wh"
    known = np.flatnonzero(~np.isnan(states))
    rises = np.diff(states[known[np.argsort(clock_s[known], kind="stable")]])
    days = max(np.ptp(clock_s) / DAY_S, 1)
    if not _DAILY_KWH[0] <= rises.clip(min=0).sum() / days <= _DAILY_KWH[1]:
        raise InputError(
            f"{place} does not give the unit of {quoted(name)}, and its size does not tell. "
            'Set data.unit to "kWh" or "Wh".'
        )
    journal.about(
        place, "the file gives no unit, but only kWh fits a home. If that is wrong, set data.unit."
    )
    return "cumulative kWh"
