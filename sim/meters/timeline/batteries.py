"""Settle what the readings of batteries mean, and take the batteries out of the demand."""

from dataclasses import replace

import numpy as np
import pandas as pd

from scheduling.arrays import Flags, Floats
from sim.meters.findings import InputNotes
from sim.meters.import_log import ImportLog
from sim.meters.readings import BATTERY_QUANTITIES, Quantity
from sim.meters.timeline.grid import ReadingGrid
from sim.meters.timeline.quantities import turned_homes
from sim.meters.timeline.time_axis import places_in_runs
from sim.text.diagnostics import Severity
from sim.text.wording import listed_homes, quoted

_FULL, _NO_SHARE = 1.01, 1.5
_MIN_CORRELATION = 0.7
_BETTER_FIT = 0.7
"""A reading of the data is preferred if it leaves at most this share of the other's misfit."""


def separate_batteries(grid: ReadingGrid, log: ImportLog) -> ReadingGrid:
    """Move the batteries' series from `power_kw` to `battery`, under their standard names."""
    series = {name: rows for name, rows in grid.power_kw.items() if name in BATTERY_QUANTITIES}
    if not series:
        return grid
    grid = replace(grid, power_kw={k: kw for k, kw in grid.power_kw.items() if k not in series})
    unknown = np.full((len(grid.homes), len(grid.time_axis.start_s)), np.nan)
    soc = _as_share(grid, series.get("soc", unknown), log.notes)
    within = _within_a_reading(grid)
    moves = np.diff(soc)
    moves[within[:, :-1] | ~grid.time_axis.follows_on[1:-1]] = np.nan

    battery_kw = _net_charging_kw(grid, series, unknown)
    reversed_sign = _sign_by_soc(battery_kw, moves) < 0
    message = (
        "The charge of {homes} falls while the battery is said to be charging. If its power is "
        "positive when discharging, name that column in data.columns.discharge."
    )
    log.notes.add_homes("battery-reversed", message, grid.names(reversed_sign), Severity.CRITICAL)
    if "battery" in series:
        signed_kw = series["battery"] * _find_sign(grid, series["battery"], moves, log)[:, None]
        battery_kw = np.where(np.isnan(battery_kw), signed_kw, battery_kw)
    soc = np.where(within, np.nan, _at_step_ends(grid, soc, moves, battery_kw, log.notes))
    battery = {"battery_kw": battery_kw, "soc": soc, "curtailed_kw": series.get("curtailed")}
    known = {k: rows for k, rows in battery.items() if rows is not None and _read(rows).any()}
    return replace(grid, battery=known)


def take_out_batteries(grid: ReadingGrid, turn_sign: bool | list[str], notes: InputNotes) -> None:
    """Make the chosen series of `grid`, in place, what they would be with no battery or limit."""
    if not grid.battery:
        return
    has, power_kw = grid.has, grid.power_kw
    extra_kw = np.zeros((len(grid.homes), len(grid.time_axis.start_s)))
    if (curtailed_kw := grid.battery.get("curtailed_kw")) is not None:
        extra_kw += np.nan_to_num(curtailed_kw)
        if "pv" in power_kw:
            power_kw["pv"][has["pv"]] += extra_kw[has["pv"]]
        blank = np.isnan(curtailed_kw) & ~grid.missing
        message = "Where {homes} gave no curtailed power, no PV is taken to have been curtailed."
        notes.add_homes("curtailed-blank", message, grid.names(_read(curtailed_kw) & blank.any(1)))
    if (battery_kw := grid.battery.get("battery_kw")) is not None:
        extra_kw[_read(battery_kw)] += battery_kw[_read(battery_kw)]
        message = "The demand of {homes} is what the grid supplied, less what the battery took."
        notes.add_homes("battery-taken-out", message, grid.names(grid.has_battery & ~has["load"]))
    extra_kw[turned_homes(grid, turn_sign)] *= -1
    left = ~has["load"]
    ways: dict[Quantity, int] = {"net": 1, "import": 1, "export": -1}
    for name, way in ways.items():
        if (homes := left & has[name]).any():
            power_kw[name][homes] -= way * extra_kw[homes]
            left &= ~homes


