"""What a guard of part of a platoon concludes from the reports of the other guards."""

from collections.abc import Iterable, Sequence

import numpy as np

from ...errors import listed
from ...model.problem import Box, Problem
from .handover import hold_time
from .status import GuardStatus


def same_box(first: Box, second: Box) -> bool:
    """Whether two boxes are equal, in their number of vehicles too."""
    return first.to_dict() == second.to_dict()


def part_of(box: Box, vehicles: Iterable[int]) -> Box:
    """Return a box with zero for every vehicle but these."""
    chosen = np.isin(np.arange(1, len(box.upper) + 1), list(vehicles))
    return Box.of(np.where(chosen, box.lower, 0.0), np.where(chosen, box.upper, 0.0))


def obstacles(
    problem: Problem, vehicles: Sequence[int], goal: Box, peers: Sequence[GuardStatus]
) -> list[str]:
    """Say what keeps a pinned guard from knowing that the whole platoon is pinned to ``goal``."""
    found = []
    for peer in peers:
        if not peer.pinned:
            found.append(f"{peer.title} is not pinned; pin every guard or none")
        elif peer.goal is None or not same_box(peer.goal, goal):
            found.append(f"{peer.title} does not have these bounds")
        elif peer.unsaved:
            found.append(f"{peer.title} cannot write its state file")
    served = [*vehicles, *(vehicle for peer in peers for vehicle in peer.vehicles)]
    if missing := problem.unserved(served):
        found.append(f"no guard reports for vehicle {listed(missing)}")
    return found


def common_hold(problem: Problem, goal: Box, history: Box, guards: Sequence[GuardStatus]) -> float:
    """Return the seconds for which all guards must keep their present boxes before ``goal``."""
    size = problem.inputs
    if goal.contains(history.resized(size)):
        return 0.0
    held = Box.zero(size)
    for guard in guards:
        if guard.box is not None:
            held = held.hull(part_of(guard.box.resized(size), guard.vehicles))
    # One more sample covers the commands that are on their way to the actuators.
    return (
        hold_time(problem, history.resized(size), held.intersection(goal), goal) + problem.plant.dt
    )
