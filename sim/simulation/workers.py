"""Where work is done: in this process, on this machine's cores, or on a Dask cluster."""

import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass
from typing import Any, TypeVar

import joblib

from scheduling.errors import InputError

Task = TypeVar("Task")
Done = TypeVar("Done")

_WORTH_WORKERS_SECONDS = 6.0
"""Starting worker processes takes about half of this."""
_CONNECT_SECONDS = 15


@dataclass
class Workers:
    count: int | None = None
    """Processes on this machine. Default: one for each core, unless the job is small."""
    scheduler: str | None = None
    _seconds: float = 0.0
    """All work so far, so that many small jobs also earn their workers."""

    def __post_init__(self) -> None:
        if self.count is not None and (type(self.count) is not int or self.count < 1):
            raise InputError(f"workers = {self.count!r} cannot be used: it should be 1 or more.")
        if self.count is not None and self.scheduler is not None:
            raise InputError(
                "Give workers or a scheduler, not both: a cluster has its own workers."
            )

    def map(
        self, function: Callable[[Task], Done], tasks: Iterable[Task], seconds: float
    ) -> Generator[Done, None, None]:
        """`function` of each task, in order. `seconds` is a rough guess of the work on one core."""
        self._seconds += seconds
        count = self.count or (joblib.cpu_count() if self._seconds > _WORTH_WORKERS_SECONDS else 1)
        if self.scheduler is not None:
            yield from _on_cluster(self.scheduler, function, tasks)
        elif count == 1:
            yield from map(function, tasks)
        else:
            # Unlike multiprocessing, joblib does not run the user's script again in each worker.
            pool = joblib.Parallel(count, return_as="generator", max_nbytes=None, batch_size=1)
            results = pool(joblib.delayed(function)(task) for task in tasks)
            try:
                for result in results:  # noqa: UP028 (`yield from` would close it unfiltered)
                    yield result
            finally:
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", ".*adjusting the input task iterator")
                    results.close()


def _on_cluster(
    address: str, function: Callable[[Task], Done], tasks: Iterable[Task]
) -> Generator[Done, None, None]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            'A scheduler needs Dask. Install it from the checkout: pip install ".[cluster]"'
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`, "
            "and give the address that it prints."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=4 * _CONNECT_SECONDS)
        except TimeoutError:
            raise InputError(
                f"The scheduler at {address} has no workers. Start some: dask worker {address}"
            ) from None
        running: deque[Any] = deque()
        for task in tasks:
            # Sent whole and not scattered, so that the scheduler can redo a lost worker's tasks.
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                running.append(client.submit(_Call(function, task), pure=False))
            while len(running) > 3 * max(1, sum(client.nthreads().values())):
                yield running.popleft().result()
        while running:
            yield running.popleft().result()


@dataclass
class _Call:
    """Keeps Dask from searching a task's fields for other tasks."""

    function: Callable[[Any], Any]
    task: Any

    def __call__(self) -> Any:
        return self.function(self.task)

    def __repr__(self) -> str:
        return self.function.__name__
