import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sim

from helpers import by_code, history_kw, meter_frame

QUICK = {"samples": 16, "policies": ["f1+f2"]}
BREACHES = ("power_breach_high", "power_breach_low", "energy_breach_high", "energy_breach_low")


def backtest(frame, changes=None, **more):
    scenario = sim.Scenario(simulation=QUICK).replace(changes or {})
    return sim.backtest(scenario, data=frame, workers=1, **more)


@pytest.mark.parametrize("margins", ["gaussian", "calibrated"])
def test_changing_day_k_and_all_later_days_leaves_day_ks_plan_and_reserve(margins):
    days_kw, k = history_kw(homes=2, steps=12, days=44), 40
    changed_kw = days_kw * np.where(np.arange(44) >= k, 1.7, 1.0)
    first, second = (
        backtest(meter_frame(demand_kw), {"dispatch.margins": margins}).data
        for demand_kw in (days_kw, changed_kw)
    )
    date = first.date[k - 5]
    known = [
        "generation_kw",
        "reserve_up_kw",
        "reserve_down_kw",
        "power_margin_high_kw",
        "initial_kwh",
    ]
    assert first.reserve_up_kw.sel(date=date).notnull().all()
    xr.testing.assert_equal(first[known].sel(date=slice(date)), second[known].sel(date=slice(date)))
    for name in known:
        assert not first[name].isel(date=k - 4).equals(second[name].isel(date=k - 4))


@pytest.mark.usefixtures("blank_charts")
def test_scores_are_what_a_count_by_hand_gives_and_charge_is_carried(tmp_path):
    days_kw = history_kw(homes=3, days=25)
    result = backtest(meter_frame(days_kw), out=tmp_path)
    total, counts = days_kw.sum(axis=0), []
    for series in (total, total.cumsum(axis=0)):
        windows = np.lib.stride_tricks.sliding_window_view(series, 5, axis=1)[:, :-1]
        z = (series[:, 5:] - windows.mean(axis=2)) / windows.std(axis=2, ddof=1)
        counts += [(z > 2.74778).mean(), (z < -2.74778).mean()]
    assert [result.summary["backtest"][name] for name in BREACHES] == pytest.approx(counts)
    assert result.summary["backtest"]["days"] == 20

    data, figures = result.data.isel(policy=0).sel(level=0.99), result.summary["policies"]["f1+f2"]
    gained_kwh = (data.imbalance_kw + data.generation_kw - data.measured_kw).sum("step")
    np.testing.assert_allclose(data.initial_kwh.diff("date"), gained_kwh[:-1], atol=1e-9)
    excess = (data.imbalance_kw - data.reserve_up_kw).values[:-1]
    assert figures["coverage_up"] == pytest.approx((excess <= 1e-9).mean())
    assert figures["largest_shortfall_up_kw"] == pytest.approx(max(excess.max(), 0))
    assert figures["pinball_up_kw"] == pytest.approx(
        np.maximum(0.99 * excess, -0.01 * excess).mean()
    )
    assert figures["by_hour"]["7"]["coverage_up"] == pytest.approx((excess[:, 7] <= 1e-9).mean())
    assert sim.load(tmp_path).summary == result.summary


def test_a_backtests_first_day_has_the_reserve_of_a_run_for_that_day():
    frame = meter_frame(history_kw(homes=3, days=7))
    run = sim.run(sim.Scenario(data={"day": "2024-03-06"}, simulation=QUICK), data=frame)
    first_day = backtest(frame).data.sel(level=0.99).isel(policy=0, date=0)
    assert first_day.reserve_up_kw == pytest.approx(run.table.reserve_up_kw.iloc[0])


