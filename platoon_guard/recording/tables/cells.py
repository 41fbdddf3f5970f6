"""The cells of a table's columns, as text and as numbers."""

import re
from array import array
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, compress, islice

import lz4.block
import numpy as np

from ...errors import InputError, shown
from ...model.problem import Array
from .formats import Row

_BLANK = {"", "na", "n/a", "#n/a", "null", "none", "-"}
_NUMBER = re.compile(r"[+-]?((\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|nan|inf|infinity)", re.ASCII)
_ONLY_NUMERALS = re.compile(r"[0-9.eE+-]*")
_MAYBE_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_BLOCK_CELLS = 20_000  # held as separate strings at a time
_SEPARATOR = "\0"  # no text file has it


def is_blank(cell: str) -> bool:
    """Tell whether a cell says that there is no value."""
    return cell.lower() in _BLANK


def is_number(cell: str) -> bool:
    """Tell whether a cell holds a plain number, with a decimal point or a decimal comma."""
    return _NUMBER.fullmatch(_normal(cell)) is not None


def number_in(cell: str) -> float:
    """Return the value of a cell that `is_number`."""
    return float(_normal(cell).replace(",", "."))


def _normal(cell: str) -> str:
    return cell.lower().replace("\u2212", "-")


def _packed(cells: Iterable[str]) -> bytes:
    return lz4.block.compress(_SEPARATOR.join(cells).encode())


@dataclass(frozen=True, eq=False)
class Column:
    """``unit`` is its cell in the row of units, and ``sample`` has its first cells of data."""

    index: int
    title: str
    unit: str
    sample: list[str]

    def __str__(self) -> str:
        return f"column {self.title}" if self.title.isdigit() else self.title


class Cells:
    """Some columns of rows that are ``width`` cells wide. ``lines`` has each row's line number.

    The text is packed in blocks. A string for each cell would take ten times the size of the file.
    """

    def __init__(self, rows: Iterator[Row], width: int, columns: Iterable[Column]) -> None:
        self._blocks: dict[Column, list[bytes]] = {column: [] for column in columns}
        self._hashes: dict[Column, np.ndarray] = {}
        self._styles: dict[str, str] = {}  # the first cell of each way to write decimals
        lines = array("i")
        while block := list(islice(rows, 1 + _BLOCK_CELLS // width)):
            lines.extend([line for line, _ in block])
            for column, blocks in self._blocks.items():
                index = column.index
                blocks.append(_packed([cells[index] for _, cells in block]))
        self.lines = np.asarray(lines)

    def blocks(self, column: Column) -> Iterator[tuple[slice, list[str]]]:
        """Yield each block's rows and cells."""
        start = 0
        for block in self._blocks[column]:
            cells = lz4.block.decompress(block).decode().split(_SEPARATOR)
            yield slice(start, start + len(cells)), cells
            start += len(cells)

    def text(self, column: Column) -> Iterator[str]:
        """Yield a column's cells."""
        return chain.from_iterable(cells for _, cells in self.blocks(column))

    def hashes(self, column: Column) -> np.ndarray:
        """Return each cell's 64-bit hash, by which whole columns are compared at once."""
        if column not in self._hashes:
            hashes = map(hash, self.text(column))
            self._hashes[column] = np.fromiter(hashes, np.int64, len(self.lines))
        return self._hashes[column]

    def filled(self, column: Column) -> np.ndarray:
        """Return the mask of the cells that are not blank."""
        blank = map(_BLANK.__contains__, map(str.lower, self.text(column)))
        return ~np.fromiter(blank, bool, len(self.lines))

    def keep_rows(self, mask: np.ndarray) -> None:
        """Keep only the rows that a mask picks."""
        self._hashes.clear()
        for column in self._blocks:
            self._blocks[column] = [
                _packed(compress(cells, mask[rows].tolist()))
                for rows, cells in self.blocks(column)
                if mask[rows].any()
            ]
        self.lines = self.lines[mask]

    def keep_columns(self, columns: Iterable[Column]) -> None:
        """Free the text of all others, so that a long table is not held twice."""
        self._blocks = {column: self._blocks[column] for column in columns}

    def require(self, holds: np.ndarray, fault: str) -> None:
        """Refuse the first row that is not in a mask. ``fault`` follows its line's number."""
        if not holds.all():
            raise InputError(f"line {self.lines[holds.argmin()]}{fault}")

    def numbers(self, column: Column) -> Array:
        """Return a column's numbers, with NaN for its blank cells."""
        values = np.empty(len(self.lines))
        for rows, cells in self.blocks(column):
            joined = "".join(cells)
            if _ONLY_NUMERALS.fullmatch(joined) and ("point" in self._styles or "." not in joined):
                with suppress(ValueError):
                    values[rows] = [float(cell or "nan") for cell in cells]
                    continue
            pairs = zip(cells, self.lines[rows].tolist(), strict=True)
            values[rows] = [self._number(column, cell, line) for cell, line in pairs]
        return values

    def _number(self, column: Column, cell: str, line: int) -> float:
        text = _normal(cell)
        if text in _BLANK:
            return np.nan
        if not _NUMBER.fullmatch(text):
            raise InputError(f"line {line}, {column}: {shown(cell)} is not a plain number")
        style = _decimal_style(text)
        if style and style not in self._styles:
            self._styles[style] = f"{cell!r} on line {line}"
        return float(text.replace(",", "."))

    def require_one_style(self, delimiter: str) -> None:
        """Refuse the numbers read so far if a comma in them may mark thousands."""
        if len(self._styles) > 1 and "point" in self._styles:
            raise InputError(f"mixes points and commas: {' and '.join(self._styles.values())}")
        if list(self._styles) == ["grouped"] and delimiter != ";":
            raise InputError(
                f"the comma of {self._styles['grouped']} may mark decimals or thousands; "
                "save the file with decimal points"
            )


def _decimal_style(text: str) -> str | None:
    if "." in text:
        return "point"
    if "," not in text:
        return None
    return "grouped" if _MAYBE_GROUPED.fullmatch(text) else "comma"
