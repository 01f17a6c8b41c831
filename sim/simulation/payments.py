"""What each home pays for finished days, in money."""

import numpy as np

from scheduling.arrays import Floats
from scheduling.batteries import BATTERY
from scheduling.billing.policy import traits_of
from scheduling.planning.settings import DispatchSettings
from sim.simulation.day_log import DayLog

PAID = ("retail", "feed_in", "deviation", "wear", "refill")
"""All but the wear go to the utility. Feed-in is negative, as it is earned. Retail is all else
that the tariff charges: for the energy, for peaks, and its fixed charge."""


def paid_by_home(log: DayLog, settings: DispatchSettings) -> Floats:
    """The payments as (homes, PAID, days), at the prices of `settings`. Without any it is empty."""
    draw_kw, hours, retail = log.meters.draw_kw, settings.day.step_hours, settings.retail
    homes, _, days = draw_kw.shape
    if settings.prices is None:
        return np.zeros((homes, 0, days))
    assert retail.known.date
    paid = np.zeros((homes, len(PAID), days))
    battery_kw, stored_kwh = log.meters.power_kw[BATTERY], log.meters.state[BATTERY]
    for solver, rows in log.by_solver.items():
        tariff, policy = retail.tariffs[retail.tariff_of(solver.policy).name], solver.policy
        # An endless peak so far leaves the month's peak out, as it is spread over the month below.
        paid[rows, 0], paid[rows, 1] = tariff.payments(draw_kw[rows], hours, np.inf)
        if price := tariff.monthly_peak_price:
            paid[rows, 0] += price * log.month.charged_kw(draw_kw, retail.known.date)[rows]
        if retail.deviation_price and policy.uses_requests and traits_of(policy).is_billed:
            paid[rows, 2] = retail.deviation_price * log.bills[rows]
    paid[:, 4] = retail.off_peak_price * (stored_kwh[:, 0] - stored_kwh[:, -1])
    paid[:, 3] = hours * settings.prices.wear * np.maximum(-battery_kw, 0.0).sum(axis=1)
    return paid
