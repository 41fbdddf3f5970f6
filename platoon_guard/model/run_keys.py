"""The scenario's keys that describe a run, and that no proof reads."""

from dataclasses import replace

from .values import LARGEST, SECONDS, TIME_GAP, Key, each

SENSOR_ATTACKS = (
    "sensor_bias", "sensor_drift", "sensor_freeze", "sensor_replay", "sensor_ghost",
    "sensor_blinding", "sensor_liar",
)  # fmt: skip
TRAFFIC = ("cut_in", "cut_out")
STEERING_ATTACKS = ("swerve", "random_steering", "ram")

ATTACK_KINDS = (
    "none", "bias", "scaling", "sign_flip", "oscillation", "random", "freeze", "delay", "replay",
    "drop", "non_finite", "false_position", "false_speed", "worst_case", "adaptive",
    "closest_approach", "quickest", "full_throttle", "brake_check", *SENSOR_ATTACKS, *TRAFFIC,
    *STEERING_ATTACKS,
)  # fmt: skip

STATE_ATTACKS = ("false_position", "false_speed")
SCRIPTED_ATTACKS = ("worst_case", "closest_approach", "quickest")
DEMAND_ATTACKS = ("full_throttle", "brake_check", *STEERING_ATTACKS)

PLANTS = ("linear", "physical", "sumo", "irsim")

# fmt: off
ATTACK_FIELDS = (
    Key("kind", "text", "What the attacker does", "none", ATTACK_KINDS),
    Key("start", "number", "When it starts, s", 25.0, **SECONDS),
    Key("end", "number", "When it stops, s; default: never", **SECONDS),
    Key("targets", "integers", "The vehicles it hits; default: all, 2 for a false state, or the "
        "middle one for `brake_check` and traffic", at_least=1),
    Key("sensors", "integers", "The range sensors that a `sensor_` attack hits, or 0 for "
        "odometry; default: the first `shield.liars`, or the first", at_least=0),
    Key("seed", "integer", "Seed of its random numbers", 0, at_least=0, at_most=2**31),
    Key("amplitude", "number", "Its size: m/s², m or m/s, by kind"),
    Key("factor", "number", "Gain of `scaling`", 3.0),
    Key("frequency", "number", "Of `oscillation`, Hz; default: the resonant one", above=0),
    Key("delay", "number", "Of `delay`, or the length of the loop of a replay, s", 2.0,
        above=0, at_most=1e7),
    Key("probability", "number", "Share of messages that `drop` loses", 1.0, at_least=0, at_most=1),
    Key("speed", "number", "The top speed of the vehicle of `cut_in`, m/s; default: it drives as "
        "the one ahead of it does", at_least=0, at_most=LARGEST),
)

SCHEDULE_FIELDS = (
    each("period", "Time between two readings, s; default: as declared", at_least=1e-6),
    each("phase", "Time of the first reading, s; default: zero", at_least=0),
    each("age", "Latency of a reading, s; default: zero", at_least=0, at_most=10),
    each("dropout", "Share of readings that are lost; default: zero", at_least=0, at_most=1),
)

_SENSOR_FIELDS = (
    *SCHEDULE_FIELDS,
    each("gap_error", "The true bound on the gap's error, m", at_least=0),
    each("relative_speed_error", "The same for the relative speed, m/s", at_least=0),
    each("min_range", "Anything nearer reads as nothing in range, m", at_least=0),
    each("reach", "Anything farther reads as nothing in range, m", above=0),
)

