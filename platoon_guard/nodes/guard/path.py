"""What every mode's way from a payload to a published command has, and what the node may ask."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from ...model.values import Key
from ...safety.modes import mode_named
from ..domains import node_in_domain
from ..inbox import Inbox
from ..middleware import Diagnostic, await_delivery
from ..parameters import declare_own
from ..process import Process
from .declarations import refuse_unused
from .graph import Graph


class CommandPath(ABC):
    """Takes commands and publishes safe ones, on threads of its own, each under ``_lock``.

    Only the untrusted ``_commands`` may come from another domain. The node calls the public methods
    from the executor's thread.

    Attributes:
        keys: The guard's parameters in this mode, and
        settings: their values.
        active: Whether it publishes.
        others: The certificate's vehicles that it leaves to other guards.
        graph: Its subscriptions and publishers, whose topics are watched for a bypass.
    """

    def __init__(self, node: Any, process: Process, keys: Sequence[Key]) -> None:
        self.keys = keys
        self.settings = declare_own(node, keys)
        self.is_shield = mode_named(self.settings["mode"]).guards_whole_demand
        refuse_unused(self.settings, self.is_shield)
        self.active = False
        self.others: list[int] = []
        self.graph = Graph(node, allows_watchdogs=self.is_shield)
        self._node = node
        self._process = process
        domain = self.settings["input_domain_id"]
        self._commands = Inbox(node_in_domain(node, domain, "guard_input", process.args))
        self._lock = threading.Lock()
        self._turns: list[Callable[[], object]] = []  # each is repeated on a thread of its own
        self._threads: list[threading.Thread] = []

    def start(self) -> None:
        """Start the threads."""
        for turn in self._turns:
            work = partial(self._repeat, turn)
            self._threads.append(self._process.start_thread(work, joined=False))

    def _repeat(self, turn: Callable[[], object]) -> None:
        try:
            while not self._process.stop.is_set():
                turn()
        finally:
            self.set_active(False)  # at once: the executor may be waiting for a disk

    def close(self) -> None:
        """Send what the mode sends on a fault, and let it arrive. The process must be stopping."""
        self.set_active(False)
        for thread in self._threads:
            thread.join(1.0)
        await_delivery(self.graph.outputs)

    @abstractmethod
    def set_active(self, active: bool) -> None:
        """Start or stop publishing. Stopping first sends what the mode sends on a fault."""

    @abstractmethod
    def change(self, changes: Mapping[str, Any]) -> None:
        """Act on new values for some `settings`, or refuse them with an `InputError`."""

    @abstractmethod
    def findings(self) -> list[Diagnostic]:
        """Report on the time since the last call."""
