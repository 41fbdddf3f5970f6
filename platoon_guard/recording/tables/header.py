"""Finding a table's header, its row of units and its columns."""

import csv
import re
from array import array
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from ...errors import InputError, suggestion
from ..units import is_unit, words
from .cells import Row, Splitting, splittings
from .clocks import is_clock
from .numerals import is_blank, is_number
from .text_column import TextColumn

_HEAD_ROWS = 200  # in which the header is looked for
_ROWS_UNDER_HEADER = 3  # of units, types or remarks, before the numbers begin
_MAX_LINE_WARNINGS = 5
_BLOCK_CELLS = 20_000  # held as separate strings at a time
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


@dataclass(frozen=True)
class _Layout:
    """``names`` and ``units`` have a cell a column. ``data`` has the first rows below them."""

    splitting: Splitting
    names: list[str]
    units: list[str]
    data: list[Row]
    score: tuple[float, ...]


class Table:
    """Rows of numbers, usually below a row of names. A column with no name goes by its number.

    ``columns`` has the names, and ``units`` the cells of the row of units. ``named`` is False
    for a table with no header. ``sample`` has the first rows of data.
    """

    def __init__(self, path: Path, sheet: str | None = None) -> None:
        self.path = path
        self.warnings: list[str] = []
        layout = _find_layout(splittings(path, sheet))
        if layout is None:
            raise InputError(f"{path}: not a bag, nor a table with two columns of numbers")
        self._splitting = layout.splitting
        self._first_line = layout.data[0][0]
        self.delimiter = layout.splitting.delimiter
        self.named = any(layout.names)
        width = len(layout.names)
        self.units = _padded(layout.units, width)
        self.sample = [_padded(cells, width) for _, cells in layout.data]
        self.columns = [
            name or (str(index + 1) if any(row[index] for row in self.sample) else "")
            for index, name in enumerate(layout.names)
        ]

    @property
    def listing(self) -> str:
        """The columns' names, for a message."""
        return ", ".join(filter(None, self.columns))

    def matches(self, name: str) -> list[int]:
        """Return the columns with this name, or else those that differ only in case or spaces."""
        for same in (str.strip, lambda text: " ".join(text.lower().split()).lstrip("# ")):
            found = [i for i, title in enumerate(self.columns) if same(title) == same(name)]
            if found and name.strip():
                return found
        return []

    def column(self, name: str) -> int:
        """Return the index of the one column with this name."""
        found = self.matches(name)
        if len(found) > 1:
            raise InputError(f"{len(found)} columns are named {name!r}")
        if not found:
            hint = suggestion(name, self.columns) or f"; it has {self.listing}"
            raise InputError(f"has no column {name!r}{hint}")
        return found[0]

    def read(
        self, numeric: Sequence[int], labels: Collection[int]
    ) -> tuple[np.ndarray, dict[int, TextColumn]]:
        """Return the lines that hold numbers in the ``numeric`` columns, and the columns' cells."""
        lines = array("i")
        columns = {index: TextColumn() for index in (*numeric, *labels)}
        rows = self._rows_with_numbers(numeric)
        try:
            while block := list(islice(rows, 1 + _BLOCK_CELLS // len(self.columns))):
                lines.extend([line for line, _ in block])
                for index, column in columns.items():
                    column.extend([cells[index] for _, cells in block])
        except csv.Error as error:
            raise InputError(f"not valid CSV: {error}") from None
        return np.asarray(lines), columns

    def _rows_with_numbers(self, numeric: Sequence[int]) -> Iterator[Row]:
        skipped = 0
        width = len(self.columns)
        for line, cells in self._splitting.rows():
            if line < self._first_line:
                continue
            if len(cells) == width and cells[numeric[0]].replace(".", "", 1).isdecimal():
                yield line, cells  # as nearly all are
                continue
            row = _padded(cells, width)
            if not any(is_value(row[index]) for index in numeric):
                is_of_others = all(is_blank(row[i]) for i in numeric) and any(map(is_value, row))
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


def _find_layout(ways: list[Splitting]) -> _Layout | None:
    """Prefer a header between delimiters, then one between spaces, then no header."""
    heads = []
    for way in ways:
        try:
            heads.append((way, list(islice(way.rows(), _HEAD_ROWS))))
        except csv.Error:
            continue
    headed = [layout for way, head in heads for layout in _layouts_with_header(way, head)]
    delimited = [layout for layout in headed if layout.splitting.delimiter != " "]
    bare = [layout for way, head in heads for layout in _layouts_without_header(way, head)]
    return max(delimited or headed or bare, key=lambda layout: layout.score, default=None)


def _layouts_with_header(way: Splitting, head: list[Row]) -> Iterator[_Layout]:
    """Yield each row of names that has numbers below it. A time's name, then width, score."""
    for at, (_, cells) in enumerate(head):
        names = [cell for cell in cells if cell]
        if len(names) < 2 or any(map(is_value, names)):
            continue
        above = head[at - 1][1] if at else []
        if len(above) == len(cells) and _is_row_of_units(cells) and not _is_row_of_units(above):
            continue
        units = above if len(above) == len(cells) and _is_row_of_units(above) else []
        data = head[at + 1 :]
        for _, below in data[:_ROWS_UNDER_HEADER]:
            if _is_row_of_units(below) or (_has_units(below) and not any(map(is_value, below))):
                units = below
                data = [row for row in data if row[1] is not below]
                data = data[next((k for k, row in enumerate(data) if _has_value(row)), 0) :]
                break
            if any(map(is_value, below)):
                break
        first = next(filter(_has_value, data[:_ROWS_UNDER_HEADER]), None)
        if first is None or (way.delimiter == " " and len(first[1]) != len(cells)):
            continue
        timed = 1 if any(map(time_rank, names)) else 0
        yield _Layout(way, cells, units, data, (timed, len(names)))


def _layouts_without_header(way: Splitting, head: list[Row]) -> Iterator[_Layout]:
    """Yield the rows from the first that holds two numbers. The share of numbers scores."""
    for at, (_, cells) in enumerate(head):
        values = [cell for cell in cells if is_value(cell)]
        if len(values) >= 2:
            width = max(len(row) for _, row in head[at:])
            if len({len(row) for _, row in head[at:-1]}) <= 1:
                yield _Layout(way, [""] * width, [], head[at:], (len(values) / len(cells),))
            return


def _has_value(row: Row) -> bool:
    return any(map(is_value, row[1]))


def _has_units(cells: list[str]) -> bool:
    return any(map(is_unit, cells))


def _is_row_of_units(cells: list[str]) -> bool:
    """Tell whether all cells are units. Such a row marks a pure number with 1 or a dash."""
    filled = [cell for cell in cells if not is_blank(cell) and cell != "1"]
    return bool(filled) and all(map(is_unit, filled))
