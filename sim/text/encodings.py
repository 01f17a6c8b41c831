"""Text in the encodings that people's computers write."""

import codecs
import itertools
import re
from collections.abc import Iterable
from pathlib import Path

from scheduling.errors import InputError
from sim.text import limits
from sim.text.wording import printable, quoted

LEGACY_ENCODINGS = {"cp1252": "Windows-1252", "cp932": "Shift-JIS"}
"""The encodings that no mark announces, and so are told from the text itself."""

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# Kana or two common kanji in Shift-JIS, or a first byte that is a rare sign in Windows-1252.
_JAPANESE = re.compile(
    rb"[\x81-\x83\x87-\x89\x8b\x8d\x8f\x90\x98\x9b\x9d]|(?:[\x88-\x9f][\x40-\xfc]){2}"
    rb"|[\x8a-\x9f][\x5c\xa1-\xbf]|[\xa6-\xdf]{3}"
)
_SAMPLE_BYTES = 2**20
_REPLACEMENT = "\ufffd"


def read_text(path: Path) -> str:
    """The text of a small file in any ordinary encoding, with "\\n" for every line end."""
    place = printable(str(path))
    try:
        with path.open("rb") as file:
            content = file.read(limits.TEXT_BYTES + 1)
    except OSError as error:
        message = f"Cannot read {place}: {error.strerror}. Check the path."
        raise InputError(message, code="unreadable", file=place) from error
    limits.check_bytes(place, len(content), limits.TEXT_BYTES)
    try:
        text = content.decode(detect_encoding([content], place))
    except UnicodeError as error:
        raise undecodable(place) from error
    return re.sub(r"\r\n?", "\n", text)


def detect_encoding(chunks: Iterable[bytes], place: str, code_page: str | None = None) -> str:
    """The codec for a file given as consecutive `chunks`, all of which are consumed.

    `code_page` is the user's word on files that are not Unicode.
    """
    marked = None
    decoder = codecs.getincrementaldecoder("utf-8")(errors="replace")
    sample = b""
    damaged = ""
    foreign = faults = 0
    for index, chunk in enumerate(itertools.chain(chunks, [b""])):
        marked = _marked_encoding(chunk) if index == 0 else marked
        if marked:
            continue
        if b"\0" in chunk:
            raise undecodable(place)
        text = decoder.decode(chunk, final=not chunk)
        if text.isascii():
            continue
        foreign += len(text) - len(text.encode("ascii", "ignore"))
        # A replacement character that the file itself holds is no fault.
        faults += text.count(_REPLACEMENT) - chunk.count(_REPLACEMENT.encode())
        if faults and not damaged:
            damaged = text[: text.index(_REPLACEMENT) + 1].rpartition("\n")[2]
        if len(sample) < _SAMPLE_BYTES:
            sample += chunk
    if marked or not faults:
        return marked or "utf-8"
    if code_page:
        return code_page
    if foreign > 3 * faults:
        message = (
            f"{place} is UTF-8 but for a stray byte, at the end of {quoted(damaged[-40:])}. "
            "Type that character again and save the file as UTF-8."
        )
        raise InputError(message, code="stray-byte", file=place)
    return _legacy_encoding(sample, place)


def undecodable(place: str, code_page: str | None = None) -> InputError:
    """The error for bytes that are no text."""
    tried = (
        f"or {printable(code_page)} (data.encoding)" if code_page else "Windows-1252 or Shift-JIS"
    )
    message = (
        f"{place} is not text in UTF-8, UTF-16, {tried}. Check that it is the right file and is "
        "whole. Save it as UTF-8, or name the code page of a table in data.encoding."
    )
    return InputError(message, code="not-text", file=place)


def _marked_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    sample = start[:4096]
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 4 and min(even, odd) < len(sample) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _legacy_encoding(sample: bytes, place: str) -> str:
    for encoding in ("cp932", "cp1252") if _JAPANESE.search(sample) else ("cp1252", "cp932"):
        try:
            codecs.getincrementaldecoder(encoding)().decode(sample)
        except UnicodeDecodeError:
            continue
        return encoding
    raise undecodable(place)
