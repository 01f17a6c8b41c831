"""Whole studies on all cores, against an earlier checkout. The two take turns.

A ratio is that of the median times. Before a study is timed, each checkout compiles its solvers on
a few of its days, except where the study is to start from an empty cache.
"""

import statistics
import tempfile
from pathlib import Path

from _fleets import HALF_HOURLY
from _process import HERE, measure, settings
from _size import parser, scaled

INTRADAY = str(HERE / "scenarios" / "intraday.toml")
COLD = "The first run, from an empty cache"


def studies(ausgrid: Path | None, london: Path | None) -> dict[str, tuple[list[str], dict]]:
    """Each study's command and keys, by its name."""
    practice = {"preset": "practice"}
    fleet = {"data.source": "synthetic", "data.homes": 10_000, "data.step_minutes": 30}
    found = {
        "The first run": (["run"], practice),
        COLD: (["run"], practice),
        "10,000 homes on 16 days": (["run", INTRADAY], fleet | {"simulation.samples": 16}),
        "A sweep of six cells": (
            ["sweep", INTRADAY, "--vary=fleet.capacity_kwh=6,8,10,12,14,16"],
            fleet | {"data.homes": 2000, "simulation.samples": 16},
        ),
    }
    if ausgrid:
        keys = {"data.source": str(ausgrid.resolve()), "backtest.first_day": "2012-08-28"}
        found["The half-hourly year, rescheduled"] = (["backtest", INTRADAY], HALF_HOURLY | keys)
    if london:
        keys = {"data.source": str(london.resolve()), "data.unit": "kW"}
        keys |= practice | {"simulation.policies": ["guide+wear", "self-consumption"]}
        found["The London year"] = (["backtest", '--set=data.columns={net="*"}'], keys)
    return found


def seconds(command: list[str], keys: dict, checkout: Path, cold: bool = False) -> float:
    with tempfile.TemporaryDirectory() as folder:
        variables = {"NUMBA_CACHE_DIR": folder} if cold else {}
        return measure([*command, *settings(keys)], folder, checkout, **variables).seconds


def shortened(keys: dict, size: float) -> dict:
    """The same study with fewer samples and, on measured homes, only its first five weeks."""
    keys = keys | {"simulation.samples": scaled(keys.get("simulation.samples", 120), size, least=2)}
    if "data.homes" in keys:
        return keys | {"data.homes": scaled(keys["data.homes"], size, least=8)}
    source = keys.get("data.source", "")
    day = "2013-02-05" if "data.unit" in keys else "2012-08-05" if source else "2016-09-05"
    return {k: v for k, v in keys.items() if k != "backtest.first_day"} | {"data.day": day}


if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("earlier", type=Path, help="the folder of the earlier checkout")
    arguments.add_argument("--ausgrid", type=Path, help="the file of the 53 Ausgrid homes")
    arguments.add_argument("--london", type=Path, help="the file of the 548 London homes")
    arguments.add_argument("--rounds", type=int, default=1, help="turns that each checkout takes")
    arguments.add_argument("--only", nargs="+", default=[""], help="parts of the studies' names")
    given = arguments.parse_args()
    if not (given.earlier / "sim" / "__init__.py").is_file():
        arguments.error(f"{given.earlier} holds no checkout of gridchorus")
    checkouts = (given.earlier, HERE)
    for name, (command, keys) in studies(given.ausgrid, given.london).items():
        if not any(part in name for part in given.only):
            continue
        for checkout in checkouts if name != COLD and given.size >= 1 else ():
            seconds(command, shortened(keys, 0.02), checkout)
        keys = shortened(keys, given.size) if given.size < 1 else keys
        turns = [
            [seconds(command, keys, checkout, name == COLD) for checkout in checkouts]
            for _ in range(given.rounds)
        ]
        then, now = map(statistics.median, zip(*turns, strict=True))
        each = ", ".join(f"{before / after:.2f}" for before, after in turns)
        print(
            f"{name}: {then:.1f} s then and {now:.1f} s now, {then / now:.2f} times as fast "
            f"(by turn: {each})",
            flush=True,
        )
