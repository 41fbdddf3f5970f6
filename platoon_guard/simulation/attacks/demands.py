"""Attacks that own a follower's whole demand, and not only the CACC term that is added to it."""

import numpy as np

from ...errors import InputError
from ...model.declared import declared_range, takes_speeds
from ...model.problem import Problem
from ...model.scenario import Attack, Scenario
from ...safety.declared_terms import terms_of
from ...safety.modes import Mode
from ...safety.rig.rule import needed_gap
from ..disturbances import emergency_braking
from ..motion import gaps, speeds
from .messages import Attacker, StepInputs

DEMAND_ATTACKS = ("full_throttle", "brake_check")

_SETTLING = 1.0  # s until full throttle is sure to show in the closing speed


def owns_demands(scenario: Scenario) -> bool:
    """Whether one of the scenario's attacks owns whole demands under every guard."""
    return any(attack.kind in DEMAND_ATTACKS for attack in scenario.attacks)


def plays_for_the_shield(scenario: Scenario, mode: Mode) -> bool:
    """Whether a run is the shield's, or the unguarded one to compare with it."""
    return mode.guards_whole_demand or (scenario.has_shield and not mode.proved)


def attacked_problem(scenario: Scenario, mode: Mode) -> Problem:
    """Return the problem that attacks on the CACC term plan on.

    They pick its errors. In a run for the shield, the ``simulation`` keys alone set the errors.
    """
    if plays_for_the_shield(scenario, mode):
        return scenario.problem.without_uncertainty()
    return scenario.problem


class DemandAttacker(Attacker):
    """full_throttle and brake_check: each target demands all that it can, or ``amplitude``.

    For speed commands, full throttle asks for twice the cruise speed, and a brake check for zero.
    """

    def __init__(self, attack: Attack, scenario: Scenario, now: int) -> None:
        if scenario.problem.leader is None:
            raise InputError(f"attack.kind: {attack.kind} needs the followers of time_gap")
        super().__init__(attack, scenario.problem, now)
        brake, accel = declared_range(scenario)
        sizes = brake if attack.kind == "brake_check" else accel
        if attack.amplitude is not None:
            sizes = np.full(len(sizes), abs(attack.amplitude))
        demands = -sizes if attack.kind == "brake_check" else sizes
        if takes_speeds(scenario):
            top_speed = attack.amplitude or max(2 * scenario["model.speed"], 1.0)
            demands = np.full(len(sizes), 0.0 if attack.kind == "brake_check" else abs(top_speed))
        self._demands = {vehicle - 1: float(demands[vehicle - 1]) for vehicle in attack.targets}

    def falsify(self, moment: StepInputs) -> None:
        """Replace the targets' demands."""
        moment.demands |= self._demands


class TimedStopAttacker(DemandAttacker):
    """worst_case against the shield: full throttle, and the leader's stop at the worst moment.

    That is when the foremost target closes in fastest: when it reaches the gap that full throttle
    needs, or when its shield has begun to slow it. ``stopped_at`` is that step.
    """

    def __init__(self, attack: Attack, scenario: Scenario, now: int) -> None:
        super().__init__(attack, scenario, now)
        self._scenario = scenario
        self._victim = max(attack.targets) - 1
        self._terms = terms_of(scenario)[self._victim]
        self._closing = -np.inf
        self.stopped_at: int | None = None

    def falsify(self, moment: StepInputs) -> None:
        """Replace the targets' demands, and drive the leader."""
        super().falsify(moment)
        if self.stopped_at is None and self._is_worst(moment):
            self.stopped_at = moment.step
        moment.disturbance = np.zeros(1)
        if self.stopped_at is not None:
            moment.disturbance = emergency_braking(self._scenario, moment.full)

    def _is_worst(self, moment: StepInputs) -> bool:
        terms = self._terms
        gap = gaps(self.problem, moment.full[None])[0, self._victim]
        own, ahead = speeds(self.problem, moment.full[None])[0, self._victim : self._victim + 2]
        slowing = own - ahead <= self._closing
        self._closing = own - ahead
        if slowing and (moment.step - self.first) * self.dt > _SETTLING + terms.delay:
            return True
        committed = own + terms.accel * (terms.period + terms.delay + terms.lag)
        return bool(gap <= needed_gap(terms, committed, ahead - committed))
