"""Finished chunks on disk, so that a broken run can go on."""

import os
from collections.abc import Callable, Generator, Mapping
from contextlib import closing
from pathlib import Path

import numpy as np

from sim.simulation.tally import Tally
from sim.simulation.workers import Task, Workers


class ChunkStore:
    """Keeps tallies in `folder`, each whole or not at all. Without a folder it keeps nothing."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder

    def part(self, name: str) -> "ChunkStore":
        """A store of its own for one of several runs."""
        return ChunkStore(self._folder and self._folder / name)

    def results(
        self,
        function: Callable[[Task], Tally],
        tasks: Mapping[str, Callable[[], Task]],
        workers: Workers,
        seconds: float,
    ) -> Generator[Tally, None, None]:
        """The tally of each named task in order. Only those not stored are made and run."""
        folder = self._folder
        paths = {name: folder / f"{name}.npz" for name in tasks} if folder else {}
        stored = {name for name, path in paths.items() if path.exists()}
        missing = (make() for name, make in tasks.items() if name not in stored)
        seconds *= 1 - len(stored) / max(len(tasks), 1)
        with closing(workers.map(function, missing, seconds)) as fresh:
            for name in tasks:
                if name in stored:
                    with np.load(paths[name]) as arrays:
                        tally = Tally(**arrays)
                else:
                    tally = next(fresh)
                    if paths:
                        _write(tally, paths[name])
                yield tally
            if len(stored) < len(tasks):
                next(fresh, None)  # Run to its end, a pool keeps its workers for the next job.


def _write(tally: Tally, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(".partial")
    with partial.open("wb") as file:
        np.savez(file, **vars(tally))
        file.flush()
        os.fsync(file.fileno())
    partial.replace(path)
