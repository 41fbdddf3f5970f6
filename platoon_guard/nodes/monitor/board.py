"""What is known of each vehicle at present, from its guard's diagnostics and from its topics."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any

from ...errors import printable
from ...model.keys import MAX_VEHICLES
from ...wiring import topics
from ...wiring.fields import USUAL_FIELDS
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
        gap: The measured gap, in m.
        in_range: False if the sensor sees nothing, and ``gap`` is only its reach.
        lower: A clamp's or a governor's lower bound.
        limit: The most that the guard lets through.
        request: What the guard is asked for.
        output: What it sends.
        unit: That of the last four.
        message: What the guard says of the vehicle.
        faults: All that the guard reports as not OK, about the vehicle or itself.
        age: The time since the guard's last report, in s.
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


@dataclass(frozen=True)
class _Report:
    time: float
    level: int
    row: Row


class Board:
    """Hears the guards of one namespace. One thread may read while another feeds it."""

    def __init__(self, namespace: str, gap_offset: float = 0.0) -> None:
        self._gap_offset = gap_offset
        self._namespace = namespace.rstrip("/")
        self._reports: dict[int, dict[str, _Report]] = {}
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
        return [self._row(vehicle, now) for vehicle in sorted(vehicles)]

    def measured_gap(self, vehicle: int, now: float) -> float | None:
        """Return the gap from the vehicle's ``Range``, or else from the simulator."""
        reading = self._message(topics.gap_range(vehicle), now)
        if type(reading).__name__ == "Range":
            valid = reading.min_range <= reading.range < reading.max_range
            return _finite(reading.range - self._gap_offset) if valid else None
        gaps = self._message(topics.GAPS, now)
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

    def _message(self, topic: str, now: float) -> Any:
        time, kind, payload = self._latest.get(topic, (-math.inf, None, b""))
        return decoded(payload, kind) if now - time < SILENCE else None

    def _command(self, topic: str, now: float) -> float | None:
        message = self._message(topic, now)
        field = USUAL_FIELDS.get(type(message).__name__)
        try:
            return _finite(attrgetter(field)(message)) if field else None
        except AttributeError:  # another package's type of the same name
            return None


def _report_in(status: Any, siblings: list[Any], now: float) -> _Report | None:
    """Read a guard's status about a vehicle, with the guard's own statuses in the same message."""
    match = re.fullmatch(r"vehicle_([1-9]\d{0,5})", _subject(status), re.ASCII)
    values = {pair.key: pair.value for pair in status.values}
    if not match or int(match[1]) > MAX_VEHICLES or not values.keys() & {"limit", "upper"}:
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
        vehicle=int(match[1]),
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
        age = _finite(values.get(f"{name}_age", 0))
        return _finite(values.get(name)) if age is not None and age < SILENCE else None

    row = replace(row, mode="shield", unit=printable(values.get("unit", ""), 8))
    if values.get("outcome") == INACTIVE:
        return row
    return replace(
        row,
        gap=recent("gap"),
        in_range=values.get("in_range") != "False",
        limit=_finite(values["limit"]),
        request=recent("request"),
        output=_finite(values.get("output")),
    )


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
