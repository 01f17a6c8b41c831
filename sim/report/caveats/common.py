"""The caveats that runs and backtests share: on the data, the assumptions and the reserve."""

from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr

from scheduling.arrays import Floats
from scheduling.correction import FACTORS
from scheduling.reserve import days_needed
from scheduling.scaling import MIN_HOMES
from sim.report.formats import Unit, number, percent
from sim.results.header import settings
from sim.results.policies import traits
from sim.results.schema.backtest import DAYS_TO_JUDGE
from sim.results.schema.shared import GeneratorSummary, SampleSummary
from sim.scenario.money_sections import PriceSection, TariffSection
from sim.text.diagnostics import Diagnostic, Severity, from_attributes
from sim.text.wording import counted, listed

Caveats = Iterator[Diagnostic]
WINDOW_REMEDY = (
    "The batteries must end the day at a set charge (the end-of-day window), and the plan leaves "
    "that to the last steps. Homes cannot follow such a jump, so it can decide the reserve. "
    'Raise dispatch.energy_risk, widen dispatch.terminal_soc, or set dispatch.planner = "priced".'
)
EXPORT_REMEDY = "Set dispatch.generation_range_kw if the system cannot take that."
_LATE_HOUR = 21
_NEGLIGIBLE_LUCK = 0.005


def data_caveats(data: xr.Dataset) -> Caveats:
    homes, households = int(data.attrs["homes"]), int(data.attrs["households"])
    if data.attrs["data_synthetic"]:
        text = "The homes are synthetic. Use measured ones before you decide."
        yield Diagnostic("synthetic-homes", Severity.CRITICAL, text)
    is_sample = settings(data)["fleet"]["scaling"] == "sample" and homes > 1
    if households > homes and is_sample:
        text = (
            f"The figures are estimates for {households:,} households, from {homes:,} homes that "
            "are taken to be a random sample of them."
        )
        text += " Those of the areas are for copies of the homes, and err high." * (
            "area" in data.dims
        )
        yield Diagnostic(
            "sample-estimate", Severity.MAJOR, text, homes=homes, households=households
        )
    elif households > homes:
        text = (
            f"Each home stands for {number(households / homes)} households that all do the same. "
            "Real households even each other out more, and may need less reserve."
        )
        text += ' If the homes are a random sample, set fleet.scaling = "sample".' * (
            homes >= MIN_HOMES
        )
        yield Diagnostic("scaled-up", Severity.MAJOR, text, homes=homes, households=households)
    if households < homes:
        text = (
            f"fleet.households is below the {homes:,} homes, so totals are scaled down. "
            "So few real homes would even each other out less, and may need more reserve."
        )
        yield Diagnostic("scaled-down", Severity.MAJOR, text, homes=homes, households=households)
    yield from from_attributes("data_notes", data.attrs)


def sample_caveats(samples: Mapping[str, SampleSummary | None], homes: int) -> Caveats:
    """`samples` are by policy, for homes that are a sample of the households."""
    unsure = {name: s for name, s in samples.items() if s and s.luck > _NEGLIGIBLE_LUCK}
    if not unsure:
        return
    more = [f"{percent(sample.luck, 0)} more under {name}" for name, sample in unsure.items()]
    homes_to_halve = next(iter(unsure.values())).homes_to_halve
    text = (
        f"By the luck of the sample, the fleet may need less reserve, or up to {listed(more, 3)}. "
        f"The intervals allow for that. Metering {homes_to_halve:,} more homes would halve it."
    )
    yield Diagnostic("sample-luck", Severity.MAJOR, text, homes_to_halve=homes_to_halve)
    if names := [name for name, sample in unsure.items() if sample.unclear_share > 0.5]:
        text = (
            f"{counted(homes, 'home')} are too few to tell how far households even each other "
            f"out. So under {listed(names, 3)} the estimate counts on little of that, and errs on "
            "the high side for households like these. Meter more homes."
        )
        yield Diagnostic("sample-too-small", Severity.CRITICAL, text, homes=homes)


def operation_caveats(data: xr.Dataset) -> Caveats:
    if settings(data)["simulation"]["foresight"] == "perfect":
        text = (
            "Homes know the whole day's demand in advance, which no real home does. That usually "
            'flatters the reserve: set simulation.foresight = "rolling".'
        )
        yield Diagnostic("perfect-foresight", Severity.MAJOR, text)
    if data.attrs.get("steered_homes") == 0:
        text = (
            "No home has a battery that the policy runs. So this cannot show what a way of billing "
            "does: policies differ only in how their schedule is made."
        )
        yield Diagnostic("no-controlled-battery", Severity.CRITICAL, text)
    elif not data.attrs["lossy_homes"]:
        text = "These batteries lose no energy, and real ones do. See fleet.charge_efficiency."
        yield Diagnostic("lossless-batteries", Severity.MINOR, text)


