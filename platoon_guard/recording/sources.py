"""Choosing what to replay from a bag or a table, and reading it."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..model.document import parse_json
from ..model.errors import InputError
from ..model.scenario import Scenario, scenario_from
from . import topics
from .bags import Bag, Signal, open_bag
from .storage import format_of
from .tables import Table


@dataclass(frozen=True)
class Selection:
    """What to read. ``topics`` are topics or columns, each ``NAME`` or ``NAME=VEHICLE``.

    ``fields`` has one path for all topics, or one for each. ``leader`` is the topic or column of
    the leader's speed, and ``time`` a table's time column.
    """

    topics: Sequence[str] = ()
    fields: Sequence[str] = ()
    leader: str | None = None
    leader_field: str | None = None
    time: str | None = None
    msg_dir: Path | None = None


@dataclass(frozen=True, eq=False)
class Recording:
    """The signals read. ``commands`` and ``names`` go by vehicle.

    ``truth`` is there in this package's own recordings, with a row of values a step.
    """

    commands: dict[int, Signal]
    names: dict[int, str]
    leader: Signal | None = None
    truth: Signal | None = None
    warnings: list[str] = field(default_factory=list)

    @property
    def messages(self) -> int:
        """The number of messages read for replay."""
        signals = [*self.commands.values(), *filter(None, [self.leader])]
        return sum(len(signal.times) for signal in signals)


@contextmanager
def _opened(path: Path, msg_dir: Path | None) -> Iterator[Bag | Table]:
    if path.name == "metadata.yaml" and path.is_file():
        path = path.parent
    try:
        if path.is_dir() or format_of(path) or path.suffix in (".mcap", ".db3", ".bag"):
            with open_bag(path, msg_dir) as bag:
                yield bag
        else:
            yield Table(path)
    except OSError as error:
        raise InputError(f"{error.filename or path}: cannot read: {error.strerror}") from None


def contents(path: Path, msg_dir: Path | None = None) -> dict[str, Any]:
    """List a table's columns, or read a whole bag and list its topics."""
    with _opened(path, msg_dir) as source:
        if isinstance(source, Table):
            return {"columns": list(filter(None, source.columns)), "warnings": source.warnings}
        rows = source.topics(count=True)
        total = sum(row["messages"] for row in rows)
        return {"messages": total, "topics": rows, "warnings": source.warnings}


def topic_lines(rows: Sequence[dict[str, Any]]) -> list[str]:
    """Describe topics, one a line."""
    lines = []
    for row in rows:
        fields = [path for path in row["fields"] if not path.startswith("header.")]
        about = ", ".join(fields[:6]) + (", ..." if len(fields) > 6 else "")
        about = row.get("problem") or about or "no numeric field"
        lines.append(f"  {row['name']} ({row['type']}), {row['messages']} messages: {about}")
    return lines


def recorded_scenario(path: Path) -> Scenario:
    """Return the scenario stored in one of this package's recordings."""
    with _opened(path, None) as source:
        topic = f"/{topics.SCENARIO}"
        stored = (
            source.data(topic) if isinstance(source, Bag) and source.declared.get(topic) else []
        )
        if not stored:
            raise InputError(f"--scenario: needed, since {path} holds none")
        return scenario_from(parse_json(stored[0][1]))


def read_recording(path: Path, selection: Selection, inputs: int) -> Recording:
    """Read the selected signals for a model with ``inputs`` commands."""
    with _opened(path, selection.msg_dir) as source:
        read = _from_table if isinstance(source, Table) else _from_bag
        recording = read(source, selection, inputs)  # type: ignore[arg-type]
    if not recording.messages and recording.truth is None:
        raise InputError(
            f"{path}: no messages in what was selected. {' '.join(source.warnings)}".strip()
        )
    return recording


