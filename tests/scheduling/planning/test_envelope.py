import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

from scheduling.day import Day
from scheduling.planning.allocation import allocate
from scheduling.planning.envelope import ChanceConstraints
from scheduling.planning.infeasibility import CAUSES, diagnose
from scheduling.planning.margins import Margins

from helpers import history_kw, units_of

DAY, WINDOW = Day.ordinary(60), (0.4, 0.6)
PAPER = Margins.gaussian(0.003, 0.003, 0.35)


def test_the_papers_risk_is_2_748_sigma():
    assert PAPER.power_high == pytest.approx(2.748, abs=5e-4)


@pytest.mark.parametrize(("capacity_kwh", "expect_relaxed"), [(24.0, False), (5.0, True)])
def test_sampled_violation_rates_match_the_risks_where_a_limit_binds(capacity_kwh, expect_relaxed):
    units, periods = units_of(history_kw(homes=1), capacity_kwh, 2.0), DAY.periods(120)
    margins, risks = Margins.gaussian(0.02, 0.05, 0.3), {"power": 0.02, "energy": 0.05, "end": 0.3}
    greedy_kw = 20 * np.repeat([1.0, -1.0], 12)
    plan = allocate(units, np.zeros(1, int), [periods], greedy_kw, margins, WINDOW, "native")
    assert plan.relaxed[0] == expect_relaxed

    weather = np.random.default_rng(0).standard_normal((5, 200_000))
    power_kw = plan.request_kw[0, :, None] - units.forecast.days_kw(weather)[0]
    power_kw = power_kw.reshape(12, 2, -1).mean(axis=1)
    soc = 0.5 + 2 * power_kw.cumsum(axis=0) / capacity_kwh
    violations = {
        "power": [power_kw > 2, power_kw < -2],
        "energy": [soc[:-1] > 1, soc[:-1] < 0],
        "end": [soc[-1:] > 0.6, soc[-1:] < 0.4],
    }
    for limit in ("energy", "end") if expect_relaxed else risks:
        promised = stats.norm.sf(plan.margin_scale[0] * stats.norm.isf(risks[limit]))
        worst = max(side.mean(axis=1).max() for side in violations[limit])
        assert worst == pytest.approx(promised, abs=4 * np.sqrt(promised / 200_000))


@given(st.sampled_from([1, 2, 3, 6]), st.sampled_from([1, 2, 4, 8]), st.integers(0, 1000))
def test_margins_are_those_of_the_full_covariance_and_keep_proposition_2(nu, tau, seed):
    days = history_kw(homes=6, steps=8, seed=seed)
    pools, count = 6 // nu, 8 // tau
    units = units_of(days).pooled(np.arange(6) // nu, np.zeros(pools), np.ones(pools))
    chance = ChanceConstraints.build(units, Day.ordinary(180).periods(180 * tau), PAPER, None)

    covariance = np.cov(days.reshape(48, -1))
    w = np.kron(np.kron(np.eye(pools), np.ones(nu)), np.kron(np.eye(count), np.ones(tau) / tau))
    accumulate = np.kron(np.eye(pools), 3 * tau * np.tril(np.ones((count, count))))
    quantile = special.erfinv(1 - 2 * 0.003)
    pairs = [(chance.charge_margin_kw, np.eye(len(w))), (chance.full_margin_kwh, accumulate)]
    for margin, c in pairs:
        exact = np.sqrt(2 * np.diag(c @ w @ covariance @ w.T @ c.T)) * quantile
        bound = np.sqrt(2 * nu * np.trace(covariance) / tau) * np.linalg.norm(c, axis=1) * quantile
        np.testing.assert_allclose(margin.ravel(), exact, rtol=1e-9)
        assert np.all((margin.ravel() > 0) & (margin.ravel() <= bound))


def feasible_by_linear_programme(limits):
    low, high = limits.power_low_kw[0], limits.power_high_kw[0]
    total = np.tril(np.ones((len(low), len(low)))) * limits.hours
    rows = np.vstack([total, -total, np.eye(len(low)), -np.eye(len(low))])
    sides = np.concatenate([limits.energy_high_kwh[0], -limits.energy_low_kwh[0], high, -low])
    return optimize.linprog(0 * low, rows, sides, bounds=(None, None)).status == 0


@given(st.integers(0, 10**6), st.floats(1, 20), st.floats(0.3, 3), st.floats(0.3, 3))
def test_margin_scale_is_the_largest_that_a_linear_programme_finds_feasible(
    seed, capacity_kwh, inverter_kw, limit_kw
):
    units = units_of(history_kw(1, seed=seed), capacity_kwh, inverter_kw, limit_kw)
    chance = ChanceConstraints.build(units, DAY.periods(300, 2), PAPER, WINDOW)
    scale, passive = chance.margin_scale()
    assert feasible_by_linear_programme(chance.limits(scale)) != passive[0]
    assert scale[0] == 1 or not feasible_by_linear_programme(chance.limits(scale + 0.01))
    found = diagnose(chance, np.ones(1))
    assert (found.cause[0] > 0) == (scale[0] < 1)
    assert scale[0] == 1 or found.shortfall[0] > 0


@pytest.mark.parametrize(
    ("mean_kw", "spike_kw", "sizes", "cause", "words"),
    [
        (0, 2, (99, 3, 9, 0.5), "power margin", "19:00 to 20:00: it needs 5.50 kW"),
        (4, 0, (99, 1, 2, 0.5), "import limit", "must draw 3.00 kW and may draw 2.00"),
        (-4, 0, (99, 1, 2, 0.5), "export limit", "must export 3.00 kW and may export 2.00"),
        (0, 1, (4, 9, 9, 0.5), "energy margin", "at 20:00: they take 5.50 kWh"),
        (0, 0, (100, 1, 9, 0.0), "cannot charge enough", "hold 40.00 kWh and can reach 24.00"),
        (0, 0, (100, 1, 9, 1.0), "cannot discharge enough", "hold 76.00 kWh and may hold 60.00"),
    ],
)
def test_diagnosis_names_the_limit_the_time_and_the_shortfall(
    mean_kw, spike_kw, sizes, cause, words
):
    days = np.full((1, 24, 3), float(mean_kw))
    days[0, 19] += spike_kw * np.array([-1, 0, 1])
    chance = ChanceConstraints.build(units_of(days, *sizes), DAY.periods(60), PAPER, WINDOW)
    found = diagnose(chance, np.ones(1))
    assert CAUSES[found.cause[0]] == cause
    assert words in found.sentence(0, DAY)
