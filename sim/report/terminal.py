"""A page's answer, table and caveats as plain text."""

import shutil
import textwrap

from sim.report.page import Page, Table
from sim.text.wording import printable_lines

_MOST_ROWS = 40


def as_text(page: Page) -> str:
    width = min(shutil.get_terminal_size((100, 24)).columns, 100)

    def wrapped(text: str, first: str = "") -> str:
        indent = " " * len(first)
        return textwrap.fill(
            text, width, initial_indent=first, subsequent_indent=indent, break_on_hyphens=False
        )

    parts = [
        wrapped(f"{page.title}: {page.subtitle}"),
        *(
            _table(table) + (f"\n{wrapped(table.note)}" if table.note else "")
            for table in filter(None, (page.leading, page.table))
        ),
        wrapped(" ".join(page.verdict)),
        "\n".join(["Caveats", *(wrapped(caveat, "- ") for caveat in page.caveats)]),
    ]
    return printable_lines("\n\n".join(parts))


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
