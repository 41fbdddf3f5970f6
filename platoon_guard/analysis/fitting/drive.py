"""One drive's commands and response, and the model that leads from the one to the other."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property
from math import inf

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d, uniform_filter1d

from ...model.problem import Array
from ..auditing.limits import known_steps
from ..response import Response, lagged
from ..signals import Curve, TimeSeries, signal, thinned
from .residuals import Noise, jitter, least_slope_bound, noise_of, steepest_drift

FIRST_SETTLING = 1.0  # s left out after a start or a hole, while the lag is not yet known
_RAMP_STEP = 0.05  # s: a held setpoint is repeated this often, so that its slope can be cut
_AT_REST = 0.02  # of the top speed
_REVERSE = 0.05  # of the largest setpoint
_AROUND = 0.3  # s over which the speed is averaged, to tell motion from rest


class CommandKind(Enum):
    """What a command asks for."""

    DEMAND = "demand"  # an acceleration; the response is the speed
    SPEED = "speed command"
    STEERING = "steering"


@dataclass(frozen=True)
class Driveline:
    """A demand is cut to ``[-brake, accel]`` (m/s²), waits ``delay``, and passes ``lag`` (s).

    For a speed command it is the setpoint's slope that is cut. Commands below and above zero each
    have a gain.
    """

    lag: float
    delay: float
    brake: float = inf
    accel: float = inf
    gain_below: float = 1.0
    gain_above: float = 1.0

    @property
    def nominal(self) -> "Driveline":
        """The same with gains of one, as a guard assumes. A wrong gain is an error against it."""
        return replace(self, gain_below=1.0, gain_above=1.0)


@dataclass(frozen=True, eq=False)
class Drive:
    """Commands, and the ``response`` to them. Make one with `drive_of`.

    Flag k of ``used`` says that the step from sample k of the response to the next counts.
    """

    kind: CommandKind
    command: TimeSeries
    response: TimeSeries
    used: Array

    @property
    def times(self) -> Array:
        """The times of the response's samples, in s."""
        return self.response.times

    @property
    def values(self) -> Array:
        """The response's samples."""
        return self.response.values

    @property
    def commanded(self) -> Array:
        """The command in force at each of them."""
        sent = self.command.times.searchsorted(self.times, "right")
        return self.command.values[np.maximum(sent, 1) - 1]

    @cached_property
    def noise(self) -> Noise:
        """The response's noise, judged without a model."""
        return noise_of([jitter(self.times, self.values, self.response.unbroken)])

    def smoothed(self, values: Array, seconds: float = _AROUND) -> Array:
        """Return the moving average of values at the response's times."""
        return np.asarray(uniform_filter1d(values, self.samples_in(seconds)))

    def samples_in(self, seconds: float) -> int:
        """Return the even number of samples that lasts about that long."""
        return 2 * max(1, round(seconds / 2 / self.response.usual_step))

    def recorded(self, settling: float) -> Array:
        """Flag the steps that are no hole, and whose commands are known from ``settling`` s ago."""
        return self.response.unbroken & known_steps(self.command, self.times, settling)

    def telling(self) -> Array:
        """Flag the steps that can tell of the model: not those at rest, where brakes do nothing.

        A setpoint or a steering command is followed down to rest, so a second of that counts too.
        """
        smooth = self.smoothed(self.values)
        least = max(_AT_REST * float(np.quantile(np.abs(smooth), 0.99)), 1e-3)
        if self.kind is CommandKind.DEMAND:
            moving = smooth > max(least, 2 * self.noise.deviation)
            return minimum_filter1d(moving, self.samples_in(_AROUND) + 1)[:-1]
        active = np.maximum(np.abs(smooth), np.abs(self.commanded)) > least
        return maximum_filter1d(active, self.samples_in(1.0) + 1)[:-1]

    def only(self, steps: Array) -> "Drive":
        """Leave out the steps that are not flagged."""
        return replace(self, used=self.used & steps)

    def forward(self) -> "Drive":
        """Leave out each reverse. The shield sends none, and one may brake harder than a zero."""
        if self.kind is not CommandKind.SPEED:
            return self
        speeds = self.smoothed(self.values) + 2 * self.noise.deviation
        slowest = np.minimum(speeds, self.commanded)
        reversing = slowest < -_REVERSE * float(np.abs(self.command.values).max())
        near = maximum_filter1d(reversing, self.samples_in(_AROUND) + 1)
        return self.only(~near[:-1])

    def highest(self, values: Array) -> float:
        """Return the largest of the values at the end of a used step, or zero."""
        return float(values[1:][self.used].max(initial=0.0))

    def peak(self, values: Array, seconds: float = _AROUND) -> float:
        """Return the largest moving average, or zero. NaN counts as zero."""
        return float(self.smoothed(np.nan_to_num(values), seconds).max(initial=0.0))

    def drift(self, values: Array, seconds: float) -> float:
        """Return the `steepest_drift` in the used steps."""
        return steepest_drift(self.times, values, self.used, seconds)

    def needed_slope(self, values: Array, seconds: float, error: float) -> float:
        """Return the slope that covers both the `drift` and the `least_slope_bound`."""
        least = least_slope_bound(self.times, values, self.used, error)
        return max(self.drift(values, seconds), least)

    def where_used(self, values: Array | float) -> Array:
        """Return the values, with NaN for each sample that starts no used step."""
        return np.where(np.append(self.used, False), values, np.nan)

    def plotted(self, values: Array | float) -> Curve:
        """Return the values `where_used`, thinned for a plot."""
        return thinned(self.times, self.where_used(values))

    def curve(self, driveline: Driveline) -> Response:
        """Return the lag's output. Its times count from the first command, to keep their digits."""
        if self.kind is CommandKind.DEMAND:
            cut = np.clip(self.command.values, -driveline.brake, driveline.accel)
        else:
            cut = _ramped(self.command, driveline.brake, driveline.accel)
        commands = cut * np.where(cut < 0, driveline.gain_below, driveline.gain_above)
        changes = np.flatnonzero(np.diff(commands, prepend=inf))
        times = self.command.times[changes] - self.command.times[0]
        return lagged(times, commands[changes], driveline.lag, driveline.delay)

    def predicted(self, driveline: Driveline, times: Array | None = None) -> Array:
        """Return the response at ``times``. From demands it has an unknown offset, and no floor.

        Otherwise it is the mean over one sample's time, so that it varies smoothly with the delay.
        """
        times = (self.times if times is None else times) - self.command.times[0]
        curve = self.curve(driveline)
        if self.kind is CommandKind.DEMAND:
            return curve.integral(times)
        half = self.response.usual_step / 2
        return (curve.integral(times + half) - curve.integral(times - half)) / (2 * half)

    def surplus(self, driveline: Driveline) -> Array:
        """Return the response less the `predicted` one."""
        return self.values - self.predicted(driveline)

    def accelerations(self, driveline: Driveline) -> Array:
        """Return what the driveline delivers in each step, in m/s²."""
        times = self.times[1:] - self.command.times[0]
        curve = self.curve(driveline)
        if self.kind is CommandKind.DEMAND:
            return curve.at(times)
        seconds = np.maximum(np.diff(self.times), _RAMP_STEP)
        return (curve.at(times) - curve.at(times - seconds)) / seconds


