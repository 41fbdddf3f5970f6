"""A node that is to be started. Plans need no ``launch``, so ``run`` and the tests use them too."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...model.files import write_atomic
from ...model.scenario import Scenario
from ...model.values import Key, convert
from ...planning.planner import plan
from ...safety.modes import CLAMP, OFF, Mode, mode_named
from ..parameters import typed

# The exit statuses after which a node would only fail again.
PERMANENT_ERRORS = {1: "a refused certificate, or no safe bounds", 2: "bad input"}


@dataclass(frozen=True)
class NodePlan:
    """One node to start. ``parameters`` override those in ``files``.

    On a rig, a node that is ``essential`` is respawned, and its permanent error ends the launch.
    """

    kind: str
    name: str
    parameters: Mapping[str, Any]
    files: Sequence[str] = ()
    essential: bool = True

    @property
    def enclave(self) -> str:
        """Its enclave in ``config/sros2_policy.xml``."""
        is_shielded = mode_named(self.parameters.get("mode", CLAMP.name)).guards_whole_demand
        if self.kind == "guard" and is_shielded:
            return "/platoon/shield"
        if self.kind == "follower" and not is_shielded:
            return "/platoon/clamp_follower"
        return f"/platoon/{self.kind}"


def pinned_certificate(scenario: Scenario, mode: Mode, folder: Path) -> str:
    """Plan a certificate, and return its file."""
    file = folder / "certificate.json"
    write_atomic(file, plan(scenario, mode.name).to_json())
    return str(file)


def flag(given: Mapping[str, str], name: str, default: bool = False) -> bool:
    """Read an argument that is true or false, or empty for its default."""
    return convert(Key(name, "flag", ""), given[name]) if given.get(name) else default


def value_of(key: Key, text: str) -> Any:
    """Convert an argument. A list may be typed with or without its brackets."""
    if key.kind == "texts" and text in ("''", '""'):  # `ros2 launch` refuses an empty value
        return []
    if key.kind in ("integers", "texts") and not text.startswith("["):
        return convert(key, [item.strip() for item in text.split(",")])
    if key.name == "guard":
        text = {"true": CLAMP.name, "on": CLAMP.name, "false": OFF.name}.get(text.lower(), text)
    return typed(key, text)
