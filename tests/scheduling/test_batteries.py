import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from scheduling.batteries import Batteries
from scheduling.planning.losses import expected_loss_kwh

from helpers import premises_of


def battery(capacity=10.0, floor=1.0, inverter=3.0, initial=5.0, into=0.9, out=0.8, leak=0.01):
    return Batteries(*np.array([[capacity, floor, inverter, initial, into, out, leak]]).T)


def operate(batteries, hours, setpoint_kw, demand_kw=0.0, min_kw=-np.inf):
    setpoint_kw = setpoint_kw.reshape(1, len(setpoint_kw), -1)
    limit_kw = np.full(setpoint_kw.shape[:2], min_kw)
    premises = premises_of(batteries, hours, demand_kw + 0 * setpoint_kw, limit_kw)
    premises.log.setpoint_kw["battery"][:] = setpoint_kw
    for _ in range(setpoint_kw.shape[1]):
        premises.step()
    return premises.log


@pytest.mark.parametrize("minutes", [10, 30, 60])
def test_a_battery_follows_its_differential_equation_at_any_step(minutes):
    hourly_kw, stored = np.array([2.0, 1.0, -1.5, 0.0, -2.0, 0.5]), [5.0]
    for power in hourly_kw:
        cells = 0.9 * power if power > 0 else power / 0.8
        path = solve_ivp(
            lambda _, x, c=cells: c + np.log(0.99) * x, (0, 1), stored[-1:], rtol=1e-12, atol=1e-12
        )
        stored.append(path.y[0, -1])
    log = operate(battery(), minutes / 60, np.repeat(hourly_kw, 60 // minutes))
    np.testing.assert_allclose(log.state["battery"][0, :: 60 // minutes, 0], stored, atol=1e-9)


@given(st.integers(0, 10**6), st.floats(0.5, 1), st.floats(0, 0.02), st.floats(0, 3))
def test_no_setpoint_takes_a_battery_or_a_meter_past_a_limit(seed, efficiency, leak, export_kw):
    random = np.random.default_rng(seed)
    demand_kw = random.normal(0, 3, (1, 48, 4))
    batteries = battery(into=efficiency, out=efficiency, leak=leak)
    log = operate(batteries, 0.5, random.normal(0, 6, (48, 4)), demand_kw, -export_kw)
    assert log.state["battery"].min() >= 1
    assert log.state["battery"].max() <= 10
    assert np.abs(log.power_kw["battery"]).max() <= 3
    assert log.draw_kw.min() >= -export_kw
    curtailed_kw = log.power_kw["curtailed"]
    np.testing.assert_allclose(
        log.draw_kw, demand_kw + log.power_kw["battery"] + curtailed_kw, atol=1e-12
    )
    assert np.all(curtailed_kw <= np.maximum(-demand_kw, 0) + 1e-12)
    curtailing = curtailed_kw > 1e-12
    assert np.all(log.draw_kw[curtailing] == -export_kw)
    assert np.all(log.power_kw["battery"][curtailing] >= 0)


def test_expected_loss_matches_sampled_batteries():
    batteries = battery(capacity=1000.0, floor=0.0, inverter=100.0, initial=500.0, leak=0.0002)
    mean_kw, sigma_kw = np.sin(np.arange(24.0)), np.linspace(0, 2, 24)
    power_kw = np.random.default_rng(0).normal(mean_kw[:, None], sigma_kw[:, None], (24, 50_000))
    end_kwh = operate(batteries, 1.0, power_kw).state["battery"][0, -1]
    sampled_kwh = (500 + power_kw.sum(axis=0) - end_kwh).mean()
    expected_kwh = expected_loss_kwh(batteries, 1.0, mean_kw[None], sigma_kw[None]).sum()
    assert expected_kwh == pytest.approx(sampled_kwh, rel=0.003)
