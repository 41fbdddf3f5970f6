"""Reading columns of a table against its time."""

from collections.abc import Sequence

import numpy as np

from ...errors import InputError, shown
from ..options import ReadingOptions
from ..signals import Readout, RecordedSignal, SignalRequest
from . import vehicle_rows
from .cells import Cells, Column
from .header import TableFile
from .timeline import read_timeline, time_columns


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
    filters = [_filter(table, text) for text in options.rows]
    one = vehicle_rows.ONE_VEHICLE
    may_mix = options.id_column.lower() != one or bool(table.matches(one))
    id_column = table.column(options.id_column) if options.id_column and may_mix else None
    if id_column is None and any(vehicle is not None for _, vehicle in wanted):
        id_column = _column_of_ids(table, may_mix)
    ids = [id_column] if id_column else []
    others = [column for column in table.columns if column not in (*times, *columns)]
    labels = [*ids, *vehicle_rows.labels_among(others)]
    filtered = [column for column, _ in filters]
    cells = table.read([*times, *columns], [*labels, *filtered])
    if not len(cells.lines):
        raise InputError(f"has no numbers in {', '.join(names)}")

    for column in (*filter(vehicle_rows.names_ids, filtered), *ids):
        _require_ids(cells, column, columns)
    if filters:
        kept = np.ones(len(cells.lines), dtype=bool)
        for column, value in filters:
            kept = vehicle_rows.rows_with(cells, column, value, kept)
        cells.keep_rows(kept)

    has_value = {column: cells.filled(column) for column in columns}
    values = {}
    for column in columns:
        values[column] = cells.numbers(column)
        cells.keep_columns([*times, *labels, *columns[len(values) :]])
    timeline = read_timeline(cells, times, options.time_unit, table.warnings)
    cells.require_one_style(table.delimiter)
    cells.keep_columns(labels)

    signals = []
    for name, (column, vehicle) in zip(names, wanted, strict=True):
        own = np.ones(len(cells.lines), dtype=bool)
        if vehicle is not None and id_column is not None:
            own = vehicle_rows.rows_with(cells, id_column, vehicle, own)
        rows = own & has_value[column]
        if may_mix:
            vehicle_rows.require_one_vehicle(name, cells, rows, labels, id_column)
        picked = slice(None) if rows.all() else rows  # a slice makes no copy
        signal = RecordedSignal(timeline.ticks[picked], values[column][picked])
        if found := vehicle_rows.disorder(signal.times, signal.values, cells.lines[picked]):
            finding, suggests_mix = found
            if suggests_mix and may_mix:
                raise InputError(
                    f"{name}: {finding}. If the time has a finer column, give --time "
                    f"SECONDS+FRACTION. {vehicle_rows.advice(name, cells, rows, labels)}"
                )
            table.warnings.append(f"{name}: {finding}. The rows are sorted by time.")
        timeline.check_steps(own, table.warnings)
        signals.append(signal.sorted())
    clock = f"{timeline.title}, {timeline.how}"
    return Readout(signals, clock, table.warnings, float(timeline.start))


def _filter(table: TableFile, text: str) -> tuple[Column, str]:
    title, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--rows: expected COLUMN=VALUE, got {shown(text)}")
    return table.column(title), value


def _column_of_ids(table: TableFile, may_mix: bool) -> Column:
    """Return the column that ``COLUMN@ID`` needs, where none is given."""
    named = list(filter(vehicle_rows.names_ids, table.columns))
    if len(named) != 1 or not may_mix:
        raise InputError(
            f"name the column of the IDs after @ with --id-column; the columns are {table.listing}"
        )
    return named[0]


def _require_ids(cells: Cells, column: Column, signals: Sequence[Column]) -> None:
    """Refuse values of no vehicle, as where only the first row of a block has its ID."""
    has_id = cells.hashes(column) != hash("")
    if not has_id.all():
        has_value = np.any([cells.filled(signal) for signal in signals], axis=0)
        cells.require(has_id | ~has_value, f" has a value but no {column}")
