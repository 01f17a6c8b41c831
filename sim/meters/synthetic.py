"""A seeded fleet whose daily statistics are those measured on Ausgrid's solar homes.

Every draw is keyed by the seed, a block of homes and a calendar date, and is made on one
ten-minute timeline. So a home's day does not depend on the fleet's size, the span or the step.
Daily totals follow the measurements. The shapes within a day are assumed, and have no seasons.
"""

import datetime

import numpy as np
import pandas as pd
from scipy import special

from scheduling.arrays import Floats
from scheduling.day import MINUTES_PER_DAY
from scheduling.errors import InputError
from scheduling.threads import in_blocks
from sim.meters.meter_data import MeterData, held_note, resample_power
from sim.scenario.data_section import DataSection
from sim.text import limits

_STEP_MINUTES = 10
_STEPS = MINUTES_PER_DAY // _STEP_MINUTES
_STEP_HOURS = _STEP_MINUTES / 60
_HOURS = (np.arange(_STEPS) + 0.5) * _STEP_HOURS
_BLOCK_HOMES = 256
_DEFAULT_DAY = datetime.date(2025, 7, 1)
_HOMES_STREAM, _WEATHER_STREAM, _DAY_STREAM = range(3)

_MEAN_PV_KWP = 4.0
_YIELD_KWH_PER_KWP = 3.6
# The beta law with a coefficient of variation of 0.31 and a skewness of -0.8.
_CLEARNESS_SHAPE = (2.15, 0.824)
# Gives a day-to-day correlation of 0.2 once it has passed through that skewed law.
_WEATHER_PERSISTENCE = 0.215
_WEATHER_MEMORY_DAYS = 8
# Scatter of one home's clearness about the fleet's: a variation of 0.35, a correlation of 0.78.
_LOCAL_CONCENTRATION = 9.9

# The gamma law whose 10th, 50th and 90th percentiles are 12, 24 and 41 kWh a day.
_LOAD_SHAPE, _LOAD_SCALE_KWH = 4.75, 5.4
_LOAD_VARIATION = 0.25
_LOAD_CORRELATION = 0.03
_APPLIANCE_SHARE = 0.5
_MAX_APPLIANCE_RUNS = 24


class _HomeTraits:
    """What stays the same from day to day, drawn for one block of homes."""

    def __init__(self, rng: np.random.Generator) -> None:
        size = (_BLOCK_HOMES, 1)
        rating_kwp = _MEAN_PV_KWP * _unit_lognormal(rng.standard_normal(size), variation=0.25)
        solar_noon = 12 + rng.uniform(-0.75, 0.75, size)
        sun = np.cos(np.pi * (_HOURS - solar_noon) / 12).clip(min=0) ** 1.5
        mean_clearness = _CLEARNESS_SHAPE[0] / sum(_CLEARNESS_SHAPE)
        self.clear_sky_kw = _with_energy(sun, rating_kwp * _YIELD_KWH_PER_KWP / mean_clearness)
        self.routine_shift_hours = shift_hours = rng.normal(0, 0.75, size)
        morning = rng.uniform(0.2, 1.2, size) * _hump(7.5 + shift_hours, width_hours=1.2)
        evening = rng.uniform(0.8, 2.2, size) * _hump(19 + shift_hours, width_hours=2.2)
        self.background_per_hour = _with_energy(1 + morning + evening, np.ones(size))
        """The share of a day's steady load that falls in each step, over the step's length."""
        self.daily_load_kwh = rng.gamma(_LOAD_SHAPE, _LOAD_SCALE_KWH, size)


class _Weather:
    """What all homes share on one date."""

    def __init__(self, seed: int, date: datetime.date) -> None:
        streams = [
            np.random.default_rng([_WEATHER_STREAM, 0, date.toordinal() - back, seed])
            for back in range(_WEATHER_MEMORY_DAYS)
        ]
        weights = _WEATHER_PERSISTENCE ** np.arange(_WEATHER_MEMORY_DAYS)
        score = weights @ [stream.standard_normal() for stream in streams] / np.linalg.norm(weights)
        clearness = special.betaincinv(*_CLEARNESS_SHAPE, special.ndtr(score))
        self.clearness = float(np.clip(clearness, 1e-3, 1 - 1e-6))
        self.clouds = _smooth_noise(streams[0], rows=1, knot_steps=12)
        self.load_score = streams[0].standard_normal()


def synthetic_meters(settings: DataSection) -> MeterData:
    """Generate `data.homes` homes for the `data.days` days before the day of interest."""
    step_minutes = settings.step_minutes or _STEP_MINUTES
    steps = MINUTES_PER_DAY // step_minutes
    days = settings.days or settings.history_days
    limits.check_home_steps("data.homes and data.days", settings.homes, days * steps)
    dates = _dates_before(settings.day or _DEFAULT_DAY, days)
    weather = [_Weather(settings.seed, date) for date in dates]

    load_kw, pv_kw = (np.empty((settings.homes, days, steps)) for _ in range(2))

    def draw_block(rows: slice) -> None:
        block = rows.start // _BLOCK_HOMES
        homes = _HomeTraits(np.random.default_rng([_HOMES_STREAM, block, 0, settings.seed]))
        for index, today in enumerate(weather):
            rng = np.random.default_rng(
                [_DAY_STREAM, block, dates[index].toordinal(), settings.seed]
            )
            for target_kw, draw in ((load_kw, _draw_load_kw), (pv_kw, _draw_pv_kw)):
                drawn_kw = draw(rng, homes, today)[: rows.stop - rows.start]
                target_kw[rows, index] = resample_power(drawn_kw, _STEP_MINUTES, step_minutes)

    in_blocks(draw_block, settings.homes, _BLOCK_HOMES)
    return MeterData(
        homes=tuple(str(number + 1) for number in range(settings.homes)),
        starts=pd.date_range(dates[0], periods=days * steps, freq=f"{step_minutes}min", unit="s"),
        step_minutes=step_minutes,
        load_kw=load_kw.reshape(settings.homes, -1),
        pv_kw=pv_kw.reshape(settings.homes, -1),
        label="synthetic homes",
        synthetic=True,
        notes=(held_note(_STEP_MINUTES, step_minutes),) if step_minutes < _STEP_MINUTES else (),
    )


