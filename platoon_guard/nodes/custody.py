"""Which certificate a guard obeys: checking each one, holding, and remembering across restarts."""

import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ..model.document import parse_json
from ..model.errors import InputError, NoSafeBoundsError
from ..model.files import read_text, write_atomic
from ..model.problem import Box
from ..safety.certificate import Certificate
from ..safety.status import box_from, digest
from ..safety.switching import BoundsInForce, merged
from .checking import Checked, Checker, check
from .clamp_path import ClampPath
from .governor_path import GovernorPath
from .wiring import ERROR, OK, WARN, Finding, PlantClock


class Custody:
    """Puts verified certificates in force on ``path``. It belongs to the executor's thread."""

    def __init__(
        self,
        path: ClampPath,
        settings: Mapping[str, Any],
        clock: PlantClock,
        wake: Callable[[], None],
    ) -> None:
        self._path, self._clock, self._file = path, clock, settings["state_file"]
        self.bounds = BoundsInForce(clock.now(), *self._recall(), self._remember)
        self.certificate: Certificate | None = None
        self.digest = self.refusal = self._unsaved = self._checking = ""
        self._next: str | None = None
        self._checker: Checker | None = None
        if pinned := settings["certificate_file"]:
            self._pin(pinned)
        else:
            self._checker = Checker(wake)

    def offer(self, text: str) -> None:
        """Queue a certificate. Only the latest waits, so a flood of them takes no memory."""
        self._next = text

    def tick(self) -> bool:
        """Take a finished check, start the next, end a hold. Say whether anything changed."""
        checker, now = self._checker, self._clock.now()
        result = None if checker is None else checker.take()
        if isinstance(result, str):
            self.refusal = result
        elif result is not None:
            try:
                self._accept(result, self._checking, now)
            except InputError as error:
                self.refusal = str(error)
        if checker is not None and checker.busy:  # its hold is computed for the box as it was
            return False
        widened = self._apply(lambda: self.bounds.tick(now))
        if checker is not None and self._next is not None:
            self._checking = digest(self._next)
            checker.begin(self._next, self.bounds.box, self.bounds.history)
            self._next = None
        return widened or result is not None

    def close(self) -> None:
        """End the checker."""
        if self._checker is not None:
            self._checker.close()

    def finding(self) -> Finding:
        """Say which certificate is in force, and what is in the way of the latest."""
        level, message, bounds = OK, "verified and in force", self.bounds
        if self._unsaved:
            level, message = ERROR, f"not widening, since state_file {self._unsaved}"
        elif self.refusal:
            kept = "the last good one stays" if self.certificate else "sending zero"
            level, message = ERROR, f"refused, {kept}: {self.refusal}"
        elif self.certificate is None:
            level, message = WARN, "none yet; sending zero"
        elif bounds.pending is not None and bounds.release_at is None:
            level, message = WARN, "keeping to old and new bounds alike, until a planner hands over"
        elif bounds.pending is not None:
            level, message = WARN, "holding the intersection of old and new bounds"
        return Finding("certificate", level, message, {"sha256": self.digest})

    def _pin(self, file: str) -> None:
        try:
            text = read_text(file)
            self._accept(
                check(text, self.bounds.box, self.bounds.history), digest(text), self._clock.now()
            )
        except (InputError, NoSafeBoundsError) as error:
            raise type(error)(f"certificate_file: refused: {error}") from None
        self.tick()

    def _accept(self, checked: Checked, name: str, now: float) -> None:
        certificate, path = checked.certificate, self._path
        if isinstance(path, GovernorPath):
            self._govern(checked, path)
        else:
            handover = certificate.notes.get("handover")
            released = isinstance(handover, dict) and handover.get("released") is True
            alone = not certificate.problem.unserved(lane.vehicle for lane in path.lanes)
            self._apply(
                lambda: self.bounds.offer(certificate.bounds, checked.hold, released or alone, now)
            )
        self.certificate, self.digest, self.refusal = certificate, name, ""

    def _govern(self, checked: Checked, path: GovernorPath) -> None:
        certificate = checked.certificate
        if checked.safe_set is None:
            raise InputError("it has no governor section; plan with --governor or governor.enabled")
        if self.certificate is None:
            # Fixed bounds that come after a governor must first outlast any physical command.
            box = Box.zero(certificate.problem.inputs)
            history = merged(self.bounds.history, certificate.problem.limits)
            self._remember(box, history)
            path.govern(checked.safe_set)
            self.bounds.box, self.bounds.history = box, history
        elif not certificate.governs_like(self.certificate):
            raise InputError(
                "a governor cannot change its safe set while driving, since the state may lie "
                "outside the new one; stop the platoon and restart the guard"
            )

    def _apply(self, change: Callable[[], bool | None]) -> bool:
        """Make a change to the bounds, and bring the command path in step even if it fails."""
        before = self.bounds.box
        try:
            change()
        except InputError as error:
            self._unsaved = str(error)
        if self.bounds.box is None or self.bounds.box is before:
            return False
        self._path.set_bounds(self.bounds.box)
        return True

    def _recall(self) -> tuple[Box | None, Box | None]:
        if not (self._file and Path(self._file).exists()):
            return None, None
        try:
            stored = parse_json(read_text(self._file))
            if not isinstance(stored, dict) or stored.get("version") != 1:
                raise InputError("it is not a guard's, of version 1")
            box = box_from(stored.get("box"), "box")
            return box, merged(box_from(stored.get("history"), "history"), box)
        except InputError as error:
            raise InputError(
                f"state_file: {error}; delete {self._file} once the platoon is at rest"
            ) from None

    def _remember(self, box: Box, history: Box) -> None:
        if self._file:
            stored = {"version": 1, "box": box.to_dict(), "history": history.to_dict()}
            write_atomic(self._file, json.dumps(stored))
            self._unsaved = ""
