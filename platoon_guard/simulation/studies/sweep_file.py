"""A sweep's rows, and the CSV file that keeps them."""

import csv
import json
import os
import time
from collections.abc import Iterable, Sequence
from io import StringIO
from pathlib import Path
from typing import Any

from ...errors import InputError, escaped
from ...model.files import read_text, write_atomic

Row = dict[str, Any]

RESULTS: dict[str, type] = {
    "failed": bool, "crashed": bool, "safe": bool, "covered": bool, "min_gap": float,
    "crash": str, "crash_time": float, "time_to_collision": float, "impact_speed": float,
    "share_clamped": float, "settling_time": float, "spacing_error_peak": float,
    "spacing_error_rms": float, "jerk_rms": float, "duration": float, "notes": str, "error": str,
    "traceback": str,
}  # fmt: skip

_FORMULA = ("=", "+", "-", "@")  # a spreadsheet runs a cell that starts so
_LONGEST_TEXT = 30_000  # characters: a spreadsheet's cell holds little more
_SAVED_AT_ONCE = 200  # rows
_SAVING_SHARE = 0.02  # of the time, at most, goes into rewriting a file that has more


class SweepFile:
    """The finished ones of some ``runs``, each its keys and its seed. With no ``path``, no file.

    Each row ends in the sweep's ``identity``. The file is always whole and in the runs' order, and
    is replaced only while it holds nothing but what this sweep would write.
    """

    def __init__(self, path: str | Path | None, identity: str, runs: Sequence[Row]) -> None:
        self._path = path
        self._identity = identity
        self._runs = runs
        self._rows: dict[int, Row] = {}
        self._lines: dict[int, str] = {}
        self._header = ["run", *runs[0], *RESULTS, "sweep"]
        self._due = 0.0  # when to save next
        text = self._text()
        self._own = (text, text)  # what the file may hold
        if text.strip():
            self._resume(text)
        self._save()  # a path that cannot be written is refused before any run

    @property
    def rows(self) -> list[Row]:
        """The finished runs, in order."""
        return [row for _, row in sorted(self._rows.items())]

    def has(self, number: int) -> bool:
        """Whether a run has finished, and has not failed."""
        return number in self._rows and not self._rows[number]["failed"]

    def add(self, number: int, results: Row) -> None:
        """Take a run's results, and save them soon."""
        self._keep(number, results)
        if len(self._rows) <= _SAVED_AT_ONCE or time.monotonic() >= self._due:
            self._save()

    def close(self) -> None:
        """Save what has finished."""
        self._save()

    def _keep(self, number: int, results: Row) -> None:
        row = {"run": number, **self._runs[number], **results, "sweep": self._identity}
        self._lines[number] = _line(map(_cell, row.values()))
        self._rows[number] = row

    def _text(self) -> str:
        if self._path is None or not os.path.exists(self._path):
            return ""
        if not os.path.isfile(self._path):
            raise InputError(f"{self._path}: must be a plain file, to be written again and again")
        return read_text(self._path, os.path.getsize(self._path) + 2**20)

    def _save(self) -> None:
        if self._path is None:
            return
        began = time.monotonic()
        text = _line(self._header) + "".join(line for _, line in sorted(self._lines.items()))
        found = self._text()
        if found and found not in self._own:
            raise InputError(f"{self._path}: was changed by someone else, and is left as it is")
        self._own = (found, text)  # an interrupt leaves either
        if found != text:
            write_atomic(self._path, text)
        self._due = began + (time.monotonic() - began) / _SAVING_SHARE

    def _resume(self, text: str) -> None:
        """Take the file's rows, if writing them again would give the same cells."""
        try:
            header, *rows = filter(None, csv.reader(StringIO(text)))
            for cells in rows:
                named = dict(zip(self._header, cells, strict=True))
                number = range(len(self._runs)).index(int(named["run"]))
                self._keep(number, {n: _value(named[n], kind) for n, kind in RESULTS.items()})
                if next(csv.reader([self._lines[number]])) != cells:
                    raise ValueError
            if header != self._header:
                raise ValueError
        except (ValueError, csv.Error):
            raise InputError(
                f"{self._path}: is not this sweep's, so it is left as it is: the scenario, the "
                "command, your code or the file has changed. Name another file, or delete it"
            ) from None


def _cell(value: Any) -> Any:
    """Keep a number. Make anything else one line of text, which no spreadsheet runs."""
    if value is None or isinstance(value, int | float):
        return value
    text = value if isinstance(value, str) else json.dumps(value)
    text = escaped(text[:_LONGEST_TEXT])[:_LONGEST_TEXT]
    return "'" + text[: _LONGEST_TEXT - 1] if text.lstrip().startswith(_FORMULA) else text


def _value(cell: str, kind: type) -> Any:
    if not cell:
        return None
    return cell == "True" if kind is bool else kind(cell)


def _line(cells: Iterable[Any]) -> str:
    line = StringIO()
    csv.writer(line, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n").writerow(cells)
    return line.getvalue()
