"""The sections on the reserve level, on households' bills and on the generators."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from sim.report import offers
from sim.report.chart import Axes, Chart, escape_label
from sim.report.columns import figure_table, policy_table
from sim.report.formats import level, number
from sim.report.page import Section, Table
from sim.report.style import DaySets, Ranked, Report
from sim.results.guarantee import OFFER_PARTS
from sim.results.schema.offer import OfferTerms
from sim.results.schema.shared import GeneratorSummary, HouseholdSummary, LevelCost, cost_ranking

_UNITS_LISTED = 15
_Levels = Mapping[str, Sequence[LevelCost]]
_PARTS = ("energy", "wear", "reserve", "imbalance", "shortfall", "intraday")


def cost_sections(report: Report, day_sets: DaySets, text: str = "") -> Iterator[Section]:
    """The costs on each set of days that has any, and the details on the first such."""
    priced = [(ranked, days) for ranked, days in day_sets if any(p.costs for p in ranked.values())]
    if not priced:
        return
    tables = [_cost_table(report, policies, days) for policies, days in priced]
    yield Section("What each policy costs in all", text, tables=tables)
    policies, days = priced[0]
    if levels := {name: policy.by_level for name, policy in policies.items() if policy.by_level}:
        yield _level_section(report, levels, days)
    if bills := {name: policy.household for name, policy in policies.items() if policy.household}:
        yield _household_section(report, bills, days)
    name, terms = best_terms(policies)
    yield from offers.departure_sections(report.named(name), terms, report.summary)


def best_terms(policies: Ranked) -> tuple[str, OfferTerms | None]:
    """The first of `policies` that is under a guarantee, and its terms."""
    bills = ((name, policy.household) for name, policy in policies.items())
    return next(((name, bill.terms) for name, bill in bills if bill and bill.terms), ("", None))


def _cost_table(report: Report, policies: Ranked, days: str) -> Table:
    costs = {name: policy.costs for name, policy in policies.items() if policy.costs}
    refill = ["refill"] if any(cost.refill is not None for cost in costs.values()) else []
    keys = [*_PARTS, *refill, "total", "above_best", "above_best_ci"]
    return policy_table(costs, keys, report.unit, f"{report.summary.currency} a day, on {days}.")


def _level_section(report: Report, policies: _Levels, days: str) -> Section:
    chosen, currency, unit = report.summary.reserve_level, report.summary.currency, report.unit
    name, levels = next(iter(policies.items()))
    ranking = cost_ranking({row.level: row for row in levels})
    text = f"Under {name}, the cheapest of these levels is {level(ranking.best)}"
    if chosen in ranking.entries and chosen != ranking.best:
        _, gap, (low, high) = ranking.entries[chosen]
        text += f": {level(chosen)} costs {report.money(gap)} a day more"
        text += f" (95% interval: {number(low)} to {number(high)})" * (low is not None)
    if tied := " or ".join(map(level, sorted(ranking.tied))):
        text += f". These days cannot tell {level(ranking.best)} from {tied}"
    rows = [([name, level(row.level)], row) for name in policies for row in policies[name]]
    energy = ["coverage", "reserve_total_kw", "unserved_kwh", "unabsorbed_kwh"]
    costs = ["reserve", "shortfall", "total", "above_best", "above_best_ci"]
    return Section(
        "The reserve level that costs least",
        "The level is the share of the time for which the reserve is meant to be enough. A higher "
        f"one costs more reserve and leaves less shortfall, under the same plan. {text}. That "
        "answer rests on prices.shortfall, and on the few worst days.",
        [Chart("levels", "Total cost against the level", partial(_draw_levels, report, policies))],
        [
            figure_table(["Policy", "Level"], rows, costs, unit, f"{currency} a day, on {days}."),
            figure_table(["Policy", "Level"], rows, energy, unit, "Energy is for a day."),
        ],
    )


def _draw_levels(report: Report, policies: _Levels, axes: Axes) -> None:
    colour, currency = report.colour, report.summary.currency
    for name, levels in policies.items():
        places, totals = [-np.log10(1 - row.level) for row in levels], [row.total for row in levels]
        axes.plot(places, totals, "o-", ms=3, color=colour[name], label=escape_label(name))
        best, entry = next(iter(cost_ranking({row.level: row for row in levels}).entries.items()))
        axes.plot(-np.log10(1 - best), entry.value, "o", ms=7, color=colour[name])
    axes.set_xticks(places, [level(row.level) for row in levels], fontsize=8)
    axes.set(xlabel="Reserve level", ylabel=escape_label(f"Total cost ({currency} a day)"))


def _household_section(report: Report, bills: Mapping[str, HouseholdSummary], days: str) -> Section:
    keys = ["retail", "feed_in", "deviation", "wear", "refill"]
    keys += OFFER_PARTS if any(bill.terms for bill in bills.values()) else ()
    keys += ["total", "total_percentiles"]
    note = f"{report.summary.currency} a household and day, on {days}."
    tables = [policy_table(bills, keys, report.unit, note)]
    text = (
        "Homes pay the prices of [tariff], unless their policy is a tariff itself. Those prices "
        "are assumptions until you give your own. Households bear the wear of their batteries."
    )
    if compared := {name: bill for name, bill in bills.items() if bill.payment is not None}:
        keys = ["better_off_share", "gain_percentiles", "payment", "utility_saving"]
        note = f"Against the same homes storing their own surplus. Money is in {note}"
        tables.append(policy_table(compared, [*keys, "saving_covers_payment"], report.unit, note))
    return Section("What a household pays", text, tables=tables)


def _served(report: Report, order: Sequence[str]) -> tuple[dict[str, GeneratorSummary], str]:
    """The policies that the generators can serve, and the first of them in `order`, if any."""
    served = {name: plan for name, plan in (report.summary.generators or {}).items() if plan.days}
    return served, next((name for name in (*order, *served) if name in served), "")


def generator_verdict(report: Report, order: Sequence[str]) -> list[str]:
    """A sentence on what the generators cost, if the result has any."""
    served, name = _served(report, order)
    if not served:
        return []
    figures = served[name]
    text = f"For {name}, the generators cost {report.money(figures.cost)} a day"
    if figures.reserve_price is None or figures.reserve_cost_range is None:
        return [f"{text}."]
    low, high = map(number, figures.reserve_cost_range)
    within = f" ({low} to {high}, given the solver's gap)" * (low != high)
    return [f"{text}, of which the reserve causes {number(figures.reserve_cost)}{within}."]


def generator_sections(report: Report, order: Sequence[str]) -> Iterator[Section]:
    served, name = _served(report, order)
    if not served:
        return
    units, holds_reserve = served[name].units, served[name].reserve_price is not None
    keys = ["cost", "gap", *["reserve_cost", "reserve_cost_range", "reserve_price"] * holds_reserve]
    keys += ["days", "short_days"] * any(figures.short_days for figures in served.values())
    note = f"Costs are for a day, in {report.summary.currency or 'the money of generators.table'}."
    tables = [policy_table(served, keys, report.unit, note)]
    largest = sorted(units, key=lambda n: (-round(units[n].reserve_up_kw, 6), -units[n].energy_kwh))
    note = f"Under {name}, for a day."
    if len(units) > _UNITS_LISTED:
        note += f" Of {len(units)} that run, those with the most reserve; summary.json has all."
    if rows := [([generator], units[generator]) for generator in largest[:_UNITS_LISTED]]:
        keys = ["running_hours", "energy_kwh", "reserve_up_kw", "reserve_down_kw"]
        tables.append(figure_table(["Unit"], rows, keys, report.unit, note))
    text = (
        "For each hour, we choose which generators run so as to meet the day-ahead schedule, any "
        "other demand and the reserve. We then do the same without the reserve. The difference "
        "in cost is what the reserve really costs. It is no part of the policies' totals."
    )
    yield Section("Generators", text, tables=tables)
