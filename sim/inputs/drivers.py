"""Read `forecast.drivers`, such as forecast irradiance, onto the steps of the meter data."""

import datetime

import numpy as np
import pandas as pd

from scheduling.errors import InputError
from sim.inputs.daily_series import DailySeries
from sim.inputs.nowcast import MAX_NOWCAST_DAYS
from sim.meters.dated_series import read_series
from sim.meters.findings import InputNotes
from sim.meters.meter_data import MeterData
from sim.scenario.scenario import Scenario
from sim.scenario.varying import dated_file


def read_drivers(
    scenario: Scenario, meters: MeterData, measured: DailySeries, date: datetime.date
) -> MeterData:
    """Return the drivers as `MeterData` with one "home" each, for whole days up to `date`."""
    given, notes = dated_file(scenario.forecast.drivers), InputNotes()
    assert given
    series = read_series(given, "forecast.drivers", meters.starts.tz, notes)
    if series[0].zoned and meters.starts.tz is None:
        raise InputError(
            "The times in forecast.drivers have a time zone, and those of the meter data have "
            "none. Set data.timezone, or write them in the meters' clock time with no offset.",
            code="meters-without-zone",
        )
    ahead = {date - datetime.timedelta(days) for days in range(MAX_NOWCAST_DAYS + 1)}
    later = [measured.starts(day) for day in ahead - set(measured.dates)]
    starts = meters.starts.append(later).sort_values()
    start_s, step_s = starts.as_unit("s").asi8, 60 * meters.step_minutes
    values = np.column_stack([driver.means(start_s, step_s) for driver in series])
    day_of_step, days = pd.factorize(starts.tz_localize(None).normalize())
    lacking = np.bincount(day_of_step, np.isnan(values).any(axis=1)) > 0
    lost = days[lacking & days.isin(pd.DatetimeIndex(measured.dates))]
    template = "Left out {count} that forecast.drivers does not cover whole: {days}."
    notes.add_dated("drivers-incomplete", template, lost, "measured day")
    kept, names = ~lacking[day_of_step], tuple(driver.header for driver in series)
    return MeterData(
        names, starts[kept], meters.step_minutes, values[kept].T, None, "", notes=(*notes,)
    )
