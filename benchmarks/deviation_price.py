"""A tariff plus a priced request bill: the native solvers against cvxpy, on one core.

Homes are those of homes.py: rolling control, 13.5 kWh, 5 kW, and 95% efficiency each way.
"""

from _size import parser, scaled
from homes import LOSSES, fastest, run

if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("--step-minutes", type=int, default=60)
    given = arguments.parse_args()
    print(f"One home for one day of {1440 // given.step_minutes} steps, at a price of 0.5")
    for name in ("guide+wear", "f1+f2", "f1+f3", "f1+shape")[: scaled(4, given.size, least=2)]:
        many = LOSSES | {
            "data.homes": scaled(40, given.size),
            "data.step_minutes": given.step_minutes,
            "simulation.samples": scaled(152, given.size, least=2),
            "simulation.policies": name,
            "tariff.deviation_price": 0.5,
        }
        few = many | {
            "data.homes": scaled(2, given.size),
            "simulation.samples": scaled(8, given.size),
        }
        (native,), compiled = fastest(many, repeats=scaled(3, given.size)), run(few)[1]
        seconds, data = run(few | {"simulation.solver": "scs"})
        error_kw = (
            float(abs(compiled["imbalance_kw"] - data["imbalance_kw"]).max()) / data.households
        )
        print(
            f"  {name}: {native * 1e6:,.0f} µs; cvxpy + SCS {seconds:.3f} s, "
            f"{seconds / native:,.0f} times as long; draws differ by {error_kw:.0e} kW"
        )
