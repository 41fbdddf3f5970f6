"""Vehicles that SUMO moves, by libsumo and the CC car-following model that came from Plexe.

Every vehicle has a road to itself, and a gap is a difference of the distances driven. So SUMO
never brakes for, reorders or removes a vehicle, and a gap can become negative. Saturation and dead
time are applied to the demand before SUMO gets it.

**The lag engine** is a first-order lag. It needs no allowance in the shield's terms: see
`_stepped_lag`. It differs from `PhysicalVehicles` at rest, where SUMO sets the acceleration to
zero, so a vehicle pulls away without first letting go of its brakes.

**The realistic engine** drives the followers as a `Car`, with gears, a power curve, drag and
limited grip. It brings its own error, and its own lag in place of ``drivelines.lag``. The leader
keeps the lag engine, so that it drives its manoeuvre and stays within its limits.

Measured on `FAMILY_CAR` with libsumo 1.28, by steps of demand from speeds of 1 to 60 m/s:

    demands from -7 to 0 m/s²          met exactly, as the engine makes up for drag
    deceleration at a demand of zero   none
    acceleration above the demand      none, once the lag has passed
    acceleration at most, m/s²         3 or more to 20 m/s, 2.1 at 25, 1.3 at 40
    lag                                0.20 s braking, 0.14 to 0.23 s driving
    hardest braking, m/s²              7.17 near rest, 7.31 at 25 m/s, 7.44 at 35, 7.98 at 60

So these terms bound it, with no ``uncertainty.accel``: ``brake`` 7, ``lag`` 0.25, and the ``delay``
and ``accel`` of ``drivelines``. Behind such a car ``ahead_brake`` is 7 if its ``drivelines.brake``
is 7, and otherwise 8. A declared ``brake`` of 8 overstates it, and ends in a crash.
"""

import sys
from contextlib import redirect_stdout
from dataclasses import dataclass
from importlib import import_module
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from ...errors import InputError
from ...model.problem import Array
from .lane import Lane
from .vehicles import SHORTEST_LAG, DeadTime, Drivelines


@dataclass(frozen=True)
class Car:
    """A car for the realistic engine: its vehicle file, and its id there.

    As measured, it is sure to brake by ``braking`` m/s², with a time constant of ``lag`` s.
    """

    file: Path
    name: str
    braking: float = 0.0
    lag: float = 0.0


FAMILY_CAR = Car(Path(__file__).with_name("sumo_car.xml"), "family_car", braking=7.17, lag=0.2)

# A tick is one of SUMO's steps, which are whole milliseconds. SUMO spreads a stop over its last
# tick, and so rolls up to braking * tick² / 8 too far: 0.025 mm at 8 m/s². With 10 ms that would
# use up the 0.1 mm that the shield keeps above min_gap.
_LONGEST_TICK = 5  # ms

# SUMO wants limits. These are beyond any run: the road lasts 800 years at 40 m/s.
_ROAD_LENGTH = 1e12  # m
_TOP_SPEED = 1e6  # m/s
_TOP_ACCELERATION = 1e3  # m/s²

_OPTIONS = {
    "--step-method.ballistic": "true",  # the distance of a tick is by its mean speed
    "--collision.action": "none",
    "--time-to-teleport": "-1",
    "--xml-validation": "never",  # the schemas would be looked for in SUMO_HOME
    "--xml-validation.net": "never",
    "--xml-validation.routes": "never",
    "--no-step-log": "true",
    "--no-warnings": "true",
}


