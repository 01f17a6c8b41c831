"""The JSON cases of pglib-uc, a library of unit commitment benchmarks."""

from dataclasses import fields
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, BaseModel, Field, ValidationError, model_validator

from scheduling.arrays import Floats
from scheduling.commitment.system import Generator
from scheduling.errors import InputError
from sim.meters.tables.files import DataFile
from sim.scenario.keys import plain_reason
from sim.text import limits
from sim.text.wording import shown

_KwFromMw = Annotated[float, AfterValidator(lambda mw: 1e3 * mw)]


class _CostPoint(BaseModel, allow_inf_nan=False):
    mw: float
    cost: float


class _StartupCost(BaseModel, allow_inf_nan=False):
    lag: int = Field(ge=0)
    cost: float = Field(ge=0)


class _Thermal(BaseModel, allow_inf_nan=False):
    """A generator. A field that `Generator` also has is named as it is there."""

    must_run: bool
    power_output_minimum: float
    power_output_maximum: float
    ramp_up_kw: _KwFromMw = Field(alias="ramp_up_limit", ge=0)
    ramp_down_kw: _KwFromMw = Field(alias="ramp_down_limit", ge=0)
    start_kw: _KwFromMw = Field(alias="ramp_startup_limit", ge=0)
    stop_kw: _KwFromMw = Field(alias="ramp_shutdown_limit", ge=0)
    up_hours: int = Field(alias="time_up_minimum", ge=0)
    down_hours: int = Field(alias="time_down_minimum", ge=0)
    initial_kw: _KwFromMw = Field(alias="power_output_t0")
    initially_on: bool = Field(alias="unit_on_t0")
    time_down_t0: int = Field(ge=0)
    time_up_t0: int = Field(ge=0)
    startup: list[_StartupCost] = Field(min_length=1)
    piecewise_production: list[_CostPoint] = Field(min_length=1)

    @model_validator(mode="after")
    def _check_ends(self) -> Self:
        ends = (self.piecewise_production[0].mw, self.piecewise_production[-1].mw)
        if not np.allclose(ends, (self.power_output_minimum, self.power_output_maximum), atol=0.01):
            raise ValueError("piecewise_production must run from the least output to the most")
        return self


class _Renewable(BaseModel, allow_inf_nan=False):
    power_output_minimum: list[float]
    power_output_maximum: list[float]


class _PglibCase(BaseModel, allow_inf_nan=False):
    time_periods: int = Field(ge=24)
    demand: list[float]
    reserves: list[float]
    thermal_generators: dict[str, _Thermal] = Field(min_length=1)
    renewable_generators: dict[str, _Renewable] = {}


def read_pglib(file: DataFile) -> tuple[list[Generator], Floats]:
    """Return the generators, and the case's `SystemRequirements` as (fields, hours)."""
    try:
        case = _PglibCase.model_validate_json(file.text(limits.DOCUMENT_BYTES).lstrip("\ufeff"))
    except ValidationError as error:
        found = error.errors()[0]
        place = ".".join(map(shown, found["loc"])) or "its text"
        raise InputError(
            f"{file.place} is no pglib-uc case. In {place}: {plain_reason(found)}."
        ) from None

    def series_kw(name: str, values: list[float]) -> Floats:
        if len(values) < case.time_periods:
            raise InputError(f"{file.place}: {shown(name)} has fewer values than time_periods.")
        return 1e3 * np.array(values[: case.time_periods])

    hourly_kw: Any = np.zeros((5, case.time_periods))
    hourly_kw[:2] = series_kw("demand", case.demand), series_kw("reserves", case.reserves)
    for name, renewable in case.renewable_generators.items():
        hourly_kw[3:] += [series_kw(name, ends) for ends in vars(renewable).values()]
    units = [
        Generator(
            name=name,
            output_kw=tuple(1e3 * corner.mw for corner in unit.piecewise_production),
            hourly_cost=tuple(corner.cost for corner in unit.piecewise_production),
            start_costs=tuple((start.lag, start.cost) for start in unit.startup),
            initial_hours=unit.time_up_t0 if unit.initially_on else unit.time_down_t0,
            **unit.model_dump(include={field.name for field in fields(Generator)}),
        )
        for name, unit in case.thermal_generators.items()
    ]
    return units, hourly_kw
