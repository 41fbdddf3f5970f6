"""A lane in which something that is not of the platoon can come to be ahead of a follower."""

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


class Traffic(World):
    """The platoon in its ``lane``, with each stranger in place of the vehicle that it hides."""

    def __init__(self, lane: World) -> None:
        super().__init__(lane.gaps, lane.speeds, lane.step)
        self.lane = lane
        self._strangers: dict[int, Stranger] = {}
        self._hidden = np.zeros(len(lane.gaps))  # m from each stranger to the vehicle that it hides
        self._top_speeds = np.full(len(lane.gaps), np.inf)

    @property
    def speeds_ahead(self) -> Array:
        """The speed of whatever is ahead of each follower, in m/s."""
        return np.minimum(self.speeds[1:], self._top_speeds)

    @property
    def poses(self) -> Array:
        """The poses of the platoon's own vehicles."""
        return self.lane.poses

    def admit(self, strangers: Mapping[int, Stranger]) -> None:
        """Have these ahead of their followers, by index, and no others."""
        for i in {*self._strangers, *strangers}:
            if (new := strangers.get(i)) is not self._strangers.get(i):
                self.ahead = self.ahead.copy()
                self.ahead[i] = new.kind if new else i + 1
                self._hidden[i] = self.lane.gaps[i] - new.gap if new else 0.0
                self._top_speeds[i] = np.inf if not new or new.top_speed is None else new.top_speed
                self.gaps = self.lane.gaps - self._hidden
        self._strangers = dict(strangers)

    def drive(self, demands: Array) -> Array:
        """Move along the lane for a step, and return each gap's least value in it."""
        lane = self.lane
        least_gaps = lane.advance(demands)
        gaps = lane.gaps
        if self._strangers:
            # Counting from the follower's own travel keeps an obstacle exactly where it is for it.
            travel = (self.speeds[:-1] + lane.speeds[:-1]) / 2 * self.step
            at_top_speed = self.gaps + self._top_speeds * self.step - travel
            following = (lane.gaps - self._hidden <= at_top_speed) & (self._top_speeds > 0)
            gaps = np.where(following, lane.gaps - self._hidden, at_top_speed)
            least_gaps = np.where(following, least_gaps - self._hidden, np.minimum(self.gaps, gaps))
            self._hidden = np.where(following, self._hidden, lane.gaps - gaps)
        self.gaps, self.speeds, self.accelerations = gaps, lane.speeds, lane.accelerations
        return least_gaps

    def set_accelerations(self, accelerations: Array) -> None:
        """Put the drivelines' outputs at these values, as if they had no lag."""
        self.lane.set_accelerations(accelerations)
        self.accelerations = self.lane.accelerations

    def close(self) -> None:
        """Free the lane."""
        self.lane.close()
