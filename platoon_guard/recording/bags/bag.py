"""A recording as a whole: rosbag2 as a folder or a file, or ROS 1."""

import errno
import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ...errors import InputError, naming, suggestion
from ...model.document import parse_document
from ...model.files import read_text
from ...progress import progress
from ...wiring.readings import stamp_in
from ...wiring.topics import is_within
from .definitions import Decoder, load_definitions
from .salvage import ZSTD_MAGIC, Channel, Raw, inflate
from .storage import BagFile

_SUFFIXES = (".mcap", ".db3", ".bag", ".zstd", ".active")


@contextmanager
def open_bag(path: Path, msg_dir: str = "") -> Iterator["Bag"]:
    """Open a recording without changing it."""
    with TemporaryDirectory(prefix="platoon_guard_") as scratch:
        yield Bag(path, Path(scratch), load_definitions(Path(msg_dir)) if msg_dir else {})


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

    def holds(self, name: str) -> bool:
        """Tell whether it has a topic, with or without its leading slash."""
        return any(topic in self._channels for topic in _spellings(name))

    def resolve(self, name: str) -> str:
        """Return the bag's own spelling of a topic, or raise an `InputError`."""
        for topic in _spellings(name):
            if topic in self._channels:
                return topic
        hint = suggestion(name, self._channels) or "; --list shows what it holds"
        raise InputError(
            f"{self.path}: has no topic {name!r}{hint}. {' '.join(self.warnings)}".strip()
        )

    def recorded(self, topic: str, kind: str) -> list[str]:
        """Return the topics with messages of a type that are ``topic`` in some namespace."""
        names = [name for name in self._channels if self.declared[name] and is_within(name, topic)]
        return sorted(name for name in names if self.decoder(name).type == kind)

    def bare_type(self, topic: str) -> str:
        """Return the name of a topic's type without its package, such as ``Range``."""
        return self.decoder(topic).bare_type

    def decoder(self, topic: str, channel: Channel | None = None) -> Decoder:
        """Return the topic's decoder, or raise an `InputError` that says why there is none."""
        channel = channel or self._channels[self.resolve(topic)]
        if channel not in self._decoders:
            with naming(f"{topic} cannot be decoded"):
                self._decoders[channel] = Decoder(channel, self._definitions)
        return self._decoders[channel]

    def topics(self, count: bool) -> list[dict[str, Any]]:
        """Describe each topic. With ``count``, every message is read and counted."""
        counts = Counter(self.declared)
        if count:
            counts = Counter(channel.topic for channel, _, _ in self.messages(self._channels))
            self.compare_counts({topic: counts[topic] for topic in self.declared})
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

    @property
    def listing(self) -> str:
        """Its topics and its warnings, one a line, for a message."""
        return "\n".join([*map(topic_line, self.topics(count=False)), *self.warnings])

    def texts(self, topic: str) -> list[str]:
        """Return the different texts on a topic of strings, in any namespace."""
        names = self.recorded(topic, "std_msgs/msg/String")
        return list(dict.fromkeys(text for name in names for _, text in self.data(name)))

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

    def compare_counts(self, counts: Mapping[str, int]) -> None:
        """Warn of each topic of which more or fewer messages were read than the bag declares."""
        for topic, count in sorted(counts.items()):
            if count != self.declared[topic]:
                self.warnings.append(
                    f"{topic}: read {count:,} messages, but the bag declares "
                    f"{self.declared[topic]:,}."
                )


def topic_line(row: Mapping[str, Any]) -> str:
    """Describe one of `Bag.topics`."""
    fields = [path for path in row["fields"] if not path.startswith("header.")]
    about = ", ".join(fields[:6]) + (", ..." if len(fields) > 6 else "")
    about = row.get("problem") or about or "no numeric field"
    return f"  {row['name']} ({row['type']}), {row['messages']} messages: {about}"


def _spellings(name: str) -> tuple[str, ...]:
    return name, f"/{name}", name.removeprefix("/")
