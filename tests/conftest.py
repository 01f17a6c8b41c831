import gc
import os
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

import sim
from sim.report import html
from sim.simulation import progress

from helpers import small

# Compiling makes millions of objects, and the default threshold keeps scanning them all.
gc.set_threshold(100_000)

# What a test reads on standard error must not depend on the machine's speed or on its cache.
progress._NAMING_SECONDS = 3600
progress._say_compiling()

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture
def blank_charts(monkeypatch):
    """Reports without their pictures, whose drawing takes most of a small study's time."""
    monkeypatch.setattr(html, "_data_addresses", lambda charts: [""] * len(charts))


@pytest.fixture
def home_table(tmp_path):
    """A function that writes a table of the homes of `small`, and returns the key that names it."""
    names = sim.plan(small()).data.home.values

    def write(**columns):
        pd.DataFrame({"home": names} | columns).to_csv(tmp_path / "homes.csv", index=False)
        return {"fleet.table": tmp_path / "homes.csv"}

    return write


@pytest.fixture(scope="session")
def shared():
    """The folder of measured data and reference results that lies beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "data").is_dir():
        stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        stop("needs the measured data in ../shared")
    return folder
