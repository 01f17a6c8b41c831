"""The page of a plan or a run."""

import json
from collections.abc import Callable
from functools import partial

import xarray as xr

from sim.report.caveats import run_caveats
from sim.report.columns import cell, figure_table, heading
from sim.report.figures.run import RunFigures
from sim.report.formats import Unit, level, number, percent, starred
from sim.report.glossary import glossary
from sim.report.page import Chart, Page, Section, Table, credit, describe_fleet
from sim.report.pages import buying, money
from sim.report.pages.comparison import OWN_SCHEDULE, compare_cost, compare_reserve
from sim.results.header import settings
from sim.results.households import bill_unit
from sim.results.schema.described import describe
from sim.results.schema.money import CostSummary
from sim.results.schema.run import PlanSummary, PolicySummary, RunSummary
from sim.results.tables import homes_table
from sim.text.wording import counted

_HOMES_LISTED, _AREAS_DRAWN = 10, 8
_DAYS = {"errors": "day"} | {kind: f"{kind} day" for kind in ("sampled", "history", "resampled")}
_Policies = dict[str, PolicySummary]


def page(data: xr.Dataset, summary: RunSummary) -> Page:
    unit, figures = Unit.fitting(summary.households), RunFigures(data, summary)
    subtitle = describe_fleet(data) + ("" if summary.synthetic else f", for {summary.day}")
    leading = None
    if summary.policies:
        simulation = settings(data)["simulation"]
        days = counted(data.sizes["day"], _DAYS.get(simulation["demand"], "heavy-tailed day"))
        days += " made of past errors" * (simulation["demand"] == "errors")
        foresight = (
            "rolling control" if simulation["foresight"] == "rolling" else "perfect foresight"
        )
        title, subtitle = "Spinning reserve by policy", f"{subtitle}; {days}, {foresight}"
        verdict, table = _verdict(summary, unit), _headline(summary, unit)
        best = summary.ranking[0]
        if blocks := summary.policies[best].fair.blocks:
            leading = buying.block_table(best, summary.day, blocks, unit)
        sections = _run_sections(data, summary, figures, unit)
    else:
        title, (verdict, table) = "Day-ahead plan", _plan_answer(summary, unit)
        charge = Chart("charge", "Planned charge of all batteries", partial(figures.charge, None))
        sections = [_plan_section(data, figures, charge), *_relaxed(data, summary, figures)]
    command = f"gridchorus {summary.kind} scenario.toml"
    caveats, scenario = run_caveats(data, summary), data.attrs["scenario"]
    caveats = (
        money.generator_caveats(summary.generators, settings(data)["generators"]["gap"], False)
        + caveats
    )
    sections += money.generator_sections(
        summary.generators, summary.ranking, summary.currency, unit
    )
    verdict += money.generator_verdict(summary.generators, summary.ranking, summary.currency)
    terms = glossary(summary.policies, currency=summary.currency)
    return Page(
        title,
        subtitle,
        verdict,
        table,
        caveats,
        sections,
        scenario,
        command,
        credit(data),
        terms,
        leading,
    )


def _verdict(summary: RunSummary, unit: Unit) -> list[str]:
    name = summary.ranking[0]
    best = summary.policies[name].fair
    track = best.track_record
    tested = [buying.track_sentence(track, summary.reserve_level)] if track and track.days else []
    if not summary.currency:
        first, *rest = _reserve_verdict(summary, unit)
        return [first, *tested, *rest]
    day = "the day" if summary.synthetic else buying.day_name(summary.day)
    hold = (
        f"For {day}, under {name}, hold {unit(best.reserve_up_kw)} of upward and "
        f"{unit(best.reserve_down_kw)} of downward reserve"
        f"{' on average, in the blocks of the table' * bool(best.blocks)}. That is meant to be "
        f"enough {level(summary.reserve_level)} of the time on each side."
    )
    costs, days = _ranked_costs(summary, summary.judged_on_measured_days)
    return [hold, *tested, buying.cost_sentence(costs, summary.currency, days)]


