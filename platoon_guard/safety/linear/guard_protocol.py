"""When a guard may change its bounds, given certificates, other guards, a clock and a disk.

Narrowing is always safe, and happens at once. Widening needs a hold that every vehicle has kept:

- A guard of the whole platoon keeps that hold by itself.
- A guard of part of it needs the planner's release of the very handover that it confirmed.
- A pinned guard of part of it needs every vehicle's guard to report the same pinned bounds, and
  counts the hold from then. `trust_silent_peers` makes one exception, for a start.

A guard's word lets others widen, so it first stores what they may widen to. One guard that
remembers is then enough to cover the past of the whole platoon.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from ...errors import InputError, NoSafeBoundsError, listed
from ...model.problem import Box, Problem
from ..certificate import Certificate
from .records import GuardStatus, HandoverNote, state_text
from .switching import hold_before, merged, part_of, same_box


@dataclass(frozen=True)
class Surroundings:
    """What the protocol acts on. Each call may take any time.

    ``now`` reads the plant's clock, in seconds. ``enforce`` returns once a box limits the commands.
    ``store`` writes the state file's text, or raises an `InputError`.
    """

    now: Callable[[], float]
    enforce: Callable[[Box], None]
    store: Callable[[str], None]


class GuardProtocol:
    """One guard's side of the protocol. ``identity`` is its status before any certificate.

    ``box`` is in force, and ``history`` holds every box that ever was: ``recalled`` is those two
    from its state file. ``pending`` waits until ``release_at``, or for a word if that is None.
    ``conflict`` names a guard with other bounds, and ``awaited`` says what a pinned guard lacks.
    """

    def __init__(
        self,
        identity: GuardStatus,
        surroundings: Surroundings,
        recalled: tuple[Box, Box] | None = None,
    ) -> None:
        self._identity = identity
        self._surroundings = surroundings
        self.box = recalled[0] if recalled else None
        self.history = recalled[1] if recalled else None
        self.pending: Box | None = None
        self.release_at: float | None = None
        self.certificate: Certificate | None = None
        self.digest = ""
        self.unsaved = ""
        self.conflict = ""
        self.awaited: list[str] = []
        self._note: HandoverNote | None = None
        self._replaced: Box | None = None
        self._promised: Box | None = None  # what the other vehicles may get on this guard's word
        self._stored = ""
        self._since = surroundings.now()  # from when the box in force has acted

    @property
    def others(self) -> list[int]:
        """The vehicles of the certificate's platoon that this guard does not serve."""
        if self.certificate is None:
            return []
        return self.certificate.problem.unserved(self._identity.vehicles)

    @property
    def waiting(self) -> bool:
        """Whether wider bounds wait for the word of a planner or of other guards."""
        return self.pending is not None and self.release_at is None

    def status(self) -> GuardStatus:
        """Return what the planner and the other guards must know."""
        return replace(
            self._identity,
            certificate=self.digest,
            box=self.box,
            history=self.history,
            goal=None if self._note is None else self._note.goal,
            replaced=self._replaced,
            waiting=self.waiting,
            unsaved=bool(self.unsaved),
        )

    def accept(self, certificate: Certificate, name: str, hold: float) -> None:
        """Take a verified certificate, with its digest and its `needed_hold`. Call `tick` next."""
        if name == self.digest:
            return
        pinned = self._identity.pinned
        note = HandoverNote(certificate.bounds) if pinned else HandoverNote.of(certificate)
        released = note.releases(self.digest)
        if self._note is not None and (not note.planner or note.planner != self._note.planner):
            # The last planner may have released its goal to the others, and this one cannot know.
            self._replaced = self._note.goal
            self._learn(self._promised)
        self._learn(note.history)
        self.certificate = certificate
        self.digest = name
        self.conflict = ""
        self._note = note
        self._promised = part_of(note.goal, self.others)
        new = self.pending = certificate.bounds
        now = self._surroundings.now()
        self._narrow(new, now)
        if self.box is not None and self.box.contains(new):
            self.pending = self.release_at = None
        elif self.others and not released:  # a hold proves nothing unless every vehicle keeps it
            self.release_at = None
        elif self.box is None or self._holds_the_past(new):
            self.release_at = now
        else:
            self.release_at = self._since + hold
        if self.box is not None or self.waiting:
            self._save()

    def give_way_to_governor(self, certificate: Certificate, name: str) -> None:
        """Record that any physical command may pass, which later fixed bounds must outlast."""
        box = Box.zero(certificate.problem.inputs)
        history = merged(self.history, certificate.problem.limits)
        self._remember(box, history)
        self.box = box
        self.history = history
        self.certificate = certificate
        self.digest = name

    def hear(self, guards: Sequence[GuardStatus]) -> None:
        """Take the latest status of each guard that is alive. Call `tick` next."""
        if self.certificate is None or not self.others:
            return
        peers = [guard for guard in guards if set(guard.vehicles).intersection(self.others)]
        for peer in peers:
            # Guards that all follow a planner differ in every handover, and it sees to them.
            if peer.goal is not None and (peer.pinned or self._identity.pinned):
                self._compare(self.certificate.bounds, peer.goal, peer.title)
        if self._identity.pinned:
            self._seek_agreement(self.certificate, peers)

    def trust_silent_peers(self) -> None:
        """Take the operator's word that the guards not heard are pinned to the same bounds.

        It counts for nothing if other bounds are known, past or present. Call `tick` next.
        """
        if self.pending is None or self.conflict or not self._identity.pinned:
            return
        if self._holds_the_past(self.pending):
            self.release_at = self._surroundings.now()

    def tick(self) -> None:
        """End a hold whose time has come, and repeat a write that failed."""
        now = self._surroundings.now()
        if self.pending is not None and self.release_at is not None and now >= self.release_at:
            with suppress(InputError):  # `unsaved` has the reason, and nothing has widened
                self._widen(self.pending, now)
        if self.unsaved and self.release_at is None:
            self._save()

    def _narrow(self, limit: Box, now: float) -> None:
        """Cut the box in force to ``limit``. A hold counts from when the cut has acted."""
        if self.box is None:
            return
        before = self.box.resized(len(limit.upper))
        acted = self._enforce(before.intersection(limit), now)
        if not limit.contains(before):
            self._since = acted

    def _widen(self, box: Box, now: float) -> None:
        """Put a box in force, but only once it is stored."""
        history = merged(self.history, box)
        self._remember(box, history)
        self.history = history
        self._since = self._enforce(box, now)
        self.pending = self.release_at = None

    def _enforce(self, box: Box, now: float) -> float:
        """Put a box on the commands, and return the time from which it has acted."""
        self.box = box
        self._surroundings.enforce(box)
        return max(now, self._surroundings.now())

    def _holds_the_past(self, box: Box) -> bool:
        """Whether a box holds all earlier bounds of its vehicles, so that it needs no hold."""
        return self.history is None or box.contains(self.history.resized(len(box.upper)))

    def _compare(self, own: Box, theirs: Box, title: str) -> None:
        """Fall back to the intersection if another guard is to have other bounds."""
        if same_box(own, theirs):
            return
        self.conflict = f"{title} has a certificate with other bounds"
        self.pending = own
        self.release_at = None
        self._narrow(theirs.resized(len(own.upper)), self._surroundings.now())
        self._save()

    def _seek_agreement(self, certificate: Certificate, peers: Sequence[GuardStatus]) -> None:
        """Start the hold once every vehicle is pinned to the same bounds."""
        problem = certificate.problem
        for peer in peers:
            self._learn(peer.history)
        self.awaited = _obstacles(problem, self._identity.vehicles, certificate.bounds, peers)
        if self.awaited:
            self.release_at = None
            return
        self.conflict = ""
        if not self.waiting:
            return
        try:
            hold = self._common_hold(problem, certificate.bounds, peers)
        except (InputError, NoSafeBoundsError) as error:
            self.awaited = [f"no hold covers the guards' past bounds: {error}"]
            return
        self.release_at = self._surroundings.now() + hold

    def _common_hold(self, problem: Problem, goal: Box, peers: Sequence[GuardStatus]) -> float:
        """Return the seconds for which all guards must keep their present boxes before ``goal``."""
        if self.history is None or self._holds_the_past(goal):
            return 0.0
        held = Box.zero(problem.inputs)
        for guard in (self.status(), *peers):
            if guard.box is not None:
                held = merged(held, part_of(guard.box, guard.vehicles))
        return hold_before(problem, self.history, held, goal)

    def _learn(self, past: Box | None) -> None:
        if past is not None:
            self.history = merged(self.history, past)

    def _save(self) -> None:
        box = self.box or Box.zero(1)
        with suppress(InputError):  # `unsaved` has the reason
            self._remember(box, merged(self.history, box))

    def _remember(self, box: Box, history: Box) -> None:
        text = state_text(box, merged(self._promised, history))
        if text == self._stored and not self.unsaved:
            return
        try:
            self._surroundings.store(text)
        except InputError as error:
            self.unsaved = str(error)
            raise
        self._stored = text
        self.unsaved = ""


def _obstacles(
    problem: Problem, vehicles: Sequence[int], goal: Box, peers: Sequence[GuardStatus]
) -> list[str]:
    """Say what keeps a pinned guard from knowing that the whole platoon is pinned to ``goal``."""
    found = []
    for peer in peers:
        if not peer.pinned:
            found.append(f"{peer.title} is not pinned; pin every guard or none")
        elif peer.goal is None or not same_box(peer.goal, goal):
            found.append(f"{peer.title} does not have these bounds")
        elif peer.unsaved:
            found.append(f"{peer.title} cannot write its state file")
    served = [*vehicles, *(vehicle for peer in peers for vehicle in peer.vehicles)]
    if missing := problem.unserved(served):
        found.append(f"no guard reports for vehicle {listed(missing)}")
    return found
