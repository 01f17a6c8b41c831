"""What each home pays for finished days, in money."""

import numpy as np

from scheduling.arrays import Floats
from scheduling.batteries import BATTERY
from scheduling.billing.policy import traits_of
from scheduling.planning.settings import DispatchSettings
from sim.simulation.model import DayLog

PAID = ("retail", "feed_in", "deviation", "wear", "refill")
"""All but the wear go to the utility. Feed-in is negative, as it is earned."""


def paid_by_home(log: DayLog, settings: DispatchSettings) -> Floats:
    """The payments as (homes, PAID, days). Without prices there are no parts."""
    draw_kw, hours, prices = log.meters.draw_kw, settings.day.step_hours, settings.prices
    homes, _, days = draw_kw.shape
    if prices is None or (retail := prices.retail) is None:
        return np.zeros((homes, 0, days))
    paid, import_kw = np.zeros((homes, len(PAID), days)), np.maximum(draw_kw, 0.0)
    battery_kw, stored_kwh = log.meters.power_kw[BATTERY], log.meters.state[BATTERY]
    paid[:, 0] = hours * retail.import_price @ import_kw
    paid[:, 1] = hours * retail.feed_in_price * (draw_kw - import_kw).sum(axis=1)
    paid[:, 3] = hours * prices.wear * np.maximum(-battery_kw, 0.0).sum(axis=1)
    paid[:, 4] = retail.off_peak_price * (stored_kwh[:, 0] - stored_kwh[:, -1])
    for home, (solver, _) in enumerate(log.problems):
        if import_cost := traits_of(solver.policy).import_cost:
            paid[home, 0] = import_cost(import_kw[home], settings.day.clock_hours, hours)
        elif solver.policy.uses_requests and retail.deviation_price:
            paid[home, 2] = retail.deviation_price * log.bill(home)
    return paid
