"""What a fit is given, and what it finds of one vehicle."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from ...safety.shield.terms import ShieldTerms
from ..auditing.findings import Comparison, Judgement
from ..signals import Stretch, as_pairs
from .drive import CommandKind
from .identify import Estimate, Range

ONE_G = 9.81  # m/s²: about the most that ordinary tyres can brake with
_IN_JSON = (
    "vehicle", "lag", "delay", "accel_error", "brake", "accel", "speed_noise", "brake_saturates",
    "period", "speed_error", "gap_error", "relative_speed_error", "unknown", "warnings", "ranges",
)  # fmt: skip


@dataclass(frozen=True)
class Reserve:
    """What is added to the evidence.

    Attributes:
        share: The share added to the lag and to each error bound.
        delay: Added to the delay, in s.
        braking_share: The share of the hardest braking that is added to the acceleration error.
    """

    share: float = 0.25
    delay: float = 0.05
    braking_share: float = 0.03

    @property
    def in_words(self) -> str:
        """The reserve, as a sentence."""
        return (
            f"Reserve: {self.share:.0%} on the lag and on each error bound, {self.delay:g} s on "
            f"the delay, and {self.braking_share:.0%} of the braking on the acceleration error."
        )

    def on(self, bound: float) -> float:
        """Return a lag or an error bound with the reserve."""
        return (1 + self.share) * bound

    def on_timing(self, found: Estimate) -> tuple[float, float]:
        """Return the lag and the delay at the upper ends of their ranges, with the reserve."""
        lag = found.most("lag") + self.share * found.driveline.lag
        return lag, found.most("delay") + self.delay


@dataclass(frozen=True)
class Given:
    """What the user knows: lag and delay in s, brake in m/s², and wheelbase in m."""

    lag: float | None = None
    delay: float | None = None
    brake: float | None = None
    wheelbase: float | None = None

    @property
    def timing(self) -> dict[str, float]:
        """Those of lag and delay that are given."""
        both = {"lag": None if self.lag is None else max(self.lag, 1e-3), "delay": self.delay}
        return {name: value for name, value in both.items() if value is not None}


@dataclass(frozen=True)
class Declared:
    """Terms for the shield, named as in `ShieldTerms`. None is what the log cannot show.

    With demands, ``brake`` is the one that gave the hardest braking, and ``accel`` the largest.
    With speed commands, both are the steepest slopes that the model and the speed both had.
    ``top_speed`` is the highest that was both asked for and driven. ``max_brake`` is zero unless
    the vehicle slowed harder than its commands explain.
    """

    lag: float
    delay: float
    accel_error: float
    speed_error: float
    brake: float | None
    accel: float | None
    top_speed: float
    max_speed: float
    max_brake: float = 0.0

    def terms(self, speed_commands: bool) -> ShieldTerms:
        """Return these terms alone, with no period. An unknown brake counts as 1 g."""
        brake = self.brake or ONE_G
        own: dict[str, Any] = vars(self) | {"brake": brake, "accel": self.accel or 0.0}
        del own["top_speed"]
        return ShieldTerms(
            ahead_brake=brake, period=0.0, min_gap=0.0, speed_commands=speed_commands, **own
        )


@dataclass(frozen=True)
class Check:
    """The terms from two thirds of the log, tried on the third that they never saw.

    Attributes:
        verdict: Held or broken. Partly tested if the speed hardly changed in the last third, and
            untested if the first two thirds do not show lag and delay.
        stretches: The part that was held out.
        allowed: The acceleration error that those terms declared, in m/s².
        needed: The acceleration error that the held-out part needed, in m/s².
    """

    verdict: Judgement = Judgement.UNTESTED
    stretches: tuple[Stretch, ...] = ()
    allowed: float | None = None
    needed: float | None = None


@dataclass(frozen=True)
class DeclaredSteering:
    """Terms for the field, named as in `FieldTerms`, with the reserve."""

    steering_lag: float
    steering_delay: float
    steering_error: float
    max_steering: float


@dataclass(frozen=True, eq=False)
class SteeringFit:
    """What a log shows of one vehicle's steering.

    Attributes:
        found: The best lag and delay with their ranges, or why they are not shown.
        is_angle: Whether the steering is an angle in rad, and not a yaw rate in rad/s.
        wheelbase: For an angle: the one given, or else the one that explains the turns, in m.
        declared: The terms for the field, if they are shown.
        spikes: How many impossible yaw rates were left out.
        comparisons: For a plot of each drive.
    """

    found: Estimate
    is_angle: bool
    wheelbase: float | None
    declared: DeclaredSteering | None
    spikes: int
    comparisons: Sequence[Comparison]


@dataclass(frozen=True, eq=False)
class VehicleFit:
    """What the logs show of one vehicle. A value that they cannot show is None.

    Attributes:
        vehicle: The vehicle's number.
        command: What its commands ask for, or None if it has none.
        period: The longest that a command stayed in force, in s.
        lag, delay: The best fit, in s.
        ranges: The least and the most that ``lag``, ``delay`` and ``lag_plus_delay`` may be.
        accel_error: The bound on what the best fit leaves, either way and without noise, in m/s².
        brake: The hardest braking delivered, in m/s², if it was hard.
        brake_saturates: Whether more was asked for. If not, the vehicle may have more.
        accel: The largest acceleration delivered, in m/s².
        speed_noise: The standard deviation of the speed's noise, in m/s.
        speed_error, gap_error, relative_speed_error: Bounds with the reserve, in m/s and m.
        declared: The terms for the shield, with the reserve. None without lag and delay.
        steering: The same for the field, if the logs have turns.
        check: How terms from part of the logs fared on the rest.
        disobeyed: Where the vehicle did not obey. No value here covers those stretches.
        unknown: For the name of each value that is None, the reason.
        warnings: What a user must know before relying on the values.
        speeds: For a plot of each drive, the measured and the predicted speed.
        accelerations: The same for the acceleration, if the commands are demands.
        gaps: The same for the gap, beside what the speeds make of its first value.
    """

    vehicle: int
    command: CommandKind | None = None
    period: float | None = None
    lag: float | None = None
    delay: float | None = None
    ranges: Mapping[str, Range] = field(default_factory=dict)
    accel_error: float | None = None
    brake: float | None = None
    brake_saturates: bool = False
    accel: float | None = None
    speed_noise: float | None = None
    speed_error: float | None = None
    gap_error: float | None = None
    relative_speed_error: float | None = None
    declared: Declared | None = None
    steering: SteeringFit | None = None
    check: Check = field(default_factory=Check)
    disobeyed: tuple[Stretch, ...] = ()
    unknown: Mapping[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    speeds: Sequence[Comparison] = ()
    accelerations: Sequence[Comparison] = ()
    gaps: Sequence[Comparison] = ()

    def warned(self, *warnings: str) -> "VehicleFit":
        """Return the fit with more warnings."""
        return replace(self, warnings=(*self.warnings, *warnings))

    def not_knowing(self, names: Sequence[str], reason: str) -> "VehicleFit":
        """Return the fit with the reason why these values are unknown."""
        return replace(self, unknown={**self.unknown, **dict.fromkeys(names, reason)})

    def to_dict(self) -> dict[str, Any]:
        """Return the fit as it appears in JSON."""
        steering = self.steering and {
            "is_angle": self.steering.is_angle,
            "wheelbase": self.steering.declared and self.steering.wheelbase,
            "lag": self.steering.declared and self.steering.found.driveline.lag,
            "delay": self.steering.declared and self.steering.found.driveline.delay,
            "ranges": self.steering.found.ranges if self.steering.declared else {},
            "declared": self.steering.declared and asdict(self.steering.declared),
        }
        return {name: getattr(self, name) for name in _IN_JSON} | {
            "declared": self.declared and asdict(self.declared),
            "steering": steering,
            "disobeyed": as_pairs(self.disobeyed),
            "check": {
                "verdict": self.check.verdict.value,
                "allowed": self.check.allowed,
                "needed": self.check.needed,
                "held_out": as_pairs(self.check.stretches),
            },
        }
