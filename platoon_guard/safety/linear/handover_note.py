"""What a planner tells the guards about a handover, under ``handover`` in a certificate."""

from dataclasses import dataclass

from ...errors import InputError
from ...model.problem import Box
from ..certificate import Certificate
from .status import box_from, text_from


@dataclass(frozen=True, eq=False)
class HandoverNote:
    """The planner's word, which no guard can verify.

    ``goal`` is the box that the handover leads to, and ``history`` holds every box that may have
    been in force before it. ``planner`` is new with each planner process. A release names, in
    ``follows``, the digest of the certificate that every guard confirmed.
    """

    goal: Box
    history: Box | None = None
    planner: str = ""
    released: bool = False
    follows: str = ""

    @classmethod
    def of(cls, certificate: Certificate) -> "HandoverNote":
        """Read a certificate's note. One without a note releases nothing."""
        note = certificate.notes.get("handover", {})
        if not isinstance(note, dict):
            raise InputError("handover: expected a mapping")
        boxes = {
            name: box_from(note[name], f"handover.{name}").resized(certificate.problem.inputs)
            for name in ("next", "history")
            if name in note
        }
        return cls(
            goal=boxes.get("next", certificate.bounds),
            history=boxes.get("history"),
            planner=text_from(note, "planner"),
            released=note.get("released") is True,
            follows=text_from(note, "follows"),
        )

    def releases(self, confirmed: str) -> bool:
        """Whether this is a release for a guard whose present certificate has this digest.

        A release that comes late, after the guard has confirmed another handover, is void.
        """
        return self.released and self.follows in ("", confirmed)
