"""Bodies, walls and scanners in IR-SIM, which moves them, casts the beams and judges contact.

Its ``env.step`` would also scan with every vehicle at every tick, so the objects are stepped one by
one. It moves a vehicle along the heading that it had at the start of a tick. A scan is of one
instant, and its beams run anticlockwise.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

import numpy as np
import yaml

from ...errors import InputError
from ...model.problem import Array
from ...safety.shield.field_terms import FieldTerms
from .vehicles import LidarScan

_UNLIMITED = 1e6  # m/s, rad/s: the limits are ours


@dataclass(frozen=True)
class Lidar:
    """Its ``beams`` span ``view`` rad round its own x. It sees from ``min_range`` to ``reach``."""

    beams: int
    view: float
    min_range: float
    reach: float

    @property
    def increment(self) -> float:
        """The angle between two beams. In a full turn, the last does not repeat the first."""
        return min(self.view / (self.beams - 1), math.tau / self.beams)


def irsim() -> Any:
    """Import IR-SIM, or say how to get it."""
    try:
        with patch("matplotlib.use"):  # it would try each window toolkit, and print the failures
            return import_module("irsim")
    except ImportError as error:
        raise InputError(
            f"the irsim plant needs IR-SIM ({error}): pip install 'platoon_guard[irsim]', or in "
            "the source folder pip install '.[irsim]'"
        ) from error


class Scene:
    """Vehicles with the body of ``field``, at ``poses``, that move in ticks of ``tick`` s.

    The first ones have the ``scanners``. Each of the ``walls`` is the corners of a closed line.
    """

    def __init__(
        self,
        field: FieldTerms,
        scanners: Sequence[Lidar],
        poses: Array,
        walls: Sequence[Array],
        tick: float,
    ) -> None:
        self._field = field
        self._scanners = scanners
        robots = [_robot(field, pose) for pose in poses.tolist()]
        for robot, scanner in zip(robots, scanners, strict=False):
            robot["sensors"] = [_lidar(field, scanner)]
        world = {"step_time": tick, "sample_time": tick, "collision_mode": "stop"}
        make = irsim().make
        with TemporaryDirectory(prefix="platoon_guard_irsim_") as folder:
            file = Path(folder, "floor.yaml")
            file.write_text(yaml.safe_dump({"world": world, "robot": robots}))
            self.env = make(str(file), headless=True, log_level="CRITICAL")
        # In the file, the walls' many corners would take longer to parse than a short run takes.
        self.env.add_objects([self.env.create_obstacle(**_wall(each.tolist())) for each in walls])
        self._robots = self.env.robot_list
        self._things = [*self._robots, *self.env.obstacle_list]
        self._distance = import_module("shapely").distance

    def move(self, speeds: Array, steerings: Array) -> None:
        """Move each vehicle for a tick. One that is in contact stays."""
        for robot, command in zip(self._robots, np.column_stack([speeds, steerings]), strict=True):
            if self._field.wheelbase is not None:  # it would take a new angle one tick late
                robot.state[3, 0] = command[1]
            robot.step(command[:, None], sensor_step=False)
            robot.trajectory.clear()

    def poses(self) -> Array:
        """Return each vehicle's x, y and heading."""
        return np.array([robot.state[:3, 0] for robot in self._robots])

    def clearances(self) -> Array:
        """Return the distance from each follower to each other vehicle, and then to each wall."""
        shapes = np.array([thing.geometry for thing in self._things])
        distances: Array = self._distance(shapes[: len(self._scanners), None], shapes)
        np.fill_diagonal(distances, np.inf)
        return distances

    def in_contact(self) -> Array:
        """Mark the vehicles that touch something."""
        self.env.build_tree()
        for robot in self._robots:
            robot.check_status()
        return np.array([robot.collision for robot in self._robots])

    def scan(self, index: int) -> LidarScan:
        """Return a follower's scan. A beam that meets nothing within its limits is infinite."""
        robot, scanner = self._robots[index], self._scanners[index]
        self.env.build_tree()
        robot.sensor_step()
        scan = robot.get_lidar_scan()
        ranges = np.where(scan["valid"], scan["ranges"], np.inf)
        if self._field.upside_down:
            ranges = ranges[::-1]
        return LidarScan(
            ranges, scan["angle_min"], scanner.increment, scanner.min_range, scanner.reach
        )

    def close(self) -> None:
        """End the environment."""
        self.env.end()


def _robot(field: FieldTerms, pose: list[float]) -> dict[str, Any]:
    shape: dict[str, Any] = {"name": "polygon", "vertices": [list(xy) for xy in field.footprint]}
    if field.radius:
        shape = {"name": "circle", "radius": field.radius}
    kinematics: dict[str, Any] = {"name": "diff"}
    if field.wheelbase is not None:
        kinematics, pose = {"name": "acker", "wheelbase": field.wheelbase}, [*pose, 0.0]
    limits = {"vel_min": [-_UNLIMITED] * 2, "vel_max": [_UNLIMITED] * 2}
    return {"shape": shape, "kinematics": kinematics, "state": pose, **limits}


def _lidar(field: FieldTerms, scanner: Lidar) -> dict[str, Any]:
    return {
        "name": "lidar2d",
        "number": scanner.beams,
        "angle_range": scanner.increment * (scanner.beams - 1),
        "range_min": scanner.min_range,
        "range_max": scanner.reach,
        "offset": list(field.scanner),
    }


def _wall(corners: list[list[float]]) -> dict[str, Any]:
    vertices = [*corners, list(corners[0])]
    return {"shape": {"name": "linestring", "vertices": vertices}, "state": [0.0, 0.0, 0.0]}