def _assign(choices: Sequence[str], inputs: int) -> dict[int, str]:
    """Give each name a vehicle: the one after ``=``, the one in its name, or the next one free."""
    parsed = []
    for choice in choices:
        match = re.fullmatch(r"(.*)=(?:vehicle_)?(-?\d{1,6})", choice)
        parsed.append((match[1], int(match[2])) if match else (choice, topics.vehicle_of(choice)))
    names: dict[int, str] = {}
    for name, vehicle in parsed:
        if vehicle is None:
            taken = {*names, *(other for _, other in parsed)}
            vehicle = next(i for i in range(1, len(parsed) + 2) if i not in taken)
        if not 1 <= vehicle <= inputs:
            raise InputError(
                f"--topic {name}: vehicle {vehicle} takes no command; 1 to {inputs} do"
            )
        if vehicle in names:
            raise InputError(f"--topic: {names[vehicle]} and {name} are both for vehicle {vehicle}")
        names[vehicle] = name
    return names


def _from_table(table: Table, selection: Selection, inputs: int) -> Recording:
    if selection.fields or selection.leader_field:
        raise InputError("--field: a table has no fields; name its column with --topic or --leader")
    if not (selection.topics or selection.leader):
        raise InputError(
            f"{table.path}: choose --topic COLUMN[=VEHICLE] for commands, or --leader COLUMN for "
            f"the leader's speed. The columns: {', '.join(filter(None, table.columns))}"
        )
    names = _assign(selection.topics, inputs)
    signals = table.signals([*names.values(), *filter(None, [selection.leader])], selection.time)
    leader = None
    if selection.leader:
        speed = signals.pop()
        leader = Signal(speed.times, speed.values * table.speed_unit(selection.leader))
    return Recording(dict(zip(names, signals, strict=True)), names, leader, None, table.warnings)


def _from_bag(bag: Bag, selection: Selection, inputs: int) -> Recording:
    if selection.time:
        raise InputError("--time: is for tables; a bag is replayed by its receive times")
    if not any(bag.declared.values()):
        raise InputError(f"{bag.path}: no messages. {' '.join(bag.warnings)}".strip())
    own = f"/{topics.TRUTH}" if bag.declared.get(f"/{topics.TRUTH}") else None
    choices = selection.topics or ([] if selection.leader else _standard_topics(bag))
    if not (choices or selection.leader or own):
        listing = "\n".join([*topic_lines(bag.topics(count=False)), *bag.warnings])
        raise InputError(
            f"{bag.path}: none of its {sum(bag.declared.values())} messages is on a standard "
            f"command topic; choose with --topic NAME[=VEHICLE] and --field PATH:\n{listing}"
        )
    names = {vehicle: bag.resolve(name) for vehicle, name in _assign(choices, inputs).items()}
    if len(selection.fields) not in (0, 1, len(names)):
        raise InputError(f"--field: give one, or one for each of the {len(names)} topics")
    fields = list(selection.fields) or [""]
    wanted = [(name, fields[i % len(fields)]) for i, name in enumerate(names.values())]
    if selection.leader:
        wanted.append((bag.resolve(selection.leader), selection.leader_field or ""))
    wanted = [(topic, path or _usual_field(bag, topic)) for topic, path in wanted]
    signals = bag.signals(wanted)
    leader = signals.pop() if selection.leader else None
    truth = None
    rows = bag.data(own) if own else []
    if len({np.shape(row) for _, row in rows}) == 1:
        truth = Signal(np.array([time for time, _ in rows]), np.array([row for _, row in rows]))
    return Recording(dict(zip(names, signals, strict=True)), names, leader, truth, bag.warnings)


def _standard_topics(bag: Bag) -> list[str]:
    found = []
    for topic in bag.declared:
        vehicle = topics.vehicle_of(topic)
        if vehicle is not None and topic.endswith(topics.command(vehicle)):
            try:
                bag.decoder(topic)
                found.append(topic)
            except InputError as error:
                bag.warnings.append(f"{error}. It is left out of the replay.")
    return found


def _usual_field(bag: Bag, topic: str) -> str:
    decoder = bag.decoder(topic)
    path = decoder.usual_field()
    if path is None:
        fields = decoder.numeric_fields()
        advice = (
            f"choose --field from {', '.join(fields[:20])}" if fields else "it has no numeric field"
        )
        raise InputError(f"{topic} is a {decoder.type}: {advice}")
    return path
