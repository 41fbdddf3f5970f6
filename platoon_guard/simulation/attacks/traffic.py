"""Other road users. They are no attackers, but have an attack's window and targets."""

from ...errors import InputError
from ..worlds.traffic import CUT_IN, OBSTACLE, Stranger
from ..worlds.truth import plant_name
from .attacker import Attacker, Falsify, StepInputs


def cut_in(attacker: Attacker) -> Falsify:
    """A vehicle enters ``amplitude`` ahead of each target: by default halfway to the next."""
    return _placing(attacker, CUT_IN, 0.5, attacker.attack.speed)


def cut_out(attacker: Attacker) -> Falsify:
    """The vehicle ahead leaves the lane, and shows an obstacle that stands ``amplitude`` away.

    By default it swerves at the last moment, so the obstacle is where that vehicle was.
    """
    return _placing(attacker, OBSTACLE, 1.0, 0.0)


def _placing(attacker: Attacker, kind: int, share: float, top_speed: float | None) -> Falsify:
    attack = attacker.attack
    attacker.require_followers()
    if plant_name(attacker.known.scenario) == "irsim":
        raise InputError(f"attack.kind: {attack.kind} needs a straight lane, not the plant irsim")
    if attack.amplitude is not None and attack.amplitude <= 0:
        raise InputError(f"attack.amplitude: is the gap of {attack.kind}, so it must be above 0")
    strangers: dict[int, Stranger] = {}

    def falsify(step: StepInputs) -> None:
        assert step.world is not None
        for i in () if strangers else (vehicle - 1 for vehicle in attack.targets):
            now = float(step.world.gaps[i])
            gap = attack.amplitude or share * now
            strangers[i] = Stranger(kind, min(gap, now) if kind == CUT_IN else gap, top_speed)
        step.strangers.update(strangers)

    return falsify
