"""A result as a verdict, tables and notes. The terminal and the HTML page show the same one."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..errors import escaped


@dataclass(frozen=True)
class Table:
    """Cells of text. The first column is a label."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    title: str = ""


@dataclass(frozen=True)
class Sheet:
    """``safe`` decides the exit status. ``caveat`` marks a result that no proof stands behind."""

    safe: bool
    verdict: str
    tables: Sequence[Table] = ()
    notes: Sequence[str] = ()
    caveat: bool = False


def with_unit(text: str, unit: str, joiner: str = " ") -> str:
    """Put a unit after a text, unless there is none."""
    return f"{text}{joiner}{unit}" if unit else text


def printable(text: str) -> str:
    """Escape the control characters in a user's text, so that a terminal does not obey them."""
    return "\n".join(escaped(line) for line in text.split("\n"))


def as_text(sheet: Sheet) -> str:
    """Lay the sheet out for a terminal."""
    blocks = [sheet.verdict, *map(_aligned, sheet.tables), "\n".join(sheet.notes)]
    return printable("\n\n".join(filter(None, blocks)))


def _aligned(table: Table) -> str:
    rows = [table.header, *table.rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [table.title] if table.title else []
    for label, *cells in rows:
        padded = (cell.rjust(width) for cell, width in zip(cells, widths[1:], strict=True))
        lines.append("  ".join([label.ljust(widths[0]), *padded]).rstrip())
    return "\n".join(lines)
