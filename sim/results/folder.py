"""A result folder: who may write to it, and how a result gets there whole."""

import json
import os
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

import xarray as xr
from filelock import FileLock, Timeout

from scheduling.errors import GridchorusError, InputError
from sim.results.data_file import FORMAT_VERSION, read_data, unreadable
from sim.results.dated import has_guided_homes
from sim.simulation.checkpoints import SUFFIX, CheckpointStore
from sim.simulation.checksum import ChecksumError, read_checked, write_checked
from sim.simulation.digests import digest

DATA_FILE, SUMMARY_FILE, FIGURES = "results.nc", "summary.json", "figures"
_UNFINISHED = ".unfinished"
_PUBLISHING = "publishing"
"""This file marks a run that has begun to move its files in, and may replace them if resumed."""
_PLAN_FILES = ("generation.csv", "requests.csv", "homes.csv", "guide.csv", "commitment.csv")
_SIMULATION_FILES = ("imbalance.csv", "reserve_by_time.csv", "bills.csv", "reserve.csv")
_FILES_BY_KIND = {
    "plan": _PLAN_FILES,
    "run": (*_PLAN_FILES, *_SIMULATION_FILES, "household_bills.csv", "departures.csv"),
    "update": ("generation.csv", "requests.csv", "guide.csv"),
    "sweep": ("sweep.csv",),
    "design": ("design.csv", "best.toml"),
    "backtest": ("backtest.csv", "steps.csv", "household_bills.csv"),
}
_FORMAT_1_FILES = (
    *("generation.csv", "requests.csv", "homes.csv", "imbalance.csv", "reserve_by_time.csv"),
    *("bills.csv", "sweep.csv", "design.csv", "best.toml", "backtest.csv"),
)
"""The files that format 1 had. In such a folder, any other file belongs to the user."""
_OPTIONAL_FILES: dict[str, Callable[[xr.Dataset], bool]] = {
    "guide.csv": has_guided_homes,
    "departures.csv": lambda data: "track_home_departure_kwh" in data,
    "commitment.csv": lambda data: "served" in data.dims,
    "household_bills.csv": lambda data: "home_paid" in data,
}
"""Whether a result has each of these files. If not, a file of that name belongs to the user."""
Writer = Callable[[Path], object]
Fingerprint = Mapping[str, str]


def files_of(kind: str, version: int = FORMAT_VERSION) -> tuple[str, ...]:
    """The names of the files in a result folder."""
    tables = (name for name in _FILES_BY_KIND[kind] if version > 1 or name in _FORMAT_1_FILES)
    return (*tables, "scenario.toml", SUMMARY_FILE, "report.html", DATA_FILE)


def read_dataset(folder: Path) -> tuple[xr.Dataset, bool]:
    """The folder's data, and whether they have a checksum."""
    path = folder / DATA_FILE
    if not path.is_file():
        remedy = "Give a folder that a gridchorus command wrote."
        if unfinished := (folder / _UNFINISHED).is_dir():
            remedy = "Its run did not finish: the same command will resume it."
        text = f"{folder} holds no {DATA_FILE}. {remedy}"
        raise InputError(text, code="no-result", unfinished=unfinished)
    data, has_checksum = read_data(path)
    if str(data.attrs.get("kind")) not in _FILES_BY_KIND:
        raise unreadable(path, "it is damaged, or another program wrote it", "foreign")
    return data, has_checksum


def write_whole(
    files: Mapping[Path, Writer], stage: Path, before_moving: Callable[[], None] = lambda: None
) -> None:
    """Write all `files` in the folder `stage` first, so that nobody sees a part of one."""
    staged = {path: stage / f"{path.name}.partial" for path in files}
    stage.mkdir(parents=True, exist_ok=True)
    try:
        for path, write in files.items():
            write(staged[path])
            with staged[path].open("rb+") as file:
                os.fsync(file.fileno())
        before_moving()
        for path in files:
            staged[path].replace(path)
    finally:
        shutil.rmtree(stage, ignore_errors=True)


