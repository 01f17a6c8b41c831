"""A page's first screen and its overview, as plain text."""

import shutil
import textwrap
from collections.abc import Sequence
from itertools import zip_longest

from sim.report.page import Page, Section, Table
from sim.text.wording import counted, printable_lines

_MAX_ROWS = 40


def as_text(page: Page) -> str:
    """The answers follow the overview, since a terminal shows the end of a long text."""
    more = len(page.lesser_caveats)
    caveats = [_wrapped(caveat, "- ") for caveat in page.main_caveats]
    caveats += [f"- The report has {counted(more, 'lesser caveat')} as well."] * bool(more)
    parts = [
        _wrapped(f"{page.title}: {page.subtitle}"),
        _section(page.overview),
        _wrapped(page.headline),
        *map(_wrapped, page.alerts),
        *map(_section, page.answers),
        *map(_section, filter(None, [page.offer])),
        *["\n".join(["Caveats", *caveats])] * bool(caveats),
    ]
    return printable_lines("\n\n".join(parts))


def _width() -> int:
    return min(shutil.get_terminal_size((100, 24)).columns, 100)


def _wrapped(text: str, first: str = "") -> str:
    indent = " " * len(first)
    return textwrap.fill(
        text, _width(), initial_indent=first, subsequent_indent=indent, break_on_hyphens=False
    )


def _section(section: Section) -> str:
    parts = [_wrapped(". ".join(filter(None, [section.title, section.text])))]
    parts += [_wrapped(point, "- ") for point in section.points]
    for table in section.tables:
        parts += [_table(table), _wrapped(table.note)]
    return "\n".join(filter(None, parts))


def _widths(rows: Sequence[Sequence[str]]) -> list[int]:
    return [max(1, *map(len, cells)) for cells in zip(*rows, strict=True)]


def _table(table: Table) -> str:
    body = table.rows[:_MAX_ROWS]
    widths = _widths([table.columns, *body])
    if sum(widths) + 2 * (len(widths) - 1) > _width():
        widths = _widths([[max(text.split() or [""], key=len) for text in table.columns], *body])
    headings = [textwrap.wrap(*pair)[::-1] for pair in zip(table.columns, widths, strict=True)]
    rows = [
        *[*zip_longest(*headings, fillvalue="")][::-1],
        ["-" * width for width in widths],
        *body,
    ]
    lines = [
        "  ".join(
            cell.ljust(width) if column in table.text_columns else cell.rjust(width)
            for column, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    ]
    if len(table.rows) > _MAX_ROWS:
        lines.append(f"... and {len(table.rows) - _MAX_ROWS} more rows in the report")
    return "\n".join(lines)
