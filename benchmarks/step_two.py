"""Step II from 1,000 to 100,000 homes on one core, and against cvxpy + SCS at 10,000."""

import tracemalloc
from time import perf_counter

import numpy as np
from _size import parser, scaled
from threadpoolctl import threadpool_limits

import sim
from scheduling.arrays import Floats
from scheduling.planning.allocation import allocate
from scheduling.planning.generation import schedule_generation
from scheduling.planning.unit_forecast import forecast_units
from sim.inputs.study_inputs import load_study


def measure(homes: int, rival: bool) -> tuple[float, float]:
    """Seconds and peak bytes of everything from the forecast to the requests."""
    inputs = load_study(sim.Scenario(data={"homes": homes}), None).day()
    settings, units = inputs.settings, forecast_units(inputs.fleet, inputs.settings)
    target_kw = homes * schedule_generation(units, settings).generation_kw

    def timed(solver: str) -> tuple[float, Floats]:
        limits = (settings.home_margins, settings.terminal_soc)
        began = perf_counter()
        found = allocate(
            units, inputs.fleet.group, settings.group_periods, target_kw, *limits, solver
        )
        return perf_counter() - began, found.request_kw

    seconds = min(timed("native")[0] for _ in range(5))
    tracemalloc.start()
    request_kw = timed("native")[1]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(f"{homes:>7,} homes: {seconds:.3f} s, {peak / 1e6:.1f} MB", flush=True)
    if rival:
        slow, other_kw = timed("scs")
        print(
            f"  cvxpy + SCS: {slow:.0f} s, {slow / seconds:.0f} times as long; requests differ by "
            f"{np.abs(other_kw - request_kw).max():.0e} kW"
        )
    return seconds, peak


if __name__ == "__main__":
    least = scaled(1_000, parser(__doc__).parse_args().size)
    with threadpool_limits(1):
        figures = np.array([measure(least * times, times == 10) for times in (1, 10, 100)])
    for time, memory in figures[1:] / figures[:-1]:
        print(f"Ten times the homes: {time:.1f} times the time, {memory:.1f} times the memory")
