"""The simulator node: the offline simulation, in lockstep with the real guard or free-running."""

import json
import time
from contextlib import ExitStack, suppress
from functools import reduce
from pathlib import Path
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from std_msgs.msg import String

from ...errors import InputError, NoSafeBoundsError, printable
from ...model.files import write_atomic
from ...model.problem import Box
from ...model.scenario import Scenario
from ...model.time_units import NANOSECONDS
from ...report.runs import crash_in_words
from ...safety.linear.status import GuardStatus
from ...safety.modes import CLAMP, OFF, Guard, Mode, mode_for, mode_named
from ...simulation.guarding import Guarding, guarding_for
from ...simulation.inputs.source import InputSource
from ...simulation.results.summary import first_crash
from ...simulation.stepping import Simulation, needs_separate_vehicles
from ...wiring import topics
from .. import declarations
from ..guard_roll import GuardRoll
from ..middleware import ERROR, LATCHED, OK, WARN, Diagnostic, Diagnostics, log, text_in
from ..parameters import changes_of, declare_own
from ..process import Process
from ..scenario_parameters import scenario_at, scenario_overrides, show_scenario, warn_of_stretching
from .free_run import FreeRun, in_background
from .guard_exchange import Stopped
from .loading import load_run
from .lockstep import Lockstep

REPORT_PERIOD = 0.25  # s


