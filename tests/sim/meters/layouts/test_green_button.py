import numpy as np
import pandas as pd
import pytest

from tests.sim.meters.samples import notes, refused


def entry(address, kind, body, related=""):
    links = f'<link rel="self" href="{address}"/><link rel="related" href="{related}"/>'
    return f"<entry>{links}<content><espi:{kind}>{body}</espi:{kind}></content></entry>"


def fields(**values):
    return "".join(f"<espi:{name}>{value}</espi:{name}>" for name, value in values.items())


def meter(point, direction, values, first="2024-03-13 00:00Z", uom=72, power=0):
    address, kind = f"/UsagePoint/{point}/MeterReading/{direction}", f"/Type/{point}{direction}"
    start_s = int(pd.Timestamp(first).timestamp())
    periods = [fields(duration=3600, start=start_s + 3600 * hour) for hour in range(len(values))]
    readings = "".join(
        fields(IntervalReading=fields(timePeriod=period, value=value))
        for period, value in zip(periods, values, strict=True)
    )
    unit = fields(uom=uom, flowDirection=direction, powerOfTenMultiplier=power)
    return (
        entry(f"{address}/IntervalBlock/1", "IntervalBlock", readings)
        + entry(address, "MeterReading", "", related=kind)
        + entry(kind, "ReadingType", unit)
        + entry(f"/UsagePoint/{point}", "UsagePoint", "")
    )


def feed(*entries):
    spaces = 'xmlns="http://www.w3.org/2005/Atom" xmlns:espi="http://naesb.org/espi"'
    return f"<feed {spaces}>{''.join(entries)}</feed>"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_each_usage_point_is_a_home_with_its_own_directions_and_multipliers(read, encoding):
    text = feed(
        meter(5, 1, range(24), power=3),
        meter(5, 19, [500] * 24),
        meter(12, 4, [-250_000] * 24, power=-3),
        meter(13, 1, [7] * 24, uom=169),
    )
    meters = read(text, encoding)
    assert meters.homes == ("5", "12")
    np.testing.assert_allclose(meters.load_kw, [np.arange(24) - 0.5, [-0.25] * 24])
    assert notes(meters)["not-electric"].values["count"] == 24


def test_the_feeds_clock_rules_give_a_23_hour_day(read):
    settings = fields(
        dstEndRule="B40E2000", dstOffset=3600, dstStartRule="360E2000", tzOffset=-28800
    )
    readings = meter(1, 1, [1000] * 23, first="2024-03-10 00:00-08:00")
    meters = read(feed(entry("/Time/1", "LocalTimeParameters", settings), readings))
    assert meters.homes == ("meters",)
    assert str(meters.starts[-1]) == "2024-03-10 23:00:00-07:00"
    assert len(meters.starts) == 23


def test_entities_are_never_expanded(read, tmp_path):
    (tmp_path / "value.txt").write_text("1")
    for source in ('"1"', f'SYSTEM "{(tmp_path / "value.txt").as_uri()}"'):
        with refused("xml-entities"):
            read(f"<!DOCTYPE feed [<!ENTITY one {source}>]>" + feed(meter(1, 1, ["&one;"] * 24)))


@pytest.mark.parametrize(
    ("text", "code", "values"),
    [
        (feed(meter(1, 1, [1] * 24))[:-30], "damaged-file", {}),
        ("<html><body>Please log in</body></html>", "no-readings", {}),
        (feed(meter(1, 1, [1, 1, "one"])), "not-a-number", {"reading": 3}),
        (
            feed(meter(1, 1, [1] * 24), meter(1, 1, [2] * 24)),
            "conflicting-readings",
            {"lines": [1, 25]},
        ),
        (feed(meter(1, 1, [1] * 24, power=999)), "bad-field", {"field": "powerOfTenMultiplier"}),
    ],
    ids=lambda value: str(value)[:25],
)
def test_a_bad_feed_is_refused_with_its_place(read, text, code, values):
    with refused(code, **values):
        read(text)
