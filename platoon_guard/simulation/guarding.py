"""The choice of guard for a run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ..control.settings import declared_followers
from ..errors import InputError, NoSafeBoundsError
from ..model.problem import Array, Box
from ..model.scenario import Scenario
from ..planning.planner import plan
from ..safety.certificate import Certificate
from ..safety.declared_terms import leader_braking
from ..safety.linear.cacc_guard import CaccGuard
from ..safety.modes import Mode, mode_named
from ..safety.shield.terms import ShieldTerms, faults_of
from .receiver import Message


@dataclass(frozen=True, eq=False)
class Guarding:
    """What stands between the commands and the vehicles.

    Offline, that is ``guard`` itself. A live guard in another process is reached through
    ``relay``, which maps messages to their answers, or ``decide``, which maps (time, request,
    measured state) to the commands. ``guard`` is then the copy that attackers try things on.
    A shield passes every CACC term, and ``shields`` has the terms of each follower's.
    """

    mode: Mode
    guard: CaccGuard
    relay: Callable[[Sequence[Message]], list[float]] | None = None
    decide: Callable[[int, Array, Array], Array] | None = None
    shields: Sequence[ShieldTerms] = ()

    @property
    def bounds(self) -> Box:
        """What gets through at most."""
        return self.guard.bounds


def guarding_for(scenario: Scenario, name: str, certificate: Certificate | None = None) -> Guarding:
    """Set up an offline guard, planning for it unless a certificate is given."""
    mode = mode_named(name)
    if not mode.proved:
        return Guarding(mode, CaccGuard.of(mode, scenario.problem, None))
    certificate = certificate or plan(scenario, name)
    if misfit := mode.misfit(certificate):
        raise NoSafeBoundsError(f"the certificate does not serve the {mode.label}: {misfit}")
    guard = CaccGuard.of(mode, scenario.problem, certificate)
    if not mode.guards_whole_demand:
        return Guarding(mode, guard)
    assert certificate.shield is not None
    _require_fit(scenario, certificate.shield)
    if reasons := faults_of(certificate.shield, leader_braking=0.0):
        raise NoSafeBoundsError(f"no safe shield: {'; '.join(reasons[:3])}")
    return Guarding(mode, guard, shields=certificate.shield)


def _require_fit(scenario: Scenario, shields: Sequence[ShieldTerms]) -> None:
    """Refuse shields that are wired for other vehicles, or need calls more often than a step."""
    leader_braking(scenario.problem)  # refuses a model with no followers
    declared = declared_followers(scenario)
    if len(shields) != len(declared):
        raise InputError(
            f"model.vehicles: the certificate is for {len(shields)} followers, "
            f"and the scenario has {len(declared)}"
        )
    for key, wiring in (
        ("shield.command", lambda terms: terms.speed_commands),
        ("shield.range_sensors", lambda terms: len(terms.range_sensors)),
        ("field", lambda terms: terms.field is None),
    ):
        if wiring(shields[0]) != wiring(declared[0]):
            raise InputError(f"{key}: the certificate and the scenario disagree on it")
    dt = scenario.problem.plant.dt
    period = min(terms.period for terms in declared)
    if period < dt:
        raise InputError(
            f"model.dt: a simulation calls the shield once a step, so {dt:g} s must not be above "
            f"shield.period, {period:g} s"
        )
