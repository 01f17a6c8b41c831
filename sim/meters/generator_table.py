"""The generators of `generators.table`: a table with a row for each, or a pglib-uc file."""

import difflib
import math
import re
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from scheduling.arrays import Floats
from scheduling.commitment.system import Generator
from scheduling.errors import InputError
from sim.meters.tables.files import DataFile, files_in
from sim.meters.tables.numbers import read_numbers
from sim.meters.tables.reading import read_tables
from sim.meters.tables.table import Rows, Table, as_key
from sim.scenario.keys import plain_reason
from sim.scenario.names import suggest
from sim.text import limits
from sim.text.wording import quoted, shown

RENEWABLES = "renewables"
_MOST_PIECES = 9
_COLUMNS = (
    *("min_kw", "max_kw", "price", "running_cost", "start_cost", "up_hours", "down_hours"),
    *("ramp_kw", "initial_kw", "initial_hours", "must_run"),
    *(name for n in range(2, _MOST_PIECES + 1) for name in (f"from_{n}_kw", f"price_{n}")),
)
_TELLING = re.compile("kw|mw|min|max|price|cost|hour|time|ramp|initial|start|run")
"""A column with one of these was meant to count, so it is not passed over."""
_LONG_AGO_HOURS = 10**6
_ROUNDING = 1e-3
"""A cost curve may bend the wrong way by this share of its slope, as rounded figures do."""


_Read = tuple[tuple[Generator, ...], Floats]


def read_generators(path: Path, notes: list[str], code_page: str | None = None) -> _Read:
    """The generators, and what the file itself asks of them: (the fields of `Needs`, hours)."""
    try:
        files = files_in(path, notes, code_page)
        notes += [f"{shown(own.name)}: {own.encoding_doubt}" for own in files if own.encoding_doubt]
        if len(files) == 1 and files[0].name.lower().removesuffix(".gz").endswith(".json"):
            return _from_pglib(files[0])
        tables = [table for file in files for table in read_tables(file, _find_header, notes)]
        if len(tables) != 1 or _find_header([tables[0].header]) is None or not len(tables[0].lines):
            raise InputError(
                f'{shown(path.name)} must hold one table, with a column "unit" and a row for each '
                "generator, or be a pglib-uc file that ends in .json."
            )
        return _from_table(tables[0], notes), np.zeros((5, 1))
    except InputError as error:
        raise InputError(f"generators.table: {error}") from None


def _checked(unit: Generator, place: str) -> Generator:
    output_kw, start_costs = np.array(unit.output_kw), np.array(unit.start_costs)
    rises = output_kw[0] >= 0 and output_kw[-1] > 0 and (np.diff(output_kw) > 0).all()
    slopes = np.diff(unit.hourly_cost) / np.diff(output_kw) if rises else np.zeros(0)
    least_kw, most_kw = output_kw[0] * (1 - 1e-9), output_kw[-1] * (1 + 1e-9)
    faults = {
        "its outputs must rise from the least, through each piece, to the most": not rises,
        "a piece may not be cheaper than the one before it": (
            np.diff(slopes) < -_ROUNDING * np.abs(slopes[1:])
        ).any(),
        "a start may not cost less after a longer stop": (np.diff(start_costs, axis=0) < 0).any(),
        "its initial output must be 0, or lie from the least to the most": (
            unit.initially_on and not least_kw <= unit.initial_kw <= most_kw
        ),
        "it must run, but has not been off for its least down time": (
            unit.must_run and not unit.initially_on and unit.initial_hours < unit.down_hours
        ),
        f'the name "{RENEWABLES}" is taken': unit.name == RENEWABLES,
    }
    for fault in (fault for fault, found in faults.items() if found):
        raise InputError(f"{place}, unit {quoted(unit.name)}: {fault}. Correct it.")
    return unit


def _find_header(rows: Rows) -> int | None:
    return next((index for index, row in enumerate(rows) if "unit" in map(as_key, row)), None)


def _from_table(table: Table, notes: list[str]) -> tuple[Generator, ...]:
    keys = [*map(as_key, table.header)]
    columns: dict[str, int] = {}
    for index, key in enumerate(keys):
        name = key.replace("_mw", "_kw")
        if name in columns:
            raise InputError(f"{table.place} has two columns for {name}. Delete one.")
        if name in ("unit", *_COLUMNS):
            columns[name] = index
        elif _TELLING.search(name) or difflib.get_close_matches(name, _COLUMNS, cutoff=0.75):
            raise InputError(
                f"{table.place} has an unknown column {quoted(key)}. {suggest(name, _COLUMNS)}"
            )
        elif any(table.distinct(index)[0]):
            notes.append(
                f"Did not use the column {quoted(table.header[index])} of generators.table."
            )
    names, codes = table.names(columns.pop("unit"))
    remedy = "Write it with no thousands separator, and not with exactly three decimals."
    numbers = read_numbers(table, [*columns.values()], None, remedy)
    units = {}
    for row, code in enumerate(codes):
        if names[code] in units:
            raise InputError(f"{table.at(row)}: {quoted(names[code])} is listed twice. Keep one.")
        cells = {
            name: float(own[row]) * (1e3 if keys[index].endswith("_mw") else 1.0)
            for (name, index), own in zip(columns.items(), numbers, strict=True)
            if np.isfinite(own[row])
        }
        units[names[code]] = _checked(_from_row(names[code], cells, table.at(row)), table.at(row))
    return tuple(units.values())


