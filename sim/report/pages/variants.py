"""The pages of a sweep and of a design."""

import json
import shlex
from functools import partial
from typing import Any

import pandas as pd
import xarray as xr

from scheduling.billing.tariffs import SELF_CONSUMPTION
from sim.report.figures.variants import bars, trade_off
from sim.report.formats import MISSING, Unit, level, number, percent, starred
from sim.report.glossary import glossary
from sim.report.page import Chart, Page, Section, Table, credit, describe_fleet
from sim.report.pages.comparison import OWN_SCHEDULE, compare_cost, compare_reserve
from sim.results.schema.backtest import DAYS_TO_JUDGE
from sim.results.schema.variants import VariantsSummary
from sim.results.variants import frame, ranked_by, varied
from sim.scenario.toml_text import inline_toml
from sim.text.wording import counted

_BARS = 24
_POINTS_LABELLED = 12
_OTHER_DAYS = (
    *("simulation.seed", "simulation.demand", "simulation.samples", "data.history_days"),
    *("data.source", "data.day", "data.days", "data.seed", "preset"),
)
_PRICES = ("dispatch.wear_weight", "dispatch.wear_cost", "dispatch.fuel_cost")
_NO_CHOICES = {
    "simulation.reserve_level": "a lower level needs less reserve only by covering less",
    "data.step_minutes": "longer steps hide the imbalance within them",
    "preset": "the presets assume other batteries, days and money",
    "fleet.households": "they serve systems of different sizes",
}
"""Keys whose lowest row is no better than the others, and why."""
_DESIGN_KEYS = {
    "simulation.bill_weight": ("Weight", "weight {:g}"),
    "simulation.dead_band_kw": ("Dead band, kW", "dead band {:g} kW"),
    "fleet.curtail_to_request": ("Curtails", "curtailing"),
    "dispatch.margin_weight": ("Margin weight", "margin weight {:g}"),
    "dispatch.margin_sigmas": ("Margin, σ", "margins of {:g}σ"),
    "dispatch.request_groups": ("Groups", "{} groups"),
    "dispatch.reissue_minutes": ("Re-issue, min", "re-issued every {} minutes"),
}
"""What a design varies: the heading of its column, and its words in a design's name."""


