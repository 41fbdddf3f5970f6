"""The command line's grammar."""

from argparse import ArgumentParser
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .. import __version__
from ..model.keys import KEYS
from ..model.run_keys import ATTACK_KINDS, PLANTS
from ..safety.modes import GUARDING, MODES
from .flag_types import NOT_NEGATIVE, SHARE, typed
from .selection import add_selection, add_signals


def parser() -> ArgumentParser:
    """Build the parser. Each command names the ``module`` that holds its function."""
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
        for add in options:
            add(sub)
        sub.add_argument("--json", action="store_true", help="print only JSON")
        return sub.add_argument

    add = command("init", "examples", "List the example scenarios, or write one to start from")
    add("example", nargs="?", help="its name; without one, the examples are listed")
    add("-o", "--output", type=Path, metavar="FILE", help="default: EXAMPLE.yaml")

    command("analyze", "proofs", "Can the physical limits reach danger?", _scenario)

    add = command("plan", "proofs", "Compute safe bounds, as a certificate", _scenario, _report)
    add("-o", "--output", type=Path, metavar="FILE", help="write the certificate")
    add("--guard", choices=GUARDING,
        help="the mode to plan for; default: clamp, or as governor.enabled says")  # fmt: skip
    add("--governor", action="store_true", help="the same as --guard governor")

    add = command("verify", "proofs", "Recheck a certificate from its model, with no solver")
    add("certificate", type=Path)

    command("simulate", "offline", "One run, offline", _scenario, _one_run, _report)

    add = command(
        "replay",
        "replaying",
        "Simulate a recording's commands, with and without the guard",
        add_selection,
        _changes,
        _report,
    )
    add("recording", type=Path, help="a rosbag2 folder or file, a ROS 1 bag, or a table")
    add("--scenario", type=Path, metavar="FILE", help="default: the one in a bag made by --record")
    add("--guard", choices=GUARDING, help="default: clamp")
    _plant(add)
    add("--list", action="store_true", help="only list its topics or columns")

    about = "Find each vehicle's lag, delay, braking and errors in a recording"
    add = command("fit", "fitting", about, lambda sub: add_signals(sub, "received"), _report)
    add("-o", "--output", type=Path, metavar="SCENARIO", help="write a scenario for the shield")
    add("--reserve", type=typed(SHARE), default=0.25, metavar="SHARE",
        help="added to the lag and to each error bound (default: 0.25)")  # fmt: skip

    about = "What really happened in a recording: the gaps, and each assumption of the proof"
    add = command(
        "audit", "auditing", about, lambda sub: add_signals(sub, "stamps"), _changes, _report
    )
    add("--scenario", type=Path, metavar="FILE",
        help="a scenario or a certificate; default: the one in the bag")  # fmt: skip
    add("--guard", choices=GUARDING, help="whose assumptions; default: as that file says")

    add = command(
        "campaign", "offline", "Every attack against every kind of bounds", _scenario, _report
    )
    add(
        "--guard",
        choices=GUARDING,
        default="clamp",
        help="governor adds a column for it; shield is compared with no guard alone",
    )
    _plant(add)

    add = command(
        "run",
        "live",
        "The three ROS nodes, on this machine only",
        _one_run,
        _changes,
        add_selection,
    )
    add("scenario", type=Path, nargs="?", help="default: the bag's, or the paper's platoon")
    add("--speed", type=typed(NOT_NEGATIVE),
        help="simulated seconds a second; 0 is as fast as it can "
        "(default: 10; the shield runs in real time)")  # fmt: skip
    add(
        "--bag", dest="recording", type=Path, metavar="BAG", help="play a recording as the commands"
    )

    add = command("watch", "watching", "A live table of a rig's vehicles. It only listens")
    add("--namespace", default="", help="of the rig's topics")
    add("--duration", type=typed(KEYS["simulation.duration"]), metavar="SECONDS",
        help="stop after this long; default: at Ctrl-C")  # fmt: skip

    about = "The paper's attack through the nodes, unguarded and guarded"
    command("demo", "live", about, _output("FILE", "demo.png"))
    about = "Redraw the paper's four result figures"
    command("figures", "offline", about, _output("FOLDER", "figures"))
    return top


def _scenario(sub: ArgumentParser) -> None:
    sub.add_argument("scenario", type=Path, help="a YAML or JSON file")
    _changes(sub)


def _changes(sub: ArgumentParser) -> None:
    sub.add_argument(
        "--method", choices=KEYS["planner.method"].choices, help="replaces planner.method"
    )
    sub.add_argument("--set", action="append", default=[], metavar="KEY=VALUE",
                     help="replaces a key of the scenario, as in model.vehicles=5")  # fmt: skip


def _output(kind: str, default: str) -> Callable[[ArgumentParser], object]:
    return lambda sub: sub.add_argument(
        "-o", "--output", type=Path, default=Path(default), metavar=kind, help=f"default: {default}"
    )


def _report(sub: ArgumentParser) -> None:
    sub.add_argument("--report", type=Path, metavar="FILE.html", help="write a page with plots")


def _plant(add: Callable[..., object]) -> None:
    add("--plant", choices=PLANTS, help="replaces simulation.plant")


def _one_run(sub: ArgumentParser) -> None:
    add = sub.add_argument
    add("--attack", type=typed(KEYS["attack.kind"]), metavar="KIND",
        help=f"replaces the scenario's attacks: {', '.join(ATTACK_KINDS)}")  # fmt: skip
    add("--guard", choices=tuple(MODES), default="clamp", help="default: clamp")
    _plant(add)
    add("--duration", type=typed(KEYS["simulation.duration"]), metavar="SECONDS")
    add("--record", type=Path, metavar="FOLDER", help="write a rosbag2 (MCAP)")
