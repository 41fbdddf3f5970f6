"""Finding a table's header, its row of units and its columns."""

import csv
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import dropwhile, islice
from pathlib import Path
from typing import NamedTuple

from ...errors import InputError, suggestion
from ..units import is_unit, words
from .cells import Cells, Column, is_blank, is_number
from .clocks import is_clock
from .formats import Row, Splitting, splittings

_HEAD_ROWS = 200  # in which the header is looked for
_ROWS_UNDER_HEADER = 3  # of units, types or remarks, before the numbers begin
_MAX_LINE_WARNINGS = 5
_TIME_START = re.compile(r"[%#_ ]*(t|time|timestamp|stamp|secs?|seconds|cycsecs|elapsed)(?![a-z])")
_TIME_WORD = re.compile(
    r"(date|sim|unix|gps|utc)?time(stamps?|step)?(ms|us|ns|s|sec)?|stamp|elapsed|epoch|ts|utc"
    r"|(milli|micro|nano)?sec(ond)?s?|millis|micros|nanos|zeit|temps|tiempo|i?tow"
)
_DURATION_WORDS = {"gap", "headway", "collision", "loss", "waiting", "delay", "delta", "zone"}


def time_rank(name: str) -> int:
    """Return 2 for a name that begins as times' names do, 1 for one that has such a word, or 0."""
    parts = words(name)
    if _DURATION_WORDS.intersection(parts):
        return 0
    if _TIME_START.match(name.lower()):
        return 2
    return 1 if any(map(_TIME_WORD.fullmatch, parts)) else 0


def is_value(cell: str) -> bool:
    """Tell whether a cell holds a number or a time."""
    return is_number(cell) or is_clock(cell)


class _Header(NamedTuple):
    """``names`` and ``units`` have a cell a column. ``data`` has the first rows below them."""

    delimiter: str
    names: list[str]
    units: list[str]
    data: list[Row]
    score: tuple[float, ...]


class TableFile:
    """Rows of numbers, usually below a row of names. A column with no name goes by its number.

    ``named`` is False for a table with no header. ``titles`` leaves out the empty columns.
    """

    def __init__(self, path: Path, sheet: str = "") -> None:
        self.path = path
        self.warnings: list[str] = []
        ways = splittings(path, sheet)
        header = _best_header(ways)
        if header is None:
            raise InputError(f"{path}: not a bag, nor a table with two columns of numbers")
        self.delimiter = header.delimiter
        self.named = any(header.names)
        self._rows = ways[header.delimiter]
        self._first_line = header.data[0][0]
        width = len(header.names)
        rows = [_padded(header.units, width), *(_padded(cells, width) for _, cells in header.data)]
        self.columns = []
        for index, name in enumerate(header.names):
            unit, *sample = (row[index] for row in rows)
            title = name or (str(index + 1) if any(sample) else "")
            self.columns.append(Column(index, title, unit, sample))
        self.titles = [column.title for column in self.columns if column.title]
        self.listing = ", ".join(self.titles)

    def matches(self, name: str) -> list[Column]:
        """Return the columns with this name, or else those that differ only in case or spaces."""
        for same in (str.strip, lambda text: " ".join(text.lower().split()).lstrip("# ")):
            found = [column for column in self.columns if same(column.title) == same(name)]
            if found and name.strip():
                return found
        return []

    def holds(self, name: str) -> bool:
        """Tell whether it has the column of ``COLUMN`` or ``COLUMN@ID``."""
        return bool(self.matches(name) or self.matches(name.partition("@")[0]))

    def bare_type(self, name: str) -> str:
        """Return no name: unlike a bag's topic, a column has no type."""
        return ""

    def column(self, name: str) -> Column:
        """Return the one column with this name."""
        found = self.matches(name)
        if len(found) > 1:
            raise InputError(f"{len(found)} columns are named {name!r}")
        if not found:
            hint = suggestion(name, self.titles) or f"; it has {self.listing}"
            raise InputError(f"has no column {name!r}{hint}")
        return found[0]

    def read(self, numeric: Sequence[Column], labels: Sequence[Column]) -> Cells:
        """Return these columns of the rows that hold a number in a ``numeric`` one."""
        rows = self._rows_with_numbers([column.index for column in numeric])
        try:
            return Cells(rows, len(self.columns), [*numeric, *labels])
        except csv.Error as error:
            raise InputError(f"not valid CSV: {error}") from None

    def _rows_with_numbers(self, numeric: Sequence[int]) -> Iterator[Row]:
        skipped = 0
        width = len(self.columns)
        for line, cells in self._rows():
            if line < self._first_line:
                continue
            if len(cells) == width and cells[numeric[0]].replace(".", "", 1).isdecimal():
                yield line, cells  # as nearly all are
                continue
            row = _padded(cells, width)
            if not any(is_value(row[index]) for index in numeric):
                is_of_others = all(is_blank(row[i]) for i in numeric) and _has_value(row)
                if not is_of_others and (skipped := skipped + 1) <= _MAX_LINE_WARNINGS:
                    self.warnings.append(f"Line {line} holds no numbers and is skipped.")
                continue
            if any(row[width:]):
                raise InputError(
                    f"line {line} has more cells than the header; unquoted decimal commas?"
                )
            if self.delimiter == " " and len(cells) < width:
                raise InputError(
                    f"line {line} has {len(cells)} of {width} cells, and spaces do not show "
                    "which is missing; separate the cells with commas"
                )
            yield line, row
        if skipped > _MAX_LINE_WARNINGS:
            self.warnings.append(f"{skipped - _MAX_LINE_WARNINGS} more lines are skipped.")


