"""The sections below the first screen of a plan or a run."""

import json
from collections.abc import Callable, Iterator
from functools import partial

import xarray as xr

from sim.report import overloads
from sim.report.chart import Chart
from sim.report.columns import figure_table, policy_table
from sim.report.figures.run import RunReport
from sim.report.formats import ASTERISK_NOTE, Unit, level, number, percent, starred
from sim.report.page import Section, Table
from sim.report.pages import measured, money
from sim.report.style import day_sets
from sim.results.backtest_data import track_record
from sim.results.header import has_hard_margins, settings
from sim.results.households import bill_unit
from sim.results.schema.run import PolicySummary
from sim.results.tables import homes_table
from sim.text.wording import counted

_HOMES_LISTED, _AREAS_DRAWN = 10, 8
_DAYS = {
    "errors": "is the forecast plus what the forecast missed on one earlier day",
    "sampled": "is drawn at random round the forecast",
    "heavy-tailed": "is drawn at random round the forecast, with more extremes than a bell curve",
    "history": "is one of the days that the forecast was made from",
    "resampled": "is made of the days that the forecast was made from",
}
_Policies = dict[str, PolicySummary]


def plan_sections(report: RunReport) -> Iterator[Section]:
    charge = Chart("charge", "Planned charge of all batteries", partial(report.charge, None))
    yield _plan_section(report, charge)
    if has_hard_margins(report.data):
        yield _relaxed_section(report)


def _plan_section(report: RunReport, *more: Chart) -> Section:
    history = json.loads(report.data.attrs["history"])
    dates = "" if report.summary.synthetic else f" from {history[0]} to {history[-1]}"
    whose = report.data.attrs.get("plan_policy")
    return Section(
        "Demand and the plan" + (f" for {whose}" if whose else ""),
        f"The forecast rests on {len(history)} days{dates}. The utility generates to a schedule, "
        "and asks the homes to make up the difference from demand with their batteries. A request "
        "stays the same for a whole period, so the requests follow the schedule only roughly.",
        [
            Chart("demand", "Forecast of net demand", report.demand),
            Chart("schedule", "Schedule and requests", report.schedule),
            *more,
        ],
    )


def _measured_sections(report: RunReport) -> Iterator[Section]:
    """The track record, where the run has one."""
    tracks = {name: track for name, track in report.summary.track_records.items() if track.days}
    if tracks and (track := track_record(report.data)):
        days, best = measured.MeasuredDays(track, report), [*tracks][:1]
        charts = [*days.day_by_day(best), *days.worst_days(best)]
        yield Section("The reserve on measured days", measured.DAY_BY_DAY, charts)
        yield measured.correction_section(tracks, report.unit)


def _simulated_days(data: xr.Dataset) -> str:
    simulation = settings(data)["simulation"]
    knowing = "Homes plan again as the day goes on, and know only their demand so far."
    if simulation["foresight"] == "perfect":
        knowing = "Homes know the whole day's demand in advance."
    return (
        f"The planned day was simulated {counted(data.sizes['day'], 'time')}. Each time, demand "
        f"{_DAYS[simulation['demand']]}. {knowing}"
    )


def _relaxed_section(report: RunReport) -> Section:
    title, homes = "Homes that could not keep their margins", homes_table(report.data)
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
    more = "The homes with the smallest scales; homes.csv has all." * (len(failing) > len(rows))
    return Section(
        title,
        "A margin is room that a battery keeps for forecast errors. "
        f"{len(failing):,} of {counted(len(homes), 'home')} have too small a battery for the "
        "full margins, so theirs were scaled down until they fitted. The first limit that they "
        f"met was: {causes}.",
        [Chart("margin-scales", "Margin scales of the homes", report.margin_scales, 1.7)],
        [Table(columns, rows, more, (0, 1, 2))],
    )


def run_sections(report: RunReport) -> Iterator[Section]:
    data, summary = report.data, report.summary
    policies, share = summary.policies, level(summary.reserve_level)

    def each(key: str, draw: Callable[..., None]) -> list[Chart]:
        return [Chart(f"{key}-{p}", f"{key.title()} under {p}", partial(draw, p)) for p in policies]

    yield from _measured_sections(report)
    yield from money.cost_sections(
        report,
        [(ranked, f"the {days}") for ranked, days in reversed(day_sets(summary))],
        "The simulated days are all versions of the planned day, and so differ from a year's mean.",
    )
    yield _plan_section(report)
    yield Section("What the homes drew", _simulated_days(data), each("draw", report.draw))
    held, by_time = (partial(report.both_sides, name) for name in ("held_kw", "by_time_kw"))
    blocks = [Chart("blocks", "Reserve to hold in each block", held)]
    holds_blocks = any(policy.blocks or policy.track_record for policy in policies.values())
    yield Section(
        "Imbalance and reserve",
        f"The reserve “of steps” is enough {share} of the time. The one “of days” is enough all "
        f"day long on {share} of the days. The predictable part of the imbalance is the same on "
        "every simulated day, so a better schedule could remove it.",
        [
            Chart("reserve", f"Reserve for {share} of steps", report.reserve),
            *(blocks if holds_blocks else []),
            Chart(
                "by-time", f"The imbalance that {share} of the simulated days stay within", by_time
            ),
            Chart("duration", "How often the imbalance passes each size", report.duration),
        ],
        [_reserve_table(policies, report.unit)],
    )
    text = "The sum over all batteries." + has_hard_margins(data) * (
        " The plan keeps a margin from empty and from full, to leave room for forecast errors. In "
        "the last step its limits narrow to the charge that the day must end with."
    )
    yield Section("Battery charge", text, each("charge", report.charge))
    if has_hard_margins(report.data):
        yield _relaxed_section(report)
    yield _cost_section(report)
    if "area" in data.dims:
        yield _area_section(report)


