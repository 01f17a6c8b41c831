"""Nothing that is fixed at gate closure may rest on prices that come out later."""

import datetime
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import sim
from agents.state import FleetState
from sim.inputs.study_inputs import load_study
from sim.results.fingerprint import fingerprint
from sim.simulation.model import plan_day
from sim.simulation.monte_carlo import SimulationTask, simulate
from sim.studies.measured_days import measured_days_fingerprint
from sim.text.diagnostics import Severity

from helpers import backtest_of, by_code, history_kw, meter_frame, practice, raises

METERS = meter_frame(history_kw(homes=2, days=7))
TIMES = pd.date_range("2024-02-15", "2024-03-09", freq="h", inclusive="left", name="timestamp")
PRICES = pd.Series(
    80 + 60 * np.sin(TIMES.hour / 4) + np.random.default_rng(0).normal(0, 15, len(TIMES)),
    TIMES,
    name="eur_per_mwh",
).round(2)
LAST, NEXT = datetime.date(2024, 3, 7), datetime.date(2024, 3, 8)
FIXED_AT_GATE = ["day_ahead_kw", "held_up_kw", "held_down_kw"]


def scenario_with(folder, prices=PRICES, changes=None):
    prices.to_csv(file := folder / "prices.csv")
    keys = {"prices.energy": file, "prices.published": "13:00", "data.history_days": 3}
    keys |= {"tariffs.spot.price": {"file": file, "plus": 0.15}, "simulation.samples": 4}
    keys |= {"dispatch.gate_closure_hours": 12, "dispatch.request_minutes": 360}
    return practice(keys | {"simulation.policies": ["guide+wear", "spot"]} | (changes or {}))


def turned(date):
    """The prices, with those of one day upside down."""
    return PRICES.mask(PRICES.index.date == date, 200 - PRICES)


@pytest.mark.parametrize("planner", ["priced", "chance"])
def test_changing_a_day_s_prices_changes_nothing_that_was_fixed_before_they_came_out(
    tmp_path, planner
):
    def last_day(prices, published):
        keys = {"dispatch.planner": planner, "dispatch.reschedule_minutes": 360}
        keys |= {"prices.reserve_up": tmp_path / "reserve.csv", "prices.published": published}
        keys |= {"dispatch.generation_range_kw": [-40, 40], "prices.wear": 20}
        prices.abs().to_csv(tmp_path / "reserve.csv")
        study = load_study(scenario_with(tmp_path, prices, keys), METERS)
        request_kw = plan_day(
            study.day(LAST).for_policy(study.policies[0])
        ).dispatch.homes.request_kw
        return backtest_of(study).data.sel(date=str(LAST)), request_kw

    (one, asked), (other, asked_too) = last_day(PRICES, "13:00"), last_day(turned(LAST), "13:00")
    assert one[FIXED_AT_GATE].equals(other[FIXED_AT_GATE])
    assert np.isfinite(one[FIXED_AT_GATE].to_dataarray()).all()
    np.testing.assert_array_equal(asked, asked_too)
    # During the day the true prices count: in the costs, for the homes, and in the new schedule.
    np.testing.assert_allclose(1e3 * other.energy_price, turned(LAST)[str(LAST)])
    assert abs(one.draw_kw - other.draw_kw).sel(policy="spot").max() > 1
    moved_kw = abs(one.generation_kw - other.generation_kw).sel(policy="guide+wear").max()
    assert (moved_kw > 1) == (planner == "priced")

    known, _ = last_day(turned(LAST), "12:00")
    assert (abs(known.day_ahead_kw - other.day_ahead_kw).max("step") > 1).all()


