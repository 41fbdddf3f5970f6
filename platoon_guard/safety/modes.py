"""The guard's modes, and which of them a run has. No other module decides that."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..errors import InputError, shown, suggestion

if TYPE_CHECKING:  # a shield's process names the modes, and loads nothing linear
    from ..model.scenario import Scenario
    from .certificate import Certificate


@dataclass(frozen=True)
class Mode:
    """One value of ``--guard`` and of the guard node's ``mode``, with its name in a sentence."""

    name: str
    label: str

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


_TRUSTED_STATE = (
    "The governor's state is true to within the declared error and delay, and not forged."
)

# Commands meet only the physical limits.
OFF = Mode("off", "no guard")
# The paper's guard: each CACC command is cut to bounds that never move. It needs no sensor.
CLAMP = Mode("clamp", "clamp")
# Once a step, the nearest CACC commands pass after which the ACC alone is safe.
GOVERNOR = Mode("governor", "governor")
# Each follower's whole demand is limited by its own sensors.
SHIELD = Mode("shield", "shield")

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