def _padded(cells: list[str], width: int) -> list[str]:
    return cells + [""] * (width - len(cells))


def _best_header(ways: Mapping[str, Splitting]) -> _Header | None:
    """Prefer a header between delimiters, then one between spaces, then none."""
    named: list[_Header] = []
    bare: list[_Header] = []
    for delimiter, rows in ways.items():
        with suppress(csv.Error):
            head = list(islice(rows(), _HEAD_ROWS))
            named += _rows_of_names(delimiter, head)
            bare += _no_names(delimiter, head)
    delimited = [header for header in named if header.delimiter != " "]
    return max(delimited or named or bare, key=lambda header: header.score, default=None)


def _rows_of_names(delimiter: str, head: list[Row]) -> Iterator[_Header]:
    """Yield each row of names that has numbers below it. A time's name, then width, score."""
    for at, (_, cells) in enumerate(head):
        names = [cell for cell in cells if cell]
        if len(names) < 2 or _has_value(names):
            continue
        above = head[at - 1][1] if at else []
        units = above if len(above) == len(cells) and _is_row_of_units(above) else []
        if len(above) == len(cells) and _is_row_of_units(cells) and not units:
            continue
        data = head[at + 1 :]
        for _, below in data[:_ROWS_UNDER_HEADER]:
            if _is_row_of_units(below) or (any(map(is_unit, below)) and not _has_value(below)):
                units = below
                data = [row for row in data if row[1] is not below]
                data = list(dropwhile(lambda row: not _has_value(row[1]), data))
                break
            if _has_value(below):
                break
        first = next((row for _, row in data[:_ROWS_UNDER_HEADER] if _has_value(row)), None)
        if first and (delimiter != " " or len(first) == len(cells)):
            yield _Header(delimiter, cells, units, data, (any(map(time_rank, names)), len(names)))


def _no_names(delimiter: str, head: list[Row]) -> Iterator[_Header]:
    """Yield the rows from the first that holds two numbers. The share of numbers scores."""
    for at, (_, cells) in enumerate(head):
        values = [cell for cell in cells if is_value(cell)]
        if len(values) >= 2:
            width = max(len(row) for _, row in head[at:])
            if len({len(row) for _, row in head[at:-1]}) <= 1:
                yield _Header(delimiter, [""] * width, [], head[at:], (len(values) / len(cells),))
            return


def _has_value(cells: list[str]) -> bool:
    return any(map(is_value, cells))


def _is_row_of_units(cells: list[str]) -> bool:
    """Tell whether all cells are units. Such a row marks a pure number with 1 or a dash."""
    filled = [cell for cell in cells if not is_blank(cell) and cell != "1"]
    return bool(filled) and all(map(is_unit, filled))
