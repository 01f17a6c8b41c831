"""What a reader must know before trusting a backtest's numbers."""

from collections.abc import Callable

import xarray as xr

from sim.report import method_caveats as method
from sim.report import overloads
from sim.report.caveats import SCOPE, data_caveats, late_peak_caveats, operation_caveats
from sim.report.formats import Unit
from sim.report.pages.money import generator_caveats
from sim.results.header import settings
from sim.results.schema.backtest import BacktestSummary, PolicyScores
from sim.text.diagnostics import Caveat, Severity, weighed
from sim.text.wording import counted

_FEW_SAMPLES = 100


def backtest_caveats(data: xr.Dataset, summary: BacktestSummary) -> list[str]:
    test, policies = summary.backtest, summary.policies
    unit, simulation = Unit.fitting(summary.households), settings(data)["simulation"]
    found = data_caveats(data) + _correction_caveats(data, summary, unit) + operation_caveats(data)
    follows_requests = (name for name, own in policies.items() if own.days and own.uses_requests)
    found += method.price_caveats(data) + overloads.alerts([overloads.of_backtest(summary)], unit)
    if "late_jump_kw" in data:
        found += method.correction_caveats(data.isel(date=-1), test.days)
        found += _shape_caveats(data.sel(date=data["scored"]), unit)
    elif name := next(follows_requests, None):
        steps = data.sel(policy=name, date=data["scored"])[["imbalance_kw", "clock_hours"]]
        mean_kw = steps.to_dataframe().groupby("clock_hours")["imbalance_kw"].mean().dropna()
        found += late_peak_caveats(mean_kw.to_numpy(), mean_kw.index.to_numpy(), unit)
    found += _planning_caveats(summary) + generator_caveats(summary.generators, 0.0, relaxed=True)
    rough = []
    if len({own.days for own in policies.values()}) > 1:
        rough.append(
            "The policies are scored on different days, so their mean reserves compare only "
            "roughly. backtest.csv has each day."
        )
    rough += method.short_record_caveats(test.days, summary.reserve_level)
    if simulation["demand"] != "history" and simulation["samples"] < _FEW_SAMPLES:
        rough.append(
            f"Each day's reserve rests on only {counted(simulation['samples'], 'sampled day')}, "
            "which tends to understate it. Raise simulation.samples."
        )
    found += weighed(Severity.MAJOR, rough) + method.obedience_caveats(data, next(iter(policies)))
    if test.margins == "gaussian" and settings(data)["reserve"]["sizing"] == "sampled":
        remedy = 'The reserve does not learn from its misses: set reserve.sizing = "calibrated".'
        found.append(Caveat(remedy, Severity.MINOR))
    return [*found, *method.preset_caveats(data), SCOPE]


def _shape_caveats(scored: xr.Dataset, unit: Unit) -> list[str]:
    """The days on which any policy's schedule had to export, or to jump."""
    found, days = [], scored.sizes["date"]
    if count := int((scored["forced_export"] > 0).any("policy").sum()):
        found.append(
            f"On {count} of {counted(days, 'day')} the surplus did not fit the batteries, and the "
            f"schedule exported. {method.EXPORT_REMEDY}"
        )
    if count := int((scored["late_jump_kw"] > 0).any("policy").sum()):
        found.append(
            f"On {count} of {counted(days, 'day')} the schedule jumped shortly before midnight, by "
            f"up to {unit(float(scored['late_jump_kw'].max()))}. {method.WINDOW_REMEDY}"
        )
    return weighed(Severity.MAJOR, found)


def _correction_caveats(data: xr.Dataset, summary: BacktestSummary, unit: Unit) -> list[str]:
    """Say so where the last reserve is mostly correction."""
    found = []
    for name in summary.policies:
        own = data.sel(policy=name, level=summary.reserve_level)
        last, days = own.isel(date=-1), int(own["sampled_up_kw"].count()) - 1
        for side in ("up", "down"):
            held, sampled = (float(last[f"{kind}_{side}_kw"]) for kind in ("reserve", "sampled"))
            if held > 3 * sampled:
                found.append(
                    f"Under {name}, the last {side}ward reserve is {unit(held)}, where the "
                    f"simulation gives {unit(sampled)}. The rest is a correction from the worst "
                    f"hours of {days} earlier days. The fewer they are, the more one bad day "
                    'decides it. reserve.sizing = "calibrated" bounds the correction.'
                )
    return weighed(Severity.MAJOR, found)


def _planning_caveats(summary: BacktestSummary) -> list[str]:
    """One sentence for each kind of event, with a count for each policy that had any."""
    days, policies = summary.backtest.days, summary.policies
    events: dict[str, tuple[Severity, Callable[[PolicyScores], int]]] = {
        "{} could not be planned, and had no reserve to test. Homes then stored their own surplus. "
        "backtest.csv gives each reason.": (Severity.CRITICAL, lambda own: own.unplanned_days),
        "{} are not scored, since too few planned days came before them to correct a reserve "
        "with.": (Severity.MINOR, lambda own: days - own.days - own.unplanned_days),
        "On {} the batteries together were too small for the room that the plan keeps for forecast "
        "errors, so it kept less.": (Severity.MINOR, lambda own: own.fleet_relaxed_days),
        "On {} at least one battery was too small to absorb a bad forecast error alone. The "
        "reserve allows for that.": (Severity.INFO, lambda own: own.home_relaxed_days),
    }
    found: list[str] = []
    for sentence, (weight, count) in events.items():
        counts = [
            f"{count(own):,} of {counted(days, 'day')} under {name}"
            for name, own in policies.items()
            if count(own)
        ]
        found += [Caveat(sentence.format(", and ".join(counts)), weight)] * bool(counts)
    if again := sum(own.solved_again for own in policies.values()):
        found.append(f"{again:,} of the homes' problems were solved again, with a second solver.")
    return found
