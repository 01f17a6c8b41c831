"""The hours between the last whole day and midnight: this morning's readings and charges."""

import numpy as np
import pandas as pd
import pytest

import sim

from helpers import by_code, history_kw, meter_frame, raises

METERS = meter_frame(history_kw(days=12))
SCENARIO = sim.Scenario(
    preset="practice",
    data={"history_days": 4},
    fleet={"charge_efficiency": 1.0, "discharge_efficiency": 1.0},
    dispatch={"request_minutes": 360},
    simulation={"policies": ["self-consumption"], "samples": 8},
).replace({"fleet.capacity_kwh": 1000.0, "fleet.inverter_kw": 50.0})


def until(hour, meters=METERS):
    return meters[meters.timestamp < pd.Timestamp("2024-03-10") + pd.Timedelta(hours=hour)]


def planned(meters, changes=None):
    return sim.plan(SCENARIO.replace(changes or {}), data=meters)


def with_charge(folder, soc, time):
    (folder / "charges.csv").write_text(f"home,measured_soc,measured_at\nh1,{soc},{time}\n")
    return {"fleet.table": str(folder / "charges.csv")}


@pytest.mark.parametrize(("end", "hour", "used"), [(9, 8, 1), (20, 11, 1), (20, 12, 0)])
def test_a_reading_counts_up_to_the_last_one_before_gate_closure(end, hour, used):
    """One home uses 3 kWh more and another 3 less, which the fleet's forecast cannot see."""
    moved = METERS.home.map({"h0": 3.0, "h1": -3.0}).fillna(0)
    moved *= METERS.timestamp == pd.Timestamp(2024, 3, 10, hour)
    one, other = (planned(until(end, METERS.assign(net_kw=METERS.net_kw + m))) for m in (0, moved))
    assert one.data.attrs["date"] == "2024-03-11"
    gained_kwh = other.data.initial_kwh - one.data.initial_kwh
    np.testing.assert_allclose(gained_kwh, used * np.array([-3, 3, 0, 0]), atol=1e-6)
    assert "partial-day" not in by_code(one)


def test_a_day_that_ends_at_gate_closure_plans_as_the_whole_day_does():
    changes = {"data.day": "2024-03-11", "simulation.policies": ["guide+wear"]}
    part, whole = (planned(meters, changes).data for meters in (until(12), METERS))
    np.testing.assert_allclose(part.request_kw, whole.request_kw, atol=1e-9)


def test_without_gate_closure_a_part_of_a_day_is_left_out_as_before():
    result = planned(until(9), {"dispatch.gate_closure_hours": 0})
    assert result.data.attrs["date"] == "2024-03-10"
    assert by_code(result)["partial-day"].values["days"] == ["2024-03-10"]


def test_older_readings_leave_the_midnight_charge_less_certain_unless_it_is_measured(tmp_path):
    def spread_kwh(hour, changes=None):
        scenario = SCENARIO.replace({"data.day": "2024-03-11"} | (changes or {}))
        return sim.run(scenario, data=until(hour)).data.midnight_kwh.std().item()

    rows = "".join(f"h{home},0.5,2024-03-10 12:00\n" for home in range(4))
    (tmp_path / "all.csv").write_text("home,measured_soc,measured_at\n" + rows)
    assert spread_kwh(-24) > 1.3 * spread_kwh(12)
    assert spread_kwh(0, {"fleet.table": str(tmp_path / "all.csv")}) == pytest.approx(
        spread_kwh(12)
    )


def test_forecasts_and_charges_with_no_offset_keep_the_clock_of_the_meter_file(tmp_path):
    def plan(offset):
        METERS.assign(timestamp=METERS.timestamp.astype(str) + offset).to_csv(
            tmp_path / "forecast.csv", index=False
        )
        keys = {"data.timezone": "Europe/Athens", "data.file_timezone": "UTC"}
        keys |= with_charge(tmp_path, 0.25, f"2024-03-10 06:00{offset}")
        return planned(until(9), keys | {"forecast.table": str(tmp_path / "forecast.csv")})

    plain, explicit = plan(""), plan("+00:00")
    for name in ("generation_kw", "initial_kwh"):
        np.testing.assert_array_equal(plain.data[name], explicit.data[name])
    assert not {"unused-key", "forecast-unused-key"} & set(by_code(explicit))


def test_a_measured_charge_is_carried_on_from_its_time(tmp_path):
    early, late = (
        planned(until(12), with_charge(tmp_path, 0.25, f"2024-03-10 {time}")).data.initial_kwh
        for time in ("06:00", "10:50")
    )
    between = until(11)[(until(11).timestamp >= "2024-03-10 06:00") & (until(11).home == "h1")]
    np.testing.assert_allclose(late - early, [0, between.net_kw.sum(), 0, 0], atol=1e-6)
    assert abs(late[1] - 250) < 25


@pytest.mark.parametrize(
    ("time", "code"),
    [("2024-03-10 12:10", "soc-after-gate"), ("2024-03-02 09:00", "soc-unused")],
)
def test_a_charge_that_cannot_count_changes_nothing_and_says_so(tmp_path, time, code):
    result = planned(until(20), with_charge(tmp_path, 0.1, time))
    np.testing.assert_array_equal(result.data.initial_kwh, planned(until(20)).data.initial_kwh)
    assert by_code(result)[code].values == {"homes": ["h1"]}


@pytest.mark.parametrize(
    ("soc", "time", "code"),
    [
        (80, "2024-03-10 09:00", "soc-out-of-range"),
        (0.5, "", "soc-without-time"),
        ("", "2024-03-10 09:00", "soc-without-time"),
        (0.5, "10/03/2024 09:00", "bad-time"),
        (0.5, "2024-03-10", "bad-time"),
        (0.5, "2024-02-30 09:00", "bad-time"),
        (0.5, "2024-03-10T09:00Z", "meters-without-zone"),
    ],
)
def test_a_measured_charge_that_is_unclear_is_refused(tmp_path, soc, time, code):
    with raises(code):
        planned(until(12), with_charge(tmp_path, soc, time))
