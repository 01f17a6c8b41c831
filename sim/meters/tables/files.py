"""Finding the files that a source names, and opening them within the size limits."""

import bz2
import contextlib
import glob
import gzip
import lzma
import os
import re
import unicodedata
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path, PurePosixPath
from typing import IO, Any, Literal

import pyarrow as pa

from scheduling.errors import InputError
from sim.meters.findings import InputNotes
from sim.text import limits
from sim.text.encodings import LEGACY_ENCODINGS, detect_encoding, undecodable
from sim.text.wording import encodable, listed, natural_key, printable, shown

_DECOMPRESSORS: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda path: pa.input_stream(str(path), compression="zstd"),
}
_PACKED_SUFFIXES = {".gz", ".bz2", ".xz", ".zst", ".zip"}
_DATA_SUFFIXES = {".csv", ".tsv", ".txt", ".dat", ".nem12", ".xml", ".xlsx", ".parquet", ".pq"}
_JSON_SUFFIXES = {".json", ".jsonl", ".ndjson"}
_JSON_OPENING = re.compile(rb'\{\s*["}]|\[\s*[\[\]{]')
_READ_ERRORS = (OSError, EOFError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)
_CHUNK_BYTES = 4 * 2**20


@dataclass(frozen=True)
class DataFile:
    """One file, or one member of a zip archive."""

    place: str
    """What messages call it."""
    name: str
    """Its name, with no folder."""
    packed_bytes: int
    opener: Callable[[], Any]
    code_page: str | None
    """`data.encoding`."""

    @property
    def stem(self) -> str:
        """The name without the endings of its format and compression."""
        name = PurePosixPath(self.name)
        while name.suffix.lower() in _PACKED_SUFFIXES | _DATA_SUFFIXES | _JSON_SUFFIXES:
            name = PurePosixPath(name.stem)
        return unicodedata.normalize("NFC", str(name))

    @contextlib.contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """The decompressed bytes. Trouble in reading them becomes an `InputError`."""
        with _reading(self.place, self.code_page), self.opener() as stream:
            yield stream

    def check_size(self, size_bytes: int, limit_bytes: int) -> None:
        """Refuse content that unpacks to too much, in itself or for a file of this size."""
        limits.check_decompressed(self.place, size_bytes, self.packed_bytes, limit_bytes)

    def chunks(self, limit_bytes: int) -> Iterator[bytes]:
        """The decompressed bytes, refused as soon as they pass `limit_bytes`."""
        limits.check_bytes(self.place, self.packed_bytes, limit_bytes)
        size_bytes = 0
        with self.open() as stream:
            while chunk := stream.read(_CHUNK_BYTES):
                size_bytes += len(chunk)
                self.check_size(size_bytes, limit_bytes)
                yield chunk

    def text(self, limit_bytes: int) -> str:
        """The whole file, decoded."""
        content = b"".join(self.chunks(limit_bytes))
        with _reading(self.place, self.code_page):
            return content.decode(self.encoding)

    @cached_property
    def encoding(self) -> str:
        """The codec of a text file. Finding it also checks the decompressed size."""
        return detect_encoding(self.chunks(limits.DECOMPRESSED_BYTES), self.place, self.code_page)

    @property
    def encoding_doubt(self) -> str:
        """The warning to give if the code page was guessed, and otherwise ""."""
        if self.code_page or self.kind not in ("text", "json"):
            return ""
        guess = LEGACY_ENCODINGS.get(self.encoding, "")
        remedy = 'If names look wrong, set data.encoding to the code page, such as "cp1250".'
        return guess and f"read as {guess}, which is a guess. {remedy}"

    def damaged(self, fault: str, cause: Exception, remedy: str) -> InputError:
        """The error for a file that its parser gave up on, with the parser's reason."""
        message = f"{self.place} {fault} ({printable(str(cause)[:200])}). {remedy}"
        return InputError(message, code="damaged-file", file=self.place)

    def note_encoding(self, notes: InputNotes) -> None:
        if self.encoding_doubt:
            notes.add("encoding-guessed", f"{shown(self.name)}: {self.encoding_doubt}")

    @cached_property
    def kind(self) -> Literal["parquet", "workbook", "xml", "json", "text"]:
        """The format, by content and not by name."""
        with self.open() as stream:
            start = stream.read(256)
        if start.startswith(b"\xd0\xcf\x11\xe0"):
            message = (
                f"{self.place} is an old or password-protected Excel file. Save it as xlsx or CSV."
            )
            raise InputError(message, code="old-excel", file=self.place)
        if start.startswith(b"PAR1"):
            return "parquet"
        if start.startswith(b"PK\x03\x04"):
            return "workbook"
        opening = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
        if _JSON_OPENING.match(opening):
            return "json"
        return "xml" if opening.startswith(b"<") else "text"


