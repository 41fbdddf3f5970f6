"""From one bag or table to signals by their roles, on that recording's own clock."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from math import tau
from typing import Any

import numpy as np

from ...errors import InputError
from ...model.time_units import NANOSECONDS
from ...recording.bags.bag import Bag
from ...recording.options import ReadingOptions
from ...recording.reading import read_from
from ...recording.signals import SignalRequest
from ...recording.tables.header import TableFile
from ...safety.shield.terms import SensorTerms
from ...wiring import topics
from ..signals import TimeSeries, signal
from .as_guarded import AsGuarded
from .choice import Choice
from .poses import Poses, pose_requests, poses_of
from .roles import DRIVE_COMMANDS, Role, is_scan, request_for, sources_of
from .scans import Scans


@dataclass(frozen=True)
class Purpose:
    """What a command reads a recording for.

    Attributes:
        usable: For each kind of role, the vehicles whose signal counts.
        user: The command in words, for the refusal of a named signal that does not count.
        stamps: Whether sensors and ``demand_safe`` go by their stamps, unless the user chooses.
        true_gaps: Whether the simulator's true gaps stand in where a bag has no ranges.
        sensors: The declared terms of each gap's sensor.
    """

    usable: Mapping[str, Collection[int]]
    user: str
    stamps: bool = False
    true_gaps: bool = False
    sensors: Mapping[Role, SensorTerms] = field(default_factory=dict)


class Part:
    """One open recording of a drive. `choose` finds its ``sources``, and `read` all the rest.

    Attributes:
        guarded: What its guards said of how they read their messages.
        label: Its name among the drive's recordings.
        zero: Its time zero, in ns on its own clock.
        clock: Where its times came from.
        described: Each role as it is in JSON.
    """

    guarded: AsGuarded
    zero: int
    clock: str

    def __init__(self, recording: Bag | TableFile, options: ReadingOptions, label: str) -> None:
        self.recording = recording
        self.options = options
        self.label = label
        self.sources: dict[Role, SignalRequest] = {}
        self.signals: dict[Role, TimeSeries] = {}
        self.poses: dict[int, Poses] = {}
        self.scans: dict[int, Scans] = {}
        self.described: list[dict[str, Any]] = []

    def choose(self, names: Mapping[Role, str], purpose: Purpose) -> None:
        """Take the named sources and the standard topics that count."""
        recording, usable = self.recording, purpose.usable
        last = max(max(vehicles, default=0) for vehicles in usable.values())
        for role, source in sources_of(recording, names, usable, purpose.true_gaps).items():
            if role.vehicle > last:
                raise InputError(
                    f"the recording has {role}, but {purpose.user} is for {last} vehicles; for a "
                    "scenario, --set model.vehicles changes that"
                )
            if role.vehicle in usable.get("scan", ()) and is_scan(recording, source):
                self.sources[Role(role.vehicle, "scan")] = source
            elif role.vehicle in usable.get(role.kind, ()):
                self.sources[role] = source
            elif role in names and role.kind in ("steering", "yaw_rate"):  # as fit was given them
                recording.warnings.append(f"{role} is left out: {purpose.user} has no use for it.")
            elif role.kind == "gap" and role.vehicle == last and role not in names:
                recording.warnings.append(
                    f"{source.name} is left out, since vehicle {last} leads. A crash with what is "
                    "ahead of it would not show."
                )
            elif role in names:
                hint = f": vehicle 1 is the last, gap_<i> is ahead of vehicle i, and {last} leads"
                hint = hint if role.kind in usable else ""
                raise InputError(f"--signal {role}: {purpose.user} has no use for it{hint}")
        if not self.sources:
            raise InputError(
                f"--signal: needed, since {purpose.user} has no use for the standard topics of "
                f"{recording.path}"
            )

    def read(self, choice: Choice, purpose: Purpose) -> None:
        """Read the sources in one pass."""
        recording = self.recording
        self.guarded = AsGuarded(recording)
        self.sources = dict(
            self._completed(*each, choice, purpose) for each in self.sources.items()
        )
        asked = {
            role: pose_requests(recording, role, source) if role.kind == "pose" else [source]
            for role, source in self.sources.items()
        }
        readout = read_from(recording, [r for each in asked.values() for r in each], self.options)
        starts = [int(each.times[0]) for each in readout.signals if len(each.times)]
        if not starts:
            raise InputError(f"{recording.path}: no messages in what was selected")
        zero = min(starts) if isinstance(recording, Bag) else 0
        self.zero = zero + round(readout.start * NANOSECONDS)
        self.clock = readout.clock
        ticks = seconds = np.zeros(0)
        for role, source in self.sources.items():
            # Each is taken off the list, so that a long log is not held twice.
            first, *others = (readout.signals.pop(0) for _ in asked[role])
            about = {"name": str(source), "unit": source.quantity.value}
            about_scans = {"min": None, "max": None} if role.kind == "scan" else {}
            self.described.append({"role": str(role), **first.summary(), **about, **about_scans})
            if not np.array_equal(first.times, ticks):  # the columns of a table share their times
                ticks, seconds = first.times, (first.times - zero) / NANOSECONDS
            if role.kind == "pose":
                self.poses[role.vehicle] = poses_of([first, *others], zero)
                yaw = others[1]
                if len(others) == 2 and not yaw.recorded_unit and (abs(yaw.values) > tau).any():
                    recording.warnings.append(
                        f"The yaw of {role} exceeds 2 pi, and is read in rad. For degrees, give "
                        "--unit deg."
                    )
            elif role.kind == "scan":
                times = signal(seconds, np.zeros(len(seconds)))
                told = self.guarded.limits(role, source, choice.mounting)
                self.scans[role.vehicle] = Scans(
                    recording.path, source.name, self.options, zero, times, first.stamped, told
                )
            else:
                series = signal(seconds, first.values)
                self.signals[role] = replace(
                    series, blind_gap=first.blind_gap, of_scan=first.of_scan
                )
                recording.warnings += _doubts_on_values(role, series)

    def _completed(
        self, found: Role, source: SignalRequest, choice: Choice, purpose: Purpose
    ) -> tuple[Role, SignalRequest]:
        """Apply what the guards said of a source, and then the flags, which outrank that."""
        role, source = self.guarded.source(found, source, choice.signals)
        paths = choice.signal_fields
        source = replace(source, field=paths.get(role) or paths.get(found) or source.field)
        if role.kind == "gap":
            flags = {**choice.mounting, **choice.mountings.get(str(role), {})}
            mounting = self.guarded.mounting(role, source, flags)
            if role in purpose.sensors and not source.name.endswith(topics.GAPS):
                mounting = mounting.within(purpose.sensors[role])
            source = replace(source, mounting=mounting)
        stamps = purpose.stamps if choice.sensor_time is None else choice.sensor_time == "stamps"
        return role, request_for(self.recording, role, source, stamps)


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
    elif role.kind in DRIVE_COMMANDS:
        counts = {"not finite": blanks + high + low}
    return [f"{role}: {count:,} samples are {words}." for words, count in counts.items() if count]
