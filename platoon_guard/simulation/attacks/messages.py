"""Attacks on the CACC terms, and on the states that the CACC receives."""

import math

import numpy as np

from ...errors import InputError
from ...model.problem import Array
from ..step import Step
from .attacker import Attacker, Falsify, Forge, Forger


def bias(attacker: Forger) -> Forge:
    """Add ``amplitude``, or by default the limits that move a half-space the most."""
    size = _size(attacker)
    if attacker.attack.amplitude is None:
        size = attacker.problem.limits.corner(_most_exposed(attacker, np.zeros(1))[1].real)
    return lambda step: step.commands + size


def scaling(attacker: Forger) -> Forge:
    """Multiply by ``factor``."""
    return lambda step: step.commands * attacker.attack.factor


def sign_flip(attacker: Forger) -> Forge:
    """Reverse the sign."""
    return lambda step: -step.commands


def oscillation(attacker: Forger) -> Forge:
    """Send sines, phased so that their effects add up, the strongest starting from zero."""
    dt = attacker.dt
    frequency = attacker.attack.frequency
    nyquist = math.pi / dt
    if frequency is None:  # at least one cycle in 30 s, so that a run shows it
        omegas = np.geomspace(min(2 * math.pi / 30, nyquist / 4), 0.9 * nyquist, 80)
    elif 2 * math.pi * frequency < nyquist:
        omegas = np.array([2 * math.pi * frequency])
    else:
        raise InputError(f"attack.frequency: must be below {0.5 / dt:g} Hz, half the sample rate")
    omega, gains = _most_exposed(attacker, omegas)
    phase = np.angle(gains[np.argmax(abs(gains))]) - np.angle(gains)
    size = _size(attacker)
    return lambda step: size * np.sin(omega * (step.number - attacker.first) * dt + phase)


def random(attacker: Forger) -> Forge:
    """Send uniform noise."""
    size = _size(attacker)
    return lambda step: size * attacker.random.uniform(-1, 1, len(size))


def non_finite(attacker: Forger) -> Forge:
    """Send NaN and both infinities."""
    return lambda step: attacker.random.choice([np.nan, np.inf, -np.inf], len(step.commands))


def freeze(attacker: Forger) -> Forge:
    """Repeat the first message of the window."""
    return lambda step: attacker.heard[attacker.first]


def delay(attacker: Forger) -> Forge:
    """Send the message of ``delay`` ago."""
    lag = _lag(attacker)
    return lambda step: _heard_at(attacker, step.number - lag)


def replay(attacker: Forger) -> Forge:
    """Loop the messages of the last ``delay`` before the window."""
    lag = _lag(attacker)
    first = attacker.first
    return lambda step: _heard_at(attacker, first - lag + (step.number - first) % lag)


def drop(attacker: Forger) -> Forge:
    """Lose messages, so that the last one is held until it times out."""

    def forge(step: Step) -> Array:
        lost = attacker.random.random(len(step.sent)) < attacker.attack.probability
        step.sent = step.sent & ~(lost & attacker.targets)
        return step.commands

    return forge


def false_state(attacker: Attacker) -> Falsify:
    """false_position and false_speed: the targets report themselves further on, or faster."""
    problem = attacker.problem
    size = attacker.attack.amplitude
    offset = np.zeros(len(problem.plant.A))
    if problem.reads_states and attacker.attack.kind == "false_position":
        layout = problem.platoon_layout
        distance = 3 * layout.gap_base.mean() if size is None else size
        offset = np.diff(np.where(attacker.targets, distance, 0.0)) @ layout.gap_rows
    elif problem.reads_states:
        speed = 0.3 * problem.values["model.speed"] if size is None else size
        offset = np.where(attacker.targets, speed, 0.0) @ problem.platoon_layout.speed_rows

    def falsify(step: Step) -> None:
        step.seen = step.seen + offset

    return falsify


def _size(attacker: Attacker) -> Array:
    """Return ``amplitude`` for each vehicle, or by default its limit."""
    limits = attacker.problem.limits.magnitude
    amplitude = attacker.attack.amplitude
    return limits if amplitude is None else np.full(len(limits), amplitude)


def _lag(attacker: Attacker) -> int:
    return max(1, round(attacker.attack.delay / attacker.dt))


def _heard_at(attacker: Forger, step: int) -> Array:
    return attacker.heard[step] if step >= 0 else np.zeros(attacker.problem.inputs)


def _most_exposed(attacker: Attacker, omegas: Array) -> tuple[float, np.ndarray]:
    """Return the frequency, and the complex gains (m), that move a half-space the most."""
    F, G, _ = attacker.problem.plant.sampled()
    danger = attacker.problem.danger
    rows = (danger.c / danger.b[:, None])[danger.is_crash]
    G = G * np.where(attacker.targets, abs(_size(attacker)), 0.0)
    eye = np.eye(len(F))
    gains = np.array(
        [rows @ np.linalg.solve(np.exp(1j * w * attacker.dt) * eye - F, G) for w in omegas]
    )
    k, j = np.unravel_index(abs(gains).sum(axis=2).argmax(), gains.shape[:2])
    return float(omegas[k]), gains[k, j]
