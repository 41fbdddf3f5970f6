import shutil
import sqlite3
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from platoon_guard import load_scenario, simulate
from platoon_guard.recording.bags.definitions import Decoder
from platoon_guard.recording.bags.salvage import Channel
from platoon_guard.recording.options import Selection
from platoon_guard.recording.replay import playback_from
from platoon_guard.recording.sources import read_recording
from support.bagging import storage_file, write_bag
from support.places import CARS, PAPER
from support.problems import platoon

STORAGES = pytest.mark.parametrize("storage", ["mcap", "sqlite3", "ros1"])
COMMAND = "/vehicle_1/cacc/command"


def ramp(path, storage, count=3000):
    path = path / ("ramp.bag" if storage == "ros1" else "ramp")
    return write_bag(path, [(k / 100, COMMAND, float(k)) for k in range(count)], storage)


def read(path, *topics, **options):
    return read_recording(path, Selection(topics, **options), inputs=3)


def replayed(path, rows, scenario, guard="clamp"):
    playback = playback_from(read(write_bag(path / f"{guard}_bag", rows)), scenario)
    return simulate(scenario, guard, drive=playback)


@STORAGES
def test_a_folder_and_its_bare_file_read_alike(tmp_path, storage):
    bag = ramp(tmp_path, storage)
    bare = shutil.copy(storage_file(bag), tmp_path / "a file? with #no suffix")
    for path in (bag, bare):
        recording = read(path)
        assert (recording.commands[1].values.tolist(), recording.warnings) == (
            list(range(3000)),
            [],
        )


