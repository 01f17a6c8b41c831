"""CSV files that are safe to open in a spreadsheet."""

import csv

import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from sim.text.spreadsheet import unguarded, write_csv
from tests.sim.meters.samples import csv_text


def test_plain_cells_are_written_as_pandas_writes_them(tmp_path):
    table = pd.DataFrame(
        {
            "policy": pd.Categorical(["f1+f2", "f1+f3", "f1+f2"]),
            "home": ["1", "007", None],
            "day": [0, 1, -2],
            "passive": [True, False, True],
            "power_kw": [-1.0, 0.1 + 0.2, np.nan],
        }
    )
    for rows in (table, table[:0]):
        write_csv(rows, tmp_path / "out.csv")
        assert (tmp_path / "out.csv").read_text() == csv_text(rows)


@given(
    names=st.lists(st.text("=+-@'\t\r\n\",; a1é", min_size=1, max_size=5), min_size=1, max_size=5),
    number=st.floats(allow_nan=False),
)
def test_no_text_runs_as_a_formula_and_everything_comes_back(tmp_path_factory, names, number):
    path = tmp_path_factory.mktemp("sheet") / "out.csv"
    write_csv(pd.DataFrame({names[0]: names, "number": number}), path)
    with path.open(newline="", encoding="utf-8") as file:
        texts, numbers = zip(*csv.reader(file), strict=True)
    assert not any(text.lstrip().startswith(("=", "+", "-", "@")) for text in texts)
    assert [unguarded(text) for text in texts] == [names[0], *names]
    assert float(numbers[1]) == number
