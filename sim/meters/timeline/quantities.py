"""From whatever each home meters to load and PV, or to net demand."""

from dataclasses import replace

import numpy as np

from scheduling.arrays import Flags, Floats
from scheduling.errors import InputError
from sim.meters.readings import QUANTITIES, Quantity
from sim.meters.timeline.sheet import Metered, Sheet
from sim.scenario.names import suggest
from sim.text.wording import listed_homes, printable, shown

_IDLE_KW = 0.05
_DEMAND_SIGNS: dict[Quantity, int] = {"load": 1, "net": 1, "import": 1, "export": -1}


def choose_quantities(sheet: Sheet, load_is_named: bool, notes: list[str]) -> Sheet:
    """Keep for each home its load, else its net demand, else its import and export; and its PV."""
    if not load_is_named:
        sheet = _with_consumption_as_import(sheet, notes)
    has = _metered(sheet)
    usable = has["load"] | has["net"] | has["import"] | has["export"]
    if not usable.any():
        raise InputError(
            f"{sheet.sources[0].place} holds PV but no demand. Add the homes' load, net demand or "
            "import, and name its column in data.columns if it is not recognised."
        )
    _note(notes, sheet, ~usable, "Left out {homes}: PV is metered but no demand.")
    # Without the PV, a load says less than a meter that sees both directions.
    at_grid = ~has["pv"] & (has["net"] | (has["import"] & has["export"])) & (not load_is_named)
    by_load = has["load"] & ~at_grid
    beaten = {"load": at_grid, "net": by_load, "import": by_load | has["net"], "pv": ~usable}
    beaten["export"] = beaten["import"]
    spare = np.any([has[name] & beaten[name] for name in ("net", "import", "export")], axis=0)
    _note(notes, sheet, spare, "Passed over grid readings of {homes}, whose demand is given too.")
    _note(
        notes,
        sheet,
        has["load"] & at_grid,
        "Passed over the load of {homes}, for the grid's readings.",
    )
    kept = slice(None) if usable.all() else usable
    quantities = []
    for one in sheet.quantities:
        metered = one.homes & ~beaten[one.quantity]
        if metered.any():
            _make_positive(sheet, one, metered, notes)
            one.power_kw[~metered] = 0
            quantities.append(Metered(one.quantity, one.power_kw[kept], metered[kept]))
    return replace(sheet, homes=_names(sheet, usable), quantities=quantities)


def _with_consumption_as_import(sheet: Sheet, notes: list[str]) -> Sheet:
    """Utilities call an import consumption. It is one if it stops while the home exports most."""
    has, by_name = _metered(sheet), {one.quantity: one for one in sheet.quantities}
    imports = has["load"] & has["export"] & ~has["import"] & ~has["net"]
    for home in np.flatnonzero(imports):
        load_kw = by_name["load"].power_kw[home]
        export_kw = np.abs(np.nan_to_num(by_name["export"].power_kw[home]))
        if not export_kw.any():
            imports[home] = not has["pv"][home]
            continue
        most = export_kw >= np.median(export_kw[export_kw > 0])
        imports[home] = np.mean(~(load_kw[most] > _IDLE_KW)) > 0.5
        if not imports[home] and not has["pv"][home]:
            raise InputError(
                f"{sheet.sources[0].place}: home {shown(sheet.homes[home])} consumes while it "
                "exports, and has no PV readings. If its consumption is what the grid supplies, "
                "name that in data.columns.import; if it is the whole load, add the PV."
            )
    if not imports.any():
        return sheet
    _note(notes, sheet, imports, "Took the consumption of {homes} as import from the grid.")
    load = by_name["load"]
    taken = by_name.get("import", Metered("import", np.zeros_like(load.power_kw), has["import"]))
    taken.power_kw[imports] = load.power_kw[imports]
    by_name["load"] = replace(load, homes=load.homes & ~imports)
    by_name["import"] = replace(taken, homes=taken.homes | imports)
    return replace(sheet, quantities=[*by_name.values()])


def load_and_pv_kw(
    sheet: Sheet, turn_sign: bool | list[str], notes: list[str]
) -> tuple[Floats, Floats | None]:
    """Load and PV if every home tells them apart, else net demand and None."""
    has = _metered(sheet)
    at_grid = ~has["load"]
    for homes, sentence in (
        (has["load"] & ~has["pv"], "No PV is metered for {homes}: load is taken as net demand."),
        (
            has["import"] & ~has["export"],
            "No export is metered for {homes}: any surplus is unseen.",
        ),
        (has["export"] & ~has["import"], "No import is metered for {homes}: it only feeds in."),
        (
            at_grid & has["pv"],
            "The load of {homes} is the net demand plus PV, and so includes any battery.",
        ),
    ):
        _note(notes, sheet, homes, sentence)
    demand_kw = _total_kw(sheet, _DEMAND_SIGNS)
    turned = _turned_homes(sheet, turn_sign)
    demand_kw[turned] = 0 - demand_kw[turned]
    _note(notes, sheet, turned, "Turned the sign of the demand of {homes} (data.turn_sign).")
    if not has["pv"].any():
        return demand_kw, None
    pv_kw = _total_kw(sheet, {"pv": 1})
    net_only = at_grid & ~has["pv"]
    if net_only.any():
        _note(notes, sheet, net_only, "All homes are read as net meters, because of {homes}.")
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
            f"{printable(suggest(name, sheet.homes))}"
        )
    return np.isin(sheet.homes, turn_sign)


def _metered(sheet: Sheet) -> dict[str, Flags]:
    has: dict[str, Flags] = {name: np.zeros(len(sheet.homes), bool) for name in QUANTITIES}
    for one in sheet.quantities:
        has[one.quantity] |= one.homes
    return has


def _make_positive(sheet: Sheet, one: Metered, metered: Flags, notes: list[str]) -> None:
    """Some meters count what leaves the home as negative."""
    if one.quantity in ("pv", "export"):
        highest_kw, lowest_kw = (pick.reduce(one.power_kw, axis=1) for pick in (np.fmax, np.fmin))
        # An idle inverter's own use is negative too, but only by some watts.
        negative = metered & (highest_kw <= 0) & (lowest_kw < -0.1)
        one.power_kw[negative] = np.abs(one.power_kw[negative])
        name = "PV" if one.quantity == "pv" else "export"
        _note(notes, sheet, negative, f"Turned the sign of the {name} of {{homes}}: all negative.")


def _total_kw(sheet: Sheet, signs: dict[Quantity, int]) -> Floats:
    first, *others = (
        one.power_kw if signs[one.quantity] > 0 else 0 - one.power_kw
        for one in sheet.quantities
        if one.quantity in signs
    )
    return sum(others, first)


def _names(sheet: Sheet, chosen: Flags) -> list[str]:
    return [sheet.homes[index] for index in np.flatnonzero(chosen)]


def _note(notes: list[str], sheet: Sheet, homes: Flags, sentence: str) -> None:
    if homes.any():
        notes.append(sentence.format(homes=listed_homes(_names(sheet, homes))))
