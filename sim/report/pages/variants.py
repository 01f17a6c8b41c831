"""The pages of a sweep and of a design."""

import shlex
from collections.abc import Iterable
from functools import partial
from itertools import chain
from typing import Any

import pandas as pd
import xarray as xr

from scheduling.billing.policy import traits_of
from sim.report.caveats.common import Caveats
from sim.report.chart import Chart
from sim.report.offers import departure_sections
from sim.report.page import Page, Section, Table, describe_fleet, provenance
from sim.report.pages.variant_rows import CHOICE, VariantRows, value_text
from sim.results.policies import built_in
from sim.results.schema.offer import YEARLY_ROUNDING
from sim.results.schema.variants import VariantsSummary
from sim.results.variants import sorted_rows, varied
from sim.scenario.names import BUILT_IN_POLICIES
from sim.text.diagnostics import Diagnostic, Severity
from sim.text.wording import counted

_BARS = 24
_POINTS_LABELLED = 12
_DAY_KEYS = (
    *("simulation.seed", "simulation.demand", "simulation.samples", "data.history_days"),
    *("data.source", "data.day", "data.days", "data.seed", "preset"),
)
_FLEET_KEYS = ("data.", "fleet.households", "preset")
_PRICES = ("dispatch.wear_weight", "dispatch.wear_cost", "dispatch.fuel_cost")
_NOT_COMPARABLE = {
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
    "dispatch.margin_sigmas": ("Margin, σ", "margins of {:g} standard deviations"),
    "dispatch.request_groups": ("Groups", "{} groups"),
    "dispatch.reissue_minutes": ("Re-issue, min", "new requests every {} minutes"),
}
"""What a design varies: the heading of its column, and its words in a design's name."""


def sweep_page(data: xr.Dataset, summary: VariantsSummary) -> Page:
    variants, keys = VariantRows(data, summary, _sweep_settings), varied(data).map(value_text)
    rows, ranked, cells, unit = variants.rows, variants.ranked, variants.cells, variants.unit
    changing = [key for key in keys if keys[key][ranked.index].nunique() > 1]
    headline = variants.ranking.headline or f"Only {variants.best_name} could be run."
    headline = f"{headline} {variants.losers}".strip()
    next_step = "gridchorus run with its keys gives each block, and what a household pays."
    answers = variants.answer_sections(variants.ranking.sentences(), next_step)
    unlike = set(changing) & set(_NOT_COMPARABLE)
    if "above_best_cost" in rows:  # What a lower level leaves uncovered is in the cost.
        unlike -= {"simulation.reserve_level"}
    if key := min(unlike, default=None):
        low_kw, high_kw = ranked["reserve_total_kw"].agg(["min", "max"])
        headline = f"The reserve, up plus down, ranges from {unit.bare(low_kw)} to {unit(high_kw)}."
        unranked = f"Compare only rows with the same {key}: {_NOT_COMPARABLE[key]}."
        answers = [Section(CHOICE, unranked)]
    caveats = [*_sweep_caveats(rows, keys, changing), *variants.caveats]
    short = [key.split(".")[-1].replace("_", " ") for key in variants.keys]
    labels = [", ".join([*cells[row], rows["policy"][row]]) for row in ranked.index[:_BARS]]
    text = f"Bars are labelled by {', '.join([*short, 'policy'])}, and whiskers are 95% intervals."
    if not set(changing) & set(_DAY_KEYS):
        text += " Differences are taken on the same days, so they are surer than the figures "
        text += "themselves."
    text += f" The {_BARS} lowest are drawn." * (len(ranked) > _BARS)
    draw, height = partial(variants.bars, ranked.head(_BARS), labels), 0.3 + 0.24 * len(labels)
    charts = [
        Chart("reserve", "Reserve", partial(draw, "reserve_total"), height),
        Chart("differences", "Above the best", partial(draw, "above_best"), height),
    ]
    if len(ranked) <= _POINTS_LABELLED:
        ranked = ranked.assign(label=[", ".join(cells[row]) for row in ranked.index])
    sections = [
        Section("Reserve", text, charts),
        variants.trade_offs(ranked, "Each point is one row."),
        *departure_sections(variants.best_name, summary.terms, summary),
    ]
    if reasons := [[*cells[row], reason] for row, reason in rows["reason"].items() if reason]:
        table = Table([*short, "Reason"], reasons, text_columns=tuple(range(len(short) + 1)))
        sections.append(Section("Cells that could not be run", tables=[table]))
    grid = (f"{key}={','.join(keys[key].unique())}" for key in keys)
    return Page(
        "Sweep",
        describe_fleet(data)
        + " (those of the first row)" * any(key.startswith(_FLEET_KEYS) for key in changing)
        + ". The caveats are those of the best row.",
        headline,
        answers,
        caveats,
        variants.table_section("All choices side by side", rows, short),
        sections,
        variants.terms(summary.currency),
        **provenance(data, " ".join(f"--vary {shlex.quote(axis)}" for axis in grid)),
        offer=variants.offer,
    )


