"""A table's time: which columns hold it, in what unit, and from which epoch."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...errors import InputError, shown
from ...model.problem import Array
from ..units import Quantity, Unit, parse_unit, si_unit, stated_unit, symbols, unit_in_name, words
from . import clocks
from .header import Table, time_rank
from .numerals import Numerals, filled, is_number
from .text_column import TextColumn

_SECOND = si_unit(Quantity.TIME)
_NANOSECOND = Unit(Quantity.TIME, "ns", 1e-9)
_TICK = Unit(Quantity.TIME, "100 ns", 1e-7)
# The sizes that a present-day date has: since 1970 (or 1980, for GPS) in four units, then in the
# ticks of Windows, since 1601, and of .NET, since the year 1.
_EPOCHS = (
    (9e8, 4e9, _SECOND),
    (9e11, 4e12, Unit(Quantity.TIME, "ms", 1e-3)),
    (9e14, 4e15, Unit(Quantity.TIME, "us", 1e-6)),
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

    ``about`` says how it was read. ``guessed`` is set where the unit is not stated, so that
    `check_steps` must bear it out.
    """

    seconds: Array
    start: float
    title: str
    unit: Unit
    about: str
    guessed: bool = False

    @cached_property
    def ticks(self) -> np.ndarray:
        """The times in ns. They are whole microseconds, so that 0.1 s after 55287.1 s is a step."""
        ticks = np.empty(len(self.seconds), np.int64)
        np.rint(self.seconds * 1e6, out=ticks, casting="unsafe")
        ticks *= 1000
        return ticks


def time_columns(table: Table, name: str | None, signals: Collection[int]) -> list[int]:
    """Return the column of the time, followed by that of its fraction if the seconds are split."""
    if name and "+" in name and not table.matches(name):
        return [table.column(part) for part in name.split("+", 1)]
    if name:
        whole = table.column(name)
        return [whole, *_fraction_of(table, whole, signals)]
    free = [index for index in range(len(table.columns)) if index not in signals]
    fractions = {part for index in free for part in _fraction_of(table, index, signals)}
    ranks = {index: time_rank(table.columns[index]) for index in free if index not in fractions}
    best = max(ranks.values(), default=0)
    found = [index for index, rank in ranks.items() if rank == best > 0]
    if not table.named and 0 in free:
        # Whole numbers that stand alone may as well be a count of rows.
        is_count = all(row[0].isdigit() and len(row[0]) < 10 for row in table.sample)
        if _fraction_of(table, 0, signals) or not is_count:
            found = [0]
    if len(found) != 1:
        raise InputError(f"name the time column with --time; the columns are {table.listing}")
    return [found[0], *_fraction_of(table, found[0], signals)]


def _fraction_of(table: Table, whole: int, signals: Collection[int]) -> list[int]:
    """Return the column that holds the fraction of the whole seconds in ``whole``, if one does."""
    rows = [row for row in table.sample if is_number(row[whole])]
    if not rows or not all(re.fullmatch(r"\d+([.,]0*)?", row[whole]) for row in rows):
        return []
    if _fraction_unit(table, whole):  # it is not in seconds
        return []
    for index, title in enumerate(table.columns):
        cells = [row[index] for row in rows]
        if index == whole or index in signals or not all(map(is_number, cells)):
            continue
        largest = max(float(cell.replace(",", ".")) for cell in cells)
        if table.named:
            unit = _fraction_unit(table, index)
            stem = _stem(title)
            related = stem in ([], _stem(table.columns[whole]))
            if unit and related and time_rank(table.columns[whole]) and largest * unit.factor < 1:
                return [index]
        # `ros2 topic echo --csv` begins each row with the header's sec and nanosec.
        elif (whole, index) == (0, 1) and all(map(str.isdigit, cells)) and 1e6 <= largest < 1e9:
            return [index]
    return []


def _fraction_unit(table: Table, index: int) -> Unit | None:
    title = table.columns[index]
    unit = parse_unit(table.units[index], Quantity.TIME) or unit_in_name(title, Quantity.TIME)
    return unit if unit and unit.factor < 1 else None


def _stem(title: str) -> list[str]:
    return [word for word in words(title) if not parse_unit(word, Quantity.TIME)]


def read_timeline(
    table: Table,
    columns: list[int],
    cells: Mapping[int, TextColumn],
    numerals: Numerals,
    flag: str | None,
) -> Timeline:
    """Read the `time_columns` from their ``cells``. ``flag`` is the value of --time-unit."""
    given = parse_unit(flag, Quantity.TIME) if flag else None
    if flag and not given:
        raise InputError(f"--time-unit: {shown(flag)} is not one of {symbols(Quantity.TIME)}")
    for index in columns:
        if not (has_time := filled(cells[index])).all():
            line = numerals.lines[has_time.argmin()]
            raise InputError(f"line {line} has a value but no {_title(table, index)}")
    first = columns[0]
    if len(columns) == 2:
        timeline = _split(table, columns, cells, numerals, given)
    elif clocks.is_clock(cells[first].first):
        timeline = _from_clock(table, first, cells[first], numerals, given)
    elif not is_number(cells[first].first):
        raise InputError(
            f"line {numerals.lines[0]}, {_title(table, first)}: {shown(cells[first].first)} is not "
            f"a time; the forms that are read are {clocks.FORMS}"
        )
    else:
        numbers = _finite(table, first, cells, numerals)
        timeline = _from_numbers(table, first, numbers, cells[first], given)
    if not np.all(abs(timeline.seconds) < _LONGEST_SPAN):
        line = numerals.lines[int(np.argmax(abs(timeline.seconds - np.median(timeline.seconds))))]
        raise InputError(
            f"{timeline.title} spans decades; correct line {line}, or give --time-unit"
        )
    return timeline


