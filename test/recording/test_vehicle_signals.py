"""What fit and audit take from a recording: roles, factors, gaps, frames and odd types."""

import math
import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from platoon_guard import InputError
from platoon_guard.analysis.measuring.roles import KINDS, assigned, request_for, sources_of
from platoon_guard.recording.bags.bag import open_bag
from platoon_guard.recording.bags.frames import scanner_pose
from platoon_guard.recording.options import ReadingOptions
from platoon_guard.recording.reading import open_recording, read_from
from platoon_guard.safety.shield.ranges import Mounting
from support.bagging import START, storage_file, write_bag
from support.places import CARS, SHIELDED_ROBOTS

INF = math.inf
ACKERMANN = {
    "ackermann_msgs/msg/AckermannDrive": "float32 steering_angle\nfloat32 steering_angle_velocity\n"
    "float32 speed\nfloat32 acceleration\nfloat32 jerk"
}
REPORT = {
    "autoware_vehicle_msgs/msg/VelocityReport": "std_msgs/Header header\n"
    "float32 longitudinal_velocity\nfloat32 lateral_velocity\nfloat32 heading_rate"
}


def read(path, *signals, mounting=None, **reading):
    """Return each role's signal, and the warnings."""
    reading = ReadingOptions(**reading)
    with open_recording(path, reading) as recording:
        sources = sources_of(recording, assigned(signals, "--signal"), KINDS, False)
        for role in (role for role in sources if role.kind == "gap"):
            sources[role] = replace(sources[role], mounting=mounting or Mounting())
        requests = [request_for(recording, *each, stamps=True) for each in sources.items()]
        readout = read_from(recording, requests, reading)
    return dict(zip(map(str, sources), readout.signals, strict=True)), readout.warnings


def values(path, *signals, **options):
    return {role: each.values.tolist() for role, each in read(path, *signals, **options)[0].items()}


def header(types, frame="laser", seconds=0.0):
    stamp = types["builtin_interfaces/msg/Time"](*divmod(START + round(seconds * 1e9), 10**9))
    return types["std_msgs/msg/Header"](stamp, frame)


def ranged(distance, least=0.25, most=4.0):
    return lambda t: t["sensor_msgs/msg/Range"](header(t), 0, 0.1, least, most, distance, 0.0)


def scanned(ranges, frame="laser", seconds=0.0):
    beams = np.array(ranges, np.float32)
    return lambda t: t["sensor_msgs/msg/LaserScan"](
        header(t, frame, seconds), -0.02, 0.02, 0.01, 0.0, 0.1, 0.125, 8.0, beams, beams[:0]
    )


def linked(*links):
    """Each link is a parent, a child, a place and a quaternion."""

    def message(t):
        def one(parent, child, place, turn):
            transform = t["geometry_msgs/msg/Transform"](
                t["geometry_msgs/msg/Vector3"](*place), t["geometry_msgs/msg/Quaternion"](*turn)
            )
            return t["geometry_msgs/msg/TransformStamped"](header(t, parent), child, transform)

        return t["tf2_msgs/msg/TFMessage"]([one(*link) for link in links])

    return message


def as_from_humble(bag, *statements):
    file = storage_file(bag)
    with closing(sqlite3.connect(file)) as database, database:
        for statement in ("DELETE FROM message_definitions", *statements):
            database.execute(statement)
    return file


@pytest.fixture
def table(tmp_path):
    path = tmp_path / "t.csv"
    path.write_text(
        "time,v,-v,a/2,w (km/h),turn (deg/s),on\n0,2,7,9,36,180,\n0.5,,,,,,1\n1,4,7,9,72,0,\n"
        "1.5,,,,,,0\n2,6,7,9,72,0,\n"
    )
    return path


@pytest.mark.parametrize(
    ("name", "first"),
    [
        ("0.5*v", 1),
        ("v * 1e1", 20),
        ("v/4", 0.5),
        ("-v/4", -0.5),
        ("-2*v", -4),
        ("-w (km/h)", -10),
        ("-v", 7),
        ("-1*v", -2),
        ("a/2", 9),
        ("-a/2", -9),
        ("a/2/2", 4.5),
    ],
)
def test_a_signal_is_scaled_unless_a_column_has_that_very_name(table, name, first):
    assert values(table, f"speed_1={name}")["speed_1"][0] == approx(first)


