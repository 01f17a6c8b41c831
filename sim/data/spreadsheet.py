"""CSV files that are safe to open in a spreadsheet."""

from pathlib import Path

import pandas as pd

_FORMULA_START = r"^(?=[=+\-@\t\r'])"


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write `table` without its index. Text that would run as a formula gets an apostrophe."""
    text = table.select_dtypes(exclude=["number", "bool", "datetime", "datetimetz"])
    guarded = {name: text[name].str.replace(_FORMULA_START, "'", regex=True) for name in text}
    table.assign(**guarded).to_csv(path, index=False, lineterminator="\n")
