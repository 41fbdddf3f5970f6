"""From the recordings of one drive to each vehicle's log. fit and audit both read through here."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from math import inf
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...model.time_units import NANOSECONDS
from ...recording.bags.bag import Bag
from ...recording.bags.guard_setups import GuardSetups
from ...recording.reading import open_recording
from ...recording.tables.header import TableFile
from ..signals import NO_SIGNAL, NOT_FINITE, TimeSeries, VehicleLog, signal
from .assigning import (
    clock_offsets,
    labels_of,
    names_in_each,
    readings_for,
    refuse_idle_flags,
    with_own_units,
)
from .choice import Choice
from .clocks import UNSET_CLOCK, Placing, line_up
from .one_recording import Part, Purpose, chosen_sources, read_part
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
        said: What their guards reported.
        scans: The laser scans that are read whole, by vehicle.
        clocks: How each of several recordings was placed, as it appears in JSON.
    """

    logs: Mapping[int, VehicleLog]
    signals: Sequence[Mapping[str, Any]]
    clock: str
    warnings: Sequence[str]
    notes: Sequence[str] = ()
    said: GuardSetups = field(default_factory=GuardSetups)
    scans: Mapping[int, Scans] = field(default_factory=dict)
    clocks: Sequence[Mapping[str, Any]] = ()

    def to_dict(self) -> dict[str, Any]:
        """Return what was read, as it appears in JSON."""
        read = {"signals": self.signals, "time": self.clock}
        return read | {"warnings": self.warnings, "notes": self.notes}


def read_measurements(paths: Sequence[Path], choice: Choice, purpose: Purpose) -> Measurements:
    """Read the recordings of one drive."""
    labels = labels_of(paths)
    with ExitStack() as stack:
        readings = readings_for(paths, choice)
        opened = [stack.enter_context(each) for each in map(open_recording, paths, readings)]
        names = names_in_each(opened, labels, choice.signals)
        chosen = [chosen_sources(*each, purpose) for each in zip(opened, names, strict=True)]
        chosen = [  # a role that is named in one recording has no standard topic in the others
            {role: each[role] for role in each if role in own or role not in choice.signals}
            for each, own in zip(chosen, names, strict=True)
        ]
        refuse_idle_flags(opened, chosen, choice)
        readings = with_own_units(readings, chosen)
        parts = [
            read_part(recording, sources, replace(choice, reading=reading), purpose)
            for recording, sources, reading in zip(opened, chosen, readings, strict=True)
        ]
    starts = _starts(opened, parts)
    placings = line_up(
        [part.signals for part in parts], labels, starts, clock_offsets(labels, choice)
    )
    signals = _on_one_clock(parts, placings, labels, choice.vehicle_length or 0.0)
    advice = {}
    scans: dict[int, Scans] = {}
    for label, part, placing in zip(labels, parts, placings, strict=True):
        place = f"{label}:" if len(paths) > 1 else ""
        for role, source in part.sources.items():
            advice[role] = f"--signal {role}={place}{replace(source, factor=-source.factor)}"
        for vehicle, each in part.scans.items():
            if len(each.series.times):
                scans.setdefault(vehicle, each.placed(placing))
        part.warnings = [f"{place} {warning}".strip() for warning in part.warnings]
        part.described = [each | {"name": place + each["name"]} for each in part.described]
    wrong_signs = doubts_on_signs({r: s for r, s in signals.items() if r in advice}, advice)
    return Measurements(
        logs=_logs(signals, parts),
        signals=[each for part in parts for each in part.described],
        clock="; ".join(dict.fromkeys(part.clock for part in parts)),
        warnings=[*wrong_signs, *(each for part in parts for each in part.warnings)],
        notes=list(dict.fromkeys(each for part in parts for each in part.notes)),
        said=GuardSetups(
            {vehicle: each for part in parts for vehicle, each in part.said.setups.items()},
            frozenset().union(*(part.said.digests for part in parts)),
            frozenset().union(*(part.said.recorded_digests for part in parts)),
        ),
        scans=scans,
        clocks=list(map(_described, labels, starts, placings)) if len(paths) > 1 else [],
    )


def _starts(opened: Sequence[Bag | TableFile], parts: Sequence[Part]) -> list[float]:
    """Return where each recording's own clock puts its time zero, in s.

    A table whose times are of another day than the first recording's is taken to start with it.
    """
    starts = [(part.zero - parts[0].zero) / NANOSECONDS for part in parts]
    dated = [isinstance(each, Bag) and isinstance(opened[0], Bag) for each in opened]
    return [s if d or abs(s) < UNSET_CLOCK else 0.0 for s, d in zip(starts, dated, strict=True)]


def _on_one_clock(
    parts: Sequence[Part], placings: Sequence[Placing], labels: Sequence[str], length: float
) -> dict[Role, TimeSeries]:
    """Move each signal to the first recording's clock, and work out the gaps from poses."""
    signals: dict[Role, TimeSeries] = {}
    holders: dict[Role, str] = {}
    poses = {}
    for part, placing, label in zip(parts, placings, labels, strict=True):
        for vehicle, each in part.poses.items():
            poses[vehicle] = replace(each, times=each.times + placing.start), placing.shifts
        for role in list(part.signals):
            series = placing.moved(part.signals.pop(role))
            if role in signals and (series := _merged(signals[role], series)) is NO_SIGNAL:
                raise InputError(
                    f"{holders[role]} and {label} hold different messages of {role}, so they are "
                    f"not of one drive. Give each alone, or choose: --signal {role}={label}:NAME"
                )
            signals[role], holders[role] = series, label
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
    for part in parts:
        for vehicle, is_angle in part.steering_is_angle.items():
            logs[vehicle] = replace(logs[vehicle], steering_is_angle=is_angle)
    return logs


def _described(label: str, start: float, placing: Placing) -> dict[str, Any]:
    """Say how a recording was placed. A ``doubt`` of None is without bound."""
    doubt = sum(shift.doubt for shift in placing.shifts)
    return {
        "recording": label,
        "offset": placing.start - start,
        "doubt": None if doubt == inf else doubt,
        "how": placing.how,
    }
