"""The simulator's scenario and recording, from its parameters."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..model.errors import InputError
from ..model.scenario import Scenario
from ..simulation.drive import Drive
from .parameters import overridden, scenario_at


def load_run(
    settings: Mapping[str, Any], overrides: Mapping[str, Any], log: Any
) -> tuple[Scenario, Drive | None]:
    """Read the scenario, and the recording if there is one."""
    if settings["record"] and Path(settings["record"]).exists():
        raise InputError(
            f"record: {settings['record']} exists, and a recording is never overwritten"
        )
    if not settings["bag"]:
        scenario = overridden(scenario_at(settings["scenario"]), overrides)
        return scenario, Drive.silent(scenario) if settings["external"] else None
    if settings["external"]:
        raise InputError("external: cannot be combined with bag")
    from ..recording.replay import drive_from
    from ..recording.sources import Selection, read_recording, recorded_scenario

    bag, folder = Path(settings["bag"]), settings["bag_msg_dir"]
    base = scenario_at(settings["scenario"]) if settings["scenario"] else recorded_scenario(bag)
    scenario = overridden(base, overrides)
    selection = Selection(
        topics=settings["bag_topics"] or (),
        fields=settings["bag_fields"] or (),
        leader=settings["bag_leader"] or None,
        leader_field=settings["bag_leader_field"] or None,
        time=settings["bag_time"] or None,
        msg_dir=Path(folder) if folder else None,
    )
    recording = read_recording(bag, selection, scenario.problem.inputs)
    drive = drive_from(recording, scenario, settings["bag_others"], settings["bag_smooth"])
    for warning in recording.warnings:
        log.warning(warning)
    return scenario, drive