def _ranked_costs(summary: RunSummary, measured: bool) -> tuple[dict[str, CostSummary], str]:
    """The costs on the measured or on the simulated days, and the words for those days."""
    ranked = {name: summary.policies[name] for name in summary.ranking}
    days = {name: own.track_record if measured else own for name, own in ranked.items()}
    count = max(own.days for own in days.values() if own)
    costs = {name: own.costs for name, own in days.items() if own and own.costs}
    kind = "measured day" if measured else "simulated day"
    return costs, f"the {counted(count, kind)}"


def _reserve_verdict(summary: RunSummary, unit: Unit) -> list[str]:
    policies, (name, *others) = summary.policies, summary.ranking
    best = policies[name].fair
    need = "needs the least reserve:" if others else "needs a reserve of"
    sentences = [
        f"{name} {need} {unit(best.reserve_up_kw)} up and {unit(best.reserve_down_kw)} down"
        f"{' on average' * bool(best.blocks)}, to cover {level(summary.reserve_level)} of steps "
        "on each side"
        f"{'' if best.uses_requests else ', against a schedule fitted to its own draw'}."
    ]
    if not others:
        return [*sentences, compare_cost(best.total_cost)]
    rival = policies[others[0]].fair
    lead = (rival.reserve_total_kw, rival.above_best_kw, rival.above_best_ci_kw)
    return [
        *sentences,
        compare_reserve(unit, others[0], *lead, best.days),
        compare_cost(best.total_cost, others[0], rival.total_cost),
    ]


def _headline(summary: RunSummary, unit: Unit) -> Table:
    policies = summary.policies
    rows = [([starred(name, own.uses_requests)], own.fair) for name, own in policies.items()]
    keys = ["reserve_up_kw", "reserve_up_ci_kw", "reserve_down_kw", "reserve_down_ci_kw"]
    note = "" if all(own.uses_requests for own in policies.values()) else OWN_SCHEDULE
    if summary.judged_on_measured_days:
        tracks = {name: track for name in summary.ranking if (track := policies[name].track_record)}
        means = f"Means for a day, over the {tracks[summary.ranking[0]].days} measured days."
        return buying.measured_table(tracks, summary.currency, unit, note + means)
    if summary.currency:
        keys += [
            key for key in ("curtailed_kwh", "moved_kwh") if any(getattr(r, key) for _, r in rows)
        ]
        note += f"Costs are in {summary.currency}."
    return figure_table(["Policy"], rows, [*keys, "total_cost"], unit, note.strip())


def _plan_answer(summary: RunSummary, unit: Unit) -> tuple[list[str], Table]:
    plan = summary.plan
    cost = f"{number(plan.expected_cost)} {summary.currency or ''}".strip()
    verdict = (
        f"The plan's expected cost is {cost} a day, and generation peaks "
        f"at {unit(plan.peak_generation_kw)}."
    )
    keys = ["fuel_cost", "wear_cost", "rms_request_miss_kw"]
    if plan.margin_scale is not None:
        keys += ["margin_scale", "relaxed_homes", "passive_homes"]
    rows = [[heading(describe(PlanSummary)[key], unit, key), cell(plan, key, unit)] for key in keys]
    return [verdict], Table(["Figure", "Value"], rows)


def _plan_section(data: xr.Dataset, figures: RunFigures, *more: Chart) -> Section:
    history = json.loads(data.attrs["history"])
    dates = "" if data.attrs["data_synthetic"] else f" from {history[0]} to {history[-1]}"
    whose = data.attrs.get("plan_policy")
    return Section(
        "Demand and the plan" + (f" for {whose}" if whose else ""),
        f"The forecast rests on {len(history)} days{dates}. Batteries make up the difference "
        "between generation and demand. Each home's request is constant over a period, so their "
        "sum can follow the schedule only so far.",
        [
            Chart("demand", "Forecast of net demand", figures.demand),
            Chart("schedule", "Schedule and requests", figures.schedule),
            *more,
        ],
    )


