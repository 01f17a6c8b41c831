"""What tariffs, losses and re-issued requests cost under rolling control, on one core.

Homes have 13.5 kWh, 5 kW and, unless they are lossless, 95% efficiency each way.
"""

from typing import Any

import xarray as xr
from _size import parser, scaled

import sim
from sim.inputs.study_inputs import load_study

HOMES = sim.Scenario(
    fleet={"capacity_kwh": 13.5, "inverter_kw": 5},
    dispatch={"generation_range_kw": [-1e6, 1e6]},
    simulation={"foresight": "rolling", "policies": "f1+f2"},
)
LOSSES = {"fleet.charge_efficiency": 0.95, "fleet.discharge_efficiency": 0.95}
Changes = dict[str, Any]
SPOT = dict(
    zip(
        (f"{hour:02}:00" for hour in range(0, 24, 2)),
        (0.07, 0.06, 0.07, 0.11, 0.08, 0.01, -0.03, -0.01, 0.06, 0.14, 0.12, 0.09),
        strict=True,
    )
)
"""A sunny day's market prices per kWh."""


def dynamic(spot: dict[str, float]) -> Changes:
    return {"price": {time: price + 0.15 for time, price in spot.items()}, "feed_in_price": spot}


TARIFFS = {
    "three-period": {"price": {"07:00": 0.30, "17:00": 0.45, "22:00": 0.20}, "feed_in_price": 0.05},
    "dynamic": dynamic({time: abs(price) for time, price in SPOT.items()}),
    "capacity": {"price": 0.22, "monthly_peak_price": 4.0},
    "negative-prices": dynamic(SPOT),
    "high-feed-in": {"price": 0.22, "feed_in_price": 0.30},
}


class Restated(sim.Policy):
    """A built-in tariff as a user's own policy, which no kernel knows."""

    name, uses_requests = "restated", False

    def __init__(self, name: str, scenario: sim.Scenario) -> None:
        self._tariff = load_study(scenario, None).day().settings.retail.tariffs[name]

    def cost(self, home: sim.HomeDay) -> Any:
        return self._tariff.cost(home)


def run(changes: Changes) -> tuple[float, xr.Dataset]:
    """Seconds for one home and day, and the result's data."""
    data = sim.run(HOMES.replace(changes), workers=1).data
    return data.attrs["simulate_seconds"] / data.sizes["home"] / data.sizes["day"], data


def fastest(*runs: Changes, repeats: int) -> list[float]:
    """The runs take turns, so that a slow spell of the machine meets them all."""
    rounds = [[run(changes)[0] for changes in runs] for _ in range(repeats)]
    return [min(times) for times in zip(*rounds, strict=True)]


def tariff(name: str, size: float, many: Changes) -> None:
    keys = many | LOSSES | {"simulation.policies": name}
    few = keys | {"data.homes": scaled(2, size), "simulation.samples": 2}
    (native,), bills = fastest(keys, repeats=scaled(3, size)), run(few)[1]["home_bill"].to_numpy()
    print(f"  {name}: {native * 1e6:,.0f} µs")
    for label, path in {
        "cvxpy + SCS": {"simulation.solver": "scs"},
        "as a user's policy": {"simulation.policies": [Restated(name, HOMES.replace(few))]},
    }.items():
        seconds, data = run(few | path)
        error = abs(bills / data["home_bill"].to_numpy() - 1).max()
        print(
            f"    {label}: {seconds:.2f} s, {seconds / native:,.0f} times as long; "
            f"bills differ by {error:.4%}"
        )


def named_tariffs(size: float, many: Changes) -> None:
    """The last two are not convex: cvxpy cannot solve them, and they need a small fleet."""
    keys = (
        many | LOSSES | {"data.homes": scaled(8, size), "simulation.samples": scaled(32, size, 2)}
    )
    keys |= {f"tariffs.{n}.{key}": v for n, prices in TARIFFS.items() for key, v in prices.items()}
    runs = [keys | {"simulation.policies": name} for name in ("time-of-use", *TARIFFS)]
    usual, *seconds = fastest(*runs, repeats=scaled(3, size))
    for name, keys, time in zip(TARIFFS, runs[1:], seconds, strict=True):
        text = f"  {name}: {time / usual:.2f} times as long as time-of-use"
        if name in [*TARIFFS][:-2]:
            few = keys | {"data.homes": scaled(2, size), "simulation.samples": 2}
            native, general = (
                run(few | {"simulation.solver": solver})[1]["home_bill"].to_numpy()
                for solver in ("native", "scs")
            )
            text += f"; bills differ from cvxpy's by {abs(native / general - 1).max():.4%}"
        print(text)


def requests(size: float, many: Changes) -> None:
    curtailing = many | {"fleet.curtail_to_request": True}
    reissued = {"dispatch.reissue_minutes": many["dispatch.request_minutes"]}
    guided = {"simulation.policies": "guide+wear"}
    runs = (many, many | LOSSES, curtailing, curtailing | LOSSES, many | LOSSES | reissued)
    seconds = fastest(*runs, many | LOSSES | guided, repeats=scaled(3, size))
    for label, variant, base in (
        ("f1+f2 with losses, against none", 1, 0),
        ("the same, both curtailing to the request", 3, 2),
        ("with losses and curtailing, against neither", 3, 0),
        ("re-issued every period, against never", 4, 1),
        ("guide+wear, against f1+f2", 5, 1),
    ):
        print(
            f"  {label}: {seconds[variant] * 1e6:,.1f} and {seconds[base] * 1e6:,.1f} µs, "
            f"{seconds[variant] / seconds[base]:.2f} times"
        )


if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("--step-minutes", type=int, nargs="+", default=[10, 60])
    given = arguments.parse_args()
    for minutes in given.step_minutes:
        print(f"One home for one day of {1440 // minutes} steps")
        fleet = {
            "data.homes": scaled(40, given.size),
            "data.step_minutes": minutes,
            "dispatch.request_minutes": 90 if 90 % minutes == 0 else 2 * minutes,
            "simulation.samples": scaled(152, given.size, least=2),
        }
        requests(given.size, fleet)
        for policy in ("time-of-use", "demand-charge"):
            tariff(policy, given.size, fleet)
        named_tariffs(given.size, fleet)
