"""Closed forms for how fast and how far a vehicle can go under one command.

Speeds are in m/s, accelerations in m/s², times in s and distances in m.
"""

from math import exp

from .terms import ShieldTerms

SHORTEST_LAG = 1e-9  # s: stands for a lag of zero. A longer lag is always sound to assume

# The search for the stop gives a sound answer however early it ends. These set how tight it is.
_STOP_TOLERANCE = 1e-6  # m
_STOP_STEPS = 20


def stretch(
    envelope: float, speed: float, demand: float, seconds: float, lag: float, accel_error: float
) -> tuple[float, float, float]:
    """Return the envelope, the speed and the distance after ``seconds`` of one demand.

    With ``excess = max(envelope - demand, 0)`` and ``fade = exp(-t / lag)``:

        y(t) = demand + excess fade
        v(t) = speed + (demand + accel_error) t + excess lag (1 - fade)

    v is concave, so if it ends above zero it never was below. Otherwise the vehicle has stopped.
    """
    excess = envelope - demand if envelope > demand else 0.0
    steady = demand + accel_error
    fade = exp(-seconds / lag)
    lagging_speed = excess * lag
    gained = lagging_speed * (1.0 - fade)
    end_speed = speed + steady * seconds + gained
    if end_speed < 0.0:
        return demand + excess * fade, 0.0, distance_to_rest(speed, -steady, excess, lag)
    distance = (speed + lagging_speed + steady * seconds * 0.5) * seconds - gained * lag
    return demand + excess * fade, end_speed, distance


def distance_to_rest(speed: float, braking: float, excess: float, lag: float) -> float:
    """Bound from above the distance until ``v(t)`` reaches zero, where ``braking`` is positive.

        v(t) = speed - braking t + excess lag (1 - exp(-t / lag))

    v is concave, so Newton's method approaches the time of the stop from above. At such a time t
    the formula has rolled backwards by at most ``abs(v(t)) t``, and that is added again.
    """
    if speed == 0.0 and excess <= braking:
        return 0.0
    lagging_speed = excess * lag
    time = (speed + lagging_speed) / braking
    steps = 0
    while True:
        fade = exp(-time / lag)
        overshoot = braking * time - speed - lagging_speed * (1.0 - fade)
        rolled_back = abs(overshoot) * time
        if rolled_back < _STOP_TOLERANCE or steps == _STOP_STEPS:
            break
        time -= overshoot / (braking - excess * fade)
        steps += 1
    distance = (speed + lagging_speed - braking * time * 0.5) * time
    return distance - lagging_speed * lag * (1.0 - fade) + rolled_back


def tracking_error(terms: ShieldTerms) -> float:
    """Return how far from a setpoint above zero a robot's speed may settle, in m/s.

    The robot regulates its measured speed, and a lag turns a disturbance into an offset:

        tracking_error = speed_error + accel_error lag
    """
    return terms.speed_error + terms.accel_error * terms.lag


def follow_setpoint(
    speed: float, target: float, seconds: float, lag: float, braking: float
) -> tuple[float, float]:
    """Bound from above a robot's speed and distance after ``seconds`` under one target speed.

    The bound V jumps up to the target at once, as a robot without lag would. It falls by

        V' = -min((V - target) / lag, braking)

    which is a straight line until the excess is ``braking lag``, and an exponential after.
    """
    excess = speed - target
    if excess <= 0:
        return target, target * seconds
    distance = target * seconds
    straight = min(excess / braking - lag, seconds)
    if straight > 0:
        distance += (excess - braking * straight / 2) * straight
        excess -= braking * straight
        seconds -= straight
    fade = exp(-seconds / lag)
    return target + excess * fade, distance + excess * lag * (1 - fade)


def ramp_distance(speed: float, target: float, lag: float, braking: float) -> float:
    """Return the distance to rest, in m, while a target falls at ``braking`` from below ``speed``.

    If the excess is at most ``braking lag`` it stays so, and ``lag V' = target - V`` integrates to

        distance = target² / (2 braking) + lag speed

    Otherwise V falls at ``braking`` down to ``braking lag``, and then fades:

        distance = speed² / (2 braking) + braking lag² / 2
    """
    if speed - target <= braking * lag:
        return target * target / (2 * braking) + lag * speed
    return speed * speed / (2 * braking) + braking * lag * lag / 2


def braked(speed: float, braking: float, seconds: float) -> tuple[float, float]:
    """Return the speed and the distance after ``seconds`` of braking that ends at rest."""
    end_speed = speed - braking * seconds
    if end_speed <= 0.0:
        return 0.0, speed * speed / (2.0 * braking)
    return end_speed, (speed + end_speed) * 0.5 * seconds
