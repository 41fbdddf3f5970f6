"""Reading what is left of a damaged bag file, front to back.

rosbags needs the index at the end of a file, which a truncated one has lost. A file can also end
in zeros, where it grew but its data never reached the disk. Those would decode as true readings,
so the file is taken to end before them.

The mcap library cannot stand in here: it reads a chunk whole or not at all, and hands on a message
that is cut short as if it were complete.
"""

import bz2
import mmap
import sqlite3
import struct
import sys
import zlib
from collections.abc import Iterator
from contextlib import closing, suppress
from io import BytesIO
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import lz4.frame
from rosbags.rosbag1.reader import Header, ReaderError, RecordType
from rosbags.typesys.msg import normalize_msgtype

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"

_DECOMPRESSORS: dict[str, Any] = {
    "zstd": zstd.ZstdDecompressor,
    "lz4": lz4.frame.LZ4FrameDecompressor,
    "bz2": bz2.BZ2Decompressor,
}
# The opcodes of MCAP's records.
_MCAP_SCHEMA = 3
_MCAP_CHANNEL = 4
_MCAP_MESSAGE = 5
_MCAP_CHUNK = 6
_MCAP_DATA_END = 15
_SQLITE_TREE_PAGES = {2: 12, 5: 12, 10: 8, 13: 8}  # the size of the header, by the first byte
_SECTOR = 512  # bytes: the least that a disk loses
_LOST_ROWS = 1000  # in a row, after which no more are looked for


class Channel(NamedTuple):
    """A topic of one file. ``encoding`` is cdr or ros1. ``definition`` may be empty."""

    topic: str
    type: str
    definition: str
    encoding: str


Raw = tuple[Channel, int, bytes]  # a message: its channel, its receive time in ns, its payload


def inflate(data: bytes, compression: str) -> bytes:
    """Decompress as much of ``data`` as is sound."""
    if compression in ("", "none"):
        return data
    pieces = []
    with suppress(KeyError, OSError, EOFError, RuntimeError, zstd.ZstdError):
        decompressor = _DECOMPRESSORS[compression]()
        for at in range(0, len(data), 4096):
            pieces.append(decompressor.decompress(data[at : at + 4096]))
    return b"".join(pieces)


def size_before_zeros(path: Path) -> int:
    """Return a file's size without the zeros that it ends in."""
    with open(path, "rb") as file:
        for start in reversed(range(0, path.stat().st_size, 2**16)):
            file.seek(start)
            if block := file.read(2**16).rstrip(b"\0"):
                return start + len(block)
    return 0


def _opened(path: Path, size: int) -> Any:
    """Open the first ``size`` bytes of a file, as a file."""
    with open(path, "rb") as file:
        return mmap.mmap(file.fileno(), size, access=mmap.ACCESS_READ)


def unpack_zstd(source: Path, target: Path) -> bool:
    """Decompress a file. Return False if it ends early, leaving what was sound."""
    size = size_before_zeros(source)
    if source.stat().st_size - size <= 4:  # as many can belong to the end of a frame
        size = source.stat().st_size
    with _opened(source, size) as file, zstd.open(file) as packed, open(target, "wb") as plain:
        try:
            while block := packed.read1(2**16):
                plain.write(block)
        except (EOFError, zstd.ZstdError):
            return False
    return True


def _take(file: BinaryIO, size: int) -> bytes:
    """Read up to ``size`` bytes. A damaged length must not become an allocation."""
    return file.read(min(size, 2**28))


def _text(record: BinaryIO) -> str:
    return _take(record, struct.unpack("<I", record.read(4))[0]).decode(errors="replace")


def _mcap_records(file: BinaryIO, nested: bool = False) -> Iterator[tuple[int, bytes]]:
    while len(head := file.read(9)) == 9 and head[0] != _MCAP_DATA_END:
        (size,) = struct.unpack("<Q", head[1:])
        body = _take(file, size)
        if head[0] == _MCAP_CHUNK and not nested and len(body) > 40:
            chunk = BytesIO(body[24:])
            (checksum,) = struct.unpack("<I", chunk.read(4))
            compression = _text(chunk)
            records = inflate(chunk.read()[8:], compression)
            if len(body) < size or checksum in (0, zlib.crc32(records)):
                yield from _mcap_records(BytesIO(records), nested=True)
        elif len(body) == size:
            yield head[0], body


def salvage_mcap(path: Path) -> Iterator[Raw]:
    """Yield the whole messages of an MCAP file, those in a cut chunk too, but no corrupt one."""
    schemas: dict[int, tuple[str, str]] = {}
    channels: dict[int, Channel] = {}
    with _opened(path, size_before_zeros(path)) as file, suppress(struct.error):
        file.read(8)
        for kind, body in _mcap_records(file):
            if kind == _MCAP_MESSAGE:
                key, _, time = struct.unpack_from("<HIQ", body)
                if key in channels and time < 2**63:  # no clock of ROS gives a later one
                    yield channels[key], time, body[22:]
            elif kind == _MCAP_SCHEMA:
                record = BytesIO(body[2:])
                name = _text(record)
                _text(record)  # the definition's encoding
                definition = _text(record)
                schemas[struct.unpack_from("<H", body)[0]] = name, definition
            elif kind == _MCAP_CHANNEL:
                key, schema = struct.unpack_from("<HH", body)
                record = BytesIO(body[4:])
                topic = _text(record)
                encoding = _text(record)
                name, definition = schemas.get(schema, ("", ""))
                name = normalize_msgtype(name) if encoding == "ros1" else name
                channels[key] = Channel(topic, name, definition, encoding)


