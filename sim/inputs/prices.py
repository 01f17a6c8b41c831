"""The utility's prices and the homes' tariffs on any day: the true ones, and the gate's."""

import datetime
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from scheduling.arrays import Floats
from scheduling.billing.policy import Policy
from scheduling.day import MINUTES_PER_DAY
from scheduling.errors import InputError
from scheduling.prices import Prices
from scheduling.retail import RetailPrices
from sim.inputs.daily_series import DailySeries
from sim.inputs.dispatch_settings import costs_of
from sim.inputs.price_forecast import LEARNING_DAYS, PriceForecaster, by_clock
from sim.inputs.tariffs import keys_read_by, retail_on, tariff_keys
from sim.inputs.time_varying import DatedDay, TimeVaryingValue
from sim.meters.dated_series import DatedSeries
from sim.meters.findings import InputNotes
from sim.meters.timeline.zones import Zone
from sim.scenario.scenario import Scenario
from sim.text.diagnostics import Diagnostic, Severity
from sim.text.wording import counted, listed, quoted

_CENTS = {"c", "ct", "cts", "cent", "cents", "¢", "p", "pence", "öre", "øre", "rp"}
_CENTS |= {"eurocent", "eurocents", "snt", "ore"}
_DOLLARS = ("usd", "aud", "cad", "nzd", "sgd")
_CODES = ("eur", "gbp", "jpy", "chf", "sek", "nok", "dkk", "pln", "czk", "inr", "cny", *_DOLLARS)
_CURRENCIES = {code: {code} for code in _CODES} | {
    "€": {"eur"},
    "euro": {"eur"},
    "£": {"gbp"},
    "¥": {"jpy", "cny"},
    "$": {*_DOLLARS},
}


_ENERGY, _FORECAST = "prices.energy", "prices.energy_forecast"
_RESERVE = ("prices.reserve_up", "prices.reserve_down")
_DEAR_TARIFF = 100
DayPrices = tuple[Prices | None, RetailPrices]
"""What the utility pays, if the scenario has [prices], and what households pay."""


def plans_before_prices(scenario: Scenario) -> bool:
    """Whether the gate closes before the next day's dated prices are published."""
    if not (scenario.prices and (time := scenario.prices.published)):
        return False
    gate_minutes = MINUTES_PER_DAY - 60 * scenario.dispatch.gate_closure_hours
    return 60 * int(time[:2]) + int(time[3:]) > gate_minutes + 1e-9


