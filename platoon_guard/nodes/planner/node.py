"""The planner node: plans on every change, and hands the new bounds over to the guards."""

import threading
import time
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rclpy.callback_groups import MutuallyExclusiveCallbackGroup, ReentrantCallbackGroup
from rclpy.node import Node
from std_msgs.msg import String

from ...errors import InputError, NoSafeBoundsError, printable
from ...model.keys import KEYS
from ...model.problem import Box
from ...model.time_units import NANOSECONDS
from ...planning.planner import plan_bounds
from ...planning.rollout import Rollout
from ...safety.certificate import Certificate
from ...safety.linear.records import GuardStatus, spans
from ...safety.modes import GOVERNOR
from ...wiring import topics
from .. import middleware
from ..declarations import PLANNER, SCENARIO
from ..guard_statuses import GuardStatuses
from ..middleware import ERROR, OK, WARN, Diagnostic, Diagnostics, PlantClock, every, log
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


class PlannerNode(Node):
    """A set request plans before it answers, on its own thread, so the other services go on."""

    EXECUTOR_THREADS = 8

    _services_group = ReentrantCallbackGroup()

    def __init__(self, process: Process) -> None:
        super().__init__("planner")
        self._from_file = scenario_at(declare_own(self, PLANNER)["scenario"])
        self._overrides = scenario_overrides(self)
        self._scenario = self._shown = overridden(self._from_file, self._overrides)
        warn_of_stretching(self, self._scenario)
        show_scenario(self, self._scenario)
        self._showing = threading.local()
        self._planning = threading.Lock()
        self._state = threading.Lock()
        self._first: Certificate | None = None
        self._rollout: Rollout | None = None
        self._published = ""
        self._failure = ""
        self._guarantee_from = "the start"
        self._warned_of_undoing = False
        self._began = self._reported = time.monotonic()
        self._plant_clock = PlantClock(self)
        self._diagnostics = Diagnostics(self)
        self._publisher = self.create_publisher(String, topics.CERTIFICATE, middleware.LATCHED)
        self._statuses = GuardStatuses(self, MutuallyExclusiveCallbackGroup())
        every(self, TICK, self._tick, MutuallyExclusiveCallbackGroup())
        self.add_on_set_parameters_callback(self._change)
        self._planning.acquire()
        process.start_thread(self._plan_first, joined=False)

    @property
    def default_callback_group(self) -> Any:
        """Lets the parameter services run side by side."""
        return self._services_group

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
            if changes := changes_of(parameters, (*PLANNER, *SCENARIO)):
                with self._planning:
                    self._replan(changes)
        except (InputError, NoSafeBoundsError) as error:
            log(self, WARN, f"Refused: {error}")
            return SetParametersResult(successful=False, reason=printable(str(error)))
        return SetParametersResult(successful=True)

    def _replan(self, changes: dict[str, Any]) -> None:
        from_file = self._from_file
        if "scenario" in changes:
            from_file = scenario_at(changes.pop("scenario"))
        model = (self._overrides | changes).get("model.type", from_file["model.type"])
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
                guards = self._statuses.alive()
                governed = any(g.mode == GOVERNOR.name and g.certificate for g in guards)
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
            guards = self._statuses.alive()
            now = time.monotonic()
            if self._rollout is None and self._first is not None:
                missing = self._first.problem.unserved(v for g in guards for v in g.vehicles)
                if not missing or now - self._began > middleware.DISCOVERY_TIME:
                    self._rollout = Rollout(self._first, guards)
            if self._rollout is not None:
                self._rollout.update(guards, self._plant_clock.now())
                self._publish(self._rollout)
            if now - self._reported >= middleware.REPORT_PERIOD:
                self._reported = now
                with middleware.reporting(self):
                    self._diagnostics.publish([self._finding(guards)])
        self._show()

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
            warning = (
                "This planner undoes a live change, or has another scenario than the last: "
                "parameters are not saved across a restart, so set them again. "
                f"The guards had been given, m/s²: {_all_spans(rollout.undone)}"
            )
            log(self, WARN, warning)

    def _show(self) -> None:
        """Bring the parameters in step with a new file, or with defaults that followed a change."""
        if self._scenario is not self._shown and self._planning.acquire(blocking=False):
            self._showing.now = True
            try:
                show_scenario(self, self._scenario)
                self._shown = self._scenario
            finally:
                self._showing.now = False
                self._planning.release()

    def _ros_time(self, from_now: float) -> str:
        return f"{self.get_clock().now().nanoseconds / NANOSECONDS + from_now:.3f}"

    def _finding(self, guards: list[GuardStatus]) -> Diagnostic:
        rollout = self._rollout
        if rollout is None:
            return Diagnostic("plan", ERROR if self._failure else OK, self._failure or "planning")
        level, message, start = OK, "bounds released", self._guarantee_from
        if rollout.phase == "start" and not guards:
            message = "no guard reports yet; bounds released to a guard of the whole platoon only"
        elif rollout.phase == "waiting" or rollout.awaited:
            level, message = WARN, f"waiting: {'; '.join(rollout.awaited[:4])}"
            if rollout.phase != "waiting":
                start = "when every guard confirms"
            elif any(guard.mode == GOVERNOR.name for guard in guards):
                level, start = OK, "the governor's start"
            elif not start:
                start = f"{rollout.hold:g} s after every guard confirms"
        elif rollout.phase == "holding":
            level, message = WARN, f"holding the intersection for {rollout.hold:g} s"
            start = start or self._ros_time(rollout.release_at - self._plant_clock.now())
        values = {"phase": rollout.phase, "guarantee_from": start, "hold": rollout.hold}
        if rollout.undone is not None:
            values["undone"] = _all_spans(rollout.undone)
        return Diagnostic("plan", level, message, values | rollout.bounds.to_dict())


def _all_spans(box: Box) -> str:
    return spans(box, range(1, len(box.upper) + 1))
