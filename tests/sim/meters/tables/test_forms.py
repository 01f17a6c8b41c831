"""The same readings give the same fleet, however the file spells them."""

import bz2
import gzip
import lzma
import unicodedata
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scheduling.errors import InputError
from tests.sim.meters.samples import (
    asks_for,
    assert_holds,
    csv_text,
    fleet,
    load,
    notes,
    one_home,
    refused,
    rows_of,
    write,
)

TABLE = fleet()
TEXT = csv_text(TABLE)
HEADER, *LINES = TEXT.splitlines()
DATE_FORMATS = [
    *("%Y-%m-%dT%H:%M:%S", "%Y/%m/%d %H:%M", "%Y%m%d%H%M", "%Y%m%dT%H%M%S", "%d.%m.%Y %H:%M"),
    *("%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M:%S %p", "%d/%m/%y %H.%M", "%d-%b-%y %H:%M"),
    *("%B %d, %Y %I:%M %p", "%a, %d %b %Y %H:%M:%S", "%Y年%m月%d日 %H時%M分"),
    "%Y-%m-%d %H:%M:%S.%f",
]


def with_line_12(line):
    return "\n".join([HEADER, "", *LINES[:9], line, *LINES[10:]])


def dated(table, form):
    return table.assign(timestamp=[moment.strftime(form) for moment in table.timestamp])


def test_a_clean_standard_table_is_read_exactly_and_with_no_note(read):
    meters = read(TEXT)
    np.testing.assert_array_equal(meters.load_kw, rows_of(TABLE, "load_kw"))
    assert (meters.step_minutes, meters.label, meters.notes) == (30, "meters.csv", ())


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        *((encoding, "Müller 山田") for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-32")),
        *((encoding, "Müller") for encoding in ("utf-16-le", "utf-16-be")),
        *(("cp1252", name) for name in ("Müller", "O’Brien", "Café Nørre", "Größe", "Šárka")),
        *(("shift_jis", name) for name in ("山田", "さくら", "家1", "表", "ﾔﾏﾀﾞ", "鈴木邸")),
    ],
)
def test_names_survive_every_encoding(read, encoding, name):
    table = fleet(homes=["1", name])
    meters = read(table, encoding)
    assert_holds(meters, table)
    assert ("encoding-guessed" in notes(meters)) == (encoding in ("cp1252", "shift_jis"))


@pytest.mark.parametrize(
    "text",
    [
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.rstrip(),
        TEXT.upper(),
        TEXT.replace(",", " , "),
        csv_text(TABLE, quoting=1).replace(",", ", "),
        csv_text(TABLE, decimal=","),
        csv_text(TABLE, float_format="%.4E"),
        csv_text(TABLE[TABLE.columns[::-1]]),
        "sep=;\n" + csv_text(TABLE, sep=";"),
        "Meter export, March\nExported,2024-04-01\nFrom,2024-03-13\n\n" + TEXT,
        "\n".join([HEADER, "", *LINES[:9], "  ", ",,,", *LINES[9:], "", ""]),
        "\n".join(["Title", HEADER, *LINES[:9], "Title", HEADER.upper(), *LINES[9:]]),
        "\n".join([HEADER, *LINES[:9], "\ufeff" + HEADER, *LINES[9:]]),
        "\n".join([HEADER, *(line + "," for line in LINES)]),
        "\n".join([HEADER, *LINES[:9], LINES[9] + ",,", *LINES[10:]]),
        "\n".join(["timestamp,home,load,pv", ",,kW,kW", *LINES, "Total,,99.9,99.9"]),
        "\n".join([HEADER, ",,-,-", *LINES]),
        "Meter,Start date,End date\n1,2024-03-13,2024-03-16\n" + TEXT,
        TABLE.to_csv(),
    ],
    ids=lambda text: repr(text[:40]),
)
def test_the_formatting_of_a_file_changes_nothing(read, text):
    assert_holds(read(text), TABLE)


@pytest.mark.parametrize("form", DATE_FORMATS)
def test_every_spelling_of_a_date_gives_the_same_times(read, form):
    assert_holds(read(dated(TABLE, form)), TABLE)


