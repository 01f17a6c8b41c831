"""The sections on the reserve level, on households' bills and on the generators."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from sim.report.chart import Chart, escape_label
from sim.report.columns import figure_table
from sim.report.formats import Unit, colours, level, number
from sim.report.page import Section, Table
from sim.results.ranking import Ranking
from sim.results.schema.backtest import BacktestSummary, PolicyScores
from sim.results.schema.money import GeneratorSummary, HouseholdSummary, LevelCost, cost_ranking
from sim.results.schema.run import PolicySummary, RunSummary

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_UNITS_LISTED = 15
Levels = Mapping[str, Sequence[LevelCost]]


def policy_sections(
    ranked: Mapping[str, PolicyScores | PolicySummary],
    summary: RunSummary | BacktestSummary,
    days: str,
    unit: Unit,
) -> list[Section]:
    """For policies with costs, from the cheapest up."""
    levels = {name: own.by_level for name, own in ranked.items() if own.by_level}
    households = {name: own.household for name, own in ranked.items() if own.household}
    return [
        *_level_sections(levels, summary, days, unit),
        *_household_sections(households, str(summary.currency), days, unit),
    ]


def _level_sections(
    policies: Levels, summary: RunSummary | BacktestSummary, days: str, unit: Unit
) -> list[Section]:
    if not policies:
        return []
    chosen, currency = summary.reserve_level, str(summary.currency)
    draw = partial(_draw, policies, colours(summary.policies), currency)
    name, levels = next(iter(policies.items()))
    ranking = _level_ranking(levels)
    text = f"Under {name}, the cheapest of these levels is {level(ranking.best)}"
    if chosen in ranking.entries and chosen != ranking.best:
        _, gap, (low, high) = ranking.entries[chosen]
        text += f": {level(chosen)} costs {number(gap)} {currency} a day more"
        text += f" (95% interval: {number(low)} to {number(high)})" * (low is not None)
    if tied := " or ".join(map(level, sorted(ranking.tied))):
        text += f". These days cannot tell {level(ranking.best)} from {tied}"
    rows = [([name, level(own.level)], own) for name in policies for own in policies[name]]
    energy = ["coverage", "reserve_total_kw", "unserved_kwh", "unabsorbed_kwh"]
    costs = ["reserve", "shortfall", "total", "above_best", "above_best_ci"]
    return [
        Section(
            "The reserve level that costs least",
            "The level is the share of the time for which the reserve is meant to be enough. A "
            "higher one costs more reserve and leaves less shortfall, under the same plan. "
            f"{text}. That answer rests on prices.shortfall, and on the few worst days.",
            [Chart("levels", "Total cost against the level", draw)],
            [
                figure_table(
                    ["Policy", "Level"], rows, costs, unit, f"{currency} a day, on {days}."
                ),
                figure_table(["Policy", "Level"], rows, energy, unit, "Energy is for a day."),
            ],
        )
    ]


def _level_ranking(levels: Sequence[LevelCost]) -> Ranking[float]:
    return cost_ranking({costs.level: costs for costs in levels})


def _draw(policies: Levels, colour: Mapping[str, str], currency: str, axes: "Axes") -> None:
    for name, levels in policies.items():
        places, totals = [-np.log10(1 - own.level) for own in levels], [own.total for own in levels]
        axes.plot(places, totals, "o-", ms=3, color=colour[name], label=escape_label(name))
        best, entry = next(iter(_level_ranking(levels).entries.items()))
        axes.plot(-np.log10(1 - best), entry.value, "o", ms=7, color=colour[name])
    axes.set_xticks(places, [level(own.level) for own in levels], fontsize=8)
    axes.set(xlabel="Reserve level", ylabel=escape_label(f"Total cost ({currency} a day)"))


def _household_sections(
    policies: Mapping[str, HouseholdSummary], currency: str, days: str, unit: Unit
) -> list[Section]:
    if not policies:
        return []
    rows = [([name], own) for name, own in policies.items()]
    keys = ["retail", "feed_in", "deviation", "wear", "refill", "total", "total_percentiles"]
    note = f"{currency} a household and day, on {days}."
    tables = [figure_table(["Policy"], rows, keys, unit, note)]
    text = (
        "Homes pay the time-of-use prices of [tariff], unless they are on the demand charge. "
        "Those prices are assumptions until you give your own."
    )
    if compared := [row for row in rows if row[1].payment is not None]:
        keys = ["better_off_share", "gain_percentiles", "payment", "utility_saving"]
        note = f"Against the same homes storing their own surplus. Money is in {note}"
        tables.append(
            figure_table(["Policy"], compared, [*keys, "saving_covers_payment"], unit, note)
        )
    return [Section("What a household pays", text, tables=tables)]


def _leading(policies: Mapping[str, GeneratorSummary] | None, order: Sequence[str]) -> str | None:
    """The first policy in `order` that the generators can serve."""
    served = [name for name, own in (policies or {}).items() if own.days]
    return next((name for name in (*order, *served) if name in served), None)


def generator_verdict(
    policies: Mapping[str, GeneratorSummary] | None, order: Sequence[str], money: str | None
) -> list[str]:
    if not policies or (name := _leading(policies, order)) is None:
        return []
    own = policies[name]
    said = f"For {name}, the generators cost {number(own.cost)}{f' {money}' if money else ''} a day"
    if own.reserve_price is None or own.reserve_cost_range is None:
        return [f"{said}."]
    low, high = map(number, own.reserve_cost_range)
    within = f" ({low} to {high}, given the solver's gap)" * (low != high)
    return [f"{said}, of which the reserve causes {number(own.reserve_cost)}{within}."]


def generator_sections(
    policies: Mapping[str, GeneratorSummary] | None,
    order: Sequence[str],
    money: str | None,
    unit: Unit,
) -> list[Section]:
    if not policies or (name := _leading(policies, order)) is None:
        return []
    served = {name: own for name, own in policies.items() if own.days}
    units, held = served[name].units, served[name].reserve_price is not None
    keys = ["cost", "gap", *["reserve_cost", "reserve_cost_range", "reserve_price"] * held]
    keys += ["days", "short_days"] * any(own.short_days for own in served.values())
    ranked = sorted(units, key=lambda n: (-round(units[n].reserve_up_kw, 6), -units[n].energy_kwh))
    note = f"Under {name}, for a day."
    if len(ranked) > _UNITS_LISTED:
        note += f" Of {len(ranked)} that run, those with the most reserve; summary.json has all."
    tables: list[Table] = [
        figure_table(
            ["Policy"],
            [([name], own) for name, own in served.items()],
            keys,
            unit,
            f"Costs are for a day, in {money or 'the money of generators.table'}.",
        )
    ]
    if rows := [([own], units[own]) for own in ranked[:_UNITS_LISTED]]:
        keys = ["running_hours", "energy_kwh", "reserve_up_kw", "reserve_down_kw"]
        tables.append(figure_table(["Unit"], rows, keys, unit, note))
    text = (
        "For each hour, we choose which generators run so as to meet the day-ahead schedule, any "
        "other demand and the reserve. We then do the same without the reserve. The difference "
        "in cost is what the reserve really costs. It is no part of the policies' totals."
    )
    return [Section("Generators", text, tables=tables)]
