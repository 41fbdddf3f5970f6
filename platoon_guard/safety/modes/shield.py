"""The shield: each follower's whole demand is limited by its own sensors. See `safety.shield`."""

import math
from collections.abc import Sequence
from types import MappingProxyType

import numpy as np

from ...errors import InputError, NoSafeBoundsError, shown
from ...model.problem import Array, Box, Problem
from ...model.scenario import Scenario
from ..certificate import Certificate
from ..checker import verify
from ..declared_terms import leader_braking, terms_of
from ..rig.guard import Rig, VehicleGuard
from ..rig.ranges import GapReading
from ..rig.rule import ShieldOutcome, VehicleShield
from ..shield.terms import ShieldTerms, shield_assumptions
from .interface import FindBounds, Guard, Mode, Needs

# What only the linear proof can honour. A shield's certificate leaves these keys out.
UNPROVED_KEYS = (
    "danger.min_speed", "danger.max_accel", "danger.max_brake", "danger.max_speed_error",
    "danger.half_spaces", "initial.upper", "initial.lower",
)  # fmt: skip


class ShieldMode(Mode):
    """It trusts no controller and no other vehicle, so it needs no solver and no planner."""

    name = "shield"
    label = "shield"
    proved = True
    needs = Needs.OWN_SENSORS
    on_fault = "braking"
    planning_keys = MappingProxyType({})
    methods = ()
    one_for_all = False

    def plan(self, scenario: Scenario, find_bounds: FindBounds) -> Certificate:
        """Fill in the terms, and refuse those that cannot hold."""
        leader_braking(scenario.problem)  # refuses a model with no followers
        scenario = scenario.updated(dict.fromkeys(UNPROVED_KEYS))
        problem = scenario.problem
        certificate = Certificate(problem, Box.zero(problem.inputs), shield=terms_of(scenario))
        _require_safe(certificate)
        return certificate

    def misfit(self, certificate: Certificate) -> str:
        """Ask for the terms."""
        if certificate.shield is None:
            return "it has no shield section; plan with --guard shield"
        return ""

    def guard(self, problem: Problem, certificate: Certificate) -> Guard:
        """Give each follower its shield."""
        assert certificate.shield is not None
        leader_braking(problem)
        if len(certificate.shield) != problem.inputs:
            raise InputError(
                f"model.vehicles: the certificate is for {len(certificate.shield)} followers, "
                f"and the scenario has {problem.inputs}"
            )
        if any(terms.sure_braking <= 0 for terms in certificate.shield):
            _require_safe(certificate)  # with such terms the rule cannot even be computed
        if Rig.of(certificate.shield[0]) != Rig():
            return RigShielding(problem, certificate.shield)
        return Shielding(problem, certificate.shield)

    def assumptions(self, certificate: Certificate) -> list[str]:
        """List the shield's own. None is about a controller or a message."""
        assert certificate.shield is not None
        return shield_assumptions(certificate.shield[0])


class Shielding(Guard):
    """The shields of a simulated platoon, which has been driving steadily before the run."""

    def __init__(self, problem: Problem, followers: Sequence[ShieldTerms]) -> None:
        super().__init__(problem, problem.limits)
        self.followers = followers
        self._shields = [VehicleShield(terms, steady=True) for terms in followers]

    def limit_demands(self, time: float, requests: Array, readings: Array) -> Array:
        """Step each shield."""
        rows = zip(self._shields, requests.tolist(), *readings.tolist(), strict=True)
        demands = [
            shield.step(time, request, gap, speed, relative_speed)
            for shield, request, gap, speed, relative_speed in rows
        ]
        outcomes = [shield.outcome for shield in self._shields]
        for outcome in ShieldOutcome:  # counting is far quicker than hashing each
            if count := outcomes.count(outcome):
                self.outcomes[outcome.value] += count
        return np.array(demands)

    def demand_limits(self) -> Array:
        """Return each shield's limit."""
        return np.array([shield.limit() for shield in self._shields])

    def restarted(self) -> Guard:
        """Return the same shields with no memory."""
        return type(self)(self.problem, self.followers)