def test_spreadsheet_day_numbers_and_unix_times_are_dates(read):
    days = (TABLE.timestamp - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)
    assert_holds(read(TABLE.assign(timestamp=days.round(8))), TABLE)
    in_utc = fleet(zone="UTC")
    for unit in ("s", "ms"):
        numbers = in_utc.timestamp.dt.as_unit(unit).astype("int64")
        assert_holds(read(in_utc.assign(timestamp=numbers)), in_utc)


@given(
    delimiter=st.sampled_from(",;\t"),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    form=st.sampled_from(DATE_FORMATS[:10]),
    unit=st.sampled_from([("kw", 1), ("w", 1000), ("kwh", 0.5), ("wh", 500)]),
    label=st.sampled_from(["start", "end"]),
    seed=st.integers(0, 99),
)
def test_forms_combine_freely(
    tmp_path_factory, delimiter, decimal, encoding, form, unit, label, seed
):
    name, factor = unit
    table = pd.DataFrame(
        {
            "timestamp": TABLE.timestamp + pd.Timedelta(minutes=30 * (label == "end")),
            "home": TABLE.home,
            f"load_{name}": (TABLE.load_kw * factor).round(6),
            f"pv_{name}": (TABLE.pv_kw * factor).round(6),
        }
    ).sample(frac=1, random_state=seed)
    text = csv_text(dated(table, form), sep=delimiter, decimal=decimal)
    path = write(tmp_path_factory.mktemp("form") / "meters.csv", text, encoding)
    assert_holds(load(path, interval_label=label), TABLE)


@pytest.mark.parametrize(
    "pack",
    [gzip.compress, bz2.compress, lzma.compress, lambda raw: pa.compress(raw, "zstd", True)],
)
def test_compression_is_told_from_the_content(read, pack):
    assert_holds(read(pack(TEXT.encode("utf-16"))), TABLE)


def test_a_zip_archive_is_read_like_a_folder(tmp_path):
    with zipfile.ZipFile(tmp_path / "meters.zip", "w") as archive:
        for home, rows in TABLE.groupby("home"):
            archive.writestr(f"export/{home}.csv", csv_text(rows.drop(columns="home")))
        archive.writestr("__MACOSX/._7.csv", b"\0\1")
    assert_holds(load(tmp_path / "meters.zip"), TABLE)


def test_parquet_and_xlsx_give_the_same_as_csv(tmp_path):
    TABLE.to_parquet(tmp_path / "plain.parquet")
    TABLE.set_index("timestamp").rename_axis(None).to_parquet(tmp_path / "indexed.parquet")
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"About": ["Three homes"]}).to_excel(book, sheet_name="About")
        TABLE.to_excel(book, index=False, startrow=2, startcol=1)
    for name in ("plain.parquet", "indexed.parquet", "book.xlsx"):
        assert_holds(load(tmp_path / name), TABLE)


def test_names_stay_text_and_sort_naturally(read):
    table = fleet(homes=["1e3", "007", "7", "10", "h2", "h10", "NA", "null", "x, y"], days=1)
    assert_holds(read(table[::-1]), table)


def test_accents_stored_apart_name_the_same_home(read):
    table = fleet(homes=["Zoë"])
    mixed = table.copy()
    mixed.loc[::2, "home"] = unicodedata.normalize("NFD", "Zoë")
    assert_holds(read(mixed), table)


@pytest.mark.parametrize(("form", "order"), [("%d/%m/%Y %H:%M", "dmy"), ("%m.%d.%y %H:%M", "mdy")])
def test_day_and_month_are_told_by_consecutive_days_and_never_guessed(read, form, order):
    table = fleet(first="2024-03-04")
    assert_holds(read(dated(table, form)), table)
    table = table[table.timestamp.dt.day != 5]
    with asks_for("date_order"):
        read(dated(table, form))
    assert_holds(read(dated(table, form), date_order=order), table)


def test_a_date_order_that_does_not_fit_is_refused(read):
    with refused("bad-date", line=2):
        read(dated(TABLE, "%d/%m/%Y %H:%M"), date_order="mdy")


def test_the_unit_is_never_guessed(read):
    table = TABLE.rename(columns={"load_kw": "load", "pv_kw": "pv"})
    with asks_for("unit"):
        read(table)
    assert_holds(read(table, unit="kW"), TABLE)


def test_a_unit_set_against_the_header_wins_and_is_noted(read):
    meters = read(TABLE.assign(load_kw=TABLE.load_kw * 1000, pv_kw=TABLE.pv_kw * 1000), unit="W")
    assert_holds(meters, TABLE)
    assert "unit-overruled" in notes(meters)


