"""A platoon that steers round an oval: our drives and steering in front of IR-SIM."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...control.steering import pursuit, seen_from, steering_for, yaw_rate_of
from ...errors import InputError
from ...model.problem import Array
from ...safety.shield.field_terms import FieldTerms
from .irsim_scene import Lidar, Scene
from .oval import Oval
from .physical import SetpointVehicles
from .vehicles import DeadTime, Drivelines, LidarScan, World, share_closed

_LONGEST_TICK = 0.01  # s
_LOOK_AHEAD = 0.5  # s of driving, and at least the next line's share of the bend's radius
_LEAST_LOOK_AHEAD = 0.3


@dataclass(frozen=True, eq=False)
class Floor:
    """What is true of the floor, and of the vehicles on it.

    Attributes:
        oval: The lane, which has ``walls`` or lies on an open floor.
        fields: Each vehicle's body, scanner and largest steering. The leader is like its follower.
        steering_lag: Each vehicle's, in s. So is ``steering_delay``.
        steering_error: What is added to each vehicle's steering while it moves.
        scanners: Each follower's.
        min_gap: The clearance that counts as a crash, in m.
        leader_braking: With which the leader stops for a vehicle in its lane, in m/s².
    """

    oval: Oval
    walls: bool
    fields: tuple[FieldTerms, ...]
    steering_lag: Array
    steering_delay: Array
    steering_error: Array
    scanners: tuple[Lidar, ...]
    min_gap: float
    leader_braking: float

    @property
    def ends(self) -> tuple[float, float]:
        """How far a body reaches ahead of its reference point, and behind it, in m."""
        field = self.fields[0]
        along = [x for x, _ in field.footprint]
        return max(along) + field.radius, field.radius - min(along)


class Impact(NamedTuple):
    """A clearance fell to ``min_gap``, at ``speed`` m/s. ``other`` is an index, or None: a wall."""

    other: int | None
    speed: float


class FloorVehicles(World):
    """Vehicles that take speeds and steerings. They start in the middle of the lane.

    The speeds are those of `SetpointVehicles`. A steering is cut to ``max_steering``, waits for its
    delay, rounded down to a tick of at most 10 ms, and passes a first-order lag. A vehicle that
    touches anything stays there. A gap is the distance between two bodies, so it is never negative.

    The leader has no guard. It steers at once, and stops for a vehicle that it comes up behind.

    Attributes:
        start_poses: The poses at time zero. Likewise ``start_steerings``.
        impacts: The first of each follower that had one.
        leader_stopped: When it first braked for a vehicle, in s, and that vehicle's index.
    """

    steers = True

    def __init__(
        self, floor: Floor, drivelines: Drivelines, gaps: Array, speeds: Array, step: float
    ) -> None:
        super().__init__(gaps, speeds, step)
        self.floor = floor
        self.impacts: dict[int, Impact] = {}
        self.leader_stopped: tuple[float, int] | None = None
        ticks = math.ceil(step / _LONGEST_TICK - 1e-9)
        self._tick = tick = step / ticks
        self._time = 0.0
        self._drives = SetpointVehicles(drivelines, gaps, speeds, tick)
        self._leader_lag = float(drivelines.lag[-1])
        self.start_poses = self._poses = _lined_up(floor, self.gaps)
        walls = floor.oval.walls if floor.walls else ()
        self._scene = Scene(floor.fields[0], floor.scanners, self._poses, walls, tick)
        self._clearances = self._scene.clearances()
        self._curvatures = self._lane_curvatures()
        self.start_steerings = self.steerings = np.array(
            list(map(steering_for, floor.fields, self._curvatures, self.speeds.tolist()))
        )
        self.yaw_rates = self._yaw_rates(self.steerings)
        self._most = np.array([field.max_steering for field in floor.fields])
        self._closed = share_closed(tick, floor.steering_lag)
        self._dead_time = DeadTime(floor.steering_delay, tick, ticks, self.steerings)

    @property
    def poses(self) -> Array:
        """Each vehicle's x, y and heading (vehicles, 3), in m and rad."""
        return self._poses

    def lane_curvature(self, index: int) -> float:
        """Return the curvature that keeps a vehicle in its lane, in 1/m."""
        return self._curvatures[index]

    def scan(self, index: int) -> LidarScan:
        """Return what an exact scanner on a follower sees."""
        return self._scene.scan(index)

    def advance(self, demands: Array, steerings: Array | None = None) -> Array:
        """Hold the commands for a step, and return each follower's least clearance to anything."""
        floor = self.floor
        steerings = np.zeros(len(self.gaps)) if steerings is None else np.nan_to_num(steerings)
        steerings = np.append(steerings, 0.0).clip(-self._most, self._most)
        if self._leader_must_stop():
            demands = np.append(demands[:-1], min(demands[-1], -floor.leader_braking))
        least = np.full(len(self.gaps), np.inf)
        for acting in self._dead_time.acting(steerings)[1]:
            least = np.minimum(least, self._move(demands, acting))
        self._poses = self._scene.poses()
        self._curvatures = self._lane_curvatures()
        self.gaps = np.diagonal(self._clearances, 1).copy()
        self.accelerations = self._drives.accelerations
        self.yaw_rates = self._yaw_rates(self._with_error(self.steerings, self.speeds))
        return least

    def _move(self, demands: Array, acting: Array) -> Array:
        """Move for one tick under the ``acting`` steerings. Return each follower's clearance."""
        drives = self._drives
        drives.drive(demands)
        steerings = self.steerings + (acting - self.steerings) * self._closed
        speeds = (self.speeds + drives.speeds) / 2
        turning = self._with_error((self.steerings + steerings) / 2, speeds)
        leader = steering_for(self.floor.fields[-1], self._curvatures[-1], float(speeds[-1]))
        turning[-1] = steerings[-1] = leader
        self._scene.move(speeds, turning)
        before, after = self._clearances, self._scene.clearances()
        nearest = after.min(axis=1)
        if nearest.min() <= self.floor.min_gap:
            self._note_impacts(before, after)
            stuck = self._scene.in_contact()
            for values in (drives.speeds, drives.accelerations, steerings):
                values[stuck] = 0.0
        self.speeds, self.steerings, self._clearances = drives.speeds, steerings, after
        self._time += self._tick
        return nearest

    def close(self) -> None:
        """End IR-SIM's environment."""
        self._scene.close()

    def _with_error(self, steerings: Array, speeds: Array) -> Array:
        return steerings + self.floor.steering_error * (speeds > 1e-3)

    def _yaw_rates(self, steerings: Array) -> Array:
        wheelbase = self.floor.fields[0].wheelbase
        pairs = zip(steerings.tolist(), self.speeds.tolist(), strict=True)
        return np.array([yaw_rate_of(wheelbase, steering, speed) for steering, speed in pairs])

    def _lane_curvatures(self) -> list[float]:
        """The lane keeper: pure pursuit of a point ahead, in the middle of the lane."""
        oval = self.floor.oval
        curvatures = []
        for pose, speed in zip(self._poses.tolist(), self.speeds.tolist(), strict=True):
            ahead = max(_LOOK_AHEAD * speed, _LEAST_LOOK_AHEAD * oval.radius)
            x, y, _ = oval.pose_at(oval.place_of(*pose[:2])[0] + ahead)
            curvatures.append(pursuit(*seen_from(pose, x, y)))
        return curvatures

    def _leader_must_stop(self) -> bool:
        """Whether a follower is in the lane ahead of the leader, and nearly too close to stop."""
        floor = self.floor
        oval = floor.oval
        *places, (own, _) = (oval.place_of(x, y) for x, y, _ in self._poses.tolist())
        speed = float(self.speeds[-1])
        needed = speed * (self._leader_lag + self.step + speed / (2 * floor.leader_braking))
        needed += 2.5 * sum(floor.ends) + floor.min_gap
        for index, (station, offset) in enumerate(places):
            if (station - own) % oval.length < needed and abs(offset) < oval.width / 2:
                self.leader_stopped = self.leader_stopped or (self._time, index)
                break
        return self.leader_stopped is not None

    def _note_impacts(self, before: Array, after: Array) -> None:
        for index, other in enumerate(after.argmin(axis=1).tolist()):
            if after[index, other] <= self.floor.min_gap and index not in self.impacts:
                speed = max(float(before[index, other] - after[index, other]) / self._tick, 0.0)
                self.impacts[index] = Impact(other if other < len(self.speeds) else None, speed)


def _lined_up(floor: Floor, gaps: Array) -> Array:
    """Return the poses of vehicles that stand ``gaps`` apart, from station zero on."""
    body = sum(floor.ends)
    stations = np.append(0.0, np.cumsum(gaps + body))
    if stations[-1] + body >= floor.oval.length:
        raise InputError(
            f"track.straight: a lap is {floor.oval.length:.3g} m, but the platoon is "
            f"{stations[-1] + body:.3g} m long; lengthen it, or lower model.vehicles"
        )
    return np.array([floor.oval.pose_at(station) for station in stations.tolist()])