RUN_KEYS = (
    Key("simulation.duration", "number", "Length of a run, s; default: 60, or as the attack needs",
        above=0, at_most=1e7),
    Key("simulation.start", "numbers", "Starting state; default: the centre of the initial box"),
    Key("simulation.disturbance", "text", "The disturbance played; default: manoeuvre for "
        "`time_gap`, else none", choices=("none", "manoeuvre", "random", "lower", "upper",
        "emergency_stop")),
    Key("simulation.stop_time", "number", "When `emergency_stop` begins, s; default: 5 s after "
        "`attack.start`", models=TIME_GAP, **SECONDS),
    Key("simulation.plant", "text", "What moves the vehicles; default: irsim with a `field` "
        "section, physical with a `shield` section, else linear", choices=PLANTS, models=TIME_GAP),
    Key("simulation.engine", "text", "The engine of the `sumo` plant; default: lag, or "
        "realistic with a vehicle file",
        choices=("lag", "realistic"), models=TIME_GAP),
    Key("simulation.vehicle_file", "text", "A vehicle file for SUMO's realistic engine, from the "
        "current folder; default: a family car", models=TIME_GAP),
    Key("simulation.car", "text", "The followers' id in that file, if it has several",
        models=TIME_GAP),
    each("simulation.lag", "The true time constant of the driveline, s; default: `model.lag`",
         at_least=0),
    each("simulation.delay", "The true dead time, s; default: `shield.delay`", at_least=0),
    each("simulation.brake", "The hardest braking truly delivered, m/s²; default: `shield.brake`, "
         "`danger.max_brake`, `danger.max_accel` or `-limits.lower`", at_least=0),
    each("simulation.accel", "The largest acceleration truly delivered, m/s²; default: "
         "`shield.accel`, `danger.max_accel` or `limits.upper`", at_least=0),
    each("simulation.accel_error", "A constant that is added to the true acceleration, m/s²; "
         "default: zero, or `uncertainty.accel` if errors are worst", at_least=-LARGEST),
    each("simulation.gap_error", "The true bound on the gap's error, m; default: "
         "`uncertainty.gap`", at_least=0),
    each("simulation.speed_error", "The same for the speed, m/s; default: `uncertainty.speed`",
         at_least=0),
    each("simulation.relative_speed_error", "The same for the relative speed, m/s; default: "
         "`uncertainty.relative_speed`", at_least=0),
    Key("simulation.errors", "text", "How the sensors err within those bounds; default: random, or "
        "worst under the shield's `worst_case`", choices=("none", "random", "worst"),
        models=TIME_GAP),
    each("simulation.dropout", "Share of the instants at which a follower loses all its "
         "readings; default: zero", at_least=0, at_most=1),
    Key("simulation.sensors", "records", "The truth about each range sensor: a list of `{period, "
        "phase, age, dropout, gap_error, relative_speed_error, min_range, reach}`; default: as "
        "declared", fields=_SENSOR_FIELDS, models=TIME_GAP),
    *(replace(key, name=f"simulation.odometry_{key.name}",
              doc=key.doc.replace("reading", "speed reading")) for key in SCHEDULE_FIELDS),
    Key("simulation.walls", "flag", "Whether the `track` has its walls, or lies on an open floor; "
        "default: true", models=TIME_GAP),
    Key("simulation.scan_beams", "integer", "Beams in a field's scan; default: 360", at_least=2,
        at_most=10_000, models=TIME_GAP),
    Key("simulation.scan_view", "number", "The angle that they span, rad; default: a full turn",
        at_least=0.1, at_most=6.3, models=TIME_GAP),
    each("simulation.scan_holes", "Share of the beams that lose their return; default: zero",
         at_least=0, at_most=1),
    each("simulation.steering_lag", "The steering's true time constant, s; default: "
         "`field.steering_lag`", at_least=0),
    each("simulation.steering_delay", "Its true dead time, s; default: `field.steering_delay`",
         at_least=0, at_most=10),
    each("simulation.steering_error", "A constant that is added to it, rad or rad/s; default: "
         "zero, or `field.steering_error` if errors are worst", at_least=-LARGEST),
    Key("simulation.seed", "integer", "Seed of the sensors' errors and dropouts; default: 0",
        at_least=0, at_most=2**31, models=TIME_GAP),
    Key("simulation.disturbance_seed", "integer", "Seed of the `random` disturbance, and of the "
        "errors of the governor's state; default: 0", at_least=0, at_most=2**31),
    Key("simulation.command_timeout", "number", "A command this old becomes zero, s", 1.0,
        at_least=1e-3, at_most=1e7),
    *(replace(field, name=f"attack.{field.name}") for field in ATTACK_FIELDS),
    Key("attacks", "records", "More attacks, applied in order: a list with the keys of `attack`",
        fields=ATTACK_FIELDS),
)
# fmt: on
