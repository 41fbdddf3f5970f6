"""The planner node: plans on every change, and hands the new bounds over to the guards."""

import threading
import time
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rclpy.callback_groups import MutuallyExclusiveCallbackGroup, ReentrantCallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from std_msgs.msg import String

from ...errors import InputError, NoSafeBoundsError, printable
from ...model.keys import KEYS
from ...model.problem import Box
from ...model.scenario import Scenario
from ...model.time_units import NANOSECONDS
from ...planning.planner import plan_bounds
from ...planning.rollout import Rollout
from ...safety.certificate import Certificate
from ...safety.linear.status import GuardStatus, spans
from ...safety.modes import Needs
from ...wiring import topics
from .. import declarations
from ..guard_roll import GuardRoll
from ..middleware import (
    DISCOVERY_TIME,
    ERROR,
    LATCHED,
    OK,
    WARN,
    Diagnostic,
    Diagnostics,
    PlantClock,
    log,
    reporting,
)
from ..parameters import changes_of, declare_own
from ..process import Process
from ..scenario_parameters import (
    overridden,
    scenario_at,
    scenario_overrides,
    show_scenario,
    warn_of_stretching,
)

TICK = 0.05  # s
REPORT_PERIOD = 0.5  # s


class Planner(Node):
    """A set request plans before it answers, on its own thread, so the other services go on."""

    EXECUTOR_THREADS = 8

    _services_group = ReentrantCallbackGroup()

    def __init__(self, process: Process) -> None:
        super().__init__("planner")
        self._file = declare_own(self, declarations.PLANNER)["scenario"]
        self._overrides = scenario_overrides(self)
        self._from_file = scenario_at(self._file)
        self._scenario = overridden(self._from_file, self._overrides)
        warn_of_stretching(self, self._scenario)
        show_scenario(self, self._scenario)
        self._shown = self._scenario
        self._showing = threading.local()
        self._planning = threading.Lock()
        self._state = threading.Lock()
        self._first: Certificate | None = None
        self._rollout: Rollout | None = None
        self._published = ""
        self._failure = ""
        self._guarantee_from = "the start"
        self._warned_of_undoing = False
        self._began = time.monotonic()
        self._reported = self._began
        self._plant_clock = PlantClock(self)
        self._diagnostics = Diagnostics(self)
        self._publisher = self.create_publisher(String, topics.CERTIFICATE, LATCHED)
        self._roll = GuardRoll(self, MutuallyExclusiveCallbackGroup())
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self.create_timer(TICK, self._tick, MutuallyExclusiveCallbackGroup(), steady)
        self.add_on_set_parameters_callback(self._change)
        self._planning.acquire()
        process.start_thread(self._plan_first)

    @property
    def default_callback_group(self) -> Any:
        """Lets the parameter services run side by side."""
        return self._services_group

    def close(self) -> None:
        """Nothing to undo: the guards keep their bounds."""

    def _plan_first(self) -> None:
        try:
            self._first = plan_bounds(self._scenario)
        except NoSafeBoundsError as error:  # a parameter can still mend it
            self._failure = str(error)
        finally:
            self._planning.release()

    def _change(self, parameters: list[Any]) -> Any:
        if getattr(self._showing, "now", False):
            return SetParametersResult(successful=True)
        try:
            changes = changes_of(parameters, (*declarations.PLANNER, *declarations.SCENARIO))
            with self._planning:
                if changes:
                    self._replan(changes)
        except (InputError, NoSafeBoundsError) as error:
            log(self, WARN, f"Refused: {error}")
            return SetParametersResult(successful=False, reason=printable(str(error)))
        return SetParametersResult(successful=True)

    def _replan(self, changes: dict[str, Any]) -> None:
        from_file = (
            scenario_at(changes.pop("scenario")) if "scenario" in changes else self._from_file
        )
        model = changes.get(
            "model.type", self._overrides.get("model.type", from_file["model.type"])
        )
        kept = {k: v for k, v in self._overrides.items() if model in (KEYS[k].models or (model,))}
        overrides = kept | changes
        scenario = overridden(from_file, overrides)
        certificate = plan_bounds(scenario)
        with self._state:
            rollout = self._rollout
            if rollout is None:
                self._first = certificate
                self._failure = ""
            elif certificate.to_json() != rollout.target.to_json():
                governed = any(_governs(g) and g.certificate for g in self._roll.alive())
                if governed and not certificate.governs_like(rollout.target):
                    raise InputError(
                        f"{', '.join(changes) or 'scenario'}: a governor is driving, and its safe "
                        "set cannot change under it; stop the platoon and the guard first"
                    )
                rollout.retarget(certificate)
            self._scenario = scenario
            self._from_file = from_file
            self._overrides = overrides
        warn_of_stretching(self, scenario)

    def _tick(self) -> None:
        with self._state:
            guards = self._roll.alive()
            now = time.monotonic()
            if self._rollout is None and self._first is not None:
                missing = self._first.problem.unserved(v for g in guards for v in g.vehicles)
                if not missing or now - self._began > DISCOVERY_TIME:
                    self._rollout = Rollout(self._first, guards)
            if self._rollout is not None:
                self._rollout.update(guards, self._plant_clock.now())
                self._publish(self._rollout)
            if now - self._reported >= REPORT_PERIOD:
                self._reported = now
                with reporting(self):
                    self._diagnostics.publish([self._finding()])
        self._show(self._scenario)

    def _publish(self, rollout: Rollout) -> None:
        if not rollout.guaranteed:
            self._guarantee_from = ""
        elif not self._guarantee_from:
            self._guarantee_from = self._ros_time(0.0)
        if rollout.text != self._published:
            self._publisher.publish(String(data=rollout.text))
            self._published = rollout.text
            self._reported = 0.0
            what = "Intersection" if rollout.phase == "waiting" else "Bounds"
            log(self, OK, f"{what} published, m/s²: {_all_spans(rollout.bounds)}")
        if rollout.undone is not None and not self._warned_of_undoing:
            self._warned_of_undoing = True
            log(
                self,
                WARN,
                "This planner undoes a live change, or has another scenario than the last: "
                "parameters are not saved across a restart, so set them again. "
                f"The guards had been given, m/s²: {_all_spans(rollout.undone)}",
            )

    def _show(self, scenario: Scenario) -> None:
        """Bring the parameters in step with a new file, or with defaults that followed a change."""
        if scenario is not self._shown and self._planning.acquire(blocking=False):
            self._showing.now = True
            try:
                show_scenario(self, self._scenario)
                self._shown = self._scenario
            finally:
                self._showing.now = False
                self._planning.release()

    def _ros_time(self, from_now: float) -> str:
        return f"{self.get_clock().now().nanoseconds / NANOSECONDS + from_now:.3f}"

    def _finding(self) -> Diagnostic:
        rollout = self._rollout
        if rollout is None:
            return (
                Diagnostic("plan", ERROR, self._failure)
                if self._failure
                else Diagnostic("plan", OK, "planning")
            )
        level = OK
        message = "bounds released"
        start = self._guarantee_from
        guards = self._roll.alive()
        if rollout.phase == "start" and not guards:
            message = "no guard reports yet; bounds released to a guard of the whole platoon only"
        elif rollout.phase != "waiting" and rollout.awaited:
            level = WARN
            message = f"waiting: {'; '.join(rollout.awaited[:4])}"
            start = "when every guard confirms"
        elif rollout.phase == "waiting":
            governed = any(map(_governs, guards))
            level = OK if governed else WARN
            message = f"waiting: {'; '.join(rollout.awaited[:4])}"
            start = start or f"{rollout.hold:g} s after every guard confirms"
            if governed:
                start = "the governor's start"
        elif rollout.phase == "holding":
            level = WARN
            message = f"holding the intersection for {rollout.hold:g} s"
            start = start or self._ros_time(rollout.release_at - self._plant_clock.now())
        values = {"phase": rollout.phase, "guarantee_from": start, "hold": rollout.hold}
        if rollout.undone is not None:
            values["undone"] = _all_spans(rollout.undone)
        return Diagnostic("plan", level, message, values | rollout.bounds.to_dict())


def _governs(guard: GuardStatus) -> bool:
    return guard.needs is Needs.PLATOON_STATE


def _all_spans(box: Box) -> str:
    return spans(box, range(1, len(box.upper) + 1))