class SumoVehicles(Lane):
    """A lane of vehicles that take accelerations, in SUMO.

    With a ``car``, the followers have the realistic engine. ``accelerations`` are means over SUMO's
    last tick. libsumo holds one simulation a process, so `close` these before opening others.

    Raises:
        InputError: libsumo is missing or in use, or SUMO cannot do what is asked.
    """

    def __init__(
        self,
        drivelines: Drivelines,
        gaps: Array,
        speeds: Array,
        step: float,
        car: Car | None = None,
    ) -> None:
        self._open = False
        super().__init__(gaps, speeds, step)
        _check(drivelines, self.speeds, car)
        ticks = _ticks_in(step)
        tick = step / ticks
        self._drivelines = drivelines
        self._names = [str(vehicle + 1) for vehicle in range(len(speeds))]
        realistic = np.full(len(speeds), car is not None)
        realistic[-1] = False
        lag = _stepped_lag(drivelines.lag, tick)
        delay = drivelines.delay + np.where(realistic, 0.0, drivelines.lag - lag)
        self._dead_time = DeadTime(delay, tick, ticks, np.zeros(len(speeds)))
        self._older_share = np.maximum(delay / tick - self._dead_time.waits, 0.0)
        self._in_sumo = np.full(len(speeds), np.nan)  # the demand that each vehicle has there
        self._sumo = libsumo()
        if self._sumo.simulation.isLoaded():
            raise InputError(
                "SUMO is already running in this process, and libsumo holds only one simulation: "
                "close the other first, or use another process"
            )
        self._open = True
        try:
            self._start(lag, car, tick)
        except (self._sumo.TraCIException, self._sumo.FatalTraCIError, OSError) as error:
            self.close()
            raise InputError(f"SUMO could not start: {error}") from error
        self._gaps_at_start = self.platoon_gaps
        self._start_positions = self._read(self._sumo.vehicle.getLanePosition)

    def drive(self, demands: Array) -> Array:
        """Hold one demand a vehicle for one step, and return each gap's least value in it.

        The gaps are looked at after each tick. In between, one can dip by at most
        (difference of accelerations) * tick² / 8: 0.04 mm at 12 m/s².
        """
        if not self._open:
            raise RuntimeError("these SUMO vehicles are closed")
        vehicle = self._sumo.vehicle
        drivelines = self._drivelines
        older, newer = self._dead_time.acting(drivelines.saturated(demands))
        positions = []
        # Where a dead time ends inside a tick, the tick gets the mean of the two demands. A lag
        # passes a constant unchanged, so the error can be added ahead of it.
        for arriving in newer + self._older_share * (older - newer) + drivelines.accel_error:
            for index in np.flatnonzero(arriving != self._in_sumo):
                self._set(self._names[index], "ccumax", f"{arriving[index]:.17g}")
            self._in_sumo = arriving
            self._sumo.simulation.step()
            positions.append(self._read(vehicle.getLanePosition))
        gaps = self._gaps_at_start + np.diff(np.array(positions) - self._start_positions)
        self.platoon_gaps = gaps[-1]
        self.speeds = self._read(vehicle.getSpeed)
        self.accelerations = self._read(vehicle.getAcceleration) - drivelines.accel_error
        return gaps.min(axis=0)

    def set_accelerations(self, accelerations: Array) -> None:
        """Put the engines' outputs at these values, as if they had no lag."""
        real = accelerations + self._drivelines.accel_error
        for index in np.flatnonzero(accelerations != self.accelerations):
            speed = float(self.speeds[index])
            self._sumo.vehicle.setPreviousSpeed(self._names[index], speed, float(real[index]))
        self.accelerations = accelerations

    def close(self) -> None:
        """End the simulation, so that another can start. A second call does nothing."""
        if self._open:
            self._open = False
            if self._sumo.simulation.isLoaded():
                self._sumo.simulation.close()

    def __del__(self) -> None:
        self.close()

    def _start(self, lag: Array, car: Car | None, tick: float) -> None:
        """Start SUMO, put each vehicle on its road, and take the controls."""
        with TemporaryDirectory(prefix="platoon_guard_sumo_") as folder:
            roads = Path(folder, "roads.net.xml")
            roads.write_text(_roads(self._names), "utf-8")
            routes = Path(folder, "vehicles.rou.xml")
            routes.write_text(_routes(self._names, lag), "utf-8")
            options = _OPTIONS | {
                "--net-file": str(roads),
                "--route-files": str(routes),
                "--route-steps": "0",  # read the whole file at once
                "--step-length": f"{tick:.3f}",
            }
            self._sumo.simulation.load([word for pair in options.items() for word in pair])
            self._sumo.simulation.step()  # this one only puts the vehicles on the road
        vehicle = self._sumo.vehicle
        for index, name in enumerate(self._names):
            vehicle.setSpeedMode(name, 0)  # none of SUMO's own safety
            # A controller drives, and asks for too much. Its upper limit, "ccumax", then is the
            # demand. Sent as the fixed acceleration "ccfa", braking would fade below 0.1 m/s, and
            # leave the vehicle creeping at 1 mm/s.
            self._set(name, "ccac", "1")
            self._set(name, "ccfa", f"1:{_TOP_ACCELERATION}")
            self._set(name, "ccds", str(_TOP_SPEED))
            if car is not None and name != self._names[-1]:
                self._set(name, "ccem", "1")
                self._set(name, "ccvf", str(car.file))
                self._set(name, "ccvm", car.name)
            error = float(self._drivelines.accel_error[index])
            vehicle.setPreviousSpeed(name, float(self.speeds[index]), error)

    def _set(self, name: str, key: str, value: str) -> None:
        """Set a parameter of one vehicle's CC model."""
        self._sumo.vehicle.setParameter(name, f"carFollowModel.{key}", value)

    def _read(self, getter: Any) -> Array:
        """Return one of libsumo's values for every vehicle."""
        return np.array([getter(name) for name in self._names])


