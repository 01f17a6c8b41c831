"""A page's first screen and its overview, as plain text."""

import shutil
import textwrap
from collections.abc import Iterator

from sim.report.page import Page, Section, Table
from sim.text.wording import printable_lines

_MOST_ROWS = 40


def as_text(page: Page) -> str:
    """The answers come late, since a terminal shows the end."""
    more = len(page.lesser_caveats)
    caveats = [_wrapped(caveat, "- ") for caveat in page.main_caveats]
    caveats += [f'- {more} more of less weight: see the report, or summary["caveats"].'] * bool(
        more
    )
    parts = [
        _wrapped(f"{page.title}: {page.subtitle}"),
        "\n".join(_section(page.overview)),
        _wrapped(page.headline),
        *map(_wrapped, page.alerts),
        *("\n".join(_section(answer)) for answer in page.answers),
        "\n".join(["Caveats", *caveats]),
    ]
    return printable_lines("\n\n".join(parts))


def _wrapped(text: str, first: str = "") -> str:
    width = min(shutil.get_terminal_size((100, 24)).columns, 100)
    indent = " " * len(first)
    return textwrap.fill(
        text, width, initial_indent=first, subsequent_indent=indent, break_on_hyphens=False
    )


def _section(section: Section) -> Iterator[str]:
    if opening := ". ".join(filter(None, [section.title, section.text])):
        yield _wrapped(opening)
    for table in section.tables:
        yield _table(table)
        if table.note:
            yield _wrapped(table.note)


def _table(table: Table) -> str:
    rows = [table.columns, *table.rows[:_MOST_ROWS]]
    widths = [max(len(row[column]) for row in rows) for column in range(len(table.columns))]
    rows.insert(1, ["-" * width for width in widths])
    lines = [
        "  ".join(
            cell.ljust(width) if column in table.text_columns else cell.rjust(width)
            for column, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    ]
    if len(table.rows) > _MOST_ROWS:
        lines.append(f"... and {len(table.rows) - _MOST_ROWS} more rows in the report")
    return "\n".join(lines)
