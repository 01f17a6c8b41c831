"""The keys that say how reserve is bought, and what things cost."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from sim.scenario.section import Number, ScenarioSection
from sim.scenario.sections import Hour, Minutes, Size
from sim.scenario.varying import TimeOfDay, Varying, VaryingSize


class ReserveSection(ScenarioSection):
    """How the reserve is sized. It is fixed before the day begins."""

    block_minutes: Minutes = 1440
    """The reserve is level within blocks of this length, from midnight on."""
    sizing: Literal["sampled", "calibrated"] = "sampled"
    """"sampled": from the day's simulation. "calibrated": corrected from earlier measured days."""


class PriceSection(ScenarioSection):
    """What the utility pays, per MWh. With this section, policies are ranked by total cost."""

    currency: str = Field("EUR", min_length=1, max_length=12)
    """What reports call the money."""
    energy: Varying | None = Field(None, examples=["prices.csv"])
    """A number, a table by time of day, or a dated file. Default: the curve dispatch.fuel_cost."""
    wear: Size = 76.67
    """Battery wear, on the energy discharged. dispatch.wear_weight does not multiply it."""
    reserve_up: VaryingSize = 12.0
    """Holding 1 MW of upward reserve for an hour. It may vary like the price of energy."""
    reserve_down: VaryingSize = 12.0
    """Holding 1 MW of downward reserve for an hour. It may vary likewise."""
    imbalance: Size = 30.0
    """On the distance of the draw from the schedule in force."""
    shortfall: Size = 3000.0
    """On the part of that distance that the reserve does not cover."""
    intraday: Size = 10.0
    """On the distance of the final schedule from the day-ahead one."""
    published: TimeOfDay | None = Field(None, examples=["13:00"])
    """A day's dated prices are known from this time on the day before. Default: always known."""
    energy_forecast: Varying | None = Field(None, examples=["guess.csv"])
    """What plans take `energy` to be until then. Default: a forecast from earlier prices."""


class TariffSection(ScenarioSection):
    """What households pay: in the currency of [prices], or without those in any one."""

    price: Varying = 0.25
    """Per kWh imported: a table or a dated file, or a number for the hours outside the peak."""
    peak_price: Annotated[Number, Field(ge=-1e9, le=1e9)] = 0.5
    """Per kWh imported in the peak hours, if `price` is a number. The demand charge has none."""
    peak_hours: tuple[Hour, Hour] = (16.0, 21.0)
    """Start and end of the peak, in hours of the day."""
    feed_in_price: Varying = 0.05
    """Per kWh exported: a number, a table or a dated file."""
    demand_price: Size = 0.5
    """Per kW of the day's highest import, under the demand charge."""
    deviation_price: Annotated[Number, Field(ge=0, le=1e6)] | None = Field(None, examples=[0.5])
    """Money for one unit of a request bill, on top of time-of-use. Default: that bill alone."""
    monthly_peak_price: Size = 0.0
    """Per kW of the calendar month's highest import."""
    monthly_fixed_charge: Size = 0.0
    """What a household pays for a calendar month, whatever it draws."""

    @model_validator(mode="after")
    def _check_peak(self) -> Self:
        if (self.peak_hours[1] - self.peak_hours[0]) % 24 == 0:
            raise ValueError("peak_hours must cover a part of the day, not none or all of it")
        return self


class NamedTariffSection(ScenarioSection):
    """A tariff to compare, as `[tariffs.NAME]`. It is a policy of that name."""

    price: Varying | None = Field(None, examples=[{"file": "prices.csv", "plus": 0.15}])
    """Per kWh imported: a number, a table by time, day or month, or a dated file. It is needed."""
    feed_in_price: Varying | None = Field(None, examples=[0.05])
    """Per kWh exported, in the same forms. Default: tariff.feed_in_price."""
    monthly_peak_price: Size = 0.0
    """Per kW of the calendar month's highest import."""
    monthly_fixed_charge: Size = 0.0
    """What a household pays for a calendar month, whatever it draws."""

    @model_validator(mode="after")
    def _check_price(self) -> Self:
        if self.price is None:
            raise ValueError("a tariff needs a price, such as price = 0.25")
        return self


class GeneratorSection(ScenarioSection):
    """Generators to commit for the schedule and the reserve, in a plan, a run or a backtest."""

    table: str | None = Field(None, min_length=1, examples=["units.csv"])
    """A table with a row for each generator, or a pglib-uc file that ends in .json."""
    other_demand_kw: Varying = 0.0
    """What they serve besides the homes: a number, a table by time of day, or a dated file."""
    time_limit_seconds: Number = Field(60.0, gt=0, le=1e6)
    """After this long, one commitment ends with the best plan found."""
    gap: Number = Field(1e-4, ge=0, le=0.5)
    """A commitment ends once its cost is proved to be within this share of the least."""
