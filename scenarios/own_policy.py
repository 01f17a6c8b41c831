"""A bill of your own: pay for each kWh off the request, and for the day's highest draw."""

import argparse

import cvxpy as cp

import sim


class PeakAware(sim.Policy):
    name = "peak-aware"

    def cost(self, home: sim.HomeDay) -> cp.Expression:
        miss_kw = home.period_mean @ home.draw_kw - home.request_kw
        changes_kw = cp.diff(home.draw_kw)
        return (
            home.period_weight @ cp.abs(miss_kw)
            + 0.1 * cp.max(home.draw_kw)
            + 0.01 * cp.sum_squares(changes_kw)
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=300)
    simulation = {"policies": ["f1+f2", PeakAware()], "samples": parser.parse_args().samples}
    print(sim.run(sim.Scenario(data={"source": "fontana"}, simulation=simulation)))
