"""Real exports, against the totals that their keeper worked out."""

import numpy as np
import pandas as pd
import pytest

from tests.sim.meters.samples import load


@pytest.mark.parametrize(
    ("name", "load_kwh", "pv_kwh"),
    [
        ("ausgrid_wide_2011-12.csv", 16.2, 3.5),
        ("enphase_15min.csv.xz", 5.8, 10.5),
        ("enphase_hourly.csv", 14.7, 15.1),
        ("aiseg2_30min.csv", 16.7, 23.6),
        ("home_assistant_history.csv", 6.0, None),
        ("nem12_month_solar.csv", round(8.7 - 19.0, 1), None),
    ],
)
def test_an_export_gives_its_known_daily_energy_with_no_key_set(shared, name, load_kwh, pv_kwh):
    meters = load(shared / "data/exports" / name)
    assert round(24 * meters.load_kw.mean(), 1) == load_kwh
    assert (None if meters.pv_kw is None else round(24 * meters.pv_kw.mean(), 1)) == pv_kwh


def test_green_button_gives_216_hourly_readings(shared):
    meters = load(shared / "data/exports/green_button.xml")
    assert (meters.load_kw.shape, meters.step_minutes) == ((1, 216), 60)
    assert meters.load_kw[0, 0] == 0.273


def test_the_meters_of_one_nmi_add_up(shared):
    meters = load(shared / "data/exports/nem12_multiple_meters.csv")
    assert meters.homes == ("NCDE001111", "NDDD001888")
    np.testing.assert_allclose(
        meters.load_kw.T, [[4 * (10 + 100 - 10) / 1000, -4 * 20 / 1000]] * 192
    )


def test_ausgrids_own_layout_agrees_with_the_standard_table_made_from_it(shared):
    wide = load(shared / "data/exports/ausgrid_wide_2012-13.csv")
    standard = load(shared / "data/ausgrid_138homes_5days.csv")
    assert list(wide.starts) == list(standard.starts[:144])
    net_kw = standard.load_kw - standard.pv_kw
    np.testing.assert_allclose((wide.load_kw - wide.pv_kw)[0], net_kw[0, :144], atol=1e-9)


def test_a_real_year_keeps_its_energy_when_its_clock_changes_are_undone(shared):
    path = shared / "data/exports/ausgrid_wide_2010-11.csv"
    rows = pd.read_csv(path, skiprows=1)
    used_kwh = rows[rows["Consumption Category"] == "GC"].iloc[:, 5:].sum(axis=None)
    meters = load(path, timezone="Australia/Sydney")
    assert meters.load_kw.sum() / 2 == pytest.approx(used_kwh)
    assert set(pd.Series(meters.starts.date).value_counts()) == {46, 48, 50}
