import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sim
from sim.simulation.model import advance

from helpers import CLARABEL, history_kw, meter_frame, planned, practice, study_of


def test_with_a_perfect_forecast_a_day_costs_what_the_best_endless_run_of_such_days_costs():
    demand_kw = 2 * history_kw(homes=3, days=1) - 1
    keys = {"dispatch.request_minutes": 60, "simulation.dead_band_kw": 0, "simulation.samples": 2}
    keys |= {"backtest.first_day": "2024-03-13", "fleet.capacity_kwh": 5}
    result = sim.backtest(practice(keys), data=meter_frame(np.repeat(demand_kw, 14, axis=2)))

    charge, discharge = (cp.Variable((3, 24), nonneg=True) for _ in range(2))
    stored = cp.Variable((3, 25))
    draw = cp.sum(demand_kw[:, :, 0] + charge - discharge, axis=0) / 3
    cost = 3 * (cp.sum(2200 * draw + 800 * draw**2) / 30) + 76.67 * cp.sum(discharge)
    limits = [cp.diff(stored, axis=1) == 0.95 * charge - discharge / 0.95]
    limits += [stored[:, 0] == stored[:, -1], stored >= 0, stored <= 5, charge + discharge <= 5]
    least = cp.Problem(cp.Minimize(cost / 1000), limits).solve(**CLARABEL)
    assert discharge.value.sum() > 10
    assert result.table.total_cost.iloc[0] == pytest.approx(least, rel=1e-3)


@settings(max_examples=25)
@given(
    seed=st.integers(0, 1000),
    sun=st.sampled_from([0, 1, 8]),
    keys=st.fixed_dictionaries(
        {
            "fleet.capacity_kwh": st.sampled_from([0, 0.5, 13.5]),
            "fleet.inverter_kw": st.sampled_from([0.3, 5]),
            "fleet.backup_soc": st.sampled_from([0, 0.5]),
            "fleet.standing_loss_per_day": st.sampled_from([0, 0.05]),
            "fleet.export_limit_kw": st.sampled_from([None, 0, 1.5]),
            "fleet.curtail_to_request": st.booleans(),
            "fleet.ignoring_share": st.sampled_from([0, 0.5]),
            "dispatch.knows_who_ignores": st.booleans(),
            "dispatch.request_groups": st.sampled_from([1, 2]),
            "dispatch.reissue_minutes": st.sampled_from([None, 60, 1440]),
            "dispatch.reschedule_minutes": st.sampled_from([None, 180]),
            "dispatch.gate_closure_hours": st.sampled_from([0, 12]),
            "dispatch.generation_range_kw": st.sampled_from([None, [0, 2]]),
            "prices.wear": st.sampled_from([0, 76.67]),
        }
    ),
)
def test_every_day_has_a_plan_within_the_limits_on_generation_and_requests(seed, sun, keys):
    days_kw = history_kw(homes=4, days=7, seed=seed)
    days_kw[:, 9:15] -= sun
    inputs, *rest = planned(study_of(practice(keys), meter_frame(days_kw)))
    fleet, settings, (_, log) = inputs.fleet, inputs.settings, advance(inputs, *rest)
    orders, draw_kw = log.orders, log.meters.draw_kw
    min_kw, max_kw = settings.generation_range_kw
    assert np.isfinite(draw_kw).all()
    assert np.isfinite(orders.shape_kw).all()
    assert min_kw <= orders.schedule_kw.min() <= orders.schedule_kw.max() <= max_kw
    assert (orders.request_kw >= np.maximum(fleet.min_draw_kw, -10)[:, :, None] - 1e-9).all()
    assert orders.request_kw.max() <= 10
    for request_kw, group in zip(orders.request_kw, fleet.group, strict=True):
        assert np.abs(settings.group_periods[group].within(request_kw.T)).max() < 1e-9


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"dispatch.request_groups": 2},
        {"fleet.export_limit_kw": 1.0},
        {"fleet.curtail_to_request": True, "dispatch.generation_range_kw": [-3, 100]},
        {"fleet.ignoring_share": 0.25, "dispatch.knows_who_ignores": True},
        {"dispatch.reissue_minutes": 1440},
    ],
)
def test_on_a_day_without_surprises_the_homes_draw_what_was_scheduled(tmp_path, keys):
    day_kw = history_kw(homes=4, days=1, noise=0.1)
    day_kw[:, 9:15] -= 1.5
    pd.DataFrame({"home": ["h0", "h1"], "capacity_kwh": [0, 8]}).to_csv(
        tmp_path / "h.csv", index=False
    )
    keys |= {
        "fleet.table": tmp_path / "h.csv",
        "simulation.dead_band_kw": 0,
        "simulation.samples": 2,
    }
    scenario = practice(keys | {"reserve.sizing": "sampled"})
    data = sim.run(scenario, data=meter_frame(np.repeat(day_kw, 6, axis=2))).data
    assert np.abs(data.imbalance_kw).mean() < 0.02 * np.abs(data.demand_kw).mean()


