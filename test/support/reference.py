"""The docs' tables of keys and parameters. Run this file to write them anew from the code."""

import json
import re

from platoon_guard.model.keys import KEYS
from platoon_guard.model.models import MODELS
from platoon_guard.model.values import describe
from platoon_guard.nodes import declarations
from support.places import ROOT

TABLES = {
    "scenario": KEYS.values(),
    "guard": declarations.GUARD,
    "planner": declarations.PLANNER,
    "simulator": declarations.SIMULATOR_OWN,
    "follower": declarations.FOLLOWER_OWN,
    "monitor": declarations.MONITOR,
    "recording": declarations.RECORDING,
}
HEADER = "| Name | Meaning | Default | Values |\n|---|---|---|---|\n"
PAGES = [page for page in sorted(ROOT.glob("docs/*.md")) if "<!-- table" in page.read_text("utf-8")]


def row(key):
    by_model = [
        f"{model.defaults[key.name]} (`{kind}`)"
        for kind, model in MODELS.items()
        if key.name in model.defaults
    ]
    default = (
        ", ".join(by_model) if key.default in (None, "") else json.dumps(key.default).strip('"')
    )
    marks = "".join(f" `{kind}`" for kind in key.models) + " Read-only." * key.read_only
    return f"| `{key.name}` | {key.doc}.{marks} | {default} | {describe(key)} |\n"


def refreshed(page):
    def table(match):
        rows = "".join(map(row, TABLES[match[1]]))
        return f"<!-- table: {match[1]} -->\n{HEADER}{rows}"

    return re.sub(r"<!-- table: (\w+) -->\n(?:\|.*\n)*", table, page.read_text("utf-8"))


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(refreshed(page), "utf-8")
