"""The commands, and how each declares its flags."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from .. import __version__
from ..report.sheet import Sheet

Flag = Callable[[ArgumentParser], object]  # adds a flag, or a group of them, to a command
Result = tuple[Sheet, dict[str, Any]]  # what a command shows to people, and with --json

# Each command's module, and its summary.
COMMANDS = {
    "init": ("examples", "List the example scenarios, or write one to start from"),
    "analyze": ("proofs", "Can an attacker reach the danger set, with no guard?"),
    "plan": ("proofs", "Compute safe bounds, or check a shield's terms, and write a certificate"),
    "verify": ("proofs", "Recheck a certificate from its model, with no solver"),
    "simulate": ("offline", "One run, offline"),
    "replay": ("replaying", "Simulate a recording's commands, with and without the guard"),
    "fit": ("fitting", "Find each vehicle's lag, delay, braking and errors in a recording"),
    "audit": ("auditing", "Check a recording's gaps, and each assumption of the proof"),
    "campaign": ("offline", "Every attack, with and without the guard"),
    "sweep": ("offline", "Simulate a grid of parameters and seeds, on all cores"),
    "run": ("live", "A simulation through the real ROS nodes, on this machine only"),
    "watch": ("watching", "A live table of a rig's vehicles. It only listens"),
    "demo": ("live", "The paper's attack through the nodes, unguarded and guarded"),
    "figures": ("offline", "Redraw the paper's four result figures"),
}


@dataclass(frozen=True)
class Command:
    """A function of the parsed arguments, and the flags that it takes."""

    run: Callable[[Namespace], Result]
    flags: tuple[Flag, ...]


def command(*flags: Flag) -> Callable[[Callable[[Namespace], Result]], Command]:
    """Make a function the command of its name, which `COMMANDS` must list."""
    return lambda run: Command(run, flags)


def flag(*names: str, **options: Any) -> Flag:
    """Declare a flag, with the arguments of `ArgumentParser.add_argument`."""
    return lambda sub: sub.add_argument(*names, **options)


def parser(only: str | None = None) -> ArgumentParser:
    """Build the parser. With ``only``, no other command's module is loaded for its flags."""
    top = ArgumentParser(
        prog="platoon-guard",
        description="Proved acceleration bounds that keep a platoon safe from a hijacked CACC.",
        epilog="Exit status: 0 done and safe; 1 danger, a crash, no safe bounds, a refused "
        "certificate, a broken assumption or no fit; 2 bad input.",
    )
    top.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (module, summary) in COMMANDS.items():
        sub = commands.add_parser(name, help=summary, description=summary)
        if only in (None, name):
            declared: Command = getattr(import_module(f"{__package__}.{module}"), name)
            sub.set_defaults(run=declared.run)
            for add in declared.flags:
                add(sub)
        sub.add_argument("--json", action="store_true", help="print only JSON")
    return top
