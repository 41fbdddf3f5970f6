"""The sheet of replay."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from .runs import runs_sheet
from .sheet import Sheet, Table

if TYPE_CHECKING:  # rosbags takes a while to load
    from ..recording.replay import Replay
    from ..recording.sources import Recording

SIMULATED = (
    "Both runs are simulated from the recorded commands and leader. For what the real vehicles "
    "did, use platoon-guard audit."
)


def replay_sheet(replay: "Replay") -> Sheet:
    """Show what was read, and both runs."""
    found = replay.to_dict()
    read = read_table(replay.recording)
    sheet = runs_sheet(replay.guarded.problem, [found["unguarded"], found["guarded"]], [read])
    notes = [*(f"Warning: {warning}" for warning in found["warnings"]), *sheet.notes]
    notes += [errors_note(replay.added_errors), SIMULATED]
    return Sheet(
        sheet.safe, sheet.verdict, sheet.tables, notes, sheet.caveat or bool(found["warnings"])
    )


def errors_note(added: Sequence[str]) -> str:
    """Say which errors a replay adds."""
    if added:
        return f"Errors added: {'; '.join(added)}."
    return "No error is added: the vehicles follow the scenario's model, and the sensors are exact."


def read_table(recording: "Recording") -> Table:
    """Show each signal's duration, rate and range, so that a wrong unit is seen at once."""
    found = recording.to_dict()
    unit = recording.quantity.value
    rows = [signal_cells(signal, str(signal["vehicle"]), unit) for signal in found["topics"]]
    if found["leader"]:
        rows.append(signal_cells(found["leader"], "leader", "m/s"))
    header = ["source", "vehicle", "messages", "duration", "rate", "least", "most", "unit"]
    return Table(header, rows, f"Replayed {found['duration']:,g} s. Time: {found['time']}")


def signal_cells(signal: Mapping[str, Any], label: str, si_unit: str) -> list[str]:
    """Return the row of one signal that was read, with ``label`` in its second cell."""
    recorded = signal["recorded_unit"]
    if recorded is None:
        unit = f"{si_unit} (assumed)"
    else:
        unit = si_unit if recorded == si_unit else f"{si_unit}, from {recorded}"
    return [
        signal["name"],
        label,
        f"{signal['messages']:,}",
        f"{signal['duration']:,g} s",
        "-" if signal["rate"] is None else f"{signal['rate']:.4g} Hz",
        _number(signal["min"]),
        _number(signal["max"]),
        unit,
    ]


def _number(value: float | None) -> str:
    return "-" if value is None else f"{value:.5g}"