def _reserve_table(policies: _Policies, unit: Unit) -> Table:
    keys = ["reserve_up_kw", "reserve_down_kw", "daily_reserve_up_kw", "daily_reserve_down_kw"]
    rows = []
    for name, policy in policies.items():
        rest = policy.own_schedule
        parts = [policy.rms_mean_imbalance_kw, rest.rms_imbalance_kw]
        rows.append([name, *map(unit.bare, [*(getattr(policy, key) for key in keys), *parts])])
        if not policy.uses_requests:
            values = [*(getattr(rest, key) for key in keys), 0.0, rest.rms_imbalance_kw]
            rows.append([starred(name, policy.uses_requests), *map(unit.bare, values)])
    columns = ["Policy", "Up, of steps", "Down, of steps", "Up, of days", "Down, of days"]
    note = (len(rows) > len(policies)) * (
        f"{ASTERISK_NOTE}The row without the asterisk is against the schedule that was planned for "
        "requests, as are imbalance.csv and the first three figures in each row of "
        "reserve_by_time.csv. "
    )
    return Table([*columns, "Predictable, rms", "The rest, rms"], rows, f"{note}In {unit.power}.")


def _cost_section(report: RunReport) -> Section:
    policies = {name: policy.fair for name, policy in report.summary.policies.items()}
    costs = ["schedule_fuel_cost", "fuel_cost", "wear_cost", "refill_cost", "total_cost"]
    wear = ["battery_cycles", "hours_at_limit", "lost_kwh", "curtailed_kwh"]
    by_unit: dict[str, list[str]] = {}
    for name in sorted(policies, key=lambda name: not policies[name].uses_requests):
        if policies[name].bill_percentiles:
            by_unit.setdefault(bill_unit(name, report.data), []).append(name)
    charts = [
        Chart(
            f"bills-{names[0]}" if place else "bills",
            "Spread of the bills",
            partial(report.bills, names, unit_name),
        )
        for place, (unit_name, names) in enumerate(by_unit.items())
        if policies[names[0]].uses_requests
    ] or [Chart("bills", "No home has a request bill", partial(report.bills, [], "any unit"))]
    charts.append(Chart("deviations", "Spread of the deviations from requests", report.deviations))
    groups = [wear] if report.summary.currency else [costs, wear]
    tables = [policy_table(policies, keys, report.unit) for keys in groups]
    for unit_name, names in by_unit.items():
        bills = [
            [name, *map(number, (policies[name].bill_percentiles or {}).values())] for name in names
        ]
        columns = [f"Bill in {unit_name}", "5% of homes", "Median", "95% of homes"]
        tables.append(Table(columns, bills, "For a day. Bills in different units do not compare."))
    return Section(
        "Costs, batteries and bills",
        "These are means for one day. Wear is counted in each battery, so it is higher than the "
        "plan expects when one home charges while another discharges. Refill is the cost of "
        "putting back the charge that the day used up.",
        charts if any(policy.uses_requests for policy in policies.values()) else [],
        tables,
    )


def _area_section(report: RunReport) -> Section:
    areas, policies = report.data["area"].to_numpy(), report.summary.policies
    rows = [
        ([area, starred(name, policy.uses_requests)], policy.areas[area])
        for area in areas
        for name, policy in policies.items()
        if policy.areas
    ]
    keys = ["reserve_up_kw", "reserve_down_kw"]
    return Section(
        "Areas",
        "An area's reserve is measured against what its homes were asked to draw, or with an "
        "asterisk against their mean draw. A limit holds only for what is asked, so what the homes "
        "really draw can still overload the substation.",
        [
            Chart(f"area-{area}", f"Area {area}", partial(report.area, area))
            for area in areas[:_AREAS_DRAWN]
        ],
        [
            *overloads.tables(report.summary, report.unit),
            figure_table(["Area", "Policy"], rows, keys, report.unit),
        ],
    )
