"""Which certificate a guard obeys: the protocol, joined to the checker, the path and the disk."""

import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ...errors import InputError, NoSafeBoundsError, printable
from ...model.files import read_text, write_atomic
from ...safety.certificate_file import digest
from ...safety.linear.guard_protocol import GuardProtocol, Surroundings
from ...safety.linear.state_file import load_state
from ...safety.linear.status import GuardStatus
from ...safety.modes import mode_named
from ..middleware import DISCOVERY_TIME, ERROR, OK, WARN, Diagnostic, PlantClock
from .background_check import BackgroundCheck, Checked, check
from .paths.lanes import LanePath

CLOCK_CATCH_UP = 0.1  # s that the executor gets to read /clock, after a write has held it up


class CertificateKeeper:
    """Puts verified certificates in force on ``path``. It belongs to the executor's thread."""

    def __init__(
        self,
        identity: GuardStatus,
        path: LanePath,
        settings: Mapping[str, Any],
        clock: PlantClock,
        wake: Callable[[], None],
    ) -> None:
        self._path = path
        self._mode = mode_named(identity.mode)
        self._file = settings["state_file"]
        self.protocol = GuardProtocol(
            identity,
            Surroundings(clock.now, path.set_bounds, self._store),
            load_state(self._file) if self._file else None,
        )
        self.refusal = ""
        self._digest_in_check = ""
        self._next: str | None = None
        self._checker: BackgroundCheck | None = None
        self._clock_stale_until = 0.0
        self._trusts_silence = bool(settings["certificate_file"]) and not settings["wait_for_peers"]
        self._listening_since: float | None = None
        self._has_listened = False
        if pinned := settings["certificate_file"]:
            self._pin(pinned)
        else:
            self._checker = BackgroundCheck(wake)

    @property
    def is_listening(self) -> bool:
        """Whether a pinned guard is still finding out, at its start, if any guard disagrees."""
        has_no_bounds = self.protocol.waiting and self.protocol.bounds.box is None
        return self._trusts_silence and has_no_bounds and not self._has_listened

    def offer(self, text: str) -> None:
        """Queue a certificate. Only the latest waits, so a flood of them takes no memory."""
        self._next = text

    def tick(self, guards: Sequence[GuardStatus]) -> None:
        """Take a finished check, hear the other guards, end a hold, and start the next check."""
        if time.monotonic() < self._clock_stale_until:  # a hold would start in the past
            return
        checker = self._checker
        result = None if checker is None else checker.take()
        if isinstance(result, str):
            self.refusal = printable(result)
        elif result is not None:
            try:
                self._accept(result, self._digest_in_check)
            except InputError as error:
                self.refusal = printable(str(error))
        self.protocol.hear(guards)
        if self._trusts_silence:
            self._listen()
        if checker is not None and checker.busy:  # its hold is computed for the box as it was
            return
        self.protocol.tick()
        if checker is not None and self._next is not None:
            self._digest_in_check = digest(self._next)
            checker.begin(self._next, self.protocol.bounds.box, self.protocol.bounds.history)
            self._next = None

    def close(self) -> None:
        """End the checker."""
        if self._checker is not None:
            self._checker.close()

    def finding(self) -> Diagnostic:
        """Say which certificate is in force, and what is in the way of the latest."""
        return Diagnostic("certificate", *self._verdict(), {"sha256": self.protocol.digest})

    def _listen(self) -> None:
        if self._listening_since is None:
            self._listening_since = time.monotonic()
        if time.monotonic() - self._listening_since >= DISCOVERY_TIME:
            self._has_listened = True
            self.protocol.trust_silent_peers()

    def _verdict(self) -> tuple[int, str]:
        protocol = self.protocol
        fallback = f"sending {self._mode.on_fault}"
        meanwhile = "keeping to the intersection" if protocol.bounds.box else fallback
        if protocol.conflict:
            return ERROR, f"{protocol.conflict}; {meanwhile} until all guards agree"
        if protocol.unsaved:
            return ERROR, f"not widening, since state_file {protocol.unsaved}"
        if self.refusal:
            kept = "the last good one stays" if protocol.certificate else fallback
            return ERROR, f"refused, {kept}: {self.refusal}"
        if protocol.certificate is None:
            return WARN, f"none yet; {fallback}"
        awaited = "; ".join(protocol.awaited[:4])
        if protocol.waiting:
            return WARN, f"{meanwhile}: {awaited or 'waiting until a planner hands over'}"
        if protocol.bounds.pending is not None:
            return WARN, "holding the intersection of old and new bounds"
        if awaited:
            return WARN, f"in force here, but not confirmed for the whole platoon: {awaited}"
        return OK, "verified and in force"

    def _pin(self, file: str) -> None:
        bounds = self.protocol.bounds
        try:
            text = read_text(file)
            self._accept(check(text, bounds.box, bounds.history), digest(text))
        except (InputError, NoSafeBoundsError) as error:
            raise type(error)(f"certificate_file: refused: {error}") from None
        self.protocol.tick()

    def _accept(self, checked: Checked, name: str) -> None:
        if misfit := self._mode.misfit(checked.certificate):
            raise InputError(misfit)
        self._path.take_certificate(checked, name, self.protocol)
        self.refusal = ""

    def _store(self, text: str) -> None:
        if not self._file:
            return
        began = time.monotonic()
        try:
            write_atomic(self._file, text)
        finally:
            if time.monotonic() - began > CLOCK_CATCH_UP:
                self._clock_stale_until = time.monotonic() + CLOCK_CATCH_UP
