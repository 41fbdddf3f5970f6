"""The simulator in real time, where it waits for nobody once the vehicles have moved off."""

import gc
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ...errors import listed
from ...model.files import read_text
from ...model.scenario import Scenario
from ...planning.planner import plan
from ...safety.certificate import load_certificate
from ...safety.certificate_file import digest
from ...safety.modes import mode_named
from ...simulation.guarding import Guarding, guarding_for
from ...simulation.inputs.playback import Playback
from ...simulation.links.free_running import RealTime
from ...simulation.results.run import Run, finish
from ...simulation.step import Step
from ...simulation.stepping import Simulation
from ..middleware import OK, WARN, Diagnostic
from .guard_exchange import PATIENCE
from .publishers import PlatoonView
from .rig_wire import RigWire
from .shield_certificates import ShieldCertificates

_NOTICEABLY_LATE = 0.1  # s


class FreeRun:
    """A run in real time. With ``external`` it is the vehicles alone, and shows no truth."""

    def __init__(
        self, node: Any, scenario: Scenario, settings: Mapping[str, Any], stop: threading.Event
    ) -> None:
        self._mode = mode_named(settings["guard"])
        self._external = settings["external"]
        self.certificate: str | None = None
        self.guarding: Guarding | None = None  # a shield's, which no status reports
        self._shields: ShieldCertificates | None = None
        self._vehicles = range(1, scenario.problem.inputs + 1)
        if self._mode.guards_whole_demand:
            file = settings["certificate_file"]
            terms = load_certificate(file) if file else plan(scenario, self._mode.name)
            self.certificate = read_text(file) if file else terms.to_json()
            self.guarding = guarding_for(scenario, self._mode.name, terms)
            self._shields = ShieldCertificates(node)
        self._wire = RigWire(node, scenario, self._mode, self._external, stop)
        self._view = None if self._external else PlatoonView(node, scenario.problem)
        self._created = time.monotonic()
        self._awaited = f"an active guard in {self._mode.name} mode, with a certificate"
        self._timed_out: list[int] = []
        self.take(settings)

    def take(self, settings: Mapping[str, Any]) -> None:
        """Take the sensors that are to be silent."""
        self._wire.sensors.silence(settings["silent_sensors"] or ())

    def findings(self) -> list[Diagnostic]:
        """Say what keeps the vehicles from moving off, or which of them brake by themselves."""
        if self._awaited:
            level = WARN if time.monotonic() - self._created > PATIENCE else OK
            return [
                Diagnostic("actuators", level, f"held at the start: waiting for {self._awaited}")
            ]
        if timed_out := self._timed_out:
            message = f"braking by the timeout: no command for vehicle {listed(timed_out)}"
            return [Diagnostic("actuators", WARN, message)]
        return [Diagnostic("actuators", OK, "obeying")]

    def simulation(
        self, scenario: Scenario, guarding: Guarding, playback: Playback | None
    ) -> Simulation:
        """Set up the vehicles. The offline guard only tells attackers and the verdict its terms."""
        return Simulation(scenario, guarding, wire=self._wire)

    def start(self, simulation: Simulation) -> None:
        """Hold the vehicles until each has its demands and its commands.

        A controller of the user's may send nothing until it has readings, and a shielded vehicle
        shows no odometry while it is held. So they also move off once all the publishers are there.
        """
        link = _link_of(simulation)
        gc.freeze()  # a full collection of all that is imported would take several ticks
        sys.setswitchinterval(2e-4)  # other threads must hand the interpreter over within a tick
        incomplete_at = time.monotonic()
        while unheard := self._wire.unheard():
            self._awaited = f"messages on {unheard[0]}"
            link.show()
            if not (self._shields and self._external and self._wire.advertised()):
                incomplete_at = time.monotonic()
            elif time.monotonic() - incomplete_at > PATIENCE:
                break
        self._awaited = "a report of each shield"
        while self._shields and not self._external and self._shields.unreported(self._vehicles):
            link.show()
        self._awaited = "steady commands"
        link.move_off()
        self._awaited = ""

    def advance(self, simulation: Simulation) -> Step:
        """Let a step pass."""
        attacked = simulation.attacked_vehicles()
        step = simulation.advance()
        self._timed_out = _link_of(simulation).timed_out
        if self._view is not None and step.vehicles is not None:
            limited = np.flatnonzero(step.vehicles.requests != step.vehicles.demands) + 1
            self._view.publish(simulation.trace.states[-1], attacked, limited.tolist())
        return step

    def finish(self, simulation: Simulation) -> Run:
        """Sum up as offline, and add how the commands really came."""
        link = _link_of(simulation)
        if self._shields is not None and self.certificate is not None:
            if unreported := self._shields.unreported(self._vehicles):
                link.doubts.append(f"no shield has reported for vehicle {listed(unreported)}")
            if others := self._shields.under_other_than(digest(self.certificate)):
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


@contextmanager
def in_background(write: Callable[[Step], None]) -> Iterator[Callable[[Step], None]]:
    """Have a thread write the steps, so that the vehicles do not wait. Its errors are raised."""
    pending: deque[Future[None]] = deque()

    def submit(step: Step) -> None:
        while pending and pending[0].done():
            pending.popleft().result()
        pending.append(writer.submit(write, step))

    with ThreadPoolExecutor(1) as writer:
        try:
            yield submit
        finally:
            for future in pending:
                future.result()


def _link_of(simulation: Simulation) -> RealTime:
    assert simulation.loop is not None and isinstance(simulation.loop.link, RealTime)
    return simulation.loop.link