def _from_row(name: str, cells: dict[str, float], place: str) -> Generator:
    pieces = [n for n in range(2, _MOST_PIECES + 1) if {f"from_{n}_kw", f"price_{n}"} & {*cells}]
    for key in ("max_kw", "price", *(k for n in pieces for k in (f"from_{n}_kw", f"price_{n}"))):
        if key not in cells:
            raise InputError(f"{place}: unit {quoted(name)} has no {key}. Fill it in.")
    for key, value in cells.items():
        if value < 0 and not key.startswith("price"):
            raise InputError(f"{place}: {key} of unit {quoted(name)} is negative. Correct it.")
    least_kw, most_kw, initial_kw = (
        cells.get("min_kw", 0.0),
        cells["max_kw"],
        cells.get("initial_kw", 0.0),
    )
    output_kw = [least_kw, *(cells[f"from_{n}_kw"] for n in pieces), most_kw]
    prices = np.array([cells["price"], *(cells[f"price_{n}"] for n in pieces)]) / 1e3
    costs = np.cumsum(
        [cells.get("running_cost", prices[0] * least_kw), *prices * np.diff(output_kw)]
    )
    corners = 1 if output_kw == [most_kw] * 2 else len(output_kw)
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
        start_kw=max(least_kw, ramp_kw),
        stop_kw=max(least_kw, ramp_kw),
        must_run=bool(cells.get("must_run")),
        initially_on=initial_kw > 0,
        initial_kw=initial_kw,
        initial_hours=int(cells.get("initial_hours", _LONG_AGO_HOURS)),
    )


class _Json(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class _Corner(_Json):
    mw: float
    cost: float


class _Start(_Json):
    lag: int = Field(ge=0)
    cost: float = Field(ge=0)


class _Thermal(_Json):
    must_run: bool
    power_output_minimum: float
    power_output_maximum: float
    ramp_up_limit: float = Field(ge=0)
    ramp_down_limit: float = Field(ge=0)
    ramp_startup_limit: float = Field(ge=0)
    ramp_shutdown_limit: float = Field(ge=0)
    time_up_minimum: int = Field(ge=0)
    time_down_minimum: int = Field(ge=0)
    power_output_t0: float
    unit_on_t0: bool
    time_down_t0: int = Field(ge=0)
    time_up_t0: int = Field(ge=0)
    startup: list[_Start] = Field(min_length=1)
    piecewise_production: list[_Corner] = Field(min_length=1)

    @model_validator(mode="after")
    def _check_ends(self) -> Self:
        ends = (self.piecewise_production[0].mw, self.piecewise_production[-1].mw)
        if not np.allclose(ends, (self.power_output_minimum, self.power_output_maximum), atol=0.01):
            raise ValueError("piecewise_production must run from the least output to the most")
        return self


class _Renewable(_Json):
    power_output_minimum: list[float]
    power_output_maximum: list[float]


class _Case(_Json):
    time_periods: int = Field(ge=24)
    demand: list[float]
    reserves: list[float]
    thermal_generators: dict[str, _Thermal] = Field(min_length=1)
    renewable_generators: dict[str, _Renewable] = {}


def _from_pglib(file: DataFile) -> _Read:
    try:
        case = _Case.model_validate_json(file.text(limits.DOCUMENT_BYTES).lstrip("\ufeff"))
    except ValidationError as error:
        found = error.errors()[0]
        place = ".".join(map(shown, found["loc"])) or "its text"
        raise InputError(
            f"{file.place} is no pglib-uc case. In {place}: {plain_reason(found)}."
        ) from None

    def series_kw(name: str, values: list[float]) -> Floats:
        if len(values) < case.time_periods:
            raise InputError(f"{file.place}: {shown(name)} has fewer values than time_periods.")
        return 1e3 * np.array(values[: case.time_periods])

    hourly_kw: Any = np.zeros((5, case.time_periods))
    hourly_kw[:2] = series_kw("demand", case.demand), series_kw("reserves", case.reserves)
    for name, own in case.renewable_generators.items():
        hourly_kw[3:] += [series_kw(name, ends) for ends in vars(own).values()]
    units = (
        Generator(
            name=name,
            output_kw=tuple(1e3 * corner.mw for corner in own.piecewise_production),
            hourly_cost=tuple(corner.cost for corner in own.piecewise_production),
            start_costs=tuple((start.lag, start.cost) for start in own.startup),
            up_hours=own.time_up_minimum,
            down_hours=own.time_down_minimum,
            ramp_up_kw=1e3 * own.ramp_up_limit,
            ramp_down_kw=1e3 * own.ramp_down_limit,
            start_kw=1e3 * own.ramp_startup_limit,
            stop_kw=1e3 * own.ramp_shutdown_limit,
            must_run=own.must_run,
            initially_on=own.unit_on_t0,
            initial_kw=1e3 * own.power_output_t0,
            initial_hours=own.time_up_t0 if own.unit_on_t0 else own.time_down_t0,
        )
        for name, own in case.thermal_generators.items()
    )
    return tuple(_checked(unit, file.place) for unit in units), hourly_kw
