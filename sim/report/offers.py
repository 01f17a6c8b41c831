"""Who gains by a choice and who loses, and an offer's terms as they could be put to a customer."""

from collections.abc import Iterable, Iterator, Sequence

from sim.report.formats import number, percent
from sim.report.page import Section, Table
from sim.results.schema.fields import describe
from sim.results.schema.header import Summary
from sim.results.schema.offer import YEARLY_ROUNDING, OfferTerms, YearlyGains
from sim.simulation.departures import MISREAD_KW
from sim.text.diagnostics import Diagnostic, Severity
from sim.text.wording import counted

WHO_GAINS = "Who gains"
_DEPARTURES = {
    "ignores_orders": "Ignores its orders",
    "runs_on_tariff": "Runs on its tariff",
    "idles": "Leaves its battery idle",
    "idles_at_low_power": "Leaves it idle at low power",
}


def losers(gains: YearlyGains | None, summary: Summary) -> str:
    """A headline's words on who loses by the first choice. It is empty if nobody does."""
    if gains is None:
        return ""
    found = []
    if gains.losing_share:
        found.append(
            f"{_share(gains.losing_share)} of homes would lose, by up to "
            f"{_money(gains.largest_loss, summary)} a year"
        )
    if gains.utility_gain < -YEARLY_ROUNDING:
        loss = _money(-gains.utility_gain, summary)
        found.append(f"the utility would lose {loss} a household and year")
    return f"Under the first choice {', and '.join(found)}." if found else ""


def split(gains: YearlyGains, summary: Summary, is_measured: bool) -> str:
    """How a year's saving is shared. It follows the name of a choice, as in "Under X, "."""

    def fares(amount: float) -> str:
        return f"{'loses' if amount < -YEARLY_ROUNDING else 'gains'} {_amount(abs(amount))}"

    saves = "fall" if gains.saving > -YEARLY_ROUNDING else "rise"
    return (
        f"costs {saves} by {_money(abs(gains.saving), summary)} a household and year from "
        f"batteries left alone{', if every day were like this one' * (not is_measured)}. The "
        f"utility {fares(gains.utility_gain)}, the mean household "
        f"{fares(gains.household_gain)}, and {_share(gains.gaining_share)} of homes gain."
    )


def remedy(gains: YearlyGains, terms: OfferTerms | None, uses_requests: bool) -> str:
    """What would let every home gain, as a sentence with a space before it, if anything would."""
    if terms and gains.saving <= 0:
        return " There is no saving to share."
    if not terms and uses_requests and gains.losing_share and gains.saving > 0:
        return " offer.guarantee = true, with no tariff.deviation_price, makes them whole."
    return ""


def terms_section(name: str, terms: OfferTerms, summary: Summary, is_direct: bool) -> Section:
    """`is_direct` is whether the utility sets the battery itself."""
    asks = "You let us run your battery" if is_direct else "Your battery follows our requests"
    points = [
        f"{asks}, and you pay what you would have paid with it left alone.",
        f"We repay extra wear at {number(terms.wear_price)} {summary.currency} per kWh discharged.",
        f"You get {percent(terms.household_share, 0)} of the saving, shared by battery size: about "
        f"{_money(terms.yearly_reward, summary)} a year. Any wear that you are spared counts "
        "towards that.",
        f"Each kWh that you stray when you could have followed costs {terms.straying_price:g} "
        f"{summary.currency}.",
    ]
    return Section(f"The offer, under {name}", points=points)


def yearly_table(
    names: Sequence[str],
    rows: Iterable[tuple[Sequence[str], YearlyGains | None]],
    summary: Summary,
    is_measured: bool,
) -> list[Table]:
    """The table of who gains, if any of `rows` says. Each row has texts for the columns `names`."""
    known = describe(YearlyGains)
    lines = [
        [*texts, *((percent if "share" in key else _amount)(getattr(gains, key)) for key in known)]
        for texts, gains in rows
        if gains
    ]
    note = f"{summary.currency} a household and year, against batteries left alone"
    note += ", from the mean day." if is_measured else ", if every day were like this one."
    note += " From and to are the ends of the saving's 95% interval."
    columns = [*names, *(figure.label for figure in known.values())]
    meanings = {at: figure.meaning for at, figure in enumerate(known.values(), len(names))}
    return [Table(columns, lines, note, tuple(range(len(names))), meanings)] if lines else []


def departure_sections(name: str, terms: OfferTerms | None, summary: Summary) -> Iterator[Section]:
    if not terms or not (test := terms.departures):
        return
    tables = (test.gains_without_charge, test.gains, test.confirming_gains)
    rows = [[words, *(_amount(t[key]) for t in tables)] for key, words in _DEPARTURES.items()]
    fixed = f"was fixed on the first {counted(test.fixing_days, 'day')}"
    columns = ["A home that", "Without the charge", "With it"]
    columns.append(f"With it, on the last {counted(test.confirming_days, 'day')}")
    note = f"The most that any home gains, in {summary.currency} a year. Below 0, every home loses."
    yield Section(
        "Would homes follow?",
        f"Under {name}, we let each home do otherwise on the measured days. The guarantee fixes "
        "its bill, so it can gain only by sparing its battery. The charge for straying, "
        f"{terms.straying_price:g} {summary.currency} per kWh, "
        f"{fixed if test.fixing_days else 'is that of offer.straying_price'}.",
        tables=[Table(columns, rows, note)],
    )


def offer_caveats(terms: OfferTerms | None, summary: Summary) -> Iterator[Diagnostic]:
    if not terms:
        return
    if not (test := terms.departures):
        text = (
            "This result does not test whether the charge for straying keeps homes following. A "
            "backtest finds the least that does, which you can give as offer.straying_price."
        )
        yield Diagnostic("straying-untested", Severity.MAJOR, text, price=terms.straying_price)
        return
    if (gain := test.largest_gain) > YEARLY_ROUNDING:
        least = test.least_straying_price
        text = (
            f"At this charge for straying, a home could still gain {_money(gain, summary)} a year "
            f"by not following. All the days together call for offer.straying_price = {least:g}."
        )
        yield Diagnostic("straying-pays", Severity.CRITICAL, text, gain=gain, least_price=least)
    if homes := round(test.leaving_share * terms.homes):
        text = (
            f"{homes:,} of {counted(terms.homes, 'home')} would do better to refuse the offer and "
            f"run their battery on their tariff, by up to "
            f"{_money(test.largest_leaving_gain, summary)} a year."
        )
        yield Diagnostic("better-off-outside", Severity.MAJOR, text, homes=homes)
    text = (
        f"The guarantee trusts each battery's readings. Reporting its power {1000 * MISREAD_KW:g} "
        f"W too high would gain a home about {_money(test.misreport_gain, summary)} a year."
    )
    yield Diagnostic("misreporting-pays", Severity.MAJOR, text, gain=test.misreport_gain)


def _share(share: float) -> str:
    return f"{100 * share:.3g}%"


def _amount(yearly: float | None) -> str:
    return number(yearly and round(yearly, 2), 2)


def _money(yearly: float, summary: Summary) -> str:
    return f"{_amount(yearly)} {summary.currency}"
