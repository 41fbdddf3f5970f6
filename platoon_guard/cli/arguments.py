"""The command line's grammar."""

from argparse import ArgumentParser
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

from .. import __version__
from ..model.run_keys import PLANTS
from ..safety.modes import GUARDING
from .selection import add_selection, add_signals
from .shared_flags import add_changes, add_one_run, add_output, add_report, add_scenario


def parser(only: str | None = None) -> ArgumentParser:
    """Build the parser. With ``only``, no other command's module is loaded for its flags.

    A command's ``module`` holds its function, and ``COMMAND_flags``, which declares its flags.
    """
    top = ArgumentParser(
        prog="platoon-guard",
        description="Proved acceleration bounds that keep a platoon safe from a hijacked CACC.",
        epilog="Exit status: 0 done and safe; 1 danger, a crash, no safe bounds, a refused "
        "certificate, a broken assumption or no fit; 2 bad input.",
    )
    top.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(
        name: str, module: str, summary: str, *options: Callable[[ArgumentParser], object]
    ) -> Any:
        sub = commands.add_parser(name, help=summary, description=summary)
        sub.set_defaults(module=module)
        sub.add_argument("--json", action="store_true", help="print only JSON")
        if only in (None, name):
            flags = getattr(import_module(f"{__package__}.{module}"), f"{name}_flags", None)
            if flags:
                flags(sub)
                return ArgumentParser().add_argument
        for add in options:
            add(sub)
        return sub.add_argument

    command("init", "examples", "List the example scenarios, or write one to start from")
    command("analyze", "proofs", "Can the physical limits reach danger?")
    command("plan", "proofs", "Compute safe bounds, as a certificate")
    command("verify", "proofs", "Recheck a certificate from its model, with no solver")
    command(
        "simulate", "offline", "One run, offline", add_scenario, add_one_run, _clamp, add_report
    )

    add = command(
        "replay",
        "replaying",
        "Simulate a recording's commands, with and without the guard",
        add_selection,
        add_changes,
        add_report,
    )
    add("recording", type=Path, help="a rosbag2 folder or file, a ROS 1 bag, or a table")
    add("--scenario", type=Path, metavar="FILE", help="default: the one in a bag made by --record")
    add("--guard", choices=GUARDING, help="default: clamp")
    add("--plant", choices=PLANTS, help="replaces simulation.plant")
    add("--list", action="store_true", help="only list its topics or columns")

    about = "Find each vehicle's lag, delay, braking and errors in a recording"
    command("fit", "fitting", about)

    about = "What really happened in a recording: the gaps, and each assumption of the proof"
    add = command(
        "audit", "auditing", about, lambda sub: add_signals(sub, "stamps"), add_changes, add_report
    )
    add("--scenario", type=Path, metavar="FILE",
        help="a scenario or a certificate; default: the one in the bag")  # fmt: skip
    add("--guard", choices=GUARDING, help="whose assumptions; default: as that file says")

    add = command(
        "campaign", "offline", "Every attack against every kind of bounds", add_scenario, add_report
    )
    add(
        "--guard",
        choices=GUARDING,
        default="clamp",
        help="governor adds a column for it; shield is compared with no guard alone",
    )
    add("--plant", choices=PLANTS, help="replaces simulation.plant")

    command("run", "live", "The three ROS nodes, on this machine only")
    command("watch", "watching", "A live table of a rig's vehicles. It only listens")
    command("demo", "live", "The paper's attack through the nodes, unguarded and guarded")
    about = "Redraw the paper's four result figures"
    command("figures", "offline", about, lambda sub: add_output(sub, "FOLDER", "figures"))
    return top


def _clamp(sub: ArgumentParser) -> None:
    sub.set_defaults(guard="clamp")
