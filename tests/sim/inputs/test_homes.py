"""Each home's equipment and policy, from the `[fleet]` section and the table of homes."""

import numpy as np
import pytest

import sim

from helpers import raises, small, traced


def test_each_home_of_a_mixed_fleet_has_the_equipment_and_policy_of_its_row(home_table):
    mixed = home_table(
        capacity_kwh=[0, 4, None, 20, 10, 10, 10, 10],
        inverter_kw=[3, 0.5, None, 3, 3, 3, 3, 3],
        initial_soc=[0.5, 0.5, None, 1.0, 0.5, 0.5, 0.5, 0.5],
        pv_scale=[1, 1, 1, 1, 0, 1, 1, 1],
        policy=["", "", "", "", "", "F1+F3", "", ""],
        follows_requests=["", "", "", "", "", "", "no", "yes"],
    )
    data = traced(mixed)
    power_kw = (data.trace_draw_kw - data.trace_demand_kw).values
    assert np.all(power_kw[:, 0] == 0)
    assert np.abs(power_kw[:, 1]).max() == pytest.approx(0.5)
    assert data.trace_stored_kwh[:, 2].max() == pytest.approx(10, abs=1e-3)
    np.testing.assert_allclose(data.trace_stored_kwh[:, 3, :, 0], 20 + power_kw[:, 3, :, 0])
    assert data.demand_kw.sum() > sim.plan(small()).data.demand_kw.sum() + 5
    assert np.array_equal(power_kw[0, 5], power_kw[1, 5])
    assert not np.allclose(power_kw[0, 7], power_kw[1, 7])

    stored = 5.0
    for demand, power in zip(data.trace_demand_kw.values[0, 6, 0], power_kw[0, 6, 0], strict=True):
        assert power == pytest.approx(np.clip(np.clip(-demand, -3, 3), -stored, 10 - stored))
        stored += power


def test_raising_the_ignoring_share_keeps_those_who_already_ignore():
    few, more = (
        sim.plan(small({"fleet.ignoring_share": s})).data.ignores_requests for s in (0.25, 0.5)
    )
    assert (few.sum(), more.sum(), (few & more).sum()) == (2, 4, 2)


@pytest.mark.parametrize(
    ("columns", "code", "values"),
    [
        ({"capacity": 5}, "unknown-column", {"meant": "capacity_kwh"}),
        (
            {"initial_soc": [0.5] * 7 + [50]},
            "invalid-home-value",
            {"home": "8", "key": "initial_soc"},
        ),
        ({"policy": "f1f2"}, "invalid-home-value", {"key": "policy"}),
        ({"follows_requests": "maybe"}, "invalid-home-value", {"key": "follows_requests"}),
        ({"area": ["a"] * 7 + [""]}, "no-area", {"home": "8"}),
        ({"backup_soc": 0.55}, "starts-below-floor", {}),
        ({"home": list("abcdefgh")}, "unknown-home", {"name": "a"}),
    ],
)
def test_a_bad_table_of_homes_is_refused_with_its_place(home_table, columns, code, values):
    with raises(code, **values):
        sim.plan(small(home_table(**columns)))


def test_a_misspelt_policy_in_the_table_of_homes_gets_a_suggestion(home_table):
    with pytest.raises(sim.InputError, match=r"Did you mean f1\+f2"):
        sim.plan(small(home_table(policy="f1f2")))