@pytest.mark.parametrize(
    ("name", "words"),
    [("v*0", "not zero"), ("v/0", "not zero"), ("1e999*v", "finite"), ("-vv", "no column '-vv'")],
)
def test_a_factor_that_means_nothing_is_refused(table, name, words):
    with pytest.raises(InputError, match=words):
        read(table, f"speed_1={name}")


def test_a_factor_on_top_of_a_unit_is_warned_of(table):
    assert "also multiplied" in read(table, "speed_1=w (km/h)/3.6")[1][0]


def test_replay_negates_a_topic_and_shows_it(cli, tmp_path):
    bag = write_bag(tmp_path / "b", [(0, "/vehicle_2/u", 1.0), (1, "/vehicle_2/u", 2.0)])
    (found,) = cli("replay", bag, "--scenario", CARS, "--topic=-vehicle_2/u", "--json").json[
        "topics"
    ]
    assert (found["name"], found["vehicle"], found["min"]) == ("-/vehicle_2/u", 2, -2)


def test_where_keeps_the_times_at_which_a_switch_was_last_on(table):
    signals, warnings = read(table, "speed_1=v", where=["on=1"])
    assert signals["speed_1"].values.tolist() == [4]
    assert "2 of 3 samples are left out" in warnings[0]
    with pytest.raises(InputError, match="on is not 2 at any sample"):
        read(table, "speed_1=v", where=["on=2"])


def test_a_yaw_rate_and_a_steering_take_their_unit_from_the_name(table):
    found = values(table, "yaw_rate_1=turn (deg/s)", "steering_1=turn (deg/s)")
    assert [found["yaw_rate_1"][0], found["steering_1"][0]] == approx([math.pi] * 2)


def test_the_guards_types_need_no_definitions_and_bring_their_steering(tmp_path):
    (drive,), (report,) = ACKERMANN, REPORT
    rows = [
        (0, "/drive", lambda t: t[drive](0.25, 0.0, 2.0, 0.0, 0.0)),
        (0, "/odom", lambda t: t[report](header(t), 1.5, 0.0, -0.5)),
    ]
    bag = as_from_humble(write_bag(tmp_path / "b", rows, "sqlite3", ACKERMANN | REPORT))
    assert values(bag, "speed_command_1=/drive", "speed_1=-/odom") == {
        "speed_1": [-1.5],
        "speed_command_1": [2],
        "steering_1": [0.25],
        "yaw_rate_1": [-0.5],
    }


def test_a_range_is_read_with_or_without_its_variance(tmp_path):
    bag = write_bag(tmp_path / "b", [(k, "/r", ranged(k + 1.0)) for k in range(3)], "sqlite3")
    older = "UPDATE messages SET data = substr(data, 1, length(data) - 4) WHERE id != 2"
    assert values(as_from_humble(bag, older), "gap_1=/r") == {"gap_1": [1, 2, 3]}


def test_ranges_and_plain_numbers_become_the_same_gaps(tmp_path):
    distances = [1.0, 0.375, 0.0, 3.5, INF, -INF, -2.0]
    rows = [(k / 10, "/r", ranged(d)) for k, d in enumerate(distances)]
    rows += [(k / 10, "/cm", 100 * d) for k, d in enumerate(distances)]
    mounting = Mounting(0.125, gap_reach=3.0, gap_min_range=0.5, zero_is_no_return=True)
    bag = write_bag(tmp_path / "b", rows)
    signals, _ = read(bag, "gap_1=/r", "gap_1.2=/cm/100", mounting=mounting)
    for signal in signals.values():
        assert signal.values == approx([0.875, -INF, INF, INF, INF, -INF, -2.125])
        assert (signal.blind_gap, signal.of_scan) == (0.375, False)


def test_a_ranges_limits_are_scaled_with_it(tmp_path):
    rows = [(k / 10, "/r", ranged(d, 25, 400)) for k, d in enumerate([100, 20, 400])]
    bag = write_bag(tmp_path / "b", rows)
    found = values(bag, "gap_1=/r", units=["cm"], mounting=Mounting(gap_offset=0.25))
    assert found == {"gap_1": [0.75, -INF, INF]}


