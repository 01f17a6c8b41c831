"""What a reader must know about the prices, the sampled days and the correction of a reserve."""

import xarray as xr

from scheduling.reserve import days_needed
from scheduling.sizing import FACTORS
from sim.report.formats import Unit
from sim.report.glossary import named
from sim.results.dated import own_listeners
from sim.results.header import settings
from sim.results.schema.backtest import DAYS_TO_JUDGE
from sim.scenario.money_sections import PriceSection, TariffSection
from sim.text.diagnostics import Caveat, Severity, weighed
from sim.text.wording import counted, listed_homes

_FEW_ERRORS = 60
WINDOW_REMEDY = (
    "The batteries must end the day at a set charge (the end-of-day window), and the plan leaves "
    "that to the last steps. Homes cannot follow such a jump, so it can decide the reserve. "
    "Raise dispatch.energy_risk, widen "
    'dispatch.terminal_soc, or set dispatch.planner = "priced".'
)
EXPORT_REMEDY = "Set dispatch.generation_range_kw if the system cannot take that."


def price_caveats(data: xr.Dataset) -> list[str]:
    scenario = settings(data)
    if not (given := scenario["prices"]):
        return []
    usual = PriceSection().model_dump(exclude={"currency"}, exclude_none=True)
    assumed = [name for name, price in usual.items() if given[name] == price]
    if scenario["dispatch"]["fuel_cost"] is None and "energy" not in given:
        assumed.insert(0, "energy")
    found: list[str] = []
    tariff = TariffSection().model_dump(include={"price", "peak_price", "feed_in_price"})
    if given["currency"] != "EUR" and tariff.items() <= scenario["tariff"].items():
        euros = (
            f"The households' tariff is our assumption in euros, and is counted as "
            f"{given['currency']}. Give your own under [tariff]."
        )
        found.append(Caveat(euros, Severity.MAJOR))
    if not assumed:
        return found
    which = "The prices" if len(assumed) > len(usual) else f"These prices ({', '.join(assumed)})"
    said = (
        f"{which} are our assumptions, in euros, and other prices could favour another policy. "
        "Give your own under [prices] in the scenario before you decide."
    )
    return [Caveat(said, Severity.MAJOR), *found]


def obedience_caveats(data: xr.Dataset, best: str) -> list[str]:
    scenario = settings(data)
    priced = (scenario["tariff"] or {}).get("deviation_price") is not None
    if priced or not scenario["prices"] or not data["uses_requests"].sel(policy=best):
        return []
    said = (
        "Homes are taken to follow their requests, though their bills here put no price on "
        "straying. To see what they do and pay at a price, set tariff.deviation_price."
    )
    return [Caveat(said, Severity.MAJOR)]


def error_day_caveats(data: xr.Dataset) -> list[str]:
    """For a run."""
    known = data.attrs.get("error_days", 0)
    if settings(data)["simulation"]["demand"] != "errors" or known >= _FEW_ERRORS:
        return []
    again = " They are used again, stretched at random." if data.sizes["day"] > known else ""
    said = (
        f"The forecast's errors are known for only {counted(known, 'day')}, so a rare bad day may "
        f"not be among them.{again} Add earlier data."
    )
    return [Caveat(said, Severity.MAJOR)]


def correction_caveats(data: xr.Dataset, measured_days: int) -> list[str]:
    """`data` has the factors of one day, by policy and step."""
    if settings(data)["reserve"]["sizing"] != "calibrated":
        return []
    if measured_days < DAYS_TO_JUDGE:
        tested = f"only {counted(measured_days, 'measured day')}" if measured_days else "no day"
        said = (
            f"The first days of the data go into the forecast. That leaves {tested} to test and "
            f"correct the reserve on, and that takes {DAYS_TO_JUDGE}. Add earlier data."
        )
        return [Caveat(said, Severity.CRITICAL)]
    highest = data[["up_factor", "down_factor"]].to_dataarray().max(["variable", "step"])
    names = data["policy"][highest >= FACTORS[1] - 1e-9].to_numpy()
    if not len(names):
        return []
    said = (
        f"Under {', '.join(names)}, misses on earlier days have raised a block's reserve to "
        f"{FACTORS[1]:g} times what the simulation gives. It is never raised further, so it may "
        "still be too little."
    )
    return [Caveat(said, Severity.MAJOR)]


def short_record_caveats(measured_days: int, reserve_level: float) -> list[str]:
    if measured_days >= days_needed(reserve_level):
        return []
    said = (
        "One bad day brings hours of misses, so how often the reserve is enough is known only "
        f"roughly from {counted(measured_days, 'day')}."
    )
    return [Caveat(said, Severity.MAJOR)]


def preset_caveats(data: xr.Dataset) -> list[str]:
    scenario = settings(data)
    calibrated = scenario["reserve"]["sizing"] == "calibrated"
    if data.attrs["data_synthetic"] or scenario["preset"] != "paper" or calibrated:
        return []
    said = (
        "For ordinary batteries, and a reserve that is tested on these homes, set preset=practice."
    )
    return [Caveat(said, Severity.CRITICAL)]


def plan_shape_caveats(data: xr.Dataset, unit: Unit) -> list[str]:
    """For a plan, or a run."""
    attrs, found = data.attrs, []
    if attrs.get("unbound"):
        unbound = (
            "No plan keeps this day's limits. These policies need none, so the dispatcher's "
            "schedule is shown without those limits, for comparison only."
        )
        return [Caveat(unbound, Severity.MAJOR)]
    if attrs.get("forced_export"):
        found.append(
            "The day's surplus does not fit the batteries, so the schedule exports up to "
            f"{unit(-float(data['generation_kw'].min()))}. {EXPORT_REMEDY}"
        )
    if policy := attrs.get("schedule_policy"):
        send = "Do not send out requests.csv with it: that is for another policy."
        if homes := own_listeners(data):
            send = (
                f"The exception is {listed_homes(homes)}, whose own bill has requests. The reserve "
                "counts on those, so send these rows of requests.csv and no others."
            )
        found.append(
            f"Under {named(policy)} the homes get no requests, and generation.csv schedules just "
            f"what they are expected to draw. {send}"
        )
        scenario = settings(data)
        helped = (
            scenario["fleet"]["curtail_to_request"] or scenario["dispatch"]["reschedule_minutes"]
        )
        if data["uses_requests"].any() and not helped:
            found.append(
                "Sending requests may cost less after all if homes may turn their solar down, or "
                "if you can change generation during the day. Neither was allowed here: try "
                "fleet.curtail_to_request or dispatch.reschedule_minutes."
            )
    if jump_kw := attrs.get("late_jump_kw"):
        found.append(
            f"The schedule jumps by {unit(jump_kw)} shortly before midnight. {WINDOW_REMEDY}"
        )
    return weighed(Severity.MAJOR, found)
