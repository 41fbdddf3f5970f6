"""The simulator's scenario and recording, from its parameters."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...model.declared import takes_speeds
from ...model.scenario import Scenario
from ...recording.options import OPTIONS
from ...safety.modes import mode_named
from ...simulation.inputs.playback import Playback
from ...simulation.links.free_running import for_free_running
from ..scenario_parameters import overridden, scenario_at


def load_run(
    settings: Mapping[str, Any], overrides: Mapping[str, Any], log: Any, free: bool
) -> tuple[Scenario, Playback | None]:
    """Read the scenario, and the recording if there is one."""
    if settings["record"] and Path(settings["record"]).exists():
        raise InputError(
            f"record: {settings['record']} exists, and a recording is never overwritten"
        )
    options = {option.name: settings[f"bag_{option.name}"] for option in OPTIONS}
    if not settings["bag"]:
        for option in OPTIONS:
            if options[option.name] and options[option.name] != option.default:
                raise InputError(f"bag_{option.name}: needs bag")
        scenario = overridden(scenario_at(settings["scenario"]), overrides)
        if free:
            scenario = for_free_running(scenario, mode_named(settings["guard"]))
            return scenario.with_attack("none") if settings["external"] else scenario, None
        return scenario, Playback.silent(scenario) if settings["external"] else None
    if settings["external"]:
        raise InputError("external: cannot be combined with bag")
    from ...recording.replay import added_errors, playback_from, replayed_scenario
    from ...recording.sources import Selection, read_recording, recorded_scenario
    from ...report.replays import errors_note, read_table
    from ...report.sheet import Sheet, as_text

    bag = Path(settings["bag"])
    base = scenario_at(settings["scenario"]) if settings["scenario"] else recorded_scenario(bag)
    scenario = overridden(base, overrides)
    speeds = takes_speeds(scenario)
    recording = read_recording(bag, Selection.of(options), scenario.problem.inputs, speeds)
    mode = mode_named(settings["guard"])
    playback = playback_from(recording, scenario, options["others"], options["smooth"], mode.name)
    scenario = replayed_scenario(scenario, recording, playback)
    log.info(as_text(Sheet(True, "", [read_table(recording)])))
    log.info(errors_note(added_errors(scenario, playback, mode)))
    for warning in recording.warnings:
        log.warning(warning)
    return scenario, playback
