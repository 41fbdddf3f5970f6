"""The flags that several commands take, and the scenario that they describe."""

import sys
from argparse import ArgumentTypeError, Namespace
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from ..errors import InputError, naming
from ..model.document import parse_document
from ..model.keys import FILE_KEYS, KEYS
from ..model.run_keys import ATTACK_KINDS, PLANTS
from ..model.scenario import PAPER_SCENARIO, Scenario, load_scenario, scenario_from
from ..model.sections import nearest_key
from ..model.values import Key, convert
from ..planning.planner import with_method
from ..safety.modes import GUARDING, MODES, mode_for
from .arguments import Flag, flag


def typed(key: Key) -> Callable[[str], Any]:
    """Return an argparse ``type`` that converts and checks a value as ``key`` says."""

    def parse(text: str) -> Any:
        try:
            return convert(key, text)
        except InputError as error:
            raise ArgumentTypeError(str(error).partition(": ")[2]) from None

    return parse


def guard_flag(choices: Iterable[str] = GUARDING, otherwise: str = "clamp") -> Flag:
    """Declare ``--guard``. It is ``None`` unless given, and `mode_for` then decides."""
    about = f"default: the scenario's guard, or else {otherwise}"
    return flag("--guard", choices=tuple(choices), help=about)


def output_flag(kind: str, about: str = "where to write", default: str | None = None) -> Flag:
    """Declare ``-o``, for a ``kind`` of path."""
    about += f"; default: {default}" if default else ""
    return flag("-o", "--output", type=Path, default=default, metavar=kind, help=about)


SCENARIO = flag("scenario", type=Path, help="a YAML or JSON file")
CHANGES = (
    flag("--method", choices=KEYS["planner.method"].choices, help="replaces planner.method"),
    flag(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="replaces a key of the scenario, as in model.vehicles=5",
    ),
)
PLANT = flag("--plant", choices=PLANTS, help="replaces simulation.plant")
RUN_CHOICES = (
    flag(
        "--attack",
        type=typed(KEYS["attack.kind"]),
        metavar="KIND",
        help=f"replaces the scenario's attacks: {', '.join(ATTACK_KINDS)}",
    ),
    guard_flag(MODES),
    PLANT,
    flag(
        "--duration",
        type=typed(KEYS["simulation.duration"]),
        metavar="SECONDS",
        help="replaces simulation.duration",
    ),
)
RECORD = flag("--record", type=Path, metavar="FOLDER", help="write a rosbag2 (MCAP)")
REPORT = flag("--report", type=Path, metavar="FILE.html", help="write a page with plots")


def scenario_of(args: Namespace) -> Scenario:
    """Load the scenario, and apply the flags that change it."""
    if args.scenario is not None:
        scenario = load_scenario(args.scenario)
    elif args.recording is not None:
        from ..recording.sources import recorded_scenario

        scenario = recorded_scenario(args.recording)
    else:
        scenario = scenario_from(PAPER_SCENARIO)
    if args.method:
        scenario = with_method(scenario, args.method)
    if getattr(args, "attack", None):
        scenario = scenario.with_attack(args.attack)
    changes = dict(map(_setting, args.set))
    if getattr(args, "duration", None):
        changes["simulation.duration"] = args.duration
    if getattr(args, "plant", None) and (args.plant != "linear" or scenario.problem.leader):
        changes["simulation.plant"] = args.plant
    if changes:
        scenario = scenario.updated(changes)
    if args.method and mode_for(scenario, getattr(args, "guard", None)).guards_whole_demand:
        raise InputError("--method: has no effect on the shield")
    for note in scenario.stretched.values():
        print(f"platoon-guard: note: {note}", file=sys.stderr)
    return scenario


def assignment(text: str) -> tuple[str, str]:
    """Split ``KEY=VALUE``."""
    name, _, value = text.partition("=")
    return name.strip(), value.strip()


def _setting(text: str) -> tuple[str, Any]:
    name, value = assignment(text)
    if name not in FILE_KEYS:
        raise InputError(f"--set {name}: unknown key{nearest_key(name)}")
    if not value:
        raise InputError(f"--set {name}: expected KEY=VALUE; the value null removes the key")
    with naming(f"--set {name}"):
        return name, parse_document(value)