class RigShielding(Shielding):
    """The same for speed commands, or ranges alone, through the `VehicleGuard` of a rig."""

    def __init__(self, problem: Problem, followers: Sequence[ShieldTerms]) -> None:
        super().__init__(problem, followers)
        self._guards = [VehicleGuard(terms, Rig.of(terms), steady=True) for terms in followers]
        self._limits = np.zeros(len(followers))

    def limit_demands(self, time: float, requests: Array, readings: Array) -> Array:
        """Give each guard its readings, and then its request."""
        demands = []
        limits = []
        rows = zip(self._guards, requests.tolist(), *readings.tolist(), strict=True)
        for guard, request, gap, speed, relative_speed in rows:
            guard.sense_speed(time, speed)
            if guard.rig.relative_speed_sensor:
                guard.sense_relative_speed(time, relative_speed)
            guard.sense_gap(time, None if math.isnan(gap) else GapReading(gap))
            demands.append(guard.request(time, request))
            status = guard.status(time)
            limits.append(status.limit)
            self.outcomes[status.outcome.value] += 1
        self._limits = np.array(limits)
        return np.array(demands)

    def demand_limits(self) -> Array:
        """Return each guard's limit."""
        return self._limits


class Shield(VehicleShield):
    """The shield of one follower, for a control loop of your own.

    Call `step` at least once every ``shield.period``, and send the vehicle what it returns. It
    passes the largest demand u, up to the request, with

        distance(u)  <=  gap - gap error - min_gap + v_ahead² / (2 B)

    where distance(u) is the most that the vehicle travels if u is followed by full braking. What
    was sent before the first step counts as ``shield.accel``, so it may start while moving.

    Parameters
    ----------
    certificate : Certificate
        From ``plan --guard shield``. It is verified here.
    vehicle : int
        The follower's number. Vehicle 1 is the last.

    Raises
    ------
    InputError
        The certificate is not a shield's, or has no such follower.
    NoSafeBoundsError
        Its terms cannot hold.

    Examples
    --------
    >>> import platoon_guard as pg
    >>> scenario = pg.scenario_from({
    ...     "model": {"type": "time_gap", "vehicles": 8, "dt": 0.05, "lag": 0.3},
    ...     "disturbance": {"lower": -8, "upper": 2},
    ...     "danger": {"min_gap": 0.5},
    ...     "shield": {"brake": 8, "accel": 3, "delay": 0.1},
    ... })
    >>> shield = pg.Shield(pg.plan(scenario, guard="shield"), vehicle=1)
    >>> round(shield.needed_gap(25.0), 2)
    11.39
    >>> shield.step(0.00, request=1.0, gap=40.0, speed=25.0, relative_speed=0.0)
    1.0
    >>> shield.step(0.05, request=1.0, gap=8.0, speed=25.0, relative_speed=0.0)
    -8.0
    >>> shield.outcome.value
    'braking fully: inside the needed gap'
    """

    def __init__(self, certificate: Certificate, vehicle: int = 1) -> None:
        if certificate.shield is None:
            raise InputError(f"certificate: {ShieldMode().misfit(certificate)}")
        followers = range(1, len(certificate.shield) + 1)
        if isinstance(vehicle, bool) or vehicle not in followers:
            raise InputError(
                f"vehicle: expected a follower from 1 to {followers[-1]}, got {shown(vehicle)}"
            )
        if certificate.shield[0].speed_commands:
            raise InputError("certificate: it is for speed commands, not for accelerations")
        _require_safe(certificate)
        super().__init__(certificate.shield[int(vehicle) - 1])


def _require_safe(certificate: Certificate) -> None:
    if reasons := verify(certificate).reasons:
        raise NoSafeBoundsError(f"no safe shield: {'; '.join(reasons[:3])}")
