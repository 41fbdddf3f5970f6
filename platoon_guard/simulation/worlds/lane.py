"""A straight lane, in which something that is not of the platoon can come ahead of a follower."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...model.problem import Array
from .vehicles import World

CUT_IN = -101  # as a world's ``ahead``
OBSTACLE = -102
STRANGERS = {CUT_IN: "a vehicle that cut in", OBSTACLE: "a standing obstacle"}


@dataclass(frozen=True, eq=False)
class Stranger:
    """It appears ``gap`` m ahead, and drives as the platoon's next vehicle, up to ``top_speed``."""

    kind: int
    gap: float
    top_speed: float | None


class Lane(World):
    """Vehicles that keep their order, have no length, and pass through each other.

    So a gap can become negative. ``platoon_gaps`` are those between the platoon's own vehicles.
    In ``gaps``, each stranger takes the place of the vehicle that it hides.
    """

    def __init__(self, gaps: Array, speeds: Array, step: float) -> None:
        super().__init__(gaps, speeds, step)
        self.platoon_gaps = self.gaps
        self._leader_position = 0.0
        self._strangers: dict[int, Stranger] = {}
        self._hidden = np.zeros(len(gaps))  # m from each stranger to the vehicle that it hides
        self._top_speeds = np.full(len(gaps), np.inf)

    @property
    def speeds_ahead(self) -> Array:
        """The speed of whatever is ahead of each follower, in m/s."""
        return np.minimum(self.speeds[1:], self._top_speeds)

    @property
    def poses(self) -> Array:
        """Each vehicle's x, y and heading (vehicles, 3), in m and rad."""
        poses = np.zeros((len(self.speeds), 3))
        poses[:, 0] = positions(self._leader_position, self.platoon_gaps)
        return poses

    def admit(self, strangers: Mapping[int, Stranger]) -> None:
        """Have these ahead of their followers, by index, and no others."""
        for i in {*self._strangers, *strangers}:
            if (new := strangers.get(i)) is not self._strangers.get(i):
                self.ahead = self.ahead.copy()
                self.ahead[i] = new.kind if new else i + 1
                self._hidden[i] = self.platoon_gaps[i] - new.gap if new else 0.0
                self._top_speeds[i] = np.inf if not new or new.top_speed is None else new.top_speed
                self.gaps = self.platoon_gaps - self._hidden
        self._strangers = dict(strangers)

    def advance(self, demands: Array, steerings: Array | None = None) -> Array:
        """Hold one finite demand a vehicle for a step, and return each gap's least value in it."""
        before = self.speeds
        least_gaps = self.drive(demands)
        self._leader_position += (before[-1] + self.speeds[-1]) / 2 * self.step
        gaps = self.platoon_gaps
        if self._strangers:
            # Counting from the follower's own travel keeps an obstacle exactly where it is for it.
            travel = (before[:-1] + self.speeds[:-1]) / 2 * self.step
            at_top_speed = self.gaps + self._top_speeds * self.step - travel
            following = (gaps - self._hidden <= at_top_speed) & (self._top_speeds > 0)
            gaps = np.where(following, gaps - self._hidden, at_top_speed)
            least_gaps = np.where(following, least_gaps - self._hidden, np.minimum(self.gaps, gaps))
            self._hidden = np.where(following, self._hidden, self.platoon_gaps - gaps)
        self.gaps = gaps
        return least_gaps

    @abstractmethod
    def drive(self, demands: Array) -> Array:
        """Move the platoon alone for a step, and return the least of each of its gaps."""


def positions(leader: float, gaps: Array) -> Array:
    """Return where each vehicle is along a lane, in m, given where the ``leader`` is."""
    return leader - np.append(np.cumsum(gaps[::-1])[::-1], 0.0)
