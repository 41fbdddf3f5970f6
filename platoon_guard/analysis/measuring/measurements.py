"""From the recordings of one drive to each vehicle's log. fit and audit both read through here."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...model.time_units import NANOSECONDS
from ...recording.reading import open_recording
from ...recording.units import Quantity
from ..signals import NO_SIGNAL, NOT_FINITE, TimeSeries, VehicleLog, signal
from .assigning import clock_offsets, keep_own_units, names_in_each, readings_for, refuse_idle_flags
from .choice import Choice
from .clocks import Placing, line_up
from .one_recording import Part, Purpose
from .poses import gap_from_poses
from .roles import Role
from .scans import Scans
from .signs import doubts_on_signs


@dataclass(frozen=True, eq=False)
class Measurements:
    """The ``logs`` by vehicle. Time zero is the first recording's first row, or first message read.

    Attributes:
        signals: Each as it appears in JSON.
        clock: Where times came from.
        notes: What was taken from the recordings, and how their clocks were lined up.
        digests: Those of the certificates that their guards reported.
        recorded_digests: Those of the certificates in them.
        scans: The laser scans that are read whole, by vehicle.
        clocks: How each of several recordings was placed, as it appears in JSON.
    """

    logs: Mapping[int, VehicleLog]
    signals: Sequence[Mapping[str, Any]]
    clock: str
    warnings: Sequence[str]
    notes: Sequence[str]
    digests: frozenset[str]
    recorded_digests: frozenset[str]
    scans: Mapping[int, Scans]
    clocks: Sequence[Mapping[str, Any]]

    def to_dict(self) -> dict[str, Any]:
        """Return what was read, as it appears in JSON."""
        read = {"signals": self.signals, "time": self.clock}
        return read | {"warnings": self.warnings, "notes": self.notes}


def paths_of(recording: Any) -> list[Path]:
    """Check what a user gives as the recording: a path, or a list of them."""
    is_list = isinstance(recording, Sequence) and not isinstance(recording, str)
    given = recording if is_list else [recording]
    if not given or not all(isinstance(each, str | PathLike) for each in given):
        raise InputError("recording: expected the path of a bag or a table, or a list of them")
    if len({Path(each).resolve() for each in given}) < len(given):
        raise InputError("recording: give at least one, and none twice")
    return list(map(Path, given))


def read_measurements(paths: Sequence[Path], choice: Choice, purpose: Purpose) -> Measurements:
    """Read the recordings of one drive."""
    parts = _read(paths, choice, purpose)
    placings = line_up(parts, clock_offsets(parts, choice))
    signals = _on_one_clock(parts, placings, choice.vehicle_length or 0.0)
    negating = {}
    described, warnings = [], []
    scans: dict[int, Scans] = {}
    for part, placing in zip(parts, placings, strict=True):
        place = f"{part.label}:" if len(parts) > 1 else ""
        for role, source in part.sources.items():
            negating[role] = f"--signal {role}={place}{replace(source, factor=-source.factor)}"
        for vehicle, each in part.scans.items():
            if len(each.series.times):
                zero = each.zero - round(placing.start * NANOSECONDS)
                scans.setdefault(
                    vehicle, replace(each, zero=zero, series=placing.moved(each.series))
                )
        warnings += [f"{place} {warning}".strip() for warning in part.recording.warnings]
        described += [each | {"name": place + each["name"]} for each in part.described]
    said = [part.guarded.said for part in parts]
    return Measurements(
        logs=_logs(signals, parts),
        signals=described,
        clock="; ".join(dict.fromkeys(part.clock for part in parts)),
        warnings=doubts_on_signs(signals, negating) + warnings,
        notes=list(dict.fromkeys(note for part in parts for note in part.guarded.notes())),
        digests=frozenset().union(*(each.digests for each in said)),
        recorded_digests=frozenset().union(*(each.recorded_digests for each in said)),
        scans=scans,
        clocks=[each.to_dict() for each in placings] if len(parts) > 1 else [],
    )


def _read(paths: Sequence[Path], choice: Choice, purpose: Purpose) -> list[Part]:
    """Read each recording. It goes by its file's name, or by its path if two share a name."""
    labels = [path.resolve().name for path in paths]
    labels = labels if len(set(labels)) == len(labels) else list(map(str, paths))
    with ExitStack() as stack:
        parts = [
            Part(stack.enter_context(open_recording(path, options)), options, label)
            for path, options, label in zip(paths, readings_for(paths, choice), labels, strict=True)
        ]
        for part, names in zip(parts, names_in_each(parts, choice.signals), strict=True):
            part.choose(names, purpose)
            for role in choice.signals.keys() - names.keys():  # it is named in another recording
                part.sources.pop(role, None)
        refuse_idle_flags(parts, choice)
        keep_own_units(parts, choice.reading.units)
        for part in parts:
            part.read(choice, purpose)
    return parts


