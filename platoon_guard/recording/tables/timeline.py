"""A table's time: which columns hold it, in what unit, and from which epoch."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...errors import InputError, shown
from ...model.problem import Array
from ..units import Quantity, Unit, parse_unit, stated_unit, symbols, unit_in_name, words
from . import clocks
from .cells import Cells, Column, is_number, number_in
from .header import TableFile, time_rank

_SECOND = Unit("s", 1.0)
_NANOSECOND = Unit("ns", 1e-9)
_TICK = Unit("100 ns", 1e-7)
# The sizes that a present-day date has: since 1970 (or 1980, for GPS) in four units, then in the
# ticks of Windows, since 1601, and of .NET, since the year 1.
_EPOCHS = (
    (9e8, 4e9, _SECOND),
    (9e11, 4e12, Unit("ms", 1e-3)),
    (9e14, 4e15, Unit("us", 1e-6)),
    (9e17, 4e18, _NANOSECOND),
    (1.2e17, 1.6e17, _TICK),
    (6.3e17, 6.7e17, _TICK),
)
# Where no unit is stated, the usual step between rows must be one that a vehicle's log can have.
_SHORTEST_STEP = 1e-4  # s
_LONGEST_STEP = 5.0  # s
_LONGEST_STEP_OF_A_LOG = 2.0  # s, with more rows than anyone types
_TYPED_ROWS = 100
_LONGEST_SPAN = 1e9  # s


@dataclass(frozen=True, eq=False)
class Timeline:
    """``seconds`` has each row's time since ``start``, the first row's.

    ``how`` says how the columns of the ``title`` were read. A unit that is only ``guessed`` must be
    borne out by `check_steps`.
    """

    seconds: Array
    start: float
    title: str
    how: str
    guessed: Unit | None = None

    @cached_property
    def ticks(self) -> np.ndarray:
        """The times in ns. They are whole microseconds, so that 0.1 s after 55287.1 s is a step."""
        ticks = np.empty(len(self.seconds), np.int64)
        np.rint(self.seconds * 1e6, out=ticks, casting="unsafe")
        ticks *= 1000
        return ticks

    def check_steps(self, rows: np.ndarray, warnings: list[str]) -> None:
        """Refuse a guessed unit that gives these rows, of one vehicle, an unlikely rate."""
        if not self.guessed:
            return
        steps = self.seconds[rows]
        steps.sort()
        steps = np.diff(steps)
        if not len(steps := steps[steps > 0]):
            return
        step = float(np.median(steps, overwrite_input=True))
        is_log = len(steps) >= _TYPED_ROWS
        longest = _LONGEST_STEP_OF_A_LOG if is_log else _LONGEST_STEP
        finding = (
            f"{self.title}, read in {self.guessed.symbol}, has a row every {step:g} s "
            f"for {steps.sum():,g} s"
        )
        if not _SHORTEST_STEP <= step < longest:
            raise InputError(f"{finding}; give --time-unit with one of {symbols(Quantity.TIME)}")
        if step > 1 or (step == 1 and is_log):
            warnings.append(f"{finding}. If that is wrong, give --time-unit.")


def time_columns(table: TableFile, name: str, signals: Collection[Column]) -> list[Column]:
    """Return the column of the time, followed by that of its fraction if the seconds are split."""
    if "+" in name and not table.matches(name):
        return [table.column(part) for part in name.split("+", 1)]
    free = [column for column in table.columns if column not in signals]
    whole = table.column(name) if name else _likeliest_time(table, free)
    return [whole, *_fraction_of(table, whole, free)]


def _likeliest_time(table: TableFile, free: list[Column]) -> Column:
    first = table.columns[0]
    if not table.named and first in free:
        # Whole numbers that stand alone may as well be a count of rows.
        is_count = all(cell.isdigit() and len(cell) < 10 for cell in first.sample)
        if _fraction_of(table, first, free) or not is_count:
            return first
    fractions = {part for column in free for part in _fraction_of(table, column, free)}
    ranks = {column: time_rank(column.title) for column in free if column not in fractions}
    best = max(ranks.values(), default=0)
    found = [column for column, rank in ranks.items() if rank == best > 0]
    if len(found) != 1:
        raise InputError(f"name the time column with --time; the columns are {table.listing}")
    return found[0]


def _fraction_of(table: TableFile, whole: Column, free: list[Column]) -> list[Column]:
    """Return the ``free`` column with the fraction of the seconds in ``whole``, if there is one."""
    rows = [row for row, cell in enumerate(whole.sample) if is_number(cell)]
    is_whole = all(re.fullmatch(r"\d+([.,]0*)?", whole.sample[row]) for row in rows)
    if not (rows and is_whole) or _fraction_unit(whole):
        return []
    for column in free:
        cells = [column.sample[row] for row in rows]
        if column is whole or not all(map(is_number, cells)):
            continue
        largest = max(map(number_in, cells))
        if table.named:
            unit = _fraction_unit(column)
            related = _stem(column) in ([], _stem(whole))
            if unit and related and time_rank(whole.title) and largest * unit.factor < 1:
                return [column]
        # `ros2 topic echo --csv` begins each row with the header's sec and nanosec.
        elif (whole.index, column.index) == (0, 1):
            return [column] if all(map(str.isdigit, cells)) and 1e6 <= largest < 1e9 else []
    return []


def _fraction_unit(column: Column) -> Unit | None:
    unit = parse_unit(column.unit, Quantity.TIME) or unit_in_name(column.title, Quantity.TIME)
    return unit if unit and unit.factor < 1 else None


def _stem(column: Column) -> list[str]:
    return [word for word in words(column.title) if not parse_unit(word, Quantity.TIME)]


def read_timeline(cells: Cells, columns: list[Column], flag: str, warnings: list[str]) -> Timeline:
    """Read the `time_columns`. ``flag`` is the value of --time-unit."""
    given = parse_unit(flag, Quantity.TIME)
    if flag and not given:
        raise InputError(f"--time-unit: {shown(flag)} is not one of {symbols(Quantity.TIME)}")
    for column in columns:
        cells.require(cells.filled(column), f" has a value but no {column}")
    first = next(cells.text(columns[0]))
    if len(columns) == 2:
        timeline = _from_parts(cells, columns, given)
    elif clocks.is_clock(first):
        timeline = _from_clock(cells, columns[0], given)
    elif is_number(first):
        timeline = _from_numbers(cells, columns[0], given, warnings)
    else:
        raise InputError(
            f"line {cells.lines[0]}, {columns[0]}: {shown(first)} is not a time; the forms that "
            f"are read are {clocks.FORMS}"
        )
    if not np.all(abs(timeline.seconds) < _LONGEST_SPAN):
        line = cells.lines[np.argmax(abs(timeline.seconds - np.median(timeline.seconds)))]
        raise InputError(
            f"{timeline.title} spans decades; correct line {line}, or give --time-unit"
        )
    return timeline


def _finite(cells: Cells, column: Column) -> Array:
    numbers = cells.numbers(column)
    cells.require(abs(numbers) < 1e30, f": {column} is not finite")
    return numbers


def _from_parts(cells: Cells, columns: list[Column], given: Unit | None) -> Timeline:
    """Add whole seconds and their fraction. A ``given`` unit is the fraction's."""
    whole, fraction = (_finite(cells, column) for column in columns)
    title = " + ".join(map(str, columns))
    unit = given or _fraction_unit(columns[1])
    if unit is None and fraction.max() >= 1e6:  # too large for any other unit
        unit = _NANOSECOND
    if unit is None or fraction.min() < 0 or fraction.max() * unit.factor > 1:
        raise InputError(
            f"{title}: the second is to be a fraction of a second; give its unit with --time-unit"
        )
    seconds = (whole - whole[0]) + (fraction - fraction[0]) * unit.factor
    return Timeline(seconds, whole[0] + fraction[0] * unit.factor, title, f"in s and {unit.symbol}")


