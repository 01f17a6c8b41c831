"""The page of a backtest."""

from functools import partial

import xarray as xr

from scheduling import reserve
from sim.data.wording import counted
from sim.report.caveats import SCOPE, data_caveats, late_peak_caveats, operation_caveats
from sim.report.figures.backtest import BREACH_LABELS, BacktestFigures
from sim.report.formats import MISSING, Unit, level, number, percent
from sim.report.page import Chart, Page, Section, Table, credit, describe_fleet
from sim.report.pages.comparison import OWN_SCHEDULE
from sim.results.backtest import BREACHES, MARGINS
from sim.results.summary import Summary

_DAYS_LISTED = 3


def page(data: xr.Dataset, summary: Summary) -> Page:
    unit, figures, test = (
        Unit.fitting(summary["households"]),
        BacktestFigures(data, summary),
        summary["backtest"],
    )
    days = f"{counted(test['days'], 'day')} from {test['first_day']} to {test['last_day']}"
    return Page(
        "Backtest of margins and reserve",
        f"{describe_fleet(data)}; {days}, {test['margins']} margins",
        _verdict(summary, unit),
        _headline(summary, unit),
        _caveats(data, summary),
        [
            _reserve_section(summary, figures, unit),
            _margin_section(test, figures, unit),
            _planning_section(data, summary),
        ],
        data.attrs["scenario"],
        "gridchorus backtest scenario.toml",
        credit(data),
    )


def _verdict(summary: Summary, unit: Unit) -> list[str]:
    promised, test, sentences = summary["reserve_level"], summary["backtest"], []
    tested = {name: own for name, own in summary["policies"].items() if own["days"]}
    for name in sorted(
        tested, key=lambda n: tested[n]["reserve_up_kw"] + tested[n]["reserve_down_kw"]
    ):
        own = tested[name]
        highest = [own[f"coverage_{side}_ci"][1] for side in ("up", "down")]
        if None in highest:
            outcome = "had one day's test"
        else:
            outcome = "fell short" if min(highest) < promised else "held, within sampling error"
        some = f"on {own['days']} of {test['days']} days " if own["days"] < test["days"] else ""
        sentences.append(
            f"Under {name} the {level(promised)} reserve {outcome}: {some}it covered "
            f"{percent(own['coverage_up'])} of steps upward and {percent(own['coverage_down'])} "
            f"downward, at a mean of {unit(own['reserve_up_kw'])} and "
            f"{unit(own['reserve_down_kw'])}."
        )
    rates = [percent(test[name], 2) for name in BREACHES]
    sentences = sentences or ["No day had a reserve to test."]
    sentences.append(
        f"Demand passed its power margin in {rates[0]} of steps upward and {rates[1]} downward "
        f"(promised: {level(test['promised_power_risk'])}), and its energy margin in {rates[2]} "
        f"and {rates[3]} (promised: {level(test['promised_energy_risk'])})."
    )
    ahead = [
        f"{name} needs {unit(day['reserve_up_kw'])} up and {unit(day['reserve_down_kw'])} down"
        for name, own in summary["policies"].items()
        if (day := own.get("day_of_interest")) and day["reserve_up_kw"] is not None
    ]
    if ahead:
        sentences.append(f"For {summary['day']}, by the same method, {'; '.join(ahead)}.")
    return sentences


def _headline(summary: Summary, unit: Unit) -> Table:
    policies = summary["policies"]
    rows = [
        [
            name + "*" * (not own["uses_requests"]),
            *(percent(own["coverage_up"], 2), percent(own["coverage_down"], 2)),
            *(unit.bare(own["reserve_up_kw"]), unit.bare(own["reserve_down_kw"])),
            *(f"{own['days']:,}", f"{own['unplanned_days']:,}"),
        ]
        for name, own in policies.items()
    ]
    means = [f"Mean up, {unit.power}", f"Mean down, {unit.power}"]
    note = "" if all(own["uses_requests"] for own in policies.values()) else OWN_SCHEDULE.strip()
    return Table(["Policy", "Covered up", "Covered down", *means, "Days", "No plan"], rows, note)


def _caveats(data: xr.Dataset, summary: Summary) -> list[str]:
    test, found = summary["backtest"], data_caveats(data) + operation_caveats(data)
    for name in [
        n for n, own in summary["policies"].items() if own["days"] and own["uses_requests"]
    ][:1]:
        steps = data.sel(policy=name, date=data["scored"])[["imbalance_kw", "clock_hours"]]
        mean_kw = steps.to_dataframe().groupby("clock_hours")["imbalance_kw"].mean().dropna()
        unit = Unit.fitting(summary["households"])
        found += late_peak_caveats(mean_kw.to_numpy(), mean_kw.index.to_numpy(), unit)
    for name, own in summary["policies"].items():
        if own["unplanned_days"]:
            found.append(
                f"Under {name}, {counted(own['unplanned_days'], 'day')} could not be planned and "
                "had no reserve to test; homes stored their own surplus. backtest.csv gives each "
                "reason."
            )
        if waiting := test["days"] - own["days"] - own["unplanned_days"]:
            found.append(
                f"Under {name}, {counted(waiting, 'planned day')} had too few planned days before "
                "them to calibrate a reserve on, and are not scored for it."
            )
        if own["fleet_relaxed_days"] or own["home_relaxed_days"]:
            found.append(
                f"Under {name}, margins did not fit the fleet's batteries on "
                f"{counted(own['fleet_relaxed_days'], 'day')} and some home's on "
                f"{own['home_relaxed_days']:,}. The mean margin scale was "
                f"{own['mean_margin_scale']:.2f} for the fleet and "
                f"{own['mean_home_margin_scale']:.2f} for homes. Breaches count against full "
                "margins."
            )
        if own["solved_again"]:
            found.append(
                f"Under {name}, {counted(own['solved_again'], 'problem')} needed a second solver."
            )
    if test["days"] < reserve.days_needed(summary["reserve_level"]):
        found.append(f"Misses come in bunches, so {counted(test['days'], 'day')} give rough rates.")
    if test["margins"] == "gaussian":
        found.append(
            'dispatch.margins = "calibrated" corrects margins and reserve from earlier errors.'
        )
    return [*found, SCOPE]


