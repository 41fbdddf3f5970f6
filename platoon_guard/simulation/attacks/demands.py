"""Attacks that own a follower's whole demand, and not only the CACC term that is added to it."""

import numpy as np

from ...model.declared import declared_range, takes_speeds
from ...model.problem import Array
from ...model.scenario import Attack
from ...safety.declared_terms import terms_of
from ...safety.shield.needed_gap import needed_gap
from ..inputs.disturbances import emergency_braking
from ..motion import gaps, speeds
from .attacker import Attacker, Falsifier, Falsify, Knowledge, StepInputs

_SETTLING = 1.0  # s until full throttle is sure to show in the closing speed


def full_throttle(attacker: Attacker) -> Falsify:
    """Demand all that each target can, or ``amplitude``. As a speed: twice the cruise speed."""
    scenario = attacker.known.scenario
    amplitude = attacker.attack.amplitude
    attacker.require_followers()
    if takes_speeds(scenario):
        return _holding(attacker, abs(amplitude or max(2 * scenario["model.speed"], 1.0)))
    return _holding(attacker, declared_range(scenario)[1] if amplitude is None else abs(amplitude))


def brake_check(attacker: Attacker) -> Falsify:
    """Brake as hard as each target can, or by ``amplitude``. As a speed: zero."""
    scenario = attacker.known.scenario
    amplitude = attacker.attack.amplitude
    attacker.require_followers()
    if takes_speeds(scenario):
        return _holding(attacker, 0.0)
    return _holding(
        attacker, -(declared_range(scenario)[0] if amplitude is None else abs(amplitude))
    )


def _holding(attacker: Attacker, demands: Array | float) -> Falsify:
    each = np.broadcast_to(demands, attacker.targets.shape).tolist()
    owned = {vehicle - 1: each[vehicle - 1] for vehicle in attacker.attack.targets}
    return lambda step: step.demands.update(owned)


class TimedStopAttacker(Falsifier):
    """worst_case against the shield: full throttle, and the leader's stop at the worst moment.

    That is when the foremost target closes in fastest: when it reaches the gap that full throttle
    needs, or when its shield has begun to slow it. ``stopped_at`` is that step.
    """

    def __init__(self, attack: Attack, known: Knowledge) -> None:
        super().__init__(full_throttle, attack, known)
        self._victim = max(attack.targets) - 1
        self._terms = terms_of(known.scenario)[self._victim]
        self._closing = -np.inf
        self.stopped_at: int | None = None

    def falsify(self, step: StepInputs) -> None:
        """Replace the targets' demands, and drive the leader."""
        super().falsify(step)
        if self.stopped_at is None and self._is_worst(step):
            self.stopped_at = step.number
        step.disturbance = np.zeros(1)
        if self.stopped_at is not None:
            step.disturbance = emergency_braking(self.known.scenario, step.full)

    def _is_worst(self, step: StepInputs) -> bool:
        terms = self._terms
        gap = gaps(self.problem, step.full[None])[0, self._victim]
        own, ahead = speeds(self.problem, step.full[None])[0, self._victim : self._victim + 2]
        slowing = own - ahead <= self._closing
        self._closing = own - ahead
        if slowing and (step.number - self.first) * self.dt > _SETTLING + terms.delay:
            return True
        committed = own + terms.accel * (terms.period + terms.delay + terms.lag)
        return bool(gap <= needed_gap(terms, committed, ahead - committed, fresh=True))
