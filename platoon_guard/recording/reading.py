"""Named signals in SI units, from any bag or table. Every command reads through here."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..errors import InputError, shown, suggestion
from ..model.time_units import NANOSECONDS
from .bags.bag import Bag, open_bag
from .bags.storage import format_of
from .gaps import converted
from .options import READING
from .signals import Reading, Readout, RecordedSignal, Request
from .tables.columns import column_and_id, read_columns
from .tables.header import Table
from .units import Quantity, Unit, parse_unit, stated_unit, symbols

_FOR_TABLES = ("time", "time_unit", "rows", "id_column", "sheet")
# Above this, a signal with no stated unit is more likely in another, such as km/h.
_LIKELY_LIMIT = {Quantity.SPEED: 45.0}  # m/s
_UNSET_CLOCK_GAP = 3600 * NANOSECONDS  # from time 0 to the next message
_LONG_PAUSE = 10.0  # s
_LONG_PAUSE_STEPS = 50
_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_FACTOR_BEFORE = re.compile(rf"(?:({_NUMBER})\s*\*|([-\u2212]))?\s*(.*)", re.DOTALL)
_FACTOR_AFTER = re.compile(rf"(.*?)\s*([*/])\s*({_NUMBER})")


def read_signals(
    path: Path, requests: Sequence[Request], reading: Reading | None = None
) -> Readout:
    """Read the requested signals from a bag or a table, in one pass, and convert them to SI.

    Raises `InputError`, naming the flag that settles it, for whatever is missing or ambiguous,
    and for an option of ``reading`` that would have no effect.

    Example::

        requests = [Request(f"speed@{car}", "", Quantity.SPEED) for car in ("car1", "car2")]
        first, second = read_signals(path, requests, Reading(units=["km/h"])).signals
    """
    reading = reading or Reading()
    with open_recording(path, reading) as source:
        return read_from(source, requests, reading)


@contextmanager
def open_recording(path: Path, reading: Reading) -> Iterator[Bag | Table]:
    """Open a bag or a table, for a caller that must see what it holds before `read_from`."""
    try:
        if is_bag(path):
            for option in READING:
                if option.name in _FOR_TABLES and getattr(reading, option.name):
                    raise InputError(
                        f"{option.flags[0]}: is for tables; a bag is read by its topics and "
                        "its receive times"
                    )
            bag_path = path.parent if path.name == "metadata.yaml" else path
            with open_bag(bag_path, Path(reading.msg_dir) if reading.msg_dir else None) as bag:
                yield bag
        elif reading.msg_dir:
            raise InputError(f"--msg-dir: is for bags, and {path} is none")
        else:
            yield Table(path, reading.sheet)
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


def name_and_factor(source: Bag | Table, text: str) -> tuple[str, float]:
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
        if source.matches(name) or source.matches(name.partition("@")[0]):
            if not 0 < abs(factor) < math.inf:
                raise InputError(f"{text}: the factor must be finite, and not zero")
            return name, factor
    return text, 1.0


def with_factor(name: str, factor: float) -> str:
    """Write a signal's name as `name_and_factor` reads it."""
    return {1.0: "", -1.0: "-"}.get(factor, f"{factor:.6g}*") + name


def read_from(source: Bag | Table, requests: Sequence[Request], reading: Reading) -> Readout:
    """Do what `read_signals` does, on an open recording."""
    conditions = [_condition(text) for text in reading.where]
    names = [with_factor(request.name, request.factor) for request in requests]
    requests = [_split(source, request) for request in requests]
    units = _given_units(requests, reading.units)
    switches = [Request(name, "", Quantity.NUMBER, "--where") for name, _ in conditions]
    if isinstance(source, Bag):
        signals = _from_bag(source, [*_in_si(requests, units, source.warnings), *switches])
        clock, start = "the bag's receive times", 0.0
        if any(signal.stamped for signal in signals):
            clock += ", and trusted header stamps"
    else:
        try:
            units = [_column_unit(source, *pair) for pair in zip(requests, units, strict=True)]
            wanted = [*_in_si(requests, units, source.warnings), *switches]
            signals, clock, start = _from_table(source, wanted, reading)
        except InputError as error:
            raise InputError(f"{source.path}: {error}") from None
    for request, signal, unit in zip(requests, signals, units, strict=False):
        if unit is None:
            source.warnings += _doubts_on_size(request, signal)
        source.warnings += _doubts_on_time(request, signal)
    states = signals[len(requests) :]
    signals = [
        replace(signal, name=name, recorded_unit=unit.symbol if unit else None)
        for signal, name, unit in zip(signals, names, units, strict=False)
    ]
    for state, (name, value) in zip(states, conditions, strict=True):
        signals = _where(signals, state, name, value, source.warnings)
    source.warnings[:] = dict.fromkeys(source.warnings)
    return Readout(signals, clock, source.warnings, start)


