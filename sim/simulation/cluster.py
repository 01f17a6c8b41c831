"""Run tasks on Dask. Any failure of the cluster raises one short error."""

import logging
import math
import pickle
import traceback
import warnings
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from time import monotonic
from typing import Any

from scheduling.errors import GridchorusError, InputError
from sim.simulation.remote_task import OTHER_CODE, UnfitWorkerError

_CONNECT_SECONDS = 15.0
_PATIENCE_SECONDS = 60.0
"""How long the cluster may be without a running worker, or its scheduler without an answer."""
_POLL_SECONDS = 1.0
KEPT = "Chunks in the result folder are kept, and the same command resumes."


def on_cluster(address: str, payloads: Iterable[bytes], probe: bytes) -> Generator[Any, None, None]:
    """Yield each pickled task's result in order. Every worker is first checked with `probe`."""
    with _connected(address) as client:
        cluster = _Cluster(address, client)
        try:
            cluster.check_workers(probe)
            running: deque[Any] = deque()
            for number, payload in enumerate(payloads):
                # Results are kept in order, so the earliest task is the one that is waited for.
                running.append(cluster.submit(payload, priority=-number))
                while len(running) > 3 * max(1, sum(cluster.threads().values())):
                    yield cluster.result(running.popleft())
            while running:
                yield cluster.result(running.popleft())
        except (_LostError, CancelledError):
            message = f"The scheduler at {address} was lost. Start it and its workers again. {KEPT}"
            raise GridchorusError(message, code="scheduler-lost") from None


class _LostError(Exception):
    pass


class _Cluster:
    def __init__(self, address: str, client: Any) -> None:
        self._address, self._client = address, client
        self._give_up_at, self._had_workers = math.inf, False

    def threads(self) -> dict[str, int]:
        """The threads of each running worker. There may be none for a while, and no longer."""
        if threads := self._ask("ncores_running"):
            self._give_up_at, self._had_workers = math.inf, True
        elif self._give_up_at == math.inf:
            self._give_up_at = monotonic() + _PATIENCE_SECONDS
        elif monotonic() > self._give_up_at:
            start = f"Start some with `dask worker {self._address}`."
            if self._ask("ncores"):
                raise GridchorusError(
                    f"Every worker at {self._address} has paused for lack of memory. Start them "
                    f"with a higher --memory-limit, or fewer to a machine. {KEPT}",
                    code="workers-paused",
                )
            if self._had_workers:
                text = f"The scheduler at {self._address} has lost its last worker. {start} {KEPT}"
                raise GridchorusError(text, code="workers-lost")
            raise InputError(f"The scheduler at {self._address} has no workers. {start}")
        return threads

    def check_workers(self, probe: bytes) -> None:
        """A worker that is busy, or joins later, is checked with its first task instead."""
        probes = [self.submit(probe, workers=[w], allow_other_workers=True) for w in self.threads()]
        deadline = monotonic() + _CONNECT_SECONDS
        for future in probes:
            self.result(future, deadline)

    def submit(self, payload: bytes, **options: Any) -> Any:
        # Sent whole and not scattered, so that the scheduler can redo a lost worker's tasks.
        with warnings.catch_warnings(), self._talking():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(pickle.loads, payload, pure=False, **options)

    def result(self, future: Any, deadline: float = math.inf) -> Any:
        """None once the `deadline` has passed."""
        fetch_seconds = _PATIENCE_SECONDS / 4
        while monotonic() < deadline:
            done = future.done()
            try:
                return future.result(fetch_seconds if done else _POLL_SECONDS)
            except Exception as error:
                if future.status == "error" and error is future.exception():
                    raise _explained(error, self._address) from None
                if not isinstance(error, TimeoutError):
                    raise _LostError from error
            fetch_seconds *= 1 + done  # A large result may need longer on a slow network.
            self.threads()
        return None

    def _ask(self, question: str) -> dict[str, int]:
        with self._talking():
            asking = getattr(self._client.scheduler, question)
            return self._client.sync(asking, callback_timeout=_PATIENCE_SECONDS)

    @contextmanager
    def _talking(self) -> Iterator[None]:
        if self._client.status != "running":
            raise _LostError
        try:
            yield
        except Exception as error:
            if isinstance(error, OSError) or self._client.status != "running":
                raise _LostError from error
            raise


def _explained(error: Exception, address: str) -> Exception:
    """A task's error, in our words if it is the worker's fault."""
    from distributed import KilledWorker

    if isinstance(error, UnfitWorkerError):
        return InputError(str(error), code=error.code, **error.values)
    if isinstance(error, KilledWorker | MemoryError):
        return GridchorusError(
            f"Workers at {address} died on one chunk, most likely for lack of memory. Start them "
            f"with a higher --memory-limit, or fewer to a machine. {KEPT}",
            code="worker-killed",
        )
    if isinstance(error, ImportError | AttributeError) and not _reached_our_code(error):
        return InputError(f"A worker of the scheduler at {address} {OTHER_CODE}", code="other-code")
    return error


def _reached_our_code(error: Exception) -> bool:
    return any(frame.name == "unwrap" for frame in traceback.extract_tb(error.__traceback__))


@contextmanager
def _connected(address: str) -> Iterator[Any]:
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
            "and give the address that it prints.",
            code="no-scheduler",
        ) from None
    # Dask would log a lost connection with tracebacks, and we say it in one line.
    levels = {
        log: log.level for log in map(logging.getLogger, ("distributed", "distributed.client"))
    }
    for log in levels:
        log.setLevel(logging.CRITICAL)
    try:
        yield client
    finally:
        with suppress(OSError):
            client.close(timeout=_CONNECT_SECONDS)
        for log, level in levels.items():
            log.setLevel(level)
