"""The utility's prices on any day."""

import datetime
import re
from functools import partial

import numpy as np

from scheduling.errors import InputError
from scheduling.prices import Prices, Retail
from sim.inputs.daily_series import DailySeries
from sim.inputs.dispatch_settings import costs_of
from sim.inputs.time_varying import DatedDay, TimeVaryingValue
from sim.meters.dated_series import DatedSeries
from sim.meters.timeline.zones import Zone
from sim.scenario.bills import time_of_use
from sim.scenario.scenario import Scenario
from sim.text.wording import quoted

_CENTS = {"c", "ct", "cts", "cent", "cents", "¢", "p", "pence", "öre", "øre", "rp"}
_DOLLARS = ("usd", "aud", "cad", "nzd", "sgd")
_CODES = ("eur", "gbp", "jpy", "chf", "sek", "nok", "dkk", "pln", "czk", "inr", "cny", *_DOLLARS)
_CURRENCIES = {code: {code} for code in _CODES} | {
    "€": {"eur"},
    "euro": {"eur"},
    "£": {"gbp"},
    "¥": {"jpy", "cny"},
    "$": {*_DOLLARS},
}


class DailyPrices:
    """The prices of a scenario. Files are read once, and only a gap on a day in use is an error."""

    def __init__(self, scenario: Scenario, calendar: DailySeries, zone: Zone | None) -> None:
        self._given, self._calendar, self._costs = scenario.prices, calendar, costs_of(scenario)
        self._tariff, self.zone = scenario.tariff, zone
        self._tables = {
            name: TimeVaryingValue(key, value, zone, partial(self._per_mwh, key), least)
            for name, least in (("energy", -np.inf), ("reserve_up", 0.0), ("reserve_down", 0.0))
            for key, value in [(f"prices.{name}", getattr(self._given, name, None))]
            if value is not None
        }
        self.notes = [note for table in self._tables.values() for note in table.notes]

    def on(self, date: datetime.date) -> Prices | None:
        """The prices per kWh on `date`, or None for a scenario without prices."""
        if (given := self._given) is None:
            return None
        when, tariff = self.when(date), self._tariff
        by_step = {"energy": np.full(when.day.steps, self._costs.fuel_linear)}
        by_step |= {name: table.on(when) / 1e3 for name, table in self._tables.items()}
        premium = time_of_use(tariff).rates(when.day.clock_hours).premium * np.ones(when.day.steps)
        feed_in, deviation = tariff.feed_in_price, tariff.deviation_price or 0.0
        return Prices(
            **by_step,
            slope=self._costs.fuel_quadratic,
            wear=self._costs.wear,
            imbalance=given.imbalance / 1e3,
            shortfall=given.shortfall / 1e3,
            intraday=given.intraday / 1e3,
            retail=Retail(feed_in + premium, tariff.price, feed_in, deviation),
        )

    def covers(self, date: datetime.date) -> bool:
        tables = self._tables.values()
        return all(np.isfinite(table.known(self.when(date))).all() for table in tables)

    def when(self, date: datetime.date) -> DatedDay:
        return DatedDay(date, self._calendar.day(date), self._calendar.utc_offset_minutes(date))

    def _per_mwh(self, key: str, series: DatedSeries, unit_kw: float) -> float:
        assert self._given
        words = set(re.findall(r"[^\W\d_]+|[€£¥$¢]", series.header.lower()))
        currency = self._given.currency.lower()
        for word in sorted(words & _CURRENCIES.keys()):
            if currency in _CURRENCIES and not _CURRENCIES[word] & _CURRENCIES[currency]:
                message = (
                    f"{key}: {series.place}, column {quoted(series.header)} is in {word.upper()}, "
                    f"and prices.currency is {quoted(self._given.currency)}. Set prices.currency, "
                    "and give the other prices in it too."
                )
                raise InputError(message, code="other-currency", currency=word.upper())
        return 1e3 / unit_kw * (0.01 if words & _CENTS else 1.0)
