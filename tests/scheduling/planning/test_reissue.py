"""Re-issued requests, solved for many days at once."""

import numpy as np
import pytest

import sim
from scheduling.planning import allocation, reissue

from helpers import small

SCENARIO = small(
    {
        "dispatch.reissue_minutes": 120,
        "dispatch.request_groups": 3,
        "fleet.export_limit_kw": 1.0,
        "simulation.policies": "f1+f2",
        "simulation.samples": 5,
    }
)


@pytest.fixture(scope="module")
def together():
    return sim.run(SCENARIO, workers=1).data


def test_days_solved_together_get_the_requests_that_each_gets_alone(together, monkeypatch):
    monkeypatch.setattr(reissue, "_BATCH_CELLS", 1)
    alone = sim.run(SCENARIO, workers=1).data
    assert 0 < together.reissued_relaxed.item() == alone.reissued_relaxed.item()
    np.testing.assert_allclose(together.imbalance_kw, alone.imbalance_kw, atol=1e-6)


def test_a_day_whose_prices_do_not_settle_goes_to_clarabel(together, monkeypatch):
    share_days = allocation.share_days

    def failing_on_one_day(groups, wanted_kw):
        powers, settled = share_days(groups, wanted_kw)
        if len(settled) == 1:  # The day-ahead plan.
            return powers, settled
        settled[3] = False
        for power_kw in powers:
            power_kw.reshape(len(settled), -1)[3] = np.nan
        return powers, settled

    monkeypatch.setattr(allocation, "share_days", failing_on_one_day)
    mended = sim.run(SCENARIO, workers=1).data
    np.testing.assert_allclose(mended.imbalance_kw, together.imbalance_kw, atol=0.02)


def test_scs_re_issues_the_native_requests_where_the_total_lies_on_the_limits():
    tight = {"data.homes": 2, "fleet.households": 2, "fleet.capacity_kwh": 3}
    keys = {
        "dispatch.reissue_minutes": 180,
        "simulation.policies": "f1+f2",
        "simulation.samples": 2,
    }
    native, scs = (
        sim.run(small(tight | keys | {"simulation.solver": name}), workers=1).data.imbalance_kw
        for name in ("native", "scs")
    )
    np.testing.assert_allclose(scs, native, atol=0.01)
