"""Every result says which files are to be sent, and which updates its figures count on."""

import pytest

import sim

from helpers import by_code, history_kw, meter_frame, practice, small

FRAME = meter_frame(history_kw(homes=2, days=7))
FEW = {"simulation.samples": 2}
RESCHEDULED = {"dispatch.reschedule_minutes": 240}


def run(keys):
    return sim.run(practice(FEW | keys), data=FRAME, workers=1)


@pytest.mark.parametrize(
    ("policy", "orders", "reissue_minutes"),
    [
        ("guide+wear", ["guide.csv"], [120]),
        ("f1+f2", ["requests.csv"], [120]),
        ("f1+shape", ["requests.csv", "guide.csv"], [120]),
        ("self-consumption", [], []),
    ],
)
def test_a_run_names_its_files_and_its_updates(policy, orders, reissue_minutes):
    result = run(RESCHEDULED | {"simulation.policies": policy})
    files, alert = result.summary["files"], by_code(result)["counts-on-updates"]
    assert files["send"] == ["generation.csv", *orders, "reserve.csv"]
    assert files["do_not_send"] == ["requests.csv"] * ("requests.csv" not in orders)
    assert alert.values["reissue_minutes"] == reissue_minutes
    assert alert.values["reschedule_minutes"] == [240]
    printed = " ".join(repr(result).split())
    assert alert.message in printed
    assert all(name in printed for name in (*files["send"], *files["do_not_send"]))


def test_a_home_that_keeps_a_request_bill_under_a_baseline_gets_its_orders(tmp_path):
    (tmp_path / "homes.csv").write_text("home,policy\nh1,f1+f2\n")
    keys = {"simulation.policies": "self-consumption", "fleet.table": tmp_path / "homes.csv"}
    assert run(keys).summary["files"]["only_homes"] == {"requests.csv": ["h1"]}
    backtest = sim.backtest(practice(FEW | keys), data=FRAME, workers=1)
    assert backtest.summary["policies"]["self-consumption"]["updates"] == {"reissue_minutes": 120}


def test_a_mixed_fleet_is_sent_what_each_home_s_bill_reads_and_a_tariff_nothing(tmp_path):
    (tmp_path / "homes.csv").write_text("home,policy\nh1,f1+f2\n")
    files = run({"fleet.table": tmp_path / "homes.csv"}).summary["files"]
    assert files["only_homes"] == {"requests.csv": ["h1"], "guide.csv": ["h0"]}
    files = run({"tariffs.flat.price": 0.3, "simulation.policies": "flat"}).summary["files"]
    assert files["send"] == ["generation.csv", "reserve.csv"]


def test_the_keys_that_the_alert_names_do_away_with_it():
    assert "counts-on-updates" not in by_code(run({"dispatch.reissue_minutes": 1440}))


def test_a_schedule_for_requests_is_not_to_be_sent_with_a_baseline_s_reserve():
    result = sim.run(small(FEW | {"simulation.policies": "self-consumption"}), workers=1)
    assert result.summary["files"]["send"] == []


def test_a_sweep_says_so_of_any_row_that_counts_on_updates():
    grid = {"dispatch.reissue_minutes": [None, 360]}
    result = sim.sweep(small(FEW | {"simulation.policies": "f1+f2"}), grid, workers=1)
    assert result.table["reissue_minutes"].fillna(0).tolist() == [0, 360]
    assert len(by_code(result)["counts-on-updates"].values["choices"]) == 1
