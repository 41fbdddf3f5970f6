"""Proved acceleration bounds that keep a vehicle platoon safe from a hijacked CACC.

The names below need no ROS. Each loads on first use, so that the guard's process stays small.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from .analysis.auditing.audit import audit
    from .analysis.fitting.fit import fit
    from .errors import InputError, NoSafeBoundsError
    from .model.problem import Box
    from .model.scenario import load_scenario, scenario_from
    from .planning.analysis import analyze
    from .planning.ellipsoid import corollary_1, theorem_1, theorem_2
    from .planning.planner import plan
    from .safety.certificate import load_certificate
    from .safety.checker import check_bounds, verify
    from .safety.linear.handover import hold_time
    from .safety.shield.front import Shield
    from .safety.shield.guard import VehicleGuard
    from .simulation.results.run import simulate
    from .simulation.studies.sweep import sweep

__all__ = [
    "Box", "InputError", "NoSafeBoundsError", "Shield", "VehicleGuard", "analyze", "audit",
    "check_bounds", "corollary_1", "fit", "hold_time", "load_certificate", "load_scenario", "plan",
    "scenario_from", "simulate", "sweep", "theorem_1", "theorem_2", "verify",
]  # fmt: skip

_MODULES = {
    "analysis.auditing.audit": ("audit",),
    "analysis.fitting.fit": ("fit",),
    "errors": ("InputError", "NoSafeBoundsError"),
    "model.problem": ("Box",),
    "model.scenario": ("load_scenario", "scenario_from"),
    "planning.analysis": ("analyze",),
    "planning.ellipsoid": ("corollary_1", "theorem_1", "theorem_2"),
    "planning.planner": ("plan",),
    "safety.certificate": ("load_certificate",),
    "safety.checker": ("check_bounds", "verify"),
    "safety.linear.handover": ("hold_time",),
    "safety.shield.front": ("Shield",),
    "safety.shield.guard": ("VehicleGuard",),
    "simulation.results.run": ("simulate",),
    "simulation.studies.sweep": ("sweep",),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
