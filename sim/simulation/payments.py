"""What each home pays for a model's finished days, in money."""

import numpy as np

from scheduling.arrays import Floats
from scheduling.billing.tariffs import Tariff
from scheduling.planning.settings import DispatchSettings
from sim.simulation.model import DayModel

PAID = ("retail", "feed_in", "deviation", "wear", "refill")
"""All but the wear go to the utility. Feed-in is negative, as it is earned."""


def paid_by_home(model: DayModel, settings: DispatchSettings) -> Floats:
    """(homes, PAID, days). Without prices there are no parts."""
    premises, hours, prices = model.premises, settings.day.step_hours, settings.prices
    homes, days = len(premises.draw_kw), len(premises.draw_kw[0, 0])
    if prices is None or (retail := prices.retail) is None:
        return np.zeros((homes, 0, days))
    paid = np.zeros((homes, len(PAID), days))
    import_kw = np.maximum(premises.draw_kw, 0.0)
    paid[:, 0] = hours * retail.import_price @ import_kw
    paid[:, 1] = hours * retail.feed_in_price * (premises.draw_kw - import_kw).sum(axis=1)
    paid[:, 3] = hours * prices.wear * np.maximum(-premises.battery_kw, 0.0).sum(axis=1)
    paid[:, 4] = retail.off_peak_price * (premises.stored_kwh[:, 0] - premises.stored_kwh[:, -1])
    for hems in model.homes:
        policy, own_kw = hems.solver.policy, import_kw[hems.home]
        if isinstance(policy, Tariff) and policy.name == "demand-charge":
            paid[hems.home, 0] = hours * policy.price * own_kw.sum(axis=0)
            paid[hems.home, 0] += policy.demand_price * own_kw.max(axis=0)
        elif policy.uses_requests and retail.deviation_price:
            paid[hems.home, 2] = retail.deviation_price * hems.bill()
    return paid
