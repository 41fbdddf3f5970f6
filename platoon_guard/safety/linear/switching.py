"""A guard's side of a handover: it narrows at once, and widens only after a proved hold."""

import math
from collections.abc import Callable

from ...model.problem import Box
from ..certificate import Certificate
from .handover import hold_time


def merged(first: Box | None, second: Box) -> Box:
    """Return the hull of two boxes that may be for different numbers of vehicles."""
    if first is None:
        return second
    size = max(len(first.upper), len(second.upper))
    return first.resized(size).hull(second.resized(size))


def needed_hold(certificate: Certificate, box: Box | None, history: Box | None) -> float:
    """Return the seconds that must pass in the intersection before the certificate's bounds."""
    new, size = certificate.bounds, certificate.problem.inputs
    if box is None or history is None or box.resized(size).contains(new):
        return 0.0
    held = box.resized(size).intersection(new)
    # One more sample covers the commands that are on their way to the actuators.
    return (
        hold_time(certificate.problem, history.resized(size), held, new)
        + certificate.problem.plant.dt
    )


class BoundsInForce:
    """``box`` is in force, ``history`` holds every box that ever was, and ``pending`` is waiting.

    Times are seconds on the plant's clock. ``enforce`` puts a box on the commands, and returns the
    time at which it had. ``remember`` gets (box, history) before each widening and after each
    narrowing. If it raises, nothing widens.
    """

    def __init__(
        self,
        now: float,
        box: Box | None = None,
        history: Box | None = None,
        remember: Callable[[Box, Box], None] = lambda box, history: None,
        enforce: Callable[[Box], float] = lambda box: -math.inf,
    ) -> None:
        self.box = box
        self.history = history
        self.pending: Box | None = None
        self.release_at: float | None = None
        self._remember = remember
        self._enforce = enforce
        self._since = now

    def narrow(self, limit: Box, now: float) -> None:
        """Cut the box in force to ``limit``. A hold counts from when the cut has acted."""
        if self.box is None:
            return
        before = self.box.resized(len(limit.upper))
        self.box = before.intersection(limit)
        acted = max(now, self._enforce(self.box))
        if not self.box.contains(before):
            self._since = acted

    def offer(self, new: Box, hold: float, others_hold_too: bool, now: float) -> None:
        """Take a verified box, with its `needed_hold`. Call `tick` next.

        A hold proves nothing unless every vehicle keeps to it. Without ``others_hold_too`` the
        intersection stays in force for good, unless the new box holds all history.
        """
        self.pending = new
        self.release_at = now
        self.narrow(new, now)
        if self.box is None or self.history is None:
            return
        if self.box.contains(new):
            self.pending = self.release_at = None
        elif not new.contains(self.history.resized(len(new.upper))):
            self.release_at = self._since + hold if others_hold_too else None
        self._remember(self.box, self.history)

    def tick(self, now: float) -> bool:
        """Put the pending box in force if its time has come, and say whether it has."""
        if self.pending is None or self.release_at is None or now < self.release_at:
            return False
        history = merged(self.history, self.pending)
        self._remember(self.pending, history)
        self.box = self.pending
        self.history = history
        self._since = max(now, self._enforce(self.box))
        self.pending = self.release_at = None
        return True
