"""The generated parts of docs/reference.md. Run this file to write them anew from the code."""

import json
import re
from collections import defaultdict
from dataclasses import replace

import platoon_guard
from platoon_guard.cli.arguments import COMMANDS, parser
from platoon_guard.model.keys import FILE_KEYS, SENSOR_FIELDS
from platoon_guard.model.models import MODELS
from platoon_guard.nodes import declarations
from platoon_guard.nodes.launch.arguments import REPLAY, RIG, SIMULATION
from support.places import ROOT

PAGE = ROOT / "docs" / "reference.md"
LINKED = {
    "--attack": "replaces the scenario's [attacks](simulation.md#attacks)",
    "--signal": "the topic or column of [a role](recordings.md#what-can-be-read); may repeat",
}
MOUNTED = {
    name: "--" + name.replace("_", "-")
    for name in ("gap_offset", "gap_min_range", "gap_reach", "zero_is_no_return",
                 "scan_half_width", "scan_blind_beams")
}  # fmt: skip
LISTS = ("numbers", "integers", "texts")


def table(heading, rows):
    lines = [f"| {heading} |", "|" + "---|" * (heading.count("|") + 1)]
    lines += [f"| {' | '.join(cells)} |" for cells in rows]
    return "\n".join(lines)


def names(items):
    return ", ".join(f"`{item}`" for item in items)


def capitalised(text):
    return text[:1].upper() + text[1:]


def meaning(key):
    text = capitalised(key.doc)
    if key.default not in (None, ""):
        default = json.dumps(key.default).strip('"')
    else:
        by_model = {kind: model.defaults.get(key.name) for kind, model in MODELS.items()}
        given = {kind: value for kind, value in by_model.items() if value is not None}
        values = [f"{value} (`{kind}`)" for kind, value in given.items()]
        default = ", ".join(values)
        if len(given) == len(key.models) and len(set(given.values())) == 1:
            default = str(*set(given.values()))
    if key.choices and key.name != "attack.kind":
        choices = (f"`{each}`" + " (default)" * (each == default) for each in key.choices)
        return f"{text}. One of {', '.join(choices)}"
    if default:
        text += f". Default: {default}"
    return f"{text}. See [the attacks](simulation.md#attacks)" if key.choices else text


def keys(heading, declared):
    rows = [(f"`{key.name}`" + "†" * (key.kind in LISTS), meaning(key)) for key in declared]
    return table(f"{heading} | Meaning", rows)


def scenario_keys():
    by_models = defaultdict(list)
    for key in FILE_KEYS.values():
        by_models[key.models].append(key)
    parts = []
    for models, declared in by_models.items():
        title = " and ".join(f"`{kind}`" for kind in models) or "every model"
        parts += [f"### For {title}", keys("Key", declared)]
    return [*parts, "### In each record of `shield.sensors`", keys("Key", SENSOR_FIELDS)]


def node_parameters():
    nodes = declarations.PARAMETERS | {"simulator": declarations.SIMULATOR_OWN}
    guard = {key.name: key for key in declarations.GUARD}
    sensors = {key.name for key in nodes["follower"]} - {
        key.name for key in declarations.FOLLOWER_OWN
    }
    parts = []
    for node, declared in nodes.items():
        shared = [
            key.name
            for key in declared
            if node != "guard" and (key == guard.get(key.name) or key.doc.startswith("As for the"))
        ]
        own = [key for key in declared if key.name not in shared]
        of_a_shield = [key for key in own if node == "guard" and key.doc.startswith("Shield")]
        parts += [f"### `{node}_node`", keys("Parameter", [k for k in own if k not in of_a_shield])]
        if of_a_shield:
            plain = [replace(key, doc=re.sub("^Shield[:,]? ", "", key.doc)) for key in of_a_shield]
            parts.append(keys("For a shield only", plain))
        if shared:
            reads_sensors = sensors <= set(shared)
            rest = [name for name in shared if not (reads_sensors and name in sensors)]
            more = ", and its sensor parameters" * reads_sensors
            parts.append(f"It also takes the guard's {names(rest)}{more}.")
        if free := [key.name for key in declared if not key.read_only and key.name != "mode"]:
            parts.append(f"You can set {names(free)} while it runs.")
    return parts