def sweep_page(data: xr.Dataset, summary: VariantsSummary) -> Page:
    rows, unit, keys = frame(data), Unit.fitting(summary.households), varied(data)
    shown = keys.drop(columns="simulation.policies", errors="ignore")
    cells = shown.map(_value).to_numpy().tolist()
    names = [
        f"{policy} with " + ", ".join(f"{k} = {v}" for k, v in zip(shown, cell, strict=True))
        if cell
        else policy
        for policy, cell in zip(rows["policy"], cells, strict=True)
    ]
    ranked = rows[rows["reason"] == ""].sort_values(ranked_by(data), kind="stable")
    changing = [key for key in keys if keys[key][ranked.index].map(_value).nunique() > 1]
    paired = not set(changing) & set(_OTHER_DAYS)
    verdict = _verdict(summary, unit, ranked, names, "needs the least reserve", paired)
    unlike = set(changing) & set(_NO_CHOICES)
    if "above_best_cost" in rows:  # What a lower level leaves uncovered is in the cost.
        unlike -= {"simulation.reserve_level"}
    if key := min(unlike, default=None):
        ends_kw = ranked["reserve_total_kw"].iloc[[0, -1]].tolist()
        verdict = [
            f"The reserve, up plus down, ranges from {unit.span(ends_kw)} {unit.power}.",
            f"Compare only rows with the same {key}: {_NO_CHOICES[key]}.",
        ]
    refused = rows.index[rows["reason"] != ""]
    caveats = [*_sweep_caveats(rows, keys, changing), *json.loads(data.attrs["caveats"])]
    short = [key.split(".")[-1].replace("_", " ") for key in shown]
    labels = [", ".join([*cells[row], rows["policy"][row]]) for row in ranked.index[:_BARS]]
    height, top = 1.3 + 0.24 * len(labels), ranked.head(_BARS)
    points = ranked
    if len(ranked) <= _POINTS_LABELLED:
        points = ranked.assign(label=[", ".join(cells[row]) for row in ranked.index])
    sections = [
        Section(
            "Reserve",
            f"Bars are labelled by {', '.join([*short, 'policy'])}, and whiskers are 95% "
            "intervals."
            + " Differences are taken on the same days, so they are surer than the figures "
            "themselves."
            * paired
            + (f" The {_BARS} lowest are drawn." if len(ranked) > _BARS else ""),
            [
                Chart(
                    "reserve", "Reserve", partial(bars, top, labels, "reserve_total", unit), height
                ),
                Chart(
                    "differences",
                    "Above the best",
                    partial(bars, top, labels, "above_best", unit),
                    height,
                ),
            ],
        ),
        _trade_offs(points, unit, "Each point is one row."),
    ]
    if len(refused):
        reasons = [[*cells[row], rows["reason"][row]] for row in refused]
        table = Table([*short, "Reason"], reasons, text_columns=tuple(range(len(short) + 1)))
        sections.append(Section("Cells that could not be run", tables=[table]))
    grid = (f"{key}={','.join(dict.fromkeys(map(_value, keys[key])))}" for key in keys)
    return Page(
        "Sweep of the spinning reserve",
        f"{describe_fleet(data)} in the first cell; caveats are those of the best",
        verdict,
        _table(rows, short, cells, unit),
        caveats,
        sections,
        data.attrs["scenario"],
        "gridchorus sweep scenario.toml "
        + " ".join(f"--vary {shlex.quote(axis)}" for axis in grid),
        credit(data),
        glossary(rows["policy"], currency=summary.currency),
    )


def _sweep_caveats(rows: pd.DataFrame, keys: pd.DataFrame, changing: list[str]) -> list[str]:
    ran, values, found = rows["reason"] == "", keys.map(_value), []
    if set(changing) & set(_OTHER_DAYS):
        found.append("The grid changes the days, so the intervals of its differences are rough.")
    if rows["total_cost"].isna().all():
        found.append("The rows are priced in different currencies, so their costs are left out.")
    elif any(key in _PRICES or key.startswith("prices.") for key in changing):
        found.append("The grid changes prices, so costs compare only among rows that share them.")
    for key in changing:
        others = [*(values[other] for other in keys if other != key), rows["policy"]]
        figures = rows.loc[ran, ["reserve_up_kw", "reserve_down_kw", "total_cost"]]
        alike = figures.groupby(others)
        if alike.size().max() > 1 and (alike.nunique() == 1).all(axis=None):
            found.insert(0, f"{key} changed no figure. Check that it applies to this scenario.")
    if not ran.all():
        found.append(f"{counted((~ran).sum(), 'cell')} could not be run; the report says why.")
    return found


