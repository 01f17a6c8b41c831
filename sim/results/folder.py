"""A result folder: who may write to it, and how a result gets there whole."""

import json
import os
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

import xarray as xr
from filelock import FileLock, Timeout

from scheduling.errors import GridchorusError, InputError
from sim.results.dataset import FORMAT_VERSION
from sim.simulation.store import ChunkStore

DATA_FILE = "results.nc"
RESULT_FILES = (
    *("generation.csv", "requests.csv", "homes.csv", "imbalance.csv", "reserve_by_time.csv"),
    *("bills.csv", "sweep.csv", "design.csv", "best.toml", "backtest.csv"),
    *("scenario.toml", "summary.json", "report.html", DATA_FILE),
)
Writer = Callable[[Path], object]


def read_dataset(folder: Path) -> xr.Dataset:
    path = folder / DATA_FILE
    if not path.is_file():
        remedy = "Give a folder that a gridchorus command wrote."
        if (folder / Folder.UNFINISHED).is_dir():
            remedy = "Its run did not finish: the same command will resume it."
        raise InputError(f"{folder} holds no {DATA_FILE}. {remedy}")
    try:
        data = xr.load_dataset(path, engine="h5netcdf", decode_timedelta=False)
        version = int(data.attrs["format_version"])
    except (OSError, ValueError, KeyError) as error:
        raise InputError(
            f"{path} is not a readable gridchorus result ({error}). Run its scenario.toml again, "
            "with --overwrite or into another folder."
        ) from None
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this gridchorus reads up to "
            f"{FORMAT_VERSION}. Upgrade gridchorus."
        )
    texts = {name: v.astype(object) for name, v in data.variables.items() if v.dtype.kind == "U"}
    return data.assign(texts)


class Folder:
    """A folder that this process holds the lock of."""

    UNFINISHED = ".unfinished"

    def __init__(self, path: Path) -> None:
        self.path, self._work = path, path / self.UNFINISHED
        self.finished: xr.Dataset | None = None
        """An earlier result of the same computation."""

    def claim(self, fingerprint: Mapping[str, str], overwrite: bool) -> ChunkStore:
        """Refuse the folder if it holds something else, or return this run's store of chunks."""
        note = self._work / "fingerprint.json"
        begun = None
        with suppress(FileNotFoundError, ValueError):  # A note cut short has no chunks after it.
            begun = json.loads(note.read_text(encoding="utf-8"))
        if not overwrite:
            if begun is not None:
                self._refuse_other(begun, fingerprint, "an unfinished run")
            if (self.path / DATA_FILE).exists():
                self.finished = read_dataset(self.path)
                stored = json.loads(self.finished.attrs.get("fingerprint", "{}"))
                self._refuse_other(stored, fingerprint, "a result")
            elif begun is None:
                for name in (name for name in RESULT_FILES if (self.path / name).exists()):
                    raise self.refusal(f"a {name} that is not part of a gridchorus result")
        if begun != fingerprint:
            shutil.rmtree(self._work, ignore_errors=True)
            self._work.mkdir()
            note.write_text(json.dumps(fingerprint), encoding="utf-8")
        return ChunkStore(self._work / "chunks")

    def publish(self, files: Mapping[str, Writer]) -> None:
        """Write all `files` aside, and only then put them in place of the earlier result."""
        replacing = (self.path / DATA_FILE).exists()
        self.replace(files)
        for name in set(RESULT_FILES) - set(files) if replacing else ():
            (self.path / name).unlink(missing_ok=True)
        shutil.rmtree(self._work, ignore_errors=True)

    def replace(self, files: Mapping[str, Writer]) -> None:
        stage = self._work / "stage"
        stage.mkdir(parents=True, exist_ok=True)
        try:
            for name, write in files.items():
                write(stage / name)
                with (stage / name).open("rb+") as file:
                    os.fsync(file.fileno())
            for name in sorted(files, key=DATA_FILE.__eq__):  # Its arrival marks the rest as done.
                (stage / name).replace(self.path / name)
        finally:
            shutil.rmtree(stage, ignore_errors=True)

    def refusal(self, holds: str) -> InputError:
        return InputError(
            f"{self.path} holds {holds}. Choose another folder, or replace it with --overwrite "
            "(overwrite=True in Python)."
        )

    def tidy(self) -> None:
        """Forget a run that has no finished work to resume."""
        if not any(self._work.rglob("*.npz")):
            shutil.rmtree(self._work, ignore_errors=True)

    def _refuse_other(
        self, stored: Mapping[str, str], wanted: Mapping[str, str], what: str
    ) -> None:
        differing = [key for key in {**wanted, **stored} if stored.get(key) != wanted.get(key)]
        if "the command" in differing:
            raise self.refusal(f"{what} of another command")
        if differing:
            raise self.refusal(f"{what} that differs in {', '.join(differing[:4])}")


@contextmanager
def locked(path: Path) -> Iterator[Folder]:
    """Hold the folder, making it if need be. The system frees the lock if the process is killed."""
    existed, lock = path.exists(), FileLock(path / ".lock", blocking=False)
    try:
        path.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise InputError(
            f"Another run is using {path}. Wait for it to end, or choose another folder."
        ) from None
    except OSError as error:
        raise InputError(
            f"Cannot write to {path}: {error.strerror}. Choose another folder."
        ) from None
    folder = Folder(path)
    try:
        yield folder
    except OSError as error:
        raise GridchorusError(
            f"Could not write to {path}: {error.strerror or error}. Finished work is kept: make "
            "room, and the same command resumes."
        ) from error
    finally:
        folder.tidy()
        empty = not existed and [entry.name for entry in path.iterdir()] in ([], [".lock"])
        lock.release()
        if empty:
            shutil.rmtree(path, ignore_errors=True)
