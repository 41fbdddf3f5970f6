import math
from dataclasses import dataclass, field, fields

import numpy as np
import pytest
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Accel
from hypothesis import given, settings
from hypothesis import strategies as st
from rclpy.serialization import serialize_message
from std_msgs.msg import Float64MultiArray

from platoon_guard import InputError
from platoon_guard.nodes.codec import Codec, Output, float32_toward_zero, message_class
from platoon_guard.wiring.fields import type_warning


class Shaped:
    """Autoware's messages have no wheel, so these classes have the shape of its Control."""

    @classmethod
    def get_fields_and_field_types(cls):
        return {f.name: f.type.__name__ for f in fields(cls)}


@dataclass
class Longitudinal(Shaped):
    stamp: Time = field(default_factory=Time)
    velocity: float = 0.0
    acceleration: float = 0.0
    is_defined_acceleration: bool = False


@dataclass
class Control(Shaped):
    stamp: Time = field(default_factory=Time)
    longitudinal: Longitudinal = field(default_factory=Longitudinal)


def test_a_type_with_a_stamp_and_no_header():
    output = Output(Codec(Control, "", ["longitudinal.velocity"]), lambda: 5 * 10**9)
    sent = output.filled(0.1, Control(Time(sec=99), Longitudinal(Time(sec=99), 12.0, 7.0)))
    assert sent == Control(Time(sec=5), Longitudinal(Time(sec=5), 12.0, 0.09999999403953552, True))


def test_whole_commands_and_speeds_get_a_warning_and_accelerations_none():
    assert "zeroes the steering" in type_warning("Control", "longitudinal.acceleration")
    assert "as if it were an acceleration" in type_warning("TwistStamped", "twist.linear.x")
    assert type_warning("AccelStamped", "accel.linear.x") == ""


def test_a_non_finite_passed_field_rejects_the_whole_message():
    message = Accel()
    message.linear.x, message.angular.z = 0.1, math.inf
    value, source = Codec(Accel, "", ["angular"]).read(serialize_message(message))
    assert math.isnan(value) and source is None


def test_an_element_of_an_array():
    codec = Codec(Float64MultiArray, "data[1]", None)
    long, short = (serialize_message(Float64MultiArray(data=d)) for d in ([7.0, 8.0, 9.0], [7.0]))
    assert codec.read(long)[0] == 8.0 and math.isnan(codec.read(short)[0])
    assert list(Output(codec, int).filled(0.5, None).data) == [0.0, 0.5]


@pytest.mark.parametrize(
    ("kind", "path", "passed", "words"),
    [
        (
            "ackermann_msgs/msg/AckermannDriveStamped",
            "drive.acceleration",
            [],
            "zero means unlimited",
        ),
        ("nowhere_msgs/Command", "", [], "nowhere_msgs is not installed"),
        ("geometry_msgs/Acel", "", [], "did you mean Accel?"),
        ("Accel", "linar.x", [], "did you mean linear?"),
        ("Accel", "linear", [], "must be one float32 or float64"),
        ("std_msgs/Int32", "data", [], "must be one float32 or float64"),
        ("geometry_msgs/Point", "", [], "name the field"),
        ("Accel", "", ["linear"], "holds the guarded field"),
    ],
)
def test_a_type_or_field_that_cannot_be_guarded_is_refused(kind, path, passed, words):
    with pytest.raises(InputError) as refusal:
        Codec(message_class(kind), path, passed)
    assert words in str(refusal.value)


@settings(max_examples=300)
@given(st.floats(-3e38, 3e38))
def test_float32_is_the_nearest_one_toward_zero(value):
    rounded = float32_toward_zero(value)
    assert float(np.float32(rounded)) == rounded and rounded * value >= 0
    further = np.nextafter(np.float32(abs(rounded)), np.float32(np.inf))
    assert abs(rounded) <= abs(value) < float(further)
