"""Tables with a row for each vehicle and time: picking one vehicle's rows, and noticing a mix.

Rows of two vehicles that are read as one signal would overwrite each other, and hide a crash.
"""

import re
from collections.abc import Mapping

import numpy as np

from ...errors import InputError, shown
from ...model.problem import Array
from ..units import words
from .header import Table, is_value
from .numerals import is_blank
from .text_column import TextColumn

ONE_VEHICLE = "none"  # as --id-column: every row is of the same vehicle

Labels = Mapping[str, TextColumn]  # by title: the columns that may tell vehicles apart

_ID_NAME = re.compile(
    r"(vehicle|veh|car|truck|robot|agent|actor|track|object|obj|node|sender|entity|childframe)"
    r"(id|no|nr|num|number|name|index|idx)?|id|vid|name|fahrzeug"
)
_SHOWN_IDS = 8
_BLOCK_ROWS = 4  # rows in order on both sides of a step back: a new block, and no late message
_REPEATED_SHARE = 0.1  # more rows than this at the time of another are no accident


def is_id_name(title: str) -> bool:
    """Tell whether a column is named as one that tells vehicles apart."""
    return _ID_NAME.fullmatch("".join(words(title))) is not None


def label_columns(table: Table) -> list[int]:
    """Return the columns that may tell vehicles apart: by their names, or as they hold text."""
    named = [index for index, title in enumerate(table.columns) if is_id_name(title)]
    named += [
        index
        for index, title in enumerate(table.columns)
        if index not in named and words(title)[-1:] == ["id"]
    ]
    worded = [
        index
        for index in range(len(table.columns))
        if index not in named
        and any(not is_blank(row[index]) for row in table.sample)
        and not any(is_value(row[index]) for row in table.sample)
    ]
    return named + worded


def rows_with(title: str, cells: TextColumn, value: str, among: np.ndarray) -> np.ndarray:
    """Return the mask of the rows ``among`` whose cell is ``value``, which some must be."""
    value = value.strip()
    rows = among & ((cells.hashes == hash(value)) | (cells.hashes == hash(f"{value}.0")))
    if not rows.any():
        raise InputError(f"no row has {shown(value)} as its {title}; it has {_ids(cells, among)}")
    return rows


def require_one_vehicle(name: str, labels: Labels, rows: np.ndarray, id_title: str | None) -> None:
    """Refuse a signal whose ``rows`` have ``labels`` that show several vehicles.

    A column of IDs shows them by holding several, each more than once. Any other label
    does so by taking turns between its values.
    """
    for title, cells in labels.items():
        hashes = cells.hashes[rows]
        distinct = 1 + np.count_nonzero(np.diff(np.sort(hashes)))
        if not 1 < distinct <= len(hashes) / 2:
            continue
        turns = np.count_nonzero(np.diff(hashes))
        taking_turns = turns >= max(_BLOCK_ROWS, len(hashes) / 3)
        if is_id_name(title) or title == id_title or taking_turns:
            raise InputError(
                f"{name} has rows of several vehicles, whose {title} is {_ids(cells, rows)}. "
                + _advice(name, {title: cells}, rows)
            )


def disorder(times: np.ndarray, values: Array, lines: np.ndarray) -> tuple[str, bool] | None:
    """Say how a signal's rows fail to be one series in time, and whether that suggests a mix."""
    if np.all(times[1:] > times[:-1]):
        return None
    if np.all(times[1:] <= times[:-1]):  # the newest row first
        times = times[::-1]
        values = values[::-1]
        lines = lines[::-1]
    order = np.argsort(times, kind="stable")
    repeated = np.diff(times[order]) == 0
    ordered = values[order]
    both_nan = np.isnan(ordered[1:]) & np.isnan(ordered[:-1])
    clashes = np.flatnonzero(repeated & (ordered[1:] != ordered[:-1]) & ~both_nan)
    backwards = np.flatnonzero(np.diff(times) < 0) + 1
    runs = np.diff([0, *backwards, len(times)])
    for start, before, after in zip(backwards, runs[:-1], runs[1:], strict=True):
        if min(before, after) >= _BLOCK_ROWS and times[start + _BLOCK_ROWS - 1] <= times[start - 1]:
            return f"its time starts again on line {lines[start]}", True
    if len(clashes):
        first, second = lines[order][clashes[0] : clashes[0] + 2]
        finding = f"lines {first} and {second} give different values for the same time"
        if len(clashes) > 1:
            finding += f", as do {len(clashes) - 1} more"
        return finding, bool(np.count_nonzero(repeated) > _REPEATED_SHARE * len(repeated))
    if len(backwards):
        return f"its time goes backwards {len(backwards)} times", False
    return None


def refusal(name: str, finding: str, labels: Labels, rows: np.ndarray) -> InputError:
    """Return the error for a `disorder` that suggests a mix."""
    return InputError(
        f"{name}: {finding}. If the time has a finer column, give --time SECONDS+FRACTION. "
        + _advice(name, labels, rows)
    )


def _advice(name: str, labels: Labels, rows: np.ndarray) -> str:
    varying = (
        (title, cells.take(rows).first)
        for title, cells in labels.items()
        if np.diff(cells.hashes[rows]).any()
    )
    title, value = next(varying, ("COLUMN", "ID"))
    return (
        f"Pick one vehicle's rows with --rows {title}={value}, or one for each signal, as in "
        f"{name}@{value} with --id-column {title}. If all rows are of one vehicle, give "
        f"--id-column {ONE_VEHICLE}"
    )


def _ids(cells: TextColumn, rows: np.ndarray) -> str:
    distinct: list[str] = []
    for cell in cells.take(rows):
        if cell and cell not in distinct and len(distinct) <= _SHOWN_IDS:
            distinct.append(cell)
    more = ", ..." if len(distinct) > _SHOWN_IDS else ""
    return ", ".join(distinct[:_SHOWN_IDS]) + more
