"""Reading columns of a table against its time, each from one vehicle's rows.

Rows of two vehicles that are read as one signal would overwrite each other, and hide a crash.
"""

import re
from collections.abc import Sequence
from itertools import compress

import numpy as np

from ...errors import InputError, shown
from ...model.problem import Array
from ..options import ReadingOptions
from ..signals import Readout, RecordedSignal, SignalRequest
from ..units import words
from .cells import Cells, Column, is_blank
from .header import TableFile, is_value
from .timeline import read_timeline, time_columns

_ONE_VEHICLE = "none"  # as --id-column: every row is of the same vehicle
_ID_NAME = re.compile(
    r"(vehicle|veh|car|truck|robot|agent|actor|track|object|obj|node|sender|entity|childframe)"
    r"(id|no|nr|num|number|name|index|idx)?|id|vid|name|fahrzeug"
)
_SHOWN_IDS = 8
_BLOCK_ROWS = 4  # rows in order on both sides of a step back: a new block, and no late message
_REPEATED_SHARE = 0.1  # more rows than this at the time of another are no accident


def column_and_id(table: TableFile, name: str) -> tuple[Column, str | None]:
    """Return the column that ``COLUMN`` or ``COLUMN@ID`` names, and the ID."""
    if "@" not in name or table.matches(name):
        return table.column(name), None
    title, _, vehicle = name.partition("@")
    return table.column(title), vehicle


def read_columns(
    table: TableFile, requests: Sequence[SignalRequest], options: ReadingOptions
) -> Readout:
    """Read the columns. A blank cell is no message, and time zero is the first row that is kept."""
    for request in requests:
        if request.field:
            raise InputError(f"{request.field_flag}: a table has columns, and no fields")
    names = [request.name for request in requests]
    wanted = [column_and_id(table, name) for name in names]
    columns = list(dict.fromkeys(column for column, _ in wanted))
    times = time_columns(table, options.time, columns)
    by_id = any(vehicle is not None for _, vehicle in wanted)
    vehicles = VehicleRows(table, options, [*times, *columns], by_id)
    cells = table.read([*times, *columns], vehicles.columns)
    if not len(cells.lines):
        raise InputError(f"has no numbers in {', '.join(names)}")
    vehicles.keep_chosen(cells, columns)

    has_value = {column: cells.filled(column) for column in columns}
    values = {}
    for column in columns:
        values[column] = cells.numbers(column)
        cells.keep_columns([*times, *vehicles.labels, *columns[len(values) :]])
    timeline = read_timeline(cells, times, options.time_unit, table.warnings)
    cells.require_one_style(table.delimiter)
    cells.keep_columns(vehicles.labels)

    signals = []
    for name, (column, vehicle) in zip(names, wanted, strict=True):
        own = vehicles.of(cells, vehicle)
        rows = own & has_value[column]
        picked = slice(None) if rows.all() else rows  # a slice makes no copy
        signal = RecordedSignal(timeline.ticks[picked], values[column][picked], name=name)
        vehicles.require_one(cells, rows, signal)
        timeline.check_steps(own, table.warnings)
        signals.append(signal.sorted())
    clock = f"{timeline.title}, {timeline.how}"
    return Readout(signals, clock, table.warnings, float(timeline.start))


