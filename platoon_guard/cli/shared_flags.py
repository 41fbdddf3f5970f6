"""Moved to `flags`."""

from argparse import ArgumentParser
from collections.abc import Iterable
from pathlib import Path

from ..model.keys import KEYS
from ..model.run_keys import ATTACK_KINDS, PLANTS
from ..safety.modes import GUARDING, MODES
from .flag_types import typed


def add_scenario(sub: ArgumentParser) -> None:
    """Add the scenario's file, and the flags of `add_changes`."""
    sub.add_argument("scenario", type=Path, help="a YAML or JSON file")
    add_changes(sub)


def add_changes(sub: ArgumentParser) -> None:
    """Add ``--method`` and ``--set``."""
    methods = KEYS["planner.method"].choices
    sub.add_argument("--method", choices=methods, help="replaces planner.method")
    sub.add_argument("--set", action="append", default=[], metavar="KEY=VALUE",
                     help="replaces a key of the scenario, as in model.vehicles=5")  # fmt: skip


def add_guard(
    sub: ArgumentParser, choices: Iterable[str] = GUARDING, otherwise: str = "clamp"
) -> None:
    """Add ``--guard``. It is ``None`` unless given, and `mode_for` then decides."""
    about = f"default: the scenario's guard, or else {otherwise}"
    sub.add_argument("--guard", choices=tuple(choices), help=about)


def add_plant(sub: ArgumentParser) -> None:
    """Add ``--plant``."""
    sub.add_argument("--plant", choices=PLANTS, help="replaces simulation.plant")


def add_run_choices(sub: ArgumentParser) -> None:
    """Add the flags that choose a run's attack, guard, plant and duration."""
    sub.add_argument("--attack", type=typed(KEYS["attack.kind"]), metavar="KIND",
        help=f"replaces the scenario's attacks: {', '.join(ATTACK_KINDS)}")  # fmt: skip
    add_guard(sub, MODES)
    add_plant(sub)
    sub.add_argument(
        "--duration",
        type=typed(KEYS["simulation.duration"]),
        metavar="SECONDS",
        help="replaces simulation.duration",
    )


def add_one_run(sub: ArgumentParser) -> None:
    """Add the flags of `add_run_choices`, and ``--record``."""
    add_run_choices(sub)
    sub.add_argument("--record", type=Path, metavar="FOLDER", help="write a rosbag2 (MCAP)")


def add_output(sub: ArgumentParser, kind: str, default: str) -> None:
    """Add ``-o``, for a ``kind`` of path that has a default."""
    about = f"where to write; default: {default}"
    sub.add_argument("-o", "--output", type=Path, default=Path(default), metavar=kind, help=about)


def add_report(sub: ArgumentParser) -> None:
    """Add ``--report``."""
    sub.add_argument("--report", type=Path, metavar="FILE.html", help="write a page with plots")
