"""The `[data]` section of a scenario."""

import datetime

from pydantic import Field

from sim.scenario.section import Number, Section, Whole

BUILT_IN_SOURCES = ("synthetic", "fontana")


class DataSettings(Section):
    """Where the homes' load and PV come from."""

    source: str = Field("synthetic", min_length=1)
    """"synthetic", "fontana", or a file. A relative path starts at the scenario file."""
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
