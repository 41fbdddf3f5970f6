"""A result as a verdict, tables and notes. The terminal and the HTML page show the same one."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby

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


def vehicle_groups(rows: Sequence[Hashable]) -> Iterable[tuple[str, int]]:
    """Name each run of neighbours whose rows are equal, and give the index of its first."""
    for _, group in groupby(range(len(rows)), key=rows.__getitem__):
        first, *others = group
        yield f"{first + 1} to {others[-1] + 1}" if others else str(first + 1), first


def by_vehicle(rows: Sequence[tuple[str, ...]]) -> list[list[str]]:
    """Label a row for each follower, and merge neighbours whose rows are equal."""
    return [[label, *rows[first]] for label, first in vehicle_groups(rows)]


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
