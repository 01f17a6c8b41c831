"""The measured days that a study replays."""

import datetime
from itertools import chain

from scheduling import calibration
from scheduling.errors import InputError
from sim.inputs.day_inputs import DayInputs
from sim.inputs.study_inputs import StudyInputs
from sim.simulation.digests import digest


def measured_dates(study: StudyInputs) -> list[datetime.date]:
    """The days before the day of interest that can be forecast from earlier ones."""
    return study.forecaster.testable_dates(study.date)


def measured_days_fingerprint(study: StudyInputs, inputs: DayInputs) -> dict[str, str]:
    """What the replay of the measured days depends on, beyond the inputs of one of them."""
    nowcast = study.nowcast
    nowcast_kw = map(nowcast.readings_kw, nowcast.dates)
    readings = digest(chain(study.forecaster.readings(), nowcast_kw, study.soc_readings.items()))
    prices = digest(study.prices.readings(measured_dates(study) + nowcast.dates))
    return {
        "simulation.samples": str(inputs.n_samples),
        "the measured days": readings,
        "the prices of the measured days": prices,
    }


def first_scored(study: StudyInputs, needs_margins: bool = True) -> datetime.date:
    """The first day that counts. Earlier ones run too, to calibrate on."""
    scenario, forecaster, dates = study.scenario, study.forecaster, measured_dates(study)
    learns = needs_margins and study.calibrates_margins
    ready = [date for date in dates if not learns or forecaster.can_calibrate(date)]
    if not ready:
        learning = f", {calibration.MIN_DAYS} more to calibrate on" if learns else ""
        learning += ", one for gate closure" * bool(scenario.dispatch.gate_closure_hours)
        raise InputError(
            f"A backtest needs {scenario.data.history_days} history days{learning} and at least "
            f"one day to test, all before {study.date}. The days that "
            f"{forecaster.usable_days_phrase} number "
            f"{sum(date < study.date for date in forecaster.dates)}. Add days "
            "(data.days for synthetic homes), or lower data.history_days.",
            code="too-few-days-to-test",
        )
    usual = ready[0]
    if scenario.reserve.sizing == "calibrated" and len(dates) >= 2 * calibration.MIN_DAYS:
        usual = max(usual, forecaster.dates[forecaster.history_days + calibration.MIN_DAYS])
    first = scenario.backtest.first_day or usual
    if not ready[0] <= first <= ready[-1]:
        raise InputError(
            f"backtest.first_day = {first} cannot be scored. Choose a day from {ready[0]} "
            f"to {ready[-1]}.",
            code="first-day-out-of-range",
        )
    return first
