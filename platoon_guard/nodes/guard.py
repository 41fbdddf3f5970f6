"""The guard node. Commands never pass through here: this is its lifecycle and its reporting."""

import gc
import secrets
import sys
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.context import Context
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn
from rclpy.node import Node
from rclpy.parameter import Parameter
from std_msgs.msg import String

from ..model.errors import InputError
from ..recording import topics
from ..safety.status import GuardStatus
from . import declarations
from .clamp_path import ClampPath
from .custody import Custody
from .governor_path import GovernorPath
from .health import VehicleWatch, graph_finding
from .parameters import changes_of, declare_own
from .process import Process
from .wiring import LATCHED, Diagnostics, PlantClock, decoded

REPORT_PERIOD = 0.5  # s


class Guard(LifecycleNode):
    """Publishes each vehicle's command inside bounds that it has verified itself."""

    EXECUTOR_THREADS = 1

    def __init__(self, process: Process) -> None:
        super().__init__("guard")
        self._settings = settings = declare_own(self, declarations.GUARD)
        self._instance = secrets.token_hex(8)
        self._input_node = self._node_in(settings["input_domain_id"], process.args)
        path_class = GovernorPath if settings["mode"] == "governor" else ClampPath
        self._path = path = path_class(self, self._input_node, settings)
        wake = self.create_guard_condition(self._tick)
        self._custody = Custody(path, settings, PlantClock(self), wake.trigger)
        self._inputs = [(self._input_node, s, False) for s in path.inbox.subscriptions]
        if isinstance(path, GovernorPath):
            self._inputs.append((self, path.state_inbox.subscriptions[0], True))
        if not settings["certificate_file"]:
            subscription = self.create_subscription(
                String, topics.CERTIFICATE, self._hear, LATCHED, raw=True
            )
            self._inputs.append((self, subscription, True))
        self._status = self.create_publisher(String, topics.GUARD_STATUS, LATCHED)
        self._diagnostics = Diagnostics(self)
        self._watches = [VehicleWatch(path, lane) for lane in path.lanes]
        self.create_timer(
            REPORT_PERIOD, self._report, clock=Clock(clock_type=ClockType.STEADY_TIME)
        )
        self.add_on_set_parameters_callback(self._change)
        self._survive_bad_transitions()
        # Reporting must hand the interpreter over quickly, and no collection may walk the imports.
        sys.setswitchinterval(1e-4)
        gc.freeze()
        path.start(process)
        if settings["autostart"]:
            self.trigger_configure()
            self.trigger_activate()
        self._publish_status()

    def close(self) -> None:
        """Send zero, and stop."""
        self._path.close()
        self._custody.close()
        if self._input_node is not self:
            self._input_node.context.try_shutdown()

    def on_activate(self, state: Any) -> Any:
        """Start publishing."""
        return self._set_active(True)

    def on_deactivate(self, state: Any) -> Any:
        """Send zero, and fall silent."""
        return self._set_active(False)

    on_shutdown = on_error = on_deactivate

    def _set_active(self, active: bool) -> Any:
        self._path.set_active(active)
        self._publish_status()
        return TransitionCallbackReturn.SUCCESS

    def _survive_bad_transitions(self) -> None:
        """Answer no to a transition that the state does not allow. Before Kilted, rclpy raises."""
        change_state = self._service_change_state.callback

        def answer(request: Any, response: Any) -> Any:
            try:
                return change_state(request, response)
            except rclpy_implementation.RCLError:
                response.success = False
                return response

        self._service_change_state.callback = answer

    def _node_in(self, domain: int, args: list[str]) -> Any:
        """Return the node that subscribes to the commands. In another domain it offers nothing."""
        if domain < 0:
            return self
        if domain == self.context.get_domain_id():
            raise InputError(
                f"input_domain_id: {domain} is the guard's own domain, and isolates nothing"
            )
        context = Context()
        context.init(args, initialize_logging=False, domain_id=domain)
        off = ("use_sim_time", "start_type_description_service")
        node = Node(
            "guard_input",
            context=context,
            namespace=self.get_namespace(),
            enable_rosout=False,
            start_parameter_services=False,
            parameter_overrides=[Parameter(name, value=False) for name in off],
        )
        for publisher in list(node.publishers):  # /parameter_events
            node.destroy_publisher(publisher)
        return node

    def _change(self, parameters: list[Any]) -> Any:
        try:
            settings = self._settings | changes_of(parameters, declarations.GUARD)
            if settings["mode"] != self._settings["mode"]:
                raise InputError(
                    "mode: cannot change while driving, since each mode's proof starts from states "
                    "that the other may have left; restart the guard"
                )
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        self._settings = settings
        self._path.set_timing(settings["command_timeout"], settings["jerk_limit"])
        return SetParametersResult(successful=True)

    def _hear(self, raw: bytes) -> None:
        message = decoded(raw, String)
        self._custody.offer("" if message is None else message.data)
        self._tick()

    def _tick(self) -> None:
        if self._custody.tick():
            self._publish_status()

    def _report(self) -> None:
        self._custody.tick()
        self._publish_status()
        outputs = [lane.publisher for lane in self._path.lanes]
        findings = [self._custody.finding(), graph_finding(self, outputs, self._inputs)]
        if isinstance(self._path, GovernorPath) and self._custody.certificate is not None:
            findings.append(self._path.finding())
        findings += [watch.finding(self._settings["clamp_warning"]) for watch in self._watches]
        self._diagnostics.publish(findings)

    def _publish_status(self) -> None:
        custody, settings = self._custody, self._settings
        status = GuardStatus(
            name=self.get_fully_qualified_name(),
            instance=self._instance,
            vehicles=tuple(settings["vehicles"]),
            mode=settings["mode"],
            active=self._path.active,
            certificate=custody.digest,
            refusal=custody.refusal,
            box=custody.bounds.box,
            history=custody.bounds.history,
            capped=self._path.capped,
        )
        self._status.publish(String(data=status.to_json()))
