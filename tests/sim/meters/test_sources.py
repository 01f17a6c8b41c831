import subprocess
import sys
from importlib import resources

import numpy as np
import pytest

from sim.scenario.data_section import DataSection
from tests.sim.meters.samples import assert_holds, fleet, load, notes, refused, rows_of


def test_fontana_is_364_whole_days_of_the_14_sound_homes():
    meters = load("fontana")
    assert meters.homes == tuple(str(home) for home in range(1, 18) if home not in (12, 14, 15))
    assert meters.load_kw.shape == meters.pv_kw.shape == (14, 364 * 24)
    assert str(meters.starts[0]) == "2016-08-01 00:00:00"
    assert "EPRI" in meters.credit
    assert notes(meters)["faulty-homes"].values == {"included": False}
    assert len(load("fontana", include_faulty=True).homes) == 17


def test_fontana_has_the_sizes_of_californian_homes():
    meters = load("fontana")
    assert meters.load_kw[0, 0] == pytest.approx(0.8512, abs=0.0005)  # Hour 1 as published.
    assert (abs(24 * meters.load_kw.mean(axis=1) - 30) < 12).all()
    assert (abs(meters.pv_kw.max(axis=1) - 4) < 1).all()


def test_fontana_follows_summer_time_and_runs_as_early_as_its_note_says():
    meters = load("fontana")
    # Solar noon at 117.4° W is near 11:50 standard time in December and June.
    for month, solar_noon in ((12, 11.8), (6, 12.85)):
        hourly_kw = meters.pv_kw[:, meters.starts.month == month].reshape(-1, 24).mean(axis=0)
        middle = np.flatnonzero(hourly_kw > 0.02).mean() + 0.5
        assert 60 * (solar_noon - middle) == pytest.approx(50, abs=10)
    assert "50 minutes before the sun" in notes(meters)["publisher-clock"].message


def test_fontana_ships_small_and_with_its_licence():
    folder = resources.files("sim.meters.bundled")
    assert len((folder / "fontana.parquet").read_bytes()) < 1_000_000
    assert "Permission is hereby granted" in (folder / "fontana.LICENSE.txt").read_text()


@pytest.mark.parametrize(
    ("source", "key", "value"),
    [
        ("fontana", "homes", 5),
        ("meters.csv", "seed", 1),
        ("meters.csv", "days", 9),
        ("synthetic", "include_faulty", True),
        ("synthetic", "timezone", "UTC"),
        ("fontana", "gaps", "repair"),
    ],
)
def test_a_key_of_another_source_is_refused(source, key, value):
    with refused("key-of-other-source", key=f"data.{key}"):
        load(source, **{key: value})


def test_a_key_that_the_file_does_not_need_is_noted(read):
    assert notes(read(fleet(), date_order="dmy"))["unused-key"].values["key"] == "data.date_order"


def test_a_net_meter_cannot_take_pv_scale():
    table = fleet().assign(net_kw=lambda rows: rows.load_kw - rows.pv_kw)
    with refused("pv-scale-on-net"):
        load(table[["timestamp", "home", "net_kw"]], pv_scale=2)


def test_pv_scale_is_left_to_the_run():
    assert_holds(load(fleet(), pv_scale=2), fleet())


def test_a_dataframe_is_read_in_any_ordinary_shape_and_left_unchanged():
    table = fleet()
    before = table.copy()
    for frame in (
        table,
        table.set_index(["home", "timestamp"]),
        table.set_index("timestamp").rename_axis(None),
        table.astype({"home": "category"}),
        table.astype(str),
        table.astype(object),
        table.convert_dtypes(),
        table.assign(timestamp=table.timestamp.dt.to_period("30min")),
        table.sample(frac=1, random_state=0),
        table.pivot(index="timestamp", columns="home"),
    ):
        assert_holds(load(frame), table)
    assert table.equals(before)


def test_numbered_homes_of_a_dataframe_get_plain_names():
    table = fleet(homes=[2.0, 10.0])
    meters = load(table)
    assert meters.homes == ("2", "10")
    np.testing.assert_array_equal(meters.load_kw, rows_of(table, "load_kw"))


def test_every_key_explains_itself_and_shows_a_valid_value():
    for key, field in DataSection.model_fields.items():
        assert field.description
        assert "\n" not in field.description
        DataSection(**{key: field.examples[0] if field.default is None else field.default})


def test_the_settings_need_no_heavy_library():
    code = "import sys, sim.scenario.data_section; print({'pandas', 'pyarrow'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
