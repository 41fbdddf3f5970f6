"""From one bag or table to signals by their roles, on that recording's own clock."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...errors import InputError
from ...model.time_units import NANOSECONDS
from ...recording.bags.bag import Bag
from ...recording.bags.guard_setups import GuardSetups
from ...recording.reading import read_from
from ...recording.tables.header import TableFile
from ...recording.units import Quantity
from ...safety.shield.ranges import Mounting
from ...safety.shield.terms import SensorTerms
from ...wiring import topics
from ..signals import TimeSeries, signal
from .as_guarded import AsGuarded, is_scan
from .choice import Choice
from .poses import Poses, poses_of
from .roles import Role, Source, requests_for, sources_of
from .scans import Scans


@dataclass(frozen=True)
class Purpose:
    """What a command reads a recording for.

    Attributes:
        usable: For each kind of role, the vehicles whose signal counts.
        user: The command in words, for the refusal of a named signal that does not count.
        stamps: Whether sensors and ``demand_safe`` go by their stamps, unless the user chooses.
        platoon_gaps: Whether the simulator's true gaps stand in where a bag has no ranges.
        sensors: The declared terms of each gap's sensor.
    """

    usable: Mapping[str, Collection[int]]
    user: str
    stamps: bool = False
    platoon_gaps: bool = False
    sensors: Mapping[Role, SensorTerms] = field(default_factory=dict)


@dataclass(eq=False)
class Part:
    """What one recording holds. Its times count from ``zero``, in ns on its own clock.

    ``described`` has each role as it is in JSON. ``steering_is_angle`` has the vehicles whose
    steering's type tells.
    """

    zero: int
    sources: dict[Role, Source]
    said: GuardSetups
    clock: str
    warnings: list[str]
    notes: list[str]
    signals: dict[Role, TimeSeries] = field(default_factory=dict)
    poses: dict[int, Poses] = field(default_factory=dict)
    scans: dict[int, Scans] = field(default_factory=dict)
    steering_is_angle: dict[int, bool] = field(default_factory=dict)
    described: list[dict[str, Any]] = field(default_factory=list)


def chosen_sources(
    recording: Bag | TableFile, names: Mapping[Role, str], purpose: Purpose
) -> dict[Role, Source]:
    """Return the named sources and the standard topics that count."""
    usable = purpose.usable
    found = sources_of(recording, names, usable, purpose.platoon_gaps)
    last = max(max(vehicles, default=0) for vehicles in usable.values())
    sources = {}
    for role, source in found.items():
        if role.vehicle > last:
            raise InputError(
                f"the recording has {role}, but {purpose.user} is for {last} vehicles; for a "
                "scenario, --set model.vehicles changes that"
            )
        if role.vehicle in usable.get("scan", ()) and is_scan(recording, source):
            sources[Role(role.vehicle, "scan")] = source
        elif role.vehicle in usable.get(role.kind, ()):
            sources[role] = source
        elif role in names and role.kind in ("steering", "yaw_rate"):  # as fit was given them
            recording.warnings.append(f"{role} is left out: {purpose.user} has no use for it.")
        elif role.kind == "gap" and role.vehicle == last and role not in names:
            recording.warnings.append(
                f"{source.name} is left out, since vehicle {last} leads. A crash with what is "
                "ahead of it would not show."
            )
        elif role in names:
            hint = ""
            if role.kind in usable:
                hint = f": vehicle 1 is the last, gap_<i> is ahead of vehicle i, and {last} leads"
            raise InputError(f"--signal {role}: {purpose.user} has no use for it{hint}")
    if not sources:
        raise InputError(
            f"--signal: needed, since {purpose.user} has no use for the standard topics of "
            f"{recording.path}"
        )
    return sources


def read_part(
    recording: Bag | TableFile, sources: Mapping[Role, Source], choice: Choice, purpose: Purpose
) -> Part:
    """Read the sources in one pass."""
    guarded = AsGuarded(recording)
    paths = choice.signal_fields
    stamps = purpose.stamps if choice.sensor_time is None else choice.sensor_time == "stamps"
    read = {}
    requests = {}
    for found, source in sources.items():
        role, source = guarded.source(found, source, choice.signals)
        source = replace(source, field=paths.get(role) or paths.get(found) or source.field)
        mounting = Mounting()
        if role.kind == "gap":
            flags = {**choice.mounting, **choice.mountings.get(str(role), {})}
            mounting = guarded.mounting(role, source, flags)
            if role in purpose.sensors and not source.name.endswith(topics.GAPS):
                mounting = mounting.within(purpose.sensors[role])
        read[role] = source
        requests[role] = requests_for(recording, role, source, stamps, mounting)
    readout = read_from(recording, [r for each in requests.values() for r in each], choice.reading)
    starts = [int(each.times[0]) for each in readout.signals if len(each.times)]
    if not starts:
        raise InputError(f"{recording.path}: no messages in what was selected")
    zero = min(starts) if isinstance(recording, Bag) else 0
    start = zero + round(readout.start * NANOSECONDS)
    part = Part(start, read, guarded.said, readout.clock, readout.warnings, guarded.notes())
    ticks = seconds = np.zeros(0)
    for role, asked in requests.items():
        # Each is taken off the list, so that a long log is not held twice.
        columns = [readout.signals.pop(0) for _ in asked]
        first, source, quantity = columns[0], read[role], asked[0].quantity
        part.described.append(
            {"role": str(role), **first.summary(), "name": str(source), "unit": quantity.value}
            | ({"min": None, "max": None} if role.kind == "scan" else {})
        )
        if role.kind == "steering" and quantity is not Quantity.STEERING:
            part.steering_is_angle[role.vehicle] = quantity is Quantity.ANGLE
        if role.kind == "pose":
            part.poses[role.vehicle] = poses_of(columns, zero)
            yaw = columns[2]
            if len(columns) == 3 and not yaw.recorded_unit and (abs(yaw.values) > 2 * np.pi).any():
                part.warnings.append(
                    f"The yaw of {role} exceeds 2 pi, and is read in rad. For degrees, give "
                    "--unit deg."
                )
            continue
        if not np.array_equal(first.times, ticks):  # the columns of a table share their times
            ticks, seconds = first.times, (first.times - zero) / NANOSECONDS
        if role.kind == "scan":
            times = signal(seconds, np.zeros(len(seconds)))
            told = guarded.limits(role, source, choice.mounting)
            part.scans[role.vehicle] = Scans(
                recording.path, source.name, choice.reading, zero, times, first.stamped, told
            )
            continue
        series = signal(seconds, first.values)
        part.signals[role] = replace(series, blind_gap=first.blind_gap, of_scan=first.of_scan)
        part.warnings += _doubts_on_values(role, series)
    return part


def _doubts_on_values(role: Role, series: TimeSeries) -> list[str]:
    """Say what became of the samples that are no finite number."""
    blanks, high, low = map(len, (series.not_numbers, series.too_high, series.too_low))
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