def _from_clock(cells: Cells, column: Column, given: Unit | None) -> Timeline:
    if all(re.fullmatch(r"\d\d?:\d\d", cell) for cell in cells.text(column)):
        if given is None or given.symbol not in ("s", "min"):
            raise InputError(
                f"{column}: {max(cells.text(column))} may be mm:ss or hh:mm; "
                "give --time-unit s or --time-unit min"
            )
    elif given and given != _SECOND:
        raise InputError(f"--time-unit: {column} holds clock times, which have no unit")
    seconds = clocks.clock_seconds(cells, column) * (given or _SECOND).factor
    return Timeline(seconds - seconds[0], seconds[0], str(column), "as clock times")


def _from_numbers(
    cells: Cells, column: Column, given: Unit | None, warnings: list[str]
) -> Timeline:
    title = str(column)
    numbers = _finite(cells, column)
    stated = given or (_NANOSECOND if title == "%time" else None)  # from `rostopic echo -p`
    stated = stated or stated_unit(title, column.unit, Quantity.TIME, "--time-unit", warnings)
    size = np.median(numbers)
    by_epoch = next((unit for least, most, unit in _EPOCHS if least <= size <= most), None)
    unit = stated or by_epoch or _SECOND
    if unit == _SECOND and not given and (packed := clocks.from_packed_clock(numbers)) is not None:
        return Timeline(packed - packed[0], packed[0], title, "as hhmmss")
    start = numbers[0] * unit.factor
    _subtract_first(numbers, cells, column)
    numbers *= unit.factor
    seconds = clocks.unwrapped(numbers, (clocks.DAY, clocks.WEEK))
    how = f"in {unit.symbol}"
    if not stated:
        how += " (by the size of its dates)" if by_epoch else " (assumed)"
    contradicted = not given and by_epoch is not None and by_epoch.factor < unit.factor
    return Timeline(seconds, start, title, how, unit if contradicted or not stated else None)


def _subtract_first(numbers: Array, cells: Cells, column: Column) -> None:
    """Count from the first number, in place. A date in ticks has more digits than a float keeps."""
    if numbers.max() < 2**53 or not all(map(str.isdigit, cells.text(column))):
        numbers -= numbers[0]
        return
    first = int(next(cells.text(column)))
    for rows, block in cells.blocks(column):
        numbers[rows] = [int(cell) - first for cell in block]