def drive_of(kind: CommandKind, command: TimeSeries, response: TimeSeries) -> Drive:
    """Return a drive that uses every step which is recorded, and can tell of the model."""
    if kind is not CommandKind.DEMAND:
        command = _repeated(command, float(response.times[-1]))
    drive = Drive(kind, command, response, np.zeros(0, dtype=bool))
    return replace(drive, used=drive.recorded(FIRST_SETTLING) & drive.telling())


def used_steps(drives: Iterable[Drive]) -> int:
    """Count the used steps of all drives."""
    return sum(int(drive.used.sum()) for drive in drives)


def _repeated(command: TimeSeries, end: float) -> TimeSeries:
    """Repeat each setpoint while it is known to be in force, as if it had been sent regularly.

    That is through the usual steps, and through a silence after a zero, which a timeout keeps too.
    """
    steps = np.diff(command.times, append=max(end, command.times[-1]))
    known = (steps <= command.longest_step) | (command.values == 0)
    known[-1] = command.values[-1] == 0
    counts = np.where(known, np.maximum(np.round(steps / _RAMP_STEP), 1), 1).astype(int)
    counts = np.minimum(counts, round(60 / _RAMP_STEP))
    within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    spacing = np.repeat(np.minimum(steps / counts, 1.5 * _RAMP_STEP), counts)
    times = np.repeat(command.times, counts) + within * spacing
    return signal(times, np.repeat(command.values, counts))


def _ramped(command: TimeSeries, fall: float, rise: float) -> Array:
    """Return the setpoints of a drive that lets them fall and rise only so fast, each second."""
    steps = np.diff(command.times, append=command.times[-1] + command.usual_step)
    changes = np.diff(command.values, prepend=command.values[0])
    if ((-fall * steps <= changes) & (changes <= rise * steps)).all():
        return command.values
    setpoint = float(command.values[0])
    setpoints = []
    for wanted, seconds in zip(command.values.tolist(), steps.tolist(), strict=True):
        if wanted > setpoint + rise * seconds:
            setpoint += rise * seconds
        elif wanted < setpoint - fall * seconds:
            setpoint -= fall * seconds
        else:
            setpoint = wanted
        setpoints.append(setpoint)
    return np.array(setpoints)
