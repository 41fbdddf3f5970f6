"""Numbers as they are written in a table's cells."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ...errors import InputError, shown
from ...model.problem import Array

_BLANK = {"", "na", "n/a", "#n/a", "null", "none", "-"}
_NUMBER = re.compile(r"[+-]?((\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|nan|inf|infinity)", re.ASCII)
_MAYBE_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def is_blank(cell: str) -> bool:
    """Tell whether a cell says that there is no value."""
    return cell.lower() in _BLANK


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

    lines: Sequence[int]
    styles: dict[str, str] = field(default_factory=dict)

    def read(self, title: str, cells: Sequence[str]) -> Array:
        """Return a column's numbers, with NaN for its blank cells."""
        values = np.full(len(cells), np.nan)
        for row, cell in enumerate(cells):
            text = _normal(cell)
            if text in _BLANK:
                continue
            if not _NUMBER.fullmatch(text):
                raise InputError(
                    f"line {self.lines[row]}, {title}: {shown(cell)} is not a plain number"
                )
            style = _decimal_style(text)
            if style and style not in self.styles:
                self.styles[style] = f"{cell!r} on line {self.lines[row]}"
            values[row] = float(text.replace(",", "."))
        return values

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
