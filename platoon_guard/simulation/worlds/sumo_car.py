"""The car of SUMO's realistic engine, and what a test drive shows of its brakes.

SUMO ends its process over a fault in a vehicle file. So a user's car first drives in a process of
its own, which is this module run as a script.
"""

import json
import math
import os
import subprocess
import sys
from contextlib import closing
from functools import lru_cache
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from ...errors import InputError, naming, printable, shown
from ...model.files import read_text
from ...model.scenario import Scenario
from .sumo import FAMILY_CAR, Car, SumoVehicles, libsumo
from .vehicles import Drivelines

_TICK = 0.005  # s
_SPEED = 60.0  # m/s, from which the car stops
_PATIENCE = 60.0  # s of driving, and of waiting for the process


def car_of(scenario: Scenario) -> Car | None:
    """Return the followers' car, or None for the lag engine."""
    file = scenario["simulation.vehicle_file"]
    name = scenario["simulation.car"]
    if name is not None and file is None:
        raise InputError("simulation.car: needs simulation.vehicle_file")
    if file is not None and scenario["simulation.engine"] == "lag":
        raise InputError("simulation.vehicle_file: needs the engine realistic, not lag")
    if file is None:
        return FAMILY_CAR if scenario["simulation.engine"] == "realistic" else None
    path = Path(file).expanduser()
    with naming("simulation.vehicle_file"):
        return _tried(path.resolve(), read_text(path), name)


@lru_cache(maxsize=16)
def _tried(file: Path, text: str, name: str | None) -> Car:
    """Return a car of a file with this text, with the figures of its test drive."""
    try:
        names = [car.get("id", "") for car in ElementTree.fromstring(text).iter("vehicle")]
    except ElementTree.ParseError as error:
        raise InputError(f"{file} is no XML: {error}") from None
    if not names:
        raise InputError(f"{file} has no <vehicle>; it is the file of SUMO's realistic engine")
    if name not in names and (name is not None or len(names) > 1):
        asked = "" if name is None else f", not {shown(name)}"
        raise InputError(f"simulation.car must be one of {printable(', '.join(names))}{asked}")
    name = names[0] if name is None else name
    libsumo()
    paths = [str(Path(__file__).parents[3]), os.environ.get("PYTHONPATH", "")]
    try:
        done = subprocess.run(
            [sys.executable, "-m", __name__, str(file), name],
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_PATIENCE,
            cwd=paths[0],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, paths))},
        )
    except subprocess.TimeoutExpired:
        raise InputError(f"SUMO hangs on the car {shown(name)} of {file}") from None
    last_lines = [text.strip().rpartition("\n")[2] for text in (done.stdout, done.stderr)]
    if done.returncode:
        why = printable(last_lines[1] or last_lines[0] or "it gives no reason", 300)
        raise InputError(f"SUMO cannot drive the car {shown(name)} of {file}: {why}")
    return Car(file, name, *json.loads(last_lines[0]))


def measure_brakes(file: Path, name: str) -> tuple[float, float]:
    """Return the braking that a car is sure of, in m/s², and its brakes' time constant, in s.

    The first is the least that a full stop from 60 m/s gives, once it has built up. The second is
    the area above the response to a demand of half that.
    """
    full = _decelerations(Car(file, name), 100.0)
    braking = float(full[full.argmax() :].min())
    half = _decelerations(Car(file, name), braking / 2)
    lag = float(np.sum(1 - half / (braking / 2))) * _TICK
    return math.floor(braking * 100) / 100, round(lag, 3)


def _decelerations(car: Car, demand: float) -> np.ndarray:
    """Return the deceleration in each tick of a stop, but for the last."""
    zero = np.zeros(2)
    lines = Drivelines(zero, zero, zero + demand, zero, zero)
    found: list[float] = []
    with closing(SumoVehicles(lines, zero[1:], zero + _SPEED, _TICK, car)) as world:
        while world.speeds[0] > 0 and len(found) < _PATIENCE / _TICK:
            world.advance(np.array([-demand, 0.0]))
            found.append(-world.accelerations[0])
    if not np.isfinite(found).all() or min(found[:-1], default=0.0) <= 0:
        raise SystemExit("it does not brake")
    return np.array(found[:-1])


if __name__ == "__main__":
    try:
        print(json.dumps(measure_brakes(Path(sys.argv[1]), sys.argv[2])))
    except InputError as failure:
        raise SystemExit(str(failure)) from None