def test_a_bad_scan_is_one_lost_sample_and_the_cause_is_named(tmp_path):
    scans = [[1, 1, 0, 1, 1], [], [1, math.nan, math.nan, 1, 1], [INF] * 5]
    rows = [(k / 10, "/s", scanned(each, seconds=k / 10 - 0.05)) for k, each in enumerate(scans)]
    bag = write_bag(tmp_path / "b", rows)
    mounting = Mounting(scan_half_width=0.022, scan_blind_beams=1)
    signals, warnings = read(bag, "gap_1=/s", mounting=mounting)
    gap = signals["gap_1"]
    assert gap.values == approx([math.cos(0.02), math.nan, math.nan, INF], nan_ok=True)
    assert (gap.blind_gap, gap.of_scan, gap.stamped) == (0.125, True, True)
    assert gap.times[0] == approx(START - 0.05e9, abs=1e3)
    assert "2 of 4 messages are unusable" in warnings[0]
    with pytest.raises(InputError, match="scan_heading"):
        read(bag, "gap_1=/s", mounting=Mounting(scan_half_width=0.1, scan_heading=3.0))


def test_further_range_sensors_are_found_on_their_standard_topics(tmp_path):
    names = ["range", "range_3", "relative_speed_3", "rangefinder_2"]
    bag = write_bag(tmp_path / "b", [(0, f"/lab/vehicle_2/{name}", 1.0) for name in names])
    assert list(values(bag)) == ["gap_2", "gap_2.3", "relative_speed_2.3"]
    with pytest.raises(InputError, match="several sensors"):
        read(bag, "speed_1.2=/v")


def test_whole_scans_stream_with_their_stamps(tmp_path):
    rows = [(1, "/s", scanned([1, 2], seconds=0.75)), (2, "/s", b"\0\1"), (3, "/s", scanned([3]))]
    with open_bag(write_bag(tmp_path / "b", rows)) as bag:
        found = [(at - stamp, scan.ranges.tolist()) for at, stamp, scan in bag.stamped("s")]
    assert found == [(250_000_000, [1, 2]), (3 * 10**9, [3])]
    assert "1 messages cannot be decoded" in bag.warnings[0]


STRAIGHT = (0, 0, 0, 1)
LEFT = (0, 0, math.sqrt(0.5), math.sqrt(0.5))
ROLLED = (1, 0, 0, 0)
QUARTER = math.pi / 2


@pytest.mark.parametrize(
    ("links", "expected"),
    [
        ([("base_link", "laser", (0.1, 0, 0.2), LEFT)], (0.1, 0, QUARTER, False, -QUARTER)),
        (
            [("mast", "/laser", (1, 0, 0), ROLLED), ("a/base_link", "mast", (0.5, 0, 0), LEFT)],
            (0.5, 1, QUARTER, True, QUARTER),
        ),
        (
            [("plate", "base_link", (1, 0, 0), LEFT), ("plate", "laser", (1, 2, 0), STRAIGHT)],
            (2, 0, -QUARTER, False, QUARTER),
        ),
        (
            [
                ("base_footprint", "laser_base_link", (0, 0, 0), LEFT),
                ("laser_base_link", "laser", (0, 0, 0), STRAIGHT),
            ],
            (0, 0, QUARTER, False, -QUARTER),
        ),
        ([("base_link", "camera", (0, 0, 0), LEFT)], None),
        ([("base_link", "laser", (0, 0, 0), (0, 0, 0, 0))], None),
        ([("mast", "laser", (0, 0, 0), LEFT), ("laser", "mast", (0, 0, 0), LEFT)], None),
    ],
    ids=["direct", "chain", "sibling", "a part's base", "apart", "no rotation", "loop"],
)
def test_a_scanners_pose_follows_the_static_transforms(tmp_path, links, expected):
    rows = [(0, "/tf_static", linked(link)) for link in links] + [(1, "/a/s", scanned([1]))]
    rows.append((2, "/b/tf_static", linked(("base_link", "laser", (9, 9, 9), STRAIGHT))))
    with open_bag(write_bag(tmp_path / "b", rows)) as bag:
        pose = scanner_pose(bag, "/a/s")
    found = pose and (pose.x, pose.y, pose.yaw, pose.upside_down, pose.heading)
    assert found == (expected and approx(expected))


def test_replay_takes_ackermanns_speed_and_warns_if_the_vehicles_take_none(cli, tmp_path):
    (drive,) = ACKERMANN
    rows = [(k, "/drive", lambda t: t[drive](0.25, 0.0, 0.5, 0.0, 0.0)) for k in range(2)]
    bag = write_bag(tmp_path / "b", rows, definitions=ACKERMANN)
    for scenario, warnings in ((SHIELDED_ROBOTS, 0), (CARS, 1)):
        found = cli("replay", bag, "--scenario", scenario, "--topic", "drive", "--json").json
        assert (found["topics"][0]["max"], len(found["warnings"])) == (0.5, warnings)
