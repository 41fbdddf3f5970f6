"""The guard's finding about one shielded vehicle."""

import json
import math
import time
from collections.abc import Iterator, Mapping
from typing import Any

from ....safety.shield.status import ShieldOutcome, VehicleStatus
from ....safety.shield.watch import Assumption
from ....wiring.rig_setup import RigSetup
from ....wiring.sensors import GAP, SPEED
from ...middleware import ERROR, OK, WARN, Diagnostic
from ...sensors import NOTHING_YET, Sensor
from .vehicle import Vehicle

INACTIVE = "inactive; sending nothing"
START_UP = 15.0  # s for which a guard may hear no sensor at all, before that is an error
STRAGGLING = 1.0  # s by which one sensor may start after another

_UNREMARKABLE = (
    ShieldOutcome.PASSED,
    ShieldOutcome.SATURATED,
    ShieldOutcome.TOP_SPEED,
    ShieldOutcome.EASED,
    ShieldOutcome.LIMITED,
)


class VehicleReport:
    """Follows one vehicle from report to report.

    ``limiting_warning`` is for how many seconds the limit may act before that is a warning.
    """

    def __init__(self, vehicle: Vehicle, settings: Mapping[str, Any]) -> None:
        terms = vehicle.guard.terms
        self.limiting_warning = math.inf
        self._vehicle = vehicle
        self._sensors = vehicle.sensors
        self._warns_of_unstamped = settings["unstamped_age"] is None
        self._limited_since = math.inf
        self._longest_silence = 0.0
        wiring = {
            "demand_field": settings["field"],
            "speed_commands": terms.speed_commands,
            "range_sensors": len(terms.range_sensors),
        }
        self._setup = json.dumps(RigSetup.of({**settings, **wiring}).to_dict())
        self._sensors_due = time.monotonic() + START_UP

    def note(self, status: VehicleStatus) -> None:
        """Keep what must outlast a deactivation."""
        self._longest_silence = max(self._longest_silence, status.longest_silence)

    def finding(self, status: VehicleStatus, active: bool, clock_problem: str) -> Diagnostic:
        """Report on a snapshot."""
        self.note(status)
        if status.outcome is ShieldOutcome.LIMITED:
            self._limited_since = min(self._limited_since, time.monotonic())
        else:
            self._limited_since = math.inf
        values = {
            "gap": _rounded(math.nan if status.gap is None else status.gap.gap),
            "limit": _rounded(status.limit),
            "request": _rounded(status.request),
            "output": _rounded(status.output),
            "steering": _rounded(status.steering),
            "outcome": status.outcome.value if active else INACTIVE,
            "faults": "; ".join(
                [fault.assumption.value for fault in status.faults]
                + [f"no {name}" for name in status.silent_sensors]
            ),
            "outvoted": ", ".join(map(str, sorted(status.outvoted))),
            "unit": self._vehicle.unit,
            "longest_silence": _rounded(self._longest_silence),
            "in_range": status.gap is not None and status.gap.in_range,
            "request_age": _rounded(status.request_age),
            **{f"{name}_age": _rounded(age) for name, age in status.sensor_ages.items()},
            "dropped_readings": status.dropped_readings + sum(s.dropped for s in self._sensors),
            "setup": self._setup,
        }
        if field := status.field:
            values["bearing"] = _rounded(math.nan if field.bearing is None else field.bearing)
            values["unseen"] = "; ".join(field.unseen)
            values["manual"] = field.manual
        level, message = self._verdict(status, clock_problem) if active else (WARN, INACTIVE)
        return Diagnostic(f"vehicle_{self._vehicle.number}", level, message, values)

    def _verdict(self, status: VehicleStatus, clock_problem: str) -> tuple[int, str]:
        if clock_problem:
            return ERROR, clock_problem
        silent = [each for each in self._sensors if each.stream.name in status.silent_sensors]
        troubles = [*self._faults(status), *self._outvoted(status)]
        troubles += [self._why_silent(sensor, status) for sensor in silent]
        if self._is_starting(status, silent) and troubles:
            return WARN, f"starting; {status.outcome.value}; {'; '.join(troubles)}"
        if troubles:
            return ERROR if self._is_beyond_the_vote(status, silent) else WARN, "; ".join(troubles)
        advice = [text for sensor in self._sensors for text in self._advice(sensor)][:2]
        if status.outcome is ShieldOutcome.NO_REQUEST and status.request_age == math.inf:
            return WARN, "; ".join(["braking gently: no request yet", *advice])
        if status.outcome is ShieldOutcome.UNSEEN and status.field is not None:
            return WARN, f"{status.outcome.value}: {'; '.join(status.field.unseen)}"
        if status.outcome not in _UNREMARKABLE:
            return WARN, "; ".join([status.outcome.value, *advice])
        if time.monotonic() - self._limited_since >= self.limiting_warning:
            sustained = "sustained limiting: an attack, or a controller that follows too closely"
            return WARN, "; ".join([sustained, *advice])
        return (WARN, "; ".join(advice)) if advice else (OK, status.outcome.value)

    def _faults(self, status: VehicleStatus) -> Iterator[str]:
        """Put each fault in words, with the topic or the parameter that the node adds to it."""
        (speed,) = (each.stream for each in self._sensors if each.stream.role == SPEED)
        hints = {
            Assumption.SPEED_NEGATIVE: f" (speed_topic is {speed.topic})",
            Assumption.SPEED_READS_ZERO: f" (speed_topic is {speed.topic})",
            Assumption.TARGET_VANISHED: (
                f". If the way is clear, set the parameter clear_blind_zone to "
                f"{self._vehicle.number}"
            ),
        }
        return (fault.message + hints.get(fault.assumption, "") for fault in status.faults)

    def _outvoted(self, status: VehicleStatus) -> Iterator[str]:
        for stream in (sensor.stream for sensor in self._sensors):
            if stream.role == GAP and stream.sensor in status.outvoted:
                reason = status.outvoted[stream.sensor]
                yield f"sensor {stream.sensor} on {stream.topic} is outvoted: {reason}"

    def _is_beyond_the_vote(self, status: VehicleStatus, silent: list[Sensor]) -> bool:
        """Say whether more is wrong than the guarantee allows for."""
        failed = status.outvoted.keys() | {sensor.stream.sensor for sensor in silent}
        liars = self._vehicle.guard.terms.liars
        return bool(status.faults) or not status.has_quorum or len(failed) > liars

    def _why_silent(self, sensor: Sensor, status: VehicleStatus) -> str:
        stream = sensor.stream
        reason = sensor.problem or status.problems.get(stream.name)
        stopped = (
            f"it has stopped, or is slower than the sensor_timeout of {sensor.timeout:g} s, "
            f"which follows from a shield.sensor_period of {sensor.period:g} s unless it is set"
        )
        return f"no {stream.name} from {stream.topic}: {reason or _slowness(sensor) or stopped}"

    def _advice(self, sensor: Sensor) -> Iterator[str]:
        if too_close := sensor.why_too_close():
            yield f"{sensor.stream.topic} reads too close: {too_close}"
        if slowness := _slowness(sensor):
            yield f"{sensor.stream.topic}: {slowness}"
        if sensor.is_unstamped and self._warns_of_unstamped:
            yield (
                f"{sensor.stream.topic} has no stamps, so its readings are taken to be "
                f"{sensor.unstamped_age:g} s old when sent; set unstamped_age to the true age"
            )

    def _is_starting(self, status: VehicleStatus, silent: list[Sensor]) -> bool:
        """Say whether nothing is wrong but that some sensors have yet to begin, and still may."""
        now = time.monotonic()
        if any(sensor.problem != NOTHING_YET for sensor in self._sensors):
            self._sensors_due = min(self._sensors_due, now + STRAGGLING)
        only_late = all(each.problem == NOTHING_YET for each in silent)
        return only_late and not (status.faults or status.outvoted) and now < self._sensors_due


def _slowness(sensor: Sensor) -> str:
    """Say so if a sensor is much slower than the needed gap was planned for."""
    interval = sensor.usual_interval()
    if interval <= 1.5 * sensor.period + 0.05:
        return ""
    return (
        f"its readings come every {interval:.2g} s, but shield.sensor_period is "
        f"{sensor.period:g} s; plan again with the true period"
    )


def _rounded(value: float) -> float:
    return round(value, 4)