def launch_arguments():
    described = [key.doc for node in declarations.PARAMETERS.values() for key in node]
    parts = []
    for file, arguments, inherited in (
        ("simulation", SIMULATION, {}),
        ("replay", REPLAY, SIMULATION),
        ("rig", RIG, SIMULATION),
    ):
        own = [
            argument
            for name, argument in arguments.items()
            if argument != inherited.get(name)
            and not any(argument.description.startswith(doc) for doc in described)
        ]
        rest = [name for name, argument in arguments.items() if argument not in own]
        more = ""
        if file == "rig":
            guard = {key.name for key in declarations.GUARD}
            rest, more = (
                [name for name in rest if name not in guard],
                ", and the guard's parameters",
            )
        rows = [
            (f"`{each.name}`", each.description + f". Default: {each.default}" * bool(each.default))
            for each in own
        ]
        parts += [
            f"### `{file}.launch.py`",
            table("Argument | Meaning", rows),
            f"It also takes {names(rest)}{more}.",
        ]
    return parts


def commands():
    jobs, flags = [], defaultdict(list)
    for name, sub in parser()._subparsers._group_actions[0].choices.items():
        actions = [action for action in sub._actions if action.dest not in ("help", "json")]
        shapes = {"?": "[{}]", "+": "{}..."}
        operands = [
            shapes.get(action.nargs, "{}").format(action.dest.upper())
            for action in actions
            if not action.option_strings
        ]
        jobs.append((f"`{' '.join([name, *operands])}`", sub.description))
        for action in (action for action in actions if action.option_strings):
            value = action.metavar or "|".join(action.choices or ())
            value = value or action.dest.upper() * (action.nargs != 0)
            usage = f"{', '.join(action.option_strings)} {value}".strip().replace("|", "\\|")
            text = action.help or ""
            text = LINKED.get(action.option_strings[0], text)
            if action.dest in MOUNTED:
                usage, text = "`, `".join(MOUNTED.values()), "as the guard's parameters"
            if text.endswith("; may repeat"):
                usage, text = f"{usage}†", text.removesuffix("; may repeat")
            flags[usage, re.sub(r"\b(\w+<i>)", r"`\1`", text)].append(name)
    by_commands = defaultdict(list)
    for (usage, text), takers in flags.items():
        by_commands[tuple(dict.fromkeys(takers))].append(
            (f"`{usage}`".replace("†`", "`†"), capitalised(text))
        )
    rows = [
        (names(takers) if not index else "", *cells)
        for takers, group in by_commands.items()
        for index, cells in enumerate(group)
    ]
    return [table("Command | Job", jobs), table("Commands | Flag | Meaning", rows)]


def public_names():
    rows = [
        (f"`{name}`", getattr(platoon_guard, name).__doc__.splitlines()[0].replace("``", "`"))
        for name in platoon_guard.__all__
        if name not in COMMANDS
    ]
    alike = names(name for name in COMMANDS if name in platoon_guard.__all__)
    return [f"{alike} do what their commands do.", table("Name | Summary", rows)]


PARTS = (commands, scenario_keys, node_parameters, launch_arguments, public_names)


def refreshed():
    text = PAGE.read_text("utf-8")
    for part in PARTS:
        start, end = f"<!--{part.__name__}-->\n", "<!--end-->"
        before, after = text.split(start)
        text = before + start + "\n\n".join(["", *part(), ""])[1:] + after[after.index(end) :]
    return text


if __name__ == "__main__":
    PAGE.write_text(refreshed(), "utf-8")
