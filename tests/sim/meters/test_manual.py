"""The commands and scenarios in the manual's pages on data, run on small files."""

import glob
import re
import runpy
import shlex
import sys
from pathlib import Path

import pandas as pd
import pytest

from sim.cli import main
from sim.meters.sources import load_meters
from sim.scenario.overrides import load_scenario
from tests.sim.meters.samples import assert_holds, fleet, load, one_home, write

from helpers import ROOT

HOME = one_home(minutes=60)
TIMES = pd.DataFrame({"Start": HOME.timestamp})
NET_KW = HOME.load_kw - HOME.pv_kw
TAKEN_KW, GIVEN_KW = NET_KW.clip(lower=0), (-NET_KW).clip(lower=0)


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text("utf-8"), re.S)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run_commands(page, monkeypatch):
    """As a shell would, but with few simulated days and few rows to time."""
    for line in "".join(blocks(page, "sh")).splitlines():
        program, *words = shlex.split(line)
        words = [name for word in words for name in sorted(glob.glob(word)) or [word]]  # noqa: PTH207
        if program == "python":
            monkeypatch.setattr(sys, "argv", [words[0], *(f"{word}e-4" for word in words[1:])])
            script = runpy.run_path(str(ROOT / words[0]))
            script["main"].__globals__["in_new_process"] = lambda job, *given: job(*given)
            script["main"]()
            continue
        assert program == "gridchorus"
        with pytest.raises(SystemExit, match=r"^0$"):
            main(words + ["--set", "simulation.samples=2"] * (words[0] == "run"))


@pytest.mark.usefixtures("blank_charts")
def test_the_commands_for_importing_run(monkeypatch, capsys):
    table = fleet(homes=["a", "b"], days=5, minutes=60)
    for home, rows in table.groupby("home"):
        write(Path("exports", f"{home}.csv"), rows.drop(columns="home"))
    write(Path("barn.csv"), TIMES.assign(Net=NET_KW))
    run_commands("importing.md", monkeypatch)
    assert_holds(load("meters.csv"), table)
    assert_holds(load("barn-table.csv"), HOME, net=True)
    assert Path("meters.quality.html").is_file()
    assert "reserve" in capsys.readouterr().out


@pytest.mark.usefixtures("blank_charts")
def test_the_commands_for_data_run(monkeypatch, capsys):
    run_commands("data.md", monkeypatch)
    printed = capsys.readouterr().out
    assert "Fontana" in printed
    assert re.search(r"CSV, 0 MB +1,440 ", printed)


def test_the_scenarios_for_importing_read_the_files_that_they_describe():
    def read(scenario, source=None):
        given = [f"data.source={source}"] * bool(source)
        return load_meters(load_scenario(write(Path("fleet.toml"), scenario), given).data)

    by_header, by_cell, joined, sensors = blocks("importing.md", "toml")
    times = {"Dato": HOME.timestamp.dt.date, "Klokke": HOME.timestamp.dt.time, "Bolig": "a"}
    energy_wh = {"Hus": 750 * HOME.load_kw, "Bereder": 250 * HOME.load_kw, "": 1000 * HOME.pv_kw}
    write(Path("malinger.csv"), pd.DataFrame(times | energy_wh))
    assert_holds(read(by_header), HOME)

    parts_kw = {"K1": TAKEN_KW / 4, "K2": TAKEN_KW * 3 / 4, "K9": GIVEN_KW}
    rows = pd.concat(TIMES.assign(Kode=k, Verdi=kw, Unit="kW") for k, kw in parts_kw.items())
    assert_holds(read(by_cell, write(Path("codes.csv"), rows)), HOME, net=True)

    for name in ("4411", "4412", "flat_L1", "flat_L2", "shop"):
        write(Path("meters", f"{name}.csv"), TIMES.assign(net_kw=NET_KW / (1 + (name != "shop"))))
    homes = pd.concat(HOME.assign(home=name) for name in ("farm", "flat", "shop"))
    assert_holds(read(joined, "meters"), homes, net=True)

    changed = pd.date_range(HOME.timestamp[0], periods=len(HOME) + 1, freq="h")
    states = pd.concat(
        pd.DataFrame(
            {"entity_id": f"sensor.{name}", "state": [0, *kw.cumsum()], "last_changed": changed}
        )
        for name, kw in zip(("tariff_1", "tariff_2", "returned"), parts_kw.values(), strict=True)
    )
    assert_holds(read(sensors, write(Path("history.csv"), states)), HOME, net=True)
