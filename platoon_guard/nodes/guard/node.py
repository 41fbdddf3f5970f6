"""The guard node. Commands never pass through here: this is its lifecycle and its reporting."""

import gc
import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from rcl_interfaces.msg import SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn

from ...errors import InputError, NoSafeBoundsError, printable
from ...safety.modes import mode_named
from ..domains import node_in_domain
from ..middleware import Diagnostics, reporting
from ..parameters import changes_of, declare_own
from ..private_rclpy import survive_bad_transitions
from ..process import Process
from .graph import graph_finding
from .paths.interface import CommandPath
from .settings import keys_for, refuse_unused

if TYPE_CHECKING:
    from .peer_link import PeerLink

REPORT_PERIOD = 0.5  # s


class Guard(LifecycleNode):
    """Publishes each vehicle's command inside limits that it has verified itself."""

    EXECUTOR_THREADS = 1
    AVOIDS_SHARED_MEMORY = True

    def __init__(self, process: Process) -> None:
        super().__init__("guard")
        self._keys = keys_for(self)
        settings = declare_own(self, self._keys)
        self._settings = settings
        self._mode = mode_named(settings["mode"])
        self._suffix = ""
        domain = settings["input_domain_id"]
        self._input_node = node_in_domain(self, domain, "guard_input", process.args)
        # Only this mode's code is loaded: a shield needs nothing of the linear proof.
        module = import_module(f"{__package__}.paths.{self._mode.name}")
        path = getattr(module, f"{self._mode.name.title()}Path")(self, self._input_node, settings)
        self._path: CommandPath = path
        self._inputs = list(path.inputs)
        self._peers: PeerLink | None = None
        if not self._mode.guards_whole_demand:
            from . import peer_link

            self._peers = peer_link.PeerLink(self, path, settings, on_tick=self._start_if_due)
            self._inputs += self._peers.inputs
        self._diagnostics = Diagnostics(self)
        self.create_timer(
            REPORT_PERIOD, self._report, clock=Clock(clock_type=ClockType.STEADY_TIME)
        )
        self.add_on_set_parameters_callback(self._change)
        survive_bad_transitions(self)
        # Reporting must hand the interpreter over quickly, and no collection may walk the imports.
        sys.setswitchinterval(1e-4)
        gc.freeze()
        path.start(process)
        self._autostart = settings["autostart"]
        self._start_if_due()
        self._publish_status()

    def close(self) -> None:
        """Send what the mode sends on a fault, and stop."""
        self._path.close()
        if self._peers is not None:
            self._peers.keeper.close()
        if self._input_node is not self:
            self._input_node.context.try_shutdown()

    def on_configure(self, state: Any) -> Any:
        """Leave the further transitions to whoever asked for this one."""
        self._autostart = False
        return TransitionCallbackReturn.SUCCESS

    def on_activate(self, state: Any) -> Any:
        """Start publishing."""
        return self._set_active(True)

    def on_deactivate(self, state: Any) -> Any:
        """Send what the mode sends on a fault, and fall silent."""
        return self._set_active(False)

    on_shutdown = on_error = on_deactivate

    def _start_if_due(self) -> None:
        is_listening = self._peers is not None and self._peers.keeper.is_listening
        if self._autostart and not is_listening:
            self.trigger_configure()
            self.trigger_activate()

    def _set_active(self, active: bool) -> Any:
        self._autostart = False
        self._path.set_active(active)
        self._publish_status()
        return TransitionCallbackReturn.SUCCESS

    def _change(self, parameters: list[Any]) -> Any:
        try:
            changes = changes_of(parameters, self._keys)
            settings = self._settings | changes
            if settings["mode"] != self._settings["mode"]:
                raise InputError(
                    "mode: cannot change while driving, since each mode's proof starts from states "
                    "that the other may have left; restart the guard"
                )
            refuse_unused(changes, self._mode.guards_whole_demand)
            self._refuse_another_clock(parameters)
            self._path.change_settings(settings, changes.keys())
        except (InputError, NoSafeBoundsError) as error:
            return SetParametersResult(successful=False, reason=printable(str(error)))
        self._settings = settings
        return SetParametersResult(successful=True)

    def _refuse_another_clock(self, parameters: list[Any]) -> None:
        present = self.get_parameter("use_sim_time").value
        changed = any(p.name == "use_sim_time" and p.value != present for p in parameters)
        if changed and self._mode.guards_whole_demand:
            raise InputError("use_sim_time: a shield cannot change its clock; restart the guard")

    def _report(self) -> None:
        peers = self._peers
        if peers is not None:
            peers.tick()
            peers.publish_status()
        with reporting(self):
            findings = [] if peers is None else [peers.keeper.finding()]
            watched = self._mode.guards_whole_demand
            findings.append(graph_finding(self, self._path.outputs, self._inputs, watched))
            findings += self._path.findings()
            self._suffix = self._suffix or self._distinction()
            self._diagnostics.publish(findings, self._suffix)

    def _distinction(self) -> str:
        """Return what tells this guard's diagnostics from a namesake's, such as ``_2_3``.

        A guard of part of a platoon that has the default name expects namesakes, heard or not.
        """
        peers = self._peers
        vehicles = sorted(self._settings["vehicles"])
        others = self._path.others if peers is None else peers.keeper.protocol.others
        is_part = bool(others) or vehicles[-1] > len(vehicles)
        has_namesake = peers is not None and peers.has_namesake()
        if has_namesake or (is_part and self.get_name() == "guard"):
            return "".join(f"_{vehicle}" for vehicle in vehicles)
        return ""

    def _publish_status(self) -> None:
        if self._peers is not None:
            self._peers.publish_status()
