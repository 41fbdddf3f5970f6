"""Recorded numbers as gaps, by the guard's own reading of ranges and scans.

A gap of -inf is too close to measure, +inf is nothing in range, and NaN is unusable. Unlike the
guard, this keeps a negative range, which says how deep a crash went.
"""

import math
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..errors import InputError
from ..safety.shield.ranges import GapReading, UnusableReadingError, read_range
from ..wiring.readings import gap_reader
from .signals import RecordedSignal, Request

# The types that state their own limits, each with the field that is then read as a gap.
RANGERS = {
    ("Range", "range"): ("min_range", "max_range"),
    ("LaserScan", "ranges[0]"): ("range_min", "range_max"),
}


class GapReader:
    """Reads one topic of `RANGERS`, and keeps count of what it could not use."""

    def __init__(self, request: Request, bare_type: str) -> None:
        assert request.mounting is not None
        self._request = request
        self._offset = request.mounting.gap_offset
        self._of_scan = bare_type == "LaserScan"
        self._limits = RANGERS[bare_type, request.field]
        self._read = gap_reader(bare_type, "", request.mounting)
        self._blind_gap = -math.inf
        self._unusable = 0
        self._first_cause = ""

    def after(self, decode: Callable[[bytes], Any]) -> Callable[[bytes], float]:
        """Return the function from a payload to its gap."""
        return lambda payload: self._gap(decode(payload))

    def _gap(self, message: Any) -> float:
        if (factor := self._request.factor) != 1:
            name = self._request.field.removesuffix("[0]")
            setattr(message, name, getattr(message, name) * factor)
            for name in self._limits:
                setattr(message, name, getattr(message, name) * abs(factor))
        distance = math.nan if self._of_scan else message.range
        try:
            reading = self._read(message)
        except UnusableReadingError as error:
            if distance == math.inf:  # the guard needs a reach for it, and a recording does not
                return math.inf
            self._unusable += 1
            self._first_cause = self._first_cause or str(error)
            return math.nan
        if reading.blind_gap > self._blind_gap:
            self._blind_gap = reading.blind_gap
        return distance - self._offset if distance < 0 else _number(reading)

    def finished(self, signal: RecordedSignal, warnings: list[str]) -> RecordedSignal:
        """Add what was learnt of the sensor. Refuse a signal of which no message was usable."""
        if self._unusable:
            count = f"{self._unusable:,} of {len(signal.times):,}"
            words = f"{self._request.name}: {count} messages are unusable. The first:"
            if self._unusable == len(signal.times):
                raise InputError(f"{words} {self._first_cause}")
            warnings.append(f"{words} {self._first_cause}.")
        return replace(signal, blind_gap=self._blind_gap, of_scan=self._of_scan)


def _number(reading: GapReading) -> float:
    return reading.gap if reading.in_range else math.inf


def converted(signal: RecordedSignal, request: Request) -> RecordedSignal:
    """Apply a request's factor to plain numbers, and for gaps its mounting."""
    with np.errstate(over="ignore"):
        values = signal.values if request.factor == 1 else signal.values * request.factor
    if (mounting := request.mounting) is None:
        return replace(signal, values=values)
    # Only a value at or beyond a limit needs more than the offset.
    nearest = mounting.gap_min_range
    beyond = (values <= nearest) | (values >= (mounting.gap_reach or math.inf))
    beyond &= (values >= 0) & (values < math.inf)
    read = partial(read_range, max_range=sys.float_info.max, mounting=mounting)
    gaps = values - mounting.gap_offset
    gaps[beyond] = [_number(read(value)) for value in values[beyond].tolist()]
    return replace(signal, values=gaps, blind_gap=read(math.inf).blind_gap)
