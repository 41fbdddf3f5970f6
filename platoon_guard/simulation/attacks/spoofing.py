"""Attacks on a follower's own sensors. Each lie carries a fresh stamp.

By default an attack hits as many range sensors as ``shield.liars`` allows, and at least the first.
Sensor 0 is the own speed.
"""

from collections import defaultdict, deque
from collections.abc import Callable
from math import inf

import numpy as np

from ...control.settings import declared_followers
from ...control.vehicle_ahead import bearings_of
from ...errors import InputError
from ...model.scenario import Attack
from ..step import Spoof, Step
from ..worlds.sensors import RangeReading, Reading, ScanReading, SpeedReading
from ..worlds.truth import ODOMETRY
from .attacker import Attacker, Knowledge

_REACH = 1000.0  # m: what a lie claims for a sensor that declares none
_DRIFT_TIME = 10.0  # s in which the default drift reaches the default bias
_GHOST_HALF_WIDTH = 0.15  # rad, in a scan
# The shield takes a target for the same one while it speeds up, and pulls away, no faster.
_BELIEVED_ACCELERATION = 10.0  # m/s²
_BELIEVED_RATE = 0.9  # m/s, beyond the own speed
_FASTEST_CLAIM = 100.0  # m/s


class Spoofer(Attacker):
    """Attacks sensors. It gets all their readings, to listen while it is not yet ``lying``."""

    def __init__(
        self, kind: Callable[["Spoofer"], Spoof], attack: Attack, known: Knowledge
    ) -> None:
        super().__init__(attack, known)
        if self.problem.leader is None:
            raise InputError(
                f"attack.kind: {attack.kind} needs the sensors of time_gap's followers; this "
                "model has none, and its lies are false_position and false_speed"
            )
        self.followers = declared_followers(self.scenario)
        terms = self.followers[0]
        self.sensors = attack.sensors or range(1, max(terms.liars, 1) + 1)
        if max(self.sensors) > len(terms.range_sensors):
            raise InputError(
                f"attack.sensors: there is no sensor {max(self.sensors)}; shield.range_sensors "
                f"is {len(terms.range_sensors)}, and 0 is the own speed"
            )
        if ODOMETRY in self.sensors and kind in (ghost, blinding, liar):
            raise InputError(
                f"attack.sensors: {attack.kind} is for range sensors, and 0 is the own speed"
            )
        each = self.scenario.per_follower
        self._speed = float(self.scenario["model.speed"])
        self._gaps = each("model.standstill", None) + each("model.headway", None) * self._speed
        self._lie = kind(self)

    def prepare(self, step: Step) -> None:
        """Stand between the sensors and their readers."""
        self.lying = self.active(step.number)
        self._world = step.world
        step.spoofs.append(self._passed_on)

    def amplitude(self, reading: Reading, share: float = 1.0) -> float:
        """Return the attack's, or else a share of the default bias."""
        if self.attack.amplitude is not None:
            return self.attack.amplitude
        if reading.source == ODOMETRY:
            return -share * self._speed / 5
        return share * float(self._gaps[reading.vehicle - 1])

    def seeing(self, reading: RangeReading, distance: float, relative_speed: float) -> RangeReading:
        """Return a reading of a target, with its relative speed if this sensor measures one."""
        declared = self.followers[reading.vehicle - 1].range_sensors[reading.source - 1]
        speed = relative_speed if declared.relative_speed_sensor else None
        return reading._replace(distance=distance, relative_speed=speed)

    def since_the_start(self, reading: Reading) -> float:
        """Return how long the attack had lasted when a reading was taken, in s."""
        return max(0.0, reading.time - self.first * self.dt)

    def own_speed(self, reading: Reading) -> float:
        """Return the true speed of a reading's vehicle, in m/s."""
        assert self._world is not None
        return float(self._world.speeds[reading.vehicle - 1])

    def _passed_on(self, reading: Reading) -> Reading:
        if not (self.targets[reading.vehicle - 1] and reading.source in self.sensors):
            return reading
        lie = self._lie(reading)
        return lie if self.lying else reading


def bias(attacker: Spoofer) -> Spoof:
    """Add ``amplitude``: by default the cruise gap, or minus a fifth of the cruise speed."""
    return lambda reading: _shifted(reading, attacker.amplitude(reading))


def drift(attacker: Spoofer) -> Spoof:
    """Add ``amplitude`` more each second, with a relative speed that agrees."""

    def lie(reading: Reading) -> Reading:
        rate = attacker.amplitude(reading, 1 / _DRIFT_TIME)
        return _shifted(reading, rate * attacker.since_the_start(reading), rate)

    return lie


