"""From a bag or a table to each vehicle's log."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..model.time_units import NANOSECONDS
from ..recording import signals as recorded
from ..recording.bags.bag import Bag
from ..recording.reading import open_recording, read_from
from ..recording.roles import QUANTITIES, Role, assigned, requests_for, sources_of
from ..safety.rig.ranges import Sector
from .auditing.gaps import Poses, gap_from_poses
from .signals import TimeSeries, VehicleLog, signal


@dataclass(frozen=True)
class Choice:
    """What to take from a recording.

    Attributes:
        signals: Each is ``ROLE=NAME``. A bag's standard topics fill the other roles.
        fields: Each is ``ROLE=PATH``.
        stamps: Whether a bag's sensors and ``demand_safe`` go by their stamps, where usable.
        platoon_gaps: Whether the simulator's true gaps stand in where a bag has no ranges.
        vehicle_length: Taken off the distance between two poses, in m.
        gap_offset: Taken off each gap that a sensor measured, in m.
        sector: The part of a laser scan that looks ahead.
        reading: The times, units and rows.
    """

    signals: Sequence[str] = ()
    fields: Sequence[str] = ()
    stamps: bool = False
    platoon_gaps: bool = False
    vehicle_length: float | None = None
    gap_offset: float | None = None
    sector: Sector | None = None
    reading: recorded.Reading = field(default_factory=recorded.Reading)


@dataclass(frozen=True, eq=False)
class Measurements:
    """The ``logs`` by vehicle. Time zero is a table's first row, or the first message read.

    ``signals`` describes each signal as it appears in JSON. ``clock`` says where times came from.
    """

    logs: Mapping[int, VehicleLog]
    signals: Sequence[Mapping[str, Any]]
    clock: str
    warnings: Sequence[str]


def read_measurements(
    path: Path, choice: Choice, usable: Mapping[str, Collection[int]], user: str
) -> Measurements:
    """Read a recording. ``usable`` has, for each kind of role, the vehicles whose signal counts.

    A named signal that does not count is refused, in words that name its ``user``.
    """
    names = assigned(choice.signals, "--signal")
    fields = assigned(choice.fields, "--signal-field")
    with open_recording(path, choice.reading) as recording:
        found = sources_of(recording, names, fields, usable, choice.platoon_gaps)
        _check_roles(found, {*names, *fields}, usable, user)
        sources = {role: found[role] for role in found if role.vehicle in usable[role.kind]}
        _check_lengths(sources, choice)
        requests = {
            role: requests_for(recording, role, source, choice.stamps, choice.sector)
            for role, source in sources.items()
        }
        flat = [request for each in requests.values() for request in each]
        if choice.sector and not any(request.sector for request in flat):
            raise InputError("--scan-half-width: is for a gap from a LaserScan, and none is read")
        readout = read_from(recording, flat, choice.reading)
    starts = [int(each.times[0]) for each in readout.signals if len(each.times)]
    if not starts:
        raise InputError(f"{path}: no messages in what was selected")
    zero = min(starts) if isinstance(recording, Bag) else 0
    logs: dict[int, VehicleLog] = {}
    poses = {}
    described = []
    for role, source in sources.items():
        # Each is taken off the list, so that a long log is not held twice.
        parts = [readout.signals.pop(0) for _ in requests[role]]
        units = [readout.units.pop(0) for _ in requests[role]]
        described.append(
            {"role": str(role), "name": source.name, **parts[0].summary()}
            | {"unit": QUANTITIES[role.kind].value, "recorded_unit": units[0]}
        )
        log = logs.setdefault(role.vehicle, VehicleLog())
        if role.kind == "pose":
            poses[role.vehicle] = _poses(parts, zero)
            readout.warnings.extend(_doubts_on_yaw(role, parts, units))
            continue
        values = parts[0].values
        if role.kind == "gap" and choice.gap_offset:
            values = values - choice.gap_offset
        measured = signal((parts[0].times - zero) / NANOSECONDS, values)
        readout.warnings.extend(_doubts_on_values(role, measured, int(np.isnan(values).sum())))
        logs[role.vehicle] = replace(log, **{role.kind: measured})
    for vehicle in poses:
        if vehicle + 1 in poses:
            gap = gap_from_poses(poses[vehicle], poses[vehicle + 1], choice.vehicle_length or 0.0)
            logs[vehicle] = replace(logs[vehicle], gap=gap)
    return Measurements(logs, described, readout.clock, readout.warnings)


def _check_roles(
    found: Collection[Role],
    named: Collection[Role],
    usable: Mapping[str, Collection[int]],
    user: str,
) -> None:
    last = max(max(vehicles, default=0) for vehicles in usable.values())
    for role in found:
        if role.vehicle > last:
            raise InputError(
                f"the recording has {role}, but {user} is for {last} vehicles; for a scenario, "
                "--set model.vehicles changes that"
            )
        if role in named and role.vehicle not in usable.get(role.kind, ()):
            hint = ""
            if role.kind in usable:
                hint = f": vehicle 1 is the last, gap_<i> is ahead of vehicle i, and {last} leads"
            raise InputError(f"--signal {role}: {user} has no use for it{hint}")
    if not any(role.vehicle in usable[role.kind] for role in found):
        raise InputError(f"--signal: needed, since {user} has no use for the standard topics here")


def _check_lengths(roles: Collection[Role], choice: Choice) -> None:
    """Refuse a pose that gives no gap, and a length that is missing or would have no effect."""
    posed = {role.vehicle for role in roles if role.kind == "pose"}
    for vehicle in sorted(posed):
        if not posed & {vehicle - 1, vehicle + 1}:
            raise InputError(f"--signal pose_{vehicle}: a gap takes a neighbour's pose too")
        if vehicle + 1 in posed and Role(vehicle, "gap") in roles:
            raise InputError(f"--signal: gap_{vehicle} is given, and also follows from the poses")
    if posed and choice.vehicle_length is None:
        raise InputError(
            "--vehicle-length: needed with poses; give the distance between two markers when "
            "their vehicles touch, in m"
        )
    if not posed and choice.vehicle_length is not None:
        raise InputError("--vehicle-length: is for gaps from poses, and no pose_<i> is read")
    if choice.gap_offset is not None and not any(role.kind == "gap" for role in roles):
        raise InputError("--gap-offset: is for a sensor's gaps, and no gap_<i> is read")


def _poses(parts: Sequence[recorded.RecordedSignal], zero: int) -> Poses:
    """Join x, y and yaw, or a position and a quaternion, at the times that all of them have."""
    times = parts[0].times
    columns = [part.values for part in parts]
    if not all(np.array_equal(part.times, times) for part in parts):  # a table with blank cells
        times = reduce(np.intersect1d, (part.times for part in parts))
        columns = [part.values[part.times.searchsorted(times)] for part in parts]
    if len(parts) == 3:
        x, y, yaw = columns
        none = np.zeros(len(times))
        with np.errstate(invalid="ignore"):
            columns = [x, y, none, none, none, np.sin(yaw / 2), np.cos(yaw / 2)]
    seconds = (times - zero) / NANOSECONDS
    return Poses(seconds, np.column_stack(columns[:3]), np.column_stack(columns[3:]))


def _doubts_on_yaw(
    role: Role, parts: Sequence[recorded.RecordedSignal], units: Sequence[str | None]
) -> list[str]:
    if len(parts) != 3 or units[2] or not (np.abs(parts[2].values) > 2 * np.pi).any():
        return []
    return [f"The yaw of {role} exceeds 2 pi, and is read in rad. For degrees, give --unit deg."]


def _doubts_on_values(role: Role, measured: TimeSeries, blanks: int) -> list[str]:
    """Say what became of the samples that are no finite number."""
    high = len(measured.too_high)
    low = len(measured.too_low)
    counts = {"not finite, and left out": blanks + high + low}
    if role.kind == "gap":
        counts = {
            "invalid, and left out": blanks,
            "out of the sensor's reach, and left out": high,
            "too close to measure, and taken as a gap of zero": low,
        }
    elif role.kind in ("demand", "speed_command", "command"):
        counts = {"not finite": blanks + high + low}
    return [f"{role}: {count:,} samples are {words}." for words, count in counts.items() if count]
