"""Changing the terms of a guard's vehicles while they drive."""

import threading
from collections.abc import Collection, Sequence
from typing import Any

from ....errors import InputError, listed
from ....safety.shield.changes import TermsRefusedError, check_change
from ...middleware import OK, WARN, Diagnostic
from ...platoon_terms import PlatoonTerms
from ..graph import has_watchdog
from .vehicle import Vehicle


class TermsInForce:
    """Which certificate each vehicle obeys. ``lock`` is held for one vehicle at a time."""

    def __init__(
        self, node: Any, platoon: PlatoonTerms, vehicles: Sequence[Vehicle], lock: threading.Lock
    ) -> None:
        self._node = node
        self._platoon = platoon
        self._vehicles = {vehicle.number: vehicle for vehicle in vehicles}
        self._digests = dict.fromkeys(self._vehicles, platoon.digest)
        self._lock = lock

    def change(self, platoon: PlatoonTerms, changed: Collection[int], active: bool) -> None:
        """Try the change on every vehicle, and then make it, or raise an `InputError`.

        Of two neighbours, one can always go first: the follower if its ``ahead_brake`` does not
        fall, and otherwise the vehicle ahead. So a pass in each direction reaches all.

        ``changed`` lists other guards' vehicles that are said to obey the new terms already.
        """
        new = platoon.followers
        if new.keys() != self._platoon.followers.keys():
            raise InputError(
                "certificate_file: refused: it is for another number of vehicles; "
                "stop the platoon, and restart the guards"
            )
        vouched = {number: new[number] for number in changed if number in new}
        afterwards = vouched | {number: new[number] for number in self._vehicles}
        for number, vehicle in self._vehicles.items():
            old = vehicle.guard.terms
            neighbours = platoon.neighbours(number, afterwards)
            try:
                is_other_stop = new[number].full_braking != old.full_braking
                if is_other_stop and has_watchdog(self._node, vehicle.publisher):
                    raise TermsRefusedError(
                        "shield.brake: the watchdog stops with the old value; "
                        "stop the vehicle, and restart both"
                    )
                check_change(old, new[number], *neighbours)
                if active:
                    with self._lock:
                        vehicle.check_terms(new[number], *neighbours)
            except TermsRefusedError as error:
                raise _refusal(number, error) from None
        refusals: dict[int, TermsRefusedError] = {}
        for number in sorted(self._vehicles) + sorted(self._vehicles, reverse=True):
            if self._digests[number] == platoon.digest:
                continue
            in_force = vouched | {n: other.guard.terms for n, other in self._vehicles.items()}
            vehicle = self._vehicles[number]
            with self._lock:
                try:
                    if active:
                        vehicle.change_terms(new[number], *platoon.neighbours(number, in_force))
                    else:
                        vehicle.start_afresh(new[number])
                except TermsRefusedError as error:
                    refusals[number] = error
                    continue
            refusals.pop(number, None)
            self._digests[number] = platoon.digest
        if refusals:
            raise _refusal(*refusals.popitem())
        self._platoon = platoon

    def finding(self) -> Diagnostic:
        """Say which certificate is in force, and whether only some vehicles have left it."""
        values = {"sha256": self._platoon.digest}
        ahead = [n for n, digest in self._digests.items() if digest != self._platoon.digest]
        if ahead:
            message = f"only vehicle {listed(ahead)} took new terms; set certificate_file again"
            return Diagnostic("certificate", WARN, message, values)
        return Diagnostic("certificate", OK, "verified and in force", values)


def _refusal(vehicle: int, error: TermsRefusedError) -> InputError:
    hint = ""
    if str(error).endswith(" first"):
        hint = ", and then name that vehicle in changed_vehicles"
    return InputError(f"certificate_file: refused for vehicle {vehicle}: {error}{hint}")
