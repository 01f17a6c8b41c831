"""Wall time and peak memory of whole commands, workers included."""

import contextlib
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
from _size import parser, scaled

COMMAND = str(Path(sys.executable).with_name("gridchorus"))


def measure(name: str, command: str, *settings: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        arguments = [COMMAND, command, *(f"--set={setting}" for setting in settings)]
        began, peak = time.perf_counter(), 0
        process = psutil.Popen(arguments, cwd=folder, stdout=subprocess.DEVNULL)
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            time.sleep(0.01 if command == "--help" else 0.1)
        seconds = time.perf_counter() - began
        if process.returncode:
            sys.exit(f"{name} failed")
        reports = [
            f", report {p.stat().st_size / 1e6:.1f} MB" for p in Path(folder).rglob("*.html")
        ]
        print(f"{name}: {seconds:.2f} s, {peak / 1e9:.2f} GB{''.join(reports)}", flush=True)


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
    for name, command in commands.items():
        if given.only in name:
            measure(name, *command)