class VehicleRows:
    """The ``columns`` that tell a table's vehicles apart, and pick among them.

    ``numeric`` are those of the times and the signals. ``by_id`` says that a signal is named
    ``COLUMN@ID``.
    """

    def __init__(
        self, table: TableFile, options: ReadingOptions, numeric: Sequence[Column], by_id: bool
    ) -> None:
        self._warnings = table.warnings
        self._filters = [_filter(table, text) for text in options.rows]
        self._may_mix = options.id_column.lower() != _ONE_VEHICLE or table.holds(_ONE_VEHICLE)
        self._ids: list[Column] = []  # the column of the IDs, if one is given or needed
        if options.id_column and self._may_mix:
            self._ids = [table.column(options.id_column)]
        elif by_id:
            self._ids = list(filter(_names_ids, table.columns))
            if len(self._ids) != 1 or not self._may_mix:
                raise InputError(
                    "name the column of the IDs after @ with --id-column; the columns are "
                    + table.listing
                )
        self.labels = self._ids + _labels([each for each in table.columns if each not in numeric])
        self.columns = self.labels + [column for column, _ in self._filters]

    def keep_chosen(self, cells: Cells, signals: Sequence[Column]) -> None:
        """Apply --rows. Refuse values with no ID, as where only a block's first row has one."""
        for column in [each for each, _ in self._filters if _names_ids(each)] + self._ids:
            if not (has_id := cells.hashes(column) != hash("")).all():
                has_value = np.any([cells.filled(signal) for signal in signals], axis=0)
                cells.require(has_id | ~has_value, f" has a value but no {column}")
        if self._filters:
            cells.keep_rows(_rows_with(cells, self._filters))

    def of(self, cells: Cells, vehicle: str | None) -> np.ndarray:
        """Return the mask of the rows with an ID, or of all."""
        return _rows_with(cells, [] if vehicle is None else [(self._ids[0], vehicle)])

    def require_one(self, cells: Cells, rows: np.ndarray, signal: RecordedSignal) -> None:
        """Refuse a signal whose ``rows`` are of several vehicles, by their labels or their times.

        A column of IDs shows them by holding several, each more than once. Any other label
        does so by taking turns between its values.
        """
        name = signal.name
        for column in self.labels if self._may_mix else ():
            hashes = cells.hashes(column)[rows]
            distinct = 1 + np.count_nonzero(np.diff(np.sort(hashes)))
            if not 1 < distinct <= len(hashes) / 2:
                continue
            takes_turns = np.count_nonzero(np.diff(hashes)) >= max(_BLOCK_ROWS, len(hashes) / 3)
            if _names_ids(column) or column in self._ids or takes_turns:
                raise InputError(
                    f"{name} has rows of several vehicles, whose {column} is "
                    f"{_ids(cells, column, rows)}. {_advice(name, cells, rows, [column])}"
                )
        if np.all(signal.times[1:] > signal.times[:-1]):
            return
        finding, suggests_mix = _disorder(signal.times, signal.values, cells.lines[rows])
        if suggests_mix and self._may_mix:
            raise InputError(
                f"{name}: {finding}. If the time has a finer column, give --time "
                f"SECONDS+FRACTION. {_advice(name, cells, rows, self.labels)}"
            )
        if finding:
            self._warnings.append(f"{name}: {finding}. The rows are sorted by time.")


def _names_ids(column: Column) -> bool:
    return _ID_NAME.fullmatch("".join(words(column.title))) is not None


def _labels(columns: Sequence[Column]) -> list[Column]:
    """Return the columns that may tell vehicles apart: by their names, or as they hold text."""
    labels = [column for column in columns if _names_ids(column)]
    labels += [column for column in columns if words(column.title)[-1:] == ["id"]]
    for column in columns:
        if not (all(map(is_blank, column.sample)) or any(map(is_value, column.sample))):
            labels.append(column)
    return list(dict.fromkeys(labels))


def _filter(table: TableFile, text: str) -> tuple[Column, str]:
    title, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--rows: expected COLUMN=VALUE, got {shown(text)}")
    return table.column(title), value


def _rows_with(cells: Cells, wanted: Sequence[tuple[Column, str]]) -> np.ndarray:
    """Return the mask of the rows that have each column's value, which some must."""
    rows = np.ones(len(cells.lines), dtype=bool)
    for column, text in wanted:
        value = text.strip()
        hashes = cells.hashes(column)
        among, rows = rows, rows & ((hashes == hash(value)) | (hashes == hash(f"{value}.0")))
        if not rows.any():
            raise InputError(
                f"no row has {shown(value)} as its {column}; it has {_ids(cells, column, among)}"
            )
    return rows


def _disorder(times: np.ndarray, values: Array, lines: np.ndarray) -> tuple[str, bool]:
    """Say how rows fail to be one series in time, if they do, and whether that suggests a mix."""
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
    return f"its time goes backwards {len(backwards)} times" if len(backwards) else "", False


def _advice(name: str, cells: Cells, rows: np.ndarray, labels: Sequence[Column]) -> str:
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
        f"--id-column {_ONE_VEHICLE}"
    )


def _ids(cells: Cells, column: Column, rows: np.ndarray) -> str:
    distinct: list[str] = []
    for cell in compress(cells.text(column), rows):
        if cell and cell not in distinct:
            if len(distinct) == _SHOWN_IDS:
                return ", ".join([*distinct, "..."])
            distinct.append(cell)
    return ", ".join(distinct)
