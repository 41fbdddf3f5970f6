"""Reading columns of a table against its time."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...errors import InputError, shown
from ...model.time_units import NANOSECONDS
from ..signals import Reading, RecordedSignal
from . import vehicle_rows
from .header import Table
from .numerals import Numerals, is_blank
from .timeline import check_steps, read_timeline, time_columns

_MICROSECONDS = 10**6  # in a second


def column_and_id(table: Table, name: str) -> tuple[int, str | None]:
    """Return the column that ``COLUMN`` or ``COLUMN@ID`` names, and the ID."""
    if "@" not in name or table.matches(name):
        return table.column(name), None
    title, _, vehicle = name.partition("@")
    return table.column(title), vehicle


def read_columns(
    table: Table, names: Sequence[str], reading: Reading
) -> tuple[list[RecordedSignal], str]:
    """Return the named signals as they are written, and how their time was read.

    A blank cell is no message. Time zero is the first row that ``reading.rows`` keeps.
    """
    wanted = [column_and_id(table, name) for name in names]
    signal_columns = {index for index, _ in wanted}
    times = time_columns(table, reading.time, signal_columns)
    filters = [_filter(table, text) for text in reading.rows]
    id_column = _id_column(table, reading, [vehicle for _, vehicle in wanted])
    numeric = [*times, *signal_columns]
    labels = [] if id_column is None else [id_column]
    labels += [index for index in vehicle_rows.label_columns(table) if index not in numeric]
    all_lines, columns = table.read(numeric, [*labels, *(index for index, _ in filters)])
    if not all_lines:
        raise InputError(f"has no numbers in {', '.join(names)}")
    cells = {index: np.array(column, dtype=object) for index, column in columns.items()}
    lines = np.array(all_lines)

    picking = [index for index, _ in filters if vehicle_rows.is_id_name(table.columns[index])]
    for index in picking if id_column is None else [*picking, id_column]:
        _require_ids(table, index, cells, signal_columns, lines)
    kept = np.ones(len(lines), dtype=bool)
    for index, value in filters:
        kept = vehicle_rows.rows_with(table.columns[index], cells[index], value, kept)
    cells = {index: column[kept] for index, column in cells.items()}
    lines = lines[kept]

    numerals = Numerals(lines.tolist())
    values = {i: numerals.read(table.columns[i], cells[i].tolist()) for i in signal_columns}
    filled = {index: _filled(cells[index]) for index in signal_columns}
    time_cells = {index: cells[index].tolist() for index in times}
    timeline = read_timeline(table, times, time_cells, numerals, reading.time_unit)
    numerals.require_one_style(table.delimiter)
    # Rounded to microseconds, so that 0.1 s after 55287.1 s is on the step, not just past it.
    ticks = np.round(timeline.seconds * _MICROSECONDS).astype(np.int64)
    ticks *= NANOSECONDS // _MICROSECONDS

    signals = []
    id_title = None if id_column is None else table.columns[id_column]
    may_mix = not _is_one_vehicle(table, reading)
    for name, (index, vehicle) in zip(names, wanted, strict=True):
        own = np.ones(len(lines), dtype=bool)
        if vehicle is not None and id_column is not None:
            own = vehicle_rows.rows_with(table.columns[id_column], cells[id_column], vehicle, own)
        rows = own & filled[index]
        own_labels = {table.columns[label]: cells[label][rows] for label in labels}
        if may_mix:
            vehicle_rows.require_one_vehicle(name, own_labels, id_title)
        if found := vehicle_rows.disorder(ticks[rows], values[index][rows], lines[rows]):
            finding, suggests_mix = found
            if suggests_mix and may_mix:
                raise vehicle_rows.refusal(name, finding, own_labels)
            table.warnings.append(f"{name}: {finding}. The rows are sorted by time.")
        check_steps(timeline, own, table.warnings)
        signals.append(RecordedSignal(ticks[rows], values[index][rows]).sorted())
    return signals, timeline.about


def _filled(cells: np.ndarray) -> np.ndarray:
    return np.array([not is_blank(cell) for cell in cells], dtype=bool)


def _filter(table: Table, text: str) -> tuple[int, str]:
    title, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--rows: expected COLUMN=VALUE, got {shown(text)}")
    return table.column(title), value


def _is_one_vehicle(table: Table, reading: Reading) -> bool:
    word = vehicle_rows.ONE_VEHICLE
    return (reading.id_column or "").lower() == word and not table.matches(word)


def _id_column(table: Table, reading: Reading, vehicles: list[str | None]) -> int | None:
    """Return the column of IDs: the one that is given, or that ``COLUMN@ID`` needs."""
    if reading.id_column and not _is_one_vehicle(table, reading):
        return table.column(reading.id_column)
    if all(vehicle is None for vehicle in vehicles):
        return None
    named = [index for index, title in enumerate(table.columns) if vehicle_rows.is_id_name(title)]
    if len(named) != 1 or reading.id_column:
        raise InputError(
            f"name the column of the IDs after @ with --id-column; the columns are {table.listing}"
        )
    return named[0]


def _require_ids(
    table: Table, index: int, cells: Mapping[int, np.ndarray], signals: set[int], lines: np.ndarray
) -> None:
    """Refuse values of no vehicle, as where only the first row of a block has its ID."""
    for row in np.flatnonzero(cells[index] == ""):
        if not all(is_blank(cells[signal][row]) for signal in signals):
            raise InputError(f"line {lines[row]} has a value but no {table.columns[index]}")
