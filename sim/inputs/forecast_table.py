"""Read the user's own forecasts of the homes' demand, and check that they fit the meter data."""

from dataclasses import replace

from scheduling.arrays import Floats
from scheduling.errors import InputError
from sim.meters.meter_data import MeterData
from sim.meters.sources import load_meters
from sim.meters.timeline.zones import zone_name
from sim.scenario.data_section import DataSection
from sim.scenario.scenario import Scenario


def read_forecast_table(
    scenario: Scenario, meters: MeterData, pv_scale: Floats, known_homes: tuple[str, ...]
) -> MeterData:
    data = scenario.data
    keys = {"source": scenario.forecast.table, "step_minutes": meters.step_minutes}
    keys |= {"timezone": zone_name(meters.starts), "gaps": data.gaps, "encoding": data.encoding}
    forecasts = load_meters(
        DataSection.model_validate(keys | {"file_timezone": data.file_timezone})
    )
    # A key that had no effect on this table may have had one on the meters.
    forecasts = replace(
        forecasts, notes=tuple(n for n in forecasts.notes if n.code != "unused-key")
    )
    absent = set(known_homes) - set(meters.homes)
    if meters.starts.tz is None and forecasts.starts.tz is not None:
        raise InputError(
            "The times in forecast.table have a time zone, and those of the meter data have none. "
            "Set data.timezone, or write the forecasts in the meters' clock time with no offset.",
            code="meters-without-zone",
        )
    for name in sorted((set(meters.homes) ^ set(forecasts.homes)) - absent):
        raise InputError(
            f"Home {name} is in only one of the meter data and forecast.table. "
            "Both need the same homes.",
            code="forecast-homes-differ",
            home=name,
        )
    if forecasts.pv_kw is None and (pv_scale != 1).any():
        raise InputError(
            "forecast.table holds net demand, so pv_scale cannot apply to it. "
            "Give it load_kw and pv_kw, or remove pv_scale."
        )
    return forecasts.subset(meters.homes)
