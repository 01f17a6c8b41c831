"""Notice that a kernel is being compiled. Listening does not import Numba."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

_listeners: list[Callable[[], None]] = []


@contextmanager
def when_compiling(listener: Callable[[], None]) -> Iterator[None]:
    """Call `listener` before this process compiles any kernel that it did not find in the cache."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def announce() -> None:
    for listener in [*_listeners]:
        listener()