def libsumo() -> Any:
    """Import libsumo, or say how to get it."""
    try:
        with redirect_stdout(sys.stderr):  # it prints a warning beside some versions of pyarrow
            return import_module("libsumo")
    except ImportError as error:
        raise InputError(
            f"the sumo plant needs libsumo ({error}): pip install 'platoon_guard[sumo]', or in "
            "the source folder pip install '.[sumo]'"
        ) from error


def _check(drivelines: Drivelines, speeds: Array, car: Car | None) -> None:
    """Refuse what SUMO would not do as asked."""
    if speeds.min() < 0:
        raise InputError(f"SUMO's vehicles cannot reverse, but one starts at {speeds.min():g} m/s")
    if car is not None:
        if drivelines.accel_error[:-1].any():
            raise InputError(
                "SUMO's realistic engine has its own acceleration error, and takes no other: "
                "leave the followers' true accel_error at zero, or use the lag engine"
            )
        if not car.file.is_file():  # SUMO would end the process
            raise InputError(f"{car.file} is missing: install platoon_guard again")


def _ticks_in(step: float) -> int:
    """Return the fewest equal ticks into which SUMO can divide a step."""
    milliseconds = round(step * 1000)
    if milliseconds < 1 or abs(step * 1000 - milliseconds) > 1e-6:
        raise InputError(f"SUMO needs a step of whole milliseconds, not {step:g} s (model.dt)")
    longest = max(tick for tick in range(1, _LONGEST_TICK + 1) if milliseconds % tick == 0)
    return milliseconds // longest


def _stepped_lag(lag: Array, tick: float) -> Array:
    """Return the time constant with which SUMO's ticks fade as fast as a true ``lag``.

    In a tick SUMO keeps the share ``tau / (tau + tick)`` of the acceleration, and a true lag keeps
    ``exp(-tick / lag)``. The two agree for

        tau = tick / (exp(tick / lag) - 1)

    That is about half a tick less than ``lag``. With the difference added to the dead time, each
    tick's acceleration is the true lag's mean over that tick.
    """
    kept = np.exp(-tick / np.maximum(lag, SHORTEST_LAG))
    return tick * kept / (1 - kept)


def _roads(names: list[str]) -> str:
    """Return a SUMO network with one road a vehicle. A road's length overrides its shape's."""
    roads = (
        f"""<edge id="{name}" from="start{name}" to="end{name}">
          <lane id="{name}_0" index="0" speed="{_TOP_SPEED}" length="{_ROAD_LENGTH}"
            shape="0,{y} 1000,{y}"/></edge>
        <junction id="start{name}" type="dead_end" x="0" y="{y}" incLanes="" intLanes=""/>
        <junction id="end{name}" type="dead_end" x="1000" y="{y}" incLanes="{name}_0" intLanes=""/>
        """
        for name, y in zip(names, count(0, 10))
    )
    return f'<net version="1.20">{"".join(roads)}</net>'


def _routes(names: list[str], lag: Array) -> str:
    """Return a SUMO route file that puts each vehicle at the start of its road."""
    vehicles = (
        f"""<vType id="{name}" carFollowModel="CC" lanesCount="1" tauEngine="{tau:.15f}"
          accel="{_TOP_ACCELERATION}" decel="{_TOP_ACCELERATION}" maxSpeed="{_TOP_SPEED}"
          emergencyDecel="{_TOP_ACCELERATION}" desiredMaxSpeed="{_TOP_SPEED}" speedDev="0"/>
        <vehicle id="{name}" type="{name}" depart="0" departPos="0" departSpeed="0"
          insertionChecks="none"><route edges="{name}"/></vehicle>
        """
        for name, tau in zip(names, lag, strict=True)
    )
    return f"<routes>{''.join(vehicles)}</routes>"
