"""Make oval.svg, the README's animation: python docs/oval.py."""

from pathlib import Path

import platoon_guard as pg
from platoon_guard.report.top_view import top_view

DOCS = Path(__file__).resolve().parent
CHANGES = {
    "attack.targets": [2],
    "attacks": [{"kind": "swerve", "targets": [1], "start": 3.5}],
    "simulation.duration": 7.0,
}

if __name__ == "__main__":
    scenario = pg.load_scenario(DOCS.parent / "config" / "robots_oval.yaml").updated(CHANGES)
    runs = {"No guard": pg.simulate(scenario, "off"), "Guarded": pg.simulate(scenario, "shield")}
    (DOCS / "oval.svg").write_bytes(top_view(runs))