class ResultFolder:
    """A folder that this process holds the lock of."""

    def __init__(self, path: Path) -> None:
        self.path, self._work = path, path / _UNFINISHED
        self.finished: xr.Dataset | None = None
        """An earlier result of the same computation."""
        self._earlier_files: tuple[str, ...] = ()
        self._replaceable: tuple[str, ...] = ()

    def claim(self, kind: str, fingerprint: Fingerprint, overwrite: bool) -> CheckpointStore:
        """Refuse the folder if it holds something else, or return this run's store of chunks."""
        note, begun, earlier = self._work / "fingerprint", None, None
        with suppress(FileNotFoundError, ChecksumError):
            begun = json.loads(read_checked(note))
        if begun is not None and not overwrite:
            self._refuse_other(begun, fingerprint, "an unfinished run")
        if begun is None and not overwrite and self._holds_chunks():
            raise self.refusal("an unfinished run that is damaged, or of another version")
        if (self.path / DATA_FILE).exists():
            try:
                earlier, has_checksum = read_dataset(self.path)
                version = FORMAT_VERSION if has_checksum else 1
                self._earlier_files = tuple(
                    name
                    for name in files_of(earlier.attrs["kind"], version)
                    if name not in _OPTIONAL_FILES or _OPTIONAL_FILES[name](earlier)
                )
            except InputError:
                if not overwrite:
                    raise
                self._earlier_files = self._files_by_summary()
            self._replaceable = self._earlier_files or files_of(kind)
        if earlier is not None and not overwrite:
            stored = json.loads(earlier.attrs["fingerprint"])
            self._refuse_other(stored, fingerprint, "a result")
            self.finished = earlier
        if (self._work / _PUBLISHING).exists():
            self._replaceable = files_of(kind)
        self._refuse_to_replace(name for name in files_of(kind) if name not in _OPTIONAL_FILES)
        if begun != fingerprint:
            shutil.rmtree(self._work, ignore_errors=True)
            write_checked(note, json.dumps(fingerprint).encode())
        return CheckpointStore(self._work / "chunks", digest(sorted(fingerprint.items())))

    def _holds_chunks(self) -> bool:
        """Earlier releases stored them as .npz files."""
        return any(path.suffix in (SUFFIX, ".npz") for path in self._work.rglob("*"))

    def publish(self, files: Mapping[str, Writer]) -> None:
        """Write all `files` to a staging folder, and only then replace the earlier result."""
        self._refuse_to_replace(files)
        self.replace(files)
        for name in set(self._earlier_files) - set(files):
            (self.path / name).unlink(missing_ok=True)
        for path in (self.path / FIGURES).glob("[0-9][0-9]-*") if self._earlier_files else ():
            if path.suffix in (".png", ".svg", ".pdf"):  # They show the earlier result.
                path.unlink()
        shutil.rmtree(self._work, ignore_errors=True)

    def complete(self, files: Mapping[str, Writer]) -> None:
        """Write those of a finished result's `files` that are missing, and leave the others."""
        self.replace({name: files[name] for name in files if not (self.path / name).exists()})
        shutil.rmtree(self._work, ignore_errors=True)

    def replace(self, files: Mapping[str, Writer]) -> None:
        names = sorted(files, key=DATA_FILE.__eq__)  # results.nc last: it marks success.
        marker = self._work / _PUBLISHING
        write_whole({self.path / n: files[n] for n in names}, self._work / "stage", marker.touch)
        marker.unlink()

    def refusal(self, holds: str, **values: object) -> InputError:
        return InputError(
            f"{self.path} holds {holds}. Choose another folder, or replace it with --overwrite "
            "(overwrite=True in Python).",
            code="folder-occupied",
            **values,
        )

    def discard_if_empty(self) -> None:
        """Forget a run that has no finished work to resume."""
        if not self._holds_chunks() and not (self._work / _PUBLISHING).exists():
            shutil.rmtree(self._work, ignore_errors=True)

    def _refuse_to_replace(self, names: Iterable[str]) -> None:
        for name in names:
            if name not in self._replaceable and (self.path / name).exists():
                raise InputError(
                    f"{self.path} holds a {name} that is not part of a gridchorus result, and "
                    "the result has a file of that name. Move it, or choose another folder.",
                    code="foreign-file",
                    name=name,
                )

    def _files_by_summary(self) -> tuple[str, ...]:
        """The files of a result whose data cannot be read, if its summary still tells."""
        try:
            summary = json.loads((self.path / SUMMARY_FILE).read_bytes())
            return files_of(summary["kind"], summary["format_version"])
        except (OSError, KeyError, TypeError, ValueError):
            return ()

    def _refuse_other(self, stored: Fingerprint, wanted: Fingerprint, what: str) -> None:
        keys = [key for key in {**wanted, **stored} if stored.get(key) != wanted.get(key)]
        if "the command" in keys:
            raise self.refusal(f"{what} of another command", differing=["the command"])
        if keys:
            raise self.refusal(f"{what} that differs in {', '.join(keys[:4])}", differing=keys)


@contextmanager
def locked(path: Path) -> Iterator[ResultFolder]:
    """Hold the folder, making it if need be. The system frees the lock if the process is killed."""
    existed, lock = path.exists(), FileLock(path / ".lock", blocking=False)
    try:
        path.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        text = f"Another run is using {path}. Wait for it to end, or choose another folder."
        raise InputError(text, code="folder-locked") from None
    except OSError as error:
        text = f"Cannot write to {path}: {error.strerror}. Choose another folder."
        raise InputError(text, code="folder-unwritable") from None
    folder = ResultFolder(path)
    try:
        yield folder
    except OSError as error:
        raise GridchorusError(
            f"Could not write to {path}: {error.strerror or error}. Finished work is kept: make "
            "room, and the same command resumes.",
            code="write-failed",
        ) from error
    finally:
        folder.discard_if_empty()
        empty = not existed and [entry.name for entry in path.iterdir()] in ([], [".lock"])
        lock.release()
        if empty:
            shutil.rmtree(path, ignore_errors=True)
