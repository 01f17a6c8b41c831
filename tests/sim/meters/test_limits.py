"""Files that are too large, damaged or not there."""

import gzip
import io
import zipfile

import pandas as pd
import pytest

from sim import Scenario
from sim.text import limits
from tests.sim.meters.samples import csv_text, fleet, load, refused, write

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
    ("limit", "content", "code", "values"),
    [
        ("FILE_BYTES", CONTENT, "file-too-large", {"measure": "is"}),
        (
            "DECOMPRESSED_BYTES",
            gzip.compress(CONTENT[:2000]),
            "file-too-large",
            {"measure": "decompresses to"},
        ),
        ("HOME_STEPS", CONTENT, "too-many-readings", {}),
        ("HOME_STEPS", saved("to_parquet"), "too-many-readings", {}),
        ("DOCUMENT_BYTES", saved("to_excel"), "file-too-large", {"measure": "is"}),
        ("SHEET_CELLS", saved("to_excel"), "too-many-cells", {}),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_limit_refuses_what_passes_it(read, monkeypatch, limit, content, code, values):
    monkeypatch.setattr(limits, limit, 400 if limit == "HOME_STEPS" else 1000)
    with refused(code, **values):
        read(content)


def test_a_small_file_that_swells_beyond_any_meter_data_is_refused(read):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_LZMA) as archive:
        archive.writestr("meters.csv", b"0" * 20_000_000)
    with refused("file-too-large", measure="decompresses to"):
        read(packed.getvalue())


@pytest.mark.parametrize(("cell", "rows"), [(0.0, 3_000_000), ("x" * 20_000, 2000)], ids=["0", "x"])
def test_a_parquet_file_is_refused_for_its_decoded_size(tmp_path, cell, rows):
    pd.DataFrame({"net_kw": pd.Series(cell, range(rows))}).to_parquet(tmp_path / "a.parquet")
    with refused("file-too-large", measure="decompresses to"):
        load(tmp_path / "a.parquet")


@pytest.mark.parametrize(
    "key", ["pv_scale", "homes", "days", "history_days", "step_minutes", "seed"]
)
@pytest.mark.parametrize("value", [1e300, 10**400], ids=["float", "whole"])
def test_an_absurd_number_gets_a_message(key, value):
    with refused("invalid-keys", keys=[f"data.{key}"]):
        Scenario(data={key: value})


def test_few_rows_that_span_a_vast_timeline_are_refused_before_it_is_made():
    starts = pd.date_range("2000-01-01", periods=3000, freq="D")
    rows = pd.DataFrame({"timestamp": starts, "home": range(3000), "net_kw": 1.0})
    with refused("too-many-readings"):
        load(pd.concat([rows, rows.assign(timestamp=starts + pd.Timedelta(minutes=1))]))


@pytest.mark.parametrize(
    ("content", "code"),
    [
        (b"", "empty-file"),
        (b"timestamp,home,load_kw,pv_kw\n", "no-readings"),
        (b"Dear customer,\nyour data are attached.\n", "no-header"),
        (bytes(range(256)), "not-text"),
        ("Zoë,Müller,Söhne\n".encode() + b"\xe9", "stray-byte"),
        (CONTENT.decode().encode("utf-16")[:-1], "not-text"),
        (gzip.compress(CONTENT)[:-20], "unreadable"),
        (saved("to_parquet")[:-20], "damaged-file"),
        (saved("to_excel")[:-20], "unreadable"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "old-excel"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_is_no_meter_data_is_named_with_the_cause(read, tmp_path, content, code):
    with refused(code, file=str(tmp_path / "meters.csv")):
        read(content)


def test_a_source_that_names_nothing_is_refused(tmp_path):
    write(tmp_path / "photo.png", "")
    for name, code in (("a.csv", "no-file"), ("*.csv", "no-file"), ("", "no-data-files")):
        with refused(code):
            load(tmp_path / name)
