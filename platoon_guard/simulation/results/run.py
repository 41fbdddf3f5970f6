"""A finished run: its verdict and its measures."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...control.seen import Controller, Seen
from ...model.problem import Array, Box, Problem
from ...model.scenario import Scenario
from ...progress import progress
from ...safety.certificate import Certificate
from ...safety.modes import Guard, mode_for
from ..guarding import Guarding, guarding_for
from ..inputs.playback import Playback
from ..inputs.user_code import CommandAttack, UserCode, name_of
from ..links.onboard import Onboard
from ..motion import gaps, speeds
from ..stepping import Simulation
from ..worlds.sensors import ScanReading
from ..worlds.traffic import STRANGERS
from .caveats import caveats
from .coverage import intervals, outside_leader_limits, uncovered
from .measures import impact_on_a_floor, impact_speed, measures, settling_time
from .trace import DemandLog, Step, Trace

Field = tuple[float, tuple[tuple[float, float], ...]]


@dataclass(frozen=True, eq=False)
class Run:
    """A run's trace, the bounds that were in force, and its ``summary`` as it appears in JSON.

    ``log`` has the whole demands and the measurements, on a plant of separate vehicles.
    """

    problem: Problem
    bounds: Box
    trace: Trace
    summary: dict[str, Any]
    log: DemandLog | None = None
    guard: Guard | None = None
    setup: tuple[Scenario, Guarding, Playback | None] | None = None

    @property
    def crashed(self) -> bool:
        """Whether a gap closed, or a half-space of the user's was reached."""
        return bool(self.summary["crashed"])

    @property
    def safe(self) -> bool:
        """Whether the run stayed out of every half-space, limits on speed and acceleration too."""
        return not self.summary["violations"]

    @property
    def min_gap(self) -> float:
        """The least gap in metres. For a linear model, the least ``b - c . x``."""
        return float(self.summary["min_gap"])

    @property
    def times(self) -> Array:
        """The time of each state, in seconds."""
        return np.arange(self.trace.steps + 1) * self.problem.plant.dt

    @property
    def gaps(self) -> Array:
        """The gaps at each time (K + 1, gaps)."""
        return gaps(self.problem, self.trace.states)

    @property
    def speeds(self) -> Array:
        """The speeds at each time (K + 1, vehicles)."""
        return speeds(self.problem, self.trace.states)

    @property
    def demand_limits(self) -> Array | None:
        """The shield's limit on each whole demand at each step (K, m), if there is a shield."""
        return None if self.shield_limits is None else self.shield_limits[0]

    @property
    def clearances(self) -> Array | None:
        """On a floor, each follower's least distance to anything by each time (K + 1, m)."""
        if self.log is None or self.log.floor is None:
            return None
        least = [step.least_gaps for step in self.log.steps]
        return np.array([least[0], *least])

    @property
    def shield_limits(self) -> tuple[Array, Array] | None:
        """`demand_limits`, and the distance in m that each shield has to spare, if any."""
        if not self._shields:
            return None
        numbers = np.array([[found[:2] for found in step] for step in self._shields])
        return numbers[..., 0], numbers[..., 1]

    @property
    def fields(self) -> list[list[Field]]:
        """At each step, each guarded follower's field: its scan's time, and its corners in m."""
        return [[found[2] for found in step] for step in self._shields]

    @cached_property
    def _shields(self) -> list[list[tuple[float, float, Field]]]:
        """Each shield's limit, spare distance and field, at each step.

        A run finds them only where it must. So this runs it again, with the logged requests.
        """
        if self.log is None or self.setup is None or not self.setup[1].shields:
            return []
        steps = self.log.steps

        def logged(seen: Seen, demand: float) -> float:
            return float(steps[again.trace.steps].requests[seen.vehicle - 1])

        found = []
        scanned_at = dict.fromkeys(range(self.problem.inputs), 0.0)
        with closing(Simulation(*self.setup, UserCode(attack=logged))) as again:
            assert again.loop is not None and isinstance(again.loop.link, Onboard)
            for _ in steps:
                again.advance()
                scans = (each for each in again.loop.readings if isinstance(each, ScanReading))
                scanned_at.update((scan.vehicle - 1, scan.time) for scan in scans)
                found.append(
                    [
                        (guard.limit(), guard.spare(), (scanned_at[i], guard.field_outline()))
                        for i, guard in enumerate(again.loop.link.guards)
                    ]
                )
        return found


