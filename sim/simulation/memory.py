"""Which key is at fault when a computation does not fit in memory."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from scheduling.errors import GridchorusError
from sim.inputs.day_inputs import DayInputs
from sim.simulation.totals import TRACED
from sim.text.wording import counted

_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


class OutOfMemoryError(GridchorusError, MemoryError):
    """Its message names what takes the most memory."""


def check_memory(inputs: DayInputs) -> None:
    """Refuse a run that cannot fit, before the system ends it without a word."""
    needs, there = _least_bytes(inputs, inputs.n_samples), _machine_bytes()
    if sum(needs.values()) > there:
        raise OutOfMemoryError(
            f"This run needs at least {_size(sum(needs.values()))} of memory, and this machine has "
            f"{_size(there)}. {max(needs, key=needs.__getitem__)}",
            code="too-large-for-memory",
        )


@contextmanager
def explain_memory_error(inputs: DayInputs, days: int) -> Iterator[None]:
    """Turn a `MemoryError` in work on `days` simulated days into advice on the right key."""
    try:
        yield
    except OutOfMemoryError:
        raise
    except MemoryError as error:
        needs = _least_bytes(inputs, days)
        advice = max(needs, key=needs.__getitem__)
        raise OutOfMemoryError(f"Out of memory. {advice}", code="out-of-memory") from error


def _least_bytes(inputs: DayInputs, days: int) -> dict[str, int]:
    """Arrays that are sure to be held at one time, by the advice that shrinks them."""
    day_bytes, homes = 8 * inputs.settings.day.steps, len(inputs.fleet)
    series_bytes = len(inputs.policies) * days * day_bytes
    traced = len(inputs.scenario.simulation.trace_homes)
    history = inputs.scenario.simulation.demand == "history"
    days_key = "data.history_days" if history else "simulation.samples"
    fewer = "lower data.homes" if inputs.source.synthetic else "use fewer homes"
    return {
        f"Most goes to every step of {counted(days, 'day')}: lower {days_key}.": (
            2 * (max(len(inputs.settings.areas), 1) + 1) * series_bytes
        ),
        f"Most goes to tracing {counted(traced, 'home')} for {counted(days, 'day')}: name fewer in "
        f"simulation.trace_homes, or lower {days_key}.": traced * len(TRACED) * series_bytes,
        f"Most goes to {counted(homes, 'home')} with {len(inputs.history):,} history days: "
        f"{fewer}, lower data.history_days, or raise data.step_minutes.": (
            homes * (len(inputs.history) + 3) * day_bytes
        ),
    }


def _machine_bytes() -> float:
    """Infinite where the system does not tell."""
    limits = [math.inf]
    with suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError, ValueError):
        limits.append(int(_CONTAINER_LIMIT.read_text()))
    return min(limit for limit in limits if limit > 0)


def _size(size_bytes: float) -> str:
    return f"{size_bytes / 1e9:,.1f} GB"
