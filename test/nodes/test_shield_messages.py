"""The shield's clocks, sensors and whole commands, without a process."""

import math
from dataclasses import dataclass, field, fields, replace

import pytest
from builtin_interfaces.msg import Time
from geometry_msgs.msg import AccelStamped, Point, PointStamped, Twist, TwistStamped, Vector3
from hypothesis import given
from hypothesis import strategies as st
from nav_msgs.msg import Odometry
from rclpy.serialization import serialize_message
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import LaserScan, Range
from std_msgs.msg import Float32, Header

from platoon_guard import InputError
from platoon_guard.nodes import clocks
from platoon_guard.nodes.commands import CommandCodec, CommandOutput, Demand, guarded_steering
from platoon_guard.nodes.guard.declarations import GUARD
from platoon_guard.nodes.middleware import stamp_of
from platoon_guard.nodes.sensors import SensorReader
from platoon_guard.safety.shield.field_terms import FieldTerms
from platoon_guard.safety.shield.ranges import TOO_CLOSE, GapReading, UnusableReadingError
from platoon_guard.safety.shield.terms import ShieldTerms
from platoon_guard.wiring.sensors import SensorTopic

MS = 10**6
DATE = 1_700_000_000_000 * MS
DEFAULTS = {key.name: key.default for key in GUARD}
TERMS = ShieldTerms(
    brake=8.0, accel=3.0, ahead_brake=8.0, lag=0.3, delay=0.1, period=0.05, min_gap=1
)


class Machine:
    """A machine's two clocks. It has been up for 10 s at `DATE`."""

    def __init__(self):
        self.steady = 10_000 * MS
        self.offset = DATE - self.steady

    def monotonic_ns(self):
        return self.steady

    def time_ns(self):
        return self.steady + self.offset


@pytest.fixture
def machine(monkeypatch):
    monkeypatch.setattr(clocks, "time", made_up := Machine())
    return made_up


def sensor_of(role="gap", **settings):
    settings = DEFAULTS | {"unstamped_age": 0.02} | settings
    return SensorReader(SensorTopic(role, 1, "", ""), settings, TERMS, clocks.SteadyClock(0.25))


def ranged(distance, stamp=DATE):
    message = Range(range=distance, min_range=0.5, max_range=8.0)
    message.header.stamp = stamp_of(stamp)
    return serialize_message(message)


