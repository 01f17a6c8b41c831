"""Typed summaries give the JSON that users have stored, and tables headed by their descriptions."""

import json
from dataclasses import dataclass
from typing import Annotated

import pytest
import xarray as xr

import sim
from sim.report.columns import figure_table
from sim.report.formats import Unit
from sim.results.schema.fields import SHARE, Interval, as_json

from helpers import STORED

FOLDERS = STORED / "format-1"


@dataclass(frozen=True, kw_only=True)
class Block:
    held_kw: Annotated[float | None, "Held", "The reserve."]
    held_ci_kw: Annotated[Interval, "95% interval", "Its interval."]
    covered: Annotated[float, "Covered", "Steps covered.", SHARE] = 0.5


@dataclass(frozen=True, kw_only=True)
class Day:
    blocks: Annotated[dict[int, Block] | None, "Blocks", "By hour."] = None


def test_an_absent_optional_figure_is_left_out_and_any_other_is_null():
    assert as_json(Day()) == {}
    assert as_json(Day(blocks={4: Block(held_kw=None, held_ci_kw=[None, None])})) == {
        "blocks": {"4": {"held_kw": None, "held_ci_kw": [None, None], "covered": 0.5}}
    }


def test_a_table_takes_its_headings_units_and_meanings_from_the_record():
    rows = [(["noon"], Block(held_kw=1500.0, held_ci_kw=[1000.0, 2000.0]))]
    table = figure_table(["When"], rows, ["held_kw", "held_ci_kw", "covered"], Unit("MW", 1e-3))
    assert table.columns == ["When", "Held, MW", "95% interval", "Covered"]
    assert table.rows == [["noon", "1.50", "1.00 to 2.00", "50.00%"]]
    assert table.meanings[1] == "The reserve."


@pytest.mark.parametrize("kind", ["run", "backtest"])
def test_a_policys_released_keys_keep_their_order_in_the_summary_and_the_table(kind):
    result = sim.Result(xr.load_dataset(FOLDERS / kind / "results.nc"))
    name, stored = json.loads((FOLDERS / kind / "summary.json").read_text())["policies"].popitem()
    assert [key for key in result.summary["policies"][name] if key in stored] == list(stored)
    numbers = [key for key, value in stored.items() if isinstance(value, int | float)]
    assert [key for key in result.table if key in numbers] == numbers
