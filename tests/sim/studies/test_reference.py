"""The reference case: 138 measured homes, against results from an independent solver."""

import json

import numpy as np
import pandas as pd
import pytest

import sim

pytestmark = pytest.mark.usefixtures("blank_charts")


@pytest.fixture(scope="module")
def scenario(shared):
    return sim.Scenario(
        data={"source": shared / "data/ausgrid_138homes_5days.csv", "pv_scale": 2.5},
        fleet={"households": 160000},
        simulation={"demand": "history"},
    )


def assert_agrees_with_reference(folder, shared):
    checks = {
        "generation.csv": ("generation_kw", 100),
        "imbalance.csv": ("imbalance_kw", 100),
        "requests.csv": ("request_kw", 0.005),
        "homes.csv": ("margin_scale", 1e-12),
    }
    for file, (column, tolerance) in checks.items():
        expected = pd.read_csv(shared / "reference" / file)
        found = pd.read_csv(folder / file)[expected.columns]
        pd.testing.assert_frame_equal(found.drop(columns=column), expected.drop(columns=column))
        np.testing.assert_allclose(found[column], expected[column], rtol=0, atol=tolerance)
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["plan"]["expected_cost"] == pytest.approx(8_541_866, rel=1e-4)
    assert (summary["plan"]["relaxed_homes"], summary["plan"]["passive_homes"]) == (87, 0)
    for policy, expected_kw in {"f1+f2": (22_052, 17_919), "f1+f3": (57_015, 31_358)}.items():
        figures = summary["policies"][policy]
        assert (figures["reserve_up_kw"], figures["reserve_down_kw"]) == pytest.approx(
            expected_kw, abs=100
        )


@pytest.mark.parametrize("solver", ["native", "scs"])
def test_the_reference_case_agrees_with_both_solvers(scenario, shared, tmp_path, solver):
    sim.run(scenario.replace({"simulation.solver": solver}), out=tmp_path, workers=1)
    assert_agrees_with_reference(tmp_path, shared)


@pytest.mark.parametrize("efficiency", [1.0, 1 - 1e-9])
def test_efficiency_one_and_one_group_give_the_reference_case(
    scenario, shared, tmp_path, efficiency
):
    """Just below 1, and with a limit that never binds, the code for losses and curtailment runs."""
    changes = {"fleet.charge_efficiency": efficiency, "fleet.discharge_efficiency": efficiency}
    changes |= {"fleet.export_limit_kw": 100, "dispatch.request_groups": 1}
    sim.run(scenario.replace(changes), out=tmp_path)
    assert_agrees_with_reference(tmp_path, shared)


def test_one_area_without_limits_gives_the_reference_case(scenario, shared, tmp_path):
    table = pd.read_csv(shared / "reference/homes.csv")[["home"]].assign(area="all")
    table.to_csv(tmp_path / "areas.csv", index=False)
    result = sim.run(
        scenario.replace({"fleet.table": tmp_path / "areas.csv"}), out=tmp_path / "out"
    )
    assert result.data.area.values.tolist() == ["all"]
    assert_agrees_with_reference(tmp_path / "out", shared)


@pytest.mark.parametrize(("minutes", "relaxed"), [(30, 114), (180, 78)])
def test_longer_periods_relax_fewer_homes(scenario, minutes, relaxed):
    plan = sim.plan(scenario.replace({"dispatch.request_minutes": minutes})).summary["plan"]
    assert plan["relaxed_homes"] == relaxed
