"""The simulator in real time, where it waits for nobody once the vehicles have moved off."""

import gc
import sys
import threading
import time
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray

from ...errors import listed
from ...model.scenario import Scenario
from ...safety.certificate_file import digest
from ...safety.modes import Mode
from ...simulation.guarding import Guarding
from ...simulation.inputs.playback import Playback
from ...simulation.links.free_running import RealTime
from ...simulation.results.run import Run, finish
from ...simulation.step import Step
from ...simulation.stepping import Simulation
from ...wiring import topics
from ..middleware import DIAGNOSTICS, OK, WARN, Diagnostic, findings_in
from .pace import PATIENCE, PlatoonView
from .rig_wire import RigWire

_NOTICEABLY_LATE = 0.1  # s


class FreeRun:
    """A run in real time. With ``external`` it is the vehicles alone, and shows no truth.

    ``shields`` is the text of the certificate that each vehicle's shield should have, or None.
    """

    def __init__(
        self,
        node: Any,
        scenario: Scenario,
        mode: Mode,
        external: bool,
        stop: threading.Event,
        shields: str | None,
    ) -> None:
        self._external = external
        self._namespace = node.get_namespace()
        self._wire = RigWire(node, scenario, mode, external, stop)
        self._view = None if external else PlatoonView(node, scenario.problem)
        self._created = time.monotonic()
        self._awaited = f"an active guard in {mode.name} mode, with a certificate"
        self._timed_out: list[int] = []
        self._digest = shields and digest(shields)
        # Sets of vehicles, each replaced whole since the stepping thread reads it.
        self._unreported = frozenset(range(1, scenario.problem.inputs + 1) if shields else ())
        self._under_other_terms: frozenset[int] = frozenset()
        if shields:
            node.create_subscription(DiagnosticArray, DIAGNOSTICS, self._hear, 100, raw=True)

    def take(self, settings: Mapping[str, Any]) -> None:
        """Take the sensors that are to be silent."""
        self._wire.sensors.silence(settings["silent_sensors"] or ())

    def findings(self) -> list[Diagnostic]:
        """Say what keeps the vehicles from moving off, or which of them brake by themselves."""
        level, message = OK, "obeying"
        if awaited := self._awaited:
            level = WARN if time.monotonic() - self._created > PATIENCE else OK
            message = f"held at the start: waiting for {awaited}"
        elif timed_out := self._timed_out:
            level = WARN
            message = f"braking by the timeout: no command for vehicle {listed(timed_out)}"
        return [Diagnostic("actuators", level, message)]

    def simulation(
        self, scenario: Scenario, guarding: Guarding, playback: Playback | None
    ) -> Simulation:
        """Set up the vehicles. The offline guard only tells attackers and the verdict its terms."""
        simulation = Simulation(scenario, guarding, wire=self._wire)
        assert simulation.loop is not None and isinstance(simulation.loop.link, RealTime)
        self._link = simulation.loop.link
        return simulation

    def start(self) -> None:
        """Hold the vehicles until each has its demands and its commands.

        A controller of the user's may send nothing until it has readings, and a shielded vehicle
        shows no odometry while it is held. So they also move off once all the publishers are there.
        """
        gc.freeze()  # a full collection of all that is imported would take several ticks
        sys.setswitchinterval(2e-4)  # other threads must hand the interpreter over within a tick
        incomplete_at = time.monotonic()
        while unheard := self._wire.unheard:
            self._awaited = f"messages on {min(unheard)}"
            self._link.show()
            if not (self._digest and self._external and self._wire.advertised()):
                incomplete_at = time.monotonic()
            elif time.monotonic() - incomplete_at > PATIENCE:
                break
        self._awaited = "a report of each shield"
        while self._unreported and not self._external:
            self._link.show()
        self._awaited = "steady commands"
        self._link.move_off()
        self._awaited = ""

    def advance(self, simulation: Simulation) -> Step:
        """Let a step pass."""
        attacked = simulation.attacked_vehicles()
        step = simulation.advance()
        self._timed_out = self._link.timed_out
        if self._view is not None and step.vehicles is not None:
            limited = np.flatnonzero(step.vehicles.requests != step.vehicles.demands) + 1
            self._view.publish(simulation.trace.states[-1], attacked, limited.tolist())
        return step

    def finish(self, simulation: Simulation) -> Run:
        """Sum up as offline, and add how the commands really came."""
        link = self._link
        if unreported := sorted(self._unreported):
            link.doubts.append(f"no shield has reported for vehicle {listed(unreported)}")
        if others := sorted(self._under_other_terms):
            link.doubts.append(
                f"the guard of vehicle {listed(others)} has had another certificate than the "
                "simulator, whose certificate_file names the one to judge by"
            )
        run = finish(simulation)
        timings = link.timings
        transit = max(timing.longest_transit for timing in timings)
        silence = max(timing.longest_silence for timing in timings)
        note = (
            f"In real time, a command took up to {transit * 1e3:.0f} ms to arrive, and the longest "
            f"silence was {silence * 1e3:.0f} ms."
        )
        if self._wire.lateness > _NOTICEABLY_LATE:
            note += (
                f" The simulator itself fell {self._wire.lateness:.1f} s behind, so its readings "
                "came that late: this computer is too slow or too busy for the scenario, and an "
                "audit of a rig's recording may show breaches that come from that alone."
            )
        measured = {
            "timing": [{"vehicle": i + 1, **asdict(timing)} for i, timing in enumerate(timings)],
            "notes": [*run.summary["notes"], note],
        }
        return replace(run, summary=run.summary | measured)

    def _hear(self, raw: bytes) -> None:
        """Note which certificate guards each vehicle. Shields say so only in their diagnostics."""
        for findings in findings_in(raw, self._namespace).values():
            named = (topics.vehicle_of(each.name) for each in findings if "limit" in each.values)
            vehicles = {vehicle for vehicle in named if vehicle is not None}
            for each in findings:
                if each.name == "certificate" and "sha256" in each.values:
                    # While only some of its vehicles have taken new terms, a guard warns.
                    if each.level != OK or each.values["sha256"] != self._digest:
                        self._under_other_terms |= vehicles
                    self._unreported -= vehicles
