"""The one record of a step, which the attackers, the guard and the plant fill in by turns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..model.problem import Array
from .worlds.lane import Stranger
from .worlds.sensors import Reading
from .worlds.vehicles import World

Message = tuple[int, int, float]  # nanoseconds, input index, value
Spoof = Callable[[Reading], Reading]  # returns the reading itself to leave it alone


@dataclass(frozen=True, eq=False)
class DemandStep:
    """One step of separate vehicles. Each array but ``poses`` has a column a follower.

    Attributes:
        readings: The first gap, speed and relative speed (3, m) that arrived in it, or NaN.
        requests: The whole demands that the guard turned into ``demands``.
        largest: The largest demand that an actuator passed on.
        least_gaps: The least clearance in it.
        ahead: The `World`'s, at its end. So are ``speeds_ahead``, and ``poses`` if it steers.
        steerings: If it steers, the last that were asked for and the last that were sent (2, m).
        exposed: Whether the run's requests are untrusted: a shield stands behind them, or
            something other than the model's controller makes them.
        speeds: Whether requests and demands are speed commands, in m/s.
    """

    readings: Array
    requests: Array
    demands: Array
    largest: Array
    least_gaps: Array
    ahead: Array
    speeds_ahead: Array
    poses: Array | None
    steerings: Array | None
    exposed: bool
    speeds: bool


@dataclass(eq=False)
class Step:
    """Step ``number``, from ``time`` ns on. Followers go by their index.

    Attributes:
        state: The true full state at its start. ``world`` has more, if the vehicles are separate.
        seen: The state that the CACC receives.
        sensed: The true state as of the governor's delay ago. ``error`` is added to it.
        honest: The CACC's own terms. ``commands`` is what the attacks make of them, and ``sent`` is
            false where one is lost.
        pickable: How many of the followers' own errors an attack could pick in this run.
        picked: The table (4, m) of those that one did pick, within the `Uncertainty`.
        demands: What replaces the whole demand of some followers. Likewise ``steerings``.
        spoofs: What each reading passes through, in order.
        strangers: What is ahead of some followers, in place of the platoon's next vehicle.
        messages: All that reached the guard. ``outputs`` answer them, unless a governor decides.
        applied: The CACC terms that the vehicles got.
        vehicles: What separate vehicles did. ``readings`` are those that reached them.
    """

    number: int
    time: int
    state: Array
    world: World | None
    seen: Array
    sensed: Array
    error: Array
    disturbance: Array
    honest: Array
    commands: Array
    sent: np.ndarray
    applied: Array
    pickable: int
    picked: Array | None = None
    demands: dict[int, float] = field(default_factory=dict)
    steerings: dict[int, float] = field(default_factory=dict)
    spoofs: list[Spoof] = field(default_factory=list)
    strangers: dict[int, Stranger] = field(default_factory=dict)
    messages: list[Message] = field(default_factory=list)
    outputs: Sequence[float] | None = None
    vehicles: DemandStep | None = None
    readings: list[Reading] = field(default_factory=list)

    @property
    def measured(self) -> Array:
        """The state that the governor receives."""
        return self.sensed + self.error

    @property
    def picked_errors(self) -> Array:
        """``picked`` row by row, or NaN for each error that could have been picked."""
        return np.full(self.pickable, np.nan) if self.picked is None else self.picked.ravel()

    @property
    def answers(self) -> list[Message]:
        """What left the guard: one answer a message, or a governor's command for each vehicle."""
        if self.outputs is None:
            return [(self.time, i, value) for i, value in enumerate(self.applied.tolist())]
        return with_values(self.messages, self.outputs)


def with_values(messages: Sequence[Message], values: Sequence[float]) -> list[Message]:
    """Return the messages with other values."""
    return [(time, i, value) for (time, i, _), value in zip(messages, values, strict=True)]
