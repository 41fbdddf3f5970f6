"""The planner's side of a handover: intersection, every guard's word, the hold, the release."""

import secrets
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ..model.problem import Box
from ..safety.certificate import Certificate
from ..safety.checker import check_bounds
from ..safety.handover import hold_time
from ..safety.status import GuardStatus, digest
from ..safety.switching import merged


class Rollout:
    """Decides which certificate to publish. ``text`` is the one that should be on the topic.

    ``phase`` is start (no guard has had other bounds), waiting (for ``awaited``), holding (until
    ``release_at``) or released. ``guaranteed`` is false from a change of the problem, or from
    learning of earlier bounds, until the release. Times are seconds on the plant's clock.
    """

    def __init__(self, target: Certificate, guards: Sequence[GuardStatus]) -> None:
        self.target, self.bounds = target, target.bounds
        self.phase = self.text = self._digest = ""
        self.hold, self.release_at = 0.0, 0.0
        self.awaited: list[str] = []
        self.guaranteed = True
        self._history = Box.zero(target.problem.inputs)
        if not self._learn(guards):
            self._publish("start", target.bounds)

    def retarget(self, target: Certificate) -> None:
        """Begin a handover. One that is under way is dropped, and its hold counts for nothing."""
        held = self.bounds.resized(target.problem.inputs).intersection(target.bounds)
        self._begin(target, held, self._history)

    def update(self, guards: Sequence[GuardStatus], now: float) -> None:
        """Move on, given the latest status of each guard that is alive."""
        self._learn(guards)
        if self.phase not in ("waiting", "holding"):
            return
        self.awaited = [
            _reason(g) for g in guards if g.certificate != self._digest or g.mode != "clamp"
        ]
        if missing := self.target.problem.unserved(v for guard in guards for v in guard.vehicles):
            self.awaited.append(f"no guard reports for vehicle {', '.join(map(str, missing))}")
        if self.awaited:
            self.phase = "waiting"
        elif self.phase == "waiting":
            # One more sample covers commands that are on their way to the actuators.
            self.phase, self.release_at = "holding", now + self.hold + self.target.problem.plant.dt
        elif now >= self.release_at:
            self.guaranteed = True
            self._publish("released", self.target.bounds)

    def _learn(self, guards: Sequence[GuardStatus]) -> bool:
        """Begin a handover if a guard has had bounds that this planner never published."""
        size, held, history = self.target.problem.inputs, self.bounds, self._history
        for guard in guards:
            if guard.box is not None and guard.history is not None:
                held, history = (
                    held.intersection(guard.box.resized(size)),
                    merged(history, guard.history),
                )
        if self._history.resized(len(history.upper)).contains(history):
            return False
        self._begin(self.target, held, history)
        self.guaranteed = False
        return True

    def _begin(self, target: Certificate, held: Box, history: Box) -> None:
        problem = target.problem
        self.hold = hold_time(problem, history.resized(problem.inputs), held, target.bounds)
        self.guaranteed &= problem.values == self.target.problem.values
        self.target, self._history = target, history
        self._publish("waiting", held)

    def _publish(self, phase: str, bounds: Box) -> None:
        notes = dict(self.target.notes)
        # The nonce keeps a guard's word for an earlier handover from counting for this one.
        handover: dict[str, Any] = {"released": phase == "released", "nonce": secrets.token_hex(8)}
        if phase == "waiting":
            notes.pop("gamma", None)
            found = check_bounds(self.target.problem, bounds).constraints
            notes["constraints"] = [constraint.to_dict() for constraint in found]
            handover |= {"hold": self.hold, "next": self.target.bounds.to_dict()}
        certificate = replace(self.target, bounds=bounds, notes=notes | {"handover": handover})
        self.phase, self.bounds, self.text = phase, bounds, certificate.to_json()
        self._digest, self._history = digest(self.text), merged(self._history, bounds)


def _reason(guard: GuardStatus) -> str:
    if guard.mode == "governor":
        return f"{guard.name} is a governor, so fixed bounds are withheld"
    return (
        f"{guard.name} refuses: {guard.refusal}"
        if guard.refusal
        else f"{guard.name} has not confirmed"
    )
