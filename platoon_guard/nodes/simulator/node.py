"""The simulator node: the offline simulation, in lockstep with the real guard or free-running."""

import json
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import reduce
from pathlib import Path
from typing import Any

from rclpy.node import Node
from std_msgs.msg import String

from ...errors import InputError
from ...model.files import read_text, require_unused, write_atomic
from ...model.keys import KEYS
from ...model.problem import Box
from ...model.scenario import Scenario
from ...model.time_units import NANOSECONDS
from ...planning.planner import plan
from ...recording.options import OPTIONS, Selection
from ...report.runs import crash_in_words
from ...safety.certificate import load_certificate
from ...safety.linear.cacc_guard import CaccGuard
from ...safety.linear.records import GuardStatus
from ...safety.modes import CLAMP, OFF, Mode, mode_for
from ...simulation.guarding import Guarding, guarding_for
from ...simulation.inputs.playback import Playback
from ...simulation.inputs.source import InputSource
from ...simulation.links.free_running import for_free_running
from ...simulation.results.summary import first_crash
from ...simulation.step import Step
from ...simulation.stepping import Simulation, needs_separate_vehicles
from ...wiring import topics
from ..declarations import PARAMETERS, SCENARIO, runs_freely
from ..guard_statuses import GuardStatuses
from ..middleware import ERROR, LATCHED, OK, WARN, Diagnostic, Diagnostics, every, log, text_in
from ..parameters import declare_own, on_change
from ..process import Process
from ..scenario_parameters import scenario_at, show_scenario, with_parameters
from .free_run import FreeRun
from .lockstep import Lockstep
from .pace import Stopped

REPORT_PERIOD = 0.25  # s


