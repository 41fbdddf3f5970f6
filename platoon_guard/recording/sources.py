"""Choosing what to replay from a bag or a table, and reading it."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import count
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
from .options import ReadingOptions, Selection
from .reading import is_bag, name_and_factor, open_recording, read_from
from .signals import RecordedSignal, SignalRequest, span_of
from .tables.header import TableFile
from .units import Quantity

_TRUTH = f"/{topics.TRUTH}"


@dataclass(frozen=True, eq=False)
class Recording:
    """The signals of a replay, in SI units.

    Attributes:
        commands: By vehicle. They were read as ``quantity``.
        is_speed: By the topic or column of each, whether it is a speed, or None if no type tells.
        truth: In this package's own recordings, a row of values a step.
        scenario: Likewise, that of the recorded run.
        clock: Where the times came from.
    """

    commands: dict[int, RecordedSignal]
    quantity: Quantity
    is_speed: dict[str, bool | None]
    leader: RecordedSignal | None
    truth: RecordedSignal | None
    scenario: Scenario | None
    clock: str
    warnings: list[str]

    @property
    def messages(self) -> int:
        """The number of messages read for replay."""
        return sum(len(each.times) for each in (*self.commands.values(), self.leader) if each)

    def to_dict(self) -> dict[str, Any]:
        """Return what was read, as it appears in JSON."""
        return {
            "messages": self.messages,
            "duration": span_of([*self.commands.values(), self.leader, self.truth]),
            "time": self.clock,
            "topics": [each.summary() | {"vehicle": i} for i, each in self.commands.items()],
            "leader": self.leader and self.leader.summary(),
        }


def recorded_scenario(path: Path) -> Scenario:
    """Return the scenario stored in one of this package's recordings."""
    if stored := _stored_texts(path, topics.SCENARIO):
        return scenario_from(parse_json(stored[0]))
    raise InputError(f"--scenario: needed, since {path} holds none")


def recorded_certificate(path: Path) -> Certificate | None:
    """Return the certificate that was published during a recording, if there is one."""
    stored = _stored_texts(path, topics.CERTIFICATE)
    if len(stored) > 1:
        raise InputError(f"--scenario: needed, since {path} holds {len(stored)} certificates")
    try:
        return parse_certificate(stored[0]) if stored else None
    except InputError as error:
        raise InputError(f"{path}: its certificate: {error}; give --scenario") from None


def _stored_texts(path: Path, topic: str) -> list[str]:
    if not is_bag(path):
        return []
    with open_recording(path, ReadingOptions()) as bag:
        assert isinstance(bag, Bag)
        return bag.texts(topic)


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
        commands = _by_vehicle(source, _choices(source, selection), inputs)
        added = any(topics.is_topic(each.name, topics.command) for each in commands.values())
        quantity = Quantity.SPEED if speeds and not added else Quantity.ACCELERATION
        paths = _one_for_each(selection.fields, len(commands))
        requests = [
            replace(request, field=field, quantity=quantity)
            for request, field in zip(commands.values(), paths, strict=True)
        ]
        leader = SignalRequest(
            selection.leader, selection.leader_field, Quantity.SPEED, "--leader-field"
        )
        readout = read_from(source, [*requests, leader] if leader.name else requests, selection)
        truth, scenario = _simulated_run(source) if isinstance(source, Bag) else (None, None)
        is_speed = {
            each.name: None if each.field else carries_speed(source.bare_type(each.name))
            for each in requests
        }
    for name in is_speed:
        if is_speed[name] and quantity is Quantity.ACCELERATION:
            source.warnings.append(f"{name} carries a speed, which is replayed as an acceleration.")
    recording = Recording(
        commands=dict(zip(commands, readout.signals, strict=False)),
        quantity=quantity,
        is_speed=is_speed,
        leader=readout.signals[-1] if leader.name else None,
        truth=truth,
        scenario=scenario,
        clock=readout.clock,
        warnings=source.warnings,
    )
    if not recording.messages and truth is None:
        raise InputError(
            f"{path}: no messages in what was selected. {' '.join(source.warnings)}".strip()
        )
    return recording


