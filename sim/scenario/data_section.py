"""The `[data]` section of a scenario."""

import datetime
from typing import Literal

from pydantic import Field, field_validator

from sim.scenario.section import Number, Section, Whole, as_listed

BUILT_IN_SOURCES = ("synthetic", "fontana")

Role = Literal["timestamp", "home", "load", "pv", "net", "import", "export"]
Unit = Literal["W", "kW", "Wh", "kWh", "cumulative Wh", "cumulative kWh"]


class DataSettings(Section):
    """Where the homes' load and PV come from."""

    source: str = Field("synthetic", min_length=1)
    """"synthetic", "fontana", or a file, folder or glob, relative to the scenario file."""
    homes: Whole = Field(200, ge=1)
    """Number of synthetic homes."""
    step_minutes: Whole | None = Field(None, ge=1, le=720, examples=[30])
    """Length of a step. Default: the data's own, and 10 for synthetic homes."""
    history_days: Whole = Field(5, ge=2)
    """The forecast uses this many days, the last ones before the day of interest."""
    day: datetime.date | None = Field(None, examples=[datetime.date(2017, 1, 15)])
    """The day of interest. Default: the day after the data's last whole day."""
    pv_scale: Number = Field(1.0, ge=0)
    """Factor on every home's PV output."""
    days: Whole | None = Field(None, ge=2, examples=[365])
    """Number of synthetic days. Default: history_days."""
    seed: Whole = Field(0, ge=0)
    """Picks the synthetic homes and their weather."""
    include_faulty: bool = False
    """Whether "fontana" includes homes 12, 14 and 15, whose meters have faults."""
    timezone: str | None = Field(None, min_length=1, examples=["Australia/Sydney"])
    """The homes' time zone, or an offset such as "+10:00". Default: what the file shows."""
    gaps: Literal["error", "repair"] | None = Field(None, examples=["repair"])
    """"error" or "repair" for missing readings. Default: "error" for a standard table only."""
    unit: Unit | None = Field(None, examples=["kWh"])
    """"W", "kW", "Wh", "kWh", "cumulative Wh" or "cumulative kWh". Default: from the header."""
    interval_label: Literal["start", "end"] | None = Field(None, examples=["end"])
    """Whether a timestamp is the "start" or the "end" of its interval. Default: from the file."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(None, examples=["dmy"])
    """How to read a date such as 01/02/2024: "dmy", "mdy" or "ymd". Default: from the file."""
    decimal_mark: Literal[".", ","] | None = Field(None, examples=[","])
    """The decimal mark, "." or ",", for numbers such as 1,234. Default: from the file."""
    columns: dict[Role, str | list[str]] | None = Field(
        None, examples=[{"timestamp": "Read at", "home": "Site", "load": "Used", "pv": "Made"}]
    )
    """The file's own headers for timestamp, home, load, pv, net, import and export."""

    @field_validator("source")
    @classmethod
    def _built_in_in_any_case(cls, source: str) -> str:
        return as_listed(source, BUILT_IN_SOURCES)
