"""CSV files as people and spreadsheets save them."""

import csv
import math
import re
from collections.abc import Iterator, Sequence
from datetime import datetime, timezone
from io import StringIO
from itertools import islice
from pathlib import Path

import numpy as np

from ..model.errors import InputError, shown, suggestion
from ..model.files import read_text
from ..safety.clamp import NANOSECONDS
from .bags import Signal

MAX_TABLE_BYTES = 256 * 2**20

_TIME_NAME = re.compile(r"%?(t|time|timestamp|stamp|secs?|seconds|cycsecs|elapsed)(?![a-z]).*")
_TIME_UNITS = {"ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9, "min": 60.0}
_SPEED_UNITS = {"km/h": 1 / 3.6, "kmh": 1 / 3.6, "kph": 1 / 3.6, "mph": 0.44704}
_BLANK = {"", "na", "n/a", "#n/a", "null", "none", "-"}
_NUMBER = re.compile(r"[+-]?((\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|nan|inf|infinity)", re.ASCII)
_MAYBE_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_CLOCK = re.compile(r"(?:(\d{4}-\d\d-\d\d)[ t])?(\d+):(\d\d):(\d\d(?:[.,]\d+)?)z?")


class Table:
    """A CSV file. The header is the last row of names above the numbers."""

    def __init__(self, path: Path) -> None:
        self.path, self._text = path, read_text(path, MAX_TABLE_BYTES)
        self.warnings: list[str] = []
        found = [(self._header(delimiter), delimiter) for delimiter in "\t;|,"]
        (_, self._header_line, self.columns), self._delimiter = max(found, key=lambda f: f[0][0])
        if len(self.columns) < 2:
            raise InputError(f"{path}: not a bag, nor a table with a header row above numbers")

    def _rows(self, delimiter: str) -> Iterator[tuple[int, list[str]]]:
        reader = csv.reader(StringIO(self._text), delimiter=delimiter, skipinitialspace=True)
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells):
                yield reader.line_num, cells

    def _header(self, delimiter: str) -> tuple[tuple[bool, int], int, list[str]]:
        """Return (score, line, names) of the widest row of names that has numbers under it."""
        best: tuple[tuple[bool, int], int, list[str]] = ((False, 0), 0, [])
        try:
            rows = list(islice(self._rows(delimiter), 200))
        except csv.Error:
            return best
        for k, (line, cells) in enumerate(rows):
            names = [cell for cell in cells if cell]
            below = (row for _, row in rows[k + 1 : k + 3])
            numbers = max((sum(map(_is_value, row)) for row in below), default=0)
            if len(names) > 1 and numbers and not any(map(_is_value, names)):
                score = any(_TIME_NAME.fullmatch(name.lower()) for name in names), len(names)
                if score > best[0]:
                    best = score, line, cells
        return best

    def _column(self, name: str) -> int:
        for same in (str.strip, lambda text: " ".join(text.lower().split())):
            found = [i for i, column in enumerate(self.columns) if same(column) == same(name)]
            if len(found) > 1:
                raise InputError(f"{self.path}: {len(found)} columns are named {name!r}")
            if found:
                return found[0]
        hint = suggestion(name, self.columns) or f"; it has {', '.join(filter(None, self.columns))}"
        raise InputError(f"{self.path}: has no column {name!r}{hint}")

    def speed_unit(self, name: str) -> float:
        """Return the m/s in one unit of a speed column, going by its name."""
        return _unit(self.columns[self._column(name)], _SPEED_UNITS)

    def signals(self, names: Sequence[str], time: str | None) -> list[Signal]:
        """Read the columns against the time column. A blank cell is no message."""
        if time is None:
            times = [name for name in self.columns if _TIME_NAME.fullmatch(name.lower())]
            if len(times) != 1:
                raise InputError(
                    f"{self.path}: name the time column with --time; "
                    f"the columns are {', '.join(filter(None, self.columns))}"
                )
            time = times[0]
        indices = [self._column(name) for name in (time, *names)]
        try:
            seconds, *columns = self._numbers(indices)
        except csv.Error as error:
            raise InputError(f"{self.path}: not valid CSV: {error}") from None
        title = self.columns[indices[0]]
        stamps = np.array(seconds, dtype=float)
        stamps = (stamps - stamps[:1]) * (1e-9 if title == "%time" else _unit(title, _TIME_UNITS))
        if not np.all(abs(stamps) < 1e9):
            raise InputError(
                f"{self.path}: {title} is not finite or spans decades; is it in seconds?"
            )
        if backwards := int((np.diff(stamps) < 0).sum()):
            self.warnings.append(
                f"{title} goes backwards {backwards} times; rows are sorted by it."
            )
        # Rounded to microseconds, so that 0.1 s after 55287.1 s is on the step, not just past it.
        ticks = np.round(stamps * 1e6).astype(np.int64) * (NANOSECONDS // 10**6)
        signals = []
        for column in columns:
            filled = np.array([value is not None for value in column], dtype=bool)
            signals.append(Signal.sorted(ticks[filled], np.array(column, dtype=float)[filled]))
        return signals

    def _numbers(self, indices: list[int]) -> list[list[float | None]]:
        columns: list[list[float | None]] = [[] for _ in indices]
        examples: dict[str, str] = {}  # the first cell of each decimal style
        for line, row in self._rows(self._delimiter):
            if line <= self._header_line:
                continue
            cells = [_normal(row[i]) if i < len(row) else "" for i in indices]
            if not any(map(_is_value, cells)):
                if any(cell not in _BLANK for cell in cells) or not any(map(_is_value, row)):
                    self.warnings.append(f"Line {line} holds no numbers and is skipped.")
                continue
            where = f"{self.path}: line {line}"
            if any(row[len(self.columns) :]):
                raise InputError(
                    f"{where} has more cells than the header; unquoted decimal commas?"
                )
            if cells[0] in _BLANK:
                raise InputError(f"{where} has a value but no {self.columns[indices[0]]}")
            for column, cell, i in zip(columns, cells, indices, strict=True):
                if cell not in _BLANK and not _is_value(cell):
                    raise InputError(
                        f"{where}, {self.columns[i]}: {shown(row[i])} is not a plain number"
                    )
                if "," in cell or "." in cell:
                    examples.setdefault(_decimal_style(cell), f"{cell!r} on line {line}")
                column.append(_value(cell, where))
        if len(examples) > 1 and "point" in examples:
            raise InputError(
                f"{self.path}: mixes points and commas: {' and '.join(examples.values())}"
            )
        if list(examples) == ["grouped"] and self._delimiter != ";":
            raise InputError(
                f"{self.path}: the comma of {examples['grouped']} may mark decimals or thousands; "
                "save the file with decimal points"
            )
        if len(self.warnings) > 5:
            self.warnings[5:] = [f"{len(self.warnings) - 5} more lines are skipped."]
        return columns


def _normal(cell: str) -> str:
    return cell.lower().replace("\u2212", "-")


def _decimal_style(cell: str) -> str:
    if "." in cell:
        return "point"
    return "grouped" if _MAYBE_GROUPED.fullmatch(cell) else "comma"


def _is_value(cell: str) -> bool:
    cell = _normal(cell)
    return bool(_NUMBER.fullmatch(cell) or _CLOCK.fullmatch(cell))


def _value(cell: str, where: str) -> float | None:
    if cell in _BLANK:
        return None
    if ":" not in cell or not (clock := _CLOCK.fullmatch(cell)):
        return float(cell.replace(",", "."))
    date, hours, minutes, seconds = clock.groups()
    try:
        day = datetime.fromisoformat(date or "1970-01-01").replace(tzinfo=timezone.utc).timestamp()
    except ValueError:
        raise InputError(f"{where}: {date} is not a date") from None
    return math.fsum([day, 3600 * int(hours), 60 * int(minutes), float(seconds.replace(",", "."))])


def _unit(title: str, units: dict[str, float]) -> float:
    words = re.findall(r"[a-zµ/]+", title.lower())
    return next((units[word] for word in words[1:] + words[:1] if word in units), 1.0)