@STORAGES
def test_a_truncated_bag_gives_what_is_readable_and_a_warning(tmp_path, storage):
    bag = ramp(tmp_path, storage)
    content = storage_file(bag).read_bytes()
    storage_file(bag).write_bytes(content[: len(content) * 6 // 10])
    recording = read(bag)
    assert 1000 < recording.messages < 3000
    assert recording.commands[1].values.tolist() == list(range(recording.messages))
    assert "truncated" in recording.warnings[0]
    if storage != "ros1":
        assert "declares 3,000" in recording.warnings[-1]


@STORAGES
def test_damage_anywhere_gives_a_result_or_a_clear_error(cli, tmp_path, storage):
    file = storage_file(ramp(tmp_path, storage, 50))
    random = np.random.default_rng(0)
    content = file.read_bytes()
    for at in random.integers(0, len(content), 12):
        for damaged in (content[:at], content[:at] + random.bytes(8) + content[at + 8 :]):
            file.write_bytes(damaged)
            result = cli("replay", file, "--scenario", PAPER, "--json")
            assert result.status == 0 or (result.status == 2 and result.err)


def test_messages_that_a_killed_recorder_left_in_the_log_are_read(tmp_path):
    file = storage_file(ramp(tmp_path, "sqlite3", 10))
    database = sqlite3.connect(file)
    database.execute("PRAGMA journal_mode = WAL")
    database.execute(
        "INSERT INTO messages (topic_id, timestamp, data) "
        "SELECT topic_id, timestamp + 1, data FROM messages"
    )
    database.commit()
    copy = shutil.copytree(file.parent, tmp_path / "copy")
    database.close()
    assert read(copy).messages == 20


def test_a_missing_part_of_a_split_bag_is_reported(tmp_path):
    bag = ramp(tmp_path, "mcap")
    text = (bag / "metadata.yaml").read_text()
    (bag / "metadata.yaml").write_text(
        text.replace("  - ramp.mcap", "  - ramp.mcap\n  - ramp_1.mcap")
    )
    assert read(bag).warnings == ["ramp_1.mcap is listed in metadata.yaml but missing."]


def test_any_numeric_field_of_a_type_that_the_bag_defines(tmp_path):
    def message(types):
        part = types["lab/msg/Part"](np.array([1, 2.5], np.float32))
        return types["lab/msg/Command"](7, part)

    definitions = {"lab/msg/Part": "float32[] gains", "lab/msg/Command": "int16 count\nPart part"}
    bag = write_bag(tmp_path / "b", [(0, "/a", message)], definitions=definitions)
    recording = read(bag, "a=3", "/a=1", fields=["part.gains[1]", "count"])
    assert {v: signal.values.tolist() for v, signal in recording.commands.items()} == {
        3: [2.5],
        1: [7],
    }


def test_an_undecodable_message_counts_as_nan_and_blocks_nothing(tmp_path):
    recording = read(
        write_bag(tmp_path / "b", [(0, COMMAND, 1.0), (1, COMMAND, b"\0"), (2, "/junk", b"")])
    )
    assert np.array_equal(recording.commands[1].values, [1, np.nan], equal_nan=True)
    assert "1 messages cannot be decoded" in recording.warnings[0]


def test_irregular_and_unordered_messages_go_through_the_hold_and_the_timeout(tmp_path):
    rows = [(3.1, COMMAND, -0.1), (0, COMMAND, 0.1), (0.1, COMMAND, 5.0), (0.4, COMMAND, 0.15)]
    run = replayed(tmp_path, rows, platoon())
    assert run.trace.applied[:10, 0].tolist() == [0.1, 0.15, 0.15, 0, 0, 0, 0, -0.1, -0.1, 0]
    assert "skips 1 messages" in run.summary["notes"][0]


def test_a_continuous_model_feels_a_pulse_shorter_than_its_step(tmp_path):
    rows = [(0, COMMAND, 0.0), (0.02, COMMAND, 0.5), (0.04, COMMAND, 0.0)]
    run = replayed(tmp_path, rows, load_scenario(CARS))
    assert run.trace.applied[:2, 0] == pytest.approx([0.1, 0])


def test_a_crash_after_the_last_message_is_found(tmp_path):
    rows = [
        (t, f"/vehicle_{v}/cacc/command", a) for t in (0, 0.5) for v, a in ((1, 2.0), (2, -2.0))
    ]
    crashed = [replayed(tmp_path, rows, platoon(), guard).crashed for guard in ("off", "clamp")]
    assert crashed == [True, False]


@STORAGES
def test_memory_does_not_grow_with_topics_that_are_not_replayed(tmp_path, storage):
    peaks = []
    for others in (150, 600):
        rows = [
            (k, topic, value)
            for k in range(others)
            for topic, value in ((COMMAND, 1.0), ("/camera", bytes(50_000)))
        ]
        bag = write_bag(tmp_path / f"{others}.bag", rows, storage)
        tracemalloc.start()
        assert read(bag).messages == others
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 1e6


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--topic", "/vehicle_1/cacc/comand"], "did you mean /vehicle_1/cacc/command?"),
        (["--topic", f"{COMMAND}=9"], "vehicle 9 takes no command"),
        (["--field", "dat"], "did you mean data?"),
        (["--leader", COMMAND], "needs a time_gap model"),
    ],
)
def test_a_wrong_selection_is_named(cli, tmp_path, flags, words):
    result = cli("replay", ramp(tmp_path, "mcap", 5), "--scenario", PAPER, *flags)
    assert result.status == 2
    assert words in result.err


MIXED = "string name\nint8 a\nfloat32[] b\nstring[2] c\nuint16 d\nfloat64 e\nbool f\nint64[2] g"
TEXT = st.text("abé", max_size=3)


@given(
    st.lists(st.tuples(TEXT, st.integers(0, 2), TEXT, st.integers(0, 99)), min_size=20, max_size=40)
)
def test_reading_at_an_offset_gives_what_a_full_decode_does(rows):
    store = get_typestore(Stores.EMPTY)
    store.register(get_types_from_msg(MIXED, "lab/msg/Mixed"))
    decoder = Decoder(Channel("/t", "lab/msg/Mixed", MIXED, "cdr"), {})
    readers = [decoder.reader(path) for path in ("a", "d", "e", "f", "g[1]")]
    in_order, out_of_order = map(decoder.numbers_reader, (["a", "e", "g[1]"], ["e", "a"]))
    for name, count, text, k in rows:
        fields = (
            name,
            -k,
            np.ones(count, np.float32),
            [text, name],
            k,
            k / 8,
            k % 2,
            np.array([0, k]),
        )
        payload = bytes(store.serialize_cdr(store.types["lab/msg/Mixed"](*fields), "lab/msg/Mixed"))
        assert [read(payload) for read in readers] == [-k, k, k / 8, k % 2, k]
        assert in_order(payload) == (-k, k / 8, k)
        assert out_of_order(payload) == (k / 8, -k)
