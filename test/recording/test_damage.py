"""A recording that a kill, a power cut or a full disk has left gives no false data."""

import resource
import signal
import struct
import subprocess
import sys

import numpy as np
import pytest
from mcap.writer import CompressionType, Writer

from platoon_guard import InputError
from platoon_guard.recording.bags.bag import open_bag
from platoon_guard.recording.bags.new_bag import NewBag
from platoon_guard.recording.bags.salvage import zstd
from support.bagging import read_fields, storage_file, write_bag
from support.places import PAPER, ROOT

FLOAT = "std_msgs/msg/Float64"


def payloads(size, count):
    """Payloads that end in a byte other than zero, and differ."""
    random = np.random.default_rng(0)
    return [b"\0\1\0\0" + random.integers(1, 256, size, np.uint8).tobytes() for _ in range(count)]


def by_mcap(path, sent, **options):
    with open(path, "wb") as file:
        writer = Writer(file, chunk_size=2000, **options)
        writer.start("ros2")
        schema = writer.register_schema(FLOAT, "ros2msg", b"float64 data")
        channel = writer.register_channel("/t", "cdr", schema)
        for k, payload in enumerate(sent):
            writer.add_message(channel, k + 1, payload, k + 1)
        writer.finish()
    return path.read_bytes()


def by_rosbags(path, sent, storage):
    rows = [(k + 1, "/t", payload) for k, payload in enumerate(sent)]
    return storage_file(write_bag(path, rows, storage)).read_bytes()


def in_frames(content):
    return b"".join(zstd.compress(content[at : at + 4000]) for at in range(0, len(content), 4000))


WRITERS = {
    "mcap": lambda path, sent: by_rosbags(path, sent, "mcap"),
    "sqlite": lambda path, sent: by_rosbags(path, sent, "sqlite3"),
    "ros1": lambda path, sent: by_rosbags(path, sent, "ros1"),
    "unchunked": lambda path, sent: by_mcap(path, sent, use_chunking=False),
    "zstd chunks": lambda path, sent: by_mcap(path, sent, compression=CompressionType.ZSTD),
    "lz4 chunks": lambda path, sent: by_mcap(path, sent, compression=CompressionType.LZ4),
    "zstd file": lambda path, sent: in_frames(by_rosbags(path, sent, "mcap")),
}


def received(path):
    with open_bag(path) as bag:
        return [bytes(raw[2]) for raw in bag.messages(set(bag.declared))], bag.warnings


@pytest.mark.parametrize(("size", "count"), [(60, 400), (1500, 40), (9000, 20)])
@pytest.mark.parametrize("kind", WRITERS)
def test_a_tail_of_zeros_gives_only_messages_that_were_sent(tmp_path, kind, size, count):
    sent = payloads(size, count)
    content = WRITERS[kind](tmp_path / "whole.bag", sent)
    (tmp_path / "killed").mkdir()
    file = tmp_path / "killed" / "file"
    cuts = np.random.default_rng(1).integers(100, len(content) - 512, 15).tolist()
    most = 0
    for cut in (*cuts, *range(len(content) - 4096, 0, -4096)[:5], len(content) - 512):
        file.write_bytes(content[:cut].ljust(len(content), b"\0"))
        try:
            found, warnings = received(file)
        except InputError:
            continue
        assert set(found) <= set(sent), cut
        assert len(set(found)) == len(found)
        assert warnings or found == sent
        most = max(most, len(found))
    assert most > count / 2


@pytest.mark.parametrize("size", [8, 700, 3000, 9000, 20_000])
def test_a_closed_bag_whose_messages_end_in_zeros_is_whole(tmp_path, size):
    for count in (1, 7, 30):
        sent = [b"\0\1\0\0" + bytes(size)] * count
        by_rosbags(tmp_path / str(count), sent, "sqlite3")
        assert received(tmp_path / str(count)) == (sent, [])


def test_zeros_in_a_ros_1_index_lose_no_message(tmp_path):
    sent = payloads(60, 10)
    content = by_rosbags(tmp_path / "b.bag", sent, "ros1")
    (tmp_path / "b.bag").write_bytes(content[:-4] + bytes(4))
    found, warnings = received(tmp_path / "b.bag")
    assert (found, len(warnings)) == (sent, 1)


def test_damage_that_shows_only_while_reading_repeats_no_message(tmp_path):
    sent = payloads(60, 2000)
    content = by_mcap(tmp_path / "b.mcap", sent, compression=CompressionType.NONE)
    (tmp_path / "b.mcap").write_bytes(content.replace(sent[1000], bytes(64)))
    found, warnings = received(tmp_path / "b.mcap")
    assert "damaged" in warnings[0]
    assert len(set(found)) == len(found) > 1900
    assert set(found) <= set(sent)


def test_a_message_whose_time_is_damaged_beyond_any_clock_is_left_out(tmp_path):
    content = by_mcap(tmp_path / "b.mcap", payloads(8, 50), use_chunking=False)
    damaged = content.replace(struct.pack("<QQ", 7, 7), struct.pack("<QQ", 2**63, 7))
    (tmp_path / "b.mcap").write_bytes(damaged[:-8])
    (found,) = read_fields(tmp_path / "b.mcap", [("/t", "data")])
    assert found.times.tolist() == [time for time in range(1, 51) if time != 7]


def with_room_for(size):
    def limit():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))

    return limit


def test_a_full_disk_names_the_recording_and_leaves_it_readable(cli, tmp_path):
    bag = tmp_path / "bag"
    command = [sys.executable, "-m", "platoon_guard", "simulate", PAPER, "--record", bag]
    child = subprocess.run(
        command, cwd=ROOT, capture_output=True, text=True, preexec_fn=with_room_for(100_000)
    )
    assert child.returncode == 2
    assert child.stderr == f"platoon-guard: error: {bag}: cannot record: File too large\n"
    assert cli("replay", bag, "--json").json["messages"] > 30


@pytest.mark.parametrize("step", ["write", "flush", "close"])
def test_each_way_to_meet_a_full_disk_names_the_bag(tmp_path, step):
    bag = NewBag(tmp_path / "bag")
    bag.add_topic("t", FLOAT)
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, before[1]))
    try:
        with pytest.raises(OSError, match=f"{tmp_path / 'bag'}: cannot record: File too large"):
            bag.write("t", 1, bytes(2**21 if step == "write" else 2000))
            getattr(bag, step)()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    size = storage_file(tmp_path / "bag").stat().st_size
    bag.write("t", 2, bytes(2**21))
    bag.close()
    assert storage_file(tmp_path / "bag").stat().st_size == size