def _choices(source: Bag | TableFile, selection: Selection) -> Sequence[str]:
    """Return the topics or columns of commands: those that were chosen, or the standard ones."""
    if isinstance(source, Bag):
        source.require_messages()
    if selection.topics or selection.leader:
        return selection.topics
    if isinstance(source, TableFile):
        raise InputError(
            f"{source.path}: choose --topic COLUMN[=VEHICLE] for commands, or --leader COLUMN "
            f"for the leader's speed. The columns: {source.listing}"
        )
    standard = _standard_topics(source)
    if not (standard or source.declared.get(_TRUTH)):
        raise InputError(
            f"{source.path}: none of its {sum(source.declared.values())} messages is on a standard "
            f"command topic; choose with --topic NAME[=VEHICLE] and --field PATH:\n{source.listing}"
        )
    return standard


def _standard_topics(bag: Bag) -> list[str]:
    """Return the whole demands if the bag has any, since they include the CACC terms."""
    filled = [name for name, messages in bag.declared.items() if messages]
    demands = [name for name in filled if topics.is_topic(name, topics.demand)]
    commands = [name for name in bag.declared if topics.is_topic(name, topics.command)]
    found = []
    for topic in demands or commands:
        try:
            bag.decoder(topic)
            found.append(topic)
        except InputError as error:
            bag.warnings.append(f"{error}. It is left out of the replay.")
    return found


def _by_vehicle(
    source: Bag | TableFile, choices: Sequence[str], inputs: int
) -> dict[int, SignalRequest]:
    """Give each name a vehicle: the one after ``=``, the one in its name, or the next one free."""
    parsed = []
    for choice in choices:
        match = re.fullmatch(r"(.*)=(?:vehicle_)?(-?\d{1,6})", choice)
        name, factor = name_and_factor(source, match[1] if match else choice)
        parsed.append((name, factor, int(match[2]) if match else topics.vehicle_of(name)))
    taken = {vehicle for _, _, vehicle in parsed}
    free = (vehicle for vehicle in count(1) if vehicle not in taken)
    found: dict[int, SignalRequest] = {}
    for name, factor, vehicle in parsed:
        vehicle = next(free) if vehicle is None else vehicle
        if not 1 <= vehicle <= inputs:
            raise InputError(
                f"--topic {name}: vehicle {vehicle} takes no command; 1 to {inputs} do"
            )
        if vehicle in found:
            raise InputError(
                f"--topic: {found[vehicle].name} and {name} are both for vehicle {vehicle}"
            )
        name = source.resolve(name) if isinstance(source, Bag) else name
        found[vehicle] = SignalRequest(name, factor=factor)
    return found


def _one_for_each(fields: Sequence[str], commands: int) -> Sequence[str]:
    if fields and not commands:
        raise InputError("--field: is for --topic, and no topic of commands is read")
    if len(fields) not in (0, 1, commands):
        raise InputError(f"--field: give one, or one for each of the {commands} topics")
    return fields if len(fields) > 1 else [*(fields or [""])] * commands


def _simulated_run(bag: Bag) -> tuple[RecordedSignal | None, Scenario | None]:
    """Return the truth and the scenario of one of this package's own recordings."""
    rows = bag.data(_TRUTH) if bag.declared.get(_TRUTH) else []
    if len({np.shape(row) for _, row in rows}) != 1:
        return None, None
    truth = RecordedSignal(np.array([time for time, _ in rows]), np.array([row for _, row in rows]))
    with suppress(InputError):  # the scenario only says which errors the recorded run had
        if stored := bag.texts(topics.SCENARIO):
            return truth, scenario_from(parse_json(stored[0]))
    return truth, None