def _span(ends: list[float | None]) -> str:
    return MISSING if None in ends else f"{percent(ends[0], 2)} to {percent(ends[1], 2)}"


def _reserve_section(summary: Summary, figures: BacktestFigures, unit: Unit) -> Section:
    policies = {name: own for name, own in summary["policies"].items() if own["days"]}
    if not policies:
        return Section("Reserve on measured days", "No day had a reserve to test.")
    sizes = ("reserve_{}_kw", "largest_shortfall_{}_kw", "pinball_{}_kw")
    overall = [
        [
            *(name, side, percent(own[f"coverage_{side}"], 2), _span(own[f"coverage_{side}_ci"])),
            *(unit.bare(own[size.format(side)]) for size in sizes),
        ]
        for name, own in policies.items()
        for side in ("up", "down")
    ]
    monthly = [
        [
            *(month, name, " / ".join(percent(own[f"coverage_{side}"]) for side in ("up", "down"))),
            *(
                " / ".join(unit.bare(own[f"{size}_{side}_kw"]) for side in ("up", "down"))
                for size in ("reserve", "shortfall", "pinball")
            ),
        ]
        for name in policies
        for month, own in policies[name]["by_month"].items()
    ]
    columns, note = ["Mean reserve", "Largest shortfall", "Pinball loss"], f"Sizes in {unit.power}."
    return Section(
        "Reserve on measured days",
        "Each day's reserve was sized the evening before, from earlier days only. Points above "
        "the line of the calibration plot miss more often than promised. The pinball loss charges "
        "for both shortfall and excess, so lower is better.",
        [
            Chart("calibration", "Calibration of the reserve", figures.calibration, 3.8),
            *(
                Chart(f"days-{p}", f"Day by day under {p}", partial(figures.days, p), 3.8)
                for p in policies
            ),
            Chart("misses-by-month", "Misses by month", partial(figures.misses, "month"), 3.8),
            Chart("misses-by-hour", "Misses by time of day", partial(figures.misses, "hour"), 3.8),
        ],
        [
            Table(["Policy", "Side", "Covered", "95% interval", *columns], overall, note, (0, 1)),
            Table(["Month", "Policy", "Covered", *columns], monthly, f"Up / down. {note}", (0, 1)),
        ],
    )


def _margin_section(test: Summary, figures: BacktestFigures, unit: Unit) -> Section:
    rows = [
        [
            label,
            level(test[f"promised_{name.split('_')[0]}_risk"]),
            *(percent(test[name], 2), _span(test[f"{name}_ci"])),
            f"{unit.bare(test[f'mean_{margin}'])} {unit.energy if 'kwh' in margin else unit.power}",
        ]
        for label, name, margin in zip(BREACH_LABELS, BREACHES, MARGINS, strict=True)
    ]
    return Section(
        "Margins on measured days",
        "A breach is a step in which the fleet's demand (power), or its sum since midnight "
        "(energy), lay beyond the forecast and its full margin.",
        [
            Chart(
                "breaches-by-month", "Breaches by month", partial(figures.breaches, "month"), 3.6
            ),
            Chart(
                "breaches-by-hour",
                "Breaches by time of day",
                partial(figures.breaches, "hour"),
                3.6,
            ),
        ],
        [Table(["Margin", "Promised", "Breached", "95% interval", "Mean width"], rows)],
    )


def _planning_section(data: xr.Dataset, summary: Summary) -> Section:
    rows = [
        [
            name,
            *(
                f"{own[f'{kind}_days']:,}"
                for kind in ("unplanned", "fleet_relaxed", "home_relaxed")
            ),
            *(number(own["mean_margin_scale"], 2), number(own["mean_home_margin_scale"], 2)),
        ]
        for name, own in summary["policies"].items()
    ]
    columns = [
        "Policy",
        "No plan",
        "Fleet relaxed",
        "Some home relaxed",
        "Fleet's scale",
        "Homes' scale",
    ]
    tables = [Table(columns, rows, "Counts of days, and mean margin scales.")]
    reasons = data["reason"].sel(date=data["scored"]).to_series()
    if failed := [[f"{day:%Y-%m-%d}", name, why] for (name, day), why in reasons.items() if why]:
        more = "The first; backtest.csv has all." if len(failed) > _DAYS_LISTED else ""
        tables.append(
            Table(["Day", "Policy", "Why no plan"], failed[:_DAYS_LISTED], more, (0, 1, 2))
        )
    return Section("Days that were relaxed or could not be planned", tables=tables)
