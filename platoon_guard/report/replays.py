"""The sheet of replay."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from .runs import runs_sheet
from .sheet import Sheet, Table, warned

if TYPE_CHECKING:  # rosbags takes a while to load
    from ..recording.replay import Replay
    from ..recording.sources import Recording

SIMULATED = (
    "Both runs are simulated from the recorded commands and leader. For what the real vehicles "
    "did, use platoon-guard audit."
)


def replay_sheet(replay: "Replay", summaries: Sequence[Mapping[str, Any]]) -> Sheet:
    """Show what was read, and both runs."""
    warnings = replay.recording.warnings
    sheet = runs_sheet(replay.scenario.problem, summaries, [read_table(replay.recording)])
    notes = [*warned(warnings), *sheet.notes, errors_note(replay.added_errors), SIMULATED]
    return replace(sheet, notes=notes, caveat=sheet.caveat or bool(warnings))


def errors_note(added: Sequence[str]) -> str:
    """Say which errors a replay adds."""
    if added:
        return f"Errors added: {'; '.join(added)}."
    return "No error is added: the vehicles follow the scenario's model, and the sensors are exact."


def read_table(recording: "Recording") -> Table:
    """Show each signal's duration, rate and range, so that a wrong unit is seen at once."""
    found = recording.to_dict()
    unit = recording.quantity.value
    rows = [signal_row(each, unit, vehicle=str(each["vehicle"])) for each in found["topics"]]
    if found["leader"]:
        rows.append(signal_row(found["leader"], "m/s", vehicle="leader"))
    return Table.of(f"Replayed {found['duration']:,g} s. Time: {found['time']}", rows)


def signal_row(signal: Mapping[str, Any], unit: str, **label: str) -> dict[str, str]:
    """Return the cells of a signal that was read in an SI ``unit``, by their headers."""
    if signal["recorded_unit"] is None:
        unit += " (assumed)"
    elif signal["recorded_unit"] != unit:
        unit += f", from {signal['recorded_unit']}"
    return {
        "source": signal["name"],
        **label,
        "messages": f"{signal['messages']:,}",
        "duration": f"{signal['duration']:,g} s",
        "rate": "-" if signal["rate"] is None else f"{signal['rate']:.4g} Hz",
        "least": "-" if signal["min"] is None else f"{signal['min']:.5g}",
        "most": "-" if signal["max"] is None else f"{signal['max']:.5g}",
        "unit": unit,
    }
