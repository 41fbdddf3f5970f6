"""What is known of each vehicle at present, from its guard's diagnostics and from its topics."""

import math
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any

from ...errors import printable
from ...model.keys import MAX_VEHICLES
from ...safety.shield.ranges import UnusableReadingError
from ...wiring import topics
from ...wiring.fields import USUAL_FIELDS
from ...wiring.readings import gap_reader
from ...wiring.rig_setup import RigSetup
from ..guard.shield.report import INACTIVE
from ..middleware import DIAGNOSTICS, ERROR, OK, WARN, decoded

SILENCE = 2.0  # s, four of a guard's reports: what is older than this is not shown
SILENT = "SILENT"
UNHEARD = "UNHEARD"

_STATES = {OK: "OK", WARN: "WARN", ERROR: "ERROR"}
_LONGEST_TEXT = 1000  # characters
_GUARDS_KEPT = 4  # for each vehicle


@dataclass(frozen=True)
class Row:
    """One vehicle. A number that is not known at present is None. All text is printable.

    Attributes:
        vehicle: Its number.
        state: OK, WARN or ERROR, the worst that its guard reports. SILENT if the guard has
            stopped reporting, and UNHEARD if it never has.
        guard: The guard's name.
        mode: The guard's mode.
        gap: The measured gap, or with a field the nearest return's clearance, in m.
        in_range: False if the sensor sees nothing, and ``gap`` is only its reach.
        lower: A clamp's or a governor's lower bound.
        limit: The most that the guard lets through.
        request: What the guard is asked for.
        output: What it sends.
        unit: That of the last four.
        message: What the guard says of the vehicle.
        faults: All that the guard reports as not OK, about the vehicle or itself.
        age: The time since the guard's last report, in s.
        bearing: With a field, that of the nearest return, in rad to the left of straight ahead.
        outvoted: The range sensors that the others outvote.
    """

    vehicle: int
    state: str
    guard: str | None = None
    mode: str | None = None
    gap: float | None = None
    in_range: bool = True
    lower: float | None = None
    limit: float | None = None
    request: float | None = None
    output: float | None = None
    unit: str | None = None
    message: str = ""
    faults: tuple[str, ...] = ()
    age: float | None = None
    bearing: float | None = None
    outvoted: tuple[int, ...] = ()


@dataclass(frozen=True)
class _Report:
    time: float
    level: int
    row: Row


class Board:
    """Hears the guards of one namespace. One thread may read while another feeds it."""

    def __init__(self, namespace: str, setup: RigSetup | None = None) -> None:
        self._setup = setup or RigSetup()
        self._namespace = namespace.rstrip("/")
        self._reports: dict[int, dict[str, _Report]] = {}
        self._watchdogs: dict[int, tuple[float, int, str]] = {}  # time, level and message
        self._latest: dict[str, tuple[float, Any, bytes]] = {}

    def hear(self, topic: str, kind: Any, payload: bytes, now: float) -> None:
        """Take a message, which may be malformed. ``now`` is in seconds, on any steady clock."""
        if topic != DIAGNOSTICS:
            self._latest[topic] = now, kind, payload  # decoded only if it is shown
            return
        message = decoded(payload, kind)
        own = [
            status
            for status in (message.status if message else ())
            if status.hardware_id.rpartition("/")[0] == self._namespace
        ]
        for status in own:
            if vehicle := _vehicle_in(status, "watchdog"):
                self._watchdogs[vehicle] = now, _level(status), _text(status.message)
            if report := _report_in(status, own, now):
                vehicle = report.row.vehicle
                others = self._reports.get(vehicle, {}).copy()
                others.pop(status.hardware_id, None)
                reports = [*others.items(), (status.hardware_id, report)]
                self._reports = self._reports | {vehicle: dict(reports[-_GUARDS_KEPT:])}

    def vehicles(self) -> set[int]:
        """Return the vehicles that a guard has ever reported on."""
        return set(self._reports)

    def rows(self, vehicles: Iterable[int], now: float) -> list[Row]:
        """Return what is known of some vehicles, in the order of their numbers."""
        return [self._with_watchdog(self._row(vehicle, now), now) for vehicle in sorted(vehicles)]

    def latest(self, topic: str, now: float) -> Any:
        """Return a topic's last message, or None if it is old or malformed."""
        time, kind, payload = self._latest.get(topic, (-math.inf, None, b""))
        return decoded(payload, kind) if now - time < SILENCE else None

    def measured_gap(self, vehicle: int, now: float) -> float | None:
        """Return the gap from the vehicle's ``Range``, or else from the simulator.

        One of several sensors may lie, so there only the guard's word counts.
        """
        message = self.latest(topics.gap_range(vehicle), now)
        if type(message).__name__ == "Range" and not self._setup.further_sensors:
            with suppress(UnusableReadingError):
                reading = gap_reader("Range", "", self._setup.mounting)(message)
                return _finite(reading.gap) if reading.in_range else None
        gaps = self.latest(topics.GAPS, now)
        if type(gaps).__name__ == "Float64MultiArray" and vehicle <= len(gaps.data):
            return _finite(gaps.data[vehicle - 1])
        return None

    def _row(self, vehicle: int, now: float) -> Row:
        reports = list(self._reports.get(vehicle, {}).values())
        gap = self.measured_gap(vehicle, now)
        if not reports:
            return Row(vehicle, UNHEARD, gap=gap, faults=("no guard has reported",))
        fresh = [report for report in reports if now - report.time < SILENCE]
        if not fresh:
            last = reports[-1]
            age = now - last.time
            fault = f"the guard has not reported for {age:.0f} s"
            return Row(
                vehicle, SILENT, last.row.guard, last.row.mode, gap, faults=(fault,), age=age
            )
        worst = max(fresh, key=attrgetter("level", "time"))
        row = replace(worst.row, age=max(0.0, now - worst.time))
        if row.mode == "shield":
            return row
        return replace(
            row,
            gap=gap,
            request=self._command(topics.command(vehicle), now),
            output=self._command(topics.command_safe(vehicle), now),
        )

    def _with_watchdog(self, row: Row, now: float) -> Row:
        """Add a fault of the vehicle's watchdog, if it has ever had one."""
        time, level, message = self._watchdogs.get(row.vehicle, (now, OK, ""))
        if now - time >= SILENCE:
            level, message = ERROR, f"it has not reported for {now - time:.0f} s"
        if level == OK:
            return row
        state = _STATES[level] if row.state in ("OK", "WARN") else row.state
        return replace(row, state=state, faults=(*row.faults, f"watchdog: {message}"))

    def _command(self, topic: str, now: float) -> float | None:
        message = self.latest(topic, now)
        field = USUAL_FIELDS.get(type(message).__name__)
        try:
            return _finite(attrgetter(field)(message)) if field else None
        except AttributeError:  # another package's type of the same name
            return None


