"""Which certificate a clamp or a governor obeys.

The protocol decides that. Here it is joined to the checker, the path, the disk, the planner and
the other guards.
"""

import secrets
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from std_msgs.msg import String

from ....errors import InputError, NoSafeBoundsError, listed, printable
from ....model.files import read_text, write_atomic
from ....safety.linear.guard_protocol import GuardProtocol, Surroundings
from ....safety.linear.records import GuardStatus, load_state, spans
from ....safety.modes import mode_named
from ....wiring import topics
from ...guard_statuses import GuardStatuses
from ...middleware import (
    DISCOVERY_TIME,
    ERROR,
    LATCHED,
    OK,
    WARN,
    Diagnostic,
    PlantClock,
    log,
    text_in,
)
from .background_check import BackgroundCheck, Checked, check
from .path import LinearPath

CLOCK_CATCH_UP = 0.1  # s that the executor gets to read /clock, after a write has held it up


class CertificateKeeper:
    """Puts verified certificates in force on ``path``. It belongs to the executor's thread.

    ``on_tick`` is called whenever it may have changed its mind.
    """

    def __init__(self, node: Any, path: LinearPath, on_tick: Callable[[], None]) -> None:
        self._node = node
        self._path = path
        self._on_tick = on_tick
        settings = path.settings
        pinned = settings["certificate_file"]
        self._state_file = settings["state_file"]
        self._identity = GuardStatus(
            name=node.get_fully_qualified_name(),
            instance=secrets.token_hex(8),
            vehicles=tuple(settings["vehicles"]),
            mode=settings["mode"],
            active=False,
            pinned=bool(pinned),
        )
        self._protocol = GuardProtocol(
            self._identity,
            Surroundings(PlantClock(node).now, path.set_bounds, self._store),
            load_state(self._state_file) if self._state_file else None,
        )
        self._refusal = self._announced = self._logged_bounds = ""
        self._next: str | None = None  # only the latest waits, so a flood takes no memory
        self._clock_stale_until = 0.0
        self._trusts_silence = bool(pinned) and not settings["wait_for_peers"]
        self._listening_since: float | None = None
        self._has_listened = False
        wake = node.create_guard_condition(self._follow_news)
        self._checker: BackgroundCheck | None = None
        if pinned:
            self._pin(pinned)
        else:
            self._checker = BackgroundCheck(wake.trigger)
            offers = node.create_subscription(
                String, topics.CERTIFICATE, self._hear, LATCHED, raw=True
            )
            path.graph.add_inputs(node, [offers], trusted=True)
        self._guards = GuardStatuses(node, on_news=wake.trigger)
        self._status = node.create_publisher(String, topics.GUARD_STATUS, LATCHED)

    @property
    def is_listening(self) -> bool:
        """Whether a pinned guard is still finding out, at its start, if any guard disagrees."""
        has_no_bounds = self._protocol.waiting and self._protocol.box is None
        return self._trusts_silence and has_no_bounds and not self._has_listened

    def has_namesake(self) -> bool:
        """Say whether a guard of other vehicles has this one's name."""
        own = self._identity
        return any(
            guard.name == own.name and sorted(guard.vehicles) != sorted(own.vehicles)
            for guard in self._guards.alive()
        )

    def tick(self) -> None:
        """Take a finished check, hear the other guards, end a hold, and start the next check."""
        if time.monotonic() >= self._clock_stale_until:  # a hold would otherwise start in the past
            self._advance()
        self._on_tick()

    def announce(self) -> None:
        """Tell the planner and the other guards, and log a change of the bounds."""
        self._announced = self._status_text()
        self._status.publish(String(data=self._announced))
        vehicles = self._identity.vehicles
        bounds = spans(self._path.capped, vehicles)
        if bounds != self._logged_bounds:
            self._logged_bounds = bounds
            log(self._node, OK, f"Bounds in force for vehicle {listed(vehicles)}, m/s²: {bounds}")

    def close(self) -> None:
        """End the checker."""
        if self._checker is not None:
            self._checker.close()

    def finding(self) -> Diagnostic:
        """Say which certificate is in force, and what is in the way of the latest."""
        return Diagnostic("certificate", *self._verdict(), {"sha256": self._protocol.digest})

    def _status_text(self) -> str:
        path = self._path
        status = replace(self._protocol.status(), active=path.active, capped=path.capped)
        return replace(status, refusal=self._refusal).to_json()

    def _hear(self, raw: bytes) -> None:
        self._next = text_in(raw)
        self._follow_news()

    def _follow_news(self) -> None:
        self.tick()
        if self._status_text() != self._announced:
            self.announce()

    def _advance(self) -> None:
        checker, protocol = self._checker, self._protocol
        result = None if checker is None else checker.take()
        if isinstance(result, str):
            self._refusal = printable(result)
        elif result is not None:
            try:
                self._accept(result)
            except InputError as error:
                self._refusal = printable(str(error))
        protocol.hear(self._guards.alive())
        if self._trusts_silence:
            self._listen()
        if checker is not None and checker.busy:  # its hold is computed for the box as it was
            return
        protocol.tick()
        if checker is not None and self._next is not None:
            checker.begin(self._next, protocol.box, protocol.history)
            self._next = None

    def _listen(self) -> None:
        if self._listening_since is None:
            self._listening_since = time.monotonic()
        if time.monotonic() - self._listening_since >= DISCOVERY_TIME:
            self._has_listened = True
            self._protocol.trust_silent_peers()

    def _verdict(self) -> tuple[int, str]:
        protocol = self._protocol
        meanwhile = "keeping to the intersection" if protocol.box else "sending zero"
        if protocol.conflict:
            return ERROR, f"{protocol.conflict}; {meanwhile} until all guards agree"
        if protocol.unsaved:
            return ERROR, f"not widening, since state_file {protocol.unsaved}"
        if self._refusal:
            kept = "the last good one stays" if protocol.certificate else "sending zero"
            return ERROR, f"refused, {kept}: {self._refusal}"
        if protocol.certificate is None:
            return WARN, "none yet; sending zero"
        awaited = "; ".join(protocol.awaited[:4])
        if protocol.waiting:
            return WARN, f"{meanwhile}: {awaited or 'waiting until a planner hands over'}"
        if protocol.pending is not None:
            return WARN, "holding the intersection of old and new bounds"
        if awaited:
            return WARN, f"in force here, but not confirmed for the whole platoon: {awaited}"
        return OK, "verified and in force"

    def _pin(self, file: str) -> None:
        try:
            self._accept(check(read_text(file), self._protocol.box, self._protocol.history))
        except (InputError, NoSafeBoundsError) as error:
            raise type(error)(f"certificate_file: refused: {error}") from None
        self._protocol.tick()

    def _accept(self, checked: Checked) -> None:
        if misfit := mode_named(self._identity.mode).misfit(checked.certificate):
            raise InputError(misfit)
        self._path.take_certificate(checked, self._protocol)
        self._path.others = self._protocol.others
        self._refusal = ""

    def _store(self, text: str) -> None:
        if not self._state_file:
            return
        began = time.monotonic()
        try:
            write_atomic(self._state_file, text)
        finally:
            if time.monotonic() - began > CLOCK_CATCH_UP:
                self._clock_stale_until = time.monotonic() + CLOCK_CATCH_UP
