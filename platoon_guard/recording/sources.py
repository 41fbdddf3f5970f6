"""Choosing what to replay from a bag or a table, and reading it."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..model.document import parse_json
from ..model.scenario import Scenario, scenario_from
from ..safety.certificate import Certificate, parse_certificate
from ..wiring import topics
from ..wiring.fields import carries_speed
from .bags.bag import Bag
from .reading import is_bag, name_and_factor, open_recording, read_from
from .signals import Reading, RecordedSignal, Request, span_of
from .tables.header import Table
from .units import Quantity

_Scaled = tuple[str, float]  # a topic or column, and its factor


@dataclass(frozen=True)
class Selection(Reading):
    """What to replay, and how to read it. `options.OPTIONS` describes each field."""

    topics: Sequence[str] = ()
    fields: Sequence[str] = ()
    leader: str | None = None
    leader_field: str | None = None

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Selection":
        """Build a selection from the options' values, by name. An empty one is not given."""
        return cls(**{f.name: options[f.name] for f in fields(cls) if options.get(f.name)})


@dataclass(frozen=True, eq=False)
class Recording:
    """The signals read, in SI units. ``commands`` and their topics' ``names`` go by vehicle.

    This package's own recordings have their ``scenario``, and ``truth``, a row of values a step.
    ``clock`` says where the times came from. ``typed_speeds`` says, for each command whose
    message type tells, whether it is a speed. The commands were read as ``quantity``.
    """

    commands: dict[int, RecordedSignal]
    names: dict[int, str]
    leader: RecordedSignal | None
    truth: RecordedSignal | None
    warnings: list[str]
    clock: str
    typed_speeds: dict[str, bool]
    quantity: Quantity
    scenario: Scenario | None

    @property
    def messages(self) -> int:
        """The number of messages read for replay."""
        signals = [*self.commands.values(), *filter(None, [self.leader])]
        return sum(len(signal.times) for signal in signals)

    def to_dict(self) -> dict[str, Any]:
        """Return what was read, as it appears in JSON."""
        signals = [*self.commands.values(), *filter(None, [self.leader, self.truth])]
        return {
            "messages": self.messages,
            "duration": span_of(signals),
            "time": self.clock,
            "topics": [each.summary() | {"vehicle": i} for i, each in self.commands.items()],
            "leader": self.leader and self.leader.summary(),
        }


def contents(path: Path, msg_dir: Path | None = None, sheet: str | None = None) -> dict[str, Any]:
    """List a table's columns, or read a whole bag and list its topics."""
    with open_recording(path, Reading(sheet=sheet, msg_dir=msg_dir)) as source:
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
    if is_bag(path):
        with open_recording(path, Reading()) as source:
            if scenario := _stored_scenario(source):
                return scenario
    raise InputError(f"--scenario: needed, since {path} holds none")


def _stored_scenario(source: Bag | Table) -> Scenario | None:
    stored = _texts(source, topics.SCENARIO)
    return scenario_from(parse_json(stored[0])) if stored else None


def recorded_certificate(path: Path) -> Certificate | None:
    """Return the certificate that was published during a recording, if there is one."""
    if not is_bag(path):
        return None
    with open_recording(path, Reading()) as source:
        stored = _texts(source, topics.CERTIFICATE)
    if len(stored) > 1:
        raise InputError(f"--scenario: needed, since {path} holds {len(stored)} certificates")
    try:
        return parse_certificate(stored[0]) if stored else None
    except InputError as error:
        raise InputError(f"{path}: its certificate: {error}; give --scenario") from None


def _texts(source: Bag | Table, topic: str) -> list[str]:
    """Return the different texts on a topic of strings, in any namespace."""
    if isinstance(source, Table):
        return []
    strings = source.recorded(topic, "std_msgs/msg/String")
    return list(dict.fromkeys(text for name in strings for _, text in source.data(name)))


def read_recording(
    path: Path, selection: Selection, inputs: int, speeds: bool = False
) -> Recording:
    """Read the selected signals for a model with ``inputs`` commands.

    With ``speeds`` its vehicles obey speed commands, so any command but a CACC term is a speed.
    """
    if selection.leader_field and not selection.leader:
        raise InputError("--leader-field: needs --leader")
    if selection.fields and selection.leader and not selection.topics:
        raise InputError("--field: is for --topic; the field of --leader is --leader-field")
    with open_recording(path, selection) as source:
        scaled = _commands(source, selection, inputs)
        names = {vehicle: name for vehicle, (name, _) in scaled.items()}
        added = any(topics.is_topic(name, topics.command) for name in names.values())
        quantity = Quantity.SPEED if speeds and not added else Quantity.ACCELERATION
        requests = _requests(list(scaled.values()), selection, quantity)
        readout = read_from(source, requests, selection)
        truth = _truth(source) if isinstance(source, Bag) else None
        scenario = None
        with suppress(InputError):  # it only says which errors the recorded run had
            scenario = _stored_scenario(source) if truth else None
        typed_speeds = _typed_speeds(source, requests[: len(names)])
    if quantity is Quantity.ACCELERATION:
        readout.warnings.extend(
            f"{name} carries a speed, which is replayed as an acceleration."
            for name, is_speed in typed_speeds.items()
            if is_speed
        )
    recording = Recording(
        commands=dict(zip(names, readout.signals, strict=False)),
        names=names,
        leader=readout.signals[-1] if selection.leader else None,
        truth=truth,
        warnings=readout.warnings,
        clock=readout.clock,
        typed_speeds=typed_speeds,
        quantity=quantity,
        scenario=scenario,
    )
    if not recording.messages and recording.truth is None:
        raise InputError(
            f"{path}: no messages in what was selected. {' '.join(source.warnings)}".strip()
        )
    return recording