def _relaxed(data: xr.Dataset, summary: RunSummary, figures: RunFigures) -> list[Section]:
    """Soft margins are never relaxed."""
    return [] if summary.plan.margin_scale is None else [_relaxed_section(data, summary, figures)]


def _measured_sections(summary: RunSummary, unit: Unit) -> list[Section]:
    """The costs in money, and the track record, where the run has them."""
    tracks = {n: own.track_record for n, own in summary.policies.items() if own.track_record}
    sections = []
    if currency := summary.currency:
        ranked = [
            _ranked_costs(summary, measured) for measured in ([True, False] if tracks else [False])
        ]
        tables = [buying.cost_table(costs, currency, days, unit) for costs, days in ranked if costs]
        text = "The simulated days are all versions of the day of interest, with its reserve."
        sections.append(Section("What the utility pays", text, tables=tables))
        costs, days = ranked[0] if ranked[0][0] else ranked[-1]
        figures = tracks if ranked[0][0] and tracks else summary.policies
        sections += money.policy_sections({n: figures[n] for n in costs}, summary, days, unit)
    return sections + ([buying.correction_section(tracks, unit)] if tracks else [])


def _relaxed_section(data: xr.Dataset, summary: RunSummary, figures: RunFigures) -> Section:
    title, homes = "Homes that could not keep their margins", homes_table(data)
    failing = homes[homes["cause"] != ""].sort_values("margin_scale", kind="stable")
    if failing.empty:
        return Section(title, "None: every battery that gets requests keeps its full margins.")
    causes = ", ".join(f"{cause} ({n:,})" for cause, n in failing["cause"].value_counts().items())
    rows = [
        [
            *(home["home"], home["cause"], f"{home['from']}–{home['to']}"),
            f"{number(home['shortfall'])} {home['shortfall_unit']}",
            "passive" if home["status"] == "passive" else f"{home['margin_scale']:.2f}",
            percent(home["power_risk"]),
        ]
        for home in failing.head(_HOMES_LISTED).to_dict("records")
    ]
    columns = ["Home", "First limit missed", "When", "Short by", "Margin scale", "Power risk"]
    more = (
        "The homes with the smallest scales; homes.csv has all." if len(failing) > len(rows) else ""
    )
    return Section(
        title,
        f"{len(failing):,} of {counted(summary.homes, 'home')}. The first limit missed was: "
        f"{causes}. All margins of such a home are scaled down until they fit.",
        [Chart("margin-scales", "Margin scales of the homes", figures.margin_scales, 2.6)],
        [Table(columns, rows, more, (0, 1, 2))],
    )


def _run_sections(
    data: xr.Dataset, summary: RunSummary, figures: RunFigures, unit: Unit
) -> list[Section]:
    policies, share = summary.policies, level(summary.reserve_level)

    def each(name: str, title: str, draw: Callable[..., None]) -> list[Chart]:
        return [Chart(f"{name}-{p}", title.format(p), partial(draw, p)) for p in policies]

    limits = (
        " Limits are tightened by the forecast's uncertainty, and close in on the end-of-day "
        "window in the last step."
    )
    blocks = [Chart("blocks", "Reserve to hold in each block", figures.blocks)]
    sections = [
        *_measured_sections(summary, unit),
        _plan_section(data, figures),
        Section("What the homes drew", charts=each("draw", "Draw under {}", figures.draw)),
        Section(
            "Imbalance and reserve",
            "Imbalance is what the homes draw less what was scheduled; upward reserve covers a "
            f'draw above the schedule. "Of days" covers every step on {share} of the days. The '
            "predictable part is the mean over the days, which a better schedule could remove.",
            [
                Chart("reserve", f"Reserve for {share} of steps", figures.reserve),
                *(blocks if any(own.blocks for own in policies.values()) else []),
                Chart("by-time", "Reserve by time of day", figures.by_time),
                Chart("duration", "Duration curve of the imbalance", figures.duration),
            ],
            [_reserve_table(policies, unit)],
        ),
        Section(
            "Battery charge",
            "The sum over all batteries." + limits * (summary.plan.margin_scale is not None),
            each("charge", "Charge under {}", figures.charge),
        ),
        *_relaxed(data, summary, figures),
        _cost_section(summary, figures, unit),
    ]
    return (
        [*sections, _area_section(data, policies, figures, unit)]
        if "area" in data.dims
        else sections
    )


