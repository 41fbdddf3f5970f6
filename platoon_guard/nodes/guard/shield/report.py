"""The guard's finding about one shielded vehicle."""

import json
import math
import time
from collections.abc import Sequence

from ....safety.rig.guard import GuardOutcome, VehicleStatus
from ....safety.rig.rule import ShieldOutcome
from ....wiring.rig_setup import RigSetup
from ...middleware import ERROR, OK, WARN, Diagnostic
from .sensors import NOTHING_YET, Sensor

INACTIVE = "inactive; sending nothing"
START_UP = 15.0  # s for which a guard may hear no sensor at all, before that is an error
STRAGGLING = 1.0  # s by which one sensor may start after another

_UNREMARKABLE = (
    ShieldOutcome.PASSED,
    ShieldOutcome.SATURATED,
    ShieldOutcome.EASED,
    ShieldOutcome.LIMITED,
)


class VehicleReport:
    """Follows one vehicle from report to report.

    ``limiting_warning`` is for how many seconds the limit may act before that is a warning.
    """

    def __init__(
        self,
        vehicle: int,
        unit: str,
        sensors: Sequence[Sensor],
        warns_of_unstamped: bool,
        setup: RigSetup,
    ) -> None:
        self.limiting_warning = math.inf
        self._vehicle = vehicle
        self._unit = unit
        self._sensors = sensors
        self._warns_of_unstamped = warns_of_unstamped
        self._limited_since = math.inf
        self._longest_silence = 0.0
        self._setup = json.dumps(setup.to_dict())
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
            "outcome": status.outcome.value if active else INACTIVE,
            "faults": "; ".join(
                [fault.assumption.value for fault in status.faults]
                + [f"no {name}" for name in status.silent_sensors]
            ),
            "unit": self._unit,
            "longest_silence": _rounded(self._longest_silence),
            "in_range": status.gap is not None and status.gap.in_range,
            "request_age": _rounded(status.request_age),
            **{f"{name}_age": _rounded(age) for name, age in status.sensor_ages.items()},
            "dropped_readings": status.dropped_readings + sum(s.dropped for s in self._sensors),
            "setup": self._setup,
        }
        level, message = self._verdict(status, clock_problem) if active else (WARN, INACTIVE)
        return Diagnostic(f"vehicle_{self._vehicle}", level, message, values)

    def _verdict(self, status: VehicleStatus, clock_problem: str) -> tuple[int, str]:
        if clock_problem:
            return ERROR, clock_problem
        errors = [fault.message for fault in status.faults]
        for sensor in self._sensors:
            if sensor.source.name in status.silent_sensors:
                reason = sensor.problem or "it has stopped, or its stamps have"
                errors.append(f"no {sensor.source.name} from {sensor.topic}: {reason}")
        if self._is_starting(status) and errors:
            return WARN, f"starting; {status.outcome.value}; {'; '.join(errors)}"
        if errors:
            return ERROR, "; ".join(errors)
        if status.outcome is GuardOutcome.NO_REQUEST and status.request_age == math.inf:
            return WARN, "braking gently: no request yet"
        if status.outcome not in _UNREMARKABLE:
            return WARN, status.outcome.value
        if time.monotonic() - self._limited_since >= self.limiting_warning:
            return WARN, "sustained limiting: an attack, or a controller that follows too closely"
        for sensor in self._sensors:
            if sensor.is_unstamped and self._warns_of_unstamped:
                return WARN, (
                    f"{sensor.topic} has no stamps, so its readings are taken to be "
                    f"{sensor.unstamped_age:g} s old when sent; set unstamped_age to the true age"
                )
        return OK, status.outcome.value

    def _is_starting(self, status: VehicleStatus) -> bool:
        """Say whether nothing is wrong but that some sensors have yet to begin, and still may."""
        now = time.monotonic()
        if any(sensor.problem != NOTHING_YET for sensor in self._sensors):
            self._sensors_due = min(self._sensors_due, now + STRAGGLING)
        silent = [each for each in self._sensors if each.source.name in status.silent_sensors]
        only_late = not status.faults and all(each.problem == NOTHING_YET for each in silent)
        return only_late and now < self._sensors_due


def _rounded(value: float) -> float:
    return round(value, 4)
