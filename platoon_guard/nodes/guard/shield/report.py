"""The guard's finding about one shielded vehicle."""

import json
import math
import time
from collections.abc import Iterator, Mapping
from typing import Any

from ....safety.shield.status import ShieldOutcome, VehicleStatus
from ....safety.shield.watch import Assumption
from ....wiring.sensors import GAP, SPEED, setup_of
from ...middleware import ERROR, INACTIVE, OK, WARN, Diagnostic
from ...sensors import NOTHING_YET, SensorReader
from .vehicle import Vehicle

START_UP = 15.0  # s for which a guard may hear no sensor at all, before that is an error
STRAGGLING = 1.0  # s by which one sensor may start after another
STALLED_CLOCK = 1.0  # s without /clock, after which that is reported

_UNREMARKABLE = (
    ShieldOutcome.PASSED,
    ShieldOutcome.SATURATED,
    ShieldOutcome.TOP_SPEED,
    ShieldOutcome.EASED,
    ShieldOutcome.LIMITED,
)


class VehicleReport:
    """Follows one vehicle from report to report."""

    def __init__(self, vehicle: Vehicle, settings: Mapping[str, Any]) -> None:
        terms = vehicle.guard.terms
        self.vehicle = vehicle
        self._sensors = vehicle.sensors
        self._settings = settings
        self._limited_since = math.inf
        self._longest_silence = 0.0
        wiring = {
            "demand_field": settings["field"],
            "speed_commands": terms.speed_commands,
            "range_sensors": len(terms.range_sensors),
        }
        self._setup = json.dumps(setup_of({**settings, **wiring}))
        self._sensors_due = time.monotonic() + START_UP

    def snapshot(self) -> tuple[VehicleStatus, str]:
        """Return the guard's status, and what is wrong with its clock. Hold the path's lock."""
        clock = self.vehicle.clock
        status = self.vehicle.guard.status(clock.now())
        self._longest_silence = max(self._longest_silence, status.longest_silence)
        if clock.doubt() == math.inf:
            return status, "use_sim_time is set, but no /clock has come; braking fully"
        if clock.doubt() > STALLED_CLOCK:
            return status, "/clock stands still; sending nothing until it moves"
        return status, ""

    def finding(self, status: VehicleStatus, clock_problem: str, active: bool) -> Diagnostic:
        """Report on a `snapshot`."""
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
            "unit": self.vehicle.unit,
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
        return Diagnostic(f"vehicle_{self.vehicle.number}", level, message, values)

    def _verdict(self, status: VehicleStatus, clock_problem: str) -> tuple[int, str]:
        if clock_problem:
            return ERROR, clock_problem
        silent = [each for each in self._sensors if each.stream.name in status.silent_sensors]
        troubles = [*self._faults(status), *self._outvoted(status)]
        troubles += [each.why_silent(status.problems.get(each.stream.name)) for each in silent]
        if self._is_starting(status, silent) and troubles:
            return WARN, f"starting; {status.outcome.value}; {'; '.join(troubles)}"
        if troubles:
            return ERROR if self._is_beyond_the_vote(status, silent) else WARN, "; ".join(troubles)
        advice = [text for sensor in self._sensors for text in sensor.advice()][:2]
        if status.outcome is ShieldOutcome.NO_REQUEST and status.request_age == math.inf:
            return WARN, "; ".join(["braking gently: no request yet", *advice])
        if status.outcome is ShieldOutcome.UNSEEN and status.field is not None:
            return WARN, f"{status.outcome.value}: {'; '.join(status.field.unseen)}"
        if status.outcome not in _UNREMARKABLE:
            return WARN, "; ".join([status.outcome.value, *advice])
        if time.monotonic() - self._limited_since >= self._settings["clamp_warning"]:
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
                f"{self.vehicle.number}"
            ),
        }
        return (fault.message + hints.get(fault.assumption, "") for fault in status.faults)

    def _outvoted(self, status: VehicleStatus) -> Iterator[str]:
        for stream in (sensor.stream for sensor in self._sensors):
            if stream.role == GAP and stream.sensor in status.outvoted:
                reason = status.outvoted[stream.sensor]
                yield f"sensor {stream.sensor} on {stream.topic} is outvoted: {reason}"

    def _is_beyond_the_vote(self, status: VehicleStatus, silent: list[SensorReader]) -> bool:
        """Say whether more is wrong than the guarantee allows for."""
        failed = status.outvoted.keys() | {sensor.stream.sensor for sensor in silent}
        liars = self.vehicle.guard.terms.liars
        return bool(status.faults) or not status.has_quorum or len(failed) > liars

    def _is_starting(self, status: VehicleStatus, silent: list[SensorReader]) -> bool:
        """Say whether nothing is wrong but that some sensors have yet to begin, and still may."""
        now = time.monotonic()
        if any(sensor.problem != NOTHING_YET for sensor in self._sensors):
            self._sensors_due = min(self._sensors_due, now + STRAGGLING)
        only_late = all(each.problem == NOTHING_YET for each in silent)
        return only_late and not (status.faults or status.outvoted) and now < self._sensors_due


def _rounded(value: float) -> float:
    return round(value, 4)
