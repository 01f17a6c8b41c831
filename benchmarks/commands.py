"""Wall time and peak memory of whole commands, workers included."""

import tempfile
from pathlib import Path

from _process import measure
from _size import parser, scaled

if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument(
        "meters", type=Path, nargs="*", help="a meter file adds a backtest on it"
    )
    arguments.add_argument("--only", default="", help="run the commands with this in their name")
    given = arguments.parse_args()

    def fleet(homes: int, days: int) -> list[str]:
        homes, days = scaled(homes, given.size), scaled(days, given.size, least=2)
        return ["run", f"data.homes={homes}", f"simulation.samples={days}"]

    commands = {
        "Compiling, if need be": ["run", "data.homes=8"],
        "Help": ["--help"],
        "Default scenario": fleet(200, 300),
        "Default scenario, rolling": [*fleet(200, 300), "simulation.foresight=rolling"],
    }
    commands["The practice preset"] = ["run", "preset=practice"]
    for homes in (1000, 10_000):
        keys = ["preset=practice", "data.source=synthetic", "data.step_minutes=15"]
        keys += ["dispatch.reschedule_minutes=240", "simulation.policies=guide+wear"]
        commands[f"Rescheduled, {homes:,} homes"] = [*fleet(homes, 64), *keys]
    for file in given.meters:
        source = f"data.source={file.resolve()}"
        commands[f"Backtest of {file.name}"] = ["backtest", source, "simulation.policies=f1+f2"]
    for days in (32, 128):
        command = fleet(100_000, days)
        commands[f"Large fleet, {' '.join(command[1:])}"] = command
    for name, (command, *keys) in commands.items():
        if given.only in name:
            with tempfile.TemporaryDirectory() as folder:
                measured = measure([command, *(f"--set={key}" for key in keys)], folder)
                sizes = (path.stat().st_size / 1e6 for path in Path(folder).rglob("*.html"))
                reports = "".join(f", report {size:.1f} MB" for size in sizes)
            print(f"{name}: {measured}{reports}", flush=True)
