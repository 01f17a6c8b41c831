import numpy as np
import pandas as pd
import pytest

import sim
from scheduling import reserve
from sim.studies.searches import search_for

from helpers import ROOT, by_code, raises, small


def test_each_row_of_a_sweep_is_the_run_of_its_cell_and_differences_are_paired(tmp_path):
    grid = {"dispatch.wear_weight": np.array([1, 0.01]), "dispatch.request_minutes": [60, 180]}
    table = sim.sweep(small(), grid, out=tmp_path).table
    assert len(table) == 8

    def imbalance_kw(row):
        data = sim.run(small({key: row[key].item() for key in grid})).data
        return data.imbalance_kw.sel(policy=row.policy).values

    best, worst = (table.loc[row] for row in table.reserve_total_kw.agg(["idxmin", "idxmax"]))
    days = imbalance_kw(best), imbalance_kw(worst)
    assert worst.reserve_total_kw == pytest.approx(sum(reserve.reserve_kw(days[1], 0.99)))
    differences = [
        sum(reserve.reserve_kw(days[1][drawn], 0.99))
        - sum(reserve.reserve_kw(days[0][drawn], 0.99))
        for drawn in np.random.default_rng(0).integers(12, size=(1000, 12))
    ]
    expected = np.quantile(differences, [0.025, 0.975])
    np.testing.assert_allclose([worst.above_best_low_kw, worst.above_best_high_kw], expected)
    pd.testing.assert_frame_equal(sim.load(tmp_path).table, table)
    assert len(pd.read_csv(tmp_path / "sweep.csv")) == 8


def test_an_infeasible_cell_is_a_row_with_its_reason(tmp_path):
    grid = {"dispatch.on_infeasible": ["relax", "error"], "dispatch.request_groups": [1, 5]}
    table = sim.sweep(small({"simulation.policies": "f1+f2"}), grid, out=tmp_path).table
    assert table.reserve_up_kw.notna().tolist() == [True, False, False, False]
    assert "more than the 3 steps" in table.reason[1]
    assert "cannot keep" in table.reason[2]
    assert "more than the 3 steps" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("grid", "code", "values"),
    [
        ({"dispatch.wear_wieght": [1]}, "invalid-keys", {"keys": ["dispatch.wear_wieght"]}),
        ({"dispatch.wear_weight": [1, -1]}, "invalid-keys", {"keys": ["dispatch.wear_weight"]}),
        ({"dispatch.wear_weight": 1}, "axis-without-values", {"key": "dispatch.wear_weight"}),
        ({"data.source": ["no such file.csv"]}, "no-file", {}),
        ({}, "empty-grid", {}),
    ],
)
def test_a_bad_grid_is_refused_before_any_work(grid, code, values):
    with raises(code, **values):
        sim.sweep(sim.Scenario(), grid)


def test_the_search_finds_a_best_that_needs_bill_weight_and_scheme_together():
    hidden = {"simulation.policies": "f1+shape", "simulation.bill_weight": 1.0}
    hidden |= {"dispatch.request_groups": 3, "dispatch.reissue_minutes": 30}

    def reserve_kw(candidate):
        return sum(candidate[key] != value for key, value in hidden.items())

    search = search_for(sim.Scenario(dispatch={"request_minutes": 90}), step_minutes=10)
    assert search.run(reserve_kw) == hidden


def test_a_designs_winner_is_confirmed_on_days_that_the_search_did_not_see(tmp_path):
    scenario = small({"data.homes": 4, "simulation.samples": 4, "dispatch.request_minutes": 300})
    table = sim.design(scenario, out=tmp_path).table
    searched, confirmed = (table[table.stage == stage] for stage in ("search", "confirm"))
    keys = [
        "policy",
        "simulation.bill_weight",
        "dispatch.request_groups",
        "dispatch.reissue_minutes",
    ]
    winner = searched.loc[searched.reserve_total_kw.idxmin()]
    assert confirmed.iloc[0][keys].equals(winner[keys].rename(None))
    assert winner.on_front
    assert not searched.on_front.all()
    assert confirmed.reserve_total_kw.iloc[0] != winner.reserve_total_kw
    assert {"f1+f2", "f1+f3"} <= set(confirmed.policy)
    again = sim.run(sim.Scenario.load(tmp_path / "best.toml")).table
    assert again.reserve_total_kw.iloc[0] == confirmed.reserve_total_kw.iloc[0]


def test_a_sweep_says_which_key_changed_nothing_and_which_spoils_the_comparison():
    grid = {"simulation.tail_freedom": [4, 6], "simulation.reserve_level": [0.9, 0.99]}
    result = sim.sweep(small(), grid)
    idle = [caveat.values for caveat in result._page.caveats if caveat.code == "varied-key-idle"]
    assert idle == [{"key": "simulation.tail_freedom"}]
    assert by_code(result)["unused-key"].values == {"key": "simulation.tail_freedom"}
    assert "needs the least" not in repr(result)


def test_the_best_design_needs_at_most_half_the_reserve_on_the_reference_homes(shared):
    design = sim.Scenario.load(ROOT / "scenarios/best_design.toml").replace(
        {
            "data.source": shared / "data/ausgrid_138homes_5days.csv",
            "data.pv_scale": 2.5,
            "fleet.households": 160000,
            "simulation.samples": 300,
        }
    )
    paper = {"simulation.policies": ["f1+f2", "f1+f3"], "simulation.bill_weight": 0.01}
    paper |= {"dispatch.reissue_minutes": None}
    best, rival = (
        sim.run(scenario, workers=1).table.reserve_total_kw.min()
        for scenario in (design, design.replace(paper))
    )
    assert best <= 0.5 * rival