class DailyPrices:
    """The prices of a scenario. Files are read once, and only a gap on a day in use is an error."""

    def __init__(
        self,
        scenario: Scenario,
        calendar: DailySeries,
        zone: Zone | None,
        policies: Collection[str] = (),
        drivers: DailySeries | None = None,
    ) -> None:
        """Of the scenario's `[tariffs]`, only those among `policies` are read."""
        self._scenario, self._given, self._costs = scenario, scenario.prices, costs_of(scenario)
        self._calendar, self.zone = calendar, zone
        self._days: dict[datetime.date, DatedDay] = {}
        self._errors: dict[datetime.date, dict[str, Floats]] = {}
        self._tariffs = [name for name in scenario.tariffs if name in policies]
        given = {k: getattr(self._given, k.split(".")[1], None) for k in (_ENERGY, *_RESERVE)}
        given |= tariff_keys(scenario, self._tariffs)
        self._tables = {k: self._read(k, value) for k, value in given.items() if value is not None}
        self._off_peak = self._tables["tariff.price"].off_peak
        dated = {key: table for key, table in self._tables.items() if table.source}
        self._unpublished = {
            key: PriceForecaster(table, self.when, drivers)
            for key, table in dated.items()
            if plans_before_prices(scenario)
        }
        self._forecast = None
        if _ENERGY in self._unpublished and self._given and self._given.energy_forecast is not None:
            self._forecast = self._read(_FORECAST, self._given.energy_forecast)
        tables = filter(None, (*self._tables.values(), self._forecast))
        self.notes = [note for table in tables for note in table.notes]
        self.notes += self._unit_notes()
        hours = scenario.dispatch.gate_closure_hours
        if dated and hours and not (self._given and self._given.published):
            message = (
                f"Plans use each day's true prices ({listed([*dated])}), though the gate closes "
                f"{hours:g} hours before midnight. If those prices come out later, the saving may "
                'be flattered. Say when they do, as in prices.published = "13:00".'
            )
            self.notes.append(
                Diagnostic("prices-known-early", Severity.MAJOR, message, keys=[*dated])
            )

    def on(self, date: datetime.date) -> Prices | None:
        """The utility's true prices per kWh on `date`, or None for a scenario without prices."""
        return self._day_prices(date, ())[0]

    def at_gate(self, date: datetime.date) -> DayPrices:
        """The prices of `date` as they are known at its gate closure."""
        return self._day_prices(date, self._unpublished)

    def once_published(self, date: datetime.date, measured: bool) -> DayPrices | None:
        """The true prices, or None if they add nothing to `at_gate`.

        A day that is not yet `measured` keeps the forecast of each price that is not out.
        """
        lacking = [] if measured else self._lacking(date)
        return self._day_prices(date, lacking) if self._unpublished.keys() - lacking else None

    def scenarios(self, date: datetime.date, until: int) -> tuple[DayPrices, ...]:
        """What the prices may turn out to be: the forecast, plus recent errors `until` a step."""
        when, found = self.when(date), []
        expected, counts = self._by_key(when, self._unpublished), np.arange(when.day.steps) < until
        for errors in self._recent_errors(date):
            off = {key: expected[key] + counts * errors[key][when.day.slots] for key in errors}
            off |= {key: np.maximum(off[key], 0.0) for key in off.keys() & _RESERVE}
            found.append(self._priced(when, expected | off))
        return tuple(found)

    def covers(self, date: datetime.date) -> bool:
        """Whether all the true prices of `date` are there."""
        return not self._lacking(date)

    def acts_on_late_prices(self, policy: Policy, is_planned_again: bool = False) -> bool:
        """Whether homes under `policy`, or new plans for them, act on prices after the gate."""
        keys = keys_read_by(policy, self._scenario) | ({_ENERGY} if is_planned_again else set())
        return not keys.isdisjoint(self._unpublished)

    def can_plan(self, date: datetime.date) -> bool:
        try:
            self.at_gate(date)
        except InputError:
            return False
        return True

    def notes_on(self, date: datetime.date, takers: Collection[str]) -> InputNotes:
        """What the user must be told of the day, and of the policies that take later prices."""
        notes = InputNotes()
        if keys := [key for key in self._lacking(date) if key in self._unpublished]:
            message = (
                f"The prices of {date} are not out yet, or not whole ({listed(keys)}). That day is "
                "planned and costed at a forecast of them, so its true costs will differ."
            )
            notes.add("prices-not-out", message, Severity.MAJOR, keys=keys, date=date)
        if takers:
            days = sum(1 for _ in self._recent_errors(date))
            message = (
                f"Under {listed(sorted(takers))}, the draw depends on prices that come out after "
                "gate closure. The reserve allows for the price forecast's errors on "
                f"{counted(days, 'day')}. Simulated days overstate what that energy costs, "
                "so judge that by measured days."
            )
            is_tested = self._scenario.reserve.sizing == "calibrated" and 2 * days >= LEARNING_DAYS
            severity = Severity.MINOR if is_tested else Severity.MAJOR
            notes.add("homes-follow-later-prices", message, severity, days=days)
        return notes

    def readings(self, dates: Sequence[datetime.date]) -> Iterator[Floats]:
        """Yield every price that these measured days rest on. A gap on any of them is an error."""
        tables = [
            table for table in (*self._tables.values(), self._forecast) if table and table.source
        ]
        yield from (table.on(self.when(date)) for table in tables for date in dates)
        backs = range(1, 2 * LEARNING_DAYS + 2) if self._unpublished else ()
        earlier = {date - datetime.timedelta(back) for date in dates for back in backs}
        for date in sorted(earlier.difference(dates)):
            yield from (table.known(self.when(date)) for table in tables)

    def when(self, date: datetime.date) -> DatedDay:
        if date not in self._days:
            calendar = self._calendar
            self._days[date] = DatedDay(date, calendar.day(date), calendar.utc_offset_minutes(date))
        return self._days[date]

    def _unit_notes(self) -> Iterator[Diagnostic]:
        """The utility's prices are per MWh, so a tariff is easily given in that unit too."""
        energy = self._tables.get(_ENERGY)
        usual = energy.off_peak / _kwh_in(_ENERGY) if energy else np.mean(self._costs.fuel_linear)
        highest = _DEAR_TARIFF * max(abs(float(usual)), self._costs.wear)
        tariffs = {key: table for key, table in self._tables.items() if _kwh_in(key) == 1}
        keys = [key for key, table in tariffs.items() if table.off_peak > highest > 0]
        if keys and self._given:
            message = (
                f"Check {listed(keys)}: that is over {_DEAR_TARIFF} times what the utility pays "
                f"for energy. A tariff and its mark-up are in {self._given.currency} per kWh, "
                "while [prices] is per MWh."
            )
            yield Diagnostic("tariff-too-dear", Severity.CRITICAL, message, keys=keys)

    def _lacking(self, date: datetime.date) -> list[str]:
        when = self.when(date)
        return [key for key, table in self._tables.items() if np.isnan(table.known(when)).any()]

    def _day_prices(self, date: datetime.date, unknown: Collection[str]) -> DayPrices:
        """The prices of `date`, with a forecast in place of each key among `unknown`."""
        return self._priced(self.when(date), self._by_key(self.when(date), unknown))

    def _by_key(self, when: DatedDay, unknown: Collection[str]) -> dict[str, Floats]:
        return {
            key: (self._expected(key, when) if key in unknown else table.on(when)) / _kwh_in(key)
            for key, table in self._tables.items()
        }

    def _recent_errors(self, date: datetime.date) -> Iterator[dict[str, Floats]]:
        days = (date - datetime.timedelta(back) for back in range(1, LEARNING_DAYS + 1))
        return filter(None, map(self._errors_on, days))

    def _errors_on(self, date: datetime.date) -> dict[str, Floats]:
        """What each forecast missed, by the clock. It is empty for a day that lacks either part."""
        if date not in self._errors:
            when, self._errors[date] = self.when(date), {}
            with suppress(InputError):
                true, expected = self._by_key(when, ()), self._by_key(when, self._unpublished)
                errors = {key: true[key] - expected[key] for key in self._unpublished}
                self._errors[date] = {key: by_clock(errors[key], when.day) for key in errors}
        return self._errors[date]

    def _priced(self, when: DatedDay, by_key: dict[str, Floats]) -> DayPrices:
        prices = None
        if given := self._given:
            prices = Prices(
                by_key.get(_ENERGY, np.full(when.day.steps, self._costs.fuel_linear)),
                self._costs.fuel_quadratic,
                by_key["prices.reserve_up"],
                by_key["prices.reserve_down"],
                wear=self._costs.wear,
                imbalance=given.imbalance / 1e3,
                shortfall=given.shortfall / 1e3,
                intraday=given.intraday / 1e3,
            )
        return prices, retail_on(
            self._scenario, self._tariffs, when, by_key, self._off_peak, prices
        )

    def _expected(self, key: str, when: DatedDay) -> Floats:
        """A dated price before it is out. The user's forecast serves all that share its file."""
        table = self._tables[key]
        if self._forecast and table.source == (energy := self._tables[_ENERGY]).source:
            per_kwh = energy.without_mark_up(self._forecast.on(when), when) / _kwh_in(_ENERGY)
            values = per_kwh * _kwh_in(key)
        else:
            values = self._unpublished[key].forecast(when.date)
        return table.marked_up(np.maximum(values, table.least), when)

    def _read(self, key: str, value: object) -> TimeVaryingValue:
        least = 0.0 if key in _RESERVE else -np.inf
        return TimeVaryingValue(key, value, self.zone, partial(self._scale, key), least)

    def _scale(self, key: str, series: DatedSeries, unit_kw: float) -> float:
        words = set(re.findall(r"[^\W\d_]+|[€£¥$¢]", series.header.lower()))
        currency = self._given.currency if self._given else ""
        meant = _CURRENCIES.get(currency.lower())
        for word in sorted(words & _CURRENCIES.keys()):
            if meant and not _CURRENCIES[word] & meant:
                message = (
                    f"{key}: {series.place}, column {quoted(series.header)} is in {word.upper()}, "
                    f"and prices.currency is {quoted(currency)}. Set prices.currency, "
                    "and give the other prices in it too."
                )
                raise InputError(message, code="other-currency", currency=word.upper())
        return _kwh_in(key) / unit_kw * (0.01 if words & _CENTS or "GBp" in series.header else 1.0)


def _kwh_in(key: str) -> float:
    """The utility's prices are per MWh, and tariffs are per kWh."""
    return 1e3 if key.startswith("prices.") else 1.0
