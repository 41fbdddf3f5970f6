"""Times that are written as a clock shows them, and clocks that start again at zero."""

import re
from collections.abc import Iterator, Sequence
from datetime import date

import numpy as np

from ...errors import InputError, shown
from ...model.problem import Array
from .cells import Cells, Column

MINUTE = 60.0  # s
HOUR = 3600.0
DAY = 86400.0
WEEK = 7 * DAY
FORMS = "numbers, 12:59:59.5, 59:59.5, 2026-01-31T12:59:59.5+01:00 and GPS WEEK:SECONDS"

_CLOCK = re.compile(
    r"""(?: (?: (?P<year>\d{4}) [-/.] (?P<month>\d\d?) [-/.] (?P<day>\d\d?)
              | (?P<local_date> \d\d? [-/.\ ] (?:\d\d?|[a-z]{3,9}) [-/.\ ] \d{2,4}) )
            (?:,?\ +|[t_-])
          | (?P<days>\d{1,5}) (?:\ days?,?\ |:(?=\d\d:\d\d:\d\d(?!\d))) )?
        (?P<hours>\d{1,6}) : (?P<minutes>[0-5]?\d) : (?P<seconds>[0-6]?\d(?:[.,]\d+|:\d{3})?)
        \ ?(?P<half>[ap]m)?
        \ ?(?: z | utc | gmt | (?P<sign>[+-]) (?P<zone_hours>\d\d) :? (?P<zone_minutes>\d\d)? )?""",
    re.VERBOSE | re.IGNORECASE | re.ASCII,
)
_MINUTES = re.compile(r"(\d{1,3}):([0-5]\d(?:[.,]\d+)?)", re.ASCII)
_GPS = re.compile(r"(\d{3,4}):(\d{1,6}(?:[.,]\d+)?)", re.ASCII)
_WRAP_SLACK = 10.0  # s between the samples on either side of a number's return to zero


def is_clock(cell: str) -> bool:
    """Tell whether a cell holds a time in one of the forms with a colon."""
    return ":" in cell and any(form.fullmatch(cell) for form in (_CLOCK, _MINUTES, _GPS))


def clock_seconds(cells: Cells, column: Column) -> Array:
    """Return the seconds of a column of clock times, counted on through midnight."""
    first = next(cells.text(column))
    form = next(form for form in (_CLOCK, _MINUTES, _GPS) if form.fullmatch(first))
    matches = _matches(form, cells, column)
    if form is not _CLOCK:
        pairs = ((int(match[1]), _decimal(match[2])) for match, _ in matches)
        counts, rest = np.fromiter(pairs, (float, 2), len(cells.lines)).T
        period = MINUTE if form is _MINUTES else WEEK
        return unwrapped((counts - counts[0]) * period + rest, (HOUR,))
    seconds = np.empty(len(cells.lines))
    days = np.empty(len(cells.lines), np.int32)
    dates = set()
    counts_days = False
    for row, (match, line) in enumerate(matches):
        seconds[row] = _time_of_day(match)
        days[row] = _day(match, line)
        dates.add(match["local_date"])
        counts_days |= bool(match["year"] or match["days"])
    if counts_days:
        return (days - days[0]) * DAY + seconds
    # 01/02/2026 may be in January or February, so only the midnights count, and must match.
    seconds = np.unwrap(unwrapped(seconds, (DAY / 2,)), period=DAY)
    if dates != {None} and len(dates) != len(np.unique(seconds // DAY)):
        raise InputError(f"{column}: its dates may be day or month first; write them as 2026-01-31")
    return seconds


def _matches(
    form: re.Pattern[str], cells: Cells, column: Column
) -> Iterator[tuple[re.Match[str], int]]:
    for cell, line in zip(cells.text(column), cells.lines, strict=True):
        if (match := form.fullmatch(cell)) is None:
            raise InputError(
                f"line {line}, {column}: {shown(cell)} is not a time like the column's others; "
                f"the forms that are read are {FORMS}"
            )
        yield match, line


def unwrapped(seconds: Array, periods: Sequence[float]) -> Array:
    """Count on where a clock falls back by one of ``periods``.

    The next vehicle's block of rows starts before the fall again, and is put back there.
    """
    steps = np.diff(seconds)
    for period in periods:
        if np.any((steps > -period) & (steps < _WRAP_SLACK - period)):
            return np.unwrap(seconds, period=period)
    return seconds


def from_packed_clock(numbers: Array) -> Array | None:
    """Return the seconds of GPS receivers' hhmmss.ss, or None if the numbers are not such.

    They show themselves at the turn of a minute, where 125959.9 is followed by 130000.0.
    """
    seconds = numbers % 100
    turns = (seconds[:-1] >= 59) & (seconds[1:] < 1)
    if not (turns.any() and seconds.max() < 60 and 0 <= numbers.min() <= numbers.max() < 240_000):
        return None
    hours, minutes = np.divmod(numbers // 100, 100)
    if minutes.max() >= 60:
        return None
    return np.unwrap(hours * HOUR + minutes * MINUTE + seconds, period=DAY)


def _decimal(text: str) -> float:
    return float(text.replace(",", ".").replace(":", "."))


def _time_of_day(match: re.Match[str]) -> float:
    hours = int(match["hours"])
    if match["half"]:
        hours = hours % 12 + (12 if match["half"].lower() == "pm" else 0)
    seconds = hours * HOUR + int(match["minutes"]) * MINUTE + _decimal(match["seconds"])
    if match["sign"]:
        offset = int(match["zone_hours"]) * HOUR + int(match["zone_minutes"] or 0) * MINUTE
        seconds += -offset if match["sign"] == "+" else offset
    return seconds


def _day(match: re.Match[str], line: int) -> int:
    if not match["year"]:
        return int(match["days"] or 0)
    try:
        return date(int(match["year"]), int(match["month"]), int(match["day"])).toordinal()
    except ValueError:
        raise InputError(f"line {line}: {shown(match[0])} is not a date") from None
