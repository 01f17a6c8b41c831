"""What is kept of measured days. A backtest's result and a record's entries are made from these."""

import datetime
from dataclasses import astuple, dataclass

import numpy as np

from agents.state import FleetState
from scheduling.arrays import Floats
from scheduling.correction import CorrectedReserve, SampledReserve
from scheduling.observations import Observations
from scheduling.scaling import GroupSeries, SampleEffect
from sim.inputs.day_inputs import DayInputs


@dataclass(frozen=True)
class DayOutcome:
    """One policy on one day, for all households. Unknown figures and series are left out."""

    reason: str
    """Why the day could not be planned, if it could not."""
    figures: dict[str, float]
    series: dict[str, Floats]
    reserve: SampledReserve
    end: FleetState | None = None
    """The state at the day's end. `FleetState.followed_by` adds what earlier days taught."""
    paid: Floats | None = None
    """What each home paid, (homes, PAID). This is for one household, and NaN if it was absent."""
    departure_kwh: Floats | None = None
    """How far each real battery's home drew from what its orders called for. NaN if simulated."""
    corrected: CorrectedReserve | None = None
    """`Backtest.add` fills this in."""
    groups: GroupSeries | None = None
    """What a sample's groups did. Sizing turns it into the fleet's draw, and then drops it."""
    sample: SampleEffect | None = None


@dataclass(frozen=True)
class Departed:
    """One policy's day if homes depart from their orders. Tables are (homes, departures).

    Wear is in money, less that of a battery left alone. It is NaN on a day without orders.
    """

    following_wear: Floats
    """That of each home if all follow."""
    wear: Floats
    strayed_kwh: Floats
    stored_kwh: Floats
    """At the day's end."""


@dataclass(frozen=True)
class DayOfDepartures:
    by_policy: dict[str, Departed]
    misreport_gain: Floats
    """How much less each home's guaranteed bill is if it misreports its battery's power."""
    tariff_gain: Floats
    """How much less each home pays outside any offer, if it runs its battery on its tariff."""
    ends: tuple[FleetState, FleetState]
    """The states of batteries that are left alone, and of those that run on their tariff."""


@dataclass(frozen=True)
class MeasuredDay:
    date: datetime.date
    homes: tuple[str, ...]
    series: dict[str, Floats]
    """What is the same under every policy: see `common_series`."""
    outcomes: dict[str, DayOutcome]
    """By policy."""
    departures: DayOfDepartures | None = None
    """See `try_departures`. A record does not keep them."""


def common_series(inputs: DayInputs, observed: Observations | None) -> dict[str, Floats]:
    """All households' forecast, its margins and their measured demand, and the clock and prices."""
    total, day = inputs.fleet.forecast.total(), inputs.settings.day
    power_high, power_low, energy_high, energy_low, *_ = astuple(inputs.settings.fleet_margins)
    sigma_kw = total.sigma_kw[0]
    sigma_kwh = total.sigma_kwh(np.full(day.steps, day.step_hours))[0]
    series = {
        "forecast_kw": total.mean_kw[0],
        "measured_kw": observed.demand_kw[:, :, 0].sum(axis=0) if observed else np.zeros(0),
        "power_margin_high_kw": power_high * sigma_kw,
        "power_margin_low_kw": power_low * sigma_kw,
        "energy_margin_high_kwh": energy_high * sigma_kwh,
        "energy_margin_low_kwh": energy_low * sigma_kwh,
    }
    scale = inputs.settings.households_per_home
    return {name: scale * values for name, values in series.items()} | inputs.step_series()
