"""Tables with a row for each vehicle and time: picking one vehicle's rows, and noticing a mix.

Rows of two vehicles that are read as one signal would overwrite each other, and hide a crash.
"""

import re
from collections.abc import Sequence
from itertools import compress

import numpy as np

from ...errors import InputError, shown
from ...model.problem import Array
from ..units import words
from .cells import Cells, Column, is_blank
from .header import is_value

ONE_VEHICLE = "none"  # as --id-column: every row is of the same vehicle

_ID_NAME = re.compile(
    r"(vehicle|veh|car|truck|robot|agent|actor|track|object|obj|node|sender|entity|childframe)"
    r"(id|no|nr|num|number|name|index|idx)?|id|vid|name|fahrzeug"
)
_SHOWN_IDS = 8
_BLOCK_ROWS = 4  # rows in order on both sides of a step back: a new block, and no late message
_REPEATED_SHARE = 0.1  # more rows than this at the time of another are no accident


def names_ids(column: Column) -> bool:
    """Tell whether a column is named as one that tells vehicles apart."""
    return _ID_NAME.fullmatch("".join(words(column.title))) is not None


def labels_among(columns: Sequence[Column]) -> list[Column]:
    """Return the columns that may tell vehicles apart: by their names, or as they hold text."""
    labels = [column for column in columns if names_ids(column)]
    labels += [column for column in columns if words(column.title)[-1:] == ["id"]]
    for column in columns:
        if not (all(map(is_blank, column.sample)) or any(map(is_value, column.sample))):
            labels.append(column)
    return list(dict.fromkeys(labels))


def rows_with(cells: Cells, column: Column, value: str, among: np.ndarray) -> np.ndarray:
    """Return the mask of the rows ``among`` whose cell is ``value``, which some must be."""
    value = value.strip()
    hashes = cells.hashes(column)
    rows = among & ((hashes == hash(value)) | (hashes == hash(f"{value}.0")))
    if not rows.any():
        raise InputError(
            f"no row has {shown(value)} as its {column}; it has {_ids(cells, column, among)}"
        )
    return rows


def require_one_vehicle(
    name: str, cells: Cells, rows: np.ndarray, labels: Sequence[Column], id_column: Column | None
) -> None:
    """Refuse a signal whose ``rows`` have ``labels`` that show several vehicles.

    A column of IDs shows them by holding several, each more than once. Any other label
    does so by taking turns between its values.
    """
    for column in labels:
        hashes = cells.hashes(column)[rows]
        distinct = 1 + np.count_nonzero(np.diff(np.sort(hashes)))
        if not 1 < distinct <= len(hashes) / 2:
            continue
        turns = np.count_nonzero(np.diff(hashes))
        if names_ids(column) or column is id_column or turns >= max(_BLOCK_ROWS, len(hashes) / 3):
            raise InputError(
                f"{name} has rows of several vehicles, whose {column} is "
                f"{_ids(cells, column, rows)}. {advice(name, cells, rows, [column])}"
            )


def disorder(times: np.ndarray, values: Array, lines: np.ndarray) -> tuple[str, bool] | None:
    """Say how a signal's rows fail to be one series in time, and whether that suggests a mix."""
    if np.all(times[1:] > times[:-1]):
        return None
    if np.all(times[1:] <= times[:-1]):  # the newest row first
        times, values, lines = times[::-1], values[::-1], lines[::-1]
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


def advice(name: str, cells: Cells, rows: np.ndarray, labels: Sequence[Column]) -> str:
    """Say how to pick one vehicle's rows, by the first label that varies among ``rows``."""
    varying = (
        (column.title, next(compress(cells.text(column), rows)))
        for column in labels
        if np.diff(cells.hashes(column)[rows]).any()
    )
    title, value = next(varying, ("COLUMN", "ID"))
    return (
        f"Pick one vehicle's rows with --rows {title}={value}, or one for each signal, as in "
        f"{name}@{value} with --id-column {title}. If all rows are of one vehicle, give "
        f"--id-column {ONE_VEHICLE}"
    )


def _ids(cells: Cells, column: Column, rows: np.ndarray) -> str:
    distinct: list[str] = []
    for cell in compress(cells.text(column), rows):
        if cell and cell not in distinct:
            if len(distinct) == _SHOWN_IDS:
                return ", ".join([*distinct, "..."])
            distinct.append(cell)
    return ", ".join(distinct)
