"""Store what the imported gridchorus makes, for later releases to be tested against.

python tests/sim/stored/write.py format            a result of each kind, into format-N
python tests/sim/stored/write.py release FOLDER    the figures of FOLDER's scenarios and script
python tests/sim/stored/write.py mixed FOLDER      a run whose homes have bills in unlike units
python tests/sim/stored/write.py record            a record with every kind of entry, into record-N
"""

import contextlib
import json
import runpy
import shutil
import sys
import tempfile
from pathlib import Path
from unittest import mock

import sim

HERE = Path(__file__).resolve().parent


def write_format():
    scenario = sim.Scenario(
        data={"source": "synthetic", "homes": 4, "step_minutes": 60, "days": 9},
        fleet={"households": 4, "capacity_kwh": 10, "inverter_kw": 3},
        dispatch={"request_minutes": 180, "generation_range_kw": [-40, 40]},
        simulation={"samples": 6},
    )
    results = [study(scenario) for study in (sim.plan, sim.run, sim.design, sim.backtest)]
    results.append(sim.sweep(scenario, {"dispatch.wear_weight": [1, 0.05]}))
    practice = {"preset": "practice", "data.history_days": 5, "dispatch.reschedule_minutes": 240}
    practice["simulation.policies"] = ["guide+wear", "self-consumption"]
    results += [study(scenario.replace(practice)) for study in (sim.run, sim.backtest)]
    for result in results:
        name = result.summary["kind"] + "-priced" * ("currency" in result.summary)
        target = HERE / f"format-{result.summary['format_version']}" / name
        target.mkdir(parents=True)  # What is stored never changes, so this fails if it is there.
        with tempfile.TemporaryDirectory() as folder:
            result.save(folder)
            for name in ("results.nc", "summary.json"):
                shutil.copy(Path(folder, name), target)


def write_release(folder):
    expected = {"defaults": sim.Scenario().model_dump(mode="json"), "scenarios": {}}
    for path in sorted(folder.glob("scenarios/*.toml")):
        study = sim.backtest if path.stem == "backtest" else sim.run
        summary = study(sim.Scenario.load(path), workers=1).summary
        del summary["caveats"], summary["seconds"], summary["format_version"]
        expected["scenarios"][path.stem] = summary
    with tempfile.TemporaryDirectory() as empty, contextlib.chdir(empty):
        runpy.run_path(folder / "script.py", run_name="__main__")
        expected["offered"] = json.loads(Path("offered.json").read_text())
    with (folder / "expected.json").open("x") as file:
        file.write(json.dumps(expected, indent=1) + "\n")


def write_mixed(target):
    """The scenario that is stored loses its table, whose path would name this machine."""
    target.mkdir()
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "homes.csv").write_text("home,policy\n1,f1+f3\n2,time-of-use\n")
        scenario = sim.Scenario(
            data={"source": "fontana", "day": "2017-01-15"},
            fleet={"table": str(Path(folder, "homes.csv"))},
            simulation={"samples": 3, "policies": ["f1+f2", "self-consumption"]},
        )
        result = sim.run(scenario, workers=1)
        result._data.attrs["scenario"] = scenario.replace({"fleet.table": None}).to_toml()
        result.save(Path(folder, "result"))
        for name in ("results.nc", "summary.json"):
            shutil.copy(Path(folder, "result", name), target)


def write_record():
    """Its export lacks the first days, so that a later call needs the record's readings."""
    from sim.studies.record import store  # The first release has none.

    helpers = runpy.run_path(str(HERE.parents[1] / "helpers.py"))
    target = HERE / f"record-{store.FORMAT_VERSION}"
    target.mkdir()
    meters = helpers["meter_frame"](helpers["history_kw"](homes=3, days=12, noise=0.5).round(3))
    meters["timestamp"] = meters["timestamp"].dt.tz_localize("Europe/Brussels")
    is_read = (meters["home"] == "h2") & (meters["timestamp"] >= "2024-03-10")
    meters.loc[is_read, ["battery_kw", "soc"]] = 0.0, 0.4
    meters[meters["timestamp"] >= "2024-03-09"].to_csv(target / "export.csv", index=False)
    (target / "homes.csv").write_text("home,measured_soc,measured_at\nh1,0.9,2024-03-10 09:00\n")
    scenario = sim.Scenario(
        preset="practice",
        data={"source": "export.csv", "history_days": 4, "day": "2024-03-11"},
        fleet={"capacity_kwh": 5.0, "table": "homes.csv"},
        simulation={"policies": ["guide+wear", "self-consumption"], "samples": 8},
    )
    (target / "scenario.toml").write_text(scenario.to_toml())
    # Paths stay relative, so that what is stored names no folder of the machine that wrote it.
    with (
        mock.patch("sim.inputs.dispatch_settings.with_absolute_paths", lambda scenario: scenario),
        contextlib.chdir(target),
    ):
        first = scenario.replace({"data.day": "2024-03-10", "fleet.inverter_kw": 4.0})
        sim.run(first, data=meters[meters["timestamp"] < "2024-03-09 12:00"], record=target)
        sim.update(first, data=meters[meters["timestamp"] < "2024-03-10 06:00"], record=target)
        morning = meters[meters["timestamp"] < "2024-03-10 12:00"]
        for replace in (False, True):
            result = sim.run(scenario, data=morning, record=target, replace=replace)
    expected = {
        "request_kw": result.dated("requests")["request_kw"].tolist(),
        "up": result.dated("reserve")["reserve_up_kw"].tolist()[:6],
        "imbalance_kw": result.data["track_imbalance_kw"][0, :4].to_numpy().tolist(),
    }
    (target / "expected.json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["format"]:
            write_format()
        case ["mixed", folder]:
            write_mixed(Path(folder))
        case ["record"]:
            write_record()
        case ["release", folder]:
            write_release(Path(folder).resolve())
        case _:
            sys.exit(__doc__)