def design_page(data: xr.Dataset, summary: VariantsSummary) -> Page:
    rows, unit = frame(data), Unit.fitting(summary.households)
    keys = varied(data).drop(columns="simulation.policies")
    cells = keys.map(_value).to_numpy().tolist()
    names = [
        _design_name(p, own) for p, own in zip(rows["policy"], keys.to_dict("records"), strict=True)
    ]
    confirmed, searched = rows[rows["stage"] == "confirm"], rows[rows["stage"] == "search"]
    rivals = confirmed.iloc[1:].sort_values(ranked_by(data))
    rivals = rivals[rivals["reason"] == ""]
    verdict = _verdict(
        summary, unit, pd.concat([confirmed.head(1), rivals]), names, "won the search, and needs"
    )
    attrs, days = data.attrs, int(confirmed["days"].max())
    tried = searched[searched["reason"] == ""]
    unseen, seen = f"{days} days", f"{int(tried['days'].iloc[0])} days of their own"
    if "confirmed_from" in attrs:
        unseen = (
            f"the {days} measured days from {attrs['confirmed_from']} to {attrs['confirmed_to']}"
        )
        seen = f"the {int(tried['days'].iloc[0])} measured days from {attrs['chosen_from']} on"
    verdict.append(
        f"These figures are from {unseen} that the search did not see. The winning scenario is "
        "best.toml in this result's folder."
    )
    columns, ordered = [_DESIGN_KEYS[key][0] for key in keys], searched.sort_values(ranked_by(data))
    about = (
        f"{counted(len(searched), 'design')} ran on {seen}. The front holds those that no other "
        "beats in reserve, cost and wear at once."
    )
    return Page(
        "Design for the least " + ("cost" if summary.currency else "reserve"),
        describe_fleet(data),
        verdict,
        _table(confirmed, columns, cells, unit),
        json.loads(data.attrs["caveats"]),
        [
            _trade_offs(tried, unit, about),
            Section("Every design tried", tables=[_table(ordered, columns, cells, unit)]),
        ],
        data.attrs["scenario"],
        "gridchorus design scenario.toml",
        credit(data),
        glossary(rows["policy"], currency=summary.currency),
    )


def _design_name(policy: str, keys: dict[str, Any]) -> str:
    """The policy, with those of its settings that concern it."""
    idle = {
        "simulation.bill_weight": not policy.startswith("f1"),
        "simulation.dead_band_kw": policy != "guide+wear",
        "dispatch.request_groups": keys.get("dispatch.request_groups") == 1,
    }
    if policy == SELF_CONSUMPTION.name:
        return policy
    extras = (
        _DESIGN_KEYS[key][1].format(own) for key, own in keys.items() if own and not idle.get(key)
    )
    return f"{policy} ({', '.join(extras)})"


def _value(value: Any) -> str:
    return "none" if value is None else value if isinstance(value, str) else inline_toml(value)


def _verdict(
    summary: VariantsSummary,
    unit: Unit,
    ranked: pd.DataFrame,
    names: list[str],
    verb: str,
    paired: bool = True,
) -> list[str]:
    if "above_best_cost" in ranked:
        return _cost_verdict(summary, unit, ranked, names)
    best = ranked.iloc[0]
    first = (
        f"{names[ranked.index[0]]} {verb}{':' * verb.endswith('reserve')} "
        f"{unit(best['reserve_up_kw'])} up and {unit(best['reserve_down_kw'])} down."
    )
    if summary.kind == "design":
        first = f"{first[:-1]} for {level(summary.reserve_level)} of steps."
    costed = pd.notna(best["total_cost"])
    if len(ranked) == 1:
        return [first, *[compare_cost(best["total_cost"])] * costed]
    rival, name = ranked.iloc[1], names[ranked.index[1]]
    # Intervals are stored against the lowest row, which is one of these two.
    if best["above_best_kw"] == 0:
        lead_ci_kw = [rival["above_best_low_kw"], rival["above_best_high_kw"]]
    else:
        lead_ci_kw = [-best["above_best_high_kw"], -best["above_best_low_kw"]]
    days = int(min(best["days"], rival["days"]))
    lead_kw = rival["reserve_total_kw"] - best["reserve_total_kw"]
    return [
        first,
        compare_reserve(unit, name, rival["reserve_total_kw"], lead_kw, lead_ci_kw, days, paired),
        *[compare_cost(best["total_cost"], "the other", rival["total_cost"])] * costed,
    ]


