"""The boxes of a handover, between platoons that may differ in size, and the hold that it needs."""

from collections.abc import Iterable

import numpy as np

from ...model.problem import Box, Problem
from ..certificate import Certificate
from .handover import hold_time


def merged(first: Box | None, second: Box) -> Box:
    """Return the hull of two boxes that may be for different numbers of vehicles."""
    if first is None:
        return second
    size = max(len(first.upper), len(second.upper))
    return first.resized(size).hull(second.resized(size))


def same_box(first: Box, second: Box) -> bool:
    """Whether two boxes are equal, in their number of vehicles too."""
    return first.to_dict() == second.to_dict()


def part_of(box: Box, vehicles: Iterable[int]) -> Box:
    """Return a box with zero for every vehicle but these."""
    chosen = np.isin(np.arange(1, len(box.upper) + 1), list(vehicles))
    return Box.of(np.where(chosen, box.lower, 0.0), np.where(chosen, box.upper, 0.0))


def hold_before(problem: Problem, history: Box, held: Box, goal: Box) -> float:
    """Return the seconds for which ``held``, cut to ``goal``, must be in force before ``goal``.

    That is the `hold_time`, and one more sample for the commands on their way to the actuators.
    """
    held = held.resized(problem.inputs).intersection(goal)
    return hold_time(problem, history.resized(problem.inputs), held, goal) + problem.plant.dt


def needed_hold(certificate: Certificate, box: Box | None, history: Box | None) -> float:
    """Return the seconds that must pass in the intersection before the certificate's bounds."""
    problem, new = certificate.problem, certificate.bounds
    if box is None or history is None or box.resized(problem.inputs).contains(new):
        return 0.0
    return hold_before(problem, history, box, new)
