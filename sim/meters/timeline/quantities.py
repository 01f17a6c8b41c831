"""From whatever each home meters to load and PV, or to net demand."""

from dataclasses import replace

import numpy as np
import pandas as pd

from scheduling.arrays import Flags, Floats
from scheduling.errors import InputError
from sim.meters.findings import InputNotes
from sim.meters.readings import Quantity
from sim.meters.timeline.grid import ReadingGrid
from sim.scenario.names import unknown_home_error
from sim.text.diagnostics import Severity
from sim.text.wording import shown

_IDLE_KW = 0.05


def choose_quantities(grid: ReadingGrid, load_is_named: bool, notes: InputNotes) -> ReadingGrid:
    """Keep for each home its load, else its net demand, else its import and export; and its PV."""
    if not load_is_named:
        grid = _with_consumption_as_import(grid, notes)
    has = grid.has
    usable = has["load"] | has["net"] | has["import"] | has["export"]
    if not usable.any():
        raise InputError(
            f"{grid.sources[0].place} holds no demand. Add the homes' load, net demand or "
            "import, and name its column in data.columns if it is not recognised.",
            code="no-demand",
        )
    template = "Left out {homes}: PV is metered but no demand."
    notes.add_homes("no-demand", template, grid.names(~usable & has["pv"]))
    template = "Left out {homes}: only a battery is metered. data.join adds it to its home."
    notes.add_homes("only-battery", template, grid.names(~usable & ~has["pv"]), Severity.MAJOR)
    # Without the PV, a load says less than a meter that sees both directions.
    at_grid = ~has["pv"] & (has["net"] | (has["import"] & has["export"])) & (not load_is_named)
    by_load = has["load"] & ~at_grid
    superseded: dict[Quantity, Flags] = {"load": at_grid, "net": by_load, "pv": ~usable}
    superseded["import"] = superseded["export"] = by_load | has["net"]
    spare = (has["net"] & by_load) | ((has["import"] | has["export"]) & superseded["import"])
    message = "Passed over grid readings of {homes}, whose demand is given too."
    notes.add_homes("grid-unused", message, grid.names(spare))
    message = "Passed over the load of {homes}, for the grid's readings."
    notes.add_homes("load-unused", message, grid.names(has["load"] & at_grid))
    has = {
        name: homes & ~superseded[name] if name in superseded else homes
        for name, homes in has.items()
    }
    power_kw = {name: series_kw for name, series_kw in grid.power_kw.items() if has[name].any()}
    battery = {name: rows for name, rows in grid.battery.items() if np.isfinite(rows[usable]).any()}
    grid = replace(grid, power_kw=power_kw, has=has, battery=battery)
    for name, series_kw in power_kw.items():
        series_kw[~has[name]] = 0
        _make_positive(grid, name, notes)
    return grid.only(usable, np.ones(len(grid.time_axis.days), bool))


def _with_consumption_as_import(grid: ReadingGrid, notes: InputNotes) -> ReadingGrid:
    """Treat "consumption" as import from the grid if it stops while the home exports most."""
    has, power_kw = dict(grid.has), dict(grid.power_kw)
    imports = has["load"] & has["export"] & ~has["import"] & ~has["net"]
    for home in np.flatnonzero(imports):
        load_kw = power_kw["load"][home]
        export_kw = np.abs(np.nan_to_num(power_kw["export"][home]))
        if not export_kw.any():
            imports[home] = not has["pv"][home]
            continue
        most = export_kw >= np.median(export_kw[export_kw > 0])
        imports[home] = np.mean(~(load_kw[most] > _IDLE_KW)) > 0.5
        if not imports[home] and not has["pv"][home]:
            raise InputError(
                f"{grid.sources[0].place}: home {shown(grid.homes[home])} consumes while it "
                "exports, and has no PV readings. If its consumption is what the grid supplies, "
                "name that in data.columns.import; if it is the whole load, add the PV.",
                code="load-or-import",
            )
    if not imports.any():
        return grid
    message = "Took the consumption of {homes} as import from the grid."
    notes.add_homes("consumption-as-import", message, grid.names(imports))
    power_kw.setdefault("import", np.zeros_like(power_kw["load"]))
    power_kw["import"][imports] = power_kw["load"][imports]
    has["load"], has["import"] = has["load"] & ~imports, has["import"] | imports
    return replace(grid, power_kw=power_kw, has=has)


def load_and_pv_kw(
    grid: ReadingGrid, turn_sign: bool | list[str], notes: InputNotes
) -> tuple[Floats, Floats | None]:
    """Load and PV if every home tells them apart, else net demand and None."""
    has = grid.has
    at_grid = ~has["load"]
    for quantity, metered, consequence in (
        ("PV", has["load"] & ~has["pv"], "load is taken as net demand"),
        ("export", has["import"] & ~has["export"], "any surplus is unseen"),
        ("import", has["export"] & ~has["import"], "it only feeds in"),
    ):
        template = f"No {quantity} is metered for {{homes}}: {consequence}."
        notes.add_homes(f"no-{quantity.lower()}-meter", template, grid.names(metered))
    template = "The load of {homes} is the net demand plus PV, and so includes any battery."
    notes.add_homes("load-derived", template, grid.names(at_grid & has["pv"] & ~grid.has_battery))
    parts_kw = {name: rows for name, rows in grid.power_kw.items() if name != "pv"}
    first_kw, *others_kw = (0 - kw if name == "export" else kw for name, kw in parts_kw.items())
    demand_kw = sum(others_kw, first_kw)
    turned = turned_homes(grid, turn_sign)
    demand_kw[turned] = 0 - demand_kw[turned]
    message = "Turned the sign of the demand of {homes} (data.turn_sign)."
    notes.add_homes("sign-turned", message, grid.names(turned))
    if not has["pv"].any():
        return demand_kw, None
    pv_kw = grid.power_kw["pv"]
    net_only = at_grid & ~has["pv"]
    if net_only.any():
        message = "All homes are read as net meters, because of {homes}."
        notes.add_homes("all-net", message, grid.names(net_only))
        demand_kw[has["load"]] -= pv_kw[has["load"]]
        return demand_kw, None
    demand_kw[at_grid] += pv_kw[at_grid]
    return demand_kw, pv_kw


def turned_homes(grid: ReadingGrid, turn_sign: bool | list[str]) -> Flags:
    """Flag the homes whose meters count demand as negative, by `data.turn_sign`."""
    names = turn_sign if isinstance(turn_sign, list) else grid.homes if turn_sign else []
    for name in sorted(set(names) - set(grid.homes)):
        raise unknown_home_error("data.turn_sign", name, grid.homes)
    return pd.Index(grid.homes).isin(names)


def _make_positive(grid: ReadingGrid, quantity: Quantity, notes: InputNotes) -> None:
    """Flip the sign of PV or export in the homes whose meters count it as negative."""
    if quantity in ("pv", "export"):
        power_kw = grid.power_kw[quantity]
        highest_kw, lowest_kw = (pick.reduce(power_kw, axis=1) for pick in (np.fmax, np.fmin))
        # An idle inverter's standby use is negative too, but only by some watts.
        negative = (highest_kw <= 0) & (lowest_kw < -0.1)
        power_kw[negative] = np.abs(power_kw[negative])
        name = "PV" if quantity == "pv" else "export"
        message = f"Turned the sign of the {name} of {{homes}}: all negative."
        notes.add_homes("sign-inferred", message, grid.names(negative))
