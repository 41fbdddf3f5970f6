"""The guard node. Commands never pass through here: this is its lifecycle and its reporting."""

import sys
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn

from ...errors import InputError
from ...model.values import Key
from ...safety.modes import CLAMP, GOVERNOR, SHIELD
from ..middleware import REPORT_PERIOD, Diagnostics, every, reporting
from ..parameters import given_value, on_change
from ..private_rclpy import survive_bad_transitions
from ..process import Process
from .declarations import GUARD_KEYS, refuse_unused
from .path import CommandPath

if TYPE_CHECKING:
    from .linear.keeper import CertificateKeeper

# Only one mode's code is loaded: a shield needs nothing of the linear proof.
_PATHS = {
    CLAMP.name: "linear.clamp:ClampPath",
    GOVERNOR.name: "linear.governor:GovernorPath",
    SHIELD.name: "shield.path:ShieldPath",
}


class GuardNode(LifecycleNode):
    """Publishes each vehicle's command inside limits that it has verified itself."""

    AVOIDS_SHARED_MEMORY = True

    def __init__(self, process: Process) -> None:
        super().__init__("guard")
        self._mode = given_value(self, GUARD_KEYS["mode"])
        path = resolve_name(f"{__package__}.{_PATHS[self._mode]}")(self, process)
        self._path: CommandPath = path
        self._keeper: CertificateKeeper | None = None
        if not path.is_shield:
            from .linear import keeper

            self._keeper = keeper.CertificateKeeper(self, path, on_tick=self._start_if_due)
        self._autostart = self._path.settings["autostart"]
        self._suffix = ""
        self._diagnostics = Diagnostics(self)
        every(self, REPORT_PERIOD, self._report)
        on_change(self, [*self._path.keys, Key("use_sim_time", "flag", "")], self._change)
        survive_bad_transitions(self)
        sys.setswitchinterval(1e-4)  # reporting must hand the interpreter over quickly
        path.start()
        self._start_if_due()
        self._announce()

    def close(self) -> None:
        """Send what the mode sends on a fault, and stop."""
        self._path.close()
        if self._keeper:
            self._keeper.close()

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
        if self._autostart and not (self._keeper and self._keeper.is_listening):
            self.trigger_configure()
            self.trigger_activate()

    def _set_active(self, active: bool) -> Any:
        self._autostart = False
        self._path.set_active(active)
        self._announce()
        return TransitionCallbackReturn.SUCCESS

    def _announce(self) -> None:
        if self._keeper:
            self._keeper.announce()

    def _change(self, changes: dict[str, Any]) -> None:
        if changes.get("mode", self._mode) != self._mode:
            raise InputError(
                "mode: cannot change while driving, since each mode's proof starts from states "
                "that the other may have left; restart the guard"
            )
        refuse_unused(changes, self._path.is_shield)
        self._path.change(changes)
        self._path.settings.update(changes)

    def _report(self) -> None:
        if self._keeper:
            self._keeper.tick()
        self._announce()
        with reporting(self):
            findings = [self._keeper.finding()] if self._keeper else []
            findings += [self._path.graph.finding(), *self._path.findings()]
            self._suffix = self._suffix or self._distinction()
            self._diagnostics.publish(findings, self._suffix)

    def _distinction(self) -> str:
        """Return what tells this guard's diagnostics from a namesake's, such as ``_2_3``.

        A guard of part of a platoon that has the default name expects namesakes, heard or not.
        """
        vehicles = sorted(self._path.settings["vehicles"])
        is_part = self._path.others or vehicles[-1] > len(vehicles)
        has_namesake = self._keeper and self._keeper.has_namesake()
        if has_namesake or (is_part and self.get_name() == "guard"):
            return "".join(f"_{vehicle}" for vehicle in vehicles)
        return ""
