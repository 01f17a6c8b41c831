"""What all studies share: workers, a progress bar, and the way into a result folder."""

import json
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import xarray as xr
from rich.console import Console
from rich.progress import Progress

from sim.result import Result
from sim.results.fingerprint import digest
from sim.results.folder import Folder, locked
from sim.simulation.store import ChunkStore
from sim.simulation.workers import Workers

Advance = Callable[[float], None]


@dataclass(frozen=True)
class Job:
    workers: Workers
    out: str | Path | None = None
    overwrite: bool = False
    default_parent: Path | None = None
    """Without `out`, write to a folder in here that is named after the computation."""

    def deliver(
        self,
        fingerprint: dict[str, str],
        label: str,
        compute: Callable[[ChunkStore, Folder | None], xr.Dataset],
        size: object = None,
    ) -> Result:
        """Compute a result, and write it if a folder is wanted. `size` enters a folder's name."""
        stamp = {"fingerprint": json.dumps(fingerprint)}
        path = None if self.out is None else Path(self.out)
        if path is None and self.default_parent is not None:
            words = re.sub(r"[^a-z0-9]+", "-", label.lower())[:32].strip("-")
            path = self.default_parent / f"{words}-{digest([fingerprint, size])[:8]}"
        if path is None:
            return Result(compute(ChunkStore(None), None).assign_attrs(stamp))
        with locked(path) as folder:
            store = folder.claim(fingerprint, self.overwrite)
            result = Result(compute(store, folder).assign_attrs(stamp), path)
            folder.publish(result._files())
        return result


@contextmanager
def progress(activity: str) -> Iterator[Advance]:
    """A bar on a terminal, and nothing elsewhere. Advance it by shares of the whole."""
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(activity, total=1.0)
        yield lambda share: bar.advance(task, share)