def price_caveats(data: xr.Dataset) -> Caveats:
    scenario = settings(data)
    if not (given := scenario["prices"]):
        return
    defaults = PriceSection().model_dump(exclude={"currency"}, exclude_none=True)
    assumed = [name for name, price in defaults.items() if given[name] == price]
    if scenario["dispatch"]["fuel_cost"] is None and "energy" not in given:
        assumed.insert(0, "energy")
    if assumed:
        some = f"These prices ({', '.join(assumed)})"
        text = (
            f"{'The prices' if len(assumed) > len(defaults) else some} are our assumptions, in "
            "euros, and other prices could favour another policy. Give your own under [prices] in "
            "the scenario before you decide."
        )
        yield Diagnostic("assumed-prices", Severity.MAJOR, text, prices=assumed)
    tariff = TariffSection().model_dump(include={"price", "peak_price", "feed_in_price"})
    if given["currency"] != "EUR" and tariff.items() <= scenario["tariff"].items():
        text = (
            "The households' tariff is our assumption in euros, and is counted as "
            f"{given['currency']}. Give your own under [tariff]."
        )
        yield Diagnostic("assumed-tariff", Severity.MAJOR, text, currency=given["currency"])


def compliance_caveats(data: xr.Dataset, policy: str) -> Caveats:
    scenario = settings(data)
    is_unpriced = (scenario["tariff"] or {}).get("deviation_price") is None
    is_unpriced &= not scenario["offer"]["guarantee"] and traits(data, policy).is_billed
    if is_unpriced and scenario["prices"] and data["uses_requests"].sel(policy=policy):
        text = (
            "Homes are taken to follow their requests, though their bills here put no price on "
            "straying. To see what they do and pay at a price, set tariff.deviation_price."
        )
        yield Diagnostic("unpriced-deviation", Severity.MAJOR, text)


def late_peak_caveats(mean_kw: Floats, hours: Floats, unit: Unit) -> Caveats:
    """Format 1 did not store the schedule's late jump, so find it in the mean imbalance."""
    late, size_kw = hours >= _LATE_HOUR, np.abs(mean_kw)
    if late.any() and (peak_kw := float(size_kw[late].max())) > 2 * size_kw[~late].max() + 1e-3:
        text = (
            f"The mean imbalance reaches {unit(peak_kw)} after {_LATE_HOUR}:00, against "
            f"{unit(size_kw[~late].max())} before. {WINDOW_REMEDY}"
        )
        yield Diagnostic("late-imbalance-peak", Severity.MAJOR, text, peak_kw=peak_kw)


def correction_caveats(day: xr.Dataset, measured_days: int) -> Caveats:
    """`day` has one day's correction factors, by policy and step."""
    if settings(day)["reserve"]["sizing"] != "calibrated":
        return
    if measured_days < DAYS_TO_JUDGE:
        tested = f"only {counted(measured_days, 'measured day')}" if measured_days else "no day"
        text = (
            f"The first days of the data go into the forecast. That leaves {tested} to test and "
            f"correct the reserve on, and that takes {DAYS_TO_JUDGE}. Add earlier data."
        )
        yield Diagnostic("too-few-measured-days", Severity.CRITICAL, text, days=measured_days)
        return
    highest = day[["up_factor", "down_factor"]].to_dataarray().max(["variable", "step"])
    if names := day["policy"][highest >= FACTORS[1] - 1e-9].to_numpy().tolist():
        text = (
            f"Under {', '.join(names)}, misses on earlier days have raised a block's reserve to "
            f"{FACTORS[1]:g} times what the simulation gives. It is never raised further, so it "
            "may still be too little."
        )
        yield Diagnostic("correction-at-ceiling", Severity.MAJOR, text, policies=names)


def short_record_caveats(measured_days: int, reserve_level: float) -> Caveats:
    if measured_days < days_needed(reserve_level):
        text = (
            "One bad day brings hours of misses, so how often the reserve is enough is known only "
            f"roughly from {counted(measured_days, 'day')}."
        )
        yield Diagnostic("short-track-record", Severity.MAJOR, text, days=measured_days)


def generator_caveats(
    policies: Mapping[str, GeneratorSummary] | None, gap: float, relaxed: bool
) -> Caveats:
    """`gap` is the optimality gap that was asked for. A backtest's commitment is `relaxed`."""
    for name, served in (policies or {}).items():
        if days := served.short_days:
            when = f" on {counted(days, 'day')}, which their costs leave out" * relaxed
            text = f"The generators cannot serve {name}{when}. {served.reason}"
            yield Diagnostic("generators-short", Severity.CRITICAL, text, policy=name, days=days)
        if (served.gap or 0.0) > 1.01 * gap + 1e-9:
            text = (
                f"For {name}, time ran out, and the generators' plan is the best that was found. "
                f"It may cost up to {percent(served.gap, 2)} more than the least. Raise "
                "generators.time_limit_seconds."
            )
            yield Diagnostic("commitment-gap", Severity.INFO, text, policy=name, gap=served.gap)
    if policies and relaxed:
        text = (
            "A backtest commits the generators by the linear relaxation, in which a unit may run "
            "in part, and each day from their initial state. That understates their cost, and can "
            "misstate the reserve's by much. A run commits whole units for its day."
        )
        yield Diagnostic("relaxed-commitment", Severity.INFO, text)


def scope_caveats(data: xr.Dataset) -> Caveats:
    scenario = settings(data)
    is_paper = scenario["preset"] == "paper" and scenario["reserve"]["sizing"] != "calibrated"
    if is_paper and not data.attrs["data_synthetic"]:
        text = (
            "For ordinary batteries, and a reserve that is tested on these homes, set "
            "preset=practice."
        )
        yield Diagnostic("paper-preset", Severity.CRITICAL, text)
    text = "This reserve covers the homes' imbalance alone, not plant outages."
    yield Diagnostic("no-plant-outages", Severity.INFO, text)
