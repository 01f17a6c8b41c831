"""What a column's header says: its role, its unit, and which end of an interval it labels."""

import re
from collections.abc import Sequence

from sim.meters.readings import Label, Quantity
from sim.meters.tables.table import Rows, as_key, normalised
from sim.meters.tables.times import parse_timestamp
from sim.scenario.data_section import Unit

UNITS: dict[str, Unit] = {"w": "W", "kw": "kW", "wh": "Wh", "kwh": "kWh"}
_QUANTITY_WORDS: dict[Quantity, set[str]] = {
    "load": {"load", "consumption", "consumed", "demand", "usage"},
    "pv": {"pv", "solar", "generation", "generated", "production", "produced"},
    "import": {"import", "imported"},
    "export": {"export", "exported"},
}
_FILLERS = {"energy", "power", "electricity", "total", "gross", "mean", "average", "in"}
_GRID_WORDS = {"grid", "to", "from"}
_LABEL_WORDS: dict[Label, set[str]] = {
    "start": {"start", "starting", "begin", "beginning", "from"},
    "end": {"end", "ending", "to", "until"},
}
_TIME_WORDS = {
    "timestamp",
    "datetime",
    "time",
    "date",
    "day",
    "hour",
    "日時",
    "計測日時",
    "日付",
    "時刻",
}
_TIME_FILLERS = {"stamp", "interval", "period", "reading", "read", "local", "utc", "gmt", "of"}
_HOME_WORDS = {"home", "house", "household", "customer", "site", "building", "meter", "nmi"}
_CELLS_SEARCHED = 12


def words(header: str) -> list[str]:
    """The words of a header, in lower case, with CamelCase taken apart."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])|(?<=[a-z]{2})(?=ID\b)", " ", header)
    return re.findall(r"[^\W_]+", normalised(spaced))


def unit_in(header: str) -> Unit | None:
    """The one unit that a header names."""
    named = {UNITS[word] for word in re.findall(r"[^\W_]+", normalised(header)) if word in UNITS}
    return named.pop() if len(named) == 1 else None


def quantity_in(header: str) -> Quantity | None:
    """The quantity, if the header names one and nothing more."""
    own = set(re.findall(r"[^\W_]+", normalised(header))) - _FILLERS - UNITS.keys()
    if "net" in own:
        return "net" if own <= {"net", "grid"} | _QUANTITY_WORDS["load"] else None
    for quantity, known in _QUANTITY_WORDS.items():
        allowed = known | _GRID_WORDS if quantity in ("import", "export") else known
        if own & known and own <= allowed:
            return quantity
    return None


def quantities_among(name: str) -> list[Quantity]:
    """The quantities that any word of a longer name, such as a sensor's, stands for."""
    own = set(words(name))
    if "net" in own:
        return ["net"]
    named = [quantity for quantity, known in _QUANTITY_WORDS.items() if own & known]
    return ["import"] if named == ["load"] and "grid" in own else named


def is_time(header: str) -> bool:
    """Whether the header is that of dates, times or both."""
    own = set(words(header)) - _TIME_FILLERS
    return bool(own) and own <= _TIME_WORDS.union(*_LABEL_WORDS.values())


def label_in(header: str) -> Label | None:
    """The end of the interval that a time column's header names."""
    named = [label for label, known in _LABEL_WORDS.items() if known & set(words(header))]
    return named[0] if len(named) == 1 else None


def is_home(header: str) -> bool:
    """Whether the header is that of homes' names."""
    own = words(header)
    return bool(own) and own[0] in _HOME_WORDS and set(own[1:]) <= {"id", "name", "no", "number"}


def find_header(rows: Rows, time_headers: Sequence[str]) -> int | None:
    """The row that names the columns of a table of readings, below any titles."""
    filled = [index for index, row in enumerate(rows) if sum(map(bool, map(str.strip, row))) > 1]
    dated = [has_date(rows[index], numeric=True) for index in filled]
    wanted = {as_key(header) for header in time_headers} | {"last_changed"}
    ranked = []
    for position, index in enumerate(filled):
        if has_date(rows[index], numeric=False):
            continue
        cells = _outer_cells(rows[index])
        names_time = any(is_time(cell) or as_key(cell) in wanted for cell in cells)
        below = dated[position + 1 : position + 4]
        # A row of units may stand between a header and its readings.
        if names_time and any(below[:2]):
            return index
        # Failing that: the fullest row that names a time or stands right above dates.
        if names_time or (below and all(below) and not all(map(_is_number, cells))):
            ranked.append((-sum(map(bool, rows[index])), not names_time, index))
    return min(ranked)[-1] if ranked else None


def _outer_cells(row: Sequence[str]) -> list[str]:
    return [*row[:_CELLS_SEARCHED], *row[_CELLS_SEARCHED:][-_CELLS_SEARCHED:]]


def _is_number(cell: str) -> bool:
    return re.fullmatch(r"[-+\d.,\s]*", cell) is not None


def has_date(row: Sequence[str], numeric: bool) -> bool:
    """Whether a row holds a date. `numeric` admits bare numbers, which may also be names."""
    return any(
        parse_timestamp(cell) and (numeric or not cell.strip().isdecimal())
        for cell in _outer_cells(row)
    )
