"""Every ``attack.kind``, and what plays it."""

from collections.abc import Callable
from functools import partial

from ...model.run_keys import DEMAND_ATTACKS
from ...model.scenario import Attack, Scenario
from ...safety.modes import played_for
from . import driving, messages, spoofing
from .adversary import (
    AdaptiveAttacker,
    ClosestApproachAttacker,
    QuickestAttacker,
    WorstCaseAttacker,
)
from .attacker import Attacker, Falsifier, Forger, Knowledge
from .spoofing import Spoofer


def _worst_case(attack: Attack, known: Knowledge) -> Attacker:
    if played_for(known.scenario, known.guarding.mode).guards_whole_demand:
        return driving.TimedStopAttacker(attack, known)
    return WorstCaseAttacker(attack, known)


def _closest_approach(attack: Attack, known: Knowledge) -> Attacker:
    if known.scenario.problem.leader is None:  # a gap is then a half-space
        return WorstCaseAttacker(attack, known)
    return ClosestApproachAttacker(attack, known)


ATTACKS: dict[str, Callable[[Attack, Knowledge], Attacker]] = {
    "bias": partial(Forger, messages.bias),
    "scaling": partial(Forger, messages.scaling),
    "sign_flip": partial(Forger, messages.sign_flip),
    "oscillation": partial(Forger, messages.oscillation),
    "random": partial(Forger, messages.random),
    "freeze": partial(Forger, messages.freeze),
    "delay": partial(Forger, messages.delay),
    "replay": partial(Forger, messages.replay),
    "drop": partial(Forger, messages.drop),
    "non_finite": partial(Forger, messages.non_finite),
    "false_position": partial(Falsifier, messages.false_state),
    "false_speed": partial(Falsifier, messages.false_state),
    "worst_case": _worst_case,
    "adaptive": AdaptiveAttacker,
    "closest_approach": _closest_approach,
    "quickest": QuickestAttacker,
    "full_throttle": partial(Falsifier, driving.full_throttle),
    "brake_check": partial(Falsifier, driving.brake_check),
    "sensor_bias": partial(Spoofer, spoofing.bias),
    "sensor_drift": partial(Spoofer, spoofing.drift),
    "sensor_freeze": partial(Spoofer, spoofing.freeze),
    "sensor_replay": partial(Spoofer, spoofing.replay),
    "sensor_ghost": partial(Spoofer, spoofing.ghost),
    "sensor_blinding": partial(Spoofer, spoofing.blinding),
    "sensor_liar": partial(Spoofer, spoofing.liar),
    "cut_in": partial(Falsifier, driving.cut_in),
    "cut_out": partial(Falsifier, driving.cut_out),
    "swerve": partial(Falsifier, driving.swerve),
    "random_steering": partial(Falsifier, driving.random_steering),
    "ram": partial(Falsifier, driving.ram),
}


def owns_demands(scenario: Scenario) -> bool:
    """Whether one of the scenario's attacks owns whole demands under every guard."""
    return any(attack.kind in DEMAND_ATTACKS for attack in scenario.attacks)
