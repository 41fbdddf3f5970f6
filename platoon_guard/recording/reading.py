"""Named signals in SI units, from any bag or table. Every command reads through here."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..errors import InputError, naming, shown, suggestion
from ..model.time_units import NANOSECONDS
from .bags.bag import Bag, open_bag
from .bags.signals import read_topics
from .bags.storage import format_of
from .options import READING, ReadingOptions
from .signals import Readout, RecordedSignal, SignalRequest
from .tables.columns import column_and_id, read_columns
from .tables.header import TableFile
from .units import Quantity, Unit, parse_unit, stated_unit, symbols

_FOR_TABLES = ("time", "time_unit", "rows", "id_column", "sheet")
# Above this, a signal with no stated unit is more likely in another, such as km/h.
_LIKELY_LIMIT = {Quantity.SPEED: 45.0}  # m/s
_LONG_PAUSE = 10.0  # s
_LONG_PAUSE_STEPS = 50
_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_FACTOR_BEFORE = re.compile(rf"(?:({_NUMBER})\s*\*|([-\u2212]))?\s*(.*)", re.DOTALL)
_FACTOR_AFTER = re.compile(rf"(.*?)\s*([*/])\s*({_NUMBER})")


@contextmanager
def open_recording(path: Path, options: ReadingOptions) -> Iterator[Bag | TableFile]:
    """Open a bag or a table, and refuse an option that is for the other kind."""
    try:
        if is_bag(path):
            for option in READING:
                if option.name in _FOR_TABLES and getattr(options, option.name):
                    raise InputError(
                        f"{option.flags[0]}: is for tables; a bag is read by its topics and "
                        "its receive times"
                    )
            bag_path = path.parent if path.name == "metadata.yaml" else path
            with open_bag(bag_path, options.msg_dir) as bag:
                yield bag
        elif options.msg_dir:
            raise InputError(f"--msg-dir: is for bags, and {path} is none")
        else:
            yield TableFile(path, options.sheet)
    except OSError as error:
        raise _unreadable(path, error) from None
    except MemoryError:
        raise InputError(f"{path}: there is not enough memory to read it") from None


def is_bag(path: Path) -> bool:
    """Tell a bag, or its metadata.yaml, from a table."""
    try:
        if path.is_dir() or format_of(path):
            return True
    except OSError as error:
        raise _unreadable(path, error) from None
    return path.suffix in (".mcap", ".db3", ".bag") or path.name == "metadata.yaml"


def _unreadable(path: Path, error: OSError) -> InputError:
    return InputError(f"{error.filename or path}: cannot read: {error.strerror}")


def name_and_factor(source: Bag | TableFile, text: str) -> tuple[str, float]:
    """Split ``-NAME``, ``0.01*NAME``, ``NAME*0.01`` or ``NAME/3.6``.

    What the recording holds under that very name is never split, nor is what it does not hold.
    """
    before = _FACTOR_BEFORE.fullmatch(text)
    assert before is not None
    factor = -1.0 if before[2] else float(before[1] or 1)
    choices = [(text, 1.0), (before[3], factor)]
    if after := _FACTOR_AFTER.fullmatch(before[3]):
        number = float(after[3])
        choices.append(
            (after[1], factor / number if number and after[2] == "/" else factor * number)
        )
    for name, factor in choices:
        if source.holds(name):
            if not 0 < abs(factor) < math.inf:
                raise InputError(f"{text}: the factor must be finite, and not zero")
            return name, factor
    return text, 1.0


def read_from(
    source: Bag | TableFile, requests: Sequence[SignalRequest], options: ReadingOptions
) -> Readout:
    """Read the requested signals in one pass, and convert them to SI.

    Raises `InputError`, naming the flag that settles it, for whatever is missing or ambiguous,
    and for an option that would have no effect.
    """
    warnings = source.warnings
    conditions = [_condition(text) for text in options.where]
    switches = [SignalRequest(name, field_flag="--where") for name, _ in conditions]
    split = [_split(source, request) for request in requests]
    units = _given_units(split, options.units)
    if isinstance(source, Bag):
        readout = read_topics(source, [*_in_si(split, units, warnings), *switches])
    else:
        with naming(source.path):
            units = [_column_unit(source, *pair) for pair in zip(split, units, strict=True)]
            wanted = [*_in_si(split, units, warnings), *switches]
            readout = read_columns(source, wanted, options)
        # Each is freed in turn, so that a long table is not held twice.
        readout.signals[:] = [request.applied_to(readout.signals.pop(0)) for request in wanted]
    signals = []
    for typed, request, unit, signal in zip(requests, split, units, readout.signals, strict=False):
        if unit is None:
            warnings += _doubts_on_size(request, signal)
        warnings += _doubts_on_time(request, signal)
        symbol = unit.symbol if unit else None
        signals.append(replace(signal, name=str(typed), recorded_unit=symbol))
    for state, (name, value) in zip(readout.signals[len(requests) :], conditions, strict=True):
        signals = _where(signals, state, name, value, warnings)
    warnings[:] = dict.fromkeys(warnings)
    return replace(readout, signals=signals)


def _split(source: Bag | TableFile, request: SignalRequest) -> SignalRequest:
    name, factor = name_and_factor(source, request.name)
    return replace(request, name=name, factor=request.factor * factor)


def _in_si(
    requests: Sequence[SignalRequest], units: Sequence[Unit | None], warnings: list[str]
) -> Iterator[SignalRequest]:
    """Join each request's unit to its factor."""
    for request, unit in zip(requests, units, strict=True):
        if unit and unit.factor != 1 and abs(request.factor) != 1:
            warnings.append(
                f"{request.name} is converted from {unit.symbol}, and also multiplied by "
                f"{request.factor:g}."
            )
        yield replace(request, factor=request.factor * (unit.factor if unit else 1.0))


