"""The forecast for a date, and the margins that go with it, from earlier days only."""

import datetime
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from scheduling import calibration, weighting
from scheduling.arrays import Floats
from scheduling.calibration import Scores
from scheduling.drivers import error_scale, response_kw
from scheduling.errors import InputError
from scheduling.forecast import Forecast
from sim.inputs.daily_series import DailySeries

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
        request_minutes: int,
        gate_hours: float = 0.0,
        drivers: DailySeries | None = None,
        weighted: bool = False,
        with_partial_days: DailySeries | None = None,
    ) -> None:
        """A day is planned `gate_hours` before the day before it has ended."""
        self._gate_hours, self._weighted = gate_hours, weighted
        self._with_partial_days = with_partial_days
        self._measured, self._user_forecast = measured, user_forecast
        self.history_days, self._request_minutes = history_days, request_minutes
        self._gate_delay = datetime.timedelta(gate_hours > 0)
        self._tables = {"forecast.table": user_forecast, "forecast.drivers": drivers}
        given = (calendar.dates for calendar in self._tables.values() if calendar)
        self.dates = sorted(set(measured.dates).intersection(*given))
        self._drivers = {d: drivers.by_clock_kw(d).T for d in drivers.dates} if drivers else {}
        self._fleet_means_kw: dict[datetime.date, Floats] = {}
        self._fleet_errors_kw: dict[datetime.date, Floats] = {}
        self._fleet_patterns_kw: dict[datetime.date, Floats] = {}
        """The mean home's patterns on each day, and then the error of its plain forecast."""
        self._weights: dict[datetime.date, Floats] = {}
        self._residuals_kw: dict[datetime.date, Floats] = {}
        self._scores: dict[datetime.date, tuple[Scores, Scores]] = {}

    def known_dates(self, date: datetime.date) -> list[datetime.date]:
        """The days that have been measured whole by the time that `date` is planned."""
        return self.dates[: bisect_left(self.dates, date - self._gate_delay)]

    def residual_kw(self, date: datetime.date) -> Floats:
        """Demand on a 24-hour day's steps, less the user's forecast if there is one."""
        demand_kw = self._measured.by_clock_kw(date)
        user = self._user_forecast
        return demand_kw - user.by_clock_kw(date) if user else demand_kw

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
        days_kw = np.empty((self._measured.n_homes, day.steps, len(history)))
        for number, earlier in enumerate(history):
            demand_kw = self._measured.by_clock_kw(earlier)
            if user:
                demand_kw += user.by_clock_kw(date) - user.by_clock_kw(earlier)
            days_kw[:, :, number] = demand_kw[:, day.slots]
        if self._weighted:
            days_kw += self.adjustment_kw(date)[:, day.slots, None]
        if not self._drivers:
            return Forecast.from_history(days_kw)
        days_kw += self.shifts_kw(date).transpose(1, 2, 0)[:, day.slots]
        mean_kw = days_kw.mean(axis=2, keepdims=True)
        spread = self.error_scale(date)[: len(history)][::-1, day.slots].T
        unusual_kw = spread * (days_kw - mean_kw)
        return Forecast.from_history(mean_kw + unusual_kw - unusual_kw.mean(axis=2, keepdims=True))

    def basis(self, date: datetime.date) -> tuple[Dates, Dates]:
        """The history days of `date`, and the days that its response to drivers is learnt from.

        The first days of the data have no full history, so each of them uses the others.
        """
        known = self.known_dates(date)
        if len(known) < self.history_days:
            known = [other for other in self.dates[: self.history_days] if other != date]
        return known[-self.history_days :], known[-max(self.history_days, _LEARNING_DAYS) :]

    def history_kw(self, date: datetime.date) -> list[Floats]:
        """The `residual_kw` of each history day of `date`."""
        dates, kept = self.basis(date)[0], self._residuals_kw
        kept |= {day: self.residual_kw(day) for day in dates if day not in kept}
        near = datetime.timedelta(3)  # Errors are worked out a few days behind the forecasts.
        self._residuals_kw = {d: kept[d] for d in kept if dates[0] - near <= d <= dates[-1] + near}
        return [kept[day] for day in dates]

    def adjustment_kw(self, date: datetime.date) -> Floats:
        """What the weights add to the plain mean of the history days, (homes, steps)."""
        earlier = self.testable_dates(date - self._gate_delay)[-MAX_ERRORS:] * self._weighted
        for day in set(earlier) - set(self._fleet_patterns_kw):
            history_kw = [*map(self.fleet_mean_kw, self.basis(day)[0])]
            mean_kw, patterns_kw = self._patterns_kw(day, history_kw, self.fleet_mean_kw)
            self._fleet_patterns_kw[day] = np.vstack(
                [*patterns_kw, self.fleet_mean_kw(day) - mean_kw]
            )
        if date not in self._weights:
            learnt = np.array([self._fleet_patterns_kw[day] for day in earlier])
            self._weights[date] = (
                weighting.fit_weights(learnt[:, :-1], learnt[:, -1]) if earlier else np.zeros(1)
            )
        if not (weights := self._weights[date]).any():
            return np.zeros(self.fleet_mean_kw(self.dates[0]).shape)
        _, patterns_kw = self._patterns_kw(date, self.history_kw(date), self.residual_kw)
        return np.einsum("p,phs->hs", weights, patterns_kw)

    def _patterns_kw(
        self, date: datetime.date, history_kw: list[Floats], demand_on: Callable[..., Floats]
    ) -> tuple[Floats, Floats]:
        """The plain mean for `date`, and the patterns of `weighting`, for homes or their mean."""
        history, eve = self.basis(date)[0], date - datetime.timedelta(1)
        eve_kw, (homes, steps) = self._before_gate_kw(eve), history_kw[0].shape
        shifts_kw: Floats = np.zeros((len(history) + 1, 1, 1))
        if self._drivers:
            shifts_kw = self._shifts_kw(
                date, demand_on, [*history, date if eve_kw is None else eve]
            )
        shares = np.vstack(
            [weighting.contrasts(history, date), np.full(len(history), 1 / len(history))]
        )
        patterns_kw = np.zeros((weighting.PATTERNS, homes, steps))
        for share, day_kw, shift_kw in zip(shares.T, history_kw, shifts_kw, strict=False):
            patterns_kw += share[:, None, None] * (day_kw + shift_kw)
        mean_kw = patterns_kw[-1].copy()
        patterns_kw[-1] = 0.0
        if eve_kw is not None:
            eve_kw = eve_kw if len(eve_kw) == homes else eve_kw.mean(axis=0, keepdims=True)
            patterns_kw[-1] = np.nan_to_num(eve_kw + shifts_kw[-1] - mean_kw)
        return mean_kw, patterns_kw

    def _before_gate_kw(self, date: datetime.date) -> Floats | None:
        """The `residual_kw` of `date` that the next gate sees, with NaN for the rest."""
        found = (self._measured, self._with_partial_days)
        series = next((series for series in found if series and series.has(date)), None)
        if not (self._gate_hours and series) or self._lacking(date) or series.changes_clock(date):
            return None
        demand_kw, user = series.measured_kw(date), self._user_forecast
        steps = demand_kw.shape[1]
        demand_kw[:, int(steps * (1 - self._gate_hours / 24) + 1e-9) :] = np.nan
        return demand_kw - user.by_clock_kw(date) if user else demand_kw

    def shifts_kw(self, date: datetime.date) -> Floats:
        """What the drivers of `date` add to each of its history days, (days, homes, steps)."""
        return self._shifts_kw(date, self.residual_kw) if self._drivers else np.zeros((1, 1, 1))

    def error_scale(self, date: datetime.date) -> Floats:
        """By the drivers, how much wider errors are on `date` than on each known day.

        The shape is (days, steps), with the latest day first.
        """
        earlier = self.known_dates(date)[::-1][: max(MAX_ERRORS, self.history_days)]
        if not self._drivers:
            return np.ones((len(earlier), 1))
        for day in set(earlier) - set(self._fleet_errors_kw):
            history_kw = np.array([*map(self.fleet_mean_kw, self.basis(day)[0])])
            expected_kw = (history_kw + self._shifts_kw(day, self.fleet_mean_kw)).mean(axis=0)
            self._fleet_errors_kw[day] = (self.fleet_mean_kw(day) - expected_kw).ravel()
        errors_kw = np.array([self._fleet_errors_kw[day] for day in earlier])
        return error_scale(errors_kw, self._drivers_on(earlier), self._drivers[date])

    def _shifts_kw(
        self, date: datetime.date, demand_on: Callable[..., Floats], days: Dates = ()
    ) -> Floats:
        history, learning = self.basis(date)
        history = days or history
        slopes = response_kw(np.array([*map(demand_on, learning)]), self._drivers_on(learning))
        return np.einsum("hsk,dsk->dhs", slopes, self._drivers[date] - self._drivers_on(history))

    def _drivers_on(self, dates: Dates) -> Floats:
        return np.array([self._drivers[date] for date in dates])

    def fleet_mean_kw(self, date: datetime.date) -> Floats:
        if date not in self._fleet_means_kw:
            self._fleet_means_kw[date] = self.residual_kw(date).mean(axis=0, keepdims=True)
        return self._fleet_means_kw[date]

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

    def earlier_scores(self, date: datetime.date) -> tuple[list[Scores], list[Scores]]:
        """The out-of-sample errors of the fleet, and of its homes, in the year before `date`."""
        dates = self.testable_dates(date - self._gate_delay)[-calibration.MAX_DAYS :]
        if len(dates) < calibration.MIN_DAYS:
            message = (
                f'dispatch.margins = "calibrated" needs {calibration.MIN_DAYS} days of forecast '
                f"errors after the {self.history_days} history days, and there are {len(dates)} "
                f'before {date}. Add data, or set dispatch.margins = "gaussian".'
            )
            raise InputError(message, code="too-few-calibration-days", days=len(dates))
        self._scores |= {day: self._score(day) for day in dates if day not in self._scores}
        return [self._scores[day][0] for day in dates], [self._scores[day][1] for day in dates]

    def _score(self, date: datetime.date) -> tuple[Scores, Scores]:
        forecast, day = self.forecast(date), self._measured.day(date)
        measured_kw, periods = self._measured.measured_kw(date), day.periods(self._request_minutes)
        some = slice(None, None, -(-len(measured_kw) // _CALIBRATION_HOMES))
        total_kw = measured_kw.sum(axis=0, keepdims=True)
        fleet = calibration.score_day(forecast.total(), total_kw, day.periods(day.step_minutes))
        return fleet, calibration.score_day(forecast.subset(some), measured_kw[some], periods)