def test_a_surplus_is_curtailed_only_where_exporting_it_would_cost_money():
    day_kw = np.full((2, 24, 1), 0.5)
    day_kw[:, 8:16] = -6.0
    frame = meter_frame(np.repeat(day_kw, 6, axis=2))
    exporting, curtailing = (
        sim.plan(practice({"fleet.curtail_to_request": allowed}), data=frame).data.generation_kw / 2
        for allowed in (False, True)
    )
    free_kw = -2200 / (2 * 800)  # Where the fuel curve's marginal price is zero.
    assert exporting.min() < 2 * free_kw
    assert curtailing.min() == pytest.approx(free_kw, abs=1e-4)


def test_an_area_charges_ahead_of_its_import_limit_and_the_others_make_up_the_schedule(tmp_path):
    day_kw = np.full((4, 24, 1), 0.5)
    day_kw[:2, 17:21] = 4.0
    table = pd.DataFrame({"home": ["h0", "h1", "h2", "h3"], "area": ["a", "a", "b", "b"]})
    table.to_csv(tmp_path / "h.csv", index=False)
    keys = {"fleet.table": tmp_path / "h.csv", "areas.a.import_limit_kw": 2.6}
    keys |= {"fleet.initial_soc": 0.1, "reserve.sizing": "sampled", "simulation.dead_band_kw": 0}
    result = sim.run(practice(keys), data=meter_frame(np.repeat(day_kw, 6, axis=2)))
    assert result.data.area_draw_kw.sel(area="a").max() < 2.6 + 0.01
    assert np.abs(result.data.imbalance_kw).max() < 0.05
    assert result.data.area_draw_kw.sel(area="b")[..., 17:21].max() < 1.0 + 0.01


@pytest.mark.parametrize(("date", "hours"), [("2024-03-31", 23), ("2024-10-27", 25)])
def test_days_of_a_clock_change_are_replayed_with_blocks_that_fit_them(tmp_path, date, hours):
    midnight = pd.Timestamp(date, tz="Europe/Berlin")
    times = pd.date_range(
        midnight - pd.DateOffset(days=8), midnight + pd.DateOffset(days=3), freq="h"
    )
    net_kw = 1 + np.random.default_rng(0).standard_normal(len(times) - 1) / 3
    frame = pd.DataFrame({"timestamp": times[:-1], "home": "a", "net_kw": net_kw})
    keys = {"dispatch.reschedule_minutes": 240, "dispatch.gate_closure_hours": 12}
    scenario = practice(keys | {"simulation.policies": ["guide+wear", "self-consumption"]})
    sim.backtest(scenario, data=frame, out=tmp_path / "all")
    steps = pd.read_csv(tmp_path / "all/steps.csv").query("policy == 'guide+wear'")
    assert (
        pd.to_datetime(steps.timestamp, utc=True).tolist() == times[-len(steps) - 1 : -1].tolist()
    )
    assert steps.notna().all(axis=None)

    sim.run(scenario.replace({"data.day": date}), data=frame, out=tmp_path / "one")
    blocks = pd.read_csv(tmp_path / "one/reserve.csv").query("policy == 'guide+wear'")
    assert blocks.minutes.tolist() == [240 + 60 * (hours - 24)] + [240] * 5
    held = steps.set_index("timestamp").reserve_up_kw[blocks.timestamp]
    np.testing.assert_allclose(blocks.reserve_up_kw, held, atol=1e-5)
