import cvxpy as cp

import sim


class Smooth(sim.Policy):
    name = "smooth"

    def cost(self, home):
        miss_kw = home.period_mean @ home.draw_kw - home.request_kw
        return home.period_weight @ cp.square(miss_kw) + 0.1 * cp.sum_squares(home.battery_kw)
