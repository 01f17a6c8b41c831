"""Drawing on the reserve early, on days when the batteries would run empty."""

import numpy as np
import pytest

from scheduling.planning.priced import smoothing, tuning

from helpers import backtest_of, history_kw, meter_frame, practice, study_of

PHYSICS = np.array([0.0, 10.0, 5.0, 1.0, 1.0, 1.0])


def test_the_limit_follows_what_empty_batteries_let_through():
    power_kw = np.tile([0.0, -1.0], (24, 1))  # The second day lacks 24 − 6 kWh.
    limit_kw = smoothing.limit_kw(PHYSICS, power_kw, np.full(2, 6.0))
    assert limit_kw == pytest.approx(tuning.SMOOTHING_LIMIT * np.sqrt(18**2 / 2) / 24)


def test_a_gap_is_spread_over_the_time_that_is_left_unless_the_batteries_fill_first():
    power_kw = np.zeros((12, 3))
    power_kw[-1, 1:], power_kw[:2, 2], power_kw[2:5, 2] = -4.0, 3.0, -3.0
    needed_kw = smoothing.needed_kw(PHYSICS, power_kw, np.full(3, 5.0), np.full(12, 5.0), 1.0)
    gap_kwh = 5 * tuning.SMOOTHING_SHARE - 1
    assert needed_kw == pytest.approx([0, gap_kwh / (12 + tuning.SMOOTHING_HOURS), 0])


@pytest.mark.parametrize("policy", ["guide+wear", "direct-control"])
def test_a_day_of_high_demand_peaks_lower_for_it(monkeypatch, policy):
    days_kw = history_kw(homes=4, days=14, noise=0.1)
    days_kw[:, :, 2::4] += 0.5
    days_kw[:, :, -1] += 0.6
    scenario = practice({"simulation.policies": policy, "fleet.capacity_kwh": 8})

    def peak_kw():
        data = backtest_of(study_of(scenario, meter_frame(days_kw))).data
        return float(data.imbalance_kw.isel(date=-2).max())

    smoothed_kw = peak_kw()
    monkeypatch.setattr(tuning, "SMOOTHING_LIMIT", 0.0)
    assert smoothed_kw < 0.9 * peak_kw()
