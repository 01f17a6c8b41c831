"""Finished chunks on disk, so that a broken run can go on."""

from collections.abc import Callable, Generator, Mapping
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from scheduling.errors import InputError
from sim.simulation.checksum import ChecksumError, read_checked, write_checked
from sim.simulation.progress import restart_timing, say
from sim.simulation.serialization import pack, unpack
from sim.simulation.workers import Done, Task, Workers


@dataclass(frozen=True)
class CheckpointStore:
    """Keeps chunks in `folder`, each whole or not at all. Without a folder it keeps nothing.

    A chunk is anything that `pack` takes. Its seal holds only under its own name and in a store
    of the same `label`, so that a chunk of another computation is never taken for it.
    """

    folder: Path | None
    label: str = ""

    def part(self, name: str) -> "CheckpointStore":
        """A store of its own for one of several runs."""
        return CheckpointStore(self.folder and self.folder / name, f"{self.label}/{name}")

    def check(self, discard: bool = False) -> int:
        """Count the chunks here and in all parts. A damaged one is refused, or else discarded."""
        if self.folder is None:
            return 0
        sound = 0
        for path in sorted(self.folder.rglob("[!.]*.npz")):
            try:
                self._read(path.relative_to(self.folder).as_posix().removesuffix(".npz"))
                sound += 1
            except InputError:
                if not discard:
                    raise
                path.unlink()
                say(f"{path} was damaged, and is computed again.")
        return sound

    def results(
        self,
        function: Callable[[Task], Done],
        tasks: Mapping[str, Callable[[], Task]],
        workers: Workers,
        seconds: float,
    ) -> Generator[Done, None, None]:
        """`function` of each named task in order. Only those not stored are made and run."""
        stored = {name for name in tasks if self.folder and self._path(name).exists()}
        missing = (make() for name, make in tasks.items() if name not in stored)
        seconds *= 1 - len(stored) / max(len(tasks), 1)
        with closing(workers.map(function, missing, seconds)) as fresh:
            for name in tasks:
                if name in stored:
                    restart_timing()
                    yield unpack(self._read(name))
                    restart_timing()
                else:
                    done = next(fresh)
                    if self.folder:
                        write_checked(self._path(name), pack(done), f"{self.label}/{name}")
                    yield done
            if len(stored) < len(tasks):
                next(fresh, None)  # Run to its end, a pool keeps its workers for the next job.

    def _path(self, name: str) -> Path:
        assert self.folder
        return self.folder / f"{name}.npz"

    def _read(self, name: str) -> bytes:
        try:
            return read_checked(self._path(name), f"{self.label}/{name}")
        except (ChecksumError, OSError):
            raise InputError(
                f"{self._path(name)} is damaged, or is not a chunk of this computation. Delete it "
                "or add --overwrite, and only that chunk is computed again."
            ) from None
