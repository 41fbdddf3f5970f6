"""Reading a rig's bag as its guards read the same messages. A flag outranks the recording."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from operator import attrgetter
from pathlib import Path

import numpy as np

from ..errors import InputError, printable
from ..recording.bags.bag import Bag
from ..recording.bags.guard_setups import GuardSetups, guard_setups
from ..recording.reading import is_bag, open_recording
from ..recording.roles import Role, Source, assigned, is_standard, sources_of
from ..safety.rig.ranges import Sector
from ..wiring import topics
from ..wiring.rig_setup import RigSetup
from .measurements import Choice, Measurements, read_measurements
from .signals import TimeSeries

_FIELDS = {
    "gap": attrgetter("gap_field"),
    "speed": attrgetter("speed_field"),
    "relative_speed": attrgetter("relative_speed_field"),
    "demand": attrgetter("demand_field"),
    "speed_command": attrgetter("demand_field"),
    "command": attrgetter("command_field"),
}


@dataclass(frozen=True, eq=False)
class AsGuarded:
    """What was ``measured``, what the guards ``said``, and ``notes`` on what was taken from it."""

    measured: Measurements
    said: GuardSetups
    notes: list[str]


def read_as_guarded(
    path: Path, choice: Choice, usable: Mapping[str, Collection[int]], user: str
) -> AsGuarded:
    """Do what `read_measurements` does, with a recorded setup applied to the standard topics."""
    if not is_bag(path):
        return AsGuarded(read_measurements(path, choice, usable, user), GuardSetups(), [])
    names = assigned(choice.signals, "--signal")
    with open_recording(path, choice.reading) as bag:
        assert isinstance(bag, Bag)
        said = guard_setups(bag)
        # Of several, the largest offset hides no crash.
        setups = {v: max(each, key=attrgetter("gap_offset")) for v, each in said.setups.items()}
        found = sources_of(bag, names, {}, usable, choice.platoon_gaps)
        sources = {
            role: source
            for role, source in found.items()
            if role.vehicle in usable.get(role.kind, ()) and is_standard(role, source.name)
        }
        completed = _completed(choice, bag, sources, setups)
    measured = read_measurements(path, completed, usable, user)
    warnings = [
        f"The guard of vehicle {vehicle} read its messages in {len(each)} ways during the "
        "recording. All is read in the way with the largest gap_offset."
        for vehicle, each in said.setups.items()
        if len(each) > 1
    ]
    logs = dict(measured.logs)
    for role, source in found.items():
        if role.kind != "gap" or role.vehicle not in logs:
            continue
        own = role in sources
        setup = setups.get(role.vehicle if own else topics.vehicle_of(source.name) or role.vehicle)
        if setup is None or source.name.endswith(topics.GAPS):
            continue
        log = logs[role.vehicle]
        offset = choice.gap_offset or 0.0
        if own and choice.gap_offset is None:
            offset = setup.gap_offset
            log = replace(log, gap=replace(log.gap, values=log.gap.values - offset))
        if own and setup.gap_reach is not None:
            log = replace(log, gap=_within(log.gap, setup.gap_reach - offset))
        logs[role.vehicle] = log
        if offset < setup.gap_offset:
            warnings.append(
                f"{role} is read less {offset:g} m, but the guard's gap_offset was "
                f"{setup.gap_offset:g} m, so the gaps may be too large. See --gap-offset."
            )
    measured = replace(measured, logs=logs, warnings=[*measured.warnings, *warnings])
    read = {role.vehicle for role in sources}
    return AsGuarded(measured, said, _notes({v: setups[v] for v in sorted(read & setups.keys())}))


def _completed(
    choice: Choice, bag: Bag, sources: Mapping[Role, Source], setups: Mapping[int, RigSetup]
) -> Choice:
    """Add the flags that the setups stand for."""
    given = assigned(choice.fields, "--signal-field")
    named = assigned(choice.signals, "--signal")
    signals = list(choice.signals)
    fields = list(choice.fields)
    sectors = set()
    for role, source in sources.items():
        setup = setups.get(role.vehicle)
        decoder = bag.decoder(source.name)
        if setup is None and role.kind == "speed":  # the leader's, on a topic like its follower's
            setup = setups.get(role.vehicle - 1)
            if setup and setup.speed_field.partition("[")[0] not in (
                path.partition("[")[0] for path in decoder.numeric_fields()
            ):
                continue
        if setup is None or role in given:
            continue
        meant = role
        if role.kind == "demand" and setup.speed_commands and role not in named:
            meant = replace(role, kind="speed_command")
            signals.append(f"{meant}={source.name}")
        if (path := _FIELDS[role.kind](setup)) and meant not in given:
            fields.append(f"{meant}={path}")
        if role.kind == "gap" and setup.scan_half_width and decoder.type.endswith("/LaserScan"):
            blind_beams = setup.scan_blind_beams
            sectors.add(Sector(setup.scan_half_width, setup.scan_heading, blind_beams=blind_beams))
    if choice.sector is None and len(sectors) > 1:
        raise InputError("--scan-half-width: needed, since the guards' sectors differ")
    sector = choice.sector or next(iter(sectors), None)
    return replace(choice, signals=signals, fields=fields, sector=sector)


def _within(gap: TimeSeries, reach: float) -> TimeSeries:
    """Mark the readings from ``reach`` on as nothing in range."""
    seen = gap.values < reach
    too_high = np.union1d(gap.too_high, gap.times[~seen])
    return replace(gap, times=gap.times[seen], values=gap.values[seen], too_high=too_high)


def _notes(setups: Mapping[int, RigSetup]) -> list[str]:
    alike: dict[str, list[str]] = {}
    for vehicle, setup in setups.items():
        values = setup.to_dict()
        values.pop("speed_commands", None)  # the table of signals shows that
        if words := ", ".join(f"{name} {value}" for name, value in values.items()):
            alike.setdefault(printable(words), []).append(str(vehicle))
    return [
        f"Vehicle {', '.join(vehicles)}: read with the recorded setup, where no flag says "
        f"otherwise: {words}."
        for words, vehicles in alike.items()
    ]
