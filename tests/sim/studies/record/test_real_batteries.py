"""Exports with the batteries' own power and charge."""

import numpy as np
import pandas as pd
import pytest

import sim
from sim.results.tables import plan_tables

from helpers import by_code
from records import METERS, SCENARIO, call, caveat, day, export, track, warnings_of


def with_idle_batteries(soc, homes=("h0", "h1", "h2", "h3")):
    has_one = METERS.home.isin(homes)
    return METERS.assign(
        battery_kw=np.where(has_one, 0.0, np.nan), soc=np.where(has_one, soc, np.nan)
    )


def test_the_track_record_scores_the_real_draw_and_names_who_did_not_follow(record, tmp_results):
    cycle_kw = np.where(METERS.timestamp.dt.hour % 2, -0.5, 0.5) * (METERS.home == "h1")
    real = with_idle_batteries(0.5, ["h1", "h2"])
    real = real.assign(net_kw=real.net_kw + cycle_kw, battery_kw=real.battery_kw + cycle_kw).drop(
        columns="soc"
    )
    result = call(record, export(11, real, since=9), out=tmp_results)
    assert sorted(caveat(result, "homes-not-following")["homes"]) == ["h1", "h2"]
    assert (
        warnings_of(result)["homes-not-following"][9:60]
        in (tmp_results / "report.html").read_text()
    )
    assert "2 days with readings of real ones" in " ".join(repr(result).split())
    departures = pd.read_csv(tmp_results / "departures.csv")
    assert [*departures[["date", "home"]].itertuples(index=False, name=None)] == [
        (date, home) for date in ("2024-03-10", "2024-03-11") for home in ("h1", "h2")
    ]
    scored = track(result).isel(policy=0).sel(date=day(10))
    demand_kw = export(10, since=10, hours=24).groupby("timestamp").net_kw.sum()
    np.testing.assert_allclose(scored.measured_kw, demand_kw)


def test_a_fleet_of_idle_batteries_draws_its_demand_and_is_planned_from_its_charge(record):
    result = call(record, export(11, with_idle_batteries(0.2)), SCENARIO)
    scored = track(result).isel(policy=0)
    issued, earlier = scored.sel(date=[day(9), day(10)]), scored.sel(date=day(7))
    np.testing.assert_allclose(issued.draw_kw, issued.measured_kw, atol=1e-9)
    np.testing.assert_allclose([*issued.initial_kwh, *issued.stored_kwh[-1]], 4 * 0.2 * 5)
    assert earlier.charge_kw.sum() > 1  # Nothing was sent for it, so it is simulated.


@pytest.mark.parametrize("sizing", ["sampled", "calibrated"])
def test_a_plan_without_a_record_starts_from_the_measured_charge(sizing):
    scenario = SCENARIO.replace({"dispatch.gate_closure_hours": 0, "reserve.sizing": sizing})
    planned = sim.plan(scenario, data=export(7, with_idle_batteries(0.9, ["h1"]), hours=24))
    simulated = sim.plan(scenario, data=export(7, hours=24))
    expected_kwh = simulated.data.initial_kwh.where(simulated.data.home != "h1", 4.5)
    np.testing.assert_allclose(planned.data.initial_kwh, expected_kwh)


def test_under_an_early_gate_only_a_charge_read_before_it_moves_the_plan():
    def initial_kwh(before_gate, after_gate):
        soc = np.where(METERS.timestamp < day(7, 18), before_gate, after_gate)
        scenario = SCENARIO.replace(
            {
                "data.day": day(8).date(),
                "dispatch.gate_closure_hours": 6,
                "fleet.capacity_kwh": 40.0,
            }
        )
        data = export(7, with_idle_batteries(soc), hours=24)
        return sim.plan(scenario, data=data).data.initial_kwh.to_numpy()

    np.testing.assert_array_equal(initial_kwh(0.8, 0.8), initial_kwh(0.8, 0.1))
    assert (initial_kwh(0.8, 0.8) > initial_kwh(0.3, 0.3) + 10).all()


def test_a_backtest_simulates_its_batteries_whatever_the_real_ones_did():
    real, plain = (
        sim.backtest(SCENARIO, data=export(7, data, hours=24), workers=1)
        for data in (with_idle_batteries(0.2), METERS)
    )
    pd.testing.assert_frame_equal(real.dated("steps"), plain.dated("steps"))
    assert "homes-not-following" not in by_code(real)


@pytest.mark.parametrize("rivals", [[], ["self-consumption"]])
def test_a_guarantee_rests_on_a_battery_that_was_left_alone_throughout(record, rivals):
    """The real batteries idle at a charge that no battery left alone would have at midnight."""
    scenario = SCENARIO.replace({"offer.guarantee": True, "offer.straying_price": 0.05})
    scenario = scenario.replace({"simulation.policies": ["guide+wear", *rivals]})
    for number in (10, 12):
        result = call(record, export(number, with_idle_batteries(0.95)), scenario)
    assert [*result.summary["policies"]] == ["guide+wear", *rivals]
    bills = plan_tables(result.data)["household_bills.csv"].query("days == 'measured'")
    bills = bills[bills.policy == "guide+wear"]
    alone = SCENARIO.replace({"simulation.policies": "self-consumption"})
    alone = sim.backtest(alone, data=export(11, hours=24), workers=1).data.home_paid[0]
    np.testing.assert_allclose(
        bills[["retail", "feed_in", "refill", "guarantee"]].sum(axis=1),
        alone.drop_sel(part="wear").sum("part"),
        atol=1e-5,
    )
    scored = track(result).sel(policy="guide+wear")
    strayed_kwh = scored.home_departure_kwh.sum("date") / scored.scored.sum()
    assert strayed_kwh.min() > 0.5
    np.testing.assert_allclose(bills.straying, 0.05 * strayed_kwh, atol=1e-6)
