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

from ...errors import InputError, NoSafeBoundsError
from ...model.problem import Box
from ..certificate import Certificate
from .handover_note import HandoverNote
from .peers import common_hold, obstacles, part_of, same_box
from .state_file import state_text
from .status import GuardStatus
from .switching import BoundsInForce, merged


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

    ``recalled`` is the box and the history in its state file.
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
        box, history = recalled or (None, None)
        self.bounds = BoundsInForce(surroundings.now(), box, history, self._remember, self._enforce)
        self.certificate: Certificate | None = None
        self.digest = ""
        self.unsaved = ""
        self.conflict = ""
        self.awaited: list[str] = []
        self._note: HandoverNote | None = None
        self._replaced: Box | None = None
        self._promised: Box | None = None  # what the other vehicles may get on this guard's word
        self._stored = ""

    @property
    def others(self) -> list[int]:
        """The vehicles of the certificate's platoon that this guard does not serve."""
        if self.certificate is None:
            return []
        return self.certificate.problem.unserved(self._identity.vehicles)

    @property
    def waiting(self) -> bool:
        """Whether wider bounds wait for the word of a planner or of other guards."""
        return self.bounds.pending is not None and self.bounds.release_at is None

    def status(self) -> GuardStatus:
        """Return what the planner and the other guards must know."""
        return replace(
            self._identity,
            certificate=self.digest,
            box=self.bounds.box,
            history=self.bounds.history,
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
        may_widen = released or not self.others
        with suppress(InputError):  # `unsaved` has the reason, and `tick` tries again
            self.bounds.offer(certificate.bounds, hold, may_widen, self._surroundings.now())
        if not may_widen:
            self.bounds.release_at = None
        if self.waiting:
            self._save()

    def give_way_to_governor(self, certificate: Certificate, name: str) -> None:
        """Record that any physical command may pass, which later fixed bounds must outlast."""
        box = Box.zero(certificate.problem.inputs)
        history = merged(self.bounds.history, certificate.problem.limits)
        self._remember(box, history)
        self.bounds.box = box
        self.bounds.history = history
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
        pending = self.bounds.pending
        if pending is None or self.conflict or not self._identity.pinned:
            return
        if pending.contains(merged(self.bounds.history, pending).resized(len(pending.upper))):
            self.bounds.release_at = self._surroundings.now()

    def tick(self) -> None:
        """End a hold whose time has come, and repeat a write that failed."""
        with suppress(InputError):  # `unsaved` has the reason, and nothing has widened
            self.bounds.tick(self._surroundings.now())
        if self.unsaved and self.bounds.release_at is None:
            self._save()

    def _compare(self, own: Box, theirs: Box, title: str) -> None:
        """Fall back to the intersection if another guard is to have other bounds."""
        if same_box(own, theirs):
            return
        self.conflict = f"{title} has a certificate with other bounds"
        self.bounds.pending = own
        self.bounds.release_at = None
        self.bounds.narrow(theirs.resized(len(own.upper)), self._surroundings.now())
        self._save()

    def _seek_agreement(self, certificate: Certificate, peers: Sequence[GuardStatus]) -> None:
        """Start the hold once every vehicle is pinned to the same bounds."""
        problem = certificate.problem
        for peer in peers:
            self._learn(peer.history)
        self.awaited = obstacles(problem, self._identity.vehicles, certificate.bounds, peers)
        if self.awaited:
            self.bounds.release_at = None
            return
        self.conflict = ""
        if not self.waiting:
            return
        history = merged(self.bounds.history, Box.zero(problem.inputs))
        try:
            hold = common_hold(problem, certificate.bounds, history, [self.status(), *peers])
        except (InputError, NoSafeBoundsError) as error:
            self.awaited = [f"no hold covers the guards' past bounds: {error}"]
            return
        self.bounds.release_at = self._surroundings.now() + hold

    def _learn(self, past: Box | None) -> None:
        if past is not None:
            self.bounds.history = merged(self.bounds.history, past)

    def _enforce(self, box: Box) -> float:
        self._surroundings.enforce(box)
        return self._surroundings.now()

    def _save(self) -> None:
        box = self.bounds.box or Box.zero(1)
        with suppress(InputError):  # `unsaved` has the reason
            self._remember(box, merged(self.bounds.history, box))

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
