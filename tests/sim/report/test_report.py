"""What a report's first screen says, and what its pictures show."""

import pickle
import re

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sim
from sim.report.chart import figures
from sim.report.formats import Unit, colours
from sim.report.ranking import RankingText
from sim.results.ranking import RankEntry, Ranking
from sim.scenario.names import BUILT_IN_POLICIES
from sim.text.diagnostics import Diagnostic, Severity, as_attributes, from_attributes

from helpers import by_code, history_kw, meter_frame, practice, small

pytestmark = pytest.mark.usefixtures("blank_charts")
POLICIES = {"simulation.policies": ["guide+wear", "no-battery"]}
DAYS_KW = history_kw(homes=3, days=12)


def printed(result):
    return " ".join(repr(result).split())


@pytest.fixture(scope="module")
def backtest(tmp_path_factory):
    """The homes h0 and h1 share a substation that has both limits. That of h2 has none."""
    table = tmp_path_factory.mktemp("areas") / "homes.csv"
    table.write_text("home,area\nh0,north\nh1,north\nh2,south\n")
    limits = {"areas.north.import_limit_kw": 3.5, "areas.north.export_limit_kw": 2}
    scenario = practice(POLICIES | limits | {"fleet.table": table})
    return sim.backtest(scenario, data=meter_frame(DAYS_KW))


def test_overloads_on_measured_days_are_counted_from_the_meters_and_lead_the_report(backtest):
    drawn_kw = DAYS_KW[:2, :, 5:].sum(axis=0).T
    found = backtest.summary["policies"]["no-battery"]["overloads"]
    for side, excess_kw in (("import", drawn_kw - 3.5), ("export", -drawn_kw - 2)):
        assert list(found[side]) == ["north"]
        north = found[side]["north"]
        assert north["share"] == pytest.approx((excess_kw > 0).mean())
        assert north["days"] == (excess_kw > 0).any(axis=1).sum() > 0
        assert north["largest_kw"] == pytest.approx(excess_kw.max())
        alert = by_code(backtest)[f"{side}-overload"]
        assert alert.values["areas"] == ["north"]
        assert alert.message in backtest.summary["caveats"][:2]
        assert alert.message in printed(backtest)
    assert "south" not in printed(backtest)


def test_the_days_short_and_the_worst_day_are_those_of_the_file_of_steps(backtest):
    steps = backtest.dated("steps").query("policy == 'no-battery'")
    imbalance_kw = steps.draw_kw - steps.schedule_kw
    excess_kw = np.maximum(
        imbalance_kw - steps.reserve_up_kw, -imbalance_kw - steps.reserve_down_kw
    )
    short = (excess_kw > 1e-3).groupby(steps.index.date).any().sum()
    assert backtest.summary["policies"]["no-battery"]["short_days"] == short
    figure, worst = backtest.plot("worst-day-no-battery"), str(excess_kw.idxmax().date())
    assert worst in figure.get_suptitle()
    drawn_kw = figure.axes[0].patches[1].get_data().values
    np.testing.assert_allclose(drawn_kw, imbalance_kw[worst], atol=1e-5)


def test_a_wide_table_folds_its_headings_to_fit_the_terminal(backtest, monkeypatch):
    monkeypatch.setenv("COLUMNS", "90")
    assert max(map(len, repr(backtest).splitlines())) <= 90


def test_panels_side_by_side_share_their_axes_and_label_them(backtest):
    charts = [backtest._page.charts[f"days-{name}"] for name in POLICIES["simulation.policies"]]
    alone = [chart.figure().axes[0].get_ylim() for chart in charts]
    assert alone[0] != alone[1]
    for figure in figures(charts):
        assert figure.axes[0].get_ylim() == (np.min(alone), np.max(alone))
        assert figure.axes[0].get_xlabel()


def test_the_chart_by_time_of_day_shows_the_figures_of_its_file(tmp_path):
    result = sim.run(small({"simulation.policies": "self-consumption"}), out=tmp_path)
    table = pd.read_csv(tmp_path / "reserve_by_time.csv")
    up, down = (patch.get_data().values for patch in result.plot("by-time").axes[0].patches)
    np.testing.assert_allclose(up, table.fair_reserve_up_kw, atol=1e-3)
    np.testing.assert_allclose(-down, table.fair_reserve_down_kw, atol=1e-3)
    assert not np.allclose(up, table.reserve_up_kw, atol=0.1)


def worded(rivals, days):
    """The ranking of "A", which costs 8, and of `rivals`, which are all called "B"."""
    ranking = Ranking(dict(enumerate([RankEntry(8, 0.0, [0, 0]), *rivals])), days)
    return RankingText(ranking, lambda place: "B" if place else "A", "day", "EUR", Unit("kW", 1))