class SimulatorNode(Node):
    """A thread steps the platoon at its pace. The executor takes parameters and reports."""

    def __init__(self, process: Process) -> None:
        super().__init__("simulator")
        self._settings = settings = declare_own(self, PARAMETERS["simulator"])
        self._stop = stop = process.stop
        bag, external = settings["bag"], settings["external"]
        if bag and external:
            raise InputError("external: cannot be combined with bag")
        scenario = with_parameters(self, scenario_at(settings["scenario"], bag))
        self._mode = mode = mode_for(scenario, settings["guard"])
        self._free = runs_freely(settings, mode)
        require_unused(settings["record"], "record: ")
        scenario, self._playback = self._as_played(scenario)
        self._scenario = scenario
        self._separate = needs_separate_vehicles(scenario, mode)
        show_scenario(self, scenario, writable=("attack.", "simulation.duration"))
        # This raises what the stepping thread would.
        Simulation(scenario, guarding_for(scenario, OFF.name), self._playback).close()
        self._shields: Guarding | None = None  # no guard's status has their terms
        self._certificate: str | None = None
        if mode.guards_whole_demand:
            file = settings["certificate_file"]
            terms = load_certificate(file) if file else plan(scenario, mode.name)
            self._certificate = read_text(file) if file else terms.to_json()
            self._shields = guarding_for(scenario, mode.name, terms)
        self._pace: FreeRun | Lockstep
        if self._free:
            self._pace = FreeRun(self, scenario, mode, external, stop, self._certificate)
        else:
            self._pace = Lockstep(self, scenario, mode, external, stop)
        self._pace.take(settings)
        self._statuses = GuardStatuses(self)
        self.create_subscription(String, topics.CERTIFICATE, self._hear, LATCHED, raw=True)
        self._diagnostics = Diagnostics(self)
        self._finding = Diagnostic("platoon", OK, "not started")
        every(self, REPORT_PERIOD, self._report)
        on_change(self, (*PARAMETERS["simulator"], *SCENARIO), self._change)
        process.start_thread(self._run)

    def close(self) -> None:
        """Report how the run has ended."""
        self._report()

    def _as_played(self, scenario: Scenario) -> tuple[Scenario, Playback | None]:
        """Fit the scenario to this kind of run, and read the recording if there is one."""
        settings = self._settings
        bag, external = settings["bag"], settings["external"]
        options = {option.name: settings[f"bag_{option.name}"] for option in OPTIONS}
        for option in OPTIONS:
            if not bag and options[option.name] and options[option.name] != option.default:
                raise InputError(f"bag_{option.name}: needs bag")
        if self._free:
            scenario = for_free_running(scenario, self._mode)
            return scenario.with_attack("none") if external else scenario, None
        if not bag:
            return scenario, Playback.silent(scenario) if external else None
        from ...recording.replay import replay_of
        from ...report.replays import errors_note, read_table
        from ...report.sheet import Sheet, as_text

        replay = replay_of(Path(bag), Selection.of(options), scenario, self._mode.name)
        self.get_logger().info(as_text(Sheet(True, "", [read_table(replay.recording)])))
        log(self, OK, errors_note(replay.added_errors))
        for warning in replay.recording.warnings:
            log(self, WARN, warning)
        return replay.scenario, replay.playback

    def _hear(self, raw: bytes) -> None:
        if self._shields is None:
            self._certificate = text_in(raw) or self._certificate

    def _change(self, given: dict[str, Any]) -> None:
        changes = {name: value for name, value in given.items() if name in KEYS}
        if changes and (self._playback is not None or self._settings["external"]):
            raise InputError(f"{', '.join(changes)}: has no effect on a bag or external commands")
        if "attack.kind" in changes:
            changes["attacks"] = None
        scenario = self._scenario.updated(changes)
        if needs_separate_vehicles(scenario, self._mode) and not self._separate:
            raise InputError(
                f"attack.kind: {scenario['attack.kind']} needs separate vehicles, with their own "
                "sensors and whole demands, and the linear plant that is running has none; start "
                "with that attack, or with the plant physical"
            )
        # This raises what the stepping thread would, if it took the scenario's attacks.
        InputSource(scenario, guarding_for(scenario, OFF.name), self._playback)
        settings = self._settings | given
        runs_freely(settings, self._mode)
        self._pace.take(settings)
        self._settings, self._scenario = settings, scenario

    def _report(self) -> None:
        self._diagnostics.publish([self._finding, *self._pace.findings()])

    def _run(self) -> None:
        simulation = None
        with suppress(Stopped), ExitStack() as stack:
            guarding = self._shields or self._live_guarding()
            simulation = self._pace.simulation(self._scenario, guarding, self._playback)
            stack.callback(simulation.close)
            record = self._recorder(stack)
            self._pace.start()
            log(self, OK, f"Running, guard {self._mode.name}.")
            watched = time.monotonic()
            while not (self._stop.is_set() or self._ended(simulation)):
                if simulation.source.scenario is not self._scenario:
                    simulation.source.retarget(self._scenario)
                record(self._pace.advance(simulation))
                if time.monotonic() - watched > REPORT_PERIOD / 2:
                    watched = time.monotonic()
                    self._finding = _finding(simulation)
        if simulation is not None and simulation.trace.steps:
            self._conclude(simulation)
        self._stop.set()

    def _ended(self, simulation: Simulation) -> bool:
        settings = self._settings
        if settings["stop_when_done"] or settings["bag"] or self._scenario["simulation.duration"]:
            return simulation.done
        return simulation.trace.steps >= simulation.source.step_limit

    def _live_guarding(self) -> Guarding:
        """Wait until guards with a certificate serve every vehicle. Return the attackers' copy."""
        problem = self._scenario.problem
        while self._mode.proved:
            guards = [guard for guard in self._statuses.alive() if _is_ready(guard, self._mode)]
            if not problem.unserved(v for guard in guards for v in guard.vehicles):
                break
            if self._stop.wait(0.01):
                raise Stopped
        if self._mode != CLAMP:
            return guarding_for(self._scenario, self._mode.name)
        boxes = (guard.capped.resized(problem.inputs) for guard in guards if guard.capped)
        widest = reduce(Box.hull, boxes, Box.zero(problem.inputs))
        return Guarding(CLAMP, CaccGuard(problem, widest))

    def _recorder(self, stack: ExitStack) -> Callable[[Step], None]:
        if not self._settings["record"]:
            return lambda step: None
        from ...recording.bags.writer import Recorder

        guarded = self._mode.proved
        deadline = time.monotonic() + 2  # a guard with a pinned file has no planner
        while guarded and not self._certificate and time.monotonic() < deadline:
            self._stop.wait(0.01)
        folder = Path(self._settings["record"])
        recorder = stack.enter_context(Recorder(folder, self._scenario, self._certificate, guarded))
        return stack.enter_context(_in_background(recorder.write)) if self._free else recorder.write

    def _conclude(self, simulation: Simulation) -> None:
        run = self._pace.finish(simulation)
        self._finding = _finding(simulation)
        verdict = f"no crash, least gap {run.min_gap:.4f} m"
        if run.crashed:
            verdict = f"crash {crash_in_words(run.summary)}"
        log(self, OK, f"Finished after {run.summary['duration']:g} s: {verdict}.")
        for note in run.summary["notes"] if self._free else ():
            log(self, OK if run.summary["covered"] else WARN, note)
        if file := self._settings["result_file"]:
            series = {name: getattr(run, name).tolist() for name in ("times", "gaps", "speeds")}
            result = {"summary": run.summary, "bounds": run.bounds.to_dict(), **series}
            write_atomic(file, json.dumps(result))


@contextmanager
def _in_background(write: Callable[[Step], None]) -> Iterator[Callable[[Step], None]]:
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
