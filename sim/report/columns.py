"""Tables of a summary's figures, headed and formatted as their records describe them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from sim.report.formats import MISSING, Unit, number, percent
from sim.report.page import Table
from sim.results.schema.fields import SHARE, Description, describe


def figure_table(
    names: Sequence[str],
    rows: Iterable[tuple[Sequence[str], Any]],
    keys: Sequence[str],
    unit: Unit,
    note: str = "",
) -> Table:
    """Each row is a pair: texts for the columns `names`, and a record with the figures `keys`."""
    listed = list(rows)
    kind: type = type(listed[0][1])
    known = describe(kind)
    return Table(
        [*names, *(heading(known[key], unit, key) for key in keys)],
        [[*texts, *(cell(record, key, unit) for key in keys)] for texts, record in listed],
        note,
        tuple(range(len(names))),
        {place: known[key].meaning for place, key in enumerate(keys, len(names))},
    )


def policy_table(
    policies: Mapping[str, Any], keys: Sequence[str], unit: Unit, note: str = ""
) -> Table:
    """A `figure_table` with a row for each policy."""
    return figure_table(["Policy"], [([name], p) for name, p in policies.items()], keys, unit, note)


def heading(description: Description, unit: Unit, key: str) -> str:
    """A column's label and unit. An interval stands beside its figure, and so shows no unit."""
    shown = {"kW": unit.power, "kWh": unit.energy}.get(description.unit)
    return f"{description.label}, {shown}" if shown and "_ci" not in key else description.label


def cell(record: Any, key: str, unit: Unit) -> str:
    kind: type = type(record)
    value_unit = describe(kind)[key].unit

    def shown(value: Any) -> str:
        if isinstance(value, list):
            return MISSING if None in value or value == [0, 0] else " to ".join(map(shown, value))
        if isinstance(value, dict):
            return " / ".join(map(shown, value.values()))
        if isinstance(value, bool):
            return "yes" if value else "no"
        if value_unit in ("kW", "kWh"):
            return unit.bare(value)
        if value_unit == SHARE:
            return percent(value, 2)
        return f"{value:,}" if isinstance(value, int) else number(value)

    return shown(getattr(record, key))
