"""Uses every public name, argument and flag of release 0.1. Run it in an empty folder."""

import contextlib
import io
import json
from importlib.metadata import entry_points
from pathlib import Path

import cvxpy as cp
import pandas as pd

import sim

HERE = Path(__file__).parent
METERS = HERE / "imported.parquet"


def gridchorus(*arguments, code=0):
    (command,) = entry_points(group="console_scripts", name="gridchorus")
    printed = io.StringIO()
    with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed):
        try:
            command.load()([str(argument) for argument in arguments])
        except SystemExit as stop:
            found = stop.code
    assert found == code, printed.getvalue()
    return printed.getvalue()


def refused(kind, study, *arguments, **keywords):
    try:
        study(*arguments, **keywords)
    except sim.GridchorusError as error:
        return isinstance(error, kind)
    return False


class Everything(sim.Policy):
    name = "everything"
    uses_requests = True
    holds_draw = False

    def cost(self, home: sim.HomeDay):
        miss_kw = home.period_mean @ home.draw_kw - home.request_kw
        off_guide_kw = home.draw_kw - home.guide_kw - 0.1 * home.demand_kw
        size = home.capacity_kwh + home.inverter_kw - home.initial_kwh
        return (
            home.period_weight @ cp.square(miss_kw)
            + 0.01 * cp.sum_squares(off_guide_kw)
            + 0.01 * home.step_hours * (home.clock_hours > 17) @ home.battery_kw
            + 0.001 * cp.square(home.stored_kwh[-1] - 0.5 * size)
        )


# Scenarios
base = sim.Scenario(
    data={"source": str(METERS)},
    fleet={"capacity_kwh": 10},
    forecast={},
    dispatch={"request_minutes": 1380, "generation_range_kw": [-30, 30]},
    simulation={"samples": 2, "policies": ["f1+f2"]},
    tariff={},
    backtest={},
    areas={},
)
Path("base.toml").write_text(base.to_toml(), encoding="utf-8")
assert sim.Scenario.load(path="base.toml").fleet.capacity_kwh == 10
assert base.replace(changes={"fleet.capacity_kwh": 5}).fleet.capacity_kwh == 5

# Studies
given = {"data": pd.read_parquet(METERS), "overwrite": True}
framed = base.replace({"data.source": "synthetic"})
where = {"workers": 1, "scheduler": None}
grid = {"dispatch.wear_weight": [1, 0.05]}
results = {
    "plan": sim.plan(scenario=framed, out="plan", **given),
    "run": sim.run(scenario=framed, out=Path("run"), **given, **where),
    "sweep": sim.sweep(scenario=framed, grid=grid, out="sweep", **given, **where),
    "design": sim.design(scenario=base, data=None, out="design", overwrite=False, **where),
    "backtest": sim.backtest(scenario=base, data=None, out="backtest", overwrite=False, **where),
}
own = sim.run(base.replace({"simulation.policies": [Everything()]}))
assert own.table.loc["everything", "reserve_up_kw"] >= 0

# Results
for kind, result in results.items():
    assert isinstance(result, sim.Result)
    assert result.summary == json.loads(Path(kind, "summary.json").read_text("utf-8"))
    assert result.summary["kind"] == result.data.attrs["kind"] == kind
    assert result.scenario.fleet.capacity_kwh == 10
    assert len(result.table)
    assert "Caveats" in repr(result)
assert results["run"].plot().axes
assert results["sweep"].plot(name="differences").axes
results["plan"].save(folder="saved", overwrite=True)
assert sim.load(folder="saved").table.equals(results["plan"].table)

# Errors
impossible = {"dispatch.generation_range_kw": [90, 91], "dispatch.on_infeasible": "error"}
assert refused(sim.InfeasibleError, sim.plan, base.replace(impossible))
assert refused(sim.InputError, base.replace, {"fleet.capacity": 1})

# Commands
assert gridchorus("--version").startswith("gridchorus ")
assert "backtest" in gridchorus("--help")
assert "--out" in gridchorus("run", "-h")
gridchorus("init")
gridchorus("init", "other.toml")
assert sim.Scenario.load("other.toml").fleet.capacity_kwh == 24
vary = ["--vary", "dispatch.wear_weight=1,0.05"]
for kind in results:
    flags = ["base.toml", "--out", kind, "--set", "simulation.samples=2", "--overwrite"]
    flags += [*vary * (kind == "sweep"), "--workers", "1"]
    if kind in ("design", "backtest"):  # The folder holds these already.
        flags.remove("--overwrite")
    assert "report.html" in gridchorus(kind, *flags)
    if kind != "plan":
        flags += ["--overwrite", "--scheduler", "tcp://127.0.0.1:0"]
        assert "not both" in gridchorus(kind, *flags, code=2)
gridchorus("plan", "base.toml", "--set", "dispatch.on_infeasible=error", code=3)
gridchorus("report", "sweep", "--figures", "svg")
assert list(Path("sweep", "figures").glob("*.svg"))
gridchorus("report", "sweep", "--figures", "png", "--figures", "svg", "--figures", "pdf", "-h")
gridchorus("dashboard", "base.toml", "--set", "data.seed=1", "--workers", "1", "--port", "0", "-h")
reading = ["--scenario", HERE / "scenarios" / "export.toml", "--set", "data.gaps=repair"]
gridchorus("import", HERE / "export.csv", *reading, "--out", "homes.parquet", "--overwrite")
pd.testing.assert_frame_equal(pd.read_parquet("homes.parquet"), pd.read_parquet(METERS))

# What a later release must still offer
offered = {
    kind: {
        "figures": list(result.figure_names),
        "table": list(result.table.columns),
        "data": [f"{name}{variable.dims}" for name, variable in result.data.variables.items()],
        "files": sorted(path.name for path in Path(kind).glob("[!.]*")),
        **{path.name: list(pd.read_csv(path).columns) for path in Path(kind).glob("*.csv")},
    }
    for kind, result in results.items()
}
Path("offered.json").write_text(json.dumps(offered, indent=1, sort_keys=True) + "\n")
