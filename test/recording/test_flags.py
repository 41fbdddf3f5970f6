"""No flag of replay is silently ignored, and odd bags read as plain ones."""

import sqlite3
from contextlib import closing
from dataclasses import fields

import pytest

from platoon_guard.recording.bags.definitions import Decoder
from platoon_guard.recording.bags.salvage import Channel
from platoon_guard.recording.options import OPTIONS, READING, ReadingOptions, Selection
from platoon_guard.recording.sources import read_recording
from support.bagging import START, storage_file, write_bag
from support.places import CARS

ROWS = [(k / 10, "/cmd", float(k)) for k in range(5)]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("flags")
    rows = [*ROWS, (1, "/lead", lambda types: types["rig/msg/Drive"](0.0, 20.0))]
    definitions = {"rig/msg/Drive": "float64 steer\nfloat64 pace"}
    (folder / "t.csv").write_text("time,a\n0,1\n1,2\n")
    return {
        "bag": write_bag(folder / "bag", rows, definitions=definitions),
        "table": folder / "t.csv",
    }


def test_each_option_has_its_field():
    assert {option.name for option in READING} == {field.name for field in fields(ReadingOptions)}
    defaults = {field.name: field.default or None for field in fields(Selection)}
    assert {option.name: option.default or None for option in OPTIONS} == defaults


@pytest.mark.parametrize(
    ("kind", "flags", "words"),
    [
        ("bag", "--leader /lead", "choose --leader-field"),
        ("bag", "--leader /lead --field pace", "--leader-field"),
        ("bag", "--leader /lead --leader-field pac", "--leader-field: rig/msg/Drive has no"),
        ("bag", "--leader /cmd --field nosuch", "--field: is for --topic"),
        ("bag", "--topic /cmd --leader-field data", "needs --leader"),
        ("bag", "--topic /cmd --smooth 1", "needs --leader"),
        ("bag", "--topic /cmd --time t", "--time: is for tables"),
        ("bag", "--topic /cmd --time-unit ms", "--time-unit: is for tables"),
        ("bag", "--topic /cmd --rows id=1", "--rows: is for tables"),
        ("bag", "--topic /cmd --id-column id", "--id-column: is for tables"),
        ("bag", "--topic /cmd --sheet s", "--sheet: is for tables"),
        ("bag", "--topic /cmd --unit km/h", "fits no signal"),
        ("bag", "--topic /cmd --unit /lead=g", "no such signal"),
        ("bag", "--topic /cmd --unit g --unit mg", "two units"),
        ("bag", "--leader /cmd --leader /lead", "given twice"),
        ("table", "--column a --field x", "--field: a table"),
        ("table", "--column a --msg-dir .", "--msg-dir: is for bags"),
        ("table", "--column a --sheet s", "not a workbook"),
        ("table", "--column a --time-unit km", "--time-unit: 'km'"),
        ("table", "--column a --rows a=7", "no row has '7'"),
        ("table", "--column a@1", "--id-column"),
    ],
)
def test_a_flag_with_nothing_to_act_on_is_refused(cli, files, kind, flags, words):
    result = cli("replay", files[kind], "--scenario", CARS, *flags.split())
    assert result.status == 2
    assert words in result.err


@pytest.mark.parametrize(
    "flags",
    ["--report r.html", "--guard governor", "--scenario s.yaml", "--topic /cmd", "--smooth 0"],
)
def test_listing_refuses_the_flags_of_a_replay(cli, files, flags):
    result = cli("replay", files["bag"], "--list", *flags.split())
    assert result.status == 2
    assert f"{flags.split()[0]} would have no effect" in result.err


def test_a_flag_that_changes_nothing_is_warned_of(cli, files):
    flags = "--leader a --smooth 0.001 --set simulation.duration=5 --json"
    found = cli("replay", files["table"], "--scenario", CARS, *flags.split()).json
    assert [text.split()[0] for text in found["warnings"]] == ["--set", "--smooth"]


def test_a_unit_applies_to_a_topic(files):
    recording = read_recording(files["bag"], Selection(["cmd"], units=["cmd=cm/s2"]), 1)
    assert recording.commands[1].values.tolist() == [0, 0.01, 0.02, 0.03, 0.04]


def changed_bag(tmp_path, statement):
    file = storage_file(write_bag(tmp_path / "bag", ROWS, "sqlite3"))
    with closing(sqlite3.connect(file)) as database, database:
        database.execute(statement)
    return read_recording(file, Selection(["/cmd"]), 1)


def test_messages_received_before_the_clock_was_set_are_left_out(tmp_path):
    recording = changed_bag(tmp_path, "UPDATE messages SET timestamp = 0 WHERE id <= 2")
    assert recording.commands[1].values.tolist() == [2, 3, 4]
    assert recording.commands[1].times[0] > START
    assert "2 messages were received at time 0" in recording.warnings[0]


def test_a_bag_that_starts_at_time_zero_keeps_its_first_message(tmp_path):
    bag = write_bag(tmp_path / "bag", ROWS, start=0)
    assert read_recording(bag, Selection(["/cmd"]), 1).messages == len(ROWS)


def test_a_type_named_without_msg_is_decoded(tmp_path):
    recording = changed_bag(tmp_path, "UPDATE topics SET type = 'std_msgs/Float64'")
    assert recording.commands[1].values.tolist() == [0, 1, 2, 3, 4]
    decoder = Decoder(Channel("/cmd", "rig/Demand", "int8 accel", "cdr"), {})
    assert decoder.reader("accel")(b"\0\1\0\0\3") == 3