def simulate(
    scenario: Scenario,
    guard: str | None = None,
    certificate: Certificate | None = None,
    drive: Playback | None = None,
    on_step: Callable[[Step], None] | None = None,
    *,
    controller: Controller | None = None,
    attack: CommandAttack | None = None,
) -> Run:
    """Run a scenario offline, through the same guard code that the nodes use.

    Parameters
    ----------
    scenario : Scenario
        The model, the attacks and the length of the run.
    guard : str, optional
        The guard's mode: ``"off"``, ``"clamp"``, ``"governor"`` or ``"shield"``. By default it is
        the scenario's, or else the clamp.
    certificate : Certificate
        What the guard obeys, used unchecked. By default it is planned.
    drive : Playback, optional
        A recording to play in place of the scenario's attacks.
    on_step : callable, optional
        Called after each step, as a recorder is.
    controller : callable, optional
        ``controller(seen)`` returns a follower's whole demand in m/s², or its speed command in
        m/s. For the paper's platoon it returns a vehicle's CACC term. ``seen`` has ``time``,
        ``dt``, ``vehicle``, ``gap``, ``desired_gap``, ``speed``, ``relative_speed``,
        ``acceleration``, and the V2V messages ``ahead`` and ``leader``, each with an
        ``acceleration`` and a ``speed``.
    attack : callable, optional
        ``attack(seen, demand)`` returns what the guard receives. It is called for every vehicle,
        after the scenario's attacks. ``seen.truth`` has the true ``gaps`` and ``speeds``.

    Returns
    -------
    Run
        The run: its times in s, gaps in m, speeds in m/s, and its ``summary``.

    Raises
    ------
    InputError
        ``guard`` is no mode, or the scenario cannot be run. If one of your functions raises an
        exception, that is this error's ``__cause__``.
    NoSafeBoundsError
        No certificate exists, or the given one does not serve this mode.

    Examples
    --------
    >>> import platoon_guard as pg
    >>> scenario = pg.scenario_from({"model.type": "platoon", "attack.kind": "worst_case"})
    >>> pg.simulate(scenario, guard="off").crashed
    True
    >>> round(pg.simulate(scenario, guard="clamp").min_gap, 2)
    0.01
    >>> def push(seen, demand):
    ...     return 1.0 if seen.vehicle == 1 else demand
    >>> pg.simulate(scenario.with_attack("none"), guard="off", attack=push).summary["crash"]
    'between vehicles 1 and 2'
    """
    guard = mode_for(scenario, guard).name
    guarding = guarding_for(scenario, guard, certificate)
    simulation = Simulation(scenario, guarding, drive, UserCode(controller, attack))
    label = f"Simulating, guard {guard}"
    with closing(simulation), progress(label, simulation.source.steps, "steps") as advance:
        while not simulation.done:
            step = simulation.advance()
            if on_step is not None:
                on_step(step)
            advance(1)
    return finish(simulation)


def finish(simulation: Simulation) -> Run:
    """Sum up a simulation that has taken at least one step."""
    problem = simulation.problem
    trace = simulation.trace
    mode = simulation.guarding.mode
    danger = problem.danger
    dt = problem.plant.dt
    monitor = simulation.watch_from_the_start()
    crash = monitor.first_crash()
    reasons = uncovered(simulation)
    source = simulation.source
    code = simulation.code
    attacks = [attacker.attack.kind for attacker in source.attackers]
    summary: dict[str, Any] = {
        "guard": mode.name,
        "attacks": attacks if code.attack is None else [*attacks, name_of(code.attack)],
        "crashed": crash is not None,
        "min_gap": monitor.min_gap,
        "crash": crash and who_crashed(simulation, *crash),
        "crash_time": crash and crash[1],
        "time_to_collision": crash and _since_the_attack(simulation, crash[1]),
        "impact_speed": crash and impact_speed(simulation, *crash),
        "before_crash": crash and measures(simulation, _steps_before(simulation, crash[1])),
        "violations": [danger.names[j] for j in np.flatnonzero(monitor.violated)],
        "duration": round(trace.steps * dt, 9),
        "settling_time": settling_time(simulation),
        **measures(simulation, trace.steps),
        "constraints": [
            {
                "name": name,
                "limit": float(danger.b[j]),
                "reached": float(monitor.reached[j]),
                "entered": monitor.time_entered(j),
            }
            for j, name in enumerate(danger.names)
        ],
        "covered": mode.proved and not reasons,
        "notes": reasons + caveats(simulation),
    }
    if code.controller is not None:
        summary["controller"] = name_of(code.controller)
    if problem.leader:
        summary["start_speed"] = float(trace.states[0, -1])
        summary["leader_outside_envelope"] = intervals(outside_leader_limits(problem, trace), dt)
    if simulation.source.playback is not None:
        summary["skipped_messages"] = simulation.skipped
    loop = simulation.loop
    guarding = simulation.guarding
    if outcomes := guarding.guard.outcomes or (loop and loop.link.outcomes):
        summary[mode.name] = dict(outcomes)
    if loop is not None:
        summary["plant"] = loop.log.plant
    setup = (source.scenario, guarding, source.playback)
    log = None if loop is None else loop.log
    return Run(problem, guarding.bounds, trace, summary, log, guarding.guard, setup)


def _steps_before(simulation: Simulation, time: float) -> int:
    """Return how many steps end before a time."""
    return max(0, simulation.problem.plant.steps_until(time) - 1)


def _since_the_attack(simulation: Simulation, time: float) -> float:
    """Count a time from the first attack's start, or from zero if no attack had begun by then."""
    starts = (attacker.first * attacker.dt for attacker in simulation.source.attackers)
    begin = min(starts, default=0.0)
    return round(time - begin if time >= begin else time, 9)


def who_crashed(simulation: Simulation, row: int, time: float) -> str:
    """Say who crashed in a run, in which not all need be of the platoon."""
    problem = simulation.problem
    if (impact := impact_on_a_floor(simulation, row)) is not None:
        if impact.other is None:
            return f"between vehicle {row + 1} and a wall"
        return "between vehicles {} and {}".format(*sorted((row + 1, impact.other + 1)))
    if simulation.loop is not None and problem.danger.kinds[row] == "gap":
        ahead = simulation.loop.log.steps[_steps_before(simulation, time)].ahead[row]
        if ahead in STRANGERS:
            return f"between vehicle {row + 1} and {STRANGERS[ahead]}"
    return describe_crash(problem, row)


def describe_crash(problem: Problem, row: int) -> str:
    """Say who crashed."""
    if problem.danger.kinds[row] == "gap":
        return f"between vehicles {row + 1} and {row + 2}"
    return f"in {problem.danger.names[row]}"