class Simulator(Node):
    """A thread steps the platoon at its pace. The executor takes parameters and reports."""

    EXECUTOR_THREADS = 1

    def __init__(self, process: Process) -> None:
        super().__init__("simulator")
        settings = declare_own(self, declarations.SIMULATOR)
        if settings["guard"] is None:
            settings["guard"] = mode_for(scenario_at(settings["scenario"])).name
        self._settings = settings
        self._stop = process.stop
        self._mode = mode_named(settings["guard"])
        self._free = declarations.runs_freely(settings, self._mode)
        self._scenario, self._playback = load_run(
            settings, scenario_overrides(self), self.get_logger(), self._free
        )
        self._separate = needs_separate_vehicles(self._scenario, self._mode)
        warn_of_stretching(self, self._scenario)
        show_scenario(self, self._scenario, writable=("attack.", "simulation.duration"))
        # This raises what the stepping thread would.
        Simulation(self._scenario, guarding_for(self._scenario, OFF.name), self._playback).close()
        pace: type[FreeRun | Lockstep] = FreeRun if self._free else Lockstep
        self._pace = pace(self, self._scenario, settings, self._stop)
        self._roll = GuardRoll(self)
        self._diagnostics = Diagnostics(self)
        self._certificate: str | None = None
        self.create_subscription(String, topics.CERTIFICATE, self._hear, LATCHED, raw=True)
        self._findings = [Diagnostic("platoon", OK, "not started")]
        self.create_timer(
            REPORT_PERIOD, self._report, clock=Clock(clock_type=ClockType.STEADY_TIME)
        )
        self.add_on_set_parameters_callback(self._change)
        self._thread = process.start_thread(self._run)

    def close(self) -> None:
        """Let the thread finish its recording and its result, and report once more."""
        self._thread.join()
        self._report()

    def _hear(self, raw: bytes) -> None:
        self._certificate = text_in(raw) or self._certificate

    def _try(self, scenario: Scenario) -> None:
        """Raise what the stepping thread would, if it took the scenario's attacks."""
        if needs_separate_vehicles(scenario, self._mode) and not self._separate:
            raise InputError(
                f"attack.kind: {scenario['attack.kind']} needs separate vehicles, with their own "
                "sensors and whole demands, and the linear plant that is running has none; start "
                "with that attack, or with the plant physical"
            )
        InputSource(scenario, guarding_for(scenario, OFF.name), self._playback)

    def _change(self, parameters: list[Any]) -> Any:
        try:
            own = changes_of(parameters, declarations.SIMULATOR)
            changes = changes_of(parameters, declarations.SCENARIO)
            if changes and (self._playback is not None or self._settings["external"]):
                raise InputError(
                    f"{', '.join(changes)}: has no effect on a bag or external commands"
                )
            scenario = self._scenario.updated(
                changes | ({"attacks": None} if "attack.kind" in changes else {})
            )
            self._try(scenario)
            declarations.runs_freely(self._settings | own, self._mode)
            self._pace.take(self._settings | own)
        except (InputError, NoSafeBoundsError) as error:
            return SetParametersResult(successful=False, reason=printable(str(error)))
        self._settings = self._settings | own
        self._scenario = scenario
        return SetParametersResult(successful=True)

    def _report(self) -> None:
        self._diagnostics.publish([*self._findings, *self._pace.findings()])

    def _run(self) -> None:
        simulation = None
        with suppress(Stopped), ExitStack() as stack:
            guarding = self._pace.guarding or self._live_guarding()
            simulation = self._pace.simulation(self._scenario, guarding, self._playback)
            stack.callback(simulation.close)
            record = self._recorder(stack)
            self._pace.start(simulation)
            log(self, OK, f"Running, guard {self._mode.name}.")
            watched = time.monotonic()
            while not (self._stop.is_set() or self._ended(simulation)):
                if simulation.source.scenario is not self._scenario:
                    simulation.source.retarget(self._scenario)
                record(self._pace.advance(simulation))
                if time.monotonic() - watched > REPORT_PERIOD / 2:
                    watched = time.monotonic()
                    self._findings = [_finding(simulation)]
        if simulation is not None and simulation.trace.steps:
            self._conclude(simulation)
        self._stop.set()

    def _ended(self, simulation: Simulation) -> bool:
        settings = self._settings
        bounded = (
            settings["stop_when_done"] or settings["bag"] or self._scenario["simulation.duration"]
        )
        return (
            simulation.done if bounded else simulation.trace.steps >= simulation.source.step_limit
        )

    def _live_guarding(self) -> Guarding:
        """Wait until guards with a certificate serve every vehicle. Return the attackers' copy."""
        problem = self._scenario.problem
        while self._mode.proved:
            guards = [guard for guard in self._roll.alive() if _is_ready(guard, self._mode)]
            if not problem.unserved(v for guard in guards for v in guard.vehicles):
                break
            if self._stop.wait(0.01):
                raise Stopped
        if self._mode != CLAMP:
            return guarding_for(self._scenario, self._mode.name)
        boxes = (guard.capped.resized(problem.inputs) for guard in guards if guard.capped)
        return Guarding(CLAMP, Guard(problem, reduce(Box.hull, boxes, Box.zero(problem.inputs))))

    def _recorder(self, stack: ExitStack) -> Any:
        if not self._settings["record"]:
            return lambda step: None
        from ...recording.bags.writer import Recorder

        guarded = self._mode.proved
        certificate = self._pace.certificate
        deadline = time.monotonic() + 2  # a guard with a pinned file has no planner
        while guarded and not (certificate or self._certificate) and time.monotonic() < deadline:
            self._stop.wait(0.01)
        folder = Path(self._settings["record"])
        recorder = Recorder(folder, self._scenario, certificate or self._certificate, guarded)
        write = stack.enter_context(recorder).write
        return stack.enter_context(in_background(write)) if self._free else write

    def _conclude(self, simulation: Simulation) -> None:
        run = self._pace.finish(simulation)
        self._findings = [_finding(simulation)]
        verdict = f"no crash, least gap {run.min_gap:.4f} m"
        if run.crashed:
            verdict = f"crash {crash_in_words(run.summary)}"
        log(self, OK, f"Finished after {run.summary['duration']:g} s: {verdict}.")
        for note in run.summary["notes"] if self._free else ():
            log(self, OK if run.summary["covered"] else WARN, note)
        if file := self._settings["result_file"]:
            series = {"times": run.times, "gaps": run.gaps, "speeds": run.speeds}
            result = {"summary": run.summary, "bounds": run.bounds.to_dict()}
            write_atomic(file, json.dumps(result | {k: v.tolist() for k, v in series.items()}))


def _is_ready(guard: GuardStatus, mode: Mode) -> bool:
    """Whether a guard has its first bounds, or needs the plant's clock to run before it can."""
    has_past = guard.history is not None and not guard.history.is_zero
    is_starting = guard.waiting and not has_past
    is_in_mode = guard.mode == mode.name
    return guard.active and bool(guard.certificate) and is_in_mode and not is_starting


def _finding(simulation: Simulation) -> Diagnostic:
    monitor = simulation.watch()
    steps = simulation.trace.steps
    crash = first_crash(simulation)
    attacks = [a.attack.kind for a in simulation.source.attackers if a.active(steps)]
    values = {
        "time": steps * simulation.period / NANOSECONDS,
        "min_gap": monitor.min_gap,
        "crashed": str(crash is not None).lower(),
        "attack": ", ".join(attacks) or "none",
    }
    if crash is None:
        return Diagnostic("platoon", OK, "gaps open", values)
    facts = {"crash": crash.who, "crash_time": crash.time, "impact_speed": crash.speed}
    return Diagnostic("platoon", ERROR, f"crash {crash_in_words(facts)}", values)
