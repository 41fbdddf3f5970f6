"""Giving each flag to the recording that it is for, and refusing one that is for none."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from ...errors import InputError, shown
from ...model.values import Key, convert
from ...recording.options import ReadingOptions
from ...recording.reading import is_bag, name_and_factor
from ...recording.units import parse_unit
from .as_guarded import OF_A_FIELD
from .choice import OPTIONS, Choice
from .one_recording import Part
from .roles import KINDS, Role, is_scan

_OFFSET = Key("--clock-offset", "number", "", at_least=-1e10, at_most=1e10)


def _place_of(word: str, parts: Sequence[Part]) -> int | None:
    """Return the recording that a word names, by its label or by its place from 1."""
    places = {str(k + 1): k for k in range(len(parts))} | {p.label: k for k, p in enumerate(parts)}
    return places.get(word.strip().rstrip("/"), places.get(Path(word.strip()).name))


def readings_for(paths: Sequence[Path], choice: Choice) -> list[ReadingOptions]:
    """Where bags and tables are mixed, give each kind only the options that it has."""
    bags = [is_bag(path) for path in paths]
    reading = choice.reading
    if choice.sensor_time and not any(bags):
        raise InputError("--sensor-time: is for bags; a table's time is chosen with --time")
    if len(set(bags)) == 1:
        return [reading] * len(paths)
    of_bags = ReadingOptions(units=reading.units, where=reading.where, msg_dir=reading.msg_dir)
    return [of_bags if bag else replace(reading, msg_dir="") for bag in bags]


def keep_own_units(parts: Sequence[Part], units: Sequence[str]) -> None:
    """Keep each --unit from the recordings that it is not for. One for none is refused later."""

    def is_for(text: str, part: Part) -> bool:
        name, _, unit = text.lower().rpartition("=")
        return any(
            name.strip(" /") in source.name.lower()
            and (role.kind == "pose" or parse_unit(unit, KINDS[role.kind].quantity))
            for role, source in part.sources.items()
        )

    stray = [text for text in units if not any(is_for(text, part) for part in parts)]
    for part in parts:
        own = [text for text in units if text in stray or is_for(text, part)]
        part.options = replace(part.options, units=own)


def names_in_each(parts: Sequence[Part], named: Mapping[Role, str]) -> list[dict[Role, str]]:
    """Give each named signal to its recording: that of ``RECORDING:NAME``, or the only one."""
    if len(parts) == 1:
        return [dict(named)]
    names: list[dict[Role, str]] = [{} for _ in parts]
    for role, text in named.items():
        word, colon, name = text.partition(":")
        if colon and (place := _place_of(word, parts)) is not None:
            names[place][role] = name
            continue
        holders = [part for part in parts if _holds(part, text)]
        if len(holders) != 1:
            where = " and ".join(part.label for part in holders) or "none of the recordings"
            raise InputError(
                f"--signal {role}: {shown(text)} is in {where}; name the recording too, as in "
                f"{role}={(holders or parts)[0].label}:{text}"
            )
        names[parts.index(holders[0])][role] = text
    return names


def _holds(part: Part, text: str) -> bool:
    with suppress(InputError):
        return part.recording.holds(name_and_factor(part.recording, text)[0].partition(",")[0])
    return False


def refuse_idle_flags(parts: Sequence[Part], choice: Choice) -> None:
    """Refuse a pose that gives no gap, and a flag that is missing or would have no effect."""
    roles = {role for part in parts for role in part.sources}
    for role in choice.signal_fields:
        standard = replace(role, kind="demand") if role.kind == "speed_command" else role
        if not {role, standard} & roles:
            raise InputError(
                f"--signal-field {role}: no such signal is read; name it with --signal"
            )
    for name in choice.mountings.keys() - {str(r) for r in roles if r.kind == "gap"}:
        raise InputError(f"--mounting {shown(name)}: no such gap is read")
    posed = {role.vehicle for role in roles if role.kind == "pose"}
    for vehicle in sorted(posed):
        if not posed & {vehicle - 1, vehicle + 1}:
            raise InputError(f"--signal pose_{vehicle}: a gap takes a neighbour's pose too")
        if vehicle + 1 in posed and Role(vehicle, "gap") in choice.signals:
            raise InputError(f"--signal: gap_{vehicle} is given, and also follows from the poses")
    if posed and choice.vehicle_length is None:
        raise InputError(
            "--vehicle-length: needed with poses; give the distance between two markers when "
            "their vehicles touch, in m"
        )
    if not posed and choice.vehicle_length is not None:
        raise InputError("--vehicle-length: is for gaps from poses, and no pose_<i> is read")
    of_scans = [
        is_scan(part.recording, source)
        for part in parts
        for role, source in part.sources.items()
        if role.kind == "gap"
    ]
    for name in choice.mounting:
        flag = OPTIONS[name].flags[0]
        if name.startswith("scan_") and not any(of_scans):
            raise InputError(f"{flag}: is for a gap from a LaserScan's sector, and none is read")
        if not (of_scans or (name in OF_A_FIELD and any(role.kind == "scan" for role in roles))):
            raise InputError(f"{flag}: is for a sensor's gaps, and no gap_<i> is read")


def clock_offsets(parts: Sequence[Part], choice: Choice) -> dict[int, float]:
    """Return the seconds that --clock-offset adds to each recording, by its place from 0."""
    offsets = {}
    for text in choice.clock_offsets:
        word, _, seconds = text.rpartition("=")
        if not (place := _place_of(word, parts)) or place in offsets:
            raise InputError(
                f"--clock-offset {shown(text)}: expected RECORDING=SECONDS, once for a recording "
                f"after the first: {', '.join(part.label for part in parts[1:]) or 'there is none'}"
            )
        offsets[place] = convert(_OFFSET, seconds)
    return offsets
