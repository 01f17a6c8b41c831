"""What long work says about itself: a bar on a terminal, and a line now and then in a log."""

import sys
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import cache
from threading import Timer
from time import monotonic

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from scheduling.compiling import when_compiling
from sim.text.wording import counted, printable

OnProgress = Callable[[float], None]
_QUIET_SECONDS = 10.0
"""A log gets no estimate of the time left before this."""
_NAMING_SECONDS = 2.0
READING = "Reading the data"
COMPILING = "Compiling the solvers that this study needs. Later runs use them as they are."
_LINE_SECONDS = 60.0
_TIMED_SECONDS = 3.0
"""The least stretch of work that an estimate rests on."""


class _Pace:
    """The share done, and the time left at the pace of the later half of the work so far.

    Timing starts with the first share, since planning and compiling come before it.
    """

    def __init__(self) -> None:
        self.done = 0.0
        self._marks: deque[tuple[float, float]] = deque()
        self._since = 0.0

    def advance(self, share: float) -> None:
        self.done = min(self.done + share, 1.0)
        now, marks = monotonic(), self._marks
        if not marks:
            self._since = now
        marks.append((now, self.done))
        while len(marks) > 2 and marks[1][0] < min((self._since + now) / 2, now - _LINE_SECONDS):
            marks.popleft()

    def restart(self) -> None:
        self._marks.clear()

    def seconds_left(self) -> float | None:
        if not self._marks:
            return None
        (then, before), (now, done) = self._marks[0], self._marks[-1]
        if now - then < _TIMED_SECONDS or done <= before:
            return None
        return (1 - done) * (now - then) / (done - before)


_PACE: ContextVar[_Pace | None] = ContextVar("pace", default=None)


@contextmanager
def progress(activity: str, quiet_seconds: float | None = None) -> Iterator[OnProgress]:
    """Say how far `activity` is, and how long it will take. Advance it by shares of the whole.

    A terminal shows it at once, and a log names it after a moment, or after `quiet_seconds`.
    """
    console, pace, began = Console(stderr=True), _Pace(), monotonic()
    last_line: float | None = None
    columns = TextColumn("{task.description}", markup=False), BarColumn()
    bar = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
    task = bar.add_task(activity, total=1.0)

    def advance(share: float) -> None:
        nonlocal last_line
        pace.advance(share)
        left, text = pace.seconds_left(), f"{activity}: {int(100 * pace.done + 1e-6)}% done"
        if left is not None:
            text += f", about {_duration(left)} left"
        bar.update(task, completed=pace.done, description=text)
        due = began + _QUIET_SECONDS if last_line is None else last_line + _LINE_SECONDS
        if bar.disable and left is not None and left >= 1 and monotonic() >= due:
            say(f"{text}.")
            last_line = monotonic()

    quiet_seconds = _NAMING_SECONDS if quiet_seconds is None else quiet_seconds
    token, naming = _PACE.set(pace), Timer(quiet_seconds, say, [f"{activity}."])
    try:
        if bar.disable:
            naming.start()
        with bar, when_compiling(_say_compiling):
            yield advance
    finally:
        naming.cancel()
        _PACE.reset(token)
    if last_line is not None:
        say(f"{activity}: done in {_duration(monotonic() - began)}.")


def stage(activity: str) -> AbstractContextManager[OnProgress]:
    """Name what comes before or after the main work. A log hears only of a long wait."""
    return progress(activity, 2 * _NAMING_SECONDS)


@cache
def _say_compiling() -> None:
    say(COMPILING)


def scaled(on_progress: OnProgress, share: float) -> OnProgress:
    """The callback for a part of the work that is `share` of the whole."""
    return lambda done: on_progress(share * done)


def restart_timing() -> None:
    """The work so far was read and not computed, so it says nothing of the time left."""
    if pace := _PACE.get():
        pace.restart()


def say(line: str) -> None:
    """Tell the user how the work goes, apart from the answer on standard output."""
    print(printable(line), file=sys.stderr, flush=True)


def _duration(seconds: float) -> str:
    for unit, length in (("day", 86_400), ("hour", 3600), ("minute", 60)):
        if seconds >= 2 * length:
            return counted(round(seconds / length), unit)
    return counted(max(1, round(seconds)), "second")
