"""Format 1 has no checksum, so its data must give the figures of the summary.json beside them."""

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import xarray as xr

from scheduling.errors import InputError
from sim.results.header import percentiles
from sim.text.diagnostics import Diagnostic, Severity
from sim.text.wording import shown

UNCHECKED = Diagnostic(
    "unchecked-format-1",
    Severity.MAJOR,
    "This result is of format 1, which has no checksum, and its summary.json is missing. "
    "Damage to results.nc could have changed these figures unnoticed.",
)


def revert_corrections(figures: dict[str, Any], data: xr.Dataset) -> None:
    """Derive in the old way those `figures` that have been corrected since format 1."""
    for name, policy in figures["policies"].items() if "home_bill" in data else ():
        # Format 1 took all homes' bills together, whatever their unit.
        bills = data["home_bill"].sel(policy=name).to_numpy()
        policy["bill_percentiles"] = percentiles(bills) or None


def check_figures(figures: dict[str, Any], data_file: Path, summary_file: Path) -> None:
    """Raise an error unless `figures` repeat all stored ones. They may hold further keys."""
    remedy = (
        "Restore the folder from a copy, or run its scenario.toml again. If only "
        f"{summary_file.name} was changed, move it away."
    )
    try:
        stored = dict(json.loads(summary_file.read_bytes()))
        stored["kind"]
    except (OSError, KeyError, TypeError, ValueError):
        raise InputError(
            f"{summary_file} is damaged, so {data_file.name} cannot be checked. {remedy}",
            code="damaged-summary",
        ) from None
    stored.pop("caveats", None)  # Their wording changes between releases.
    if key := next(_differences(figures, stored, ""), None):
        raise InputError(
            f"{data_file} does not give the {shown(key[1:])} of its {summary_file.name}, so one of "
            f"them is damaged. {remedy}",
            code="summary-mismatch",
            key=key[1:],
        )


def _differences(found: Any, stored: Any, place: str) -> Iterator[str]:
    if isinstance(stored, list) and isinstance(found, list) and len(found) == len(stored):
        found, stored = dict(enumerate(found)), dict(enumerate(stored))
    if isinstance(stored, dict) and isinstance(found, dict):
        for key, value in stored.items():
            if key not in found:
                yield f"{place}.{key}"
            elif not str(key).endswith(("_ci", "_ci_kw")):  # NumPy's random draws may change.
                yield from _differences(found[key], value, f"{place}.{key}")
    elif isinstance(stored, float) and isinstance(found, int | float):
        if not math.isclose(found, stored, rel_tol=1e-9, abs_tol=1e-9):
            yield place
    elif found != stored:
        yield place
