"""Reading columns of a table against its time."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...errors import InputError, shown
from ..signals import Reading, RecordedSignal
from . import vehicle_rows
from .header import Table
from .numerals import Numerals, filled
from .text_column import TextColumn
from .timeline import check_steps, read_timeline, time_columns


def column_and_id(table: Table, name: str) -> tuple[int, str | None]:
    """Return the column that ``COLUMN`` or ``COLUMN@ID`` names, and the ID."""
    if "@" not in name or table.matches(name):
        return table.column(name), None
    title, _, vehicle = name.partition("@")
    return table.column(title), vehicle


def read_columns(
    table: Table, names: Sequence[str], reading: Reading
) -> tuple[list[RecordedSignal], str, float]:
    """Return the named signals as they are written, how their time was read, and its start in s.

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
    lines, cells = table.read(numeric, [*labels, *(index for index, _ in filters)])
    if not len(lines):
        raise InputError(f"has no numbers in {', '.join(names)}")

    picking = [index for index, _ in filters if vehicle_rows.is_id_name(table.columns[index])]
    for index in picking if id_column is None else [*picking, id_column]:
        _require_ids(table, index, cells, signal_columns, lines)
    kept = np.ones(len(lines), dtype=bool)
    for index, value in filters:
        kept = vehicle_rows.rows_with(table.columns[index], cells[index], value, kept)
    if filters:
        cells = {index: cells.pop(index).take(kept) for index in list(cells)}
        lines = lines[kept]

    numerals = Numerals(lines)
    label_cells = {table.columns[index]: cells[index] for index in labels}
    time_cells = {index: cells[index] for index in times}
    has_value = {index: filled(cells[index]) for index in signal_columns}
    # Each column's text is dropped once it is read, so that a long table is not held twice.
    values = {i: numerals.read(table.columns[i], cells.pop(i)) for i in signal_columns}
    timeline = read_timeline(table, times, time_cells, numerals, reading.time_unit)
    numerals.require_one_style(table.delimiter)
    del cells, time_cells

    signals = []
    id_title = None if id_column is None else table.columns[id_column]
    may_mix = not _is_one_vehicle(table, reading)
    for name, (index, vehicle) in zip(names, wanted, strict=True):
        own = np.ones(len(lines), dtype=bool)
        if vehicle is not None and id_title is not None:
            own = vehicle_rows.rows_with(id_title, label_cells[id_title], vehicle, own)
        rows = own & has_value[index]
        if may_mix:
            vehicle_rows.require_one_vehicle(name, label_cells, rows, id_title)
        picked = slice(None) if rows.all() else rows  # a slice makes no copy
        signal = RecordedSignal(timeline.ticks[picked], values[index][picked])
        if found := vehicle_rows.disorder(signal.times, signal.values, lines[picked]):
            finding, suggests_mix = found
            if suggests_mix and may_mix:
                raise vehicle_rows.refusal(name, finding, label_cells, rows)
            table.warnings.append(f"{name}: {finding}. The rows are sorted by time.")
        check_steps(timeline, own, table.warnings)
        signals.append(signal.sorted())
    return signals, timeline.about, float(timeline.start)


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
    table: Table, index: int, cells: Mapping[int, TextColumn], signals: set[int], lines: np.ndarray
) -> None:
    """Refuse values of no vehicle, as where only the first row of a block has its ID."""
    nameless = cells[index].hashes == hash("")
    if nameless.any():
        nameless &= np.any([filled(cells[signal]) for signal in signals], axis=0)
    if nameless.any():
        line = lines[nameless.argmax()]
        raise InputError(f"line {line} has a value but no {table.columns[index]}")
