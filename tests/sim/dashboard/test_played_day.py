"""What the dashboard shows is what a run computes."""

import dataclasses
import functools

import numpy as np
import pytest

import sim
from sim.dashboard.choices import DashboardScenario
from sim.dashboard.plots import Plots, panel_figure
from sim.dashboard.words import about, totals

from helpers import practice, small

DAY = 5
SCENARIOS = {
    "paper": small({"simulation.policies": ["f1+f3", "self-consumption"], "fleet.households": 12}),
    "practice": practice(
        {
            "data.day": "2016-08-11",
            "dispatch.gate_closure_hours": 12,
            "fleet.curtail_to_request": True,
            "simulation.policies": ["guide+wear", "self-consumption"],
        }
    ),
}


@functools.cache
def played(preset, place, minutes):
    choices = DashboardScenario(SCENARIOS[preset])
    policy = SCENARIOS[preset].simulation.policies[place]
    choice = choices.first._replace(policy=policy, reschedule_minutes=minutes)
    return choices.play(choice, DAY, lambda _: None)


@pytest.mark.parametrize("minutes", [None, 240])
@pytest.mark.parametrize("preset", SCENARIOS)
def test_band_schedule_and_draw_are_those_of_a_run(preset, minutes):
    result = sim.run(SCENARIOS[preset].replace({"dispatch.reschedule_minutes": minutes}))
    reserve = result.dated("reserve")
    for place, policy in enumerate(result.data.policy.values):
        run, day = played(preset, place, minutes)
        blocks, stored = reserve[reserve.policy == policy], result.data.sel(policy=policy)
        for side in ("reserve_up_kw", "reserve_down_kw"):
            held_kw = blocks[side].repeat(blocks.minutes // 60).to_numpy()
            assert getattr(day, side) == pytest.approx(held_kw, abs=1e-6)

        imbalance_kw, moved_kw = stored.imbalance_kw.values, np.zeros(stored.imbalance_kw.shape)
        if minutes:
            moved_kw = stored.moved_kw.values
            assert abs(moved_kw[DAY]).max() > 0.1
        draw_kw = imbalance_kw + stored.day_ahead_kw.values + moved_kw
        assert day.draw_kw == pytest.approx(draw_kw[DAY], abs=1e-4)
        assert day.schedule_kw - day.day_ahead_kw == pytest.approx(moved_kw[DAY], abs=1e-6)
        # A baseline is set against its own mean on the other days.
        others_kw = 0 if stored.uses_requests else np.delete(imbalance_kw, DAY, axis=0).mean(axis=0)
        assert day.imbalance_kw == pytest.approx(imbalance_kw[DAY] - others_kw, abs=1e-4)
        assert day.curtailed_kw.sum() == pytest.approx(float(stored.curtailed_kwh[DAY]), abs=1e-4)
        assert run.falls_short()[DAY] == day.beyond_kw.any()
        assert ("not tested on measured days" in about(run)[1]) == (preset == "paper")


@pytest.mark.parametrize(
    ("minutes", "now", "fixed"), [(None, 0, 24), (240, 3, 5), (240, 4, 9), (240, 20, 24)]
)
def test_the_picture_shows_no_draw_to_come_and_no_schedule_that_can_change(minutes, now, fixed):
    _, day = played("practice", 0, minutes)
    (axes,) = panel_figure(Plots(day, now, 0, "red").pictures()[0]).axes
    drawn = {patch.get_label(): patch.get_data() for patch in axes.patches}
    assert ("Day-ahead" in drawn) == bool(minutes)
    for values, expected in [
        (drawn["Draw"].values, day.draw_kw[:now]),
        (drawn["Schedule in force"].values, day.schedule_kw[:fixed]),
        (drawn["Reserve"].values, (day.schedule_kw + day.reserve_up_kw)[:fixed]),
        (drawn["Reserve"].baseline, (day.schedule_kw - day.reserve_down_kw)[:fixed]),
    ]:
        assert values[np.isfinite(values)] == pytest.approx(expected)


def test_totals_count_only_the_steps_so_far():
    ones = np.ones(24)
    day = dataclasses.replace(
        played("paper", 0, 240)[1],
        day_ahead_kw=9 * ones,
        schedule_kw=10 * ones,
        draw_kw=np.resize([11.0, 15.0, 6.5], 24),
        curtailed_kw=0.5 * ones,
        reserve_up_kw=np.where(np.arange(24) < 3, 2.0, 7.0),
        reserve_down_kw=3 * ones,
    )
    assert {tile.name: (tile.value, tile.detail) for tile in totals(day, 3)} == {
        "held": ("7.00 kW up", "3.00 kW down"),
        "used": ("3.00 kWh up", "3.00 kWh down"),
        "short": ("2 h", "3.50 kWh missing"),
        "drawn": ("32.5 kWh", "30.0 kWh scheduled"),
        "moved": ("3.00 kWh", "up and down together"),
        "curtailed": ("1.50 kWh", "in all homes"),
    }
    assert [sum(tile.alarming for tile in totals(day, now)) for now in (0, 1, 2, 24)] == [
        0,
        0,
        1,
        1,
    ]


def test_homes_without_batteries_have_all_their_pictures():
    choices = DashboardScenario(small())
    _, day = choices.play(choices.first._replace(policy="no-battery"), 0, lambda _: None)
    figures = {chart.name: panel_figure(chart) for chart in Plots(day, 12, 0, "red").pictures()}
    assert [text.get_text() for text in figures["charge"].axes[0].texts] == [
        "No home has a battery."
    ]
    assert day.home_draw_kw == pytest.approx(day.home_demand_kw)
