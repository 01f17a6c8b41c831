"""Homes as they operate: foresight, losses and curtailment, seen at their meters."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sim
from scheduling.billing.solvers import CompiledSolver, Solver
from scheduling.day import Day
from scheduling.native.home_tables import HomeTables
from scheduling.native.lossy import homes as lossy
from scheduling.native.separable import homes as separable
from scheduling.observations import Observations
from sim.simulation.model import advance

from helpers import (
    history_kw,
    least_bill_draw_kw,
    meter_frame,
    planned,
    practice,
    small,
    study_of,
    traced,
)

BILLS = {"simulation.policies": ["f1+f2", "f1+f3", "f1+shape"]}
ROLLING = {"simulation.foresight": "rolling"}
LOSSES = {
    "fleet.charge_efficiency": 0.92,
    "fleet.discharge_efficiency": 0.88,
    "fleet.standing_loss_per_day": 0.03,
    "fleet.backup_soc": 0.1,
}
CURTAILING = {"fleet.export_limit_kw": {"09:00": 0.3, "15:00": 2.0}, "data.pv_scale": 1.5}


def test_each_home_draws_what_minimises_its_bill():
    data = traced({"simulation.samples": 3})
    periods = Day.ordinary(60).periods(180)
    for policy in ("f1+f2", "f1+f3"):
        home = data.sel(policy=policy).isel(traced_home=5, home=5)
        days = [
            least_bill_draw_kw(
                policy, 0.01, periods, demand, home.request_kw.values, 0, (0, 10, 3, 5)
            )
            for demand in home.trace_demand_kw.values
        ]
        np.testing.assert_allclose(home.trace_draw_kw, [draw for draw, _ in days], atol=1e-3)
        assert home.home_bill == pytest.approx(np.mean([bill for _, bill in days]), rel=1e-4)


def test_the_shape_bills_guides_add_up_to_the_schedule():
    """With room in every battery the homes follow their guides, so no imbalance is left."""
    roomy = {"fleet.capacity_kwh": 500, "fleet.inverter_kw": 50, "simulation.policies": "f1+shape"}
    data = sim.run(small(roomy | {"dispatch.wear_weight": 1})).data
    assert np.abs(data.requested_kw - data.generation_kw).max() > 1
    assert np.abs(data.imbalance_kw).max() < 1e-4


@pytest.mark.parametrize("options", [{}, ROLLING, ROLLING | {"dispatch.reissue_minutes": 180}])
def test_energy_is_conserved_and_no_battery_passes_a_limit(options):
    data = traced(BILLS | options)
    power_kw = data.trace_draw_kw - data.trace_demand_kw
    np.testing.assert_allclose(data.trace_stored_kwh, 5 + power_kw.cumsum("step"), atol=1e-9)
    assert 0 <= data.trace_stored_kwh.min() < 1e-3
    assert 10 - 1e-3 < data.trace_stored_kwh.max() <= 10
    assert 3 - 1e-3 < np.abs(power_kw).max() <= 3 + 1e-12
    meters_kw = data.trace_draw_kw.sum("traced_home")
    np.testing.assert_allclose(data.imbalance_kw, meters_kw - data.generation_kw, atol=1e-9)


@pytest.mark.parametrize("options", [{}, ROLLING, {"fleet.curtail_to_request": True}])
def test_the_energy_balance_closes_with_losses_and_curtailment(options):
    policies = {"simulation.policies": ["f1+f2", "f1+f3", "self-consumption"]}
    data = traced(policies | LOSSES | CURTAILING | options)
    stored_kwh = data.trace_stored_kwh.values
    before_kwh = np.concatenate([np.full_like(stored_kwh[..., :1], 5), stored_kwh[..., :-1]], -1)
    kept = 0.97 ** (1 / 24)
    # The cells' power follows from the charge alone. Burning energy would break the balance below.
    cells_kw = (stored_kwh - kept * before_kwh) * np.log(kept) / (kept - 1)
    battery_kw = np.where(cells_kw > 0, cells_kw / 0.92, cells_kw * 0.88)
    curtailed_kw = data.trace_draw_kw.values - data.trace_demand_kw.values - battery_kw
    lost_kwh = battery_kw.sum(axis=(1, 3)) - (stored_kwh[..., -1] - 5).sum(axis=1)

    np.testing.assert_allclose(data.curtailed_kwh, curtailed_kw.sum(axis=(1, 3)), rtol=0, atol=1e-9)
    np.testing.assert_allclose(data.lost_kwh, lost_kwh, rtol=0, atol=1e-9)
    assert curtailed_kw.min() > -1e-9
    assert np.all(curtailed_kw <= np.maximum(-data.trace_demand_kw.values, 0) + 1e-9)
    assert data.curtailed_kwh.mean("day").min() > 1
    assert stored_kwh.min() >= 1
    limit_kw = np.where((data.step >= 9) & (data.step < 15), 0.3, 2.0)
    assert (data.trace_draw_kw >= -limit_kw).all()


def known_day(changes, steps=24):
    """A run whose forecast is perfect, since all history days are the same."""
    day_kw = np.repeat(history_kw(homes=3, days=1, noise=0.8), steps // 24, axis=1)
    frame = meter_frame(np.repeat(day_kw, 5, axis=2))
    return traced(BILLS | {"simulation.samples": 1, "fleet.capacity_kwh": 4} | changes, frame)


@pytest.mark.parametrize(
    "options", [{}, {"simulation.replan_minutes": 300}, {"dispatch.request_groups": 3}, LOSSES]
)
def test_rolling_with_a_perfect_forecast_equals_one_solve(options):
    once = known_day({key: v for key, v in options.items() if "replan" not in key})
    assert once.home_hours_at_limit.max() > 0
    np.testing.assert_allclose(
        known_day(options | ROLLING).trace_draw_kw, once.trace_draw_kw, atol=1e-3
    )


@pytest.mark.parametrize(
    "options",
    [{}, LOSSES | CURTAILING, {"dispatch.reissue_minutes": 120, "simulation.replan_minutes": 240}],
)
def test_changing_demand_after_step_t_changes_nothing_up_to_t(options):
    inputs, state, plan, observations = planned(study_of(small(ROLLING | options)), days=4)
    demand_kw = observations.demand_kw

    def draw_kw(demand_kw):
        return advance(inputs, state, plan, Observations(demand_kw))[1].meters.draw_kw

    changed_kw = demand_kw + 2.0 * (np.arange(24) > 10)[:, None]
    first, second = draw_kw(demand_kw), draw_kw(changed_kw)
    assert np.array_equal(first[:, :11], second[:, :11])
    assert not np.allclose(first[:, 11], second[:, 11])


@pytest.mark.parametrize("options", [{}, LOSSES | CURTAILING, {"dispatch.reissue_minutes": 360}])
def test_native_and_scs_rolling_runs_agree(options):
    changes = BILLS | ROLLING | {"data.homes": 3, "fleet.households": 3, "simulation.samples": 1}
    native, scs = (traced(changes | options | {"simulation.solver": s}) for s in ("native", "scs"))
    np.testing.assert_allclose(native.trace_draw_kw, scs.trace_draw_kw, atol=1e-3)


@pytest.mark.parametrize("policy", ["self-consumption", "f1+shape"])
def test_one_physical_case_gives_the_same_energies_at_10_30_and_60_minutes(policy):
    changes = LOSSES | {"simulation.policies": policy, "fleet.capacity_kwh": 40}
    changes |= {"fleet.inverter_kw": 0.6, "fleet.export_limit_kw": 0.1}
    changes |= {"dispatch.request_minutes": 60, "simulation.samples": 2}
    hourly, *finer = (known_day(changes, steps).isel(day=0) for steps in (24, 48, 144))
    assert hourly.curtailed_kwh > 0.1
    for data in finer:
        for energy in ("lost_kwh", "curtailed_kwh", "discharged_kwh"):
            assert data[energy].item() == pytest.approx(hourly[energy].item(), abs=2e-3)
        np.testing.assert_allclose(data.stored_kwh[..., -1], hourly.stored_kwh[..., -1], atol=2e-3)


def test_a_lossy_fleet_ends_the_day_where_its_requests_say():
    roomy = {"fleet.capacity_kwh": 80, "fleet.inverter_kw": 20, "simulation.policies": "f1+shape"}
    roomy["dispatch.request_minutes"] = 60  # The plan takes the draw to be level within a period.
    data = sim.run(small(LOSSES | roomy | {"simulation.samples": 4000})).data
    requested_end_kwh = data.planned_stored_kwh[-1] + (data.requested_kw - data.generation_kw).sum()
    drift_kwh = data.stored_kwh[0, :, -1] - requested_end_kwh
    unforeseen_kwh = data.lost_kwh.mean() - (
        8 * 40 + (data.generation_kw - data.demand_kw).sum() - data.planned_stored_kwh[-1]
    )
    assert data.lost_kwh.mean() > 20
    assert abs(unforeseen_kwh) < 0.01 * data.lost_kwh.mean()
    assert abs(drift_kwh.mean()) < 3 * drift_kwh.std() / np.sqrt(4000)


def test_curtailing_to_the_request_cuts_downward_reserve():
    sunny = {"data.pv_scale": 2, "simulation.samples": 100, "simulation.policies": "f1+shape"}
    free, curbed = (
        sim.run(small(sunny | {"fleet.curtail_to_request": flag})).table.iloc[0]
        for flag in (False, True)
    )
    assert free.curtailed_kwh == 0 < curbed.curtailed_kwh
    assert curbed.reserve_down_kw < 0.75 * free.reserve_down_kw


@pytest.mark.parametrize(
    ("changes", "steps"),
    [
        ({}, [0]),
        (ROLLING | {"simulation.replan_minutes": 600}, [0, 10, 20]),
        (
            ROLLING | {"simulation.replan_minutes": 600, "dispatch.reissue_minutes": 540},
            [0, 9, 10, 18, 20],
        ),
        ({"simulation.policies": "time-of-use", "dispatch.reissue_minutes": 540}, [0]),
        (ROLLING | {"simulation.policies": "self-consumption"}, []),
        (ROLLING | {"fleet.capacity_kwh": 0}, []),
    ],
)
def test_a_hems_plans_when_its_plan_runs_out_or_new_requests_come(monkeypatch, changes, steps):
    solved, solve = [], Solver.solve
    monkeypatch.setattr(
        Solver, "solve", lambda *given: solved.append(given[1].now) or solve(*given)
    )
    advance(*planned(study_of(small(changes))))
    assert solved == [step for step in steps for _ in range(8)]


@pytest.mark.parametrize(
    "keys",
    [
        {"fleet.curtail_to_request": True, "dispatch.request_groups": 2},
        {"simulation.replan_minutes": 180, "dispatch.reschedule_minutes": 300},
        {"simulation.policies": "time-of-use", "fleet.export_limit_kw": 0.5},
        {"simulation.policies": "time-of-use", "fleet.standing_loss_per_day": 0.05},
        {"simulation.policies": "f1+shape", "fleet.curtail_to_request": True},
        {"simulation.policies": "f1+f2", "simulation.replan_minutes": 180},
        {"simulation.policies": "f1+f3", "dispatch.request_groups": 2},
    ],
)
@pytest.mark.parametrize("days", [3, 11])
def test_homes_that_are_solved_in_one_call_get_the_plans_that_they_get_alone(
    monkeypatch, keys, days
):
    study = study_of(practice(keys | {"fleet.capacity_kwh": 3}), meter_frame(history_kw(noise=0.6)))
    together = advance(*planned(study, days=days))[1]
    monkeypatch.setattr(CompiledSolver, "solves_together", lambda *_: False)
    alone = advance(*planned(study, days=days))[1]
    # For separable bills these are two searches, which each stop within 1e-7 kW in each step.
    np.testing.assert_allclose(together.meters.draw_kw, alone.meters.draw_kw, rtol=0, atol=1e-5)
    assert together.solvers[0].stats.problems == alone.solvers[0].stats.problems


BATTERIES = st.fixed_dictionaries(
    {
        "capacity_kwh": st.floats(0.5, 15),
        "inverter_kw": st.floats(0.3, 5),
        "backup_soc": st.floats(0, 0.4),
        "charge_efficiency": st.sampled_from([0.8, 0.95, 1.0]),
        "standing_loss_per_day": st.sampled_from([0.0, 0.1]),
        "export_limit_kw": st.sampled_from([0.0, 0.7, 50.0]),
    }
)


@settings(max_examples=15)
@given(st.tuples(*[BATTERIES] * 4), st.sampled_from(["guide+wear", "time-of-use"]), st.booleans())
def test_the_first_step_alone_is_that_of_the_whole_plan_for_any_batteries(
    tmp_path_factory, batteries, policy, reissues
):
    table = tmp_path_factory.mktemp("homes") / "homes.csv"
    pd.DataFrame(batteries).assign(home=["h0", "h1", "h2", "h3"]).to_csv(table, index=False)
    keys = {"fleet.table": table, "fleet.curtail_to_request": True, "simulation.policies": policy}
    keys["dispatch.reissue_minutes"] = 180 if reissues else 1440
    day = planned(study_of(practice(keys), meter_frame(history_kw(noise=0.8))))
    together = advance(*day)[1]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(CompiledSolver, "solves_together", lambda *_: False)
        alone = advance(*day)[1]
    assert together.solvers[0].stats.solved_again == 0
    np.testing.assert_allclose(together.meters.draw_kw, alone.meters.draw_kw, rtol=0, atol=1e-4)


@pytest.mark.parametrize(("policy", "kernels"), [("guide+wear", separable), ("f1+shape", lossy)])
def test_a_home_that_its_batch_cannot_solve_plans_by_itself(monkeypatch, policy, kernels):
    keys = {"simulation.policies": policy, "fleet.capacity_kwh": 3}
    day = planned(study_of(practice(keys), meter_frame(history_kw(noise=0.6))))
    sound, plan_homes = advance(*day)[1], kernels.plan_homes

    def failing(homes, tables, guides, terms, *rest):
        failed, now = plan_homes(homes, tables, guides, terms, *rest), terms[0]
        if now % 5 == 2:
            failed[2], HomeTables(*tables).setpoint_kw[2, now] = True, 99.0
        return failed

    monkeypatch.setattr(kernels, "plan_homes", failing)
    mended = advance(*day)[1]
    np.testing.assert_allclose(mended.meters.draw_kw, sound.meters.draw_kw, rtol=0, atol=1e-4)
    assert mended.solvers[0].stats.problems == sound.solvers[0].stats.problems


@pytest.mark.parametrize("policy", ["guide+wear", "f1+f3", "demand-charge", "time-of-use"])
def test_the_bills_of_homes_that_are_charged_together_are_their_own(policy):
    study = study_of(practice({"simulation.policies": policy}), meter_frame(history_kw()))
    log = advance(*planned(study))[1]
    alone = [solver.charge(log.homes.problem(h, solver)) for h, solver in enumerate(log.solvers)]
    np.testing.assert_allclose(log.bills, alone, rtol=1e-12)
