"""Other people's recordings. Their counts and ranges come with the data."""

import hashlib
import shutil

import pytest
from pytest import approx

from support.places import CARS, PAPER

COUNTS = {
    "mcap_talker": 20, "sqlite3_talker": 20, "mcap_cdr_test": 7, "sqlite3_cdr_test": 7,
    "sqlite3_split": 6074, "file_compression": 775, "message_compression": 1127,
    "mcap_no_metadata": 3177, "mcap_service_events": 10, "sqlite3_empty": 0,
}  # fmt: skip


@pytest.mark.parametrize(("name", "count"), COUNTS.items())
def test_each_rosbag2_gives_its_count_and_is_left_unchanged(cli, data, tmp_path, name, count):
    bag = shutil.copytree(data / "rosbag2" / name, tmp_path / "bag")

    def fingerprint():
        return {path.name: hashlib.sha256(path.read_bytes()).digest() for path in bag.iterdir()}

    before = fingerprint()
    found = cli("replay", bag, "--list", "--json").json
    assert (found["messages"], found["warnings"]) == (count, [])
    assert fingerprint() == before


def test_an_empty_bag_says_no_messages(cli, data):
    result = cli("replay", data / "rosbag2/sqlite3_empty", "--scenario", PAPER)
    assert result.status == 2
    assert "no messages" in result.err


def test_with_no_standard_topic_the_candidates_are_listed(cli, data):
    result = cli("replay", data / "turtlesim/subset", "--scenario", PAPER)
    assert result.status == 2
    assert "/turtle1/cmd_vel (geometry_msgs/msg/Twist), 18 messages: linear.x" in result.err


@pytest.mark.parametrize(
    ("pattern", "topic", "count", "extremes"),
    [
        ("catvehicle/*.bag", "/catvehicle/error_velocity", 532, {"min": -8.0, "max": 0.9408}),
        ("catvehicle/*.bag", "/catvehicle/cmd_vel", 3748, {"max": 8.5102}),
        ("turtlesim/subset", "/turtle1/cmd_vel", 18, {"min": 0, "max": 2}),
    ],
)
def test_a_real_signal_as_an_attack(cli, data, pattern, topic, count, extremes):
    found = cli(
        "replay", next(data.glob(pattern)), "--scenario", PAPER, "--topic", topic, "--json"
    ).json
    assert found["messages"] == count
    assert {name: found["topics"][0][name] for name in extremes} == approx(extremes, abs=1e-4)
    assert not found["guarded"]["crashed"]


@pytest.mark.parametrize("guard", ["clamp", "governor"])
def test_the_highway_cycle_stays_in_the_envelope(cli, data, guard):
    cycle = data / "epa/hwfet.csv"
    found = cli(
        "replay", cycle, "--scenario", CARS, "--leader", "cycMps", "--guard", guard, "--json"
    ).json
    assert found["guarded"]["leader_outside_envelope"] == []
    assert not found["guarded"]["crashed"]
    assert (found["guarded"]["share_clamped"] < 0.01) == (guard == "governor")


def test_a_real_leader_that_leaves_the_envelope_is_not_covered(cli, data):
    path = data / "openacc/casale_part3.csv"
    narrow = ["--set", "disturbance.lower=-0.5", "--set", "disturbance.upper=0.5"]
    result = cli("replay", path, "--scenario", CARS, "--leader", "Speed1", *narrow)
    assert "outside the guarantee" in result.out.splitlines()[0]
    assert "does not cover this run: the leader leaves its limits (-0.5 to 0.5" in result.out
