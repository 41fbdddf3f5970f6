"""The guard's modes, each in a file of its own. Simulation, campaign and node all use these."""

from ...errors import InputError, shown, suggestion
from .clamp import ClampMode
from .governor import GovernorMode
from .interface import Guard, Mode, Needs
from .off import OffMode
from .shield import ShieldMode

__all__ = [
    "CLAMP",
    "GOVERNOR",
    "GUARDING",
    "MODES",
    "OFF",
    "SHIELD",
    "Guard",
    "Mode",
    "Needs",
    "mode_named",
]

OFF = OffMode()
CLAMP = ClampMode()
GOVERNOR = GovernorMode()
SHIELD = ShieldMode()

MODES: dict[str, Mode] = {mode.name: mode for mode in (OFF, CLAMP, GOVERNOR, SHIELD)}
GUARDING = tuple(name for name, mode in MODES.items() if mode.proved)


def mode_named(name: str) -> Mode:
    """Return a mode, or raise an `InputError` that lists them."""
    if not isinstance(name, str) or name not in MODES:
        hint = suggestion(str(name).lower(), MODES)
        raise InputError(f"guard: {shown(name)} is not one of {', '.join(MODES)}{hint}")
    return MODES[name]
