"""What the sheets of fit and audit share: what was read, and times and vehicles in words."""

from collections.abc import Mapping, Sequence
from typing import Any

from ..analysis.signals import Stretch
from .replays import signal_row
from .sheet import Table

_LISTED = 4  # stretches that a sentence names


def read_table(read: Mapping[str, Any]) -> Table:
    """Show each signal's duration, rate and range, so that a wrong unit is seen at once."""
    rows = [signal_row(each, each["unit"], role=each["role"]) for each in read["signals"]]
    return Table.of(f"What was read. Time: {read['time']}", rows)


def when(stretches: Sequence[Stretch]) -> str:
    """Name the first few stretches, as in ``from 1.00 to 2.50 s, at 7.00 s``."""
    words = [
        f"at {each.start:.2f} s"
        if each.end - each.start < 0.005
        else f"from {each.start:.2f} to {each.end:.2f} s"
        for each in stretches[:_LISTED]
    ]
    more = len(stretches) - _LISTED
    return ", ".join(words) + (f", and {more:,} more time{'s' * (more > 1)}" if more > 0 else "")


def named(vehicles: Sequence[int]) -> str:
    """Name vehicles by their runs, as in ``vehicle 1`` or ``vehicles 1, 3 to 5``."""
    runs: list[list[int]] = []
    for vehicle in sorted(vehicles):
        if runs and runs[-1][-1] == vehicle - 1:
            runs[-1].append(vehicle)
        else:
            runs.append([vehicle])
    words = (f"{r[0]} to {r[-1]}" if len(r) > 2 else ", ".join(map(str, r)) for r in runs)
    return f"{'vehicle' if len(vehicles) == 1 else 'vehicles'} {', '.join(words)}"
