"""Every key of the scenario file."""

from collections.abc import Mapping
from typing import Any

from .run_keys import RUN_KEYS
from .values import LARGEST, LINEAR, PAPER, PLATOONS, SECONDS, TIME_GAP, Key, each

MAX_VEHICLES = 150
MAX_STATES = 400
MAX_HALF_SPACES = 1200
MAX_RUN_STEPS = 2_000_000
MAX_RANGE_SENSORS = 9
MAX_CORNERS = 64

GUARDS = ("clamp", "governor", "shield")

# fmt: off
_HALF_SPACE = (
    Key("name", "text", "Its name in results"),
    Key("c", "numbers", "One weight a state"),
    Key("b", "number", "The limit"),
    Key("d", "numbers", "One weight a command; default: zero"),
)

SENSOR_FIELDS = (
    Key("type", "text", "A `Range`, or the nearest return in a scan's sector", "range",
        ("range", "scan")),
    each("gap_error", "Bound on the error of its gap, m; default: `uncertainty.gap`", at_least=0),
    each("relative_speed_error", "Bound on the error of its relative speed, m/s; default: "
         "`uncertainty.relative_speed`", at_least=0),
    Key("relative_speed_sensor", "flag", "Whether a relative speed comes with it; default: "
        "`shield.relative_speed_sensor`"),
    each("period", "Time between two readings, s; default: `shield.sensor_period`", at_least=1e-6),
    each("min_range", "It is blind below this range, whatever it claims, m; default: zero",
         at_least=0),
    each("reach", "How far it is sure to see a vehicle, m; default: as far as it claims", above=0),
)

