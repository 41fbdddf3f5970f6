"""Named signals in SI units, from any bag or table. Every command reads through here."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..errors import InputError, shown, suggestion
from ..model.time_units import NANOSECONDS
from .bags.bag import Bag, open_bag
from .bags.storage import format_of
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


def read_from(source: Bag | Table, requests: Sequence[Request], reading: Reading) -> Readout:
    """Do what `read_signals` does, on an open recording."""
    units = _given_units(requests, reading.units)
    if isinstance(source, Bag):
        recorded = _from_bag(source, requests)
        clock = "the bag's receive times"
        if any(signal.stamped for signal in recorded):
            clock += ", and trusted header stamps"
    else:
        try:
            recorded, clock = _from_table(source, requests, reading)
            units = [
                _column_unit(source, request, given)
                for request, given in zip(requests, units, strict=True)
            ]
        except InputError as error:
            raise InputError(f"{source.path}: {error}") from None
    signals = []
    for request, signal, unit in zip(requests, recorded, units, strict=True):
        if unit is None:
            source.warnings += _doubts_on_size(request, signal)
        elif unit.factor != 1:
            with np.errstate(over="ignore"):
                signal = replace(signal, values=signal.values * unit.factor)
        source.warnings += _doubts_on_time(request, signal)
        signals.append(signal)
    source.warnings[:] = dict.fromkeys(source.warnings)
    recorded_units = [unit.symbol if unit else None for unit in units]
    return Readout(signals, recorded_units, clock, source.warnings)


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
) -> tuple[list[RecordedSignal], str]:
    for request in requests:
        if request.field:
            raise InputError(f"{request.field_flag}: a table has columns, and no fields")
    return read_columns(table, [request.name for request in requests], reading)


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
    if not any(bag.declared.values()):
        raise InputError(f"{bag.path}: no messages. {' '.join(bag.warnings)}".strip())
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
        timed.append(RecordedSignal(signal.times[unset:], signal.values[unset:], signal.stamped))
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
    steps = np.diff(signal.times) / NANOSECONDS
    if len(steps) == 0 or steps.max() <= max(_LONG_PAUSE, _LONG_PAUSE_STEPS * np.median(steps)):
        return []
    start = (signal.times[steps.argmax()] - signal.times[0]) / NANOSECONDS
    return [f"{request.name} has no message for {steps.max():,g} s, from {start:,g} s on."]
