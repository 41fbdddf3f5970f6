"""Reading fields of a bag's topics against time, and its ranges and scans as the guard does."""

import math
from array import array
from collections.abc import Callable, Sequence
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from ...errors import InputError
from ...model.time_units import NANOSECONDS
from ...safety.shield.ranges import UnusableReadingError
from ...wiring.readings import SCAN, gap_reader
from ..signals import Readout, RecordedSignal, SignalRequest
from .bag import Bag
from .definitions import Decoder
from .salvage import Channel

# A stamp on the recorder's clock lies this long before its message is received, in s.
_LEAST_AGE = -0.02
_MOST_AGE = 1.0
_UNSET_CLOCK_GAP = 3600 * NANOSECONDS  # from time 0 to the next message
# The types that state their own limits, each with the field that is then read as a gap.
_RANGERS = {
    ("Range", "range"): ("min_range", "max_range"),
    (SCAN, "ranges[0]"): ("range_min", "range_max"),
}


def read_topics(bag: Bag, requests: Sequence[SignalRequest]) -> Readout:
    """Read the signals in one pass. An undecodable message reads as NaN, as in the live guard."""
    bag.require_messages()
    found = [_samples_for(bag, request) for request in requests]
    _collect(bag, found)
    signals = [found.pop(0).signal(bag.warnings) for _ in requests]  # each is freed in turn
    bag.compare_counts({signal.name: len(signal.times) for signal in signals})
    clock = "the bag's receive times"
    if any(signal.stamped for signal in signals):
        clock += ", and trusted header stamps"
    return Readout(_on_a_set_clock(signals, bag.warnings), clock, bag.warnings)


class _Samples:
    """What is read of one signal. ``faults`` counts the messages that did not decode.

    ``ages`` has each message's receive time less its stamp, in s, if stamps are read.
    """

    def __init__(self, request: SignalRequest) -> None:
        self.request = request
        self.times = array("q")
        self.values = array("d")
        self.ages = array("d")
        self.faults = 0

    def reader(self, decoder: Decoder) -> Callable[[bytes], Any]:
        return decoder.reader(self.request.field)

    def converted(self, signal: RecordedSignal, warnings: list[str]) -> RecordedSignal:
        return self.request.applied_to(signal)

    def signal(self, warnings: list[str]) -> RecordedSignal:
        topic, path, faults = self.request.name, self.request.field, self.faults
        if faults == len(self.times) > 0:
            raise InputError(f"{topic}: {path} cannot be read from any of its {faults} messages")
        if faults:
            warnings.append(f"{topic}: {faults} messages cannot be decoded; they count as NaN.")
        signal = RecordedSignal(np.array(self.times), np.array(self.values), name=topic)
        signal = self.converted(signal, warnings)
        if len(self.ages) == len(self.times) > 0:
            ages = np.array(self.ages)
            if ages.min() >= _LEAST_AGE and ages.max() <= _MOST_AGE:
                stamps = signal.times - np.round(ages * NANOSECONDS).astype(np.int64)
                return replace(signal, times=stamps, stamped=True).sorted()
            warnings.append(
                f"{topic}: its stamps are {ages.min():.3g} to {ages.max():.3g} s old when "
                "received, so they are unset or on another clock; receive times are used."
            )
        return signal.sorted()


class _Gaps(_Samples):
    """The gaps of one of the `_RANGERS`, with a count of the messages that gave none."""

    def __init__(self, request: SignalRequest, bare_type: str) -> None:
        super().__init__(request)
        assert request.mounting is not None
        self._offset = request.mounting.gap_offset
        self._of_scan = bare_type == SCAN
        self._limits = _RANGERS[bare_type, request.field]
        self._read = gap_reader(bare_type, "", request.mounting)
        self._blind_gap = -math.inf
        self._unusable = 0
        self._first_cause = ""

    def reader(self, decoder: Decoder) -> Callable[[bytes], Any]:
        if self._of_scan:
            return lambda payload: self._gap(decoder.decode(payload))
        numbers_in = decoder.numbers_reader([*self._limits, "range"])

        def read(payload: bytes) -> float:
            least, most, distance = numbers_in(payload)
            return self._gap(SimpleNamespace(min_range=least, max_range=most, range=distance))

        return read

    def _gap(self, message: Any) -> float:
        if (factor := self.request.factor) != 1:
            name = self.request.field.removesuffix("[0]")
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
        if distance < 0:
            return distance - self._offset
        return reading.gap if reading.in_range else math.inf

    def converted(self, signal: RecordedSignal, warnings: list[str]) -> RecordedSignal:
        if self._unusable:
            count = f"{self._unusable:,} of {len(signal.times):,}"
            finding = f"{signal.name}: {count} messages are unusable. The first:"
            if self._unusable == len(signal.times):
                raise InputError(f"{finding} {self._first_cause}")
            warnings.append(f"{finding} {self._first_cause}.")
        return replace(signal, blind_gap=self._blind_gap, of_scan=self._of_scan)


def _samples_for(bag: Bag, request: SignalRequest) -> _Samples:
    topic = bag.resolve(request.name)
    decoder = bag.decoder(topic)
    path = request.field or decoder.usual_field()
    if path is None:
        fields = ", ".join(decoder.numeric_fields()[:20])
        advice = f"choose {request.field_flag} from {fields}"
        raise InputError(
            f"{topic} is a {decoder.type}: {advice if fields else 'it has no numeric field'}"
        )
    decoder.require_field(path, request.field_flag)
    request = replace(request, name=topic, field=path)
    if request.mounting is not None and (decoder.bare_type, path) in _RANGERS:
        return _Gaps(request, decoder.bare_type)
    return _Samples(request)


def _collect(bag: Bag, found: Sequence[_Samples]) -> None:
    readers: dict[Channel, list[Any]] = {}
    for channel, time, payload in bag.messages({each.request.name for each in found}):
        if (of_channel := readers.get(channel)) is None:
            decoder = bag.decoder(channel.topic, channel)
            of_channel = readers[channel] = [
                (each, each.reader(decoder), each.request.by_stamp and decoder.stamp_reader())
                for each in found
                if each.request.name == channel.topic
            ]
        for samples, read, read_stamp in of_channel:
            try:
                stamp = read_stamp(payload) if read_stamp else time
                samples.values.append(read(payload))
            except Exception:  # a malformed payload can raise anything
                stamp = time
                samples.values.append(math.nan)
                samples.faults += 1
            if read_stamp:
                samples.ages.append((time - stamp) / NANOSECONDS)
            samples.times.append(time)


def _on_a_set_clock(signals: list[RecordedSignal], warnings: list[str]) -> list[RecordedSignal]:
    """Leave out what a recorder on simulated time stamped with 0, before it heard the clock."""
    timed = [each.take(slice(each.times.searchsorted(0, "right"), None)) for each in signals]
    if min((each.times[0] for each in timed if len(each.times)), default=0) < _UNSET_CLOCK_GAP:
        return signals
    for signal, kept in zip(signals, timed, strict=True):
        if unset := len(signal.times) - len(kept.times):
            warnings.append(
                f"{signal.name}: {unset} messages were received at time 0, before the recorder's "
                "clock was set; they are left out."
            )
    return timed