def _cost_verdict(
    summary: VariantsSummary, unit: Unit, ranked: pd.DataFrame, names: list[str]
) -> list[str]:
    best, key, money = ranked.iloc[0], _cost_key(ranked), summary.currency
    verb = "won the search. It costs" if summary.kind == "design" else "costs least:"
    days = " on measured days" if key != "total_cost" else ""
    sentences = [
        f"{names[ranked.index[0]]} {verb} {number(best[key])} {money} a day{days}, with a mean "
        f"reserve of {unit(best['reserve_up_kw'])} up and {unit(best['reserve_down_kw'])} down."
    ]
    if len(ranked) > 1:
        rival = ranked.iloc[1]
        # Intervals are stored against the lowest row, which is one of these two.
        dearer = rival if best["above_best_cost"] == 0 else best
        low, high = (dearer[f"above_best_{end}_cost"] for end in ("low", "high"))
        lead = rival[key] - best[key]
        sure = ", but these days cannot tell the two apart" if not low > 0 else ""
        sentences.append(
            f"{names[ranked.index[1]]} costs {number(abs(lead))} {money} a day "
            f"{'more' if lead >= 0 else 'less'}{sure} (95% interval: {number(low)} to "
            f"{number(high)}).{' So the winner is not confirmed.' * bool(lead < 0)}"
        )
    return sentences


def _cost_key(rows: pd.DataFrame) -> str:
    """The column of the cost that rows are compared by."""
    ran = rows[rows["reason"] == ""]
    measured = "measured_days" in ran and (ran["measured_days"] >= DAYS_TO_JUDGE).all()
    return "measured_total_cost" if measured and "measured_total_cost" in ran else "total_cost"


def _cost_table(rows: pd.DataFrame, keys: list[str], cells: list[list[str]], unit: Unit) -> Table:
    key = _cost_key(rows)
    covered = [f"measured_coverage_{side}" for side in ("up", "down") if key != "total_cost"]
    lines = [
        [
            *cells[index],
            starred(row["policy"], row["uses_requests"]) or "not run",
            *map(unit.bare, (row["reserve_up_kw"], row["reserve_down_kw"], row["curtailed_kwh"])),
            *(percent(row[side]) for side in covered),
            *map(number, (row[key], row["above_best_cost"])),
            " to ".join(number(row[f"above_best_{end}_cost"]) for end in ("low", "high"))
            if row["above_best_cost"] > 0
            else MISSING,
        ]
        for index, row in rows.iterrows()
    ]
    columns = [
        *keys,
        "Policy",
        "Up",
        "Down",
        "Curtailed",
        *["Covered up", "Covered down"][: len(covered)],
    ]
    note = f"{OWN_SCHEDULE * (not rows['uses_requests'].all())}In {unit.power} and {unit.energy}."
    note += " Coverage and cost are from measured days." * bool(covered)
    return Table(
        [*columns, "Cost a day", "Above best", "95% interval"],
        lines,
        note,
        tuple(range(len(keys) + 1)),
    )


def _table(rows: pd.DataFrame, keys: list[str], cells: list[list[str]], unit: Unit) -> Table:
    if "above_best_cost" in rows:
        return _cost_table(rows, keys, cells, unit)
    lines = [
        [
            *cells[index],
            starred(row["policy"], row["uses_requests"]) or "not run",
            *map(unit.bare, (row["reserve_up_kw"], row["reserve_down_kw"], row["above_best_kw"])),
            unit.span([row["above_best_low_kw"], row["above_best_high_kw"]])
            if row["above_best_kw"]
            else MISSING,
            number(row["total_cost"]),
        ]
        for index, row in rows.iterrows()
    ]
    columns = [*keys, "Policy", "Up", "Down", "Above best", "95% interval", "Cost a day"]
    note = f"{OWN_SCHEDULE * (not rows['uses_requests'].all())}Reserve in {unit.power}."
    return Table(columns, lines, note, tuple(range(len(keys) + 1)))


def _trade_offs(rows: pd.DataFrame, unit: Unit, text: str) -> Section:
    cost = partial(trade_off, rows, "total_cost", "Cost a day", unit)
    wear = partial(trade_off, rows, "battery_cycles", "Battery wear (cycles a day)", unit)
    charts = [
        Chart("cost", "Reserve against cost", cost),
        Chart("wear", "Reserve against wear", wear),
    ]
    return Section("Reserve against cost and battery wear", text, charts)
