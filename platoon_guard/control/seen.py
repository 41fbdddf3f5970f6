"""What a controller or an attack is told, each time that it is called."""

from collections.abc import Callable
from math import nan
from typing import NamedTuple

from ..model.problem import Array


class Beacon(NamedTuple):
    """A V2V message: the ``acceleration`` that its sender demands (m/s²), and its ``speed`` (m/s).

    The speed is NaN where the network does not carry it.
    """

    acceleration: float = 0.0
    speed: float = nan


class TrueState(NamedTuple):
    """The platoon as it really is. Entry 0 belongs to vehicle 1, the last.

    ``gaps`` (m) has an entry for each follower, and ``speeds`` (m/s) one for each vehicle.
    """

    gaps: Array
    speeds: Array


class Seen(NamedTuple):
    """What one vehicle knows at one time.

    Attributes:
        time: In s.
        dt: The time between two calls, in s.
        vehicle: Its number. Vehicle 1 is the last.
        gap: To whatever is ahead, as measured, in m. Several sensors vote.
        speed: Its own, as measured, in m/s.
        relative_speed: The speed ahead less its own, as measured, in m/s.
        acceleration: Its own, in m/s².
        desired_gap: The scenario's gap for this speed, in m.
        ahead: The V2V message of the vehicle ahead, after any attack on it.
        leader: The V2V message of the leader.
        truth: The true state. Only an attack gets it.
    """

    time: float
    dt: float
    vehicle: int
    gap: float
    speed: float
    relative_speed: float
    acceleration: float
    desired_gap: float
    ahead: Beacon
    leader: Beacon
    truth: TrueState | None = None


# Returns the whole demand: an acceleration in m/s², or a speed in m/s if the vehicle takes speeds.
Controller = Callable[[Seen], float]