@pytest.mark.parametrize(
    ("stamp", "sent", "expected"),
    [
        (DATE - 30 * MS, DATE - MS, 9.97),
        (DATE - 30 * MS, 0, 9.97),
        (DATE + MS // 2, DATE, 10.0),
        (0, DATE - 100 * MS, 9.88),
        (0, 0, "no time either"),
        (0, DATE - 300 * MS, "0.32 s old, and sensor_timeout is 0.25 s"),
        (DATE + 5 * MS, 0, "0.005 s in the future"),
        (DATE - 50 * MS, DATE - 100 * MS, "in the future"),  # it has waited in a backlog
        (12_000 * MS, DATE, "use_sim_time"),
    ],
)
def test_a_reading_gets_its_true_time_or_is_dropped(machine, stamp, sent, expected):
    sensor = sensor_of()
    reading = sensor.read(ranged(4.0, stamp), sent)
    if isinstance(expected, str):
        assert reading is None and expected in sensor.problem
    else:
        assert reading[:2] == (GapReading(4.0, blind_gap=0.5), pytest.approx(expected))


@given(st.integers(-5000, 5000), st.integers(0, 200), st.integers(1, 500))
def test_setting_the_date_never_misdates_a_reading(step, transit, set_at):
    """Readings come every 10 ms and take ``transit``. The date is set by ``step``. All in ms."""
    machine = Machine()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(clocks, "time", machine)
        clock = clocks.SteadyClock(0.25)
        start = machine.steady
        used = []
        for measured in range(0, 1200, 10):
            stamp = DATE + (measured + (step if measured >= set_at else 0)) * MS
            machine.steady = start + (measured + transit) * MS
            machine.offset = DATE - start + (step if measured + transit >= set_at else 0) * MS
            try:
                found = clock.time_of_stamp(stamp, stamp)
            except UnusableReadingError:
                continue
            assert found == pytest.approx(10 + measured / 1000, abs=1.001e-3)
            used.append(measured)
    assert used[-1] == 1190


def ticked(nanoseconds):
    return serialize_message(Clock(clock=stamp_of(nanoseconds)))


def test_simulated_time_dates_by_the_clock_before_and_doubts_a_backlog(machine):
    clock = clocks.SimulatedClock(lead=0.05)
    clock.take(ticked(1000 * MS), sent=DATE - 900 * MS)
    clock.take(ticked(1100 * MS), sent=DATE - 800 * MS)
    assert (clock.now(), clock.doubt()) == (1.1, 0.8)
    assert clock.time_of_sending(DATE - 850 * MS) == 1.0
    clock.take(ticked(5 * MS), sent=DATE)  # the simulation has started again
    with pytest.raises(UnusableReadingError):
        clock.time_of_sending(DATE - 850 * MS)


@pytest.mark.parametrize(
    ("settings", "payload", "expected"),
    [
        ({}, ranged(math.inf), GapReading(8.0, False, 0.5)),
        ({}, ranged(-math.inf), TOO_CLOSE),
        ({}, ranged(math.nan), "is NaN"),
        ({}, b"junk", "no well-formed Range"),
        ({"gap_reach": 3.0, "gap_offset": 1.0}, ranged(4.0), GapReading(2.0, False, -0.5)),
        ({"gap_type": "Float32"}, Float32(data=math.inf), "set gap_reach"),
        (
            {"gap_type": "geometry_msgs/PointStamped", "gap_field": "point.y"},
            PointStamped(point=Point(y=3.0)),
            GapReading(3.0),
        ),
        (
            {"gap_type": "LaserScan", "scan_half_width": 0.2},
            LaserScan(angle_min=1.0, angle_increment=0.1, range_max=9.0, ranges=[1.0] * 5),
            "check scan_heading",
        ),
    ],
)
def test_each_kind_of_gap(machine, settings, payload, expected):
    sensor = sensor_of(**settings)
    raw = payload if isinstance(payload, bytes) else serialize_message(payload)
    reading = sensor.read(raw, DATE)
    if isinstance(expected, str):
        assert reading is None and expected in sensor.problem
    else:
        assert reading[0] == expected


@pytest.mark.parametrize(
    ("name", "settings", "words"),
    [
        ("gap", {"gap_type": "LaserScan"}, "scan_half_width: give"),
        ("gap", {"gap_type": "LaserScan", "gap_field": "ranges[0]"}, "read by its sector"),
        ("gap", {"scan_heading": 1.0}, "scan_heading: needs gap_type"),
        ("gap", {"gap_field": "max_range"}, "leave gap_field out"),
        ("gap", {"gap_type": "Odometry"}, "gap_field: name the field"),
        ("speed", {"speed_field": "twist.twist.linar.x"}, "speed_field: .* did you mean linear"),
        ("speed", {"speed_type": "no_msgs/Speed"}, "speed_type: the package no_msgs"),
    ],
)
def test_a_sensor_that_cannot_be_read_is_refused(name, settings, words):
    with pytest.raises(InputError, match=words):
        sensor_of(name, **settings)


class Shaped:
    """autoware_control_msgs and ackermann_msgs have no wheel, so these classes have their shape."""

    @classmethod
    def get_fields_and_field_types(cls):
        return {f.name: f.type.__name__ for f in fields(cls)}


@dataclass
class Timed(Shaped):
    stamp: Time = field(default_factory=Time)
    control_time: Time = field(default_factory=Time)


@dataclass
class Lateral(Timed):
    steering_tire_angle: float = 0.0
    steering_tire_rotation_rate: float = 0.0
    is_defined_steering_tire_rotation_rate: bool = False


@dataclass
class Longitudinal(Timed):
    velocity: float = 0.0
    acceleration: float = 0.0
    jerk: float = 0.0
    is_defined_acceleration: bool = False
    is_defined_jerk: bool = False


@dataclass
class Control(Timed):
    lateral: Lateral = field(default_factory=Lateral)
    longitudinal: Longitudinal = field(default_factory=Longitudinal)


@dataclass
class AckermannDrive(Shaped):
    steering_angle: float = 0.0
    steering_angle_velocity: float = 0.0
    speed: float = 0.0
    acceleration: float = 0.0
    jerk: float = 0.0


@dataclass
class AckermannDriveStamped(Shaped):
    header: Header = field(default_factory=Header)
    drive: AckermannDrive = field(default_factory=AckermannDrive)


def steer_by(codec, output, message):
    """Give an output a demand, as its codec would for a type that rclpy can serialise."""
    steering = codec.steering.value_in(message) if codec.steering else 0.0
    request = message.linear.x if isinstance(message, Twist) else math.nan
    return output.steer_by(Demand(request, steering, message))


@given(
    st.sampled_from([Twist, TwistStamped, AccelStamped]),
    st.lists(
        st.tuples(
            st.floats(), st.floats(), st.sampled_from(["", "a", "base_link"]), st.integers(-8, 8)
        ),
        min_size=2,
    ),
)
def test_a_demand_is_read_as_rclpy_decodes_it(kind, demands):
    codec = CommandCodec(kind, "", None, kind is not AccelStamped)
    steering = codec.steering
    for request, turn, frame_id, excess in demands:
        message = kind()
        body = getattr(message, "twist", getattr(message, "accel", message))
        body.linear.x, body.linear.y, body.angular.z = request, 7.0, turn
        if kind is not Twist:
            message.header.frame_id = frame_id
        whole = serialize_message(message)
        for raw in (whole, whole, (whole + bytes(8))[: len(whole) + excess]):
            expected, decoded = codec.read(raw)
            expected = (expected, math.nan if decoded is None else steering.value_in(decoded))
            assert repr(codec.demand_in(raw)[:2]) == repr(expected)
        codec.demand_in(whole)
        assert codec.demand_in(whole).message is None  # it needs no decoding again


def sent_for(demand, value, speed_commands):
    codec = CommandCodec(type(demand), "", None, speed_commands)
    output = CommandOutput(codec, stamp=lambda: 5000 * MS)
    return output.filled(
        value,
        steer_by(codec, output, demand),
        True,
        speed_after=lambda acceleration: 10 + acceleration / 4,
    )


def test_autoware_gets_the_guards_own_velocity_and_times_and_the_demands_steering():
    late = Time(sec=99)
    lateral = Lateral(late, late, 0.25, 0.5, True)
    demand = Control(late, late, lateral, Longitudinal(late, late, 70.0, 3.0, 0.001, False, True))
    now = Time(sec=5)
    assert sent_for(demand, -8.0, speed_commands=False) == Control(
        now,
        Time(),
        Lateral(now, Time(), 0.25, 0.5, True),
        Longitudinal(now, Time(), 8.0, -8.0, 0.0, True, False),
    )
    assert sent_for(demand.longitudinal, -8.0, speed_commands=False).velocity == 8.0


def test_ackermann_cannot_slow_the_change_of_speed():
    demand = AckermannDriveStamped(Header(frame_id="a"), AckermannDrive(0.25, 0.5, 9.0, 1e-6, 1e-6))
    expected = AckermannDrive(0.25, 0.5, 0.5, 0.0, 0.0)
    sent = sent_for(demand, 0.5, speed_commands=True)
    assert sent == AckermannDriveStamped(Header(stamp=Time(sec=5)), expected)
    assert sent_for(demand.drive, 0.5, speed_commands=True) == expected


def test_under_a_field_a_servo_cannot_be_told_to_turn_slowly():
    racer = FieldTerms(((0, 0),), (0, 0, 0), max_steering=0.4, wheelbase=0.3)
    passed = [guarded_steering(AckermannDriveStamped, None, racer)]
    codec = CommandCodec(AckermannDriveStamped, "", passed, True)
    output = CommandOutput(codec, lambda: 0)
    assert (
        steer_by(codec, output, AckermannDriveStamped(drive=AckermannDrive(9.0, 1e-6, 9.0))) == 9.0
    )
    assert output.filled(0.5, 0.25, True, float).drive == AckermannDrive(0.25, 0.0, 0.5)
    with pytest.raises(InputError, match=r"has no field\.wheelbase"):
        guarded_steering(AckermannDrive, None, replace(racer, wheelbase=None))


@given(st.floats(0.01, 5), st.floats(-5, 5))
def test_a_cars_yaw_rate_is_guarded_as_its_steering_angle(speed, yaw_rate):
    codec = CommandCodec(Twist, "", None, True)
    output = CommandOutput(codec, lambda: 0, wheelbase=0.3)
    demand = Twist(linear=Vector3(x=speed), angular=Vector3(z=yaw_rate))
    angle = steer_by(codec, output, demand)
    assert math.tan(angle) / 0.3 == pytest.approx(yaw_rate / speed)
    assert output.filled(speed, angle, True, float) == demand
    assert output.filled(speed / 2, angle, True, float).angular.z == pytest.approx(yaw_rate / 2)
    assert output.filled(-0.3, math.pi / 4, True, float).angular.z == pytest.approx(-1)
    spin = Twist(angular=Vector3(z=yaw_rate))
    assert output.filled(0.0, steer_by(codec, output, spin), True, float) == Twist()


def test_when_demands_stop_only_a_steering_angle_is_held():
    twist = Twist(linear=Vector3(x=1.0, y=0.5), angular=Vector3(z=2.0))
    codec = CommandCodec(Twist, "", ["linear.y", "angular.z"], True)
    output = CommandOutput(codec, lambda: 0)
    assert (steer_by(codec, output, twist), codec.steering_is_angle) == (2.0, False)
    assert output.filled(1.0, 2.0, True, float) == twist
    assert output.filled(0.5, 1.0, False, float) == Twist(
        linear=Vector3(x=0.5), angular=Vector3(z=1.0)
    )
    assert output.stopped(0.0, twist) == Twist()

    codec = CommandCodec(AckermannDrive, "", None, True)
    output = CommandOutput(codec, lambda: 0)
    assert codec.steering_is_angle
    assert output.stopped(0.0, AckermannDrive(0.25, 0.5, 9.0)) == AckermannDrive(0.25, 0.5)
    assert output.stopped(0.0, None) == AckermannDrive()


@pytest.mark.parametrize(
    ("kind", "path", "passed", "speed_commands", "words"),
    [
        (Control, "", None, True, "commands an acceleration"),
        (Control, "longitudinal.velocity", None, False, "guards longitudinal.acceleration"),
        (Control, "", ["longitudinal.velocity"], False, "could undo"),
        (Control, "", ["longitudinal.is_defined_acceleration"], False, "could undo"),
        (Control, "", ["control_time"], False, "could undo"),
        (Control, "", ["lateral"], False, "could undo"),
        (AckermannDrive, "", None, False, "commands a speed"),
        (AckermannDrive, "acceleration", None, True, "guards speed"),
        (AckermannDriveStamped, "", ["drive.acceleration"], True, "could undo"),
        (AckermannDriveStamped, "", ["drive"], True, "holds the guarded field"),
        (AccelStamped, "", ["header.stamp"], False, "could undo"),
        (TwistStamped, "", ["header"], True, "could undo"),
        (Odometry, "", None, False, "commands a speed"),
    ],
)
def test_no_setting_lets_another_field_undo_the_limit(kind, path, passed, speed_commands, words):
    with pytest.raises(InputError, match=words):
        CommandCodec(kind, path, passed, speed_commands)
