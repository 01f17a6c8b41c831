"""A record on disk: one SQLite file of dated entries, changed whole or not at all.

docs/record.md describes the format. It names no class, and opening it runs no code.
"""

import datetime
import hashlib
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from scheduling.errors import GridchorusError, InputError
from sim.simulation.serialization import Entry

FILE, FORMAT_VERSION = "record.sqlite", 2
_APPLICATION = int.from_bytes(b"GrCh")
_RESULTS = "issued-????-??-??.nc"
_EMPTY = "it is empty or gone, though the files beside it show that days were issued"
_TABLE = """CREATE TABLE entries (
    kind TEXT, day TEXT, about TEXT, numbers BLOB, sha256 TEXT, PRIMARY KEY (kind, day)
)"""
Kind = str
"""One of "scenario", "readings", "charges", "issued", "updates", "scored" and "withdrawn-N"."""


class RecordStore:
    """Changes take effect together, at `commit`."""

    def __init__(self, folder: Path, connection: sqlite3.Connection) -> None:
        self.folder, self._connection = folder, connection

    @property
    def is_committed(self) -> bool:
        return not self._connection.in_transaction

    def days(self, kind: Kind) -> list[datetime.date]:
        rows = self._execute("SELECT day FROM entries WHERE kind = ? ORDER BY day", kind)
        try:
            return [datetime.date.fromisoformat(day) for (day,) in rows]
        except (TypeError, ValueError):
            raise self.damaged("a date in it is no date") from None

    def get(self, kind: Kind, date: datetime.date, copy: bool = True) -> Entry:
        query = "SELECT about, numbers, sha256 FROM entries WHERE kind = ? AND day = ?"
        (row,) = self._execute(query, kind, str(date)) or [(None,) * 3]
        text, numbers, checksum = row
        if (type(text), type(numbers)) != (str, bytes) or checksum != _checksum(
            kind, date, text, numbers
        ):
            how = f'its entry "{kind}" for {date} does not match its checksum'
            raise self.damaged(how, "checksum")
        return Entry.decode(text, numbers, copy)

    def all(self, kind: Kind) -> dict[datetime.date, Entry]:
        """Their arrays can only be read."""
        return {date: self.get(kind, date, copy=False) for date in self.days(kind)}

    def put(self, kind: Kind, date: datetime.date, entry: Entry) -> None:
        """What has been issued cannot be put again."""
        text, numbers = entry.encode()
        verb = "INSERT" if kind == "issued" else "REPLACE"
        row = (kind, str(date), text, numbers, _checksum(kind, date, text, numbers))
        self._execute(f"{verb} INTO entries VALUES (?, ?, ?, ?, ?)", *row)

    def delete(self, kind: Kind, date: datetime.date) -> None:
        self._execute("DELETE FROM entries WHERE kind = ? AND day = ?", kind, str(date))

    def withdraw(self, date: datetime.date) -> None:
        """Set aside what was issued for `date`, and its result, so that it can be issued again."""
        number = self.withdrawals(date) + 1
        self.put(f"withdrawn-{number}", date, self.get("issued", date))
        self.delete("issued", date)
        try:
            with suppress(FileNotFoundError):
                copy = self.folder / f"withdrawn-{date}-{number}.nc"
                shutil.copyfile(self.result_file(date), copy)
        except OSError as error:
            raise self.unwritable(error.strerror or error) from None

    def withdrawals(self, date: datetime.date) -> int:
        query = "SELECT kind FROM entries WHERE kind LIKE 'withdrawn-%' AND day = ?"
        return len(self._execute(query, str(date)))

    def result_file(self, date: datetime.date) -> Path:
        return self.folder / f"issued-{date}.nc"

    def pending_file(self, date: datetime.date) -> Path:
        """Where the result of `date` is to be written. `commit` makes it the `result_file`."""
        return self.folder / f".pending-{date}-{self.withdrawals(date)}.nc"

    def forget_scores(self, since: datetime.date) -> None:
        self._execute("DELETE FROM entries WHERE kind = 'scored' AND day >= ?", str(since))

    def commit(self) -> None:
        self._execute("COMMIT")
        self._tidy_results()

    def _tidy_results(self) -> None:
        """Keep the results of the last two issued days. This also finishes a killed call."""
        issued = self.days("issued")
        with suppress(OSError):
            for date in issued[-1:]:
                if (pending := self.pending_file(date)).exists():
                    pending.replace(self.result_file(date))
            results = (*self.folder.glob(".pending-*.nc"), *self.folder.glob(_RESULTS))
            for path in set(results) - set(map(self.result_file, issued[-2:])):
                path.unlink()

    def damaged(self, how: str, cause: str = "unreadable") -> InputError:
        return _damaged(self.folder, how, cause)

    def unwritable(self, why: object) -> GridchorusError:
        return GridchorusError(
            f"Could not write to the record in {self.folder}: {why}. It is as it was, and nothing "
            "has been issued. Make room, and run the same command again.",
            code="record-unwritable",
        )

    def _begin(self) -> None:
        """Hold the file until it is closed, and make it a record if it is empty."""
        self._execute("PRAGMA locking_mode = EXCLUSIVE")
        self._execute("BEGIN EXCLUSIVE")
        [(owner,)], [(version,)], [(soundness,), *_] = (
            self._execute(f"PRAGMA {name}")
            for name in ("application_id", "user_version", "integrity_check(1)")
        )
        if not owner and not self._execute("SELECT name FROM sqlite_master"):
            self._execute(f"PRAGMA application_id = {_APPLICATION}")
            self._execute(f"PRAGMA user_version = {FORMAT_VERSION}")
            self._execute(_TABLE)
        elif soundness != "ok":
            raise self.damaged("it is torn")
        elif owner != _APPLICATION:
            raise self.damaged("another program wrote it", "foreign")
        elif version > FORMAT_VERSION:
            raise InputError(
                f"{self.folder / FILE} has format version {version}, and this gridchorus reads up "
                f"to {FORMAT_VERSION}. Upgrade gridchorus.",
                code="newer-record",
                version=version,
            )
        elif version < FORMAT_VERSION:  # Format 2 only adds kinds and keys.
            self._execute(f"PRAGMA user_version = {FORMAT_VERSION}")
        if not self._execute("SELECT 1 FROM entries LIMIT 1") and any(self.folder.glob(_RESULTS)):
            raise self.damaged(_EMPTY, "empty")
        if any(self.folder.glob(".pending-*.nc")):
            self._tidy_results()

    def _execute(self, statement: str, *values: object) -> list[Any]:
        try:
            return self._connection.execute(statement, values).fetchall()
        except sqlite3.Error as error:
            code = getattr(error, "sqlite_errorcode", 0) & 0xFF
            if code == sqlite3.SQLITE_BUSY:
                raise InputError(
                    f"Another run is using the record in {self.folder}. Wait for it to end.",
                    code="record-in-use",
                ) from None
            if code in (
                *(sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR),
                *(sqlite3.SQLITE_READONLY, sqlite3.SQLITE_CANTOPEN),
            ):
                raise self.unwritable(error) from None
            raise self.damaged(str(error)) from None


