"""One run, step by step. The offline commands and the simulator node both use this."""

from collections.abc import Sequence
from dataclasses import replace

from ..errors import InputError
from ..model.problem import Array
from ..model.run_keys import SENSOR_ATTACKS, TRAFFIC
from ..model.scenario import Scenario
from ..model.time_units import nanoseconds
from ..safety.modes import Mode, played_for
from .attacks.adversary import ClosestApproachAttacker, WorstCaseAttacker
from .attacks.attacker import attacked_problem
from .attacks.table import owns_demands
from .guarding import Guarding, Receiver
from .inputs.playback import Playback
from .inputs.source import InputSource
from .inputs.user_code import NO_CODE, UserCode
from .links.free_running import Wire
from .loop import Loop
from .motion import LinearPlant
from .results.trace import Monitor
from .step import Message, Step
from .worlds.truth import plant_name

_WATCHED_AT_ONCE = 10_000  # steps
_SPEED_RESERVE = 0.1  # m/s


def needs_separate_vehicles(scenario: Scenario, mode: Mode) -> bool:
    """Whether a scenario's run needs what the model's matrices do not have."""
    whole_demands = owns_demands(scenario) or played_for(scenario, mode).guards_whole_demand
    sensed = any(attack.kind in (*SENSOR_ATTACKS, *TRAFFIC) for attack in scenario.attacks)
    return (
        whole_demands
        or (sensed and bool(scenario.problem.leader))
        or plant_name(scenario) != "linear"
    )


def _refuse_what_has_no_effect(scenario: Scenario, code: UserCode) -> None:
    if code and scenario.problem.layout is None:
        raise InputError("model.type: a controller or an attack needs vehicles, not linear")
    if plant_name(scenario) == "sumo":
        return
    if scenario["simulation.engine"] == "realistic":
        raise InputError("simulation.engine: realistic needs the plant sumo")
    for key in ("simulation.vehicle_file", "simulation.car"):
        if scenario[key] is not None:
            raise InputError(f"{key}: needs the plant sumo")


class Simulation:
    """Call `advance` until `done`, and then `close`. A run goes on through a crash.

    Each step, the ``source`` makes the messages, the ``receiver`` guards them, and the ``plant``
    moves. With a ``wire`` the vehicles run freely. A ``rehearsal`` steps the model, on any plant.
    """

    def __init__(
        self,
        scenario: Scenario,
        guarding: Guarding,
        playback: Playback | None = None,
        code: UserCode = NO_CODE,
        wire: Wire | None = None,
        rehearsal: bool = False,
    ) -> None:
        problem = scenario.problem
        _refuse_what_has_no_effect(scenario, code)
        self.code = code
        self.problem = problem
        self.guarding = guarding
        self.period = nanoseconds(problem.plant.dt)
        self.monitor = Monitor(problem)
        self._watched = 0
        self.receiver = Receiver(scenario, guarding)
        self.source = InputSource(scenario, guarding, playback, code)
        self.trace = self.source.trace
        start = self.source.start()
        if not rehearsal:
            self._add_speed(scenario, start)
        self.trace.states[0] = start
        self.loop: Loop | None = None
        separate = needs_separate_vehicles(scenario, guarding.mode) or (code and problem.leader)
        if separate and not rehearsal:
            played = scenario if playback is None else replace(scenario, attacks=())
            self.loop = Loop(played, guarding, start, code, wire)
        self.plant = self.loop or LinearPlant(attacked_problem(scenario, guarding.mode))

    @property
    def done(self) -> bool:
        """Whether the run has reached its length."""
        return self.trace.steps >= self.source.steps

    @property
    def skipped(self) -> int:
        """How many messages never took effect, as a later one came before the next step."""
        player = self.source.player
        return self.receiver.skipped + (player.skipped if player else 0)

    def attacked_vehicles(self) -> set[int]:
        """Return the vehicles that an attack aims at in the next step."""
        active = (each for each in self.source.attackers if each.active(self.trace.steps))
        return {vehicle for attacker in active for vehicle in attacker.attack.targets}

    def advance(self, arrivals: Sequence[Message] = ()) -> Step:
        """Take one step. ``arrivals`` are commands from outside, at the step's time."""
        world = self.loop.world if self.loop else None
        step = self.source.next_step(self.receiver.window, world)
        step.messages += arrivals
        self.receiver.take(step)
        self.trace.append(step, self.receiver.requested, self.plant.advance(step))
        return step

    def watch(self, afresh: bool = False) -> Monitor:
        """Bring the monitor up to date, and return it. ``afresh``, it sees the whole run again.

        A matrix product rounds by how many rows it gets at once, so only then does a result not
        depend on earlier calls.
        """
        if afresh:
            self.monitor = Monitor(self.problem)
            self._watched = 0
        taken = self.trace.steps
        for first in range(self._watched, taken, _WATCHED_AT_ONCE):
            steps = slice(first, min(first + _WATCHED_AT_ONCE, taken))
            self.plant.show(self.monitor, self.trace, steps)
        self._watched = taken
        return self.monitor

    def close(self) -> None:
        """Free the plant. The run's results stay."""
        if self.loop is not None:
            self.loop.world.close()

    def _add_speed(self, scenario: Scenario, start: Array) -> None:
        """Keep an attack that aims exactly at ``danger.min_speed``, where the proof ends, above it.

        Nothing in the model depends on the common speed, so the run can start faster. A governor,
        or an honest vehicle, departs from what closest_approach planned: a rehearsal shows how far.
        Separate vehicles have errors of their own before and after the attack.
        """
        attackers = self.source.attackers
        if ends := [a.finish for a in attackers if isinstance(a, ClosestApproachAttacker)]:
            offline = Guarding(self.guarding.mode, self.guarding.guard.restarted())
            rehearsal = Simulation(scenario, offline, rehearsal=True)
            for _ in range(min(max(ends), rehearsal.source.steps)):
                rehearsal.advance()
            slowest = self.problem.speeds(rehearsal.trace.states).min()
            start[-1] += max(0.0, scenario["danger.min_speed"] - slowest)
        aiming = ends or any(isinstance(attacker, WorstCaseAttacker) for attacker in attackers)
        if aiming and plant_name(scenario) != "linear" and self.source.pickable:
            start[-1] += _SPEED_RESERVE
