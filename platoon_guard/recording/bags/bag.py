"""A recording as a whole: rosbag2 as a folder or a file, or ROS 1."""

import errno
import math
import re
from array import array
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from ...errors import InputError, suggestion
from ...model.document import parse_document
from ...model.files import read_text
from ...model.time_units import NANOSECONDS
from ...progress import progress
from ...wiring.readings import stamp_in
from ..gaps import RANGERS, GapReader, converted
from ..signals import RecordedSignal, Request
from ..units import Quantity
from .definitions import Decoder, load_definitions
from .salvage import ZSTD_MAGIC, Channel, Raw, inflate
from .storage import BagFile

_SUFFIXES = (".mcap", ".db3", ".bag", ".zstd", ".active")
# A stamp on the recorder's clock lies this long before its message is received, in s.
_LEAST_AGE = -0.02
_MOST_AGE = 1.0

_Reader = Callable[[bytes], Any]


@dataclass
class _Samples:
    """What is read of one signal. ``faults`` counts the messages that did not decode.

    ``ages`` has each message's receive time less its stamp, in s, if stamps are read.
    """

    gaps: GapReader | None
    times: "array[int]" = field(default_factory=lambda: array("q"))
    values: "array[float]" = field(default_factory=lambda: array("d"))
    ages: "array[float]" = field(default_factory=lambda: array("d"))
    faults: int = 0


@contextmanager
def open_bag(path: Path, msg_dir: Path | None = None) -> Iterator["Bag"]:
    """Open a recording without changing it."""
    with TemporaryDirectory(prefix="platoon_guard_") as scratch:
        yield Bag(path, Path(scratch), load_definitions(msg_dir) if msg_dir else {})


