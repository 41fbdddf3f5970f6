"""Reading columns of a table against its time."""

from collections.abc import Sequence

from ...errors import InputError
from ..options import ReadingOptions
from ..signals import Readout, RecordedSignal, SignalRequest
from .cells import Column
from .header import TableFile
from .timeline import read_timeline, time_columns
from .vehicle_rows import VehicleRows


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
