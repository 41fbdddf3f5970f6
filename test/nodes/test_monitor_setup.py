"""A rig's bag is read as its guards read the same messages, and a normal start is no fault."""

import json
import math
import time

import pytest
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from geometry_msgs.msg import Vector3
from rclpy.serialization import serialize_message
from sensor_msgs.msg import LaserScan, Range
from std_msgs.msg import Float64, String

from platoon_guard.nodes.middleware import WARN, stamp_of
from platoon_guard.nodes.monitor.recorder import definitions, type_name
from platoon_guard.recording.bags.new_bag import NewBag
from platoon_guard.safety.certificate_file import digest
from support.shield_rig import PATIENT, certificate
from support.waiting import until

CARS = certificate(model__vehicles=2).to_json()


def recorded(path, streams, setup=None, said=(), text=CARS):
    """Write two seconds of constant messages. ``said`` has a guard's name, subject and values."""
    once = {"platoon/certificate": String(data=text)}
    if setup is not None:
        once["platoon/setup"] = String(data=json.dumps({"namespace": "/", "vehicles": [1]} | setup))
    once["/diagnostics"] = DiagnosticArray()
    for guard, subject, values in said:
        pairs = [KeyValue(key=key, value=value) for key, value in values.items()]
        status = DiagnosticStatus(name=f"guard: {subject}", hardware_id=guard, values=pairs)
        once["/diagnostics"].status.append(status)
    bag = NewBag(path)
    for topic, message in (once | streams).items():
        bag.add_topic(topic, type_name(type(message)), definitions(type(message)))
        for step in range(100 if topic in streams else 1):
            bag.write(topic, 10**18 + step * 20_000_000, serialize_message(message))
    bag.close()
    return path


def shield_with(guard="/guard", **setup):
    return guard, "vehicle_1", {"limit": "0", "setup": json.dumps(setup)}


RANGE = {"vehicle_1/range": Range(range=2.25, max_range=50.0)}


def test_a_crash_behind_a_gap_offset_is_found_with_no_flag(net, cli, tmp_path):
    bag = tmp_path / "bag"
    file = net.file(certificate(model__vehicles=2))
    common = {"vehicles": [1], "certificate_file": file}
    # Only the guard is told of the sensor, as a section of its own in params_file would.
    guard = net.start(
        "guard", gap_type="LaserScan", scan_half_width=0.1, gap_offset=2.0, **common, **PATIENT
    )
    monitor = net.start("monitor", mode="shield", record=bag, speed_field="y", **common)
    values = net.finding("guard: vehicle_1", WARN, "starting; braking fully")
    assert values["output"] == "-8.0"
    assert "ERROR" not in guard.log.read_text()
    scanner = net.publisher(LaserScan, "vehicle_1/range")
    odometer = net.publisher(Vector3, "vehicle_2/odom")
    scan = LaserScan(angle_min=-1.0, angle_increment=1.0, range_max=50.0, ranges=[0.1, 2.25, 0.1])

    def stored():
        scan.header.stamp = stamp_of(time.time_ns())
        scanner.publish(scan)
        odometer.publish(Vector3(y=3.0))
        # Not any report of the guard will do, nor a topic that has no message yet.
        audit = cli("audit", bag, "--signal-field", "speed_2=y", "--json")
        if audit.status == 2:
            return False
        return {"gap_1", "speed_2"} <= {signal["role"] for signal in audit.json["signals"]} and any(
            "gap_offset" in note for note in audit.json["notes"]
        )

    until(stored)
    monitor.kill()
    monitor.wait()
    audit = cli("audit", bag, "--signal-field", "speed_2=y", "--json").json
    assert (audit["crashed"], audit["min_gap"]) == (True, 0.25)
    assert "gap_offset 2.0" in audit["notes"][0]
    assert not any("ANOTHER" in warning for warning in audit["warnings"])


def test_the_guards_word_outranks_the_monitors_and_a_flag_outranks_both(cli, tmp_path):
    def audited(name, *flags, **contents):
        return cli("audit", recorded(tmp_path / name, RANGE, **contents), *flags, "--json").json

    assert audited("bare")["min_gap"] == 2.25
    monitors = {"gap_offset": 1.0}
    assert audited("monitor", setup=monitors)["min_gap"] == 1.25
    said = [shield_with(gap_offset=2.0), shield_with("/other_rig/guard", gap_offset=9.0)]
    assert audited("guard", setup=monitors, said=said)["min_gap"] == 0.25
    flagged = audited("flag", "--gap-offset", 0.5, setup=monitors)
    assert flagged["min_gap"] == 1.75
    assert any("may be too large" in warning for warning in flagged["warnings"])
    restarted = audited("twice", said=[shield_with(), shield_with(gap_offset=2.0)])
    assert restarted["min_gap"] == 0.25
    assert any("in 2 ways" in warning for warning in restarted["warnings"])


def test_fields_reach_and_plain_speed_commands_are_read_as_the_guard_did(cli, tmp_path):
    streams = {
        "vehicle_1/range": Vector3(x=9.0, z=1.5),
        "vehicle_1/odom": Vector3(y=0.25),
        "vehicle_2/odom": Vector3(y=0.5),
        "vehicle_1/demand_safe": Float64(data=0.75),
    }
    setup = {"gap_field": "z", "speed_field": "y", "speed_commands": True}
    robots = certificate("robots", model__vehicles=2).to_json()
    bag = recorded(tmp_path / "bag", streams, setup, text=robots)
    expected = {"gap_1": 1.5, "speed_1": 0.25, "speed_2": 0.5, "speed_command_1": 0.75}
    for command in ("audit", "fit"):
        found = cli(command, bag, "--json").json
        assert {each["role"]: each["max"] for each in found["signals"]} == expected
        assert "gap_field z" in found["notes"][0]
    blind = recorded(tmp_path / "blind", streams, setup | {"gap_reach": 1.5}, text=robots)
    assert cli("audit", blind, "--json").json["min_gap"] is None


@pytest.mark.parametrize("offset", ["far", math.nan, [1]])
def test_a_damaged_setup_is_refused(cli, tmp_path, offset):
    result = cli("audit", recorded(tmp_path / "bag", RANGE, {"gap_offset": offset}))
    assert result.status == 2
    assert "platoon/setup: gap_offset" in result.err


def test_a_guard_under_another_certificate_is_named(cli, tmp_path):
    other = tmp_path / "other.json"
    other.write_text(certificate(model__vehicles=2, shield__brake=7.0).to_json())
    said = [("/guard", "certificate", {"sha256": digest(other.read_text())})]
    bag = recorded(tmp_path / "bag", RANGE, {}, said)
    assert "ANOTHER CERTIFICATE" in cli("audit", bag).out
    assert "ANOTHER" not in cli("audit", bag, "--scenario", other).out
