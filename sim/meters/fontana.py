"""A year of measured homes in Fontana, California, shipped with the package."""

from importlib import resources

import numpy as np
import pandas as pd

from scheduling.arrays import Floats
from sim.meters.findings import InputNotes
from sim.meters.meter_data import MeterData

_HOMES = tuple(str(number) for number in range(1, 18))
_FAULTY_HOMES = ("12", "14", "15")
_FIRST_DAY, _LAST_DAY = "2016-08-01", "2017-07-30"
_CREDIT = (
    "Measured by EPRI in Fontana, California; published by Nweye, Sankaranarayanan and Nagy "
    "in CityLearn 2.1.2 (MIT licence)."
)
_CLOCK_NOTE = (
    "Times are the publisher's: local clock time with 24 hours on every day. PV begins and ends "
    "about 50 minutes before the sun rises and sets, so times of day are probably an hour early."
)


def fontana_meters(include_faulty: bool) -> MeterData:
    """Load the 364 whole days of hourly readings."""
    with (resources.files("sim.meters.bundled") / "fontana.parquet").open("rb") as file:
        table = pd.read_parquet(file).loc[_FIRST_DAY:_LAST_DAY]
    homes = tuple(home for home in _HOMES if include_faulty or home not in _FAULTY_HOMES)

    def power_kw(quantity: str) -> Floats:
        return np.array([table[f"{home}_{quantity}_w"] for home in homes]) / 1000

    notes = InputNotes()
    faulty_note = (
        "Homes 12, 14 and 15 are included although their meters have faults."
        if include_faulty
        else "Left out homes 12, 14 and 15 for their meter faults; data.include_faulty keeps them."
    )
    notes.add("faulty-homes", faulty_note, included=include_faulty)
    notes.add("publisher-clock", _CLOCK_NOTE)
    return MeterData(
        homes=homes,
        starts=pd.DatetimeIndex(table.index).as_unit("s").rename(None),
        step_minutes=60,
        load_kw=power_kw("load"),
        pv_kw=power_kw("pv"),
        label="Fontana, California",
        credit=_CREDIT,
        notes=tuple(notes),
    )
