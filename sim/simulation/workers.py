"""Where work is done: in this process, on this machine's cores, or on a Dask cluster."""

import pickle
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

import cloudpickle
from threadpoolctl import ThreadpoolController

from scheduling.errors import GridchorusError, InputError
from sim.simulation.cluster import KEPT, on_cluster
from sim.simulation.processes import cpu_count, may_start_processes, process_pool
from sim.simulation.remote_task import unwrap, wrap

Task = TypeVar("Task")
Done = TypeVar("Done")

_WORTH_WORKERS_SECONDS = 6.0
"""Starting worker processes takes about half of this."""
_TASKS_EACH = 2
"""A worker has one task in hand and one waiting, and one more while this process is at work."""
_IS_LIMITED = ContextVar("is_limited", default=False)
_thread_pools = cache(ThreadpoolController)


@contextmanager
def one_thread() -> Iterator[None]:
    """A library's own threads would only compete with our processes and threads."""
    is_outermost, token = not _IS_LIMITED.get(), _IS_LIMITED.set(True)
    try:
        with _thread_pools().limit(limits=1) if is_outermost else nullcontext():
            yield
    finally:
        _IS_LIMITED.reset(token)


@dataclass
class Workers:
    count: int | None = None
    """How many of this machine's cores to use. Default: all, unless the job is small."""
    scheduler: str | None = None
    _seconds: float = 0.0
    """All work so far, so that many small jobs also earn their workers."""
    _started: int = 0

    def __post_init__(self) -> None:
        if self.count is not None and (type(self.count) is not int or self.count < 1):
            raise InputError(f"workers = {self.count!r} cannot be used: it should be 1 or more.")
        if self.count is not None and self.scheduler is not None:
            raise InputError(
                "Give workers or a scheduler, not both: a cluster has its own workers."
            )

    @property
    def cores(self) -> int:
        return self.count or cpu_count()

    def _local_count(self, seconds: float) -> int:
        is_wanted = self.count or seconds > _WORTH_WORKERS_SECONDS
        return self.cores if is_wanted and may_start_processes() else 1

    def prepare(self, function: Callable[[Task], None], task: Task, seconds: float) -> None:
        """If work of so many `seconds` will use processes, give one a task that none waits for."""
        if seconds and not self.scheduler and (count := self._local_count(seconds)) > 1:
            self._started = max(self._started, count - 1)
            process_pool(self._started).submit(_call, cloudpickle.dumps((function, task)))

    def map(
        self,
        function: Callable[[Task], Done],
        tasks: Iterable[Task],
        seconds: float,
        brief: bool = False,
    ) -> Generator[Done, None, None]:
        """`function` of each task, in order. `seconds` is a rough guess of the work on one core.

        If tasks are `brief`, this process does some between making the others, and so takes the
        place of one worker.
        """
        self._seconds += seconds
        count = self._local_count(self._seconds)
        if self.scheduler is not None:
            payloads = (wrap(_unwrap, function, task) for task in tasks)
            yield from on_cluster(self.scheduler, payloads, probe=wrap(_unwrap, bool, None))
        elif count == 1:
            yield from map(function, tasks)
        else:
            self._started = max(self._started, count - brief)
            yield from _on_processes(function, tasks, self._started, self._started < count)


def _on_processes(
    function: Callable[[Task], Done], tasks: Iterable[Task], processes: int, helps: bool
) -> Generator[Done, None, None]:
    """With `helps`, a task that would have to wait for the `processes` is done in this one."""
    # A worker whose memory has grown is replaced between two tasks, and loses none.
    warnings.filterwarnings("ignore", "A worker stopped while some jobs were given")
    pool, coming = process_pool(processes), deque[Future[Done]]()

    def is_busy() -> bool:
        return sum(not future.done() for future in coming) >= (_TASKS_EACH + helps) * processes

    try:
        for task in tasks:
            if helps and is_busy():
                coming.append(Future())
                try:
                    coming[-1].set_result(function(task))
                except Exception as error:  # It waits its turn, so that earlier results are kept.
                    coming[-1].set_exception(error)
                    break
            else:
                coming.append(pool.submit(_call, cloudpickle.dumps((function, task))))
            if not helps and is_busy():
                wait([future for future in coming if not future.done()], None, FIRST_COMPLETED)
            while coming and coming[0].done():
                yield coming.popleft().result()
        while coming:
            wait([coming[0]])
            yield coming.popleft().result()
    except BrokenExecutor:
        raise GridchorusError(
            f"One of the {processes + helps} workers was killed, most likely for lack of memory. "
            f"Use fewer with --workers. {KEPT}",
            code="worker-killed",
        ) from None
    finally:
        if not all(future.done() for future in coming):
            pool.shutdown(kill_workers=True)


def _call(pickled: bytes) -> Any:
    """Run a task that was pickled whole. loky would pickle each of its many arrays twice."""
    function, task = pickle.loads(pickled)
    with one_thread():
        return function(task)


def _unwrap(*parts: Any) -> Any:
    """Run a task on a cluster's worker. Keep this function in this module.

    A worker that runs an older release has already imported the module. It therefore uses its old
    code here and is refused, even if its files have been updated since.
    """
    return unwrap(*parts)
