"""The table of homes, the table of generators, and dated files."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

from sim.inputs.homes import read_home_table
from sim.meters.dated_series import read_series
from sim.meters.findings import InputNotes
from sim.meters.generator_table import read_generators
from sim.scenario.varying import DatedFile
from tests.sim.meters.samples import csv_text, refused, write

from helpers import by_code

HOMES = pd.DataFrame(
    {"capacity_kwh": [13.5, np.nan, 1200.0], "area": ["Süd", "", "01"]},
    pd.Index(["007", "7", "NA"], name="home"),
)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (csv_text(HOMES.reset_index()), "utf-8-sig"),
        (csv_text(HOMES.reset_index(), sep="\t", decimal=","), "utf-16"),
        ("Fleet\n\n HOME ;Capacity kWh;Area;\n007;13,5; Süd \n;;\n7;;\nNA;1.200,0;01", "cp1252"),
    ],
)
def test_the_table_of_homes_is_the_same_in_any_form(tmp_path, text, encoding):
    table = read_home_table(write(tmp_path / "homes.csv", text, encoding), InputNotes())
    pd.testing.assert_frame_equal(table, HOMES)


def test_the_table_of_homes_may_be_xlsx_or_parquet(tmp_path):
    HOMES.to_excel(tmp_path / "homes.xlsx")
    HOMES.to_parquet(tmp_path / "homes.parquet")
    for name in ("homes.xlsx", "homes.parquet"):
        pd.testing.assert_frame_equal(
            read_home_table(tmp_path / name, InputNotes()), HOMES, check_like=True
        )


def test_a_name_that_a_spreadsheet_shows_with_leading_zeros_keeps_them(tmp_path):
    book = openpyxl.Workbook()
    for row in (["home"], [7], [7]):
        book.active.append(row)
    book.active["A2"].number_format = "000"
    book.save(tmp_path / "homes.xlsx")
    assert list(read_home_table(tmp_path / "homes.xlsx", InputNotes()).index) == ["007", "7"]


@pytest.mark.parametrize(
    ("text", "code", "values"),
    [
        ("home,capacity_kwh\na,1\nb,2\na,3", "duplicate-name", {"lines": [2, 4], "name": "a"}),
        ("home,capacity_kwh\na,1\n\nb,big", "not-a-number", {"line": 4, "cell": "big"}),
        ('home,capacity_kwh\na,"1,200"', "ambiguous-number", {}),
        ("home,capacity_kwh\n,1", "empty-name", {"line": 2}),
        ("home,area,AREA\na,b,c", "duplicate-column", {}),
        ("home,capacty_kwh\na,1", "unknown-column", {"meant": "capacity_kwh"}),
        ("home,Battery (kWh)\na,1", "unknown-column", {"meant": "capacity_kwh"}),
        ("home,aera\na,x", "unknown-column", {"meant": "area"}),
        ("home,,area\na,1,c", "unnamed-column", {}),
        ("name,capacity_kwh\na,1", "no-name-column", {}),
        ("home,capacity_kwh\n", "empty-table", {}),
    ],
)
def test_a_bad_table_of_homes_is_refused_with_its_place(tmp_path, text, code, values):
    with refused(code, **values):
        read_home_table(write(tmp_path / "homes.csv", text), InputNotes())


def test_a_row_of_totals_is_no_generator(tmp_path):
    text = "unit,max_kw,price\ngas,60,40\noil,40,90\nTotal,100,130\n"
    with refused("totals-row", place=f"{tmp_path / 'units.csv'}, line 4"):
        read_generators(write(tmp_path / "units.csv", text), InputNotes())


def test_a_dated_file_may_have_the_rows_that_a_meter_file_may(tmp_path):
    rows = [f"2024-03-13,{hour + 1},{10 * hour}" for hour in range(24)]
    lines = ["Date,Hour,sun", ",,-", *rows[:9], "Date,Hour,sun", *rows[9:], "Total,,2760"]
    given, notes = DatedFile(file=str(write(tmp_path / "sun.csv", "\n".join(lines)))), InputNotes()
    (sun,) = read_series(given, "forecast.drivers", None, notes)
    assert (sun.header, list(sun.values)) == ("sun", [*range(0, 240, 10)])
    assert list(sun.start_s % 86400) == [*range(0, 86400, 3600)]
    assert by_code(notes)["total-rows"].values["count"] == 1


def test_a_price_of_zero_in_a_skipped_hour_is_a_price_and_refused(tmp_path):
    times = pd.date_range("2024-03-31", periods=24, freq="h")
    path = write(tmp_path / "prices.csv", pd.DataFrame({"timestamp": times, "eur": 0.0}))
    given = DatedFile(file=str(path), timezone="Europe/Brussels")
    with refused("reading-in-skipped-hour", line=4):
        read_series(given, "prices.energy", None, InputNotes())