def _read(rows: Floats) -> Flags:
    return np.asarray(~np.isnan(rows).all(axis=1))


def _net_charging_kw(grid: ReadingGrid, series: dict[Quantity, Floats], unknown: Floats) -> Floats:
    """Charging less discharging. One of the two may be blank while the other flows."""
    in_kw, out_kw = series.get("charge", unknown), series.get("discharge", unknown)
    paired = (grid.has["charge"] & grid.has["discharge"])[:, None]
    # Some portals write one of the two directions with a minus sign.
    in_kw, out_kw = (
        np.where(paired & ~(kw > 0).any(axis=1, keepdims=True), np.abs(kw), kw)
        for kw in (in_kw, out_kw)
    )
    known = np.isfinite(in_kw + out_kw) | (np.fmax(in_kw, out_kw) > 0)
    known |= ~paired & np.isfinite(np.fmax(in_kw, out_kw))
    return np.where(known, np.nan_to_num(in_kw) - np.nan_to_num(out_kw), np.nan)


def _as_share(grid: ReadingGrid, soc: Floats, notes: InputNotes) -> Floats:
    """Turn percentages into shares, home by home, and drop what can be neither."""
    above = ((soc > _NO_SHARE) & (soc <= 100 * _FULL)).sum(axis=1)
    between = (soc > 0) & (soc < 1)
    percent = above > between.sum(axis=1).clip(max=2)
    shares = ~percent & (between[:, 1:] & (np.abs(np.diff(soc)) > 0)).any(axis=1)
    # A battery that rests at 1 or below goes with the others.
    percent |= ~shares & _read(soc) & (percent.sum() > shares.sum())
    message = "The state of charge of {homes} is read as a percentage."
    notes.add_homes("soc-percent", message, grid.names(percent))
    soc = soc / np.where(percent, 100, 1)[:, None]
    impossible = (soc > _FULL) | (soc < 1 - _FULL)
    message = "Dropped states of charge of {homes} that lie below empty or above full."
    notes.add_homes(
        "soc-impossible", message, grid.names(np.asarray(impossible.any(axis=1))), Severity.MINOR
    )
    return np.where(impossible, np.nan, soc.clip(0, 1))


def _within_a_reading(grid: ReadingGrid) -> Flags:
    """Flag the steps that end before the row with their state of charge does."""
    axis, homes = grid.time_axis, pd.Index(grid.homes)
    within = np.zeros((len(homes), len(axis.start_s)), bool)
    for source in grid.sources:
        if any(channel.quantity == "soc" for channel in source.power_kw):
            counts = source.duration_s // axis.step_s - 1
            rows = np.repeat(homes.get_indexer(pd.Index(source.homes))[source.home_codes], counts)
            firsts = np.repeat(np.searchsorted(axis.start_s, source.start_s), counts)
            within[rows, firsts + places_in_runs(counts)] = True
    return within


def _agreement(first: Floats, second: Floats) -> Floats:
    """For each home, 1 if the two rise and fall together, -1 if against each other, and else 0."""
    both = np.isfinite(first + second)
    first, second = np.where(both, first, 0), np.where(both, second, 0)
    product, size = (first * second).sum(1), np.sqrt((first**2).sum(1) * (second**2).sum(1))
    return np.sign(product) * (np.abs(product) > _MIN_CORRELATION * size)


def _sign_by_soc(battery_kw: Floats, moves: Floats) -> Floats:
    return np.sign(_agreement(battery_kw[:, 1:], moves) + _agreement(battery_kw[:, :-1], moves))


