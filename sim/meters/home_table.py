"""The table of homes: one row for each home, one column for each key that differs."""

import re
from pathlib import Path

import pandas as pd

from sim.meters.findings import InputNotes
from sim.meters.tables.keyed import KeyedTable
from sim.scenario.sections import FleetSection

FLEET_COLUMNS = (
    "capacity_kwh",
    "inverter_kw",
    "initial_soc",
    "request_limit_kw",
    "charge_efficiency",
    "discharge_efficiency",
    "standing_loss_per_day",
    "backup_soc",
)
TEXT_COLUMNS = ("area", "policy", "follows_requests", "measured_at")
COLUMNS = (*FLEET_COLUMNS, "export_limit_kw", "pv_scale", "measured_soc", *TEXT_COLUMNS)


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
