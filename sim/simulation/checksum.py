"""Files that carry their own checksum, so that damage is found before they are parsed.

The checksum is one line after the content, which readers of HDF5 pass over.
"""

import hashlib
import os
from pathlib import Path

_MARK = b"\ngridchorus sha256 "
_LENGTH = len(_MARK) + 64 + 1


class ChecksumError(Exception):
    """The file is not what was written. Whoever knows the file's purpose words the remedy."""


class NoChecksumError(ChecksumError):
    """The file does not end in a checksum at all."""


def write_checked(path: Path, content: bytes | memoryview, label: str = "") -> None:
    """Write `path` whole or not at all. It will open only under the same `label`."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f"{path.name}.partial")
    with partial.open("wb") as file:
        file.write(content)
        file.write(_checksum_line(content, label))
        file.flush()
        os.fsync(file.fileno())
    partial.replace(path)


def read_checked(path: Path, label: str = "") -> bytes:
    """The content that was written, or else `ChecksumError`."""
    with path.open("rb") as file:
        size = file.seek(max(0, path.stat().st_size - _LENGTH))
        line = file.read()
        if not line.startswith(_MARK):
            raise NoChecksumError(path)
        file.seek(0)
        content = file.read(size)
    if line != _checksum_line(content, label):
        raise ChecksumError(path)
    return content


def _checksum_line(content: bytes | memoryview, label: str) -> bytes:
    checksum = hashlib.sha256(content)
    checksum.update(label.encode())
    return _MARK + checksum.hexdigest().encode() + b"\n"
