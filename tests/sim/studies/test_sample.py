"""Studies of homes that are a sample of the households."""

import numpy as np
import pandas as pd
import pytest

import sim
from sim.results.policy_days import PolicyDays

from helpers import by_code, history_kw, meter_frame, practice, raises
from records import SCENARIO, assert_alike, call, export, track

pytestmark = pytest.mark.usefixtures("blank_charts")
FLEET_KW = history_kw(homes=300, days=36, noise=0.0) + 0.6
FLEET_KW += np.random.default_rng(0).normal(0, 0.5, FLEET_KW.shape)
FLEET_KW += np.random.default_rng(1).normal(0, 0.08, FLEET_KW.shape[1:])
SAMPLE = meter_frame(FLEET_KW[:24])
KEYS = {"fleet.households": 300, "simulation.policies": "no-battery", "simulation.samples": 30}
KEYS |= {"data.history_days": 20}


def scores(keys=None, data=SAMPLE):
    result = sim.backtest(practice(KEYS | (keys or {})), data=data)
    return result, next(iter(result.summary["policies"].values()))


@pytest.fixture(scope="module")
def whole():
    return scores(data=meter_frame(FLEET_KW))


@pytest.fixture
def total_file(tmp_path):
    total_kw = meter_frame(FLEET_KW).groupby("timestamp").net_kw.sum()

    def write(header="total_kw", factor=1.0, steps=slice(None)):
        (factor * total_kw).iloc[steps].rename(header).to_csv(tmp_path / "total.csv")
        return {"fleet.total": tmp_path / "total.csv"}

    return write


def held_kw(figures):
    return figures["reserve_up_kw"] + figures["reserve_down_kw"]


def test_a_sample_gives_the_fleets_reserve_where_copies_overstate_it(whole):
    (result, sample), (copied, copies) = scores(), scores({"fleet.scaling": "copies"})
    assert held_kw(sample) == pytest.approx(held_kw(whole[1]), rel=0.15)
    assert held_kw(copies) > 1.2 * held_kw(whole[1])
    low, high = sample["reserve_total_ci_kw"]
    assert low < held_kw(whole[1]) < high
    low, high = sample["costs"]["total_ci"]
    assert low < whole[1]["total_cost"] < high
    assert by_code(result)["sample-luck"].values["homes_to_halve"] == 54
    assert "scaled-up" in by_code(copied)
    assert "sample" not in copies
    assert "sample" not in whole[1]


@pytest.mark.parametrize(
    "keys",
    [
        {"simulation.policies": ["guide+wear", "direct-control"], "offer.guarantee": True},
        {"simulation.policies": "self-consumption", "dispatch.reschedule_minutes": 360},
        {"simulation.policies": "f1+f2", "dispatch.planner": "chance"},
    ],
)
def test_a_run_holds_what_a_backtest_does_and_its_days_need_that(keys, tmp_path):
    keys = KEYS | keys | {"data.history_days": 32, "simulation.samples": 8}
    run = sim.run(practice(keys), data=SAMPLE, out=tmp_path / "run")
    last = sim.backtest(practice(keys), data=SAMPLE).data.sel(level=0.99).isel(date=-1)
    np.testing.assert_allclose(run.data.held_up_kw, last.held_up_kw, atol=1e-7)
    days = PolicyDays(run.data.isel(policy=0))
    np.testing.assert_allclose(
        days.sizing.reserve_kw(days.imbalance_kw), days.sampled_kw, atol=1e-7
    )
    assert sim.load(tmp_path / "run").summary == run.summary
    assert "track record is an estimate" in (tmp_path / "run/report.html").read_text()


def test_a_record_keeps_the_estimates_and_too_few_homes_are_named(tmp_path):
    scenario = SCENARIO.replace({"fleet.households": 400})
    call(tmp_path, export(7), scenario)
    kept, afresh = call(tmp_path, export(8), scenario), sim.run(scenario, data=export(8))
    assert_alike(track(kept), track(afresh), ["draw_kw", "held_up_kw", "sample_influence"])
    assert by_code(kept)["sample-too-small"].values == {"homes": 4}


@pytest.mark.parametrize(("header", "factor"), [("total_kw", 1), ("Net demand (MW)", 1e-3)])
def test_with_the_measured_total_homes_without_batteries_are_the_fleet(
    whole, total_file, header, factor
):
    result, _ = scores(total_file(header, factor))
    for name in ("day_ahead_kw", "draw_kw", "held_up_kw", "held_down_kw"):
        np.testing.assert_allclose(result.data[name], whole[0].data[name], atol=0.01)
    assert "matched-to-total" in by_code(result)
    assert not {"sample-luck", "total-lags"} & {*by_code(result)}


@pytest.mark.parametrize("fault", [np.nan, 0.0, -999.0])
def test_a_day_with_a_fault_in_the_total_is_left_out_and_named(total_file, fault):
    factor = np.where(np.arange(36 * 24) == 30 * 24 + 19, fault, 1.0)
    result = sim.plan(practice(KEYS | total_file(factor=factor)), data=SAMPLE)
    assert "total-incomplete" in by_code(result)
    assert "2024-03-31" not in result.data.attrs["history"]


def test_a_total_that_is_an_hour_late_is_named(total_file):
    path = total_file()["fleet.total"]
    table = pd.read_csv(path)
    table.assign(total_kw=np.roll(table.total_kw, 1)).to_csv(path, index=False)
    result = sim.plan(practice(KEYS | {"fleet.total": path}), data=SAMPLE)
    assert by_code(result)["total-lags"].values == {"hours": -1}


def test_orders_for_a_shifted_demand_are_not_to_be_sent(total_file, tmp_path):
    keys = KEYS | total_file() | {"simulation.policies": "guide+wear", "reserve.sizing": "sampled"}
    result = sim.plan(practice(keys), data=SAMPLE)
    assert result.summary["files"]["send"] == ["generation.csv"]
    assert "sample-estimate" in by_code(result)
    with raises("shifted-demand"):
        result.save_openadr(tmp_path / "events", "p")


@pytest.mark.parametrize(
    ("code", "written", "keys"),
    [
        ("total-unlike-sample", {"factor": 1000}, {}),
        ("total-unlike-sample", {"factor": -1}, {}),
        ("unknown-unit", {"header": "total_kwh"}, {}),
        ("total-without-days", {"steps": slice(5)}, {}),
        ("total-ends-early", {"steps": slice(-30)}, {}),
        ("total-without-sample", {}, {"fleet.scaling": "copies"}),
    ],
)
def test_a_total_that_cannot_be_right_is_refused(total_file, code, written, keys):
    with raises(code):
        sim.plan(practice(KEYS | total_file(**written) | keys), data=SAMPLE)


def test_a_record_takes_no_total(total_file, tmp_path):
    with raises("total-with-record"):
        sim.run(practice(KEYS | total_file()), data=SAMPLE, record=tmp_path / "record")


def test_a_sweeps_interval_has_the_samples_luck():
    keys = KEYS | {"reserve.sizing": "sampled"}
    result = sim.sweep(practice(keys), {"fleet.scaling": ["copies", "sample"]}, data=SAMPLE)
    assert {"sample-estimate", "scaled-up"} <= {*by_code(result)}
    table = result.table
    share = (table.reserve_total_high_kw - table.reserve_total_low_kw) / table.reserve_total_kw
    assert share[1] > 1.2 * share[0]
