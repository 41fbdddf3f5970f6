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
from ...safety.modes import CLAMP, GOVERNOR, MODES, SHIELD
from ...safety.shield.ranges import AT_THE_BUMPER, Mounting, UnusableReadingError
from ...wiring import topics
from ...wiring.fields import USUAL_FIELDS
from ...wiring.readings import gap_reader
from ..middleware import DIAGNOSTICS, ERROR, INACTIVE, OK, Diagnostic, decoded, findings_in

SILENCE = 2.0  # s, four of a guard's reports: what is older than this is not shown
SILENT = "SILENT"
UNHEARD = "UNHEARD"

_STATES = ("OK", "WARN", "ERROR")  # by level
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

    @property
    def is_shielded(self) -> bool:
        """Whether its guard is a shield, which reports all the numbers itself."""
        return self.mode is not None and MODES[self.mode].guards_whole_demand


class Board:
    """Hears the guards of one namespace. One thread may read while another feeds it.

    ``mounting`` is that of each vehicle's range sensor. It is None if there are several, since one
    of them may lie, and then only the gap that the guard reports is shown.
    """

    def __init__(self, namespace: str, mounting: Mounting | None = AT_THE_BUMPER) -> None:
        self._namespace = namespace
        self._mounting = mounting
        self._reports: dict[int, list[tuple[float, Row]]] = {}  # each guard's last, oldest first
        self._watchdogs: dict[int, tuple[float, int, str]] = {}  # time, level and message
        self._latest: dict[str, tuple[float, Any, bytes]] = {}

    def hear(self, topic: str, kind: Any, payload: bytes, now: float) -> None:
        """Take a message, which may be malformed. ``now`` is in seconds, on any steady clock."""
        if topic != DIAGNOSTICS:
            self._latest[topic] = now, kind, payload  # decoded only if it is shown
            return
        for node, findings in findings_in(payload, self._namespace).items():
            general = [each for each in findings if not each.name.startswith("vehicle_")]
            for finding in findings:
                if vehicle := _vehicle_in(finding, "watchdog"):
                    self._watchdogs[vehicle] = now, finding.level, _text(finding.message)
                elif row := _row_in(node, finding, general):
                    reports = self._reports.get(row.vehicle, [])
                    others = [(time, old) for time, old in reports if old.guard != row.guard]
                    kept = [*others, (now, row)][-_GUARDS_KEPT:]
                    self._reports = self._reports | {row.vehicle: kept}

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
        """Return the gap from the vehicle's ``Range``, or else from the simulator."""
        message = self.latest(topics.gap_range(vehicle), now)
        if type(message).__name__ == "Range" and self._mounting is not None:
            with suppress(UnusableReadingError):
                reading = gap_reader("Range", "", self._mounting)(message)
                return _finite(reading.gap) if reading.in_range else None
        gaps = self.latest(topics.GAPS, now)
        if type(gaps).__name__ == "Float64MultiArray" and vehicle <= len(gaps.data):
            return _finite(gaps.data[vehicle - 1])
        return None

    def _row(self, vehicle: int, now: float) -> Row:
        gap = self.measured_gap(vehicle, now)
        if vehicle not in self._reports:
            return Row(vehicle, UNHEARD, gap=gap, faults=("no guard has reported",))
        reports = self._reports[vehicle]
        fresh = [(time, row) for time, row in reports if now - time < SILENCE]
        if not fresh:
            time, last = reports[-1]
            faults = (f"the guard has not reported for {now - time:.0f} s",)
            return Row(vehicle, SILENT, last.guard, last.mode, gap, faults=faults, age=now - time)
        time, worst = max(fresh, key=lambda report: (_STATES.index(report[1].state), report[0]))
        row = replace(worst, age=max(0.0, now - time))
        if row.is_shielded:
            return row
        request = self._command(topics.command(vehicle), now)
        output = self._command(topics.command_safe(vehicle), now)
        return replace(row, gap=gap, request=request, output=output)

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


def _row_in(guard: str, finding: Diagnostic, general: list[Diagnostic]) -> Row | None:
    """Read a guard's finding about a vehicle, with the ``general`` ones about the guard itself."""
    vehicle = _vehicle_in(finding, "vehicle")
    values = finding.values
    if not vehicle or not values.keys() & {"limit", "upper"}:
        return None
    faults = [finding.message] if finding.level != OK else []
    faults += [f"{each.name}: {each.message}" for each in general if each.level != OK]
    row = Row(
        vehicle=vehicle,
        state=_STATES[max(each.level for each in (finding, *general))],
        guard=_text(guard),
        message=_text(finding.message),
        faults=tuple(map(_text, faults)),
    )
    if "limit" in values:
        return _with_shield(row, values)
    mode = GOVERNOR if any(each.name == "governor" for each in general) else CLAMP
    lower, upper = _finite(values.get("lower")), _finite(values["upper"])
    return replace(row, mode=mode.name, lower=lower, limit=upper, unit="m/s²")


def _with_shield(row: Row, values: Mapping[str, str]) -> Row:
    """Add a shield's numbers, but for those that it only remembers."""

    def recent(name: str) -> float | None:
        ages = [_finite(age) for key, age in values.items() if re.fullmatch(rf"{name}.*_age", key)]
        is_recent = not ages or any(age is not None and age < SILENCE for age in ages)
        return _finite(values.get(name)) if is_recent else None

    row = replace(row, mode=SHIELD.name, unit=printable(values.get("unit", ""), 8))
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


def _vehicle_in(finding: Diagnostic, word: str) -> int | None:
    """Return the number in a name such as ``vehicle_2``."""
    match = re.fullmatch(rf"{word}_([1-9]\d{{0,5}})", finding.name, re.ASCII)
    return int(match[1]) if match and int(match[1]) <= MAX_VEHICLES else None


def _text(text: str) -> str:
    return printable(text, _LONGEST_TEXT)


def _finite(value: Any) -> float | None:
    try:
        number = float(value)
    except (TypeError, ValueError):
        return None
    return number if math.isfinite(number) else None