def test_new_schedules_know_the_true_prices_and_the_reserve_allows_for_what_they_do(tmp_path):
    """Demand is the same every day, so only prices can surprise. They turn over every other day."""
    meters = meter_frame(np.repeat(history_kw(homes=2, days=1), 7, axis=2))
    (PRICES * 0 + 100).to_csv(guess := tmp_path / "guess.csv")
    swing = 90 * (-1) ** (TIMES.hour + TIMES.day_of_year)
    keys = {"prices.energy_forecast": guess, "prices.wear": 20, "dispatch.lead_minutes": 0}
    keys |= {"dispatch.reschedule_minutes": 720, "simulation.policies": ["f1+f2", "spot"]}
    scenario = scenario_with(tmp_path, (PRICES * 0 + 100 + swing).rename(PRICES.name), keys)
    data = sim.backtest(scenario, data=meters, workers=1).data.sel(date=str(LAST), level=0.99)
    spot, requested = data.sel(policy="spot"), data.sel(policy="f1+f2")
    assert abs(spot.draw_kw - spot.day_ahead_kw).max() > 2
    assert abs(spot.imbalance_kw).max() < 0.2
    assert requested.imbalance_kw.max() > 1  # Requests of six hours cannot follow such a schedule.
    assert (requested.imbalance_kw <= 1.2 * requested.held_up_kw).all()

    for policy in ("f1+f2", "spot"):
        alone, record = scenario.replace({"simulation.policies": policy}), tmp_path / policy
        sim.run(alone, data=meters[meters.timestamp < "2024-03-06 12:00"], record=record, workers=1)
        now = sim.update(alone, data=meters[meters.timestamp < str(LAST)], record=record, workers=1)
        expected_kw = data.generation_kw.sel(policy=policy)
        np.testing.assert_allclose(now.data.generation_kw[:12], expected_kw[:12], atol=1e-6)


def test_a_record_issues_a_day_without_its_prices_and_settles_it_at_the_true_ones(tmp_path):
    def call(until, prices):
        export = METERS[METERS.timestamp < f"{until} 11:00"]
        scenario = scenario_with(tmp_path, prices)
        return sim.run(scenario, data=export, record=tmp_path / "record", workers=1)

    early = call("2024-03-06", PRICES[:"2024-03-06"])
    assert by_code(early)["prices-not-out"].values["keys"] == [
        "prices.energy",
        "tariffs.spot.price",
    ]
    assert call("2024-03-06", turned(LAST)).data.equals(early.data)
    record = shutil.copytree(tmp_path / "record", tmp_path / "copy")
    stale, so_far = scenario_with(tmp_path, PRICES[:"2024-03-06"]), METERS.timestamp < str(LAST)
    blind = sim.update(stale, data=METERS[so_far], record=record, workers=1)
    assert by_code(blind)["prices-not-out"].severity == Severity.CRITICAL
    later = sim.run(
        scenario_with(tmp_path, turned(LAST)), data=METERS, record=tmp_path / "record", workers=1
    ).data.sel(track_date=str(LAST))
    np.testing.assert_allclose(later.track_day_ahead_kw[0], early.data.day_ahead_kw[0], atol=1e-9)
    np.testing.assert_allclose(later.track_held_up_kw.sel(track_level=0.99), early.data.held_up_kw)
    np.testing.assert_allclose(1e3 * later.track_energy_price, turned(LAST)[str(LAST)])


def test_the_user_s_forecast_stands_for_the_energy_price_and_for_tariffs_on_its_file(tmp_path):
    (PRICES + 7).to_csv(guess := tmp_path / "guess.csv")
    energy = {"file": tmp_path / "prices.csv", "plus": 5, "factor": 2}
    keys = {"prices.energy_forecast": guess, "prices.energy": energy}
    inputs = load_study(scenario_with(tmp_path, changes=keys), METERS).day()
    true, settled = PRICES[str(NEXT)].to_numpy() / 1e3, inputs.once_published().settings
    np.testing.assert_allclose(inputs.settings.prices.energy, true + 0.007)
    spot = inputs.settings.retail.tariffs["spot"].price
    np.testing.assert_allclose(spot, (true + 0.007) / 2 - 0.005 + 0.15)
    np.testing.assert_allclose(settled.prices.energy, 2 * (true + 0.005))
    np.testing.assert_allclose(settled.retail.tariffs["spot"].price, true + 0.15)


