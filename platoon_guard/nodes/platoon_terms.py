"""A shield's certificate file, and what a change of terms may assume of the neighbours."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import inf

from ..errors import InputError, NoSafeBoundsError
from ..model.files import read_text
from ..safety.certificate_file import digest, verified_shield
from ..safety.shield.terms import ShieldTerms


@dataclass(frozen=True)
class PlatoonTerms:
    """A verified certificate: each follower's terms by its number, and the file's `digest`."""

    followers: Mapping[int, ShieldTerms]
    leader_braking: float
    digest: str

    def neighbours(
        self, vehicle: int, in_force: Mapping[int, ShieldTerms]
    ) -> tuple[float | None, float | None]:
        """Return ``follower_allows`` and ``ahead_can_brake`` for `VehicleGuard.change_terms`.

        ``in_force`` holds the terms that other vehicles are known to obey. None means unknown.
        """
        follower_allows = None
        if vehicle == 1:
            follower_allows = inf
        elif vehicle - 1 in in_force:
            follower_allows = in_force[vehicle - 1].ahead_brake
        ahead_can_brake = None
        if vehicle == len(self.followers):
            ahead_can_brake = self.leader_braking
        elif vehicle + 1 in in_force:
            ahead_can_brake = in_force[vehicle + 1].hardest_braking
        return follower_allows, ahead_can_brake


def load_terms(file: str) -> PlatoonTerms:
    """Read and verify a shield's certificate, or raise an error that names the parameter."""
    if not file:
        raise InputError(
            "certificate_file: a shield needs one; write it with "
            "'platoon-guard plan SCENARIO --guard shield -o FILE'"
        )
    try:
        text = read_text(file)
        certificate = verified_shield(text)
    except (InputError, NoSafeBoundsError) as error:
        raise type(error)(f"certificate_file: refused: {error}") from None
    followers = dict(enumerate(certificate.shield, start=1))
    return PlatoonTerms(followers, certificate.leader_braking, digest(text))
