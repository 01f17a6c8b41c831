"""The page of a backtest."""

from functools import partial

import xarray as xr

from sim.report.backtest_caveats import backtest_caveats
from sim.report.figures.backtest import BREACH_LABELS, BacktestFigures
from sim.report.formats import MISSING, Unit, level, number, percent, starred
from sim.report.glossary import glossary
from sim.report.page import Chart, Page, Section, Table, credit, describe_fleet
from sim.report.pages.comparison import OWN_SCHEDULE
from sim.results.backtest import BREACHES, MARGINS
from sim.results.summary import Summary
from sim.text.wording import counted

_DAYS_LISTED = 3
_DAYS_TO_JUDGE = 30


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
        backtest_caveats(data, summary),
        [
            _reserve_section(summary, figures, unit),
            _margin_section(test, figures, unit),
            _planning_section(data, summary),
        ],
        data.attrs["scenario"],
        "gridchorus backtest scenario.toml",
        credit(data),
        glossary(summary["policies"], costs=False),
    )


def _verdict(summary: Summary, unit: Unit) -> list[str]:
    promised, test, sentences = summary["reserve_level"], summary["backtest"], []
    tested = {name: own for name, own in summary["policies"].items() if own["days"]}
    for name in sorted(
        tested, key=lambda n: tested[n]["reserve_up_kw"] + tested[n]["reserve_down_kw"]
    ):
        own = tested[name]
        some = own["days"] < test["days"]
        days = f"On the {own['days']} of {test['days']} days that had one, it" if some else "It"
        up, down = (
            f"{percent(own[f'coverage_{side}'])}{of_steps} {side}ward"
            + (f" ({_span(ends, 1)})" if None not in (ends := own[f"coverage_{side}_ci"]) else "")
            for side, of_steps in (("up", " of steps"), ("down", ""))
        )
        sentences.append(f"Under {name} the {level(promised)} reserve {_outcome(own, promised)}.")
        sentences.append(
            f"{days} covered {up} and {down}, at a mean of {unit(own['reserve_up_kw'])} and "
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
        sentences.append(
            f"For {summary['day']}, the same method, with that record, says: {'; '.join(ahead)}."
        )
    return sentences


def _outcome(own: Summary, promised: float) -> str:
    """A wide interval is no pass: to hold, a reserve may miss at most twice what it promised."""
    sides = ("up", "down")
    if any((own[f"coverage_{side}_ci"][1] or 1.0) < promised for side in sides):
        return "fell short"
    missed = 1 - min(own[f"coverage_{side}"] for side in sides)
    if own["days"] < _DAYS_TO_JUDGE or missed > 2 * (1 - promised):
        return "cannot be judged on so few days"
    return "held, within sampling error"


def _headline(summary: Summary, unit: Unit) -> Table:
    policies = summary["policies"]
    rows = [
        [
            starred(name, own["uses_requests"]),
            *(percent(own["coverage_up"], 2), percent(own["coverage_down"], 2)),
            *(unit.bare(own["reserve_up_kw"]), unit.bare(own["reserve_down_kw"])),
            *(f"{own['days']:,}", f"{own['unplanned_days']:,}"),
        ]
        for name, own in policies.items()
    ]
    means = [f"Mean up, {unit.power}", f"Mean down, {unit.power}"]
    note = "" if all(own["uses_requests"] for own in policies.values()) else OWN_SCHEDULE.strip()
    return Table(["Policy", "Covered up", "Covered down", *means, "Days", "No plan"], rows, note)


def _span(ends: list[float | None], decimals: int = 2) -> str:
    return MISSING if None in ends else " to ".join(percent(end, decimals) for end in ends)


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