def freeze(attacker: Spoofer) -> Spoof:
    """Repeat the last reading before the window."""
    return _looping(attacker, 0.0)


def replay(attacker: Spoofer) -> Spoof:
    """Loop the last ``delay`` before the window. If it has heard less by then, it listens on."""
    return _looping(attacker, attacker.attack.delay)


def ghost(attacker: Spoofer) -> Spoof:
    """Show something that stands ``amplitude`` ahead: by default a quarter of the cruise gap."""
    field = attacker.followers[0].field

    def lie(reading: Reading) -> Reading:
        distance = abs(attacker.amplitude(reading, 0.25))
        if isinstance(reading, RangeReading):
            speed = -attacker.own_speed(reading)
            nearer = distance < reading.distance
            return attacker.seeing(reading, distance, speed) if nearer else reading
        assert isinstance(reading, ScanReading) and field is not None
        scan = reading.scan
        bearings = bearings_of(field, len(scan.ranges), scan.angle_min, scan.angle_increment)
        ahead = abs(bearings) < _GHOST_HALF_WIDTH
        return _scanning(reading, np.where(ahead, np.fmin(scan.ranges, distance), scan.ranges))

    return lie


def blinding(attacker: Spoofer) -> Spoof:
    """Report nothing in range, as a jammed radar or a dazzled scanner does."""

    def lie(reading: Reading) -> Reading:
        if isinstance(reading, RangeReading):
            reach = min(reading.max_range, _REACH)
            return reading._replace(distance=inf, relative_speed=None, max_range=reach)
        assert isinstance(reading, ScanReading)
        return _scanning(reading, np.full(len(reading.scan.ranges), inf))

    return lie


def liar(attacker: Spoofer) -> Spoof:
    """Claim all the room that the shield will believe.

    The vote rises with each sensor's room, so no lie does more harm than one whose room is the
    largest. A jump would lose the target's speed, or count as a target lost in the blind zone, and
    nothing in range counts as a standing obstacle. So the target drives off smoothly, and stays
    just inside the reach. A scan shows free floor up to there.
    """
    told: dict[tuple[int, int], RangeReading] = {}

    def lie(reading: Reading) -> Reading:
        if isinstance(reading, ScanReading):
            reach = 0.99 * min(reading.scan.range_max, _REACH)
            return _scanning(reading, np.full(len(reading.scan.ranges), reach))
        assert isinstance(reading, RangeReading)
        if not attacker.lying:
            return reading
        last = told.get(sensor := (reading.vehicle, reading.source), reading)
        speed = min(_BELIEVED_ACCELERATION * attacker.since_the_start(reading), _FASTEST_CLAIM)
        rate = min(speed, attacker.own_speed(reading) + _BELIEVED_RATE)
        distance = max(reading.distance, last.distance + rate * (reading.time - last.time))
        distance = min(distance, 0.99 * min(reading.max_range, _REACH))
        speed += max(reading.relative_speed or 0.0, 0.0)
        told[sensor] = attacker.seeing(reading, distance, speed)
        return told[sensor]

    return lie


def _looping(attacker: Spoofer, length: float) -> Spoof:
    tapes: defaultdict[tuple[int, int], deque[Reading]] = defaultdict(deque)
    playing = set()

    def lie(reading: Reading) -> Reading:
        tape = tapes[sensor := (reading.vehicle, reading.source)]
        if tape and reading.time - tape[0].time >= length and attacker.lying:
            playing.add(sensor)
        if sensor in playing:
            tape.rotate(-1)
            return tape[-1]._replace(time=reading.time)
        tape.append(reading)
        while len(tape) > 1 and reading.time - tape[1].time >= length:
            tape.popleft()
        return reading

    return lie


def _shifted(reading: Reading, offset: float, rate: float = 0.0) -> Reading:
    if isinstance(reading, SpeedReading):
        return reading._replace(speed=reading.speed + offset)
    if isinstance(reading, ScanReading):
        return _scanning(reading, reading.scan.ranges + offset)
    speed = None if reading.relative_speed is None else reading.relative_speed + rate
    return reading._replace(distance=reading.distance + offset, relative_speed=speed)


def _scanning(reading: ScanReading, ranges: np.ndarray) -> ScanReading:
    return reading._replace(scan=reading.scan._replace(ranges=ranges))
