"""``watch``: a live table of a rig's vehicles."""

import math
import signal
import time
from argparse import ArgumentParser, Namespace
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console, Group
from rich.live import Live
from rich.table import Table as RichTable
from rich.text import Text

from ..model.keys import KEYS
from ..report.sheet import Sheet, Table, as_text
from .flag_types import typed
from .processes import require_ros

if TYPE_CHECKING:
    from ..nodes.monitor.board import Row
    from ..nodes.monitor.watcher import Watcher

REFRESH_PERIOD = 0.25  # s
PRINT_PERIOD = 1.0  # s between two tables, where there is no terminal to redraw

_HEADER = ("Vehicle", "Mode", "State", "Gap, m", "Limit", "Request", "Output", "Unit")
_STYLES = {"OK": "green", "WARN": "yellow", "ERROR": "bold red"}
_NO_NEWS_STYLE = "bold reverse magenta"


def watch_flags(sub: ArgumentParser) -> None:
    """Declare the flags of ``watch``."""
    sub.add_argument("--namespace", default="", help="of the rig's topics")
    sub.add_argument("--duration", type=typed(KEYS["simulation.duration"]), metavar="SECONDS",
                     help="stop after this long; default: at Ctrl-C")  # fmt: skip


def watch(args: Namespace) -> tuple[Sheet, dict[str, Any]]:
    """Show the rig until the time is up or the user interrupts, and return how it stood then."""
    require_ros()
    from ..nodes.monitor.watcher import watching

    with watching(args.namespace) as watcher:
        end = time.monotonic() + (math.inf if args.duration is None else args.duration)
        with _until_interrupted(), _display(args.json) as show:
            while (left := end - time.monotonic()) > 0:
                show(watcher)
                watcher.listen(min(REFRESH_PERIOD, left))
        rows = watcher.rows()
        document = {"vehicles": [asdict(row) for row in rows], "notes": watcher.complaints}
        return _sheet(watcher, rows), document


@contextmanager
def _until_interrupted() -> Iterator[None]:
    """End the block on SIGINT, also in a script's background job, which starts out ignoring it."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        yield
    except KeyboardInterrupt:
        pass
    finally:
        signal.signal(signal.SIGINT, before)


@contextmanager
def _display(json_only: bool) -> Iterator[Callable[["Watcher"], None]]:
    """Yield what shows the rig: by redrawing a terminal, or else by printing table after table."""
    console = Console()
    next_print = time.monotonic() + PRINT_PERIOD

    def print_if_due(watcher: "Watcher") -> None:
        nonlocal next_print
        if not json_only and time.monotonic() >= next_print:
            next_print += PRINT_PERIOD
            print(as_text(_sheet(watcher, watcher.rows())), end="\n\n", flush=True)

    if json_only or not console.is_terminal or console.is_dumb_terminal:
        yield print_if_due
        return
    # On a screen of its own, no old table stays behind to be taken for the present one.
    with Live(console=console, auto_refresh=False, screen=True) as live:
        yield lambda watcher: live.update(_screen(watcher), refresh=True)


def _screen(watcher: "Watcher") -> Group:
    """Lay the rig out for Rich. Every string goes in as `Text`, in which markup means nothing."""
    rows = watcher.rows()
    table = RichTable(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True, expand=True)
    for title in _HEADER:
        table.add_column(title, justify="right", no_wrap=True)
    # One line a vehicle, so that no fault pushes another vehicle off the screen.
    table.add_column("Faults", no_wrap=True, ratio=1)
    for row in rows:
        style = _STYLES.get(row.state, _NO_NEWS_STYLE)
        cells = [Text(cell) for cell in cells_of(row)]
        cells[_HEADER.index("State")].stylize(style)
        table.add_row(*cells, Text("; ".join(row.faults)))
    heading = Text(_heading(watcher, rows), "bold")
    return Group(heading, table, *map(Text, _notes(watcher, rows)), Text("Ctrl-C ends it.", "dim"))


def _sheet(watcher: "Watcher", rows: Sequence["Row"]) -> Sheet:
    """Lay the rig out as plain text. Watching proves nothing, so it never fails a script."""
    tables = [Table(_HEADER, [cells_of(row) for row in rows])] if rows else []
    return Sheet(True, _heading(watcher, rows), tables, _notes(watcher, rows), caveat=True)


def _notes(watcher: "Watcher", rows: Sequence["Row"]) -> list[str]:
    """Give each fault in full, with mere warnings last."""
    gravest_first = sorted(rows, key=lambda row: row.state == "WARN")
    faults = [f"Vehicle {row.vehicle}: {fault}" for row in gravest_first for fault in row.faults]
    return [*faults, *watcher.complaints]


def _heading(watcher: "Watcher", rows: Sequence["Row"]) -> str:
    states = Counter(row.state for row in rows)
    summary = ", ".join(f"{count} {state}" for state, count in sorted(states.items()))
    place = f"ROS_DOMAIN_ID={watcher.domain}, namespace {watcher.namespace}"
    return f"{time.strftime('%H:%M:%S')}  {place}: {summary or 'no vehicle is heard'}"


def cells_of(row: "Row") -> list[str]:
    """Return a vehicle's line of the table."""
    limit = _number(row.limit)
    if row.lower is not None and row.limit is not None:
        limit = f"±{limit}" if row.lower == -row.limit else f"{_number(row.lower)}..{limit}"
    gap = _number(row.gap)
    if row.gap is not None and not row.in_range:
        gap = f">{gap}"
    elif row.bearing is not None:
        degrees = round(math.degrees(math.remainder(row.bearing, math.tau)))
        gap += f" {abs(degrees)}° {'left' if degrees > 0 else 'right'}" if degrees else " ahead"
    numbers = [gap, limit, _number(row.request), _number(row.output)]
    return [str(row.vehicle), row.mode or "-", row.state, *numbers, row.unit or "-"]


def _number(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:.2f}" if abs(value) < 1e4 else f"{value:.0e}"
