"""`gridchorus import`."""

import numpy as np
import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

from sim.cli.importing import import_command
from sim.meters import export
from tests.sim.meters.samples import assert_holds, fleet, load, refused, write


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    app = typer.Typer()
    app.command()(import_command)
    return lambda line: CliRunner().invoke(app, line, catch_exceptions=False).output


@pytest.mark.parametrize("ending", ["csv", "csv.gz", "csv.xz", "csv.bz2", "parquet"])
@pytest.mark.usefixtures("blank_charts")
def test_import_reads_back_what_it_wrote_across_both_clock_changes(run, tmp_path, ending):
    zone = "Australia/Adelaide"
    parts = [fleet(first=first, zone=zone) for first in ("2023-04-01", "2023-09-30")]
    table = pd.concat([part[part.home == home] for home in ("007", "7") for part in parts])
    table["load_kw"] /= 3
    write(tmp_path / "in.csv", table.assign(timestamp=table.timestamp.dt.tz_localize(None)))
    run(f"in.csv --out once.{ending} --set data.timezone={zone}")
    run(f"once.{ending} --out twice.{ending}")
    once, twice = (load(tmp_path / f"{name}.{ending}") for name in ("once", "twice"))
    assert_holds(twice, table)
    np.testing.assert_array_equal(once.load_kw, twice.load_kw)
    assert list(pd.Series(twice.starts.date).value_counts(sort=False)) == [48, 50, 48, 48, 46, 48]


@pytest.mark.usefixtures("blank_charts")
def test_a_table_written_in_parts_is_whole(run, tmp_path, monkeypatch):
    monkeypatch.setattr(export, "_ROWS_AT_ONCE", 100)
    write(tmp_path / "in.csv", fleet())
    for name in ("out.csv", "out.parquet"):
        run(f"in.csv --out {name} --overwrite")
        assert_holds(load(tmp_path / name), fleet())


def test_it_prints_what_it_understood_and_repairs_by_default(run, tmp_path):
    write(tmp_path / "in.csv", fleet().drop(index=150))
    output = run("in.csv --out new/out.csv --set data.pv_scale=2")
    for text in (
        *("Homes           3 (007, 7 and 10)", "2024-03-13 to 2024-03-15, 3 whole days"),
        *("Step            30 minutes", "Unit            kW", "Time zone       none"),
        *("Interval label  start", "Gaps            1 interpolated", "pv_scale is not applied"),
    ):
        assert text in output
    page = (tmp_path / "new/out.quality.html").read_text()
    assert '>7</td><td class="text">2024-03-13 03:00</td>' in page
    assert "://" not in page


@pytest.mark.usefixtures("blank_charts")
def test_everything_is_asked_at_once_with_a_command_that_runs(run, tmp_path):
    table = fleet(homes=["a"], first="2024-03-01", days=5)[5:]
    table = table[table.timestamp.dt.day % 2 == 1]
    written = {
        "When": table.timestamp.dt.strftime("%d/%m/%Y %H:%M"),
        "It's used": table.load_kw / 2,
    }
    write(tmp_path / "my meter.csv", pd.DataFrame(written | {"$(roof)": table.pv_kw / 2}))
    with refused("questions") as asked:
        run("'my meter.csv' --out out.csv --set data.step_minutes=30")
    command = str(asked.value).splitlines()[-1].strip()
    assert command.count("--set") == 1 + 5
    run(command.removeprefix("gridchorus import "))
    assert_holds(load(tmp_path / "out.csv"), table[43:].assign(home="my meter"))


@pytest.mark.usefixtures("blank_charts")
def test_a_scenario_gives_the_source_and_the_mapping(run, tmp_path):
    write(tmp_path / "site/in.csv", fleet().rename(columns={"load_kw": "Haus (kW)"}))
    write(tmp_path / "site/a.toml", '[data]\nsource = "in.csv"\ncolumns.load = "Haus (kW)"')
    run("--scenario site/a.toml --out out.csv")
    assert_holds(load(tmp_path / "out.csv"), fleet())


def test_names_stay_text_on_the_page_in_the_terminal_and_in_a_spreadsheet(run, tmp_path):
    table = fleet(homes=["\x1b[31mred", "'quoted", "<script>x</script>", "=1+1", "[b]{0}"])
    write(tmp_path / "in.csv", table.assign(pv_kw=0.0))
    output = run("in.csv --out out.csv")
    assert "\x1b" not in output
    assert "[b]{0}" in output
    page = (tmp_path / "out.quality.html").read_text()
    assert "<script>" not in page
    assert "&lt;script&gt;" in page
    assert ",'=1+1," in (tmp_path / "out.csv").read_text()
    assert load(tmp_path / "out.csv").homes == tuple(table.home.unique())


@pytest.mark.parametrize(
    ("line", "code", "values"),
    [
        ("in.csv --out old.csv", "output-exists", {"file": "old.csv"}),
        ("in.csv --out page.csv", "output-exists", {"file": "page.quality.html"}),
        ("in.csv --out in.csv --overwrite", "output-is-input", {}),
        ("*.csv --out old.csv --overwrite", "output-is-input", {}),
        ("bad.txt --out old.csv --overwrite", "no-header", {}),
        ("in.csv --out old.csv/new.csv", "unwritable", {}),
        ("in.csv --out new.xlsx", "unknown-format", {}),
        ("in.csv --out new.csv --set fleet.capacity_kwh=1", "not-a-data-key", {}),
        ("in.csv --out new.csv --set data.homes=1", "key-of-other-source", {}),
        ("--out new.csv", "no-file", {}),
    ],
)
@pytest.mark.usefixtures("blank_charts")
def test_a_refused_import_changes_no_file(run, tmp_path, line, code, values):
    write(tmp_path / "in.csv", fleet())
    for name in ("old.csv", "page.quality.html", "bad.txt"):
        write(tmp_path / name, "kept")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with refused(code, **values):
        run(line)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize("ends_at_noon", [False, True])
@pytest.mark.usefixtures("blank_charts")
def test_an_import_that_drops_this_morning_says_how_to_plan_tomorrow(run, tmp_path, ends_at_noon):
    table = fleet()
    last = table.timestamp.max() - pd.Timedelta(hours=12 * ends_at_noon)
    write(tmp_path / "in.csv", table[table.timestamp <= last])
    assert ("give the export itself" in run("in.csv --out out.csv")) == ends_at_noon