@pytest.mark.parametrize(
    ("delimiter", "group", "mark"), [(",", ",", "."), (";", ".", ","), ("\t", ".", ",")]
)
def test_a_thousands_separator_is_never_taken_for_a_decimal_mark(read, delimiter, group, mark):
    table = TABLE[["timestamp", "home"]].copy()
    for name in ("load", "pv"):
        table[f"{name}_w"] = [f"{1000 * kw:,.0f}".replace(",", group) for kw in TABLE[f"{name}_kw"]]
    with asks_for("decimal_mark"):
        read(csv_text(table, sep=delimiter))
    assert_holds(read(csv_text(table, sep=delimiter), decimal_mark=mark), TABLE)


def test_the_label_is_never_guessed(read):
    ends = TABLE.assign(timestamp=TABLE.timestamp + pd.Timedelta(minutes=30))
    unknown = one_home()[5:].rename(columns={"timestamp": "Time"})
    for table in (ends, unknown):
        with asks_for("interval_label"):
            read(table)


def test_end_labels_are_told_by_24_00_by_the_header_or_by_whole_days(read):
    ends = TABLE.assign(timestamp=TABLE.timestamp + pd.Timedelta(minutes=30))
    clock = ends.timestamp.dt.strftime("%H:%M").replace("00:00", "24:00")
    with_24 = TABLE.assign(timestamp=TABLE.timestamp.dt.strftime("%Y-%m-%d ") + clock)
    assert_holds(read(with_24), TABLE)
    assert_holds(read(ends.rename(columns={"timestamp": "Interval End"})), TABLE)
    by_days = read(ends.rename(columns={"timestamp": "Time"}))
    assert_holds(by_days, TABLE)
    assert notes(by_days)["label-inferred"].values["label"] == "end"


def test_dates_and_times_may_stand_in_two_columns(read):
    table = fleet(minutes=60)
    hours = table.assign(timestamp=table.timestamp.dt.date, Hour=table.timestamp.dt.hour + 1)
    assert_holds(read(hours.rename(columns={"timestamp": "Date"})), table)


@pytest.mark.parametrize(
    ("line", "code"),
    [
        ("2024-03-13 04:30,007,1.2x,0", "not-a-number"),
        ("2024-03-13 04:30,007,inf,0", "impossible-value"),
        ("2024-03-13 04:30,007,1,2,0,5", "too-many-columns"),
        ("2024-03-13 04:30,,1.2,0", "empty-name"),
        ("2024-02-30 04:30,007,1.2,0", "bad-date"),
        ("2024-03-13 25:30,007,1.2,0", "bad-time"),
        ("2024-03-13 04:41,007,1.2,0", "irregular-time"),
        ('2024-03-13 04:30,"007,1.2,0', "unclosed-quote"),
        ('2024-03-13 04:30,007,1.2,"0', "unclosed-quote"),
    ],
)
def test_a_bad_cell_is_named_with_its_line(read, line, code):
    with refused(code, line=12):
        read(with_line_12(line))


def test_one_time_with_an_offset_among_times_without_is_refused(read):
    with refused("mixed-offsets"):
        read(with_line_12("2024-03-13 04:30Z,007,1.2,0"))


def test_a_bad_cell_is_quoted_so_that_it_cannot_steer_a_terminal(read):
    with refused("not-a-number", cell="\x1b[2J") as caught:
        read(with_line_12("2024-03-13 04:30,007,\x1b[2J,0"))
    assert r'line 12: "\x1b[2J" in column "load_kw"' in str(caught.value)


@settings(max_examples=150)
@given(
    cut=st.tuples(st.integers(0, 2500), st.integers(0, 60)),
    insert=st.one_of(st.binary(max_size=4), st.text('",;\n\r\t-:.0 e', max_size=4).map(str.encode)),
)
def test_a_damaged_file_is_read_or_refused_but_never_crashes(tmp_path_factory, cut, insert):
    content = csv_text(fleet(days=1, minutes=60)).encode()
    damaged = content[: cut[0]] + insert + content[sum(cut) :]
    try:
        meters = load(write(tmp_path_factory.mktemp("damage") / "meters.csv", damaged))
    except InputError as error:
        assert "meters.csv" in str(error)  # noqa: PT017
    else:
        assert np.isfinite(meters.load_kw).all()
