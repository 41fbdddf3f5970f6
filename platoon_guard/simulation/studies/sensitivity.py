"""How far each lag and gain may be wrong before a certificate fails. A search, and not a proof.

The guard keeps its certificate, while the vehicles get other values than the declared ones. A
*failure* is an attack that reaches danger on those vehicles, or an unstable model. A failure that
is found is real. Finding none proves nothing: only some values and some attacks are tried.
One key changes at a time, and the bisection takes a larger error to do no less harm.
"""

import itertools
import math
from bisect import bisect_left
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np

from ...errors import InputError
from ...model.models import build_problem
from ...model.problem import Array, Problem, eigenvalues
from ...model.scenario import scenario_from
from ...planning.witness import best_values
from ...progress import progress
from ...safety.certificate import Certificate
from ...safety.modes import GOVERNOR
from ..guarding import Guarding, guarding_for
from ..stepping import Simulation

# The errors that are tried, as shares of the declared value. At most five tries settle each.
SHARES = (0.001, 0.002, 0.005, 0.01, 0.015, 0.02, 0.03, 0.04, 0.05, 0.07, 0.1, 0.15, 0.2, 0.3, 0.5)

# These keep the search quick.
_MOST_VEHICLES_ONE_BY_ONE = 5
_MOST_VEHICLES_FOR_ALL_MIXES = 4
_MOST_HALF_SPACES = 8
_GOVERNED_RUN = 60.0  # s

_KEYS = ("model.lag", "model.kp", "model.kd")
_TIME_CONSTANTS = 8  # of the slowest mode, beyond the time for a wave to pass along the platoon
_STEP_SIZE = 0.5  # the longest step of an attack on a continuous model, times its fastest mode

_ALTERNATING_IN_WORDS = '"Each either way" adds only the two patterns that alternate the sides.'

# Says whether the certificate fails if some of the scenario's keys truly have these values.
Fails = Callable[[Mapping[str, Any]], bool]


@dataclass(frozen=True)
class Tolerance:
    """No failure was found with an error of ``passed``, and one was with an error of ``failed``.

    Both are shares of the declared value. ``passed`` is zero if the least of `SHARES` fails, and
    ``failed`` is None if the largest does not.
    """

    passed: float
    failed: float | None


@dataclass(frozen=True)
class KeyTolerance:
    """What was found for ``key``, which is wrong in one ``vehicle``, or in all if that is None.

    The true values lie ``below`` the ``declared`` ones, or ``above`` them. ``either`` lets each
    vehicle take its own side, and is None where no such mix was tried.
    """

    key: str
    vehicle: int | None
    declared: tuple[float, ...]
    below: Tolerance
    above: Tolerance
    either: Tolerance | None


@dataclass(frozen=True)
class Search:
    """The findings, and in sentences what was searched."""

    findings: tuple[KeyTolerance, ...]
    scope: tuple[str, ...]


def search_fixed_bounds(certificate: Certificate) -> Search:
    """Search with the exact worst-case attack on the certificate's fixed bounds."""
    problem = certificate.problem
    rows = _tightest_half_spaces(certificate)
    scope = ["Each try plays the worst commands, disturbance, errors and start for its vehicles."]
    if len(rows) < len(problem.danger.b):
        names = ", ".join(problem.danger.names[row] for row in rows)
        scope.append(f"Of {len(problem.danger.b)} constraints, only these are attacked: {names}.")
    vehicles = problem.values.get("model.vehicles", 0)
    one_by_one = vehicles <= _MOST_VEHICLES_ONE_BY_ONE
    if not one_by_one:
        scope.append(f"Above {_MOST_VEHICLES_ONE_BY_ONE} vehicles, none is tried on its own.")
    mixes = _alternating
    if vehicles <= _MOST_VEHICLES_FOR_ALL_MIXES:
        mixes = _every_mix
        scope.append('"Each either way" tries every pattern of lower and higher.')
    else:
        scope.append(_ALTERNATING_IN_WORDS)

    def fails(truth: Mapping[str, Any]) -> bool:
        try:
            real = build_problem({**problem.values, **truth})
        except InputError:  # the model is unstable
            return True
        plant = real.plant
        horizon = _TIME_CONSTANTS / min(plant.decay_rate, problem.plant.decay_rate)
        if plant.continuous:
            fastest = float(np.abs(eigenvalues(plant.A)).max())
            real = replace(real, plant=replace(plant, dt=_STEP_SIZE / fastest))
            horizon += 2 * math.fsum(np.resize(real.values["model.headway"], real.inputs))
        blocks = best_values(real, certificate.bounds, rows, horizon)
        return any((values >= real.danger.b[rows]).any() for values in blocks)

    return Search(_findings(problem, fails, one_by_one, mixes), tuple(scope))


