import datetime

import numpy as np
import pytest

from scheduling.retail import MonthPeaks, peaks_as_foreseen

DAY = datetime.timedelta(1)


def charged_kw(dates, draw_kw):
    """What each of `dates` is charged for, (dates, homes), as the state is handed on."""
    states, due, charged = {}, None, []
    for date, day_kw in zip(dates, draw_kw, strict=True):
        month = MonthPeaks.on(date, states, due, len(day_kw))
        charged.append(month.charged_kw(day_kw, date)[:, 0])
        states, due = month.after(day_kw).as_states(), date + DAY
    return np.array(charged)


@pytest.mark.parametrize("missing_share", [0.0, 0.3, 0.9])
def test_a_month_pays_for_its_peak_once_in_proportion_to_the_days_that_are_there(missing_share):
    random = np.random.default_rng(1)
    dates = [datetime.date(2023, 12, 1) + n * DAY for n in range(91)]
    dates += [datetime.date(2025, 2, 1) + n * DAY for n in range(28)]
    dates = [date for date in dates if random.random() >= missing_share]
    draw_kw = random.normal([[[0]], [[-9]]], 2, (len(dates), 2, 6, 1))
    charged = charged_kw(dates, draw_kw)
    assert charged.min() >= 0
    for month, length in {(2023, 12): 31, (2024, 1): 31, (2024, 2): 29, (2025, 2): 28}.items():
        days = np.array([(date.year, date.month) == month for date in dates])
        peak_kw = draw_kw[days].max(axis=(0, 2, 3), initial=0)
        np.testing.assert_allclose(charged[days].sum(axis=0), peak_kw * days.sum() / length)


def test_the_gate_does_not_know_a_peak_that_comes_after_it():
    date = datetime.date(2024, 3, 5)
    as_it_was_and_as_foreseen = np.array([[[1.0, 1.0], [6.0, 2.0]]])
    states = MonthPeaks.on(date, {}, None, 1).after(as_it_was_and_as_foreseen).as_states()
    assert MonthPeaks.on(date + DAY, states, date + DAY, 1).peak_kw[0, 0] == 6
    assert MonthPeaks.on(date + DAY, peaks_as_foreseen(states), date + DAY, 1).peak_kw == 2
