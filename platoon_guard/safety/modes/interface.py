"""What the rest of the package may ask of a guard mode."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from enum import Enum
from typing import Any

from ...model.problem import Array, Box, Problem
from ...model.scenario import Scenario
from ..certificate import Certificate
from ..checker import check_bounds

# Finds fixed bounds for a scenario. It lives in `planning`, which no proof has to trust.
FindBounds = Callable[[Scenario], Certificate]


class Needs(Enum):
    """What a mode must be told, beside the commands."""

    NOTHING = "no sensor"
    PLATOON_STATE = "the whole platoon's state"
    OWN_SENSORS = "each vehicle's own gap, speed and relative speed"


class Guard:
    """A mode at work on a whole platoon, in a simulation.

    Each CACC message first passes its vehicle's `Gate`, whose limits are ``gate``. If the mode
    needs the platoon's state, `decide` then takes the latest of each vehicle, once a step.
    The vehicle's controller turns that into a whole demand, which passes `limit_demands`.
    ``bounds`` is the most of a CACC command that gets through. ``outcomes`` counts
    the reasons for decisions. ``certified`` is the certificate's problem, which may differ from
    the ``problem`` that is simulated.
    """

    def __init__(self, problem: Problem, bounds: Box, certified: Problem | None = None) -> None:
        self.problem = problem
        self.certified = certified or problem
        self.bounds = bounds
        self.gate = bounds
        self.outcomes: Counter[str] = Counter()

    def decide(self, request: Array, state: Array) -> Array:
        """Return one step's commands (m), for a request (m) and the measured state (n)."""
        return request

    def preview(self, request: Array, state: Array) -> Array:
        """Return what `decide` would, without counting it as sent."""
        return request

    def limit_demands(self, time: float, requests: Array, readings: Array) -> Array:
        """Return the whole demand of each follower, in m/s², for what its controller requests.

        ``readings`` (3, m) holds the measured gaps, speeds and relative speeds, with NaN for lost.
        """
        return requests

    def demand_limits(self) -> Array | None:
        """Return the largest demands that the last `limit_demands` allowed, if it has a limit."""
        return None

    def covers_start(self, start: Array) -> bool:
        """Whether the proof holds for a run that starts from this state."""
        return covers_start(self.problem, self.bounds, start)

    def covers_measurement(self, state_error: Array, delay: float) -> bool:
        """Whether the proof holds if the platoon's state is this wrong (n), and this late in s."""
        return True

    def restarted(self) -> "Guard":
        """Return the same guard with no memory of past commands."""
        return Guard(self.problem, self.bounds, self.certified)

    def caveats(self) -> list[str]:
        """Say what a user should know about the decisions so far."""
        return []


class Mode(ABC):
    """One value of ``--guard``, and of the guard node's ``mode``.

    Attributes:
        name: That value.
        label: Its name in a table or a sentence.
        proved: Whether a proof stands behind it.
        needs: What it must be told.
        on_fault: What it sends when something is wrong, in words.
        planning_keys: The scenario keys that make the planner prove what it needs.
        methods: The values of ``planner.method`` that give it different certificates.
        one_for_all: Whether a single guard must serve the whole platoon.
    """

    name: str
    label: str
    proved: bool
    needs: Needs
    on_fault: str
    planning_keys: Mapping[str, Any]
    methods: tuple[str, ...]
    one_for_all: bool

    @property
    def guards_whole_demand(self) -> bool:
        """Whether it guards each vehicle's whole demand, and not the CACC term added to it."""
        return self.needs is Needs.OWN_SENSORS

    def plan(self, scenario: Scenario, find_bounds: FindBounds) -> Certificate:
        """Return the certificate that this mode needs."""
        return find_bounds(scenario.updated(self.planning_keys))

    @abstractmethod
    def misfit(self, certificate: Certificate) -> str:
        """Say why a certificate, even a valid one, does not serve this mode. Empty if it does."""

    @abstractmethod
    def guard(self, problem: Problem, certificate: Certificate) -> Guard:
        """Put the mode to work on ``problem``, under a certificate that fits it."""

    @abstractmethod
    def assumptions(self, certificate: Certificate) -> list[str]:
        """List, in words, what the mode's guarantee takes for granted."""


def covers_start(problem: Problem, bounds: Box, start: Array) -> bool:
    """Whether fixed bounds, proved for the problem, are also safe from this state."""
    point = Box(start, start)
    if problem.initial.contains(point):
        return True
    return check_bounds(replace(problem, initial=point), bounds).safe
