"""Decide each series' unit, and whether it is a counter, from `data.unit`, header and values."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from scheduling.arrays import Flags, Floats, Ints
from sim.meters.import_log import ImportLog
from sim.meters.readings import BATTERY_QUANTITIES, DAY_S, HOUR_S, ReadingBatch, Series
from sim.scenario.data_section import Unit
from sim.text.wording import quoted

# In Wh these would be less than a router uses, so a counter that rises so much is in kWh.
_DAILY_KWH = (0.2, 200.0)
_HOME_KW = (0.02, 20.0)
_MIN_RISES = 10
# Means that no home reaches, if a counter's readings are mistaken for each interval's energy.
_DOUBTFUL_KW, _ABSURD_KW, _IMPOSSIBLE_KW = 2.0, 50.0, 1000.0
_ROWS_SAMPLED = 10_000


class _SeriesTrend:
    """Statistics of how a series changes, with one value for each home."""

    def __init__(self, batch: ReadingBatch, values: Floats, instant_s: Ints) -> None:
        homes, count = batch.home_codes, len(batch.homes)
        if not (known := ~np.isnan(values)).all():
            values, homes, instant_s = values[known], homes[known], instant_s[known]
        bounds = np.searchsorted(homes, np.arange(count + 1))
        rows = np.diff(bounds)
        firsts, lasts = bounds[:-1][rows > 0], bounds[1:][rows > 0] - 1

        def sums(amounts: np.ndarray) -> Floats:
            totals = np.zeros(count)
            totals[rows > 0] = np.add.reduceat(amounts, firsts, dtype=float)
            return totals

        moves = np.diff(values, prepend=values[:1])
        moves[firsts] = 0
        days = np.zeros(count)
        days[rows > 0] = (instant_s[lasts] - instant_s[firsts]) / DAY_S
        self.rises, self.falls = sums(moves > 0), sums(moves < 0)
        self.size = sums(np.abs(values)) / rows.clip(min=1)
        """The mean size of a reading."""
        self.move = sums(np.abs(moves)) / rows.clip(min=1)
        """The mean size of a change."""
        # The way back from a dropout is no part of a counter's ordinary rise.
        leaps = (moves > _DAILY_KWH[1] / 4) & (moves > 0.9 * values) & (self.falls > 0)[homes]
        self.daily_rise = sums(np.where(leaps, 0, moves.clip(min=0))) / days.clip(min=1)
        self.only_rises = (self.falls == 0) & (self.rises >= _MIN_RISES) & (days >= 1)
        self.mostly_rises = self.rises >= np.maximum(3 * self.falls, 1)
        self.creeps = self.move < self.size / 100


def in_kilo(series: Series) -> Floats:
    """The values in kW or kWh."""
    return series.values if "k" in str(series.unit) else series.values / 1000


def split_counters(
    batch: ReadingBatch, instant_s: Ints, log: ImportLog
) -> Iterator[tuple[ReadingBatch, Ints]]:
    """Settle the units of `batch`, ordered by home and time, and split off its counters."""
    if batch.duration_s is not None:
        yield batch, instant_s
        return
    settled = [_settle_unit(batch, series, instant_s, log) for series in batch.series]
    any_counts = np.any([counts for _, counts, _ in settled], axis=0)
    parts: dict[tuple[bool, bytes], tuple[Flags, list[Series]]] = {}
    for series, (unit, counts, level) in zip(batch.series, settled, strict=True):
        # A register that never moves is a counter if those beside it are.
        counts = counts | (level & any_counts)
        counted: Unit = "cumulative kWh" if "k" in unit else "cumulative Wh"
        if of_battery := series.channel.quantity in BATTERY_QUANTITIES:
            # Beside counters it was read at the same instants, and a power stays a power.
            counts, counted = counts | any_counts, counted if unit.endswith("h") else unit
        for part_unit, homes, counting in ((counted, counts, True), (unit, ~counts, False)):
            if homes.any():
                if not of_battery:
                    log.add_fact("Unit", part_unit)
                key = (counting or part_unit.startswith("cumulative"), homes.tobytes())
                parts.setdefault(key, (homes, []))[1].append(replace(series, unit=part_unit))
    for homes, group in parts.values():
        part = replace(batch, series=tuple(group))
        rows = None if homes.all() else homes[batch.home_codes]
        yield (part, instant_s) if rows is None else (part.only(rows), instant_s[rows])


def _settle_unit(
    batch: ReadingBatch, series: Series, instant_s: Ints, log: ImportLog
) -> tuple[Unit, Flags, Flags]:
    """Return the unit, and flag the homes where the series is a counter and where constant."""
    key, nowhere = log.setting("unit"), np.zeros(len(batch.homes), bool)
    unit: Unit | None = key or series.unit
    if series.channel.quantity == "soc":
        return "kW", nowhere, nowhere  # This unit leaves the values as they are.
    if series.channel.quantity in BATTERY_QUANTITIES and series.unit in ("W", "kW"):
        return (
            unit if unit and (batch.standard or unit in ("W", "kW")) else series.unit,
            nowhere,
            nowhere,
        )
    if series.unit and str(unit).removeprefix("cumulative ") != series.unit:
        message = f"read as {unit} (data.unit), although the file has {series.unit}."
        log.note(batch.place, "unit-overruled", message)
    if unit and (unit.startswith("cumulative") or batch.changes_only):
        return unit, nowhere | unit.endswith("h"), nowhere
    sample = slice(_ROWS_SAMPLED)
    is_power, same_home = unit in ("W", "kW"), np.diff(batch.home_codes[sample]) == 0
    if unit and is_power and np.any(same_home & (np.diff(series.values[sample]) < 0)):
        return unit, nowhere, nowhere
    trend = _SeriesTrend(batch, series.values, instant_s)
    if batch.changes_only:
        unit = _sensor_unit(batch.place, series, trend, log)
        return unit, nowhere | unit.endswith("h"), nowhere
    spacing_s = np.diff(instant_s[sample])[same_home]
    hours = np.median(spacing_s[spacing_s > 0]) / HOUR_S if spacing_s.any() else 1
    mean_kw = trend.size / hours / (1 if unit is None or "k" in unit else 1000)
    level = (trend.rises + trend.falls == 0) & (not is_power)
    counts, doubtful = trend.only_rises, nowhere
    if is_power:
        counts &= bool(trend.falls.sum() == 0)
    elif not batch.standard:
        large = (mean_kw > _ABSURD_KW) & (trend.move < trend.size / 5)
        counts |= (large & trend.mostly_rises) | (level & (mean_kw > _IMPOSSIBLE_KW))
        climbs = trend.mostly_rises & (trend.rises >= _MIN_RISES) & (mean_kw > _DOUBTFUL_KW)
        too_large = large & (trend.creeps | (mean_kw > _IMPOSSIBLE_KW)) & ~level
        doubtful = (climbs | too_large) & ~counts
    name = quoted(series.name) if series.name else "a column"
    if unit is None:
        unit = _likeliest_unit(trend, bool((counts | doubtful).any()), series.called_power)
        question = (
            f"{batch.place}: {name} names no unit. Set data.unit to "
            '"W" or "kW" for mean power, "Wh" or "kWh" for the energy of an interval, or '
            '"cumulative Wh" or "cumulative kWh" for a counter.'
        )
        log.ask("unit", question, unit)
    elif doubtful.any():
        doubt = (
            f"{name} moves like a counter that restarts or runs backwards. If it is one, set "
            f'data.unit = "cumulative {unit}"'
        )
        if key:
            log.note(batch.place, "maybe-counter", f"{doubt}.")
        else:
            log.ask("unit", f'{batch.place}: {doubt}; if not, "{unit}".', f"cumulative {unit}")
    elif counts.any():
        message = "readings that keep rising are read as a counter's."
        log.note(batch.place, "counter-inferred", message)
    return unit, counts | (doubtful & (not key)), level


def _likeliest_unit(trend: _SeriesTrend, counts: bool, power: bool) -> Unit:
    if counts:
        in_kwh = np.median(trend.daily_rise) <= _DAILY_KWH[1]
        return "cumulative kWh" if in_kwh else "cumulative Wh"
    if np.median(trend.size) <= _HOME_KW[1]:
        return "kW" if power else "kWh"
    return "W" if power else "Wh"


def _sensor_unit(place: str, series: Series, trend: _SeriesTrend, log: ImportLog) -> Unit:
    """Infer a sensor's unit if only one is plausible for a home, and otherwise ask."""
    wanders = (trend.falls >= _MIN_RISES) & ~trend.mostly_rises & ~trend.creeps
    called_power = series.called_power and trend.falls[0] and not trend.mostly_rises[0]
    power = bool(wanders[0] or called_power)
    unit = _likeliest_unit(trend, not power, power)
    if power:
        fits = series.called_power and _HOME_KW[0] <= trend.size[0] <= 1000 * _HOME_KW[1]
    else:
        at_rest = not trend.rises[0] and not trend.falls[0]
        fits = at_rest or _DAILY_KWH[0] <= trend.daily_rise[0] <= _DAILY_KWH[1]
    if fits:
        sentence = f"the file gives no unit, but only {unit.split()[-1]} fits a home."
        log.note(place, "unit-inferred", f"{sentence} If that is wrong, set data.unit.", unit=unit)
    else:
        question = (
            f"{place} does not give the unit of {quoted(series.name)}, and its readings do not "
            'tell. Set data.unit to "kWh" or "Wh" for a counter, or "kW" or "W" for power.'
        )
        log.ask("unit", question, unit)
    return unit
