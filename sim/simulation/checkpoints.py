"""Finished chunks on disk, so that a broken run can go on."""

import math
from collections.abc import Callable, Generator, Mapping
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from time import monotonic
from typing import Any

from scheduling.errors import InputError
from sim.simulation.checksum import ChecksumError, read_checked, write_checked
from sim.simulation.progress import restart_timing, say
from sim.simulation.serialization import pack, unpack
from sim.simulation.workers import Done, Task, Workers

SUFFIX = ".chunk"


@dataclass(frozen=True)
class CheckpointStore:
    """Keeps chunks in `folder`, each whole or not at all. Without a folder it keeps nothing.

    A chunk is anything that `pack` takes. Its checksum holds only under its own name and in a store
    of the same `label`, so that a chunk of another computation is never taken for it.
    """

    folder: Path | None
    label: str = ""
    saves_from: float = -math.inf
    """Chunks that are finished before this time of `monotonic` are not kept."""

    def part(self, name: str) -> "CheckpointStore":
        """A store of its own for one of several runs."""
        return CheckpointStore(self.folder and self.folder / name, f"{self.label}/{name}")

    def check(self, discard: bool = False) -> int:
        """Count the chunks here and in all parts. A damaged one is refused, or else discarded."""
        if self.folder is None:
            return 0
        sound = 0
        for path in sorted(self.folder.rglob(f"[!.]*{SUFFIX}")):
            try:
                self._read(path.relative_to(self.folder).as_posix().removesuffix(SUFFIX))
                sound += 1
            except InputError:
                if not discard:
                    raise
                path.unlink()
                say(f"{path} was damaged, and is computed again.")
        return sound

    def load(self, name: str) -> Any:
        """The chunk of that name, or None if it has not been saved."""
        if not self._holds(name):
            return None
        value = unpack(self._read(name))
        restart_timing()
        return value

    def save(self, name: str, value: object) -> None:
        if self.folder and monotonic() >= self.saves_from:
            write_checked(self._path(name), pack(value), f"{self.label}/{name}")

    def results(
        self,
        function: Callable[[Task], Done],
        tasks: Mapping[str, Callable[[], Task]],
        workers: Workers,
        seconds: float,
        brief: bool = False,
    ) -> Generator[Done, None, None]:
        """`function` of each named task in order. Only those not stored are made and run.

        The last two arguments are as for `Workers.map`.
        """
        missing = [name for name in tasks if not self._holds(name)]
        seconds *= len(missing) / max(len(tasks), 1)
        if brief and len(missing) == 1 and not workers.scheduler:
            workers = Workers(1)  # Nothing could run beside it.
        made = (tasks[name]() for name in missing)
        with closing(workers.map(function, made, seconds, brief)) as fresh:
            computed = set(missing)
            for name in tasks:
                if name not in computed:
                    yield self.load(name)
                    restart_timing()
                    continue
                self.save(name, done := next(fresh))
                if name == missing[-1]:
                    next(fresh, None)  # Exhaust the generator, so that a cluster's client closes.
                yield done

    def _holds(self, name: str) -> bool:
        return self.folder is not None and self._path(name).exists()

    def _path(self, name: str) -> Path:
        assert self.folder
        return self.folder / f"{name}{SUFFIX}"

    def _read(self, name: str) -> bytes:
        try:
            return read_checked(self._path(name), f"{self.label}/{name}")
        except (ChecksumError, OSError):
            raise InputError(
                f"{self._path(name)} is damaged, or is not a chunk of this computation. Delete it "
                "or add --overwrite, and only that chunk is computed again.",
                code="damaged-chunk",
            ) from None
