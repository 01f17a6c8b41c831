"""Store what the imported gridchorus makes, for later releases to be tested against.

python tests/sim/stored/write.py format            a result of each kind, into format-N
python tests/sim/stored/write.py release FOLDER    the figures of FOLDER's scenarios and script
"""

import contextlib
import json
import runpy
import shutil
import sys
import tempfile
from pathlib import Path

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
    for result in [*results, sim.sweep(scenario, {"dispatch.wear_weight": [1, 0.05]})]:
        target = HERE / f"format-{result.summary['format_version']}" / result.summary["kind"]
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


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["format"]:
            write_format()
        case ["release", folder]:
            write_release(Path(folder).resolve())
        case _:
            sys.exit(__doc__)
