"""The forecast for a date, and the margins that go with it, from earlier days only."""

import datetime
from bisect import bisect_left
from collections.abc import Iterator, Sequence

import numpy as np

from scheduling import calibration, weighting
from scheduling.arrays import Floats
from scheduling.calibration import Scores
from scheduling.drivers import error_scale, response_kw
from scheduling.errors import InputError
from scheduling.forecast import Forecast
from sim.inputs.daily_series import DailySeries
from sim.inputs.residuals import MeanResiduals, Residuals

MAX_ERRORS = 120
"""Four months: older errors belong to another season."""
_LEARNING_DAYS = 28
"""The response to drivers is learnt from this many days, or from the history days if more."""
_CALIBRATION_HOMES = 500
"""The errors of this many homes, evenly spread over the fleet, fix a quantile well enough."""
Dates = Sequence[datetime.date]


class Forecaster:
    """Forecasts demand from measured days, or corrects the user's forecasts by their errors.

    Given drivers such as irradiance, it adds demand's response to them, found by regression.
    If it is `weighted`, it also learns how much the latest days and days of the same kind count.
    """

    def __init__(
        self,
        measured: DailySeries,
        user_forecast: DailySeries | None,
        history_days: int,
        gate_hours: float = 0.0,
        drivers: DailySeries | None = None,
        weighted: bool = False,
        with_partial_days: DailySeries | None = None,
    ) -> None:
        """A day is planned `gate_hours` before the day before it has ended."""
        self._weighted, series = weighted, (measured, user_forecast, with_partial_days, gate_hours)
        self.residuals, self.fleet = Residuals(*series), MeanResiduals(*series)
        self._measured, self._user_forecast = measured, user_forecast
        self.history_days = history_days
        self._gate_delay = datetime.timedelta(gate_hours > 0)
        self._tables = {"forecast.table": user_forecast, "forecast.drivers": drivers}
        given = (calendar.dates for calendar in self._tables.values() if calendar)
        self.dates = sorted(set(measured.dates).intersection(*given))
        self._drivers = {d: drivers.by_clock_kw(d).T for d in drivers.dates} if drivers else {}
        self._fleet_errors_kw: dict[datetime.date, Floats] = {}
        self._fleet_patterns_kw: dict[datetime.date, Floats] = {}
        """The mean home's patterns on each day, and then the error of its plain forecast."""
        self._weights: dict[datetime.date, Floats] = {}
        self._scores: dict[tuple[datetime.date, int], tuple[Scores, Scores]] = {}

    def known_dates(self, date: datetime.date) -> list[datetime.date]:
        """The days that have been measured whole by the time that `date` is planned."""
        return self.dates[: bisect_left(self.dates, date - self._gate_delay)]

    @property
    def usable_days_phrase(self) -> str:
        """A phrase that says which days count as `dates`, for a message."""
        having = "are measured and have a forecast" if self._user_forecast else "are in the data"
        return having + " and in forecast.drivers" * bool(self._tables["forecast.drivers"])

    def history(self, date: datetime.date) -> list[datetime.date]:
        """The days that the forecast for `date` rests on."""
        count = len(self.known_dates(date))
        if count < self.history_days:
            remedy = f"set data.history_days = {count}" if count >= 2 else "add earlier days"
            before = "gate closure" if self._gate_delay else "it"
            message = (
                f"The forecast for {date} needs {self.history_days} history days, and only "
                f"{count} whole days before {before} {self.usable_days_phrase}. Choose a "
                f"later data.day, or {remedy}."
            )
            raise InputError(message, code="too-few-history-days", days=count)
        return self.dates[count - self.history_days : count]

    def forecast(self, date: datetime.date) -> Forecast:
        history, day, user = self.history(date), self._measured.day(date), self._user_forecast
        for key in self._lacking(date):
            message = (
                f"{key} has no whole day for {date}, the day of interest. Add that day's "
                "forecast, or choose another data.day."
            )
            raise InputError(message, code="no-forecast-for-day", key=key, date=date)
        count, weights = self._measured.n_homes, self.weights(date)
        spread = self.error_scale(date)[: len(history)][::-1].T
        mean_kw, factor_kw = (
            np.empty((count, day.steps)),
            np.empty((count, day.steps, len(history))),
        )

        def fill(residuals: Residuals) -> None:
            homes, by_day_kw = residuals.homes, residuals.around(history)
            if user:
                given_kw = user.by_clock_kw(date, homes)
                by_day_kw = [
                    self._measured.by_clock_kw(earlier, homes)
                    + (given_kw - user.by_clock_kw(earlier, homes))
                    for earlier in history
                ]
            days_kw = np.array(by_day_kw).take(day.slots, axis=2).transpose(1, 2, 0).copy()
            if weights.any():
                days_kw += self.adjustment_kw(date, residuals)[:, day.slots, None]
            if self._drivers:
                days_kw += self.shifts_kw(date, residuals).transpose(1, 2, 0)[:, day.slots]
                usual_kw = days_kw.mean(axis=2, keepdims=True)
                unusual_kw = spread[day.slots] * (days_kw - usual_kw)
                days_kw = usual_kw + unusual_kw - unusual_kw.mean(axis=2, keepdims=True)
            block = Forecast.from_history(days_kw)
            mean_kw[homes], factor_kw[homes] = block.mean_kw, block.factor_kw

        self.residuals.in_blocks(fill)
        return Forecast(mean_kw, factor_kw)

    def basis(self, date: datetime.date) -> tuple[Dates, Dates]:
        """The history days of `date`, and the days that its response to drivers is learnt from.

        The first days of the data have no full history, so each of them uses the others.
        """
        known = self.known_dates(date)
        if len(known) < self.history_days:
            known = [other for other in self.dates[: self.history_days] if other != date]
        return known[-self.history_days :], known[-max(self.history_days, _LEARNING_DAYS) :]

    def weights(self, date: datetime.date) -> Floats:
        """The weight of each pattern of `weighting`, as learnt from the fleet's earlier days."""
        if date not in self._weights:
            earlier = self.testable_dates(date - self._gate_delay)[-MAX_ERRORS:] * self._weighted
            for day in earlier:
                if day not in self._fleet_patterns_kw:
                    mean_kw, patterns_kw = self._patterns_kw(day, self.fleet)
                    error_kw = self.fleet.on(day) - mean_kw
                    self._fleet_patterns_kw[day] = np.vstack([*patterns_kw, error_kw])
            learnt = np.array([self._fleet_patterns_kw[day] for day in earlier])
            self._weights[date] = (
                weighting.fit_weights(learnt[:, :-1], learnt[:, -1]) if earlier else np.zeros(1)
            )
        return self._weights[date]

    def adjustment_kw(self, date: datetime.date, residuals: Residuals) -> Floats:
        """What the weights add to the plain mean of the history days, (homes, steps)."""
        if not (weights := self.weights(date)).any():
            return np.zeros((1, 1))
        return np.asarray(np.einsum("p,phs->hs", weights, self._patterns_kw(date, residuals)[1]))

    def _patterns_kw(self, date: datetime.date, residuals: Residuals) -> tuple[Floats, Floats]:
        """The plain mean for `date`, and the patterns of `weighting`."""
        history, eve = self.basis(date)[0], date - datetime.timedelta(1)
        eve_kw = None if self._lacking(eve) else residuals.before_gate(eve)
        shifts_kw = self.shifts_kw(date, residuals, [*history, date if eve_kw is None else eve])
        history_kw = np.array(residuals.around(history))
        if self._drivers:
            history_kw += shifts_kw[:-1]
        shares = np.vstack(
            [weighting.contrasts(history, date), np.full(len(history), 1 / len(history))]
        )
        patterns_kw = np.einsum("pd,dhs->phs", shares, history_kw)
        mean_kw = patterns_kw[-1].copy()
        patterns_kw[-1] = 0.0 if eve_kw is None else np.nan_to_num(eve_kw + shifts_kw[-1] - mean_kw)
        return mean_kw, patterns_kw

    def shifts_kw(self, date: datetime.date, residuals: Residuals, days: Dates = ()) -> Floats:
        """What the drivers of `date` add to `days` or its history days, (days, homes, steps)."""
        if not self._drivers:
            return np.zeros((1, 1, 1))
        history, learning = self.basis(date)
        demand_kw, fleet_kw = np.array(residuals.around(learning)), self.fleet.around(learning)
        slopes = response_kw(demand_kw, self._drivers_on(learning), np.vstack(fleet_kw))
        apart = self._drivers[date] - self._drivers_on(days or history)
        return np.einsum("hsk,dsk->dhs", slopes, apart)

    def error_scale(self, date: datetime.date) -> Floats:
        """By the drivers, how much wider errors are on `date` than on each known day.

        The shape is (days, steps), with the latest day first.
        """
        earlier = self.known_dates(date)[::-1][: max(MAX_ERRORS, self.history_days)]
        if not self._drivers:
            return np.ones((len(earlier), 1))
        for day in set(earlier) - set(self._fleet_errors_kw):
            history_kw = np.array(self.fleet.around(self.basis(day)[0]))
            expected_kw = (history_kw + self.shifts_kw(day, self.fleet)).mean(axis=0)
            self._fleet_errors_kw[day] = (self.fleet.on(day) - expected_kw).ravel()
        errors_kw = np.array([self._fleet_errors_kw[day] for day in earlier])
        return error_scale(errors_kw, self._drivers_on(earlier), self._drivers[date])

    def _drivers_on(self, dates: Dates) -> Floats:
        return np.array([self._drivers[date] for date in dates])

    def can_forecast(self, date: datetime.date) -> bool:
        return not self._lacking(date)

    def _lacking(self, date: datetime.date) -> list[str]:
        return [key for key, table in self._tables.items() if table and not table.has(date)]

    def readings(self) -> Iterator[Floats]:
        """Yield the readings of every day that a forecast or a backtest could use."""
        for calendar in filter(None, (self._measured, *self._tables.values())):
            yield from map(calendar.measured_kw, calendar.dates)

    def testable_dates(self, before: datetime.date) -> list[datetime.date]:
        """The measured days before `before` that have a full history."""
        first = bisect_left(self.dates, self.history_days, key=lambda d: len(self.known_dates(d)))
        return self.dates[first : bisect_left(self.dates, before)]

    def can_calibrate(self, date: datetime.date) -> bool:
        return len(self.testable_dates(date - self._gate_delay)) >= calibration.MIN_DAYS

    def earlier_scores(
        self, date: datetime.date, request_minutes: int
    ) -> tuple[list[Scores], list[Scores]]:
        """The out-of-sample errors of the fleet, and of its homes, in the year before `date`."""
        dates = self.testable_dates(date - self._gate_delay)[-calibration.MAX_DAYS :]
        if len(dates) < calibration.MIN_DAYS:
            message = (
                f'dispatch.margins = "calibrated" needs {calibration.MIN_DAYS} days of forecast '
                f"errors after the {self.history_days} history days, and there are {len(dates)} "
                f'before {date}. Add data, or set dispatch.margins = "gaussian".'
            )
            raise InputError(message, code="too-few-calibration-days", days=len(dates))
        keys = [(day, request_minutes) for day in dates]
        self._scores |= {key: self._score(*key) for key in keys if key not in self._scores}
        return [self._scores[key][0] for key in keys], [self._scores[key][1] for key in keys]

    def _score(self, date: datetime.date, request_minutes: int) -> tuple[Scores, Scores]:
        forecast, day = self.forecast(date), self._measured.day(date)
        measured_kw, periods = self._measured.measured_kw(date), day.periods(request_minutes)
        some = slice(None, None, -(-len(measured_kw) // _CALIBRATION_HOMES))
        total_kw = measured_kw.sum(axis=0, keepdims=True)
        fleet = calibration.score_day(forecast.total(), total_kw, day.periods(day.step_minutes))
        return fleet, calibration.score_day(forecast.subset(some), measured_kw[some], periods)