@given(
    st.lists(st.tuples(st.integers(-9, 9), st.floats(0, 20)), min_size=1, max_size=4),
    st.integers(1, 30),
)
def test_a_headline_names_a_winner_only_if_every_interval_leaves_out_zero(intervals, days):
    rivals = [RankEntry(9, abs(low), [low, abs(low) + more]) for low, more in intervals]
    headline = worded(rivals, days).headline
    sure = days >= 10 and all(low > 0 for low, _ in intervals)
    assert (headline == "A costs least in all.") == sure
    assert sure or not re.search(r"\b[AB]\b", headline)


def test_a_rival_that_did_better_has_its_interval_on_the_same_side_as_its_gap():
    text = worded([RankEntry(6, -2, [-3, -1])], 30).sentences()
    assert "2.00 EUR a day (25%) less, with a 95% interval of 1.00 to 3.00." in text


def test_policies_that_differ_by_rounding_alone_tie():
    frame = meter_frame(np.zeros((2, 24, 6)))
    keys = {"simulation.policies": ["guide+wear", "self-consumption"], "simulation.samples": 12}
    result = sim.run(practice(keys | {"reserve.sizing": "sampled"}), data=frame)
    assert len(result._figures.comparison.tied) == 1
    assert not re.search(r"\d{4}%", printed(result))


@pytest.mark.parametrize("keys", [{"fleet.capacity_kwh": 0}, {"fleet.ignoring_share": 1}])
def test_a_fleet_that_no_policy_can_move_says_so_first(keys):
    result = sim.run(practice(POLICIES | keys), data=meter_frame(DAYS_KW[:, :, :6]))
    assert by_code(result)["no-controlled-battery"].message in printed(result)


def test_a_doubt_about_the_risk_stands_above_a_zero_reading():
    frame = meter_frame(history_kw(days=6))
    frame.loc[30:34, "net_kw"] = 0.0
    keys = {"data.homes": 200, "fleet.households": 4, "fleet.capacity_kwh": 2}
    result = sim.run(small(keys), data=frame)
    risk, zeros = (by_code(result)[code].message for code in ("fleet-relaxed", "zero-run"))
    assert result.summary["caveats"].index(risk) < 3 <= result.summary["caveats"].index(zeros)


@pytest.mark.parametrize(
    ("stuck_days", "weight"), [(1, Severity.INFO), (3, Severity.MINOR), (20, Severity.MAJOR)]
)
def test_a_stuck_meter_weighs_by_its_share_of_the_days_used(stuck_days, weight):
    days_kw = history_kw(homes=4, days=30)
    days_kw[0, :, :stuck_days] = 0.5
    result = sim.plan(sim.Scenario(data={"history_days": 30}), data=meter_frame(days_kw))
    assert by_code(result)["constant-day"].severity == weight


@pytest.mark.parametrize(("price", "unpriced"), [(None, True), (0.5, False)])
def test_a_run_says_what_its_evidence_lacks_as_a_backtest_does(price, unpriced):
    scenario = practice({"tariff.deviation_price": price, "simulation.samples": 2})
    for study in (sim.run, sim.backtest):
        result = study(scenario, data=meter_frame(history_kw(2, days=36)))
        assert by_code(result)["short-track-record"].values == {"days": 31}
        assert ("unpriced-deviation" in by_code(result)) == unpriced


def test_a_reversed_sign_is_among_the_first_caveats():
    result = sim.run(data=meter_frame(-history_kw(days=6)))
    assert by_code(result)["night-export"].message in printed(result)


def test_diagnostics_survive_a_file_and_a_worker_and_format_1_has_only_their_words():
    def read(attrs):
        return [(d.code, d.severity, d.message, d.values) for d in from_attributes("notes", attrs)]

    sent = pickle.loads(pickle.dumps(Diagnostic("stale", Severity.CRITICAL, "Old.", hours=33)))
    stored = as_attributes("notes", [sent])
    assert read(stored) == [("stale", Severity.CRITICAL, "Old.", {"hours": 33})]
    assert read({"notes": stored["notes"]}) == [("stored", Severity.INFO, "Old.", {})]


def test_each_of_many_policies_has_its_own_colour_in_any_order():
    names = [*BUILT_IN_POLICIES, *(f"mine {number}" for number in range(40))]
    assert len({colours(names)[name] for name in names}) == len(names)
    assert colours(names) == colours(reversed(names))


class Namesake(sim.Policy):
    name = "self-consumption"

    def cost(self, home):
        return cp.sum_squares(home.draw_kw)


def test_a_users_policy_with_a_built_in_name_gets_neither_its_title_nor_its_role():
    scenario = small({"prices.wear": 50, "data.homes": 2, "simulation.samples": 2})
    policies = [Namesake(), "f1+f2"]
    run = sim.run(scenario.replace({"simulation.policies": policies}), workers=1)
    sweep = sim.sweep(scenario, {"simulation.policies": policies}, workers=1)
    for result in (run, sweep):
        titles = [term for term in result._page.terms if term.endswith(")")]
        assert titles == ["Requests, smooth draw (f1+f2)"]
    assert run.summary["policies"]["self-consumption"]["household"]["yearly"]["saving"] != 0
