"""What a reader of a run's result must be told, so that the figures do not mislead."""

import math
from collections import Counter

from ...model.keys import FOLLOWER_KEYS
from ...model.run_keys import SENSOR_ATTACKS, STATE_ATTACKS
from ...safety.shield.status import ShieldOutcome
from ..attacks.adversary import QuickestAttacker, ScriptedAttacker
from ..attacks.driving import TimedStopAttacker
from ..inputs.disturbances import stop_time
from ..stepping import Simulation
from ..worlds.floor import FloorVehicles
from ..worlds.truth import plant_name

_OFTEN = 0.02  # of all commands


def caveats(simulation: Simulation) -> list[str]:
    """List them."""
    problem = simulation.problem
    notes = []
    for attacker in simulation.source.attackers:
        kind = attacker.attack.kind
        if kind in STATE_ATTACKS and not problem.reads_states:
            notes.append(f"{kind} has no effect: this model's CACC takes no position or speed.")
        if kind in SENSOR_ATTACKS and simulation.guarding.mode.one_for_all:
            notes.append(f"{kind} misleads the controllers only: the governor's state stays true.")
        if attacker.first >= simulation.trace.steps:
            notes.append(f"The run ends before {kind} starts.")
        elif isinstance(attacker, ScriptedAttacker):
            notes += _script_caveats(simulation, attacker)
        elif isinstance(attacker, TimedStopAttacker) and attacker.stopped_at is not None:
            time = attacker.stopped_at * attacker.dt
            notes.append(f"worst_case holds full throttle, and stops the leader at {time:g} s.")
    notes += _plant_caveats(simulation)
    if (playback := simulation.source.playback) is not None and playback.whole:
        notes.append("The recorded commands are played as whole demands, not as CACC terms.")
        if simulation.loop is not None and simulation.loop.world.steers:
            notes.append("The lane keeper steers: a recorded steering is not played.")
    monitor = simulation.monitor
    if (monitor.violated & problem.danger.is_crash).any() and not monitor.first_crash():
        notes.append("A gap stays open at this speed, but would have closed at danger.min_speed.")
    if (count := simulation.receiver.non_finite) and not simulation.guarding.mode.proved:
        notes.append(
            f"{count} commands are not finite. An infinity is simulated as "
            "saturation and a NaN as zero; a real actuator may do worse."
        )
    if skipped := simulation.skipped:
        notes.append(
            f"Sampling every {problem.plant.dt:g} s skips {skipped:,} messages: only the latest "
            "before each step takes effect."
        )
    return notes + simulation.guarding.guard.caveats()


def _plant_caveats(simulation: Simulation) -> list[str]:
    """Say which of the scenario's keys had no effect."""
    scenario = simulation.source.scenario
    notes = []
    true_values = [name for name in FOLLOWER_KEYS if name.startswith("simulation.")]
    true_values += ["simulation.errors", "simulation.sensors"]
    given = [name for name in true_values if name in scenario.given]
    if given and plant_name(scenario) == "linear":
        notes.append(f"The linear plant is the model itself, and ignores {', '.join(given)}.")
    world = simulation.loop and simulation.loop.world
    outcomes = simulation.loop.link.outcomes if simulation.loop else Counter[str]()
    if outcomes[ShieldOutcome.UNSEEN.value] > _OFTEN * outcomes.total():
        notes.append(
            "The field often stops a vehicle for floor that its scans do not show. See "
            "simulation.scan_beams, scan_view and scan_holes; where beams end in the open, or "
            "beyond the scanner's reach, see field.no_return."
        )
    if isinstance(world, FloorVehicles) and world.leader_stopped is not None:
        time, index = world.leader_stopped
        notes.append(f"The leader comes up behind vehicle {index + 1}, and stops, at {time:.1f} s.")
    duration = simulation.trace.steps * simulation.problem.plant.dt
    driven = any(isinstance(a, TimedStopAttacker) for a in simulation.source.attackers)
    made_up = simulation.source.playback is None and not driven
    if made_up and duration <= stop_time(scenario) < math.inf:
        notes.append(f"The run ends before the emergency stop at {stop_time(scenario):g} s.")
    return notes


def _script_caveats(simulation: Simulation, attacker: ScriptedAttacker) -> list[str]:
    """Say what an attack that knows the model chose for itself, and what came of it."""
    problem = simulation.problem
    kind = attacker.attack.kind
    notes = []
    if isinstance(attacker, QuickestAttacker):
        if attacker.witness is None:
            notes.append("No attack reaches danger within these bounds: this is the deepest.")
        elif (entered := simulation.monitor.time_entered(row := attacker.witness.row)) is not None:
            notes.append(f"The run reaches the limit {problem.danger.names[row]} by {entered:g} s.")
    if attacker.script.errors is not None:
        notes.append(f"{kind} also picks the errors within uncertainty that the run leaves open.")
    if attacker.picks_start:
        notes.append(f"{kind} starts at 0 s, from its worst state in the initial box.")
    if attacker.finish > min(attacker.stop, simulation.trace.steps):
        notes.append(f"{kind} is cut short: it lasts until {attacker.finish * attacker.dt:g} s.")
    if problem.leader:
        speed = simulation.trace.states[0, -1]
        if abs(speed - problem.values["model.speed"]) > 0.005:
            guard = simulation.guarding.mode.name
            notes.append(f"With guard {guard}, {kind} starts at {speed:.2f} m/s, not model.speed.")
        if kind == "worst_case":
            notes.append(
                "worst_case drives the spacing error to its worst, not the gap to its least. "
                "For that, use the attack closest_approach."
            )
    return notes
