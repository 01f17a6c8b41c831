import json
import subprocess
import sys

import pandas as pd
import pytest

from sim.cli import main

from helpers import history_kw, meter_frame, small


@pytest.fixture
def gridchorus(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "small.toml").write_text(small().to_toml())

    def call(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main(arguments)
        return stopped.value.code, *capsys.readouterr()

    return call


def test_run_writes_the_result_folder_and_prints_the_comparison(gridchorus, tmp_path):
    code, out, _ = gridchorus("run", "small.toml", "--out", "out", "--set", "simulation.samples=3")
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert code == 0
    assert f"({summary['best_policy']}) needs" in " ".join(out.split())
    assert "synthetic" in out
    assert {"format_version", "homes", "households", "plan", "policies", "seconds"} <= set(summary)
    assert len(pd.read_csv(tmp_path / "out/imbalance.csv")) == 2 * 3 * 24


def test_init_plan_and_report_work_together(gridchorus, tmp_path):
    assert gridchorus("init")[0] == 0
    assert gridchorus("init")[0] == 2
    assert gridchorus("plan", "scenario.toml", "--set", "data.source=fontana")[0] == 0
    (folder,) = (tmp_path / "results").iterdir()
    (folder / "report.html").unlink()
    assert gridchorus("report", str(folder), "--figures", "pdf")[0] == 0
    assert "Day-ahead plan" in (folder / "report.html").read_text()
    assert (folder / "figures/01-demand.pdf").read_bytes().startswith(b"%PDF")
    assert gridchorus("plan", "small.toml", "--out", str(folder), "--overwrite")[0] == 0
    assert not any((folder / "figures").iterdir())
    assert not (folder / "imbalance.csv").exists()


def test_the_command_that_a_sweeps_report_gives_repeats_it(gridchorus, tmp_path):
    import shlex

    import sim

    axes = [
        "--vary",
        "dispatch.terminal_soc=[0,1],[0.4,0.6]",
        "--vary",
        "dispatch.reissue_minutes=none,720",
    ]
    assert (
        gridchorus("sweep", "small.toml", *axes, "--set", "simulation.samples=2", "--out", ".")[0]
        == 0
    )
    first = sim.load(tmp_path)
    assert gridchorus(*shlex.split(first._page.command)[1:], "--out", "again")[0] == 0
    pd.testing.assert_frame_equal(sim.load(tmp_path / "again").table, first.table)


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("dispatch.wear_wieght=1", "Did you mean dispatch.wear_weight?"),
        ("data.capacity_kwh=1", "Did you mean fleet.capacity_kwh?"),
        ("simulaton.seed=1", "Did you mean simulation?"),
        ("seed=1", "Did you mean"),
        ("fleet.initial_soc=1.5", "fleet.initial_soc = 1.5"),
        ("fleet.capacity_kwh=nan", "fleet.capacity_kwh = nan"),
        ("simulation.samples=true", "simulation.samples = True"),
        ("simulation.policies=f1f2", "Did you mean f1+f2?"),
        ("dispatch.terminal_soc=[0.6,0.4]", "lower end must come first"),
        ("dispatch.request_minutes=100", "60-minute steps. Use 120"),
        ("data.history_days=1", "data.history_days = 1"),
        ("data.source=nan.csv", "h1"),
        ("data.source=gap.csv", "2024-03-02 06:00"),
        ("data.source=short.csv", "only 1 whole day"),
        ("data.source=missing.csv", "missing.csv"),
    ],
)
def test_bad_input_gets_one_message_and_code_2_and_loses_nothing(
    gridchorus, tmp_path, override, words
):
    frame = meter_frame(history_kw())
    frame.assign(net_kw=frame.net_kw.mask(frame.index == 130)).to_csv(
        tmp_path / "nan.csv", index=False
    )
    frame.drop(30).to_csv(tmp_path / "gap.csv", index=False)
    meter_frame(history_kw(days=1)).to_csv(tmp_path / "short.csv", index=False)
    (tmp_path / "out").mkdir()
    (tmp_path / "out/summary.json").write_text("earlier")
    file = [] if "source" in override else ["small.toml"]
    code, out, error = gridchorus("run", *file, "--set", override, "--out", "out", "--overwrite")
    assert (code, out, error.count("Error:")) == (2, "", 1)
    assert words in error
    assert (tmp_path / "out/summary.json").read_text() == "earlier"


def test_an_infeasible_scenario_exits_with_3_and_leaves_no_folder(gridchorus, tmp_path):
    code, _, error = gridchorus(
        "run", "small.toml", "--set", "dispatch.on_infeasible=error", "--out", "out"
    )
    assert code == 3
    assert "cannot keep" in error
    assert not (tmp_path / "out").exists()


def test_help_loads_no_numerical_library():
    script = "import sys, sim.cli\ntry: sim.cli.main(['--help'])\nfinally: print(*sys.modules)"
    out = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout
    assert "backtest" in out
    assert not {"numpy", "pandas", "numba", "pydantic"} & set(out.split())


def test_a_users_agents_module_gets_one_clear_error(tmp_path):
    (tmp_path / "agents.py").write_text("")
    (tmp_path / "study.py").write_text("import sim\nsim.run()")
    done = subprocess.run(
        [sys.executable, "study.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert f"Python finds {tmp_path / 'agents.py'} first. Rename" in done.stderr
