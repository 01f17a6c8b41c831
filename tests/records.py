"""A small fleet, and the daily calls and updates that the tests of a record make on it."""

import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd

import sim
from sim.results.backtest_data import track_record
from sim.studies.record import store
from sim.text.diagnostics import Severity, from_attributes

from helpers import by_code, history_kw, meter_frame

FIRST = pd.Timestamp("2024-03-01")
METERS = meter_frame(history_kw(homes=4, days=45, noise=0.5))
SCENARIO = sim.Scenario(
    preset="practice",
    data={"history_days": 4},
    fleet={"capacity_kwh": 5.0},
    dispatch={"request_minutes": 360, "reissue_minutes": 1440},
    simulation={"policies": ["guide+wear"], "samples": 8},
)
UPDATED = SCENARIO.replace({"dispatch.reissue_minutes": 360, "dispatch.reschedule_minutes": 720})
"""It is due for an update at 00:00, 06:00, 12:00 and 18:00."""
FIGURES = ("day_ahead_kw", "generation_kw", "draw_kw", "stored_kwh", "held_up_kw", "held_down_kw")
ISSUED = ["day_ahead_kw", "held_up_kw", "held_down_kw"]


def day(number, hours=0):
    return FIRST + pd.Timedelta(days=number, hours=hours)


def export(number, meters=METERS, since=0, hours=12):
    """What the meters have sent by some hour of a day."""
    return meters[meters.timestamp.between(day(since), day(number, hours), inclusive="left")]


def call(record, data, scenario=SCENARIO, **more):
    return sim.run(scenario, data=data, record=record, workers=1, **more)


def update(record, data, scenario=UPDATED, **more):
    return sim.update(scenario, data=data, record=record, workers=1, **more)


def track(result):
    return track_record(result.data).sel(level=0.99, drop=True)


def caveat(result, code):
    """The values of the caveat with this code."""
    return by_code(result)[code].values


def warnings_of(result):
    """The lines that a call prints for its critical notes on the data, by code."""
    notes = from_attributes("data_notes", result.data.attrs)
    return {n.code: f"Warning: {n.message}" for n in notes if n.severity == Severity.CRITICAL}


def assert_alike(one, other, names=FIGURES):
    for name in names:
        np.testing.assert_allclose(one[name], other[name], rtol=0, atol=1e-7, err_msg=name)


def rows(record):
    with closing(sqlite3.connect(record / store.FILE)) as connection:
        return connection.execute("SELECT * FROM entries ORDER BY kind, day").fetchall()
