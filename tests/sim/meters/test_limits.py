"""Files that are too large, damaged or not there."""

import gzip
import io
import zipfile

import pandas as pd
import pytest

from scheduling.errors import InputError
from sim import Scenario
from sim.text import limits
from tests.sim.meters.samples import csv_text, fleet, load, write

CONTENT = csv_text(fleet()).encode()


def saved(method):
    buffer = io.BytesIO()
    getattr(fleet(), method)(buffer, index=False)
    return buffer.getvalue()


def test_the_limits_lie_well_above_100_000_homes_for_5_days_at_10_minutes():
    readings = 100_000 * 5 * 144
    assert 5 * readings < limits.HOME_STEPS
    assert 3 * 70 * readings < min(limits.FILE_BYTES, limits.DECOMPRESSED_BYTES)


@pytest.mark.parametrize(
    ("limit", "content", "message"),
    [
        ("FILE_BYTES", CONTENT, "is more than the limit"),
        ("DECOMPRESSED_BYTES", gzip.compress(CONTENT[:2000]), "decompresses to more"),
        ("HOME_STEPS", CONTENT, "homes × steps × days"),
        ("HOME_STEPS", saved("to_parquet"), "homes × steps × days"),
        ("DOCUMENT_BYTES", saved("to_excel"), "is more than the limit"),
        ("SHEET_CELLS", saved("to_excel"), "cells"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_limit_refuses_what_passes_it(read, monkeypatch, limit, content, message):
    monkeypatch.setattr(limits, limit, 400 if limit == "HOME_STEPS" else 1000)
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_small_file_that_swells_beyond_any_meter_data_is_refused(read):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_LZMA) as archive:
        archive.writestr("meters.csv", b"0" * 20_000_000)
    with pytest.raises(InputError, match="decompresses to more than the limit"):
        read(packed.getvalue())


@pytest.mark.parametrize(("cell", "rows"), [(0.0, 3_000_000), ("x" * 20_000, 2000)], ids=["0", "x"])
def test_a_parquet_file_is_refused_for_its_decoded_size(tmp_path, cell, rows):
    pd.DataFrame({"net_kw": pd.Series(cell, range(rows))}).to_parquet(tmp_path / "a.parquet")
    with pytest.raises(InputError, match="decompresses to more than the limit"):
        load(tmp_path / "a.parquet")


@pytest.mark.parametrize(
    "key", ["pv_scale", "homes", "days", "history_days", "step_minutes", "seed"]
)
@pytest.mark.parametrize("value", [1e300, 10**400], ids=["float", "whole"])
def test_an_absurd_number_gets_a_message(key, value):
    with pytest.raises(InputError, match=f"data.{key}"):
        Scenario(data={key: value})


def test_few_rows_that_span_a_vast_timeline_are_refused_before_it_is_made():
    starts = pd.date_range("2000-01-01", periods=3000, freq="D")
    rows = pd.DataFrame({"timestamp": starts, "home": range(3000), "net_kw": 1.0})
    with pytest.raises(InputError, match="limit of 500,000,000"):
        load(pd.concat([rows, rows.assign(timestamp=starts + pd.Timedelta(minutes=1))]))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"timestamp,home,load_kw,pv_kw\n", "no readings"),
        (b"Dear customer,\nyour data are attached.\n", "no header"),
        (bytes(range(256)), "not text"),
        ("Zoë,Müller,Söhne\n".encode() + b"\xe9", "stray byte"),
        (CONTENT.decode().encode("utf-16")[:-1], "not text"),
        (gzip.compress(CONTENT)[:-20], "is whole"),
        (saved("to_parquet")[:-20], "Parquet"),
        (saved("to_excel")[:-20], "is whole"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "Save it as xlsx"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_is_no_meter_data_is_named_with_the_cause(read, content, message):
    with pytest.raises(InputError, match=rf"meters\.csv.*{message}"):
        read(content)


def test_a_source_that_names_nothing_is_refused(tmp_path):
    write(tmp_path / "photo.png", "")
    for name, message in (("a.csv", "no file at"), ("*.csv", "no file at"), ("", "holds no CSV")):
        with pytest.raises(InputError, match=message):
            load(tmp_path / name)