def _sweep_settings(policy: str, keys: dict[str, Any]) -> Iterable[str]:
    return (f"{key} = {value_text(value)}" for key, value in keys.items())


def _sweep_caveats(rows: pd.DataFrame, keys: pd.DataFrame, changing: list[str]) -> Caveats:
    ran = rows["reason"] == ""
    if day_keys := [key for key in changing if key in _DAY_KEYS]:
        text = "The rows are run on different days, so the intervals between them are rough."
        yield Diagnostic("rows-on-different-days", Severity.MINOR, text, keys=day_keys)
    if rows["total_cost"].isna().all():
        text = "The rows are priced in different currencies, so their costs are left out."
        yield Diagnostic("mixed-currencies", Severity.CRITICAL, text)
    elif prices := [key for key in changing if key in _PRICES or key.startswith("prices.")]:
        text = "The grid changes prices, so costs compare only among rows that share them."
        yield Diagnostic("varied-prices", Severity.CRITICAL, text, keys=prices)
    for key in changing:
        others = [*(keys[other] for other in keys if other != key), rows["policy"]]
        figures = ["reserve_up_kw", "reserve_down_kw", "total_cost", "yearly_household_gain"]
        alike = rows[ran].filter(figures).groupby(others)
        if alike.size().max() > 1 and (alike.nunique(dropna=False) == 1).all(axis=None):
            text = f"{key} changed no figure. Check that it applies to this scenario."
            yield Diagnostic("varied-key-idle", Severity.CRITICAL, text, key=key)
    if count := int((~ran).sum()):
        text = f"{count} of {counted(len(ran), 'row')} could not be run. The report says why."
        yield Diagnostic("rows-not-run", Severity.CRITICAL, text, rows=count)


def design_page(data: xr.Dataset, summary: VariantsSummary) -> Page:
    variants = VariantRows(data, summary, _design_settings)
    rows, ranking = variants.rows, variants.ranking
    confirmed, searched = rows[rows["stage"] == "confirm"], rows[rows["stage"] == "search"]
    attrs, days = data.attrs, int(confirmed["days"].max())
    tried = searched[searched["reason"] == ""]
    unseen, seen = f"{days} days", f"{int(tried['days'].iloc[0])} days of their own"
    if "confirmed_from" in attrs:
        unseen = (
            f"the {days} measured days from {attrs['confirmed_from']} to {attrs['confirmed_to']}"
        )
        seen = f"the {int(tried['days'].iloc[0])} measured days from {attrs['chosen_from']} on"
    choice = (
        f"Of {counted(len(searched), 'design')}, {variants.best_name} won the search. It was "
        f"then checked on {unseen} that the search did not see. {ranking.sentences()}"
    )
    if summary.terms and (test := summary.terms.departures):
        holds = "it held" if test.largest_gain <= YEARLY_ROUNDING else "it did not hold"
        choice += f" Its charge for straying was fixed before those days, and {holds} on them."
    headline = ranking.headline or f"{variants.best_name} won the search."
    next_step = "Its scenario is best.toml in this result's folder: run it to get each block."
    columns = [_DESIGN_KEYS[key][0] for key in variants.keys]
    all_designs = variants.table_section("Every design tried", sorted_rows(data, searched), columns)
    about = (
        f"{counted(len(searched), 'design')} ran on {seen}. A circle marks those that no other "
        "beats in reserve, cost and wear at once."
    )
    return Page(
        "Design for the least " + ("cost" if summary.currency else "reserve"),
        describe_fleet(data),
        f"{headline} {variants.losers}".strip(),
        variants.answer_sections(choice, next_step),
        variants.caveats,
        variants.table_section("The winner and its rivals", confirmed, columns),
        [
            *departure_sections(variants.best_name, summary.terms, summary),
            variants.trade_offs(tried, about),
            all_designs,
        ],
        variants.terms(summary.currency),
        **provenance(data),
        offer=variants.offer,
    )


def _design_settings(policy: str, keys: dict[str, Any]) -> Iterable[str]:
    """Those of a design's settings that concern its policy, which is always a built-in one."""
    if (known := built_in(policy)) and traits_of(known).is_reference:
        return ()
    applies = dict.fromkeys(chain(*BUILT_IN_POLICIES.values()), False)
    applies |= dict.fromkeys(BUILT_IN_POLICIES[policy], True)
    applies["dispatch.request_groups"] = keys.get("dispatch.request_groups") != 1
    shown = [key for key in keys if keys[key] and applies.get(key, True)]
    return (_DESIGN_KEYS[key][1].format(keys[key]) for key in shown)
