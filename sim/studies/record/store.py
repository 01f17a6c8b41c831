"""A record on disk: one SQLite file of dated entries, changed whole or not at all.

docs/daily.md describes the format. It names no class, and opening it runs no code.
"""

import datetime
import hashlib
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, Literal

from scheduling.errors import GridchorusError, InputError
from sim.simulation.serialization import Entry

FILE, FORMAT_VERSION = "record.sqlite", 1
_APPLICATION = int.from_bytes(b"GrCh")
_TABLE = """CREATE TABLE entries (
    kind TEXT, day TEXT, about TEXT, numbers BLOB, sha256 TEXT, PRIMARY KEY (kind, day)
)"""
Kind = Literal["scenario", "readings", "charges", "issued", "scored"]


class RecordStore:
    """Changes take effect together, at `commit`."""

    def __init__(self, folder: Path, connection: sqlite3.Connection) -> None:
        self.folder, self._connection = folder, connection

    def days(self, kind: Kind) -> list[datetime.date]:
        rows = self._execute("SELECT day FROM entries WHERE kind = ? ORDER BY day", kind)
        try:
            return [datetime.date.fromisoformat(day) for (day,) in rows]
        except (TypeError, ValueError):
            raise self.damaged("a date in it is no date") from None

    def get(self, kind: Kind, date: datetime.date) -> Entry:
        query = "SELECT about, numbers, sha256 FROM entries WHERE kind = ? AND day = ?"
        (row,) = self._execute(query, kind, str(date)) or [(None,) * 3]
        text, numbers, checksum = row
        if (type(text), type(numbers)) != (str, bytes) or checksum != _checksum(
            kind, date, text, numbers
        ):
            how = f'its entry "{kind}" for {date} does not match its checksum'
            raise self.damaged(how, "checksum")
        return Entry.decode(text, numbers)

    def all(self, kind: Kind) -> dict[datetime.date, Entry]:
        return {date: self.get(kind, date) for date in self.days(kind)}

    def put(self, kind: Kind, date: datetime.date, entry: Entry) -> None:
        """What has been issued cannot be put again."""
        text, numbers = entry.encode()
        verb = "INSERT" if kind == "issued" else "REPLACE"
        row = (kind, str(date), text, numbers, _checksum(kind, date, text, numbers))
        self._execute(f"{verb} INTO entries VALUES (?, ?, ?, ?, ?)", *row)

    def forget_scores(self, since: datetime.date) -> None:
        self._execute("DELETE FROM entries WHERE kind = 'scored' AND day >= ?", str(since))

    def commit(self) -> None:
        self._execute("COMMIT")

    def damaged(self, how: str, cause: str = "unreadable") -> InputError:
        return InputError(
            f"{self.folder / FILE} is damaged, or is no gridchorus record: {how}. It has not been "
            "changed. Restore it from a copy, or start a new record in another folder.",
            code="damaged-record",
            how=how,
            cause=cause,
        )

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
def opened(folder: Path) -> Iterator[RecordStore]:
    """The record in `folder`, or a new one. The system frees it if the process is killed."""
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


def _checksum(kind: str, date: datetime.date, text: str, numbers: bytes) -> str:
    checksum = hashlib.sha256(f"{kind} {date} {text}".encode())
    checksum.update(numbers)
    return checksum.hexdigest()