def _condition(text: str) -> tuple[str, float]:
    name, _, value = (part.strip() for part in text.rpartition("="))
    if not (name and re.fullmatch(_NUMBER, value)):
        raise InputError(f"--where: expected NAME=NUMBER, as in engaged=1, got {shown(text)}")
    return name, float(value)


def _where(
    signals: list[RecordedSignal],
    state: RecordedSignal,
    name: str,
    value: float,
    warnings: list[str],
) -> list[RecordedSignal]:
    """Keep the samples at which the latest sample of ``state`` has the ``value``."""
    holds = np.append(False, np.isclose(state.values, value, rtol=1e-7, atol=0))
    kept = [each.take(holds[state.times.searchsorted(each.times, "right")]) for each in signals]
    before, after = (sum(len(each.times) for each in some) for some in (signals, kept))
    if before and not after:
        raise InputError(f"--where: {name} is not {value:g} at any sample")
    if after < before:
        warnings.append(
            f"{before - after:,} of {before:,} samples are left out, where {name} is not "
            f"{value:g}. Nothing here speaks of those times."
        )
    return kept


def _given_units(requests: Sequence[SignalRequest], texts: Sequence[str]) -> list[Unit | None]:
    """Return the unit that --unit gives each signal. ``NAME=UNIT`` outranks a bare ``UNIT``."""
    bare: dict[int, Unit] = {}
    named: dict[int, Unit] = {}
    for text in texts:
        name, _, spelling = text.rpartition("=")
        meant = [i for i, request in enumerate(requests) if not name or _is_named(request, name)]
        if not meant:
            hint = suggestion(name, [request.name for request in requests])
            raise InputError(f"--unit {text}: no such signal is read{hint}")
        fitting = {i: unit for i in meant if (unit := parse_unit(spelling, requests[i].quantity))}
        if not fitting:
            known = dict.fromkeys(symbols(requests[i].quantity) for i in meant)
            raise InputError(
                f"--unit: {shown(spelling)} fits no signal that is read; "
                f"their units are {', '.join(filter(None, known)) or 'none'}"
            )
        chosen = named if name else bare
        for i, unit in fitting.items():
            if chosen.setdefault(i, unit) != unit:
                raise InputError(f"--unit: {requests[i].name} is given two units")
    return [named.get(i) or bare.get(i) for i in range(len(requests))]


def _is_named(request: SignalRequest, name: str) -> bool:
    spellings = (request.name, request.name.partition("@")[0])
    return name.strip(" /").lower() in (text.strip(" /").lower() for text in spellings)


def _column_unit(table: TableFile, request: SignalRequest, given: Unit | None) -> Unit | None:
    column, _ = column_and_id(table, request.name)
    if given is None:
        return stated_unit(column.title, column.unit, request.quantity, "--unit", table.warnings)
    with suppress(InputError):  # the flag settles it
        stated = stated_unit(column.title, column.unit, request.quantity, "--unit", [])
        if stated and stated.factor != given.factor:
            table.warnings.append(
                f"{column} says {stated.symbol}, but is read in {given.symbol}, as --unit says."
            )
    return given


def _doubts_on_size(request: SignalRequest, signal: RecordedSignal) -> list[str]:
    largest = np.max(abs(signal.values), initial=0, where=np.isfinite(signal.values))
    if largest <= _LIKELY_LIMIT.get(request.quantity, np.inf):
        return []
    return [
        f"{request.name} states no unit, and is read as up to {largest:g} "
        f"{request.quantity.value}. If that is wrong, give --unit with one of "
        f"{symbols(request.quantity)}."
    ]


def _doubts_on_time(request: SignalRequest, signal: RecordedSignal) -> list[str]:
    if len(signal.times) == 0:
        return [f"{request.name} has no messages."]
    steps = np.diff(signal.times)
    longest = steps.max(initial=0) / NANOSECONDS
    if longest <= _LONG_PAUSE or steps.max() <= _LONG_PAUSE_STEPS * np.median(steps):
        return []
    start = (signal.times[steps.argmax()] - signal.times[0]) / NANOSECONDS
    return [f"{request.name} has no message for {longest:,g} s, from {start:,g} s on."]
