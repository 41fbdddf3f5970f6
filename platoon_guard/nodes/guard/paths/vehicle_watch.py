"""The guard's finding about one vehicle's CACC commands."""

import time

from ....model.problem import Box
from ....model.time_units import NANOSECONDS
from ....safety.linear.clamp import Gate
from ...middleware import OK, WARN, Diagnostic


class VehicleWatch:
    """Follows one vehicle's counters from report to report."""

    def __init__(self, vehicle: int, gate: Gate) -> None:
        self._vehicle = vehicle
        self._gate = gate
        self._clamped = 0
        self._total = 0
        self._rejected = 0
        self._clamping_since: int | None = None

    def finding(
        self, active: bool, capped: Box, counts: tuple[int, int], warn_after: float
    ) -> Diagnostic:
        """Report on the time since the last call. ``counts`` is (clamped, all) so far."""
        now = time.monotonic_ns()
        last = self._gate.last_time
        rejected = self._gate.rejected
        clamped, total = counts
        silent = last is None or now - last >= self._gate.timeout
        clamping_for = self._clamping_for(now, silent, clamped, total)
        level = WARN
        if not active:
            message = "inactive; sending nothing"
        elif rejected > self._rejected:
            message = "rejecting malformed or non-finite commands"
        elif clamping_for >= warn_after:
            message = "sustained clamping: an attack, or bounds too narrow for the CACC"
        elif silent and last is not None:
            message = "commands have stopped; sending zero"
        else:
            level = OK
            message = "no command yet; sending zero" if silent else "passing commands"
        self._rejected = rejected
        values = {
            "lower": float(capped.lower[self._vehicle - 1]),
            "upper": float(capped.upper[self._vehicle - 1]),
            "received": self._gate.received,
            "share_clamped": round(clamped / max(1, total), 4),
            "rejected": rejected,
            "command_age": "inf" if last is None else round(max(0, now - last) / NANOSECONDS, 3),
        }
        return Diagnostic(f"vehicle_{self._vehicle}", level, message, values)

    def _clamping_for(self, now: int, silent: bool, clamped: int, total: int) -> float:
        """Return for how many seconds most commands have been clamped."""
        new = total - self._total
        newly_clamped = clamped - self._clamped
        self._total = total
        self._clamped = clamped
        if silent or (new > 0 and 2 * newly_clamped <= new):
            self._clamping_since = None
        elif new > 0 and self._clamping_since is None:
            self._clamping_since = now
        return 0.0 if self._clamping_since is None else (now - self._clamping_since) / NANOSECONDS
