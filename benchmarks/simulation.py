"""Ratios within the simulation: rolling against perfect foresight, the solver's share, workers."""

from _size import parser, scaled

import sim

FLEETS = {
    "24 kWh (default)": {},
    "8 kWh (limits bind)": {"fleet.capacity_kwh": 8, "dispatch.generation_range_kw": [-1e6, 1e6]},
}
ROLLING = {"simulation.foresight": "rolling"}


def fastest(*runs: tuple[dict[str, object], int], repeats: int) -> list[tuple[float, float]]:
    """For each (changes, workers), its least seconds and the share of them spent in the solver.

    The runs take turns, so that a slow spell of the machine meets them all.
    """

    def timed(changes: dict[str, object], workers: int) -> tuple[float, float]:
        data = sim.run(sim.Scenario().replace(changes), workers=workers).data
        seconds = data.attrs["simulate_seconds"]
        return seconds, float(data["solver_seconds"].sum()) / seconds / workers

    rounds = [[timed(*run) for run in runs] for _ in range(repeats)]
    return [min(times) for times in zip(*rounds, strict=True)]


if __name__ == "__main__":
    part = parser(__doc__).parse_args().size
    homes, days = scaled(64, part), scaled(256, part, least=2)
    size = {"data.homes": homes, "simulation.samples": days}
    for name, fleet in FLEETS.items():
        perfect, rolling = fastest(
            (size | fleet, 1), (size | fleet | ROLLING, 1), repeats=scaled(3, part)
        )
        print(f"{name}: a rolling day costs {rolling[0] / perfect[0]:.1f} perfect ones")
        for label, (seconds, share) in {"perfect": perfect, "rolling": rolling}.items():
            each = seconds / (homes * days * 2) * 1e6
            print(f"  {label}: {each:.1f} µs a home-day, {share:.0%} in the solver", flush=True)
    for name, days, control in (("perfect", 1216, {}), ("rolling", 152, ROLLING)):
        size = {"data.homes": scaled(128, part), "simulation.samples": scaled(days, part, least=2)}
        # The first turn also starts the workers.
        (one, _), (two, _) = fastest(
            (size | control, 1), (size | control, 2), repeats=scaled(2, part)
        )
        print(
            f"Default fleet, {name}: {one:.1f} s on one worker, {one / two:.2f} times that on two",
            flush=True,
        )
