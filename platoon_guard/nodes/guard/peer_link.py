"""A clamp's or a governor's dealings with the planner and the other guards. A shield has none."""

import secrets
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from std_msgs.msg import String

from ...errors import listed
from ...safety.linear.status import GuardStatus, spans
from ...wiring import topics
from ..guard_roll import GuardRoll
from ..middleware import LATCHED, OK, PlantClock, log, text_in
from .certificate_keeper import CertificateKeeper
from .paths.interface import Input
from .paths.lanes import LanePath


class PeerLink:
    """Hears certificates and statuses, and publishes this guard's. It runs on the executor.

    ``on_tick`` is called whenever the keeper may have changed its mind.
    """

    def __init__(
        self, node: Any, path: LanePath, settings: Mapping[str, Any], on_tick: Callable[[], None]
    ) -> None:
        self._node = node
        self._path = path
        self._vehicles = settings["vehicles"]
        self._on_tick = on_tick
        identity = GuardStatus(
            name=node.get_fully_qualified_name(),
            instance=secrets.token_hex(8),
            vehicles=tuple(self._vehicles),
            mode=settings["mode"],
            active=False,
            pinned=bool(settings["certificate_file"]),
        )
        self._published_status = ""
        self._logged_bounds = ""
        wake = node.create_guard_condition(self._follow_news)
        self.keeper = CertificateKeeper(identity, path, settings, PlantClock(node), wake.trigger)
        self._roll = GuardRoll(node, on_news=wake.trigger)
        self.inputs: list[Input] = []
        if not settings["certificate_file"]:
            subscription = node.create_subscription(
                String, topics.CERTIFICATE, self._hear, LATCHED, raw=True
            )
            self.inputs.append(Input(node, subscription, trusted=True))
        self._status = node.create_publisher(String, topics.GUARD_STATUS, LATCHED)

    def tick(self) -> None:
        """Let the keeper act on what has been heard."""
        self.keeper.tick(self._roll.alive())
        self._on_tick()

    def has_namesake(self) -> bool:
        """Say whether a guard of other vehicles has this one's name."""
        name = self._node.get_fully_qualified_name()
        return any(
            guard.name == name and sorted(guard.vehicles) != sorted(self._vehicles)
            for guard in self._roll.alive()
        )

    def publish_status(self) -> None:
        """Tell the planner and the other guards, and log a change of the bounds."""
        self._published_status = self._status_text()
        self._status.publish(String(data=self._published_status))
        bounds = spans(self._path.capped, self._vehicles)
        if bounds != self._logged_bounds:
            self._logged_bounds = bounds
            text = f"Bounds in force for vehicle {listed(self._vehicles)}, m/s²: {bounds}"
            log(self._node, OK, text)

    def _hear(self, raw: bytes) -> None:
        self.keeper.offer(text_in(raw))
        self._follow_news()

    def _follow_news(self) -> None:
        self.tick()
        if self._status_text() != self._published_status:
            self.publish_status()

    def _status_text(self) -> str:
        return replace(
            self.keeper.protocol.status(),
            active=self._path.active,
            refusal=self.keeper.refusal,
            capped=self._path.capped,
        ).to_json()