def _title(table: Table, index: int) -> str:
    name = table.columns[index]
    return f"column {name}" if name.isdigit() else name


def _finite(table: Table, index: int, cells: Mapping[int, TextColumn], numerals: Numerals) -> Array:
    numbers = numerals.read(_title(table, index), cells[index])
    finite = abs(numbers) < 1e30
    if not finite.all():
        line = numerals.lines[int(np.argmin(finite))]
        raise InputError(f"line {line}: {_title(table, index)} is not finite")
    return numbers


def _split(
    table: Table,
    columns: list[int],
    cells: Mapping[int, TextColumn],
    numerals: Numerals,
    given: Unit | None,
) -> Timeline:
    """Add whole seconds and their fraction. A ``given`` unit is the fraction's."""
    whole, fraction = (_finite(table, index, cells, numerals) for index in columns)
    title = " + ".join(_title(table, index) for index in columns)
    unit = given or _fraction_unit(table, columns[1])
    if unit is None and fraction.max() >= 1e6:  # too large for any other unit
        unit = _NANOSECOND
    if unit is None or fraction.min() < 0 or fraction.max() * unit.factor > 1:
        raise InputError(
            f"{title}: the second is to be a fraction of a second; give its unit with --time-unit"
        )
    seconds = (whole - whole[0]) + (fraction - fraction[0]) * unit.factor
    return Timeline(
        seconds,
        whole[0] + fraction[0] * unit.factor,
        title,
        unit,
        f"{title}, in s and {unit.symbol}",
    )


def _from_clock(
    table: Table, index: int, cells: TextColumn, numerals: Numerals, given: Unit | None
) -> Timeline:
    title = _title(table, index)
    unit = _SECOND
    if clocks.is_minutes_or_hours(cells):
        if given is None or given.symbol not in ("s", "min"):
            raise InputError(
                f"{title}: {max(cells)} may be mm:ss or hh:mm; "
                "give --time-unit s or --time-unit min"
            )
        unit = given
    elif given and given != _SECOND:
        raise InputError(f"--time-unit: {title} holds clock times, which have no unit")
    seconds = clocks.clock_seconds(title, cells, numerals.lines) * unit.factor
    return Timeline(seconds - seconds[0], seconds[0], title, unit, f"{title}, as clock times")


def _subtract_first(numbers: Array, cells: TextColumn) -> None:
    """Count from the first number, in place. A date in ticks has more digits than a float keeps."""
    if numbers.max() < 2**53 or not all(map(str.isdigit, cells)):
        numbers -= numbers[0]
        return
    first = int(cells.first)
    for rows, block in cells.blocks():
        numbers[rows] = [int(cell) - first for cell in block]


def _from_numbers(
    table: Table, index: int, numbers: Array, cells: TextColumn, given: Unit | None
) -> Timeline:
    title = _title(table, index)
    stated = given
    if stated is None and title == "%time":  # as `rostopic echo -p` writes it
        stated = _NANOSECOND
    if stated is None:
        below = table.units[index]
        stated = stated_unit(title, below, Quantity.TIME, "--time-unit", table.warnings)
    size = np.median(numbers)
    by_epoch = next((unit for least, most, unit in _EPOCHS if least <= size <= most), None)
    unit = stated or by_epoch or _SECOND
    if unit == _SECOND and not given and (packed := clocks.from_packed_clock(numbers)) is not None:
        return Timeline(packed - packed[0], packed[0], title, unit, f"{title}, as hhmmss")
    start = numbers[0] * unit.factor
    _subtract_first(numbers, cells)
    numbers *= unit.factor
    seconds = clocks.unwrapped(numbers, (clocks.DAY, clocks.WEEK))
    about = f"{title}, in {unit.symbol}"
    if not stated:
        about += " (by the size of its dates)" if by_epoch else " (assumed)"
    contradicted = not given and by_epoch is not None and by_epoch.factor < unit.factor
    return Timeline(seconds, start, title, unit, about, guessed=not stated or contradicted)


def check_steps(timeline: Timeline, rows: np.ndarray, warnings: list[str]) -> None:
    """Refuse a guessed unit that gives these rows, of one vehicle, an unlikely rate."""
    if not timeline.guessed:
        return
    steps = timeline.seconds[rows]
    steps.sort()
    steps = np.diff(steps)
    if not len(steps := steps[steps > 0]):
        return
    step = float(np.median(steps, overwrite_input=True))
    is_log = len(steps) >= _TYPED_ROWS
    longest = _LONGEST_STEP_OF_A_LOG if is_log else _LONGEST_STEP
    finding = (
        f"{timeline.title}, read in {timeline.unit.symbol}, has a row every {step:g} s "
        f"for {steps.sum():,g} s"
    )
    if not _SHORTEST_STEP <= step < longest:
        raise InputError(f"{finding}; give --time-unit with one of {symbols(Quantity.TIME)}")
    doubt = f"{finding}. If that is wrong, give --time-unit."
    if (step > 1 or (step == 1 and is_log)) and doubt not in warnings:
        warnings.append(doubt)
