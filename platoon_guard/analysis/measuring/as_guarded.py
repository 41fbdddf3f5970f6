"""Reading a rig's bag as its guards read the same messages.

A flag outranks ``/tf_static``, which outranks what a guard was told.
"""

from collections.abc import Collection, Mapping
from dataclasses import fields, replace
from math import pi, remainder
from typing import Any

from ...errors import printable
from ...recording.bags.bag import Bag
from ...recording.bags.frames import scanner_pose
from ...recording.bags.guard_setups import GuardSetups, guard_setups
from ...recording.signals import SignalRequest
from ...recording.tables.header import TableFile
from ...safety.shield.ranges import Mounting
from ...wiring import topics
from ...wiring.sensors import prefix_of
from .roles import Role, is_scan

SAME_HEADING = 0.02  # rad
OF_A_FIELD = ("gap_min_range", "gap_reach")


class AsGuarded:
    """What the guards in a ``recording`` ``said``, applied to its standard topics.

    Doubts go to the recording's warnings, and what was taken over goes to `notes`.
    """

    def __init__(self, recording: Bag | TableFile) -> None:
        self.recording = recording
        self.said = guard_setups(recording) if isinstance(recording, Bag) else GuardSetups()
        self._used: dict[int, dict[str, Any]] = {}
        self._headings: list[str] = []
        self.recording.warnings += [
            f"The guard of vehicle {vehicle} read its messages in {len(each)} ways during the "
            "recording. All is read in the way with the largest gap_offset."
            for vehicle, each in self.said.setups.items()
            if len(each) > 1
        ]

    def _setup(self, vehicle: int) -> dict[str, Any]:
        """Return a guard's parameters. Of several setups, the largest offset hides no crash."""
        setups = self.said.setups.get(vehicle, ())
        return max(setups, key=lambda each: each.get("gap_offset", 0.0), default={})

    def source(
        self, role: Role, source: SignalRequest, named: Collection[Role]
    ) -> tuple[Role, SignalRequest]:
        """Fill in the field that the guard read, and whether its plain numbers were speeds."""
        if not isinstance(self.recording, Bag) or not role.is_standard(source):
            return role, source
        if setup := self._setup(role.vehicle):
            self._used[role.vehicle] = setup
        if role.kind == "demand" and setup.get("speed_commands") and role not in named:
            role = replace(role, kind="speed_command")
        kind = "demand" if role.kind == "speed_command" else role.kind
        path = setup.get(f"{prefix_of(role.sensor)}{kind}_field", "")
        if kind == "speed" and role.vehicle not in self.said.setups:
            # The leader has no guard, but its topic may be like its follower's.
            path = self._setup(role.vehicle - 1).get("speed_field", "")
            known = self.recording.decoder(source.name).numeric_fields()
            if path.partition("[")[0] not in (each.partition("[")[0] for each in known):
                path = ""
        return role, replace(source, field=source.field or path)

    def mounting(self, role: Role, source: SignalRequest, flags: Mapping[str, Any]) -> Mounting:
        """Return the mounting of a gap's sensor."""
        setup = self._setup(topics.vehicle_of(source.name) or role.vehicle)
        names = {each.name: prefix_of(role.sensor) + each.name for each in fields(Mounting)}
        guards = {name: setup[key] for name, key in names.items() if key in setup}
        is_guards = role.is_standard(source)
        values = {**(guards if is_guards else {}), **flags}
        offset, guards_offset = (each.get("gap_offset", 0.0) for each in (values, guards))
        if offset < guards_offset and not source.name.endswith(topics.GAPS):
            self.recording.warnings.append(
                f"{role} is read less {offset:g} m, but the guard's gap_offset was "
                f"{guards_offset:g} m, so the gaps may be too large. See --gap-offset."
            )
        if is_scan(self.recording, source):
            told = {}
            if is_guards and "scan_half_width" in guards:
                told["the guard's scan_heading was"] = guards.get("scan_heading", 0.0)
            if "scan_heading" in flags:
                told["--scan-heading is"] = flags["scan_heading"]
            values["scan_heading"] = self._heading(source.name, told, flags.get("scan_heading"))
        return Mounting(**values)

    def limits(self, role: Role, source: SignalRequest, flags: Mapping[str, Any]) -> dict[str, Any]:
        """Return what a field takes of its scanner's mounting."""
        setup = self._setup(role.vehicle) if role.is_standard(source) else {}
        return {name: value for name, value in {**setup, **flags}.items() if name in OF_A_FIELD}

    def _heading(self, topic: str, told: Mapping[str, float], flag: float | None) -> float:
        assert isinstance(self.recording, Bag)
        warnings = self.recording.warnings
        pose = scanner_pose(self.recording, topic)
        if pose is None:
            if not told:
                warnings.append(
                    f"No /tf_static says which way the scanner of {topic} faces, so its angle 0 "
                    "is taken to point ahead. Check that, and give --scan-heading."
                )
            return [0.0, *told.values()][-1]
        heading = pose.heading if flag is None else flag
        warnings += [
            f"By /tf_static, the vehicle drives toward the angle {pose.heading:.3f} rad of "
            f"{topic}, but {who} {value:g}. The sector is read at {heading:.4g} rad."
            for who, value in told.items()
            if abs(remainder(value - pose.heading, 2 * pi)) > SAME_HEADING
        ]
        if flag is None:
            self._headings.append(f"{topic}: scan_heading is {heading:.4g} rad, by /tf_static.")
        return heading

    def notes(self) -> list[str]:
        """Say what was taken from the recording."""
        alike: dict[str, list[str]] = {}
        for vehicle, setup in sorted(self._used.items()):
            # The table of signals shows whether the commands are speeds.
            pairs = (f"{name} {value}" for name, value in setup.items() if name != "speed_commands")
            if words := ", ".join(pairs):
                alike.setdefault(printable(words), []).append(str(vehicle))
        return [
            f"Vehicle {', '.join(vehicles)}: read with the recorded setup, where no flag says "
            f"otherwise: {words}."
            for words, vehicles in alike.items()
        ] + self._headings
