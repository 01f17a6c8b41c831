"""A small fleet with known readings, and ways to write and load it."""

from contextlib import contextmanager

import numpy as np
import pandas as pd

from sim.meters.sources import load_meters
from sim.scenario.data_section import DataSection

from helpers import by_code, raises

HOMES = ("007", "7", "10")


def fleet(homes=HOMES, first="2024-03-13", days=3, minutes=30, zone=None):
    """A standard table, ordered by home and time, with values in whole watts."""
    end = pd.Timestamp(first) + pd.Timedelta(days=days)
    starts = pd.date_range(first, end, freq=f"{minutes}min", tz=zone, inclusive="left")
    rng = np.random.default_rng(1)
    daylight = (starts.hour >= 6) & (starts.hour < 18)
    parts = [
        pd.DataFrame(
            {
                "timestamp": starts,
                "home": home,
                "load_kw": rng.integers(100, 3000, len(starts)) / 1000,
                "pv_kw": daylight * rng.integers(100, 3000, len(starts)) / 1000,
            }
        )
        for home in homes
    ]
    return pd.concat(parts, ignore_index=True)


def one_home(**shape):
    return fleet(homes=["a"], **shape).drop(columns="home")


def csv_text(table, **options):
    return table.to_csv(index=False, lineterminator="\n", **options)


def write(path, content, encoding="utf-8"):
    if isinstance(content, pd.DataFrame):
        content = csv_text(content)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
    return path


def load(source, **keys):
    if isinstance(source, pd.DataFrame):
        return load_meters(DataSection(**keys), source)
    return load_meters(DataSection(source=str(source), **keys))


def rows_of(table, column):
    """(homes, steps), for a table as `fleet` orders it."""
    homes = table.home.nunique() if "home" in table else 1
    return table[column].to_numpy().reshape(homes, -1)


def assert_holds(meters, table, net=False):
    """`meters` has exactly the homes, instants and readings of `table`."""
    if "home" in table:
        assert meters.homes == tuple(table.home.unique())
    assert list(meters.starts) == list(table.timestamp.unique())
    load_kw, pv_kw = rows_of(table, "load_kw"), rows_of(table, "pv_kw")
    np.testing.assert_allclose(meters.load_kw, load_kw - net * pv_kw, rtol=0, atol=1e-9)
    if net:
        assert meters.pv_kw is None
    else:
        np.testing.assert_allclose(meters.pv_kw, pv_kw, rtol=0, atol=1e-9)


def notes(meters):
    """The diagnostics of `meters`, by code."""
    return by_code(meters.notes)


@contextmanager
def refused(code, **values):
    """Expect this error, and that its message names the line, file, home or key in `values`."""
    with raises(code, **values) as caught:
        yield caught
    for name in values.keys() & {"line", "file", "home", "key"}:
        assert str(values[name] or "") in str(caught.value)


@contextmanager
def asks_for(key, *guess):
    """Expect a question that `data.<key>` settles, and optionally the answer that is offered."""
    with raises("questions") as caught:
        yield caught
    assert key in caught.value.values["guesses"]
    assert guess in ((), (caught.value.values["guesses"][key],))
