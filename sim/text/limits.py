"""The largest inputs that are read. 100,000 homes for 5 days at 10 minutes are 72 million steps."""

from scheduling.errors import InputError

FILE_BYTES = 16 * 2**30
DECOMPRESSED_BYTES = 16 * 2**30
DOCUMENT_BYTES = 2**30
"""For xlsx, XML, JSON and NEM12, whose parsers need many times the file's size in memory."""
TEXT_BYTES = 16 * 2**20
"""For a scenario file, and for one line of a table."""
COMPRESSION_RATIO = 1000
"""Applies beyond `TEXT_BYTES`. Meter data shrink 5 to 50 times; a bomb shrinks far more."""
SHEET_CELLS = 50_000_000
"""For a workbook, empty cells between filled ones included."""
HOME_STEPS = 500_000_000
"""Homes × steps × days."""


def check_bytes(place: str, size_bytes: int, limit_bytes: int, what: str = "is") -> None:
    """Refuse a file, or its decompressed content, that is larger than `limit_bytes`."""
    if size_bytes > limit_bytes:
        message = (
            f"{place} {what} more than the limit of {limit_bytes / 2**20:,.0f} MiB. "
            "Check that it is the right file, or split it into several."
        )
        raise InputError(message, code="file-too-large", file=place, measure=what)


def check_decompressed(place: str, size_bytes: int, packed_bytes: int, limit_bytes: int) -> None:
    """Refuse content that is too large in itself, or for the file it was packed in."""
    allowed_bytes = min(limit_bytes, max(TEXT_BYTES, COMPRESSION_RATIO * packed_bytes))
    check_bytes(place, size_bytes, allowed_bytes, "decompresses to")


def check_sheet_cells(place: str, cells: int) -> None:
    """Refuse a workbook with too many cells. One stray value far to the right can cause that."""
    if cells > SHEET_CELLS:
        raise InputError(
            f"{place} spans more than the limit of {SHEET_CELLS:,} cells. "
            "Delete stray cells, or save it as CSV.",
            code="too-many-cells",
        )


def check_home_steps(place: str, homes: int, steps: int) -> None:
    """Refuse a fleet whose readings would not fit in memory, before they are allocated."""
    if homes * steps > HOME_STEPS:
        raise InputError(
            f"{place}: {homes:,} × {steps:,} readings are more than the limit of {HOME_STEPS:,} "
            "for homes × steps × days. Use fewer homes or days, or longer steps.",
            code="too-many-readings",
        )
