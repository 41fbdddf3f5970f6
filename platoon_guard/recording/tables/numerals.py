"""Numbers as they are written in a table's cells."""

import re
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from ...errors import InputError, shown
from ...model.problem import Array
from .text_column import TextColumn

_BLANK = {"", "na", "n/a", "#n/a", "null", "none", "-"}
_NUMBER = re.compile(r"[+-]?((\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|nan|inf|infinity)", re.ASCII)
_ONLY_NUMERALS = re.compile(r"[0-9.eE+-]*")
_MAYBE_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def is_blank(cell: str) -> bool:
    """Tell whether a cell says that there is no value."""
    return cell.lower() in _BLANK


def filled(column: TextColumn) -> np.ndarray:
    """Return the mask of the cells that are not blank."""
    return np.fromiter((cell.lower() not in _BLANK for cell in column), bool, len(column))


def is_number(cell: str) -> bool:
    """Tell whether a cell holds a plain number, with a decimal point or a decimal comma."""
    return _NUMBER.fullmatch(_normal(cell)) is not None


def _normal(cell: str) -> str:
    return cell.lower().replace("\u2212", "-")


@dataclass(frozen=True)
class Numerals:
    """Reads the columns of one table, whose rows are on ``lines`` of its file.

    ``styles`` collects the first cell of each way to write decimals, so that a mix is noticed.
    """

    lines: np.ndarray
    styles: dict[str, str] = field(default_factory=dict)

    def read(self, title: str, column: TextColumn) -> Array:
        """Return a column's numbers, with NaN for its blank cells."""
        values = np.empty(len(column))
        for rows, cells in column.blocks():
            values[rows] = self._read_block(title, cells, self.lines[rows])
        return values

    def _read_block(self, title: str, cells: list[str], lines: np.ndarray) -> list[float]:
        joined = "".join(cells)
        if _ONLY_NUMERALS.fullmatch(joined) and ("point" in self.styles or "." not in joined):
            with suppress(ValueError):
                return [float(cell or "nan") for cell in cells]
        return [self._read_cell(title, *pair) for pair in zip(cells, lines.tolist(), strict=True)]

    def _read_cell(self, title: str, cell: str, line: int) -> float:
        text = _normal(cell)
        if text in _BLANK:
            return np.nan
        if not _NUMBER.fullmatch(text):
            raise InputError(f"line {line}, {title}: {shown(cell)} is not a plain number")
        style = _decimal_style(text)
        if style and style not in self.styles:
            self.styles[style] = f"{cell!r} on line {line}"
        return float(text.replace(",", "."))

    def require_one_style(self, delimiter: str) -> None:
        """Refuse the cells read so far if a comma in them may mark thousands."""
        if len(self.styles) > 1 and "point" in self.styles:
            raise InputError(f"mixes points and commas: {' and '.join(self.styles.values())}")
        if list(self.styles) == ["grouped"] and delimiter != ";":
            raise InputError(
                f"the comma of {self.styles['grouped']} may mark decimals or thousands; "
                "save the file with decimal points"
            )


def _decimal_style(text: str) -> str | None:
    if "." in text:
        return "point"
    if "," not in text:
        return None
    return "grouped" if _MAYBE_GROUPED.fullmatch(text) else "comma"
