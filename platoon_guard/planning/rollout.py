"""The planner's side of a handover: intersection, every guard's word, the hold, the release."""

import math
import secrets
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError, NoSafeBoundsError, listed
from ..model.problem import Box
from ..safety.certificate import Certificate
from ..safety.certificate_file import digest
from ..safety.checker import check_bounds
from ..safety.linear.handover import hold_time
from ..safety.linear.records import GuardStatus
from ..safety.linear.switching import merged, same_box
from ..safety.modes import CLAMP


class Rollout:
    """Decides which certificate to publish. ``text`` is the one that should be on the topic.

    ``phase`` is start (no guard is known to have had other bounds), waiting (for ``awaited``),
    holding (until ``release_at``) or released. The certificate of the start shows the bounds, but
    only a guard of the whole platoon may take them before a release.

    ``guaranteed`` is false from a change of the problem, or from learning of earlier bounds, until
    the release. ``undone`` is an earlier planner's goal, if it differs from this one's first.
    Times are seconds on the plant's clock.
    """

    def __init__(self, target: Certificate, guards: Sequence[GuardStatus]) -> None:
        self.target = target
        self.bounds = target.bounds
        self.phase = ""
        self.text = ""
        self.hold = 0.0
        self.release_at = 0.0
        self.awaited: list[str] = []
        self.guaranteed = True
        self.undone: Box | None = None
        self._first_goal = target.bounds
        self._instance = secrets.token_hex(8)
        self._digest = ""  # of the certificate on the topic
        self._confirmed = ""  # of the one before the release
        self._has_handed_over = False
        self._published: set[str] = set()
        self._history = Box.zero(target.problem.inputs)
        if not self._learn(guards):
            self._publish("start", target.bounds)

    def retarget(self, target: Certificate) -> None:
        """Begin a handover. One that is under way is dropped, and its hold counts for nothing."""
        held = self.bounds.resized(target.problem.inputs).intersection(target.bounds)
        self._begin(target, held, self._history)

    def update(self, guards: Sequence[GuardStatus], now: float) -> None:
        """Move on, given the latest status of each guard that is alive."""
        self._notice_undoing(guards)
        self._learn(guards)
        if self.phase == "released" and any(map(self._missed_release, guards)):
            self.retarget(self.target)
        self.awaited = self._obstacles(guards)
        if self.phase == "start":
            # All history lies inside the bounds, or `_learn` would have begun a handover.
            if not self.awaited and any(guard.waiting for guard in guards):
                self._publish("released", self.target.bounds)
        elif self.phase == "released":
            return
        elif self.awaited:
            self.phase = "waiting"
        elif self.phase == "waiting":
            self.phase = "holding"
            # One more sample covers commands that are on their way to the actuators.
            self.release_at = now + self.hold + self.target.problem.plant.dt
        elif now >= self.release_at:
            self.guaranteed = True
            self._publish("released", self.target.bounds)

    def _obstacles(self, guards: Sequence[GuardStatus]) -> list[str]:
        """Say why the certificate on the topic is not known to bind every vehicle."""
        unsure = [guard for guard in guards if not self._is_pinned_to_the_start(guard)]
        found = [reason for guard in unsure if (reason := _reason(guard, self._digest))]
        if missing := self.target.problem.unserved(v for guard in guards for v in guard.vehicles):
            found.append(f"no guard reports for vehicle {listed(missing)}")
        if math.isinf(self.hold):
            found.append("no hold covers the past bounds that the guards report")
        return found

    def _is_pinned_to_the_start(self, guard: GuardStatus) -> bool:
        """Whether a guard has this planner's bounds from a file, and no handover was ever due."""
        if not guard.pinned or guard.goal is None or self._has_handed_over:
            return False
        return same_box(guard.goal, self.target.bounds)

    def _missed_release(self, guard: GuardStatus) -> bool:
        """Whether a guard needs a handover of its own, as one does that has restarted."""
        return guard.waiting and not guard.pinned and guard.certificate != self._confirmed

    def _notice_undoing(self, guards: Sequence[GuardStatus]) -> None:
        for guard in guards:
            earlier = guard.replaced if guard.certificate in self._published else guard.goal
            if earlier is not None and not guard.pinned and _differ(earlier, self._first_goal):
                self.undone = self.undone or earlier

    def _learn(self, guards: Sequence[GuardStatus]) -> bool:
        """Begin a handover if a guard has had bounds that this planner never published."""
        held = self.bounds
        history = self._history
        for guard in guards:
            if guard.box is not None:
                held = held.intersection(guard.box.resized(self.target.problem.inputs))
            if guard.history is not None:
                history = merged(history, guard.history)
        if self._history.resized(len(history.upper)).contains(history):
            return False
        self._begin(self.target, held, history)
        self.guaranteed = False
        return True

    def _begin(self, target: Certificate, held: Box, history: Box) -> None:
        problem = target.problem
        try:
            self.hold = hold_time(problem, history.resized(problem.inputs), held, target.bounds)
        except (InputError, NoSafeBoundsError):  # the past is too large to sum
            self.hold = math.inf
        if problem.values != self.target.problem.values:
            self.guaranteed = False
        self.target = target
        self._history = history
        self._has_handed_over = True
        self._publish("waiting", held)

    def _publish(self, phase: str, bounds: Box) -> None:
        notes = dict(self.target.notes)
        handover: dict[str, Any] = {
            "released": phase == "released",
            # The nonce keeps a guard's word for an earlier handover from counting for this one.
            "nonce": secrets.token_hex(8),
            "planner": self._instance,
            "history": self._history.resized(self.target.problem.inputs).to_dict(),
        }
        if phase == "waiting":
            notes.pop("gamma", None)
            found = check_bounds(self.target.problem, bounds).constraints
            notes["constraints"] = [constraint.to_dict() for constraint in found]
            handover["hold"] = self.hold if math.isfinite(self.hold) else None
            handover["next"] = self.target.bounds.to_dict()
        elif phase == "released":
            self._confirmed = self._digest
            handover["follows"] = self._confirmed
        certificate = replace(self.target, bounds=bounds, notes=notes | {"handover": handover})
        self.phase = phase
        self.bounds = bounds
        self.text = certificate.to_json()
        self._digest = digest(self.text)
        self._published.add(self._digest)
        self._history = merged(self._history, bounds)


def _reason(guard: GuardStatus, wanted: str) -> str:
    """Say why a guard's status is no confirmation of the digest ``wanted``. Empty if it is one."""
    if guard.mode != CLAMP.name:  # only a guard with no sensor keeps to fixed bounds
        return f"{guard.title} is a {guard.mode}, so fixed bounds are withheld"
    if guard.unsaved:
        return f"{guard.title} cannot write its state file"
    if guard.certificate == wanted:
        return ""
    if guard.pinned:
        return f"{guard.title} is pinned to a certificate file"
    if guard.refusal:
        return f"{guard.title} refuses: {guard.refusal}"
    return f"{guard.title} has not confirmed"


def _differ(first: Box, second: Box) -> bool:
    """Whether two plans differ by more than a solver's rounding."""
    if len(first.upper) != len(second.upper):
        return True
    return not np.allclose([first.lower, first.upper], [second.lower, second.upper])