@contextmanager
def opened(folder: Path, may_be_new: bool = True) -> Iterator[RecordStore]:
    """The record in `folder`, or a new one. The system frees it if the process is killed."""
    if not (folder / FILE).exists():
        if any(folder.glob(_RESULTS)):
            raise _damaged(folder, _EMPTY, "empty")
        if not may_be_new:
            message = f"There is no record in {folder}. Start one with gridchorus run --record."
            raise InputError(message, code="no-record")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        connection = sqlite3.connect(folder / FILE, timeout=0, isolation_level=None)
    except (OSError, sqlite3.Error) as error:
        why = getattr(error, "strerror", error)
        raise InputError(
            f"Cannot keep a record in {folder}: {why}. Choose another folder."
        ) from None
    with closing(connection):
        record = RecordStore(folder, connection)
        record._begin()
        yield record


def _damaged(folder: Path, how: str, cause: str) -> InputError:
    return InputError(
        f"{folder / FILE} is damaged, or is no gridchorus record: {how}. It has not been "
        "changed. Restore it from a copy, or start a new record in another folder.",
        code="damaged-record",
        how=how,
        cause=cause,
    )


def _checksum(kind: str, date: datetime.date, text: str, numbers: bytes) -> str:
    checksum = hashlib.sha256(f"{kind} {date} {text}".encode())
    checksum.update(numbers)
    return checksum.hexdigest()
