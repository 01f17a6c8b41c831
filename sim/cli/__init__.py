"""The `gridchorus` command. Modules here import the rest only once a command runs."""

import atexit
import gc
import sys
from collections.abc import Sequence

import sim


def main(arguments: Sequence[str] | None = None) -> None:
    """Exit with 0 when done, 2 for bad input, 3 when infeasible, and 1 for anything else."""
    if problem := sim._shadowing():
        sys.exit(f"Error: {problem}")

    gc.set_threshold(100_000)  # The imports make a million objects, and none is garbage.
    from scheduling.errors import GridchorusError, InfeasibleError, InputError
    from sim.cli.commands import app
    from sim.text.wording import printable_lines

    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # A console may lack a name's letters.
    atexit.register(gc.freeze)  # Or the exit would take half a second to look for garbage.
    try:
        app(arguments, prog_name="gridchorus")
    except GridchorusError as error:
        print(f"Error: {printable_lines(str(error))}", file=sys.stderr)
        sys.exit({InputError: 2, InfeasibleError: 3}.get(type(error), 1))
    except MemoryError:  # Once the data are loaded, a study names the key itself.
        sys.exit(
            "Error: Out of memory while loading the data. Use fewer homes or days (data.homes, "
            "data.days and data.history_days), or longer steps (data.step_minutes)."
        )
