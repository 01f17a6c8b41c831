"""From whatever each home meters to load and PV, or to net demand."""

from dataclasses import replace

import numpy as np

from scheduling.arrays import Flags, Floats
from scheduling.errors import InputError
from sim.meters.findings import Notes
from sim.meters.readings import Quantity
from sim.meters.timeline.sheet import Sheet
from sim.scenario.names import suggest
from sim.text.wording import listed_homes, printable, shown

_IDLE_KW = 0.05


def choose_quantities(sheet: Sheet, load_is_named: bool, notes: Notes) -> Sheet:
    """Keep for each home its load, else its net demand, else its import and export; and its PV."""
    if not load_is_named:
        sheet = _with_consumption_as_import(sheet, notes)
    has = sheet.has
    usable = has["load"] | has["net"] | has["import"] | has["export"]
    if not usable.any():
        raise InputError(
            f"{sheet.sources[0].place} holds PV but no demand. Add the homes' load, net demand or "
            "import, and name its column in data.columns if it is not recognised.",
            code="no-demand",
        )
    _note(notes, sheet, ~usable, "no-demand", "Left out {homes}: PV is metered but no demand.")
    # Without the PV, a load says less than a meter that sees both directions.
    at_grid = ~has["pv"] & (has["net"] | (has["import"] & has["export"])) & (not load_is_named)
    by_load = has["load"] & ~at_grid
    beaten: dict[Quantity, Flags] = {"load": at_grid, "net": by_load, "pv": ~usable}
    beaten["import"] = beaten["export"] = by_load | has["net"]
    spare = (has["net"] & by_load) | ((has["import"] | has["export"]) & beaten["import"])
    _note(
        notes,
        sheet,
        spare,
        "grid-unused",
        "Passed over grid readings of {homes}, whose demand is given too.",
    )
    unused = has["load"] & at_grid
    _note(
        notes,
        sheet,
        unused,
        "load-unused",
        "Passed over the load of {homes}, for the grid's readings.",
    )
    has = {name: homes & ~beaten[name] for name, homes in has.items()}
    power_kw = {name: own_kw for name, own_kw in sheet.power_kw.items() if has[name].any()}
    sheet = replace(sheet, power_kw=power_kw, has=has)
    for name, own_kw in power_kw.items():
        own_kw[~has[name]] = 0
        _make_positive(sheet, name, notes)
    return sheet.only(usable, np.ones(len(sheet.calendar.start_s), bool))


def _with_consumption_as_import(sheet: Sheet, notes: Notes) -> Sheet:
    """Treat "consumption" as import from the grid if it stops while the home exports most."""
    has, power_kw = dict(sheet.has), dict(sheet.power_kw)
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
                f"{sheet.sources[0].place}: home {shown(sheet.homes[home])} consumes while it "
                "exports, and has no PV readings. If its consumption is what the grid supplies, "
                "name that in data.columns.import; if it is the whole load, add the PV.",
                code="load-or-import",
            )
    if not imports.any():
        return sheet
    _note(
        notes,
        sheet,
        imports,
        "consumption-as-import",
        "Took the consumption of {homes} as import from the grid.",
    )
    power_kw.setdefault("import", np.zeros_like(power_kw["load"]))
    power_kw["import"][imports] = power_kw["load"][imports]
    has["load"], has["import"] = has["load"] & ~imports, has["import"] | imports
    return replace(sheet, power_kw=power_kw, has=has)


def load_and_pv_kw(
    sheet: Sheet, turn_sign: bool | list[str], notes: Notes
) -> tuple[Floats, Floats | None]:
    """Load and PV if every home tells them apart, else net demand and None."""
    has = sheet.has
    at_grid = ~has["load"]
    for quantity, metered, consequence in (
        ("PV", has["load"] & ~has["pv"], "load is taken as net demand"),
        ("export", has["import"] & ~has["export"], "any surplus is unseen"),
        ("import", has["export"] & ~has["import"], "it only feeds in"),
    ):
        template = f"No {quantity} is metered for {{homes}}: {consequence}."
        _note(notes, sheet, metered, f"no-{quantity.lower()}-meter", template)
    template = "The load of {homes} is the net demand plus PV, and so includes any battery."
    _note(notes, sheet, at_grid & has["pv"], "load-derived", template)
    demand_kw = _demand_kw(sheet)
    turned = _turned_homes(sheet, turn_sign)
    demand_kw[turned] = 0 - demand_kw[turned]
    _note(
        notes,
        sheet,
        turned,
        "sign-turned",
        "Turned the sign of the demand of {homes} (data.turn_sign).",
    )
    if not has["pv"].any():
        return demand_kw, None
    pv_kw = sheet.power_kw["pv"]
    net_only = at_grid & ~has["pv"]
    if net_only.any():
        _note(
            notes,
            sheet,
            net_only,
            "all-net",
            "All homes are read as net meters, because of {homes}.",
        )
        demand_kw[has["load"]] -= pv_kw[has["load"]]
        return demand_kw, None
    demand_kw[at_grid] += pv_kw[at_grid]
    return demand_kw, pv_kw


def _turned_homes(sheet: Sheet, turn_sign: bool | list[str]) -> Flags:
    if isinstance(turn_sign, bool):
        return np.full(len(sheet.homes), turn_sign)
    for name in sorted(set(turn_sign) - set(sheet.homes)):
        raise InputError(
            f"data.turn_sign names home {shown(name)}, which is not in the data or was left out. "
            f"{printable(suggest(name, sheet.homes))}",
            code="unknown-home",
            name=name,
        )
    return np.isin(sheet.homes, turn_sign)


def _make_positive(sheet: Sheet, quantity: Quantity, notes: Notes) -> None:
    """Flip the sign of PV or export in the homes whose meters count it as negative."""
    if quantity in ("pv", "export"):
        power_kw = sheet.power_kw[quantity]
        highest_kw, lowest_kw = (pick.reduce(power_kw, axis=1) for pick in (np.fmax, np.fmin))
        # An idle inverter's standby use is negative too, but only by some watts.
        negative = (highest_kw <= 0) & (lowest_kw < -0.1)
        power_kw[negative] = np.abs(power_kw[negative])
        name = "PV" if quantity == "pv" else "export"
        _note(
            notes,
            sheet,
            negative,
            "sign-inferred",
            f"Turned the sign of the {name} of {{homes}}: all negative.",
        )


def _demand_kw(sheet: Sheet) -> Floats:
    own_kw = {name: kw for name, kw in sheet.power_kw.items() if name != "pv"}
    first, *others = (0 - kw if name == "export" else kw for name, kw in own_kw.items())
    return sum(others, first)


def _note(notes: Notes, sheet: Sheet, homes: Flags, code: str, sentence: str) -> None:
    if homes.any():
        names = sheet.names(homes)
        notes.add(code, sentence.format(homes=listed_homes(names)), homes=names)
