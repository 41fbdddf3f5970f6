"""What a guard says about itself."""

from dataclasses import dataclass
from enum import Enum

from .field.rule import FieldStatus
from .ranges import GapReading
from .watch import Fault


class ShieldOutcome(str, Enum):
    """Why the guard sent what it sent."""

    PASSED = "passed"
    SATURATED = "cut to the range of demands"
    TOP_SPEED = "held to the top speed"
    EASED = "eased by the buffer"
    LIMITED = "limited"
    NOT_FINITE = "braking gently: the request is not finite"
    NO_REQUEST = "braking gently: no recent request"
    SILENT_SENSOR = "braking gently: a sensor is silent"
    NO_MEASUREMENT = "braking fully: no valid measurement yet"
    OLD_MEASUREMENT = "braking fully: the last valid measurement is too old"
    TOO_CLOSE = "braking fully: inside the needed gap"
    UNSEEN = "braking fully: the scanner does not show the floor in the field"
    VANISHED = "braking fully: the target vanished while close"
    DOUBTFUL_SPEED = "braking fully: the speed sensor cannot be trusted"
    STOPPED = "braking fully: the guard is stopped"


@dataclass(frozen=True)
class VehicleStatus:
    """A snapshot of one guard. Ages and the silence are in s, and ``inf`` means never.

    Signals are named ``speed``, ``gap`` and ``relative_speed``. Those of further range sensors are
    ``gap_2``, ``relative_speed_2`` and so on.

    Attributes:
        gap: The last valid reading of the sensor that the last output went by.
        limit: The most that the last output could have been.
        spare: The room, in m, that full braking from the last output on would leave unused.
        request: The last request, or NaN before the first.
        sensor_ages: The age of each signal's last valid reading.
        silent_sensors: Each needed signal that has been silent past its timeout.
        has_quorum: Whether the speed, and more range sensors than may lie, are not silent.
        problems: Why a signal's last reading was dropped, for each whose last was.
        dropped_readings: How many readings were.
        faults: The assumptions that are seen to be broken, which void the guarantee.
        outvoted: Each range sensor, by its number, that the others contradict, with the reason.
        field: What the field sees, if there is one. ``gap`` is then the least clearance.
    """

    gap: GapReading | None
    limit: float
    spare: float
    request: float
    output: float
    steering: float
    outcome: ShieldOutcome
    request_age: float
    sensor_ages: dict[str, float]
    silent_sensors: tuple[str, ...]
    has_quorum: bool
    problems: dict[str, str]
    dropped_readings: int
    faults: tuple[Fault, ...]
    outvoted: dict[int, str]
    longest_silence: float
    field: FieldStatus | None = None


def signal_name(signal: str, source: int) -> str:
    """Return the name of a range sensor's ``gap`` or ``relative_speed`` in a `VehicleStatus`."""
    return signal if source == 1 else f"{signal}_{source}"
