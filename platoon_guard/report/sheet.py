"""A result as a verdict, tables and notes, laid out for a terminal or as an HTML page."""

from base64 import b64encode
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import Any

from .. import __version__
from ..errors import escaped
from ..model.files import write_atomic

Picture = tuple[str, bytes]  # a caption, and a PNG or an SVG


@dataclass(frozen=True)
class Table:
    """Cells of text. The first column is a label. A table with no rows is not shown."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    title: str = ""

    @classmethod
    def of(cls, title: str, records: Iterable[Mapping[str, str]]) -> "Table":
        """Make a row of each record. The keys are the header, and a missing cell is a dash."""
        records = list(records)
        header = list(dict.fromkeys(name for record in records for name in record))
        rows = [[record.get(name, "-") for name in header] for record in records]
        return cls(header, rows, title)


@dataclass(frozen=True)
class Sheet:
    """``safe`` decides the exit status. ``caveat`` marks a result that no proof stands behind."""

    safe: bool
    verdict: str
    tables: Sequence[Table] = ()
    notes: Sequence[str] = ()
    caveat: bool = False

    def with_notes(self, *notes: str) -> "Sheet":
        """Return the sheet with more notes at its end."""
        return replace(self, notes=[*self.notes, *notes])


def warned(warnings: Iterable[str]) -> list[str]:
    """Return warnings as notes of a sheet."""
    return [f"Warning: {warning}" for warning in warnings]


def vehicle_groups(rows: Sequence[Hashable]) -> Iterable[tuple[str, int]]:
    """Name each run of neighbours whose rows are equal, and give the index of its first."""
    for _, group in groupby(range(len(rows)), key=rows.__getitem__):
        first, *others = group
        yield f"{first + 1} to {others[-1] + 1}" if others else str(first + 1), first


def with_unit(text: str, unit: str, joiner: str = " ") -> str:
    """Put a unit after a text, unless there is none."""
    return f"{text}{joiner}{unit}" if unit else text


def printable(text: str) -> str:
    """Escape the control characters in a user's text, so that a terminal does not obey them."""
    return "\n".join(escaped(line) for line in text.split("\n"))


def as_text(sheet: Sheet) -> str:
    """Lay the sheet out for a terminal."""
    tables = [_aligned(table) for table in sheet.tables if table.rows]
    return printable("\n\n".join(filter(None, [sheet.verdict, *tables, "\n".join(sheet.notes)])))


def _aligned(table: Table) -> str:
    rows = [table.header, *table.rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [table.title] if table.title else []
    for label, *cells in rows:
        padded = (cell.rjust(width) for cell, width in zip(cells, widths[1:], strict=True))
        lines.append("  ".join([label.ljust(widths[0]), *padded]).rstrip())
    return "\n".join(lines)


def write_page(
    path: Path,
    title: str,
    sheet: Sheet,
    pictures: Sequence[Picture],
    assumptions: Sequence[str] = (),
    model: Mapping[str, Any] | None = None,
) -> None:
    """Write the sheet and the pictures as one file that needs no network and runs no script."""
    page = render(
        "page.html",
        title=title,
        sheet=sheet,
        pictures=[(caption, _data_address(image)) for caption, image in pictures],
        assumptions=assumptions,
        model=model,
        version=__version__,
    )
    write_atomic(path, page)


def render(template: str, **values: Any) -> str:
    """Fill in one of the Jinja templates beside this file. Text is escaped."""
    from jinja2 import Environment, PackageLoader

    loader = PackageLoader(__package__, "")
    environment = Environment(loader=loader, autoescape=True, keep_trailing_newline=True)
    return environment.get_template(template).render(values)


def _data_address(image: bytes) -> str:
    kind = "svg+xml" if image.startswith(b"<svg") else "png"
    return f"data:image/{kind};base64,{b64encode(image).decode()}"
