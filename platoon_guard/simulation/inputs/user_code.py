"""The user's own controller and attack."""

import math
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from ...control.seen import Beacon, Controller, Seen, TrueState
from ...errors import InputError, shown
from ...model.problem import Array, Problem
from ..step import Step

# Takes the honest demand, and returns what the guard receives.
CommandAttack = Callable[[Seen, float], float]


class UserCodeError(InputError):
    """The user's function has failed. ``__cause__`` is its own exception, if it raised one."""

    def their_traceback(self) -> str:
        """Return that exception's traceback from the user's first frame on, or nothing."""
        if (cause := self.__cause__) is None:
            return ""
        frames = cause.__traceback__
        while frames is not None and _is_ours(frames.tb_frame.f_code.co_filename):
            frames = frames.tb_next
        return "".join(traceback.format_exception(type(cause), cause, frames))


def _is_ours(file: str) -> bool:
    return Path(file).is_relative_to(Path(__file__).parents[2]) or "importlib" in file


@dataclass(frozen=True)
class UserCode:
    """The user's functions, either of which may be missing. Call them through the methods."""

    controller: Controller | None = None
    attack: CommandAttack | None = None

    def __post_init__(self) -> None:
        for role, function in (("controller", self.controller), ("attack", self.attack)):
            if function is not None and not callable(function):
                raise InputError(f"{role}: expected a function, got {shown(function)}")

    def __bool__(self) -> bool:
        return self.controller is not None or self.attack is not None

    def control(self, seen: Seen) -> float:
        """Return the controller's demand."""
        return _call("controller", self.controller, seen)

    def tamper(self, seen: Seen, demand: float) -> float:
        """Return what the attack makes of a demand."""
        return _call("attack", self.attack, seen, demand)


NO_CODE = UserCode()


def name_of(function: object) -> str:
    """Return what to call a function in a result."""
    return str(getattr(function, "__name__", type(function).__name__))


def _call(role: str, function: Any, seen: Seen, *more: float) -> float:
    try:
        result = function(seen, *more)
        if isinstance(result, Real) or (isinstance(result, np.ndarray) and result.size == 1):
            return float(result.item() if isinstance(result, np.ndarray) else result)
        failure = f"returned {shown(result)}, and not a number,"
        cause = None
    except Exception as error:
        failure = f"raised {type(error).__name__} ({error})"
        cause = error
    raise UserCodeError(
        f"your {role} {name_of(function)} {failure} for vehicle {seen.vehicle} at {seen.time:g} s"
    ) from cause


def seen_in_platoon(problem: Problem, step: Step, last_terms: Array) -> list[Seen]:
    """Return what each vehicle of the paper's platoon knows: the states as they are reported.

    A message's acceleration is the CACC term that its sender last applied. The first vehicle has
    nobody ahead, so it keeps its desired gap to one that drives at the cruise speed.
    """
    dt = problem.plant.dt
    layout = problem.platoon_layout
    states = np.array([np.append(step.seen, step.state[-1]), step.state])
    reported_gaps, true_gaps = problem.gaps(states)
    reported_speeds, true_speeds = problem.speeds(states)
    desired = np.append(layout.gap_base, layout.gap_base[-1]).tolist()
    spacing = [*reported_gaps.tolist(), desired[-1]]
    own = reported_speeds.tolist()
    beacons = [*map(Beacon, last_terms.tolist(), own), Beacon(0.0, float(step.state[-1]))]
    accelerations = layout.accel_rows @ step.state[:-1] + last_terms
    time = round(step.number * dt, 9 - math.floor(math.log10(dt)))
    return [
        Seen(
            time=time,
            dt=dt,
            vehicle=i + 1,
            gap=spacing[i],
            speed=own[i],
            relative_speed=beacons[i + 1].speed - own[i],
            acceleration=float(accelerations[i]),
            desired_gap=desired[i],
            ahead=beacons[i + 1],
            leader=beacons[-2],
            truth=TrueState(true_gaps, true_speeds),
        )
        for i in range(problem.inputs)
    ]
