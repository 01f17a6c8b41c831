"""Plans and requests for homes whose export is limited."""

import numpy as np
import pytest

from helpers import history_kw, meter_frame, traced

SUNNY_KW = np.where((np.arange(24) >= 9) & (np.arange(24) < 15), -2.5, 0.7)
LIMITED = {
    "fleet.export_limit_kw": 0.5,
    "simulation.policies": "f1+shape",
    "dispatch.request_minutes": 60,
}


def test_on_a_known_day_homes_that_must_curtail_can_follow_their_requests():
    """A home has 12 kWh more than it may export, and curtails what it has no room for at 09:00."""
    frame = meter_frame(np.tile(SUNNY_KW[None, :, None], (8, 1, 5)))
    data = traced(LIMITED | {"simulation.samples": 1}, frame)
    np.testing.assert_allclose(data.trace_draw_kw, data.trace_request_kw, atol=1e-3)
    assert np.abs(data.imbalance_kw).max() < 0.01
    room_kwh = 8 * 10 - data.stored_kwh.values[0, 0, 8]
    assert data.curtailed_kwh.item() == pytest.approx(8 * 12 - room_kwh, abs=0.01)


def test_reissued_requests_keep_within_the_limit_and_passive_ones_are_counted():
    days_kw = history_kw(homes=8) + (SUNNY_KW - 0.7)[:, None] * np.linspace(0.2, 1, 5)
    changes = LIMITED | {"dispatch.reissue_minutes": 120, "simulation.foresight": "rolling"}
    data = traced(changes, meter_frame(days_kw))
    assert data.reissued == 8 * 11 * 12
    assert 0 < data.reissued_passive < data.reissued
    assert data.trace_request_kw.min() == pytest.approx(-0.5)


def test_the_schedule_counts_on_no_export_that_the_homes_may_not_make():
    roomy = {"fleet.capacity_kwh": 30, "dispatch.wear_weight": 1, "simulation.samples": 1}
    assert traced(roomy).generation_kw.min() < -3
    limited = traced(roomy | {"fleet.export_limit_kw": 0.1})
    assert limited.generation_kw.min() == pytest.approx(-0.8)


def test_a_limit_that_ends_within_a_period_is_planned_for_step_by_step():
    """From 12:00 to 18:00 the mean limit is loose, and yet the battery overflows."""
    frame = meter_frame(np.tile(np.minimum(SUNNY_KW, 0.0)[None, :, None], (8, 1, 5)))
    changes = {"fleet.export_limit_kw": {"09:00": 0.2, "15:00": 9}, "dispatch.request_minutes": 360}
    data = traced(changes | {"simulation.samples": 1}, frame)
    assert data.demand_kw.sum() == pytest.approx(8 * (-0.2 * 6 - 5))