def _reserve_table(policies: _Policies, unit: Unit) -> Table:
    keys = ["reserve_up_kw", "reserve_down_kw", "daily_reserve_up_kw", "daily_reserve_down_kw"]
    rows = []
    for name, own in policies.items():
        rest = own.own_schedule
        parts = [own.rms_mean_imbalance_kw, rest.rms_imbalance_kw]
        rows.append([name, *map(unit.bare, [*(getattr(own, key) for key in keys), *parts])])
        if not own.uses_requests:
            values = [*(getattr(rest, key) for key in keys), 0.0, rest.rms_imbalance_kw]
            rows.append([starred(name, own.uses_requests), *map(unit.bare, values)])
    columns = ["Policy", "Up, of steps", "Down, of steps", "Up, of days", "Down, of days"]
    note = (
        ""
        if len(rows) == len(policies)
        else f"{OWN_SCHEDULE}Its row without the asterisk is against the dispatcher's schedule. "
    )
    return Table([*columns, "Predictable, rms", "The rest, rms"], rows, f"{note}In {unit.power}.")


def _cost_section(summary: RunSummary, figures: RunFigures, unit: Unit) -> Section:
    policies = summary.policies
    rows = [([name], own.fair) for name, own in policies.items()]
    costs = ["schedule_fuel_cost", "fuel_cost", "wear_cost", "refill_cost", "total_cost"]
    wear = ["battery_cycles", "hours_at_limit", "lost_kwh", "curtailed_kwh"]
    by_unit: dict[str, list[str]] = {}
    for name in sorted(policies, key=lambda name: not policies[name].uses_requests):
        if policies[name].bill_percentiles:
            by_unit.setdefault(bill_unit(name), []).append(name)
    charts = [
        Chart(
            f"bills-{names[0]}" if place else "bills",
            "Spread of the bills",
            partial(figures.bills, names, own),
        )
        for place, (own, names) in enumerate(by_unit.items())
        if policies[names[0]].uses_requests
    ]
    charts.append(Chart("deviations", "Spread of the deviations from requests", figures.deviations))
    tables = [
        figure_table(["Policy"], rows, keys, unit)
        for keys in ([wear] if summary.currency else [costs, wear])
    ]
    for own, names in by_unit.items():
        bills = [
            [name, *map(number, (policies[name].bill_percentiles or {}).values())] for name in names
        ]
        columns = [f"Bill in {own}", "5% of homes", "Median", "95% of homes"]
        tables.append(Table(columns, bills, "For a day. Bills in different units do not compare."))
    return Section(
        "Costs, batteries and bills",
        "Means for one day. Wear is counted in each battery, while the plan's sees "
        "only the fleet's net discharge. Refill prices the charge that the day used up.",
        charts if any(own.uses_requests for own in policies.values()) else [],
        tables,
    )


def _area_section(
    data: xr.Dataset, policies: _Policies, figures: RunFigures, unit: Unit
) -> Section:
    rows = [
        ([area, starred(name, own.uses_requests)], own.areas[area])
        for area in data["area"].to_numpy()
        for name, own in policies.items()
        if own.areas
    ]
    keys = ["reserve_up_kw", "reserve_down_kw", "overloaded_share", "largest_overload_kw"]
    return Section(
        "Areas",
        "An area's reserve is measured against its own request, or with an asterisk against its "
        "own mean draw. Limits bind the request, so what the homes draw can still overload the "
        "substation.",
        [
            Chart(f"area-{area}", f"Area {area}", partial(figures.area, area))
            for area in data["area"].to_numpy()[:_AREAS_DRAWN]
        ],
        [figure_table(["Area", "Policy"], rows, keys, unit)],
    )