def _on_one_clock(
    parts: Sequence[Part], placings: Sequence[Placing], length: float
) -> dict[Role, TimeSeries]:
    """Move each signal to the first recording's clock, and work out the gaps from poses."""
    signals: dict[Role, TimeSeries] = {}
    holders: dict[Role, str] = {}
    poses = {}
    for part, placing in zip(parts, placings, strict=True):
        for vehicle, each in part.poses.items():
            poses[vehicle] = replace(each, times=each.times + placing.start), placing.shifts
        for role in list(part.signals):
            series = placing.moved(part.signals.pop(role))
            if role in signals and (series := _merged(signals[role], series)) is NO_SIGNAL:
                raise InputError(
                    f"{holders[role]} and {part.label} hold different messages of {role}, so they "
                    f"are not of one drive. Give each alone, or choose: "
                    f"--signal {role}={part.label}:NAME"
                )
            signals[role], holders[role] = series, part.label
    for vehicle, (own, shifts) in poses.items():
        if vehicle + 1 in poses:
            ahead, other_shifts = poses[vehicle + 1]
            if shifts != other_shifts:
                raise InputError(
                    f"--clock-offset: needed, since pose_{vehicle} and pose_{vehicle + 1} are in "
                    "two recordings; give 0 if their clocks agree"
                )
            gap = gap_from_poses(own, ahead, length)
            signals[Role(vehicle, "gap")] = replace(gap, shifts=shifts)
    return signals


def _merged(first: TimeSeries, second: TimeSeries) -> TimeSeries:
    """Add what ``second`` has outside the time of ``first``. `NO_SIGNAL` if they contradict."""
    added = first if len(first.times) else second
    if len(first.times) and len(second.times):
        outside = (second.times < first.times[0]) | (second.times > first.times[-1])
        if not outside.all() and not np.isin(second.values[~outside], first.values).mean() > 0.5:
            return NO_SIGNAL
        times = np.append(first.times, second.times[outside])
        both = signal(times, np.append(first.values, second.values[outside]))
        added = replace(first, times=both.times, values=both.values)
    lost: dict[str, Any] = {
        name: np.union1d(getattr(first, name), getattr(second, name)) for name in NOT_FINITE
    }
    return replace(added, **lost)


def _logs(signals: Mapping[Role, TimeSeries], parts: Sequence[Part]) -> dict[int, VehicleLog]:
    logs = {vehicle: VehicleLog() for part in parts for vehicle in part.poses}
    for role, series in sorted(signals.items()):
        log = logs.get(role.vehicle, VehicleLog())
        named: dict[str, Any] = {role.kind: series}
        changed = replace(log.sensor(role.sensor), **named)
        if role.sensor > 1:
            changed = replace(log, further={**log.further, role.sensor: changed})
        logs[role.vehicle] = changed
    for role, source in (each for part in parts for each in part.sources.items()):
        if role.kind == "steering" and source.quantity is not Quantity.STEERING:  # its type tells
            is_angle = source.quantity is Quantity.ANGLE
            logs[role.vehicle] = replace(logs[role.vehicle], steering_is_angle=is_angle)
    return logs
