"""From parsed arguments to a scenario and a recording."""

import sys
from argparse import Namespace
from typing import Any

from ..errors import InputError
from ..model.document import parse_document
from ..model.keys import FILE_KEYS
from ..model.scenario import PAPER_SCENARIO, Scenario, load_scenario, scenario_from
from ..model.sections import nearest_key
from ..planning.planner import with_method
from ..safety.modes import mode_for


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


def _setting(text: str) -> tuple[str, Any]:
    name, _, typed = (part.strip() for part in text.partition("="))
    if name not in FILE_KEYS:
        raise InputError(f"--set {name}: unknown key{nearest_key(name)}")
    if not typed:
        raise InputError(f"--set {name}: expected KEY=VALUE; the value null removes the key")
    try:
        return name, parse_document(typed)
    except InputError as error:
        raise InputError(f"--set {name}: {error}") from None
