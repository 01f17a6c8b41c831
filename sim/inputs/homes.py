"""Each home's equipment, from the `[fleet]` section and the table of homes."""

import hashlib
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from pydantic import ValidationError

from scheduling.arrays import Flags, Floats
from scheduling.batteries import Batteries
from scheduling.billing.policy import traits_of
from scheduling.day import MINUTES_PER_DAY, Day
from scheduling.errors import InputError
from scheduling.planning.planners import PLANNERS
from sim.inputs.time_varying import values_at
from sim.meters.findings import InputNotes
from sim.meters.meter_data import MeterData
from sim.meters.tables.keyed import KeyedTable
from sim.scenario.bills import built_in_policies
from sim.scenario.data_section import MAX_PV_SCALE
from sim.scenario.keys import plain_reason, policy_names
from sim.scenario.names import suggest, unknown_home_error
from sim.scenario.scenario import Scenario
from sim.scenario.section import is_changed, match_choice
from sim.scenario.sections import FleetSection
from sim.text.diagnostics import Diagnostic
from sim.text.wording import listed, name_key, quoted

FLEET_COLUMNS = (
    *("capacity_kwh", "inverter_kw", "initial_soc", "request_limit_kw"),
    *("charge_efficiency", "discharge_efficiency", "standing_loss_per_day", "backup_soc"),
)
TEXT_COLUMNS = ("area", "policy", "follows_requests", "measured_at")
COLUMNS = (*FLEET_COLUMNS, "export_limit_kw", "pv_scale", "measured_soc", *TEXT_COLUMNS)
_HOUSEHOLD_SIZES = {"capacity_kwh": 1000, "inverter_kw": 500}
"""Larger sizes are more likely in Wh and W."""
_YES, _NO = ("true", "yes", "y", "1", "1.0"), ("false", "no", "n", "0", "0.0")


def describe_homes(scenario: Scenario, meters: MeterData) -> tuple[pd.DataFrame, list[Diagnostic]]:
    """Return a row for each home with all of `COLUMNS`, and notes on the table of homes.

    An empty export limit, area or policy means that the scenario's applies.
    """
    fleet, names = scenario.fleet, pd.Index(meters.homes, dtype=object)
    notes = InputNotes()
    table = pd.DataFrame(index=names[:0])
    if fleet.table is not None:
        table = read_home_table(Path(fleet.table), notes, scenario.data.encoding)
        table = _unify_spelling(table, meters.homes, [*scenario.areas], notes)
        policies = policy_names(scenario)
        if "policy" in table:
            table["policy"] = table["policy"].map(lambda name: match_choice(name, policies))
        _check_table(table, meters, Path(fleet.table).name, policies)
        if len(table) < len(names):
            message = (
                f"{len(names) - len(table)} of {len(names)} homes have no row in the table of "
                "homes, and take the values of [fleet]."
            )
            notes.add("homes-without-row", message, count=len(names) - len(table))
        for key in (*FLEET_COLUMNS, "export_limit_kw"):
            if key in table and table[key].count() == len(names) and is_changed(fleet, key):
                reason = "has no effect here: the table of homes gives every home its own."
                notes.add("unused-key", f"fleet.{key} {reason}", key=f"fleet.{key}")
    defaults = {key: getattr(fleet, key) for key in FLEET_COLUMNS}
    defaults |= {"pv_scale": scenario.data.pv_scale} | dict.fromkeys(TEXT_COLUMNS, "")
    homes = table.reindex(index=names, columns=COLUMNS)
    homes = homes.astype(dict.fromkeys(TEXT_COLUMNS, object)).fillna(defaults)

    stated = homes["follows_requests"].str.lower()
    drawn = _pick_by_hash(names, round(fleet.ignoring_share * len(names)))
    homes["follows_requests"] = stated.isin(_YES) | ((stated == "") & ~drawn)
    _check_homes(homes, scenario)
    for key, most in _HOUSEHOLD_SIZES.items():
        if homes[key].max() > most:
            message = f"fleet.{key} reaches {homes[key].max():,g} for one home. Check its unit."
            notes.add("large-size", message, key=f"fleet.{key}")
    return homes, notes


def read_home_table(path: Path, notes: InputNotes, code_page: str | None = None) -> pd.DataFrame:
    """Read the table, indexed by home. All but the text columns are floats, NaN if empty."""
    homes = KeyedTable("the table of homes", "home", COLUMNS, _intended_key, TEXT_COLUMNS)
    return homes.read(path, notes, code_page)[0]


def _intended_key(header: str, present: list[str]) -> str | None:
    """Guess the key that an unknown header was meant to be, so that it is not just ignored."""
    if header in FleetSection.model_fields:
        return header
    words = set(re.findall(r"[^\W_]+", header)) - {"per", "day"}
    return next((key for key in COLUMNS if key not in present and words & {*key.split("_")}), None)


def batteries_of(homes: pd.DataFrame, scenario: Scenario) -> Batteries:
    """Build the homes' batteries. One that cannot be used counts as no battery."""
    column = {key: homes[key].to_numpy(float, copy=True) for key in FLEET_COLUMNS}
    batteries = Batteries(
        capacity_kwh=column["capacity_kwh"],
        floor_kwh=column["backup_soc"] * column["capacity_kwh"],
        inverter_kw=column["inverter_kw"],
        initial_kwh=column["initial_soc"] * column["capacity_kwh"],
        charge_efficiency=column["charge_efficiency"],
        discharge_efficiency=column["discharge_efficiency"],
        standing_loss_per_hour=1 - (1 - column["standing_loss_per_day"]) ** (1 / 24),
    )
    unused = [n for n, p in built_in_policies(scenario).items() if not traits_of(p).uses_battery]
    return batteries.without(~batteries.usable | homes["policy"].isin(unused).to_numpy())