def _report_in(status: Any, siblings: list[Any], now: float) -> _Report | None:
    """Read a guard's status about a vehicle, with the guard's own statuses in the same message."""
    vehicle = _vehicle_in(status, "vehicle")
    values = {pair.key: pair.value for pair in status.values}
    if not vehicle or not values.keys() & {"limit", "upper"}:
        return None
    general = [
        other
        for other in siblings
        if other.hardware_id == status.hardware_id and not _subject(other).startswith("vehicle_")
    ]
    level = max(map(_level, (status, *general)))
    faults = [f"{_subject(other)}: {other.message}" for other in general if _level(other) != OK]
    if _level(status) != OK:
        faults.insert(0, status.message)
    row = Row(
        vehicle=vehicle,
        state=_STATES[level],
        guard=_text(status.hardware_id),
        message=_text(status.message),
        faults=tuple(map(_text, faults)),
    )
    if "limit" in values:
        return _Report(now, level, _with_shield(row, values))
    row = replace(
        row,
        mode="governor" if "governor" in map(_subject, general) else "clamp",
        lower=_finite(values.get("lower")),
        limit=_finite(values["upper"]),
        unit="m/s²",
    )
    return _Report(now, level, row)


def _with_shield(row: Row, values: Mapping[str, str]) -> Row:
    """Add a shield's numbers, but for those that it only remembers."""

    def recent(name: str) -> float | None:
        ages = [_finite(age) for key, age in values.items() if re.fullmatch(rf"{name}.*_age", key)]
        is_recent = not ages or any(age is not None and age < SILENCE for age in ages)
        return _finite(values.get(name)) if is_recent else None

    row = replace(row, mode="shield", unit=printable(values.get("unit", ""), 8))
    if values.get("outcome") == INACTIVE:
        return row
    outvoted = tuple(map(int, re.findall(r"\b\d{1,3}\b", values.get("outvoted", ""), re.ASCII)))
    if outvoted and "outvoted" not in row.message:  # a graver fault has taken the message
        fault = f"range sensor {', '.join(map(str, outvoted))} is outvoted"
        row = replace(row, faults=(*row.faults, _text(fault)))
    gap = recent("gap")
    return replace(
        row,
        gap=gap,
        bearing=None if gap is None else _finite(values.get("bearing")),
        outvoted=outvoted,
        in_range=values.get("in_range") != "False",
        limit=_finite(values["limit"]),
        request=recent("request"),
        output=_finite(values.get("output")),
    )


def _vehicle_in(status: Any, word: str) -> int | None:
    """Return the number in a subject such as ``vehicle_2``."""
    match = re.fullmatch(rf"{word}_([1-9]\d{{0,5}})", _subject(status), re.ASCII)
    return int(match[1]) if match and int(match[1]) <= MAX_VEHICLES else None


def _subject(status: Any) -> str:
    return str(status.name).rpartition(": ")[2]


def _level(status: Any) -> int:
    """Return a status's level. STALE, and any that is not defined, count as ERROR."""
    return min(ERROR, int(status.level[0]))


def _text(text: str) -> str:
    return printable(text, _LONGEST_TEXT)


def _finite(value: Any) -> float | None:
    try:
        number = float(value)
    except (TypeError, ValueError):
        return None
    return number if math.isfinite(number) else None