def _find_sign(grid: ReadingGrid, power_kw: Floats, moves: Floats, log: ImportLog) -> Floats:
    """For each home, 1 if `power_kw` is positive when charging, -1 if not, and NaN if in doubt."""
    has, series = grid.has, grid.power_kw
    net_kw = series.get("import", np.nan) - np.abs(series.get("export", np.nan))
    net_kw = np.where(has["net"][:, None], series.get("net", np.nan), net_kw) + 0 * power_kw
    net_kw[turned_homes(grid, log.settings.turn_sign) & ~has["load"]] *= -1
    supply_kw = net_kw + np.abs(series.get("pv", np.nan))
    # With the right sign the supply less the battery is the load, or at least is not negative.
    plus, minus = (
        np.nansum(
            np.where(has["load"][:, None], kw - series.get("load", 0), kw.clip(max=0)) ** 2, 1
        )
        for kw in (supply_kw - power_kw, supply_kw + power_kw)
    )
    clear = np.abs(minus - plus) > 0.1 * np.nansum(power_kw**2, axis=1)
    by_balance = np.sign(minus - plus) * (
        clear & (np.fmin(plus, minus) < np.fmax(plus, minus) / 10)
    )
    sign = _sign_by_soc(power_kw, moves)
    sign = np.where(sign, sign, by_balance)
    place, name = log.unsigned_battery
    for way, doing in ((1, "charging"), (-1, "discharging")):
        message = (
            f"The battery's power is read as positive when {doing} in {{homes}}, as the state of "
            "charge or the balance of energy shows."
        )
        log.notes.add_homes(f"battery-{doing}-positive", message, grid.names(sign == way))
    if len(found := np.unique(sign[sign != 0])) == 1:
        return np.full_like(sign, found[0])
    doubtful = (sign == 0) & (np.abs(power_kw) > 0).any(axis=1)
    doubt = (
        f"nothing shows which way {quoted(name)} counts in {listed_homes(grid.names(doubtful))}. "
        "Name it in data.columns.charge if it is positive when charging, or else in "
        "data.columns.discharge. data.columns.charge = [] leaves it out."
    )
    if (doubtful & ~(has["load"] & has["pv"])).any():
        log.ask("columns.charge", f"{place}: {doubt}", name)
    elif doubtful.any():
        log.note(place, "battery-sign-unknown", f"the battery's power is not used, since {doubt}")
    return np.where(doubtful, np.nan, np.where(sign, sign, 1))


def _at_step_ends(
    grid: ReadingGrid, soc: Floats, moves: Floats, battery_kw: Floats, notes: InputNotes
) -> Floats:
    """Shift the homes whose charge moves one step after their power, and so is a step's first."""
    known = np.isfinite(moves + battery_kw[:, 1:] + battery_kw[:, :-1])
    moves = np.where(known, moves, 0)
    total = (moves**2).sum(axis=1)

    def misfit(power_kw: Floats) -> Floats:
        """What least squares leave of the moves, with one factor for each direction's losses."""
        flows = (np.where(known, kw, 0) for kw in (power_kw.clip(min=0), power_kw.clip(max=0)))
        fit = sum((kw * moves).sum(1) ** 2 / (kw**2).sum(1).clip(min=1e-12) for kw in flows)
        return total - fit + 1e-6 * total

    as_end, as_start = misfit(battery_kw[:, 1:]), misfit(battery_kw[:, :-1])
    enough = np.count_nonzero(moves, axis=1) > 2
    starts = enough & (as_start < _BETTER_FIT * np.minimum(as_end, total / 2))
    ends = enough & (as_end < _BETTER_FIT * as_start)
    if starts.any() and not ends.any():
        starts = _read(soc)
    message = (
        "The state of charge of {homes} follows the battery's power a step late, so it is read as "
        "that at the start of each step."
    )
    notes.add_homes("soc-at-start", message, grid.names(starts))
    message = (
        "The state of charge of {homes} is taken as that at the end of each step. The readings do "
        "not show whether it is for the start."
    )
    notes.add_homes("soc-at-end", message, grid.names(_read(soc) & ~starts & ~ends))
    later = np.where(grid.time_axis.follows_on[1:], np.roll(soc, -1, axis=1), np.nan)
    return np.where(starts[:, None], later, soc)