def test_days_that_cannot_be_planned_are_counted_and_the_run_goes_on(tmp_path):
    days_kw = history_kw(homes=2, days=24)
    days_kw[:, :, 8:11] -= 3.0
    no_export = {"dispatch.generation_range_kw": [0, 6]}
    result = backtest(meter_frame(days_kw), no_export, out=tmp_path)
    days, figures = pd.read_csv(tmp_path / "backtest.csv"), result.summary["policies"]["f1+f2"]
    assert figures["unplanned_days"] == days.reason.notna().sum() > 0
    assert figures["days"] + figures["unplanned_days"] == 19
    assert days.reserve_up_kw.notna().iloc[-1]
    assert by_code(result)["unplanned-days"].values["days"] == {"f1+f2": figures["unplanned_days"]}
    assert "held" not in repr(result)
    baselines = no_export | {"simulation.policies": ["no-battery", "self-consumption"]}
    assert backtest(meter_frame(days_kw), baselines).table.days.tolist() == [19, 19]

    exporting = backtest(meter_frame(days_kw))
    assert exporting.table.days.tolist() == [19]
    assert "forced-export" in by_code(exporting)


@pytest.mark.parametrize("source", ["fontana", "data/ausgrid_40homes_year.csv.gz"])
def test_the_calibrated_reserve_covers_99_percent_of_held_out_steps(shared, source):
    scenario = sim.Scenario(
        data={"source": source if source == "fontana" else shared / source, "history_days": 28},
        dispatch={"margins": "calibrated"},
        simulation={"samples": 64, "policies": "f1+f2", "foresight": "rolling"},
    )
    figures = sim.backtest(scenario, workers=1).table.iloc[0]
    assert figures.days > 250
    assert 0.983 <= figures.coverage_up <= 0.997
    assert 0.983 <= figures.coverage_down <= 0.997


def test_calibrated_margins_keep_their_promise_on_two_measured_years(shared):
    scenario = sim.Scenario(
        data={
            "source": shared / "data/ausgrid_mean_home_2years.csv.gz",
            "pv_scale": 2.5,
            "history_days": 28,
        },
        dispatch={"margins": "calibrated"},
        simulation={"samples": 1, "policies": ["f1+f2"]},
    )
    test = sim.backtest(scenario, workers=1).summary["backtest"]
    assert test["days"] >= 600
    assert max(test[name] for name in BREACHES) <= 0.006
    assert test["mean_power_margin_high_kw"] > 1.3 * test["mean_power_margin_low_kw"]


def test_a_reserve_is_not_said_to_hold_because_its_interval_is_wide():
    days_kw = history_kw(homes=3, days=45, noise=0.05)
    days_kw[:, :, -1] += 6.0
    result = backtest(meter_frame(days_kw), {"data.history_days": 14, "simulation.samples": 100})
    figures = result.summary["policies"]["f1+f2"]
    assert figures["coverage_up"] < 0.98 < 0.99 < figures["coverage_up_ci"][1]
    assert "missed over twice as often as promised" in " ".join(repr(result).split())


@pytest.mark.parametrize(("date", "hours"), [("2024-03-31", 23), ("2024-10-27", 25)])
def test_days_of_23_and_25_hours_are_planned_and_simulated_as_they_are(tmp_path, date, hours):
    midnight = pd.Timestamp(date, tz="Europe/Berlin")
    times = pd.date_range(
        midnight - pd.DateOffset(days=6), midnight + pd.DateOffset(days=3), freq="30min"
    )[:-1]
    frame = pd.DataFrame({"timestamp": times, "home": "a", "net_kw": 1 + times.hour / 24})
    scenario = sim.Scenario(data={"day": date}, simulation=QUICK | {"foresight": "rolling"})
    data = sim.run(scenario, data=frame, out=tmp_path).data
    clock = times[times.normalize() == midnight]
    assert data.start.values.tolist() == clock.strftime("%H:%M").tolist()
    np.testing.assert_allclose(data.demand_kw, 1 + clock.hour / 24, atol=1e-6)
    requests = pd.read_csv(tmp_path / "requests.csv")
    assert requests.minutes.tolist() == [90, 90 + 60 * (hours - 24)] + [90] * 14

    tested = backtest(frame).data
    assert tested.imbalance_kw.count("step").values[0].tolist() == [48, 2 * hours, 48, 48, 0]
    assert np.abs(tested.measured_kw - tested.forecast_kw).max() < 0.01