def _ros1_records(file: BinaryIO, nested: bool = False) -> Iterator[tuple[Header, bytes]]:
    with suppress(ReaderError, struct.error, UnicodeDecodeError):
        while True:
            header = Header.read(file)
            (size,) = struct.unpack("<I", file.read(4))
            if header.get_uint8("op") == RecordType.CHUNK and not nested:
                # A recorder fills in a chunk's size last, so a killed one leaves it at zero.
                body = inflate(_take(file, size or 2**28), header.get_string("compression"))
                yield from _ros1_records(BytesIO(body), nested=True)
            elif len(body := _take(file, size)) == size:
                yield header, body


def salvage_ros1(path: Path) -> Iterator[Raw]:
    """Yield the whole messages of a ROS 1 bag."""
    channels: dict[int, Channel] = {}
    with _opened(path, size_before_zeros(path)) as file, suppress(ReaderError):
        file.readline()
        for header, body in _ros1_records(file):
            kind = header.get_uint8("op")
            if kind == RecordType.CONNECTION:
                fields = Header.read(BytesIO(struct.pack("<I", len(body)) + body))
                channels[header.get_uint32("conn")] = Channel(
                    header.get_string("topic"),
                    normalize_msgtype(fields.get_string("type")),
                    fields.get_string("message_definition"),
                    "ros1",
                )
            elif kind == RecordType.MSGDATA and header.get_uint32("conn") in channels:
                yield channels[header.get_uint32("conn")], header.get_time("time"), body


def sound_sqlite_size(path: Path, closed: bool) -> int:
    """Return the size of an SQLite file without a last page that is cut, or pages turned to zeros.

    A sound file may end with a message's own zeros, which cannot reach back to where a cell of the
    tree begins. Nothing else tells them from a loss. So as many as fill a disk's sector are trusted
    only if the recorder ``closed`` the bag.
    """
    with open(path, "rb") as file:
        page_size = int.from_bytes(file.read(18)[16:], "big")
        page_size = page_size if page_size >= _SECTOR else 65_536
        pages, filled = divmod(size_before_zeros(path), page_size)
        file.seek(pages * page_size)
        tail = file.read(2 * page_size + 1)
    is_sound = filled > 0 and len(tail) in (page_size, 2 * page_size)
    is_sound &= closed or len(tail) - filled < _SECTOR
    if is_sound and (header := _SQLITE_TREE_PAGES.get(tail[0])):
        cells = min(int.from_bytes(tail[3:5], "big"), page_size // 4)
        starts = struct.unpack_from(f">{cells}H", tail, header)
        is_sound = len(tail) == page_size and max(starts, default=3) + 2 < filled
    elif len(tail) > page_size:  # a page of a long message begins with the number of the next
        is_sound &= int.from_bytes(tail[:4], "big") == pages + 2
    return pages * page_size + (len(tail) if is_sound else 0)


def _sqlite_rows(database: sqlite3.Connection) -> Iterator[list[Any]]:
    """Yield the messages' rows in one query, and from the first damage on one by one."""
    query = "SELECT id, topic_id, timestamp, data FROM messages"
    last = 0
    with suppress(sqlite3.Error):
        for last, *row in database.execute(f"{query} ORDER BY id"):  # noqa: B007
            yield row
        return
    number = last
    while (number := number + 1) <= last + _LOST_ROWS:
        with suppress(sqlite3.Error):
            for last, *row in database.execute(f"{query} WHERE id = ?", (number,)):  # noqa: B007
                yield row


def salvage_sqlite(path: Path) -> Iterator[Raw]:
    """Yield the rows of an SQLite bag that can still be read."""
    uri = f"{path.resolve().as_uri()}?immutable=1"
    with suppress(sqlite3.Error), closing(sqlite3.connect(uri, uri=True)) as database:
        database.execute("PRAGMA writable_schema = ON")  # opens a file shorter than its header says
        definitions = {}
        with suppress(sqlite3.Error):
            query = "SELECT topic_type, encoded_message_definition FROM message_definitions"
            definitions = dict(database.execute(query))
        topics = database.execute("SELECT id, name, type, serialization_format FROM topics")
        channels = {
            key: Channel(name, kind, definitions.get(kind, ""), encoding)
            for key, name, kind, encoding in topics
        }
        for key, time, data in _sqlite_rows(database):
            if key in channels and isinstance(data, bytes) and isinstance(time, int):
                yield channels[key], time, data
