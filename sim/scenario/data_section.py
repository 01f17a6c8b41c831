"""The `[data]` section of a scenario."""

import datetime
import io
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, StrictBool, StrictInt, field_validator

from sim.scenario.section import Number, ScenarioSection, Whole, as_names, match_choice

BUILT_IN_SOURCES = ("synthetic", "fontana")
MAX_PV_SCALE = 10_000
_MAX_DAYS = 10**6

Role = Literal[
    "timestamp", "home", "load", "pv", "net", "import", "export", "channel", "value",
    "charge", "discharge", "soc", "curtailed",
]  # fmt: skip
Unit = Literal["W", "kW", "Wh", "kWh", "cumulative Wh", "cumulative kWh"]
_Names = Annotated[list[str], BeforeValidator(as_names)]


class DataSection(ScenarioSection):
    """Where the homes' load and PV come from."""

    source: str = Field("synthetic", min_length=1)
    """"synthetic", "fontana", or a file, folder or glob, relative to the scenario file."""
    homes: Whole = Field(200, ge=1, le=10**9)
    """Number of synthetic homes."""
    step_minutes: Whole | None = Field(None, ge=1, le=720, examples=[30])
    """Length of a step. Default: the data's own, and 10 for synthetic homes."""
    history_days: Whole = Field(5, ge=2, le=_MAX_DAYS)
    """The forecast uses this many days, the last ones before the day of interest."""
    day: datetime.date | None = Field(
        None,
        examples=[datetime.date(2017, 1, 15)],
        description="The day of interest. Default: the day after the data's last whole day. With "
        "a gate closure, the day after their last reading.",
    )
    pv_scale: Number = Field(1.0, ge=0, le=MAX_PV_SCALE)
    """Factor on every home's PV output."""
    days: Whole | None = Field(None, ge=2, le=_MAX_DAYS, examples=[365])
    """Number of synthetic days. Default: history_days."""
    seed: Whole = Field(0, ge=0, lt=2**128)
    """Picks the synthetic homes and their weather."""
    include_faulty: bool = False
    """Whether "fontana" includes homes 12, 14 and 15, whose meters have faults."""
    timezone: str | None = Field(None, min_length=1, examples=["Australia/Sydney"])
    """The homes' time zone, or an offset such as "+10:00". Default: what the file shows."""
    file_timezone: str | None = Field(None, min_length=1, examples=["UTC"])
    """The zone or offset of a file's times, if they show none. Default: timezone."""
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
    encoding: str | None = Field(None, examples=["cp1250"])
    """The code page of meter files and the table of homes, if not Unicode. Default: a guess."""
    turn_sign: StrictBool | _Names = False
    """true, or a list of homes, for meters that count demand as negative and export as positive."""
    columns: dict[Role, str | StrictInt | list[str | StrictInt]] | None = Field(
        None, examples=[{"timestamp": "Read at", "home": "Site", "load": "Used", "pv": "Made"}]
    )
    """Header or number for timestamp, home, load, pv, net, import, export, channel and value."""
    join: dict[str, _Names] | None = Field(None, examples=[{"farm": ["house", "barn"]}])
    """For a home that has several meters, the names under which the files have them."""

    _in_any_case = field_validator("source")(lambda name: match_choice(name, BUILT_IN_SOURCES))

    @field_validator("encoding")
    @classmethod
    def _known_code_page(cls, encoding: str | None) -> str | None:
        try:
            if encoding is not None:
                io.TextIOWrapper(io.BytesIO(b"home"), encoding).read()
        except (LookupError, ValueError):
            raise ValueError('name a code page such as "cp1250", "cp1251" or "gbk"') from None
        return encoding