_KEYS = (
    Key("model.type", "text", "The kind of plant", "platoon", ("platoon", "time_gap", "linear")),
    Key("model.vehicles", "integer", "Vehicles, the leader included", 3,
        at_least=2, at_most=MAX_VEHICLES, models=PLATOONS),
    Key("model.dt", "number", "Sample time; for a continuous model, the step of the simulator "
        "and the governor, s", at_least=1e-6, at_most=1e4),
    Key("model.gap", "numbers", "Desired gap: one number, or one a gap, m", 1.0,
        above=0, models=PAPER),
    Key("model.speed", "number", "Cruise speed, m/s", at_least=0, models=PLATOONS),
    Key("model.kp", "numbers", "ACC gain on the gap", 0.2, models=PLATOONS),
    Key("model.kd", "numbers", "ACC gain on the relative speed", models=PLATOONS),
    Key("model.beta", "numbers", "Change of the speed error by friction, per step", -0.1,
        models=PAPER),
    Key("model.headway", "numbers", "Time gap, s. Zero is constant spacing, for the shield or no "
        "guard", 0.5, at_least=0, models=TIME_GAP),
    Key("model.standstill", "numbers", "Gap at rest, m", 2.0, at_least=0, models=TIME_GAP),
    Key("model.lag", "numbers", "Driveline time constant, s", 0.5, above=0, models=TIME_GAP),
    Key("model.F", "matrix", "Discrete state matrix, ACC included", models=LINEAR),
    Key("model.G", "matrix", "Discrete command matrix", models=LINEAR),
    Key("model.A", "matrix", "Continuous state matrix, ACC included", models=LINEAR),
    Key("model.B", "matrix", "Continuous command matrix", models=LINEAR),
    Key("model.E", "matrix", "Disturbance matrix", models=LINEAR),
    Key("limits.upper", "numbers", "Physical upper limit of each command, m/s²", at_least=0),
    Key("limits.lower", "numbers", "Physical lower limit, m/s²; default: -upper", at_most=0),
    Key("danger.min_gap", "number", "A gap this small is a crash, m", 0.0,
        at_least=0, models=PLATOONS),
    Key("danger.min_speed", "number", "Lowest speed of a follower that the proof covers, m/s", 0.0,
        at_least=0, models=TIME_GAP),
    Key("danger.max_accel", "numbers", "Limit on ACC plus CACC acceleration, m/s²",
        above=0, models=PLATOONS),
    Key("danger.max_brake", "numbers", "Limit on ACC plus CACC braking, m/s²; default: max_accel",
        above=0, models=PLATOONS),
    Key("danger.max_speed_error", "numbers", "Limit on the speed error (for `time_gap`, to the "
        "vehicle ahead), m/s", above=0, models=PLATOONS),
    Key("danger.half_spaces", "records", "Danger is `c . x + d . w >= b`: a list of "
        "`{name, c, b}`, with `d` optional", fields=_HALF_SPACE),
    Key("initial.upper", "numbers", "Box of starting states; default: the origin"),
    Key("initial.lower", "numbers", "Its lower corner; default: -upper"),
    Key("disturbance.upper", "numbers", "Bound on the disturbance (for `time_gap`, the leader's "
        "acceleration); default: zero", at_least=0),
    Key("disturbance.lower", "numbers", "Its lower bound; default: -upper", at_most=0),
    each("uncertainty.accel", "Bound on the error of each follower's acceleration: slope, wind, a "
         "wrong gain, m/s²; default: zero", at_least=0),
    each("uncertainty.gap", "Bound on the error of the measured gap, m; default: zero",
         at_least=0),
    each("uncertainty.speed", "Bound on the error of the measured speed, m/s; default: zero",
         at_least=0),
    each("uncertainty.relative_speed", "Bound on the error of the measured relative speed, m/s; "
         "default: zero", at_least=0),
    each("shield.brake", "The hardest demand, which the vehicle is sure to deliver, m/s²",
         above=0),
    each("shield.accel", "The largest demand, m/s²; default: `limits.upper`", at_least=0),
    each("shield.ahead_brake", "The hardest braking of the vehicle ahead, m/s²; default: what "
         "that vehicle can do", at_least=0),
    each("shield.lag", "The longest time constant of the driveline, s; default: `model.lag`",
         at_least=0),
    each("shield.delay", "The longest time from the guard to the driveline, s; default: zero",
         at_least=0),
    each("shield.period", "How long one demand may stay in force, s; default: `model.dt`",
         at_least=1e-6),
    each("shield.buffer", "Begin to limit smoothly this far before the proved limit, m; "
         "default: zero", at_least=0),
    each("shield.max_brake", "The hardest that the vehicle can ever brake, m/s²; default: "
         "`brake + uncertainty.accel`. Speed commands need it", at_least=0),
    Key("shield.command", "text", "What the vehicles obey; default: acceleration",
        choices=("acceleration", "speed"), models=TIME_GAP),
    Key("shield.relative_speed_sensor", "flag", "Whether the vehicles have one. If not, successive "
        "ranges bound the speed ahead; default: true, unless there is a `field`", models=TIME_GAP),
    each("shield.sensor_period", "Time between two readings on a rig, for `plan` and the "
         "free-running simulator, s; default: `shield.period`", at_least=1e-6),
    each("shield.max_speed", "Speed limit that the shield enforces, m/s; default: none", above=0),
    Key("shield.range_sensors", "integer", "How many range sensors each follower has; default: 1, "
        "or as many as `shield.sensors` lists", at_least=1, at_most=MAX_RANGE_SENSORS,
        models=TIME_GAP),
    Key("shield.liars", "integer", "How many of them may lie; default: zero", at_least=0,
        at_most=MAX_RANGE_SENSORS, models=TIME_GAP),
    Key("shield.sensors", "records", "The range sensors, where they differ: a list of `{type, "
        "gap_error, relative_speed_error, relative_speed_sensor, period, min_range, reach}`",
        fields=SENSOR_FIELDS, models=TIME_GAP),
    Key("field.footprint", "matrix", "The body's corners `[x, y]` in order, with x ahead of the "
        "driven or rear axle and y to the left, or one radius, m. It must be convex",
        at_least=-LARGEST, at_most=LARGEST, or_number=True, models=TIME_GAP),
    Key("field.scanner", "numbers", "The scanner's `[x, y, yaw]` on the vehicle, m and rad",
        at_least=-LARGEST, at_most=LARGEST, models=TIME_GAP),
    Key("field.upside_down", "flag", "Whether the scanner's angles run clockwise, as seen "
        "from above; default: false", models=TIME_GAP),
    Key("field.wheelbase", "number", "Of a vehicle that takes a steering angle, m. Leave it out "
        "for one that takes a yaw rate", above=0, at_most=LARGEST, models=TIME_GAP),
    each("field.max_steering", "The largest steering angle, rad, or without a wheelbase the "
         "largest yaw rate, rad/s", above=0),
    each("field.steering_lag", "The longest time constant of the steering, s; default: "
         "`shield.lag`", at_least=0),
    each("field.steering_delay", "The longest time from the guard to the steering, s; default: "
         "`shield.delay`", at_least=0),
    each("field.steering_error", "How far the real steering can be from that lag's output, rad or "
         "rad/s; default: zero", at_least=0),
    each("field.narrowest", "The width of the narrowest obstacle, m; default: 0.15", above=0),
    Key("field.no_return", "text", "Whether a beam with no return may hide an obstacle; "
        "default: hole", choices=("hole", "clear"), models=TIME_GAP),
    each("field.approach_speed", "The fastest that anything moves into the field, m/s; default: "
         "zero", at_least=0),
    Key("track.straight", "number", "Length of each straight of a walled oval, m", at_least=0,
        at_most=LARGEST, models=TIME_GAP),
    Key("track.radius", "number", "Radius of its bends, in the middle of the lane, m", above=0,
        at_most=LARGEST, models=TIME_GAP),
    Key("track.width", "number", "Width of its lane, from wall to wall, m", above=0,
        at_most=LARGEST, models=TIME_GAP),
    Key("planner.method", "text", "Exact sums, Theorem 2 or Corollary 1", "exact",
        ("exact", "lmi", "lmi_equal")),
    Key("planner.objective", "text", "How the bounds are shared among the vehicles", "trace",
        ("trace", "equal", "volume")),
    Key("planner.margin", "number", "Share of each limit b kept unused", 0.01, at_least=0, below=1),
    Key("planner.symmetric", "flag", "Make lower = -upper; default: true if the physical limits "
        "are symmetric"),
    Key("planner.solver", "text", "For the `lmi` methods; default: lyapunov",
        choices=("lyapunov", "scs", "clarabel")),
    Key("planner.a", "number", "For the `lmi` methods; default: searched", above=0, below=1),
    Key("governor.enabled", "flag", "Put the governor's safe set in the certificate; default: "
        "when another `governor` key is given"),
    Key("governor.state_error", "numbers", "Bound on the error of each measured state", 0.0,
        at_least=0),
    Key("governor.delay", "number", "Longest time from measurement to actuation, s", 0.0,
        **SECONDS),
    *RUN_KEYS,
)
_GUARD = Key("guard", "text", "The guard that runs unless a flag or a parameter names another. A "
             "file cannot switch it off", choices=GUARDS)
# fmt: on

# Nodes take KEYS as parameters too. `guard` is not among them: it is their own `guard`'s default.
KEYS = {key.name: key for key in _KEYS}
FILE_KEYS = {_GUARD.name: _GUARD} | KEYS

PROBLEM_SECTIONS = ("model", "limits", "danger", "initial", "disturbance", "uncertainty")

# The keys that describe each follower as a real vehicle, with its driveline and its sensors.
FOLLOWER_KEYS = tuple(key.name for key in _KEYS if key.per_follower)

# A platoon's keys that take one entry for each command, and one for each state.
PER_COMMAND = (
    "model.kp", "model.kd", "limits.upper", "limits.lower",
    "danger.max_accel", "danger.max_brake", "danger.max_speed_error",
)  # fmt: skip
PER_STATE = ("initial.upper", "initial.lower", "governor.state_error", "simulation.start")


def takes_speeds(values: Mapping[str, Any]) -> bool:
    """Whether a scenario's or a certificate's keys say that the followers obey speed commands."""
    return values.get("shield.command") == "speed"


def has_field(values: Mapping[str, Any]) -> bool:
    """Whether such keys have a ``field`` section, so that the vehicles steer."""
    return any(name.startswith("field.") for name in values)
