"""Where work is done: in this process, on this machine's cores, or on a Dask cluster."""

import pickle
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

import cloudpickle
import joblib
from threadpoolctl import ThreadpoolController

from scheduling.errors import GridchorusError, InputError
from sim.simulation.cluster import KEPT, on_cluster
from sim.simulation.remote_task import unwrap, wrap

Task = TypeVar("Task")
Done = TypeVar("Done")

_WORTH_WORKERS_SECONDS = 6.0
"""Starting worker processes takes about half of this."""
_thread_pools = cache(ThreadpoolController)


def one_thread() -> AbstractContextManager[object]:
    """Workers are processes, and a library's own threads would only compete with them."""
    return _thread_pools().limit(limits=1)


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

    def are_local(self, seconds: float) -> bool:
        """Whether so much more work would go to other processes on this machine."""
        return self.scheduler is None and self._processes(self._seconds + seconds) > 1

    def _processes(self, seconds: float) -> int:
        return self.count or (joblib.cpu_count() if seconds > _WORTH_WORKERS_SECONDS else 1)

    def map(
        self, function: Callable[[Task], Done], tasks: Iterable[Task], seconds: float
    ) -> Generator[Done, None, None]:
        """`function` of each task, in order. `seconds` is a rough guess of the work on one core."""
        self._seconds += seconds
        count = self._processes(self._seconds)
        if self.scheduler is not None:
            payloads = (wrap(_unwrap, function, task) for task in tasks)
            yield from on_cluster(self.scheduler, payloads, probe=wrap(_unwrap, bool, None))
        elif count == 1:
            yield from map(function, tasks)
        else:
            # A worker whose memory has grown is replaced between two tasks, and loses none.
            warnings.filterwarnings("ignore", "A worker stopped while some jobs were given")
            # Unlike multiprocessing, joblib does not run the user's script again in each worker.
            pool = joblib.Parallel(count, return_as="generator", max_nbytes=None, batch_size=1)
            results = pool(joblib.delayed(_call)(cloudpickle.dumps((function, t))) for t in tasks)
            try:
                for result in results:  # noqa: UP028 (`yield from` would close it unfiltered)
                    yield result
            except BrokenExecutor:
                raise GridchorusError(
                    f"One of the {count} worker processes was killed, most likely for lack of "
                    f"memory. Use fewer with --workers. {KEPT}",
                    code="worker-killed",
                ) from None
            finally:
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", ".*adjusting the input task iterator")
                    results.close()


def _call(pickled: bytes) -> Any:
    """Run a task that was pickled whole. joblib would pickle each of its many arrays twice."""
    function, task = pickle.loads(pickled)
    return function(task)


def prefetched(items: Iterator[Done]) -> Generator[Done, None, None]:
    """The same items, with a thread that makes each while the one before it is being used."""
    with ThreadPoolExecutor(1) as thread:
        coming = thread.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = thread.submit(next, items, None)
            yield item


def _unwrap(*parts: Any) -> Any:
    """Run a task on a cluster's worker. Keep this function in this module.

    A worker that runs an older release has already imported the module. It therefore uses its old
    code here and is refused, even if its files have been updated since.
    """
    return unwrap(*parts)