def _split(source: Bag | Table, request: Request) -> Request:
    name, factor = name_and_factor(source, request.name)
    return replace(request, name=name, factor=request.factor * factor)


def _in_si(
    requests: Sequence[Request], units: Sequence[Unit | None], warnings: list[str]
) -> Iterator[Request]:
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


def _given_units(requests: Sequence[Request], texts: Sequence[str]) -> list[Unit | None]:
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


def _is_named(request: Request, name: str) -> bool:
    spellings = (request.name, request.name.partition("@")[0])
    return name.strip(" /").lower() in (text.strip(" /").lower() for text in spellings)


def _from_table(
    table: Table, requests: Sequence[Request], reading: Reading
) -> tuple[list[RecordedSignal], str, float]:
    for request in requests:
        if request.field:
            raise InputError(f"{request.field_flag}: a table has columns, and no fields")
    signals, clock, start = read_columns(table, [request.name for request in requests], reading)
    return [converted(signals.pop(0), request) for request in requests], clock, start


def _column_unit(table: Table, request: Request, given: Unit | None) -> Unit | None:
    index, _ = column_and_id(table, request.name)
    title = table.columns[index]
    if given is None:
        return stated_unit(title, table.units[index], request.quantity, "--unit", table.warnings)
    try:
        stated = stated_unit(title, table.units[index], request.quantity, "--unit", [])
    except InputError:  # the flag settles it
        return given
    if stated and stated.factor != given.factor:
        table.warnings.append(
            f"{title} says {stated.symbol}, but is read in {given.symbol}, as --unit says."
        )
    return given


def _from_bag(bag: Bag, requests: Sequence[Request]) -> list[RecordedSignal]:
    bag.require_messages()
    wanted = []
    for request in requests:
        topic = bag.resolve(request.name)
        wanted.append(replace(request, name=topic, field=_field(bag, topic, request)))
    signals = bag.requested(wanted)
    # A recorder on simulated time stamps messages with 0 until it first hears the clock.
    later = [signal.times[signal.times.searchsorted(0, side="right") :] for signal in signals]
    if min((times[0] for times in later if len(times)), default=0) < _UNSET_CLOCK_GAP:
        return signals
    timed = []
    for request, signal in zip(wanted, signals, strict=True):
        if unset := int(signal.times.searchsorted(0, side="right")):
            bag.warnings.append(
                f"{request.name}: {unset} messages were received at time 0, before the recorder's "
                "clock was set; they are left out."
            )
        timed.append(signal.take(signal.times > 0))
    return timed


def _field(bag: Bag, topic: str, request: Request) -> str:
    decoder = bag.decoder(topic)
    path = request.field or decoder.usual_field()
    if path is None:
        fields = decoder.numeric_fields()
        advice = f"choose {request.field_flag} from {', '.join(fields[:20])}"
        raise InputError(
            f"{topic} is a {decoder.type}: {advice if fields else 'it has no numeric field'}"
        )
    decoder.require_field(path, request.field_flag)
    return path


def _doubts_on_size(request: Request, signal: RecordedSignal) -> list[str]:
    largest = np.max(abs(signal.values), initial=0, where=np.isfinite(signal.values))
    if largest <= _LIKELY_LIMIT.get(request.quantity, np.inf):
        return []
    return [
        f"{request.name} states no unit, and is read as up to {largest:g} "
        f"{request.quantity.value}. If that is wrong, give --unit with one of "
        f"{symbols(request.quantity)}."
    ]


def _doubts_on_time(request: Request, signal: RecordedSignal) -> list[str]:
    if len(signal.times) == 0:
        return [f"{request.name} has no messages."]
    steps = np.diff(signal.times)
    longest = steps.max(initial=0) / NANOSECONDS
    if longest <= _LONG_PAUSE or steps.max() <= _LONG_PAUSE_STEPS * np.median(steps):
        return []
    start = (signal.times[steps.argmax()] - signal.times[0]) / NANOSECONDS
    return [f"{request.name} has no message for {longest:,g} s, from {start:,g} s on."]