def test_the_forecast_finds_a_weekend_that_yesterday_s_prices_miss(tmp_path):
    weekly = (PRICES * 0 + 100 + TIMES.hour - 40 * (TIMES.day_of_week >= 5)).rename(PRICES.name)
    book = load_study(scenario_with(tmp_path, weekly[:"2024-03-08"]), METERS).prices
    saturday = 1e3 * book.at_gate(datetime.date(2024, 3, 9))[0].energy
    np.testing.assert_allclose(saturday, 60 + np.arange(24), atol=2)


def test_simulated_days_take_the_price_forecast_s_recent_errors_in_turn(tmp_path):
    (PRICES * 0 + 90).to_csv(guess := tmp_path / "guess.csv")
    keys = {"prices.energy_forecast": guess}
    keys |= {"simulation.policies": ["spot", "time-of-use"], "simulation.foresight": "perfect"}
    study = load_study(scenario_with(tmp_path, changes=keys), METERS)
    inputs, other = map(study.day().for_policy, study.policies)
    earlier = PRICES[: str(LAST)].to_numpy().reshape(-1, 24)[::-1]
    sampled = [retail.tariffs["spot"].price for _, retail in inputs.possible_prices]
    np.testing.assert_allclose(sampled, earlier / 1e3 + 0.15)
    assert not other.possible_prices

    state = FleetState.initial(study.batteries, ())
    task = SimulationTask(inputs, state, plan_day(inputs, False), range(21, 24))
    for day, draw_kw in zip(task.days, simulate(task).draw_kw[0, 0], strict=True):
        alone = inputs.at_prices(inputs.possible_prices[day % len(earlier)])
        expected = simulate(replace(task, inputs=alone, days=range(day, day + 1)))
        np.testing.assert_allclose(draw_kw, expected.draw_kw[0, 0, 0], atol=1e-9)


def test_missing_prices_are_refused_where_they_are_needed(tmp_path):
    with raises("no-earlier-prices", key="prices.energy"):
        load_study(scenario_with(tmp_path, PRICES[str(NEXT) :]), METERS).day()
    with raises("missing-values"):
        load_study(scenario_with(tmp_path, PRICES[:"2024-03-06"]), METERS).day(LAST)
    with raises("missing-values"):
        load_study(
            scenario_with(tmp_path, PRICES[:-1], {"prices.published": "11:00"}), METERS
        ).day()


@pytest.mark.parametrize(
    ("changes", "codes"),
    [
        ({}, set()),
        ({"prices.published": None}, {"prices-known-early"}),
        ({"prices.published": None, "prices.energy": 80}, {"prices-known-early"}),
        ({"prices.published": None, "dispatch.gate_closure_hours": 0}, set()),
        ({"prices.published": "09:00", "prices.energy_forecast": 80}, {"unused-key"}),
    ],
)
def test_prices_that_may_be_known_too_early_get_a_caveat(tmp_path, changes, codes):
    notes = load_study(scenario_with(tmp_path, changes=changes), METERS).notes_about([NEXT])
    assert by_code(notes).keys() & {"prices-known-early", "prices-not-out", "unused-key"} == codes


def test_the_fingerprint_covers_true_prices_forecasts_and_tariffs(tmp_path):
    def digests(prices=PRICES, **changes):
        study = load_study(scenario_with(tmp_path, prices, changes), METERS)
        return str(fingerprint(inputs := study.day()) | measured_days_fingerprint(study, inputs))

    turned(LAST).to_csv(other := tmp_path / "other.csv")
    PRICES.to_csv(same := tmp_path / "same.csv")
    found = [digests(), digests(turned(NEXT)), digests(turned(datetime.date(2024, 2, 25)))]
    found += [digests(**{"prices.energy_forecast": file}) for file in (same, other)]
    found += [digests(**{"tariffs.spot.price.file": str(other)})]
    assert len(set(found)) == len(found)
    assert digests(**{"tariffs.spot.price.file": str(same)}) == found[0]
