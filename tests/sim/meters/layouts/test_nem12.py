import numpy as np
import pytest

from tests.sim.meters.samples import load, notes, refused, write

RAMP = np.arange(48) / 100


def stream(suffix, unit="kWh", minutes=30, nmi="4001"):
    return f"200,{nmi},E1E2B1,1,{suffix},N1,M1,{unit},{minutes},"


def day(values, date="20240313", quality="A"):
    return f"300,{date},{','.join(map(str, values))},{quality},,,20240401000000,"


def nem12(*records):
    return "\n".join(["100,NEM12,202404010000,FROM,TO", *records, "900"])


def test_import_channels_add_up_and_export_counts_against_them(read):
    text = nem12(
        *(stream("E1"), day(RAMP), stream("E2", "Wh", 15), day([50] * 96)),
        *(stream("B1"), day([0.3] * 48), stream("Q1", "kVArh"), day([9] * 48)),
    )
    for form in (text, text.lower(), text.replace(",", ";").replace(".", ","), text[31:]):
        meters = read(form)
        np.testing.assert_allclose(meters.load_kw, [2 * (RAMP + 0.1 - 0.3)], atol=1e-12)
        assert str(meters.starts[0]) == "2024-03-13 00:00:00+10:00"
        assert notes(meters)["unused-channels"].values["names"] == ["Q1"]


def test_market_time_is_moved_to_the_homes_summer_time(read):
    text = nem12(stream("E1"), day(RAMP), day(RAMP, "20240314"))
    meters = read(text, timezone="Australia/Sydney")
    assert str(meters.starts[0]) == "2024-03-14 00:00:00+11:00"
    np.testing.assert_allclose(meters.load_kw, [2 * np.roll(RAMP, 2)])


def test_null_quality_is_a_gap_and_not_zero(read):
    values = np.where((RAMP > 0.095) & (RAMP < 0.115), 0, RAMP)
    events = ("400,1,10,A,,", "400,11,12,N,,", "400,13,48,S14,0,")
    meters = read(nem12(stream("E1"), day(values, quality="V"), *events))
    np.testing.assert_allclose(meters.load_kw, [2 * RAMP])
    assert notes(meters)["interpolated"].values["count"] == 1
    assert notes(meters)["estimated"].values["count"] == 36


def test_a_listed_channel_with_no_record_or_null_quality_is_a_gap(read):
    dates = ("20240313", "20240314", "20240315")
    main = [stream("E1"), *(day(RAMP, date) for date in dates), stream("E2"), day(RAMP / 2)]
    meters = read(nem12(*main, day([0] * 48, dates[1], "N")))
    np.testing.assert_allclose(meters.load_kw, [3 * RAMP])


def test_a_later_file_revises_a_day_and_drops_a_channel(tmp_path):
    both = [stream("E1"), day(RAMP, "20240312"), day(RAMP + 1)]
    write(tmp_path / "a.csv", nem12(*both, stream("E2"), day(RAMP, "20240312"), day(RAMP)))
    later = nem12(stream("E1").replace("E1E2B1", "E1"), day(RAMP), day(RAMP, "20240314"))
    write(tmp_path / "b.csv", later.replace("20240401000000", "20240501000000"))
    np.testing.assert_allclose(load(tmp_path).load_kw, [np.outer([4, 4, 2], RAMP).ravel()])


def test_a_file_cut_short_is_noted(read):
    assert "no-end-record" in notes(read(nem12(stream("E1"), day(RAMP)).removesuffix("900")))


@pytest.mark.parametrize(
    ("records", "code", "values"),
    [
        ([stream("E1"), day(RAMP[:20])], "bad-300-record", {"line": 3}),
        ([stream("E1"), day([1] * 96)], "bad-300-record", {"line": 3}),
        ([stream("E1"), day(["x", *RAMP[1:]])], "bad-300-record", {"line": 3}),
        ([stream("E1"), day(RAMP, "20241345")], "bad-300-record", {"line": 3}),
        ([stream("E1"), day(RAMP), "400,9,99,A,,"], "bad-300-record", {"line": 3}),
        ([stream("E1", minutes=0), day(RAMP)], "bad-200-record", {"line": 2}),
        ([stream("E1", unit="kW"), day(RAMP)], "bad-200-record", {"line": 2}),
        ([day(RAMP)], "stray-record", {"line": 2}),
        ([stream("E1"), day(RAMP), day(RAMP + 1)], "conflicting-readings", {"lines": [3, 4]}),
        (
            [stream("E1"), day(RAMP), stream("E1", minutes=15), day([1] * 96)],
            "overlapping-readings",
            {},
        ),
        ([stream("Q1", "kVArh"), day(RAMP)], "no-readings", {}),
        (["250,4001,11,1"], "nem13", {}),
    ],
)
def test_a_bad_record_is_refused_and_never_skipped(read, records, code, values):
    with refused(code, **values):
        read(nem12(*records))
