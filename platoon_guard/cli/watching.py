"""``watch``: a live table of a rig's vehicles."""

import math
import signal
import time
from argparse import Namespace
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import asdict
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console, Group
from rich.live import Live
from rich.table import Table as RichTable
from rich.text import Text

from ..model.keys import KEYS
from ..report.sheet import Sheet, Table, as_text
from .arguments import Result, command, flag
from .flags import typed
from .processes import require_ros

if TYPE_CHECKING:
    from ..nodes.monitor.board import Row
    from ..nodes.monitor.watcher import Watcher

REFRESH_PERIOD = 0.25  # s
PRINT_PERIOD = 1.0  # s between two tables, where there is no terminal to redraw

_HEADER = ("Vehicle", "Mode", "State", "Gap, m", "Limit", "Request", "Output", "Unit")
_STYLES = {"OK": "green", "WARN": "yellow", "ERROR": "bold red"}
_NO_NEWS_STYLE = "bold reverse magenta"


@command(
    flag("--namespace", default="", help="of the rig's topics"),
    flag(
        "--duration",
        type=typed(KEYS["simulation.duration"]),
        metavar="SECONDS",
        help="stop after this long; default: at Ctrl-C",
    ),
)
def watch(args: Namespace) -> Result:
    """Show the rig until the time is up or the user interrupts, and return how it stood then."""
    require_ros()
    from ..nodes.monitor.watcher import Watcher

    with closing(Watcher(args.namespace)) as watcher:
        with suppress(KeyboardInterrupt):
            _show(watcher, args.duration or math.inf, args.json)
        rows = watcher.rows()
    document = {"vehicles": [asdict(row) for row in rows], "notes": watcher.complaints}
    return _sheet(watcher, rows), document


def _show(watcher: "Watcher", duration: float, json_only: bool) -> None:
    """Redraw a terminal, or else print table after table."""
    console = Console()
    began = printed = time.monotonic()
    with ExitStack() as stack:
        # A script's background job starts out ignoring SIGINT.
        before = signal.signal(signal.SIGINT, signal.default_int_handler)
        stack.callback(signal.signal, signal.SIGINT, before)
        live = None
        if console.is_terminal and not (console.is_dumb_terminal or json_only):
            # On a screen of its own, no old table stays behind to be taken for the present one.
            live = stack.enter_context(Live(console=console, auto_refresh=False, screen=True))
        while (left := began + duration - time.monotonic()) > 0:
            rows = watcher.rows()
            if live is not None:
                live.update(_screen(_sheet(watcher, rows), rows), refresh=True)
            elif not json_only and time.monotonic() >= printed + PRINT_PERIOD:
                printed += PRINT_PERIOD
                print(as_text(_sheet(watcher, rows)), end="\n\n", flush=True)
            watcher.listen(min(REFRESH_PERIOD, left))


def _sheet(watcher: "Watcher", rows: Sequence["Row"]) -> Sheet:
    """Lay the rig out as plain text. Watching proves nothing, so it never fails a script."""
    states = Counter(row.state for row in rows)
    summary = ", ".join(f"{count} {state}" for state, count in sorted(states.items()))
    place = f"ROS_DOMAIN_ID={watcher.domain}, namespace {watcher.namespace}"
    heading = f"{time.strftime('%H:%M:%S')}  {place}: {summary or 'no vehicle is heard'}"
    warnings_last = sorted(rows, key=lambda row: row.state == "WARN")
    faults = [f"Vehicle {row.vehicle}: {fault}" for row in warnings_last for fault in row.faults]
    table = Table(_HEADER, [cells_of(row) for row in rows])
    return Sheet(True, heading, [table], [*faults, *watcher.complaints], caveat=True)


def _screen(sheet: Sheet, rows: Sequence["Row"]) -> Group:
    """Lay the rig out for Rich. Every string goes in as `Text`, in which markup means nothing."""
    table = RichTable(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True, expand=True)
    for title in _HEADER:
        table.add_column(title, justify="right", no_wrap=True)
    # One line a vehicle, so that no fault pushes another vehicle off the screen.
    table.add_column("Faults", no_wrap=True, ratio=1)
    for row in rows:
        cells = [Text(cell) for cell in cells_of(row)]
        cells[_HEADER.index("State")].stylize(_STYLES.get(row.state, _NO_NEWS_STYLE))
        table.add_row(*cells, Text("; ".join(row.faults)))
    heading = Text(sheet.verdict, "bold")
    return Group(heading, table, *map(Text, sheet.notes), Text("Ctrl-C ends it.", "dim"))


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
