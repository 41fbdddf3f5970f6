"""`simulate`, and the finished run that it returns."""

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
from ...safety.linear.cacc_guard import CaccGuard
from ...safety.modes import mode_for
from ..guarding import Guarding, guarding_for
from ..inputs.playback import Playback
from ..inputs.user_code import CommandAttack, UserCode
from ..links.onboard import Onboard
from ..step import Step
from ..stepping import Simulation
from ..worlds.sensors import ScanReading
from .summary import summary_of
from .trace import DemandLog, Trace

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
    guard: CaccGuard | None = None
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
        return self.problem.gaps(self.trace.states)

    @property
    def speeds(self) -> Array:
        """The speeds at each time (K + 1, vehicles)."""
        return self.problem.speeds(self.trace.states)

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
                scans = (each for each in again.advance().readings if isinstance(each, ScanReading))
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
    guarding = simulation.guarding
    return Run(
        problem=simulation.problem,
        bounds=guarding.bounds,
        trace=simulation.trace,
        summary=summary_of(simulation),
        log=simulation.loop.log if simulation.loop else None,
        guard=guarding.guard,
        setup=(simulation.source.scenario, guarding, simulation.source.playback),
    )