def search_governor(certificate: Certificate) -> Search:
    """Search with simulated attacks on the certificate's governor."""
    problem = certificate.problem
    terms = certificate.governor
    assert terms is not None
    keys = {
        **problem.values,
        "governor.state_error": terms.state_error.tolist(),
        "governor.delay": terms.delay,
        "simulation.duration": _GOVERNED_RUN,
    }
    scenario = scenario_from(keys)
    guard = guarding_for(scenario, GOVERNOR.name, certificate).guard
    is_short = problem.values.get("model.vehicles", 0) <= _MOST_VEHICLES_ONE_BY_ONE
    attacks = ("worst_case", "adaptive") if is_short else ("adaptive",)

    def fails(truth: Mapping[str, Any]) -> bool:
        try:
            real = scenario.updated(truth)
        except InputError:  # the model is unstable
            return True
        for kind in attacks:
            attacked = real.updated({"attack.kind": kind, "attack.start": 0})
            with closing(Simulation(attacked, Guarding(GOVERNOR, guard.restarted()))) as run:
                while not run.done:
                    run.advance()
            if np.any(run.watch().reached >= real.problem.danger.b):
                return True
        return False

    scope = (
        f"Each try is a run of {_GOVERNED_RUN:g} s under {' and one under '.join(attacks)}.",
        "No attack is sure to be the worst for a governor, so it may fail at smaller errors.",
        "No vehicle is tried on its own.",
        _ALTERNATING_IN_WORDS if is_short else "All vehicles are wrong in the same way.",
    )
    mixes = _alternating if is_short else None
    return Search(_findings(problem, fails, one_by_one=False, mixes=mixes), scope)


def _findings(
    problem: Problem, fails: Fails, one_by_one: bool, mixes: Callable[[int], list[Array]] | None
) -> tuple[KeyTolerance, ...]:
    """Try each lag and gain of the model, one key at a time."""
    keys = [key for key in _KEYS if key in problem.lists]
    findings = []
    with progress("Searching wrong lags and gains", len(keys), "keys") as advance:
        for key in keys:
            count = problem.values["model.vehicles"] if key == "model.lag" else problem.inputs
            declared = np.resize(problem.values[key], count)
            tolerance = partial(_tolerance, fails, key, declared)
            everyone = np.ones(count)
            below, above = tolerance([-everyone]), tolerance([everyone])
            either = None
            if count > 1 and mixes:
                either = min(below, above, tolerance(mixes(count)), key=attrgetter("passed"))
            findings.append(KeyTolerance(key, None, tuple(declared.tolist()), below, above, either))
            for index, alone in enumerate(np.eye(count) if one_by_one and count > 1 else ()):
                own = (float(declared[index]),)
                below, above = tolerance([-alone]), tolerance([alone])
                findings.append(KeyTolerance(key, index + 1, own, below, above, None))
            advance(1)
    return tuple(findings)


def _tolerance(fails: Fails, key: str, declared: Array, patterns: Sequence[Array]) -> Tolerance:
    """Bisect `SHARES` for the first at which some ``declared (1 + share pattern)`` fails."""

    def fails_at(share: float) -> bool:
        return any(fails({key: (declared * (1 + share * signs)).tolist()}) for signs in patterns)

    if not fails_at(SHARES[-1]):
        return Tolerance(passed=SHARES[-1], failed=None)
    first = bisect_left(SHARES[:-1], True, key=fails_at)
    return Tolerance(passed=SHARES[first - 1] if first > 0 else 0.0, failed=SHARES[first])


def _every_mix(count: int) -> list[Array]:
    """Return the patterns of signs, one sign a vehicle, that hold both signs."""
    patterns = itertools.product((-1.0, 1.0), repeat=count)
    return [np.array(signs) for signs in patterns if len(set(signs)) == 2]


def _alternating(count: int) -> list[Array]:
    signs = np.resize([-1.0, 1.0], count)
    return [signs, -signs]


def _tightest_half_spaces(certificate: Certificate) -> Array:
    """Return all half-spaces if they are few, and else some spread over the tightest."""
    constraints = certificate.notes["constraints"]
    used = np.array([row["worst"] / row["limit"] for row in constraints])
    if len(used) <= _MOST_HALF_SPACES:
        return np.arange(len(used))
    threshold = min(0.99 * used.max(), np.sort(used)[-_MOST_HALF_SPACES])
    tight = np.flatnonzero(used >= threshold)
    return tight[np.linspace(0, len(tight) - 1, _MOST_HALF_SPACES).round().astype(int)]
