import json
import math
from dataclasses import asdict, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rosbags.typesys import Stores, get_typestore

from platoon_guard import InputError
from platoon_guard.safety.shield.field_terms import FieldTerms
from platoon_guard.safety.shield.ranges import GapReading, Mounting
from platoon_guard.safety.shield.terms import SensorTerms, ShieldTerms
from platoon_guard.wiring.readings import gap_reader, stamp_in, sweep_time_in, why_too_close
from platoon_guard.wiring.sensors import (
    mounting_of,
    prefix_of,
    sensor_keys,
    sensor_topics,
    setup_of,
)

TYPES = get_typestore(Stores.ROS2_HUMBLE).types
HEADER = TYPES["std_msgs/msg/Header"](TYPES["builtin_interfaces/msg/Time"](3, 5), "")
TERMS = ShieldTerms(brake=1, accel=1, ahead_brake=1, lag=0.1, delay=0.1, period=0.1, min_gap=0.1)


def scan_of(ranges, time_increment=0.0, scan_time=0.0):
    return TYPES["sensor_msgs/msg/LaserScan"](
        HEADER, -0.1, 0.1, 0.1, time_increment, scan_time, 0.25, 8.0, np.float32(ranges), []
    )


def test_the_messages_of_a_bag_give_gaps_and_stamps():
    behind = Mounting(gap_offset=0.5, scan_half_width=0.15)
    ranged = TYPES["sensor_msgs/msg/Range"](HEADER, 0, 0.1, 0.25, 8.0, math.inf)
    listed = TYPES["std_msgs/msg/Float64MultiArray"](None, np.array([1.0, 2.0]))
    assert gap_reader("Range", "", behind)(ranged) == GapReading(7.5, False, -0.25)
    assert gap_reader("LaserScan", "", behind)(scan_of([9, 2, 9])) == (1.5, True, -0.25, True)
    assert gap_reader("Float64MultiArray", "data[1]", behind)(listed).gap == 1.5
    with pytest.raises(InputError, match="NaN"):
        gap_reader("Float64MultiArray", "data[2]", behind)(listed)
    assert [stamp_in(each) for each in (ranged, HEADER, listed)] == [3 * 10**9 + 5] * 2 + [0]


def test_a_gap_that_is_too_close_names_its_value_and_what_settles_it():
    number = TYPES["std_msgs/msg/Float64"]
    assert "2 of all 3 are 0; if 0 means" in why_too_close("LaserScan", "", scan_of([0, 0, 1]))
    assert "zero_is" not in why_too_close("LaserScan", "", scan_of([0.1, 0.1, 1]))
    assert "sensor_2.zero_is_no_return" in why_too_close("Float64", "data", number(0), "sensor_2.")
    assert "0.1 m is below gap_min_range" in why_too_close("Float64", "data", number(0.1))


@pytest.mark.parametrize(
    ("time_increment", "scan_time", "expected"),
    [(0.0, 0.0, None), (-0.25, 0.5, 0.75), (0.125, 0.5, 0.5), (math.nan, math.inf, None)],
)
def test_a_sweep_takes_the_longest_time_that_its_scan_states(time_increment, scan_time, expected):
    assert sweep_time_in(scan_of([1, 1, 1], time_increment, scan_time)) == expected


MOUNTINGS = st.builds(
    Mounting,
    gap_offset=st.floats(-1, 1),
    gap_min_range=st.floats(0, 1),
    zero_is_no_return=st.booleans(),
    scan_heading=st.sampled_from([None, 0.0, 3.0]),
)


@given(
    st.lists(st.tuples(st.sampled_from(["", "data[1]"]), MOUNTINGS), min_size=1, max_size=4),
    st.booleans(),
)
def test_a_setup_survives_its_recording(sensors, speeds):
    values = {"range_sensors": len(sensors), "speed_commands": speeds, "gap_topic": "range"}
    for number, (field, mounting) in enumerate(sensors, start=1):
        own = {"gap_field": field, **asdict(mounting)}
        values |= {prefix_of(number) + name: value for name, value in own.items()}
    setup = setup_of(json.loads(json.dumps(setup_of(values))))
    assert setup == setup_of(values)
    assert setup.get("speed_commands", False) == speeds
    assert sensors == [
        (setup.get(f"{prefix_of(number)}gap_field", ""), mounting_of(setup, number))
        for number in range(1, setup.get("range_sensors", 1) + 1)
    ]


def test_a_released_setup_is_read_and_a_bad_one_is_named():
    released = {"gap_offset": 0.5, "scan_half_width": 0.2, "speed_commands": True}
    assert mounting_of(setup_of(released)) == Mounting(gap_offset=0.5, scan_half_width=0.2)
    assert setup_of(released | {"vehicles": [1], "gap_field": ""}) == released
    with pytest.raises(InputError, match=r"^sensor_2\.gap_reach: must be above"):
        setup_of({"range_sensors": 2, "sensor_2.gap_reach": 1, "sensor_2.gap_min_range": 2})


def test_each_sensor_has_its_own_topics_and_type():
    terms = replace(TERMS, sensors=(SensorTerms(), SensorTerms(0, 0, False, scan=True)))
    streams = sensor_topics({"sensor_2.gap_topic": "robot{i}/scan"}, terms, 3)
    assert [(each.name, each.standard, each.topic) for each in streams] == [
        ("gap", "vehicle_3/range", "vehicle_3/range"),
        ("speed", "vehicle_3/odom", "vehicle_3/odom"),
        ("relative_speed", "vehicle_3/relative_speed", "vehicle_3/relative_speed"),
        ("gap_2", "vehicle_3/range_2", "robot3/scan"),
    ]
    types = [key.default for key in sensor_keys(terms) if key.name.endswith("gap_type")]
    assert types == ["sensor_msgs/msg/Range", "sensor_msgs/msg/LaserScan"]
    on_a_floor = replace(TERMS, field=FieldTerms(((0, 0),), (0, 0, 0), 1.0))
    topics = [each.topic for each in sensor_topics({}, on_a_floor, 1)]
    assert topics == ["vehicle_1/scan", "vehicle_1/odom"]
