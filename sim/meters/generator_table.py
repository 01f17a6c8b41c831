"""The generators of `generators.table`: a table with a row for each, or a pglib-uc file."""

import math
import re
from pathlib import Path

import numpy as np

from scheduling.arrays import Floats
from scheduling.commitment.system import Generator
from scheduling.errors import InputError
from sim.meters.findings import InputNotes
from sim.meters.layouts.vocabulary import kinds
from sim.meters.pglib import read_pglib
from sim.meters.tables.files import files_in
from sim.meters.tables.keyed import KeyedTable
from sim.text.wording import quoted

RENEWABLES = "renewables"
_MAX_PIECES = 9
_COLUMNS = (
    *("min_kw", "max_kw", "price", "running_cost", "start_cost", "up_hours", "down_hours"),
    *("ramp_kw", "initial_kw", "initial_hours", "must_run"),
    *(name for n in range(2, _MAX_PIECES + 1) for name in (f"from_{n}_kw", f"price_{n}")),
)
_KEY_WORDS = re.compile("kw|mw|min|max|price|cost|hour|time|ramp|initial|start|run")
"""An unknown header with one of these is probably a misspelt key, so it is refused."""
_LONG_AGO_HOURS = 10**6
_ROUNDING = 1e-3
"""A cost curve may bend the wrong way by this share of its slope, as rounded figures do."""


def read_generators(
    path: Path, notes: InputNotes, code_page: str | None = None
) -> tuple[tuple[Generator, ...], Floats]:
    """Return the generators, and the file's `SystemRequirements` as (fields, hours)."""
    try:
        file, *others = files_in(path, InputNotes(), code_page)
        if not others and file.name.lower().removesuffix(".gz").endswith(".json"):
            file.note_encoding(notes)
            units, hourly_kw = read_pglib(file)
            return tuple(_validate(unit, file.place) for unit in units), hourly_kw
        return _from_table(path, notes, code_page), np.zeros((5, 1))
    except InputError as error:
        raise InputError(f"generators.table: {error}", code=error.code, **error.values) from None


def _validate(unit: Generator, place: str) -> Generator:
    output_kw, start_costs = np.array(unit.output_kw), np.array(unit.start_costs)
    rises = output_kw[0] >= 0 and output_kw[-1] > 0 and (np.diff(output_kw) > 0).all()
    slopes = np.diff(unit.hourly_cost) / np.diff(output_kw) if rises else np.zeros(0)
    min_kw, max_kw = output_kw[0] * (1 - 1e-9), output_kw[-1] * (1 + 1e-9)
    faults = {
        "its outputs must rise from the least, through each piece, to the most": not rises,
        "a piece may not be cheaper than the one before it": (
            np.diff(slopes) < -_ROUNDING * np.abs(slopes[1:])
        ).any(),
        "a start may not cost less after a longer stop": (np.diff(start_costs, axis=0) < 0).any(),
        "its initial output must be 0, or lie from the least to the most": (
            unit.initially_on and not min_kw <= unit.initial_kw <= max_kw
        ),
        "it must run, but has not been off for its least down time": (
            unit.must_run and not unit.initially_on and unit.initial_hours < unit.down_hours
        ),
        f'the name "{RENEWABLES}" is taken': unit.name == RENEWABLES,
    }
    for fault in (fault for fault, found in faults.items() if found):
        message = f"{place}, unit {quoted(unit.name)}: {fault}. Correct it."
        raise InputError(message, code="bad-generator", unit=unit.name)
    return unit


def _from_table(path: Path, notes: InputNotes, code_page: str | None) -> tuple[Generator, ...]:
    keys = dict.fromkeys([*_COLUMNS, *(key.replace("_kw", "_mw") for key in _COLUMNS)])
    kind = KeyedTable("generators.table", "unit", [*keys], _intended_key)
    values, table = kind.read(path, notes, code_page)
    for key in values.filter(like="_mw").columns:
        if (name := key.replace("_mw", "_kw")) in values:
            message = f"{table.place} has two columns for {name}. Delete one."
            raise InputError(message, code="duplicate-column")
        values[name] = 1e3 * values.pop(key)
    return tuple(
        _validate(_from_row(name, cells.dropna().to_dict(), table.at(row)), table.at(row))
        for row, (name, cells) in enumerate(values.iterrows())
    )


def _intended_key(header: str, _: list[str]) -> str | None:
    return header if _KEY_WORDS.search(header) else None


def _from_row(name: str, cells: dict[str, float], place: str) -> Generator:
    pieces = [n for n in range(2, _MAX_PIECES + 1) if {f"from_{n}_kw", f"price_{n}"} & {*cells}]
    if kinds(name, "cells") == {"total"}:
        message = f"{place}: {quoted(name)} may be a row of totals. Delete or rename it."
        raise InputError(message, code="totals-row", place=place)
    for key in ("max_kw", "price", *(k for n in pieces for k in (f"from_{n}_kw", f"price_{n}"))):
        if key not in cells:
            message = f"{place}: unit {quoted(name)} has no {key}. Fill it in."
            raise InputError(message, code="missing-value", key=key)
    for key, value in cells.items():
        if value < 0 and not key.startswith("price"):
            message = f"{place}: {key} of unit {quoted(name)} is negative. Correct it."
            raise InputError(message, code="negative-value", key=key)
    min_kw, max_kw = cells.get("min_kw", 0.0), cells["max_kw"]
    initial_kw = cells.get("initial_kw", 0.0)
    output_kw = [min_kw, *(cells[f"from_{n}_kw"] for n in pieces), max_kw]
    prices = np.array([cells["price"], *(cells[f"price_{n}"] for n in pieces)]) / 1e3
    costs = np.cumsum([cells.get("running_cost", prices[0] * min_kw), *prices * np.diff(output_kw)])
    corners = 1 if output_kw == [max_kw] * 2 else len(output_kw)
    ramp_kw = cells.get("ramp_kw", math.inf)
    return Generator(
        name=name,
        output_kw=tuple(output_kw[:corners]),
        hourly_cost=tuple(costs[:corners].tolist()),
        start_costs=((1, cells.get("start_cost", 0.0)),),
        up_hours=math.ceil(cells.get("up_hours", 1)),
        down_hours=math.ceil(cells.get("down_hours", 1)),
        ramp_up_kw=ramp_kw,
        ramp_down_kw=ramp_kw,
        start_kw=max(min_kw, ramp_kw),
        stop_kw=max(min_kw, ramp_kw),
        must_run=bool(cells.get("must_run")),
        initially_on=initial_kw > 0,
        initial_kw=initial_kw,
        initial_hours=int(cells.get("initial_hours", _LONG_AGO_HOURS)),
    )
