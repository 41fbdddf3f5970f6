"""The guard's modes, and which of them a run has. No other module decides that."""

from dataclasses import dataclass
from enum import Enum
from importlib import import_module
from typing import TYPE_CHECKING, Any

from ...errors import InputError, shown, suggestion

if TYPE_CHECKING:  # a shield's process names the modes, and loads nothing linear
    from ...model.problem import Problem
    from ...model.scenario import Scenario
    from ..certificate import Certificate

    Guard = Any


class Needs(Enum):
    """What a mode must be told, beside the commands."""

    NOTHING = "no sensor"
    PLATOON_STATE = "the whole platoon's state"
    OWN_SENSORS = "each vehicle's own gap, speed and relative speed"


@dataclass(frozen=True)
class Mode:
    """One value of ``--guard``, and of the guard node's ``mode``.

    Attributes:
        name: That value.
        label: Its name in a table or a sentence.
        needs: What it must be told.
        on_fault: What it sends when something is wrong, in words.
        methods: The values of ``planner.method`` that give it different certificates.
    """

    name: str
    label: str
    needs: Needs
    on_fault: str
    methods: tuple[str, ...] = ()

    @property
    def proved(self) -> bool:
        """Whether a proof stands behind it."""
        return self != OFF

    @property
    def guards_whole_demand(self) -> bool:
        """Whether it is a shield: it guards each whole demand, and not the CACC term in it."""
        return self == SHIELD

    @property
    def one_for_all(self) -> bool:
        """Whether a single guard decides for the whole platoon, once a step, from its state."""
        return self == GOVERNOR

    @property
    def planning_keys(self) -> dict[str, bool]:
        """The scenario keys that make the linear planner prove what it needs."""
        return {} if self.guards_whole_demand else {"governor.enabled": self == GOVERNOR}

    def misfit(self, certificate: "Certificate") -> str:
        """Say why a certificate, even a valid one, does not serve this mode. Empty if it does."""
        if self == CLAMP and certificate.shield is not None:
            return "it is a shield's, and has no fixed bounds; use the mode shield"
        if self == GOVERNOR and certificate.governor is None:
            return "it has no governor section; plan with --guard governor or governor.enabled"
        if self.guards_whole_demand and certificate.shield is None:
            return "it has no shield section; plan with --guard shield"
        return ""

    def assumptions(self, certificate: "Certificate") -> list[str]:
        """List, in words, what the mode's guarantee takes for granted."""
        if self == GOVERNOR:
            return [*certificate.assumptions(), _TRUSTED_STATE]
        return certificate.assumptions() if self.proved else []

    def guard(self, problem: "Problem", certificate: "Certificate | None") -> "Guard":
        """Put the mode to work on ``problem``, under a certificate that fits it."""
        return __getattr__("Guard").of(self, problem, certificate)


def __getattr__(name: str) -> Any:
    if name != "Guard":
        raise AttributeError(name)
    return import_module("..linear.cacc_guard", __name__).CaccGuard


_TRUSTED_STATE = (
    "The governor's state is true to within the declared error and delay, and not forged."
)

# Commands meet only the physical limits.
OFF = Mode("off", "no guard", Needs.NOTHING, "whatever arrives")
# The paper's guard: each CACC command is cut to bounds that never move.
CLAMP = Mode("clamp", "clamp", Needs.NOTHING, "zero", ("lmi", "lmi_equal", "exact"))
# Once a step, the nearest CACC commands pass after which the ACC alone is safe.
GOVERNOR = Mode("governor", "governor", Needs.PLATOON_STATE, "zero")
# Each follower's whole demand is limited by its own sensors.
SHIELD = Mode("shield", "shield", Needs.OWN_SENSORS, "braking")

MODES = {mode.name: mode for mode in (OFF, CLAMP, GOVERNOR, SHIELD)}
GUARDING = tuple(name for name, mode in MODES.items() if mode.proved)


def mode_named(name: str) -> Mode:
    """Return a mode, or raise an `InputError` that lists them."""
    if not isinstance(name, str) or name not in MODES:
        hint = suggestion(str(name).lower(), MODES)
        raise InputError(f"guard: {shown(name)} is not one of {', '.join(MODES)}{hint}")
    return MODES[name]


def mode_for(scenario: "Scenario", asked: str | None = None, otherwise: Mode = CLAMP) -> Mode:
    """Decide a run's guard: the one ``asked`` for, else the scenario's, else ``otherwise``."""
    return mode_named((scenario["guard"] or otherwise.name) if asked is None else asked)


def implied_mode(scenario: "Scenario") -> Mode:
    """Return the guard that a scenario's sections are written for."""
    if scenario.has_shield:
        return SHIELD
    return GOVERNOR if scenario["governor.enabled"] else CLAMP


def certified_mode(certificate: "Certificate") -> Mode:
    """Return the guard that a certificate's sections are written for."""
    if certificate.shield:
        return SHIELD
    return GOVERNOR if certificate.governor else CLAMP


def played_for(scenario: "Scenario", mode: Mode) -> Mode:
    """Return a run's own guard, or for an unguarded run the guard to compare it with."""
    if mode.proved:
        return mode
    return SHIELD if scenario.has_shield else CLAMP