class Bag:
    """``declared`` has the message count that the bag claims for each topic."""

    def __init__(self, path: Path, scratch: Path, definitions: dict[str, Any]) -> None:
        self.path = path
        self._definitions = definitions
        self.warnings: list[str] = []
        self._decoders: dict[Channel, Decoder] = {}
        self._files = []
        paths, claimed = self._folder() if path.is_dir() else ([path], {})
        for i, file in enumerate(paths):
            (scratch / str(i)).mkdir()
            try:
                self._files.append(BagFile(file, scratch / str(i), self.warnings))
            except InputError as error:
                self.warnings.append(f"{error}.")
            except OSError as error:
                if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                    raise
                raise InputError(
                    f"{scratch.parent}: cannot hold a working copy of {file}: {error.strerror}; "
                    "set TMPDIR to a folder with room"
                ) from None
        if not self._files:
            cause = " ".join(self.warnings) or "holds no .mcap, .db3 or .bag file"
            raise InputError(f"{path}: {cause}")
        self._channels: dict[str, Channel] = {}
        stored: Counter[str] = Counter()
        for bag_file in self._files:
            for channel, count in bag_file.counts.items():
                self._channels.setdefault(channel.topic, channel)
                stored[channel.topic] += count
        self.declared = {t: max(stored[t], claimed.get(t, 0)) for t in sorted({*stored, *claimed})}

    def _folder(self) -> tuple[list[Path], dict[str, int]]:
        files = [p for p in self.path.iterdir() if p.suffix in _SUFFIXES and p.is_file()]
        files.sort(key=lambda p: re.sub(r"\d+", lambda number: number[0].zfill(20), p.name))
        # `ros2 bag play` leaves a decompressed twin beside a compressed file.
        files = [p for p in files if Path(f"{p}.zstd") not in files]
        if not (self.path / "metadata.yaml").exists():
            return files, {}
        try:
            text = read_text(self.path / "metadata.yaml")
            info = parse_document(text)["rosbag2_bagfile_information"]
            listed = [Path(name).name for name in info["relative_file_paths"]]
            claimed: Counter[str] = Counter()
            for entry in info["topics_with_message_count"] or ():
                claimed[str(entry["topic_metadata"]["name"])] += int(entry["message_count"])
        except (ValueError, KeyError, TypeError):
            self.warnings.append("metadata.yaml is damaged; the files are read without it.")
            return files, {}
        present = {p.name.removesuffix(".zstd") for p in files}
        missing = [name for name in listed if name.removesuffix(".zstd") not in present]
        self.warnings += [f"{name} is listed in metadata.yaml but missing." for name in missing]
        return files, claimed

    def require_messages(self) -> None:
        """Refuse a bag that is empty, with what was found wrong with it."""
        if not any(self.declared.values()):
            raise InputError(f"{self.path}: no messages. {' '.join(self.warnings)}".strip())

    def matches(self, name: str) -> list[str]:
        """Return the bag's spellings of a topic, with or without its leading slash."""
        return [t for t in (name, f"/{name}", name.removeprefix("/")) if t in self._channels]

    def recorded(self, topic: str, kind: str) -> list[str]:
        """Return the topics with messages of a type that are ``topic`` in some namespace."""
        names = [name for name in self._channels if f"/{name}".endswith(f"/{topic}")]
        return sorted(n for n in names if self.declared[n] and self.decoder(n).type == kind)

    def resolve(self, name: str) -> str:
        """Return the first of `matches`, or raise an `InputError`."""
        if found := self.matches(name):
            return found[0]
        hint = suggestion(name, self._channels) or "; --list shows what it holds"
        raise InputError(
            f"{self.path}: has no topic {name!r}{hint}. {' '.join(self.warnings)}".strip()
        )

    def decoder(self, topic: str, channel: Channel | None = None) -> Decoder:
        """Return the topic's decoder, or raise an `InputError` that says why there is none."""
        channel = channel or self._channels[self.resolve(topic)]
        if channel not in self._decoders:
            try:
                self._decoders[channel] = Decoder(channel, self._definitions)
            except InputError as error:
                raise InputError(f"{topic} cannot be decoded: {error}") from None
        return self._decoders[channel]

    def topics(self, count: bool) -> list[dict[str, Any]]:
        """Describe each topic. With ``count``, every message is read and counted."""
        counts = Counter(self.declared)
        if count:
            counts = Counter(channel.topic for channel, _, _ in self.messages(self._channels))
            self._compare(counts, self.declared)
        rows = []
        for topic in self.declared:
            kind = self._channels[topic].type if topic in self._channels else ""
            row = {"name": topic, "type": kind, "messages": counts[topic], "fields": []}
            try:
                row["fields"] = self.decoder(topic).numeric_fields()
            except InputError as error:
                row["problem"] = str(error)
            rows.append(row)
        return rows

    def signals(self, wanted: Sequence[tuple[str, str]]) -> list[RecordedSignal]:
        """Read (topic, field) pairs, by receive time."""
        return self.requested([Request(topic, path, Quantity.NUMBER) for topic, path in wanted])

    def requested(self, wanted: Sequence[Request]) -> list[RecordedSignal]:
        """Read fields of topics. An undecodable message reads as NaN, as in the live guard."""
        for request in wanted:
            self.decoder(request.name).require_field(request.field)
        found = self._samples(wanted)
        signals = [self._signal(request, found.pop(0)) for request in wanted]  # each freed in turn
        counts = {r.name: len(signal.times) for r, signal in zip(wanted, signals, strict=True)}
        self._compare(counts, counts)
        return signals

    def _signal(self, request: Request, samples: _Samples) -> RecordedSignal:
        topic = request.name
        signal = RecordedSignal(np.array(samples.times), np.array(samples.values))
        if samples.faults == len(signal.times) > 0:
            raise InputError(
                f"{topic}: {request.field} cannot be read from any of its {samples.faults} messages"
            )
        if samples.faults:
            self.warnings.append(
                f"{topic}: {samples.faults} messages cannot be decoded; they count as NaN."
            )
        if samples.gaps:
            signal = samples.gaps.finished(signal, self.warnings)
        else:
            signal = converted(signal, request)
        if len(samples.ages) == len(signal.times) > 0:
            ages = np.array(samples.ages)
            if self._on_the_clock(topic, ages):
                stamps = signal.times - np.round(ages * NANOSECONDS).astype(np.int64)
                signal = replace(signal, times=stamps, stamped=True)
        return signal.sorted()

    def _on_the_clock(self, topic: str, ages: np.ndarray) -> bool:
        """Say whether a topic's stamps are on the recorder's clock, and warn if they are not."""
        if ages.min() >= _LEAST_AGE and ages.max() <= _MOST_AGE:
            return True
        self.warnings.append(
            f"{topic}: its stamps are {ages.min():.3g} to {ages.max():.3g} s old when received, "
            "so they are unset or on another clock; receive times are used."
        )
        return False

    def _samples(self, wanted: Sequence[Request]) -> list[_Samples]:
        """Take each wanted signal from the messages, in one pass."""
        found = []
        for request in wanted:
            kind = self.decoder(request.name).bare_type
            is_ranger = request.mounting is not None and (kind, request.field) in RANGERS
            found.append(_Samples(GapReader(request, kind) if is_ranger else None))
        # By identity, as hashing a channel costs more than reading a message. The list keeps each
        # channel alive, so that no other gets its identity.
        readers: dict[int, list[tuple[_Reader, _Reader | None, _Samples]]] = {}
        channels = []
        for channel, time, payload in self.messages({request.name for request in wanted}):
            if id(channel) not in readers:
                channels.append(channel)
                decoder = self.decoder(channel.topic, channel)
                readers[id(channel)] = [
                    (
                        samples.gaps.after(decoder.decode)
                        if samples.gaps
                        else decoder.reader(request.field),
                        decoder.stamp_reader() if request.by_stamp else None,
                        samples,
                    )
                    for request, samples in zip(wanted, found, strict=True)
                    if request.name == channel.topic
                ]
            for read, read_stamp, samples in readers[id(channel)]:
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
        return found

    def data(self, topic: str) -> list[tuple[int, Any]]:
        """Return (time, ``data`` field) of each message on a topic of this package's recordings."""
        items = [(time, message.data) for time, _, message in self.stamped(topic)]
        return sorted(items, key=lambda item: item[0])

    def stamped(self, topic: str) -> Iterator[tuple[int, int, Any]]:
        """Yield each message of a topic after its receive time and its stamp, in ns, one by one.

        The stamp is 0 if the type has no header. What cannot be decoded is left out, and warned of.
        """
        topic = self.resolve(topic)
        faults = 0
        for channel, time, payload in self.messages({topic}):
            decode = self.decoder(topic, channel).decode
            try:
                message = decode(payload)
            except Exception:  # a malformed payload can raise anything
                faults += 1
                continue
            yield time, stamp_in(message), message
        if faults:
            self.warnings.append(f"{topic}: {faults} messages cannot be decoded, and are left out.")

    def messages(self, topics: Collection[str]) -> Iterator[Raw]:
        """Yield the topics' messages. rosbag2 may have compressed each payload by itself."""
        raws = chain.from_iterable(file.messages(topics) for file in self._files)
        with progress("Reading", sum(self.declared[t] for t in topics), "messages") as advance:
            for count, raw in enumerate(raws, 1):
                if not count % 10_000:
                    advance(10_000)
                yield (*raw[:2], inflate(raw[2], "zstd")) if raw[2][:4] == ZSTD_MAGIC else raw

    def _compare(self, counts: dict[str, int], topics: Collection[str]) -> None:
        for topic in sorted(topics):
            if counts[topic] != self.declared[topic]:
                self.warnings.append(
                    f"{topic}: read {counts[topic]:,} messages, but the bag declares "
                    f"{self.declared[topic]:,}."
                )
