"""What the guard node may ask of a mode's command path."""

import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

from rclpy.duration import Duration

from ...middleware import Diagnostic
from ...process import Process


@dataclass(frozen=True)
class Input:
    """A subscription and its node. The topic of a ``trusted`` one must have only one publisher."""

    node: Any
    subscription: Any
    trusted: bool


class CommandPath(ABC):
    """Takes commands and publishes safe ones, on threads of its own.

    The node calls these methods from the executor's thread.

    Attributes:
        active: Whether it publishes.
        others: The vehicles that it leaves to other guards, as far as it knows by itself.
        inputs: Its subscriptions, and
        outputs: its publishers. The node watches the topics of both for a bypass.
    """

    def __init__(self, node: Any, input_node: Any, settings: Mapping[str, Any]) -> None:
        """Subscribe to the commands on ``input_node``. All else belongs to ``node``."""
        self.active = False
        self.others: list[int] = []
        self.inputs: list[Input] = []
        self.outputs: list[Any] = []
        self._threads: list[threading.Thread] = []

    @abstractmethod
    def start(self, process: Process) -> None:
        """Start the threads."""

    def _start_thread(self, process: Process, serve: Callable[[threading.Event], None]) -> None:
        def work() -> None:
            try:
                serve(process.stop)
            finally:
                self.set_active(False)  # at once: the executor may be waiting for a disk

        self._threads.append(process.start_thread(work))

    def close(self) -> None:
        """Send what the mode sends on a fault, and let it arrive. The process must be stopping."""
        self.set_active(False)
        for thread in self._threads:
            thread.join(1.0)
        deadline = time.monotonic() + 1.0
        for publisher in self.outputs:
            publisher.wait_for_all_acked(Duration(seconds=max(0.0, deadline - time.monotonic())))

    @abstractmethod
    def set_active(self, active: bool) -> None:
        """Start or stop publishing. Stopping first sends what the mode sends on a fault."""

    @abstractmethod
    def change_settings(self, settings: Mapping[str, Any], names: Collection[str]) -> None:
        """Take the node's parameters after ``names`` were set, or refuse with an `InputError`."""

    @abstractmethod
    def findings(self) -> list[Diagnostic]:
        """Report on the time since the last call."""
