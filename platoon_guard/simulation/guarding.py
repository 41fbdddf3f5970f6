"""The choice of guard for a run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ..errors import NoSafeBoundsError
from ..model.problem import Array, Box
from ..model.scenario import Scenario
from ..planning.planner import plan
from ..safety.certificate import Certificate
from ..safety.modes import OFF, Guard, Mode, mode_named
from .receiver import Message


@dataclass(frozen=True, eq=False)
class Guarding:
    """What stands between the commands and the vehicles.

    Offline, that is ``guard`` itself. A live guard in another process is reached through
    ``relay``, which maps messages to their answers, or ``decide``, which maps (time, request,
    measured state) to the commands. ``guard`` is then the copy that attackers try things on.
    """

    mode: Mode
    guard: Guard
    relay: Callable[[Sequence[Message]], list[float]] | None = None
    decide: Callable[[int, Array, Array], Array] | None = None

    @property
    def bounds(self) -> Box:
        """What gets through at most."""
        return self.guard.bounds


def certificate_for(scenario: Scenario, mode: str) -> Certificate:
    """Plan what the guard needs in this mode."""
    try:
        return plan(scenario, mode)
    except NoSafeBoundsError as error:
        if scenario.has_shield and not mode_named(mode).guards_whole_demand:
            hint = "the scenario has a shield section, so try --guard shield"
            raise NoSafeBoundsError(f"{error}; {hint}") from None
        raise


def guarding_for(scenario: Scenario, name: str, certificate: Certificate | None = None) -> Guarding:
    """Set up an offline guard, planning for it unless a certificate is given."""
    mode = mode_named(name)
    if not mode.proved:
        return Guarding(mode, OFF.guard(scenario.problem, None))
    certificate = certificate or certificate_for(scenario, name)
    if misfit := mode.misfit(certificate):
        raise NoSafeBoundsError(f"the certificate does not serve the {mode.label}: {misfit}")
    return Guarding(mode, mode.guard(scenario.problem, certificate))
