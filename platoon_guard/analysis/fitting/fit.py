"""`fit`: from recordings of drives to each vehicle's terms, and a scenario that declares them."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from math import ceil
from os import PathLike
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...model.files import write_atomic
from ...model.keys import MAX_VEHICLES
from ...model.values import convert
from ...progress import progress
from ...recording.options import Option
from ..measuring.choice import Choice, choice_of
from ..measuring.measurements import Measurements, paths_of, read_measurements
from ..measuring.one_recording import Purpose
from ..signals import VehicleLog, clock_doubt, span_of
from .audited import passing_its_audit
from .driveline import commands_of, fit_driveline, with_curves
from .fitted_scenario import FittedScenario, fitted_scenario
from .results import Given, Reserve, VehicleFit
from .sensors import with_sensor_errors
from .steering import with_steering

# fmt: off
FITTING = (
    Option("lag", "number", "A lag that you know, in place of the estimate", at_least=0, at_most=60,
           metavar="SECONDS"),
    Option("delay", "number", "Likewise the delay", at_least=0, at_most=60, metavar="SECONDS"),
    Option("brake", "number", "Braking that you know the vehicle to deliver", above=0, at_most=1000,
           metavar="M/S2"),
    Option("wheelbase", "number", "The wheelbase of a vehicle whose steering is an angle", above=0,
           at_most=100, metavar="METRES"),
    Option("reserve", "number", "Added to the lag and to each error bound", 0.25, at_least=0,
           at_most=5, metavar="SHARE"),
)
# fmt: on

_KINDS = (
    "demand", "speed_command", "steering", "speed", "yaw_rate", "gap", "relative_speed", "pose",
)  # fmt: skip
_BETWEEN_DRIVES = 10.0  # s, at least


@dataclass(frozen=True, eq=False)
class RecordedDrive:
    """What was ``measured`` in one recording. Its times count on from ``start``, in s."""

    name: str
    start: float
    measured: Measurements


@dataclass(frozen=True, eq=False)
class Fit:
    """What `fit` found.

    Attributes:
        vehicles: A `VehicleFit` for each vehicle that has commands or a gap.
        drives: What was read from each recording.
        reserve: What was added to the evidence.
        given: What the user gave.
    """

    vehicles: tuple[VehicleFit, ...]
    drives: tuple[RecordedDrive, ...]
    reserve: Reserve
    given: Given

    @property
    def source(self) -> str:
        """The names of the recordings."""
        return ", ".join(drive.name for drive in self.drives)

    @property
    def fitted(self) -> bool:
        """Whether each vehicle with commands has terms. Without any, whether a sensor has."""
        return self.has_scenario and all(each.declared for each in self.vehicles if each.command)

    @property
    def has_scenario(self) -> bool:
        """Whether enough was shown to write a scenario."""
        if any(each.command for each in self.vehicles):
            return any(each.declared for each in self.vehicles)
        return any(each.gap_error for each in self.vehicles)

    @cached_property
    def scenario(self) -> FittedScenario:
        """The scenario's ``text``, and what is left ``to_do`` in it."""
        if not self.has_scenario:
            reasons = [next(iter(each.unknown.values())) for each in self.vehicles]
            raise InputError(f"nothing was fitted, so there is no scenario: {reasons[0]}")
        logs = [drive.measured.logs for drive in self.drives]
        return fitted_scenario(self.vehicles, logs, self.reserve, self.given, self.source)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the scenario, which `load_scenario` reads."""
        write_atomic(Path(path), self.scenario.text)

    def to_dict(self) -> dict[str, Any]:
        """Return the fit as it appears in JSON. What the logs cannot show is None."""
        read = [drive.measured for drive in self.drives]
        return {
            "vehicles": [each.to_dict() for each in self.vehicles],
            "reserve": asdict(self.reserve),
            "given": asdict(self.given),
            "drives": [{"recording": each.name, "start": each.start} for each in self.drives],
            "signals": [signal for each in read for signal in each.signals],
            "time": "; ".join(dict.fromkeys(each.clock for each in read)),
            "warnings": self._of_each_drive("warnings"),
            "notes": self._of_each_drive("notes"),
        }

    def _of_each_drive(self, name: str) -> list[str]:
        return [
            f"{drive.name}: {sentence}" if len(self.drives) > 1 else sentence
            for drive in self.drives
            for sentence in getattr(drive.measured, name)
        ]


def fit(
    recording: str | PathLike[str] | Sequence[str | PathLike[str]],
    signals: Mapping[str, str] | None = None,
    *,
    lag: float | None = None,
    delay: float | None = None,
    brake: float | None = None,
    wheelbase: float | None = None,
    reserve: float = 0.25,
    **options: Any,
) -> Fit:
    """Find each vehicle's lag, delay, braking and errors in recordings of its drives.

    The model is ``lag a' = demand(t - delay) - a``, or the same from a speed command to the speed.
    Each estimate comes with its range, and the terms for the shield take the safe end of it.
    Fitted bounds are evidence, not proof: they cover the speeds, load and road of these drives.

    Parameters
    ----------
    recording : path, or a list of paths
        A bag or a table. Several are separate drives of the same vehicles, unless a signal is
        named as ``RECORDING:NAME``.
    signals : dict, optional
        The topic or column for each role, such as ``demand_1``, ``speed_command_1``, ``speed_1``
        and ``gap_1``. ``-NAME`` negates a signal. By default, a bag's standard topics.
    lag : float, optional
        A lag that you know, in s. It takes the place of the estimate, and gets the reserve.
    delay : float, optional
        Likewise the delay, in s.
    brake : float, optional
        Braking that you know the vehicle to deliver, in m/s².
    wheelbase : float, optional
        In m, if the steering is an angle. For Ackermann commands it is fitted by default.
    reserve : float
        The share that is added to the lag and to each error bound.
    options : keywords
        How to read, named as the flags of ``platoon-guard fit``: ``units``, ``where``, ``time``,
        ``gap_offset`` and so on.

    Returns
    -------
    Fit
        ``vehicles`` holds each one's best ``lag`` and ``delay`` with their ``ranges``, its
        ``declared`` terms, and the reason for each value that is ``unknown``. ``save(path)``
        writes the scenario, and ``to_dict()`` gives the command's JSON.

    Raises
    ------
    InputError
        If a recording cannot be read, or has no speed with a command or a gap.

    Examples
    --------
    A robot follows steps of its setpoint with a lag of 0.2 s, after a delay of 0.1 s:

    >>> import numpy as np
    >>> import platoon_guard as pg
    >>> rows, speed = [], 0.0
    >>> for step in range(600):
    ...     rows.append((step / 20, 0.5 * (step // 60 % 2), speed))
    ...     acting = rows[max(step - 2, 0)][1]
    ...     speed = acting + (speed - acting) * np.exp(-0.05 / 0.2)
    >>> np.savetxt("drive.csv", rows, delimiter=",", header="time,u,v", comments="")
    >>> found = pg.fit("drive.csv", signals={"speed_command_1": "u", "speed_1": "v"})
    >>> (robot,) = found.vehicles
    >>> round(robot.lag, 2), round(robot.delay, 2), round(robot.declared.top_speed, 2)
    (0.2, 0.1, 0.5)
    >>> found.save("robot.yaml")
    >>> pg.plan(pg.load_scenario("robot.yaml")).shield[0].lag > 0.2
    True
    """
    choice = choice_of(signals, **options)
    values = zip(FITTING, (lag, delay, brake, wheelbase, reserve), strict=True)
    checked = {key.name: convert(key, value) for key, value in values if value is not None}
    added = Reserve(checked.pop("reserve", Reserve.share))
    given = Given(**checked)
    paths = paths_of(recording)
    drives = _read(paths, choice)
    logs = [drive.measured.logs for drive in drives]
    vehicles = sorted({number for each in logs for number in each if _can_fit(each[number])})
    if not vehicles:
        roles = [each["role"] for each in drives[0].measured.signals if each["messages"]]
        raise InputError(
            "--signal: fit needs a vehicle's speed_<i>, with its demand_<i>, speed_command_<i> or "
            f"gap_<i>; it has {', '.join(roles)}"
        )
    fits = []
    with progress("fitting", len(vehicles), "vehicles") as advance:
        for vehicle in vehicles:
            fits.append(fit_vehicle(vehicle, logs, added, given))
            advance(1)
    return Fit(tuple(fits), tuple(drives), added, given)


def fit_vehicle(
    vehicle: int, drives: Sequence[Mapping[int, VehicleLog]], reserve: Reserve, given: Given
) -> VehicleFit:
    """Fit one vehicle. Each drive has the logs by vehicle."""
    drives = [each for each in drives if vehicle in each]
    logs = [each[vehicle] for each in drives]
    with_ahead = [(each[vehicle], each.get(vehicle + 1, VehicleLog()).speed) for each in drives]
    found, used, best = fit_driveline(vehicle, logs, reserve, given)
    found = with_sensor_errors(found, with_ahead, reserve)
    found = passing_its_audit(found, with_ahead, reserve)
    found = with_curves(found, used, best)
    return with_steering(found, logs, reserve, given.wheelbase)


def _can_fit(log: VehicleLog) -> bool:
    return len(log.speed.times) > 0 and len(commands_of(log).times) + len(log.gap.times) > 0


def _read(paths: Sequence[Path], choice: Choice) -> list[RecordedDrive]:
    """Read each drive, and put it after the one before, so that a time names one moment.

    If a signal is named as ``RECORDING:NAME``, the recordings are parts of one drive.
    """
    names = [path.resolve().name for path in paths]
    labels = {*names, *(str(place + 1) for place in range(len(paths)))}
    places = [text.rpartition(":")[0].rstrip("/") for text in choice.signals.values()]
    if len(paths) > 1 and any(Path(place).name in labels for place in places):
        return [RecordedDrive(", ".join(names), 0.0, _one_drive(paths, choice))]
    if choice.clock_offsets:
        raise InputError("--clock-offset: is for the parts of one drive, named as RECORDING:NAME")
    drives = []
    end = None
    for path, name in zip(paths, names, strict=True):
        try:
            measured = _one_drive([path], choice)
        except InputError as error:
            if len(paths) == 1 or str(path) in str(error):
                raise
            raise InputError(f"{path}: {error}") from None
        span = span_of(measured.logs.values())
        start = 0.0
        if end is not None:
            start = _BETWEEN_DRIVES * ceil((end - span.start) / _BETWEEN_DRIVES + 1)
            logs = {vehicle: log.later(start) for vehicle, log in measured.logs.items()}
            measured = replace(measured, logs=logs)
        end = span.end + start
        drives.append(RecordedDrive(name, start, measured))
    return drives


def _one_drive(paths: Sequence[Path], choice: Choice) -> Measurements:
    usable = dict.fromkeys(_KINDS, range(1, MAX_VEHICLES + 1))
    measured = read_measurements(paths, choice, Purpose(usable, "fit"))
    for vehicle, log in measured.logs.items():
        if clock_doubt(*log.signals.values()):
            raise InputError(
                f"--clock-offset: needed, since vehicle {vehicle}'s signals are in several "
                f"recordings; if their clocks agree, give --clock-offset {paths[-1].name}=0"
            )
    return measured
