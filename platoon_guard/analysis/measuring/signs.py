"""Finding a signal whose sign is plainly wrong."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...model.problem import Array
from ..signals import NO_SIGNAL, TimeSeries, clock_doubt, mean_slope
from .roles import Role

_FEWEST = 10  # samples
_PLAINLY = 0.9  # of the samples, or of the distance driven
_OPPOSED = -0.6  # a correlation below this is no accident
_LEAST_SIZE = 0.05  # in SI units: a signal whose rms is smaller may be all noise
_SECONDS = 1.0  # over which a slope is taken


def doubts_on_signs(signals: Mapping[Role, TimeSeries], advice: Mapping[Role, str]) -> list[str]:
    """Return a warning for each reversed signal. ``advice`` has the flag that negates each.

    Raises:
        InputError: A gap is negative from its start, so it would read as one long crash. The
            message names the other reversed signals too.
    """
    signals = {r: each for r, each in signals.items() if r in advice and len(each.times) >= _FEWEST}
    found = {}
    for role, each in signals.items():
        values = each.values
        first = values[np.argmax(values != 0)]  # a log may hold zeros until its sensor is up
        if role.kind == "gap" and first < 0 and np.mean(values < 0) >= _PLAINLY:
            found[role] = "it is negative from its start"
        elif role.kind == "speed" and _is_large(values) and _backwards(values):
            command = signals.get(Role(role.vehicle, "speed_command"), NO_SIGNAL)
            if not _backwards(command.values):
                found[role] = "the vehicle drives backwards nearly all the way"
    signals |= {role: replace(signals[role], values=-signals[role].values) for role in found}
    for role, each in signals.items():
        for expected, words in _references(role, signals):
            if role not in found and _opposed(each.values, expected):
                found[role] = f"it runs against {words}"
    doubts = [
        f"The sign of {role} looks wrong: {why}. Unless it is forged, give {advice[role]}."
        for role, why in found.items()
    ]
    if any(role.kind == "gap" for role in found):
        raise InputError(" ".join(doubts))
    return doubts


def _references(role: Role, signals: Mapping[Role, TimeSeries]) -> Iterator[tuple[Array, str]]:
    """Yield what other signals say this one should be like, at its times."""
    own = signals[role]

    def at(other: Role, slope: bool = False) -> Array:
        series = signals.get(other, NO_SIGNAL)
        if series is NO_SIGNAL or clock_doubt(own, series) > _SECONDS:
            return np.full(len(own.times), np.nan)
        if slope:
            series = replace(series, values=mean_slope(series.times, series.values, _SECONDS))
        return series.at(own.times)

    speed = Role(role.vehicle, "speed")
    if role.kind == "relative_speed":
        gap = replace(role, kind="gap")
        ahead = Role(role.vehicle + 1, "speed")
        yield at(gap, slope=True), f"the rate at which {gap} grows"
        yield at(ahead) - at(speed), f"{ahead} less {speed}"
    elif role.kind == "demand":
        yield at(speed, slope=True), f"the rate at which {speed} grows"
    elif role.kind == "speed_command":
        yield at(speed), str(speed)
    elif role.kind == "steering":
        yaw_rate = replace(role, kind="yaw_rate")
        yield np.where(at(speed) < 0, np.nan, at(yaw_rate)), str(yaw_rate)


def _backwards(speeds: Array) -> bool:
    return bool(-speeds[speeds < 0].sum() > _PLAINLY * np.abs(speeds).sum())


def _is_large(values: Array) -> bool:
    return bool(values @ values > _LEAST_SIZE**2 * len(values))


def _opposed(values: Array, expected: Array) -> bool:
    known = np.isfinite(expected)
    a, b = values[known], expected[known]
    if len(a) < _FEWEST or not (_is_large(a) and _is_large(b)):
        return False
    return bool(a @ b < _OPPOSED * np.sqrt((a @ a) * (b @ b)))