def find_paths(sources: Sequence[str], notes: InputNotes) -> list[Path]:
    """The files that paths, folders and globs name, each once and in natural order."""
    paths = {path.resolve(): path for source in sources for path in _expand(source, notes)}
    return sorted(paths.values(), key=lambda path: natural_key(str(path)))


def files_in(path: Path, notes: InputNotes, code_page: str | None = None) -> list[DataFile]:
    """The file at `path`, or the members of a zip archive there."""
    place = printable(str(path))
    with _reading(place):
        if path.exists() and not path.is_file():
            raise InputError(f"{place} is not an ordinary file. Give the path of a file.")
        size_bytes = path.stat().st_size
        limits.check_bytes(place, size_bytes, limits.FILE_BYTES)
        with path.open("rb") as stream:
            start = stream.read(8)
        if start.startswith(b"PK\x03\x04"):
            with zipfile.ZipFile(path) as archive:
                members = archive.infolist()
            unpacked_bytes = sum(member.file_size for member in members)
            limits.check_decompressed(place, unpacked_bytes, size_bytes, limits.DECOMPRESSED_BYTES)
            if all(member.filename != "[Content_Types].xml" for member in members):
                return _archive_files(path, members, notes, code_page)
    packed = [unpack for mark, unpack in _DECOMPRESSORS.items() if start.startswith(mark)]
    opener = partial(packed[0], path) if packed else partial(path.open, "rb")
    return [DataFile(place, encodable(path.name), size_bytes, opener, code_page)]


def _expand(source: str, notes: InputNotes) -> list[Path]:
    place = printable(source)
    with _reading(place):
        path = Path(os.path.expanduser(source))  # noqa: PTH111 (Path's fails on a name like ~a)
        if path.is_dir():
            entries = {entry.name: entry for entry in path.iterdir()}
            return [entries[name] for name in _data_names(list(entries), place, notes)]
        if path.exists():
            return [path]
        # A folder that exists is taken literally, even with brackets in its name.
        root = next((parent for parent in path.parents if parent.is_dir()), Path())
        names = glob.glob(str(path.relative_to(root)), root_dir=root, recursive=True)  # noqa: PTH207
        matches = [root / name for name in names if (root / name).is_file()]
    if not matches:
        raise InputError(
            f'There is no file at {place}. Give a file, a folder or a glob such as "meters/*.csv"; '
            'data.source also takes "synthetic" and "fontana".',
            code="no-file",
        )
    return matches


def _archive_files(
    path: Path, members: list[zipfile.ZipInfo], notes: InputNotes, code_page: str | None
) -> list[DataFile]:
    place = printable(str(path))
    by_name = {member.filename: member for member in members if not member.is_dir()}

    def open_member(name: str) -> IO[bytes]:
        with zipfile.ZipFile(path) as archive:
            try:
                return archive.open(name)
            except RuntimeError as error:
                raise InputError(
                    f"Cannot unpack {place}: it has a password or an unusual compression. "
                    "Unpack it yourself."
                ) from error

    names = list(by_name) if len(by_name) == 1 else _data_names(list(by_name), place, notes)
    files = []
    for name in names:
        inner_place, size_bytes = f"{place}/{printable(name)}", by_name[name].compress_size
        opener = partial(open_member, name)
        files.append(DataFile(inner_place, PurePosixPath(name).name, size_bytes, opener, code_page))
    return files


def _data_names(names: list[str], place: str, notes: InputNotes) -> list[str]:
    """Select the entries of a folder or an archive whose suffix is that of a data file."""
    visible = [name for name in names if not PurePosixPath(name).name.startswith((".", "~$"))]
    visible.sort(key=natural_key)
    suffixes = {name: PurePosixPath(name).suffix.lower() for name in visible}
    data = [name for name in visible if suffixes[name] in _DATA_SUFFIXES | _PACKED_SUFFIXES]
    # Beside tables, a JSON file is more likely a description of them.
    data = data or [name for name in visible if suffixes[name] in _JSON_SUFFIXES]
    if not data:
        raise InputError(
            f"{place} holds no CSV, xlsx, Parquet, XML or JSON file. "
            'For files in folders below it, use a glob such as "**/*.csv".',
            code="no-data-files",
        )
    if others := sorted(set(visible) - set(data), key=natural_key):
        message = f"Passed over {listed(others)}: not named like a file of meter data."
        notes.add("unused-files", message, names=others)
    return data


@contextlib.contextmanager
def _reading(place: str, code_page: str | None = None) -> Iterator[None]:
    try:
        yield
    except UnicodeError as error:
        raise undecodable(place, code_page) from error
    except _READ_ERRORS as error:
        reason = getattr(error, "strerror", None) or printable(str(error))
        message = f"Cannot read {place}: {reason}. Check the path, and that the file is whole."
        raise InputError(message, code="unreadable", file=place) from error