def _assign(source: Bag | Table, choices: Sequence[str], inputs: int) -> dict[int, _Scaled]:
    """Give each name a vehicle: the one after ``=``, the one in its name, or the next one free."""
    parsed = []
    for choice in choices:
        match = re.fullmatch(r"(.*)=(?:vehicle_)?(-?\d{1,6})", choice)
        name, factor = name_and_factor(source, match[1] if match else choice)
        parsed.append((name, factor, int(match[2]) if match else topics.vehicle_of(name)))
    names: dict[int, _Scaled] = {}
    for name, factor, vehicle in parsed:
        if vehicle is None:
            taken = {*names, *(other for _, _, other in parsed)}
            vehicle = next(i for i in range(1, len(parsed) + 2) if i not in taken)
        if not 1 <= vehicle <= inputs:
            raise InputError(
                f"--topic {name}: vehicle {vehicle} takes no command; 1 to {inputs} do"
            )
        if vehicle in names:
            raise InputError(
                f"--topic: {names[vehicle][0]} and {name} are both for vehicle {vehicle}"
            )
        names[vehicle] = source.resolve(name) if isinstance(source, Bag) else name, factor
    return names


def _commands(source: Bag | Table, selection: Selection, inputs: int) -> dict[int, _Scaled]:
    """Return the topic or column of each vehicle that has recorded commands."""
    if isinstance(source, Table):
        if not (selection.topics or selection.leader):
            raise InputError(
                f"{source.path}: choose --topic COLUMN[=VEHICLE] for commands, or --leader COLUMN "
                f"for the leader's speed. The columns: {source.listing}"
            )
        return _assign(source, selection.topics, inputs)
    source.require_messages()
    choices = selection.topics or ([] if selection.leader else _standard_topics(source))
    if not (choices or selection.leader or source.declared.get(f"/{topics.TRUTH}")):
        listing = "\n".join([*topic_lines(source.topics(count=False)), *source.warnings])
        raise InputError(
            f"{source.path}: none of its {sum(source.declared.values())} messages is on a standard "
            f"command topic; choose with --topic NAME[=VEHICLE] and --field PATH:\n{listing}"
        )
    return _assign(source, choices, inputs)


def _typed_speeds(source: Bag | Table, commands: Sequence[Request]) -> dict[str, bool]:
    """Say of each command whether it is a speed, where its type tells and no field was chosen."""
    if isinstance(source, Table):
        return {}
    usual = (request.name for request in commands if not request.field)
    kinds = {name: carries_speed(source.decoder(name).bare_type) for name in usual}
    return {name: is_speed for name, is_speed in kinds.items() if is_speed is not None}


def _requests(commands: list[_Scaled], selection: Selection, quantity: Quantity) -> list[Request]:
    """Ask for the commands, and then for the leader's speed."""
    paths = list(selection.fields)
    if paths and not commands:
        raise InputError("--field: is for --topic, and no topic of commands is read")
    if len(paths) not in (0, 1, len(commands)):
        raise InputError(f"--field: give one, or one for each of the {len(commands)} topics")
    if len(paths) != len(commands):
        paths = (paths or [""]) * len(commands)
    requests = [
        Request(name, path, quantity, factor=factor)
        for (name, factor), path in zip(commands, paths, strict=True)
    ]
    if selection.leader:
        path = selection.leader_field or ""
        requests.append(Request(selection.leader, path, Quantity.SPEED, "--leader-field"))
    return requests


def _truth(bag: Bag) -> RecordedSignal | None:
    topic = f"/{topics.TRUTH}"
    rows = bag.data(topic) if bag.declared.get(topic) else []
    if len({np.shape(row) for _, row in rows}) != 1:
        return None
    return RecordedSignal(np.array([time for time, _ in rows]), np.array([row for _, row in rows]))


def _standard_topics(bag: Bag) -> list[str]:
    """Return the whole demands if the bag has any, since they include the CACC terms."""
    demands = [
        name
        for name, count in bag.declared.items()
        if count and topics.is_topic(name, topics.demand)
    ]
    commands = [name for name in bag.declared if topics.is_topic(name, topics.command)]
    found = []
    for topic in demands or commands:
        try:
            bag.decoder(topic)
            found.append(topic)
        except InputError as error:
            bag.warnings.append(f"{error}. It is left out of the replay.")
    return found