def min_draw_kw(homes: pd.DataFrame, fleet: FleetSection, day: Day) -> Floats:
    """Minus the export limit, (homes, steps). A step takes the tightest limit within it."""
    limit = np.inf if fleet.export_limit_kw is None else fleet.export_limit_kw
    by_time = limit if isinstance(limit, dict) else {"00:00": limit}
    by_minute = values_at(by_time, np.arange(MINUTES_PER_DAY))
    common_kw = by_minute.reshape(-1, day.step_minutes).min(axis=1)[day.slots]
    per_home_kw = homes["export_limit_kw"].to_numpy(float)[:, None]
    if np.isnan(per_home_kw).all():
        return np.broadcast_to(-common_kw, (len(homes), day.steps))
    return -np.where(np.isnan(per_home_kw), common_kw, per_home_kw)


def _pick_by_hash(names: pd.Index, count: int) -> Flags:
    """Pick `count` homes by a hash of their names, so that a larger count only adds homes."""
    chosen = np.zeros(len(names), np.bool_)
    if count:
        chosen[np.argsort([hashlib.sha256(n.encode()).hexdigest() for n in names])[:count]] = True
    return chosen


def _unify_spelling(
    table: pd.DataFrame, homes: Sequence[str], areas: Sequence[str], notes: InputNotes
) -> pd.DataFrame:
    """Give one spelling to the names in `table` that differ only in case, spacing or width.

    The spelling of the meter data or the scenario wins, and otherwise the table's first.
    """

    def respelt(kind: str, names: Iterable[str], known: Sequence[str]) -> dict[str, str]:
        exact, first = set(known), {name_key(name): name for name in reversed(known)}
        right = {n: first.setdefault(name_key(n), n) for n in names if n not in exact}
        changes = {name: other for name, other in right.items() if name != other}
        if pairs := [f"{quoted(name)} as {quoted(other)}" for name, other in changes.items()]:
            message = (
                f"In the table of homes, read the {kind} {listed(pairs)}: the names differ only "
                "in case, spacing or width."
            )
            notes.add("names-respelt", message, names=changes)
        return changes

    written = table.index
    table = table.rename(index=respelt("home", written, homes))
    if table.index.has_duplicates:
        twice = written[table.index == table.index[table.index.duplicated()][0]]
        message = (
            f"The table of homes lists one home as {listed([*map(quoted, twice)])}. "
            "Keep one row for each home."
        )
        raise InputError(message, code="duplicate-name", names=[*twice])
    if "area" in table:
        table["area"] = table["area"].replace(respelt("area", table["area"].unique(), areas))
    return table


def _check_table(table: pd.DataFrame, meters: MeterData, file: str, policies: list[str]) -> None:
    for name in table.index.difference(meters.homes):
        raise unknown_home_error(file, name, meters.homes)
    for column in table.columns:
        for name, value in table[column].dropna().drop_duplicates().items():
            if reason := _invalid_reason(column, value, meters, policies):
                message = f"{file}, home {name}: {column} = {value} cannot be used: {reason}"
                raise InputError(message, code="invalid-home-value", home=name, key=column)


def _invalid_reason(column: str, value: object, meters: MeterData, policies: list[str]) -> str:
    word = str(value).lower()
    if column == "policy" and value not in ("", *policies):
        return f"it is no built-in policy, and none of [tariffs]. {suggest(word, policies)}"
    if column == "follows_requests" and word not in ("", *_YES, *_NO):
        return "write true or false."
    if column == "pv_scale" and not 0 <= float(word) <= MAX_PV_SCALE:
        return f"it should be 0 or more, and at most {MAX_PV_SCALE:,}."
    if column == "pv_scale" and value != 1 and meters.pv_kw is None:
        return "the data are from net meters, which do not show the PV apart."
    if column in FleetSection.model_fields:
        try:
            FleetSection.model_validate({column: float(word)})
        except ValidationError as error:
            return plain_reason(error.errors()[0]) + "."
    return ""


def _check_homes(homes: pd.DataFrame, scenario: Scenario) -> None:
    batteries, placed = batteries_of(homes, scenario), homes["area"] != ""
    trickle_kw = 2 * batteries.standing_loss_per_hour * batteries.floor_kwh
    ends_too_high = batteries.floor_kwh > scenario.dispatch.terminal_soc[1] * batteries.capacity_kwh
    faults = {
        "starts-below-floor": (
            batteries.initial_kwh < batteries.floor_kwh,
            "starts below its backup floor. Raise fleet.initial_soc or lower fleet.backup_soc",
        ),
        "floor-above-window": (
            ends_too_high & PLANNERS[scenario.dispatch.planner].hard_margins,
            "has a backup floor above the end-of-day window. Raise dispatch.terminal_soc or lower "
            "fleet.backup_soc",
        ),
        "inverter-too-small": (
            batteries.inverter_kw < trickle_kw,
            "has an inverter too small to hold its backup floor against the standing loss. Raise "
            "fleet.inverter_kw",
        ),
        "no-area": (
            (~placed & placed.any()).to_numpy(),
            "has no area, while others have. Give each home one in the table of homes",
        ),
    }
    for code, (applies, fault) in faults.items():
        for home in homes.index[applies]:
            raise InputError(f"Home {home} {fault}.", code=code, home=home)
    for name in sorted(set(scenario.areas) - set(homes["area"])):
        hint = suggest(name, homes["area"].unique()) if placed.any() else ""
        message = (
            f"[areas.{name}] has no homes. Put homes into it with the `area` column of the table "
            f"of homes (fleet.table). {hint}"
        )
        raise InputError(message.strip(), code="empty-area", area=name)