def _dates_before(day: datetime.date, days: int) -> list[datetime.date]:
    if day.toordinal() - days < datetime.date(1900, 1, 1).toordinal() or day.year > 2200:
        raise InputError(
            f"data.days and data.day: {days:,} days before {day} do not lie between 1900 and 2200. "
            "Use fewer days or another day.",
            code="dates-out-of-range",
        )
    return [day - datetime.timedelta(back) for back in range(days, 0, -1)]


def _draw_pv_kw(rng: np.random.Generator, homes: _HomeTraits, weather: _Weather) -> Floats:
    beta_shape = _LOCAL_CONCENTRATION * np.array([weather.clearness, 1 - weather.clearness])
    clearness = rng.beta(beta_shape[0], beta_shape[1], (_BLOCK_HOMES, 1)).clip(min=1e-6)
    clouds = np.tanh(0.8 * weather.clouds + 0.6 * _smooth_noise(rng, _BLOCK_HOMES, knot_steps=3))
    # Clear and overcast days are smooth; broken cloud lies between them.
    passing = clearness + np.minimum(clearness, 1 - clearness) * clouds
    energy_kwh = clearness * _energy_kwh(homes.clear_sky_kw)
    return _with_energy(homes.clear_sky_kw * passing, energy_kwh)


def _draw_load_kw(rng: np.random.Generator, homes: _HomeTraits, weather: _Weather) -> Floats:
    home_score = (1 - _LOAD_CORRELATION) ** 0.5 * rng.standard_normal((_BLOCK_HOMES, 1))
    score = _LOAD_CORRELATION**0.5 * weather.load_score + home_score
    energy_kwh = homes.daily_load_kwh * _unit_lognormal(score, _LOAD_VARIATION)
    appliances_kw = _draw_appliances_kw(rng, homes, _APPLIANCE_SHARE * energy_kwh)
    wander = np.exp(0.25 * _smooth_noise(rng, _BLOCK_HOMES, knot_steps=6))
    rest_kwh = energy_kwh - _energy_kwh(appliances_kw)
    return appliances_kw + _with_energy(homes.background_per_hour * wander, rest_kwh)


def _draw_appliances_kw(rng: np.random.Generator, homes: _HomeTraits, budget_kwh: Floats) -> Floats:
    """Runs of 1 to 3.5 kW for 10 to 60 minutes, mostly in the morning and the evening."""
    size = (_BLOCK_HOMES, _MAX_APPLIANCE_RUNS)
    power_kw = rng.uniform(1.0, 3.5, size)
    length = rng.integers(1, 7, size)
    power_kw *= np.cumsum(power_kw * length * _STEP_HOURS, axis=1) <= budget_kwh
    hour = np.interp(rng.random(size), [0, 0.1, 0.3, 0.52, 0.92, 1], [0, 6, 9, 16.5, 21.5, 24])
    start = np.floor((hour + homes.routine_shift_hours) / _STEP_HOURS).astype(int)
    elapsed = np.arange(6)[:, None, None]
    cell = np.arange(_BLOCK_HOMES)[:, None] * _STEPS + (start + elapsed) % _STEPS
    running_kw = power_kw * (elapsed < length)
    total_kw = np.bincount(cell.ravel(), running_kw.ravel(), _BLOCK_HOMES * _STEPS)
    return np.asarray(total_kw, float).reshape(-1, _STEPS)


def _smooth_noise(rng: np.random.Generator, rows: int, knot_steps: int) -> Floats:
    """(rows, steps): straight lines between independent normal values `knot_steps` apart."""
    knots = rng.standard_normal((rows, _STEPS // knot_steps + 1))
    before, rest = np.divmod(np.arange(_STEPS), knot_steps)
    return knots[:, before] + np.diff(knots)[:, before] * (rest / knot_steps)


def _hump(centre_hours: Floats, width_hours: float) -> Floats:
    distance_hours = (_HOURS - centre_hours + 12) % 24 - 12
    return np.exp(-0.5 * (distance_hours / width_hours) ** 2)


def _unit_lognormal(score: Floats, variation: float) -> Floats:
    variance = np.log1p(variation**2)
    return np.exp(np.sqrt(variance) * score - variance / 2)


def _energy_kwh(power_kw: Floats) -> Floats:
    return power_kw.sum(axis=1, keepdims=True) * _STEP_HOURS


def _with_energy(shape: Floats, energy_kwh: Floats) -> Floats:
    return shape * (energy_kwh / _energy_kwh(shape))
