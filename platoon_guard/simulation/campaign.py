"""Every attack against every kind of guard, and what each guard costs when nobody attacks."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..model.errors import InputError
from ..model.keys import ATTACK_FIELDS, ATTACK_KINDS
from ..model.problem import Box
from ..model.progress import progress
from ..model.scenario import Scenario
from ..planning.analysis import authority
from ..planning.planner import with_method
from ..safety.certificate import Certificate
from .attacks import STATE_ATTACKS, reads_states
from .guarding import certificate_for
from .run import Run, covers_start, simulate

_ATTACK_START = 1.0  # s: during the manoeuvre, so that there are honest commands to tamper with


@dataclass(frozen=True, eq=False)
class Campaign:
    """``runs[attack][guard]`` is a run's summary, and the attack ``none`` gives the cost.

    A guard is off, a planner method or governor. ``closest`` keeps whole the runs of the attack
    that comes closest to a guarded crash.
    """

    guards: dict[str, dict[str, Any]]
    runs: dict[str, dict[str, dict[str, Any]]]
    certificates: dict[str, Certificate]
    closest: dict[str, Run]
    notes: list[str]

    @property
    def failures(self) -> list[tuple[str, str]]:
        """The (attack, guard) of each guarded run that reached danger."""
        return [
            (attack, guard)
            for attack, row in self.runs.items()
            for guard, summary in row.items()
            if guard != "off" and summary["violations"]
        ]

    def to_dict(self) -> dict[str, Any]:
        """Return the campaign as it appears in JSON."""
        safe = not self.failures
        return {"safe": safe, "guards": self.guards, "runs": self.runs, "notes": self.notes}


def campaign(scenario: Scenario, governor: bool = False) -> Campaign:
    """Run the campaign, with a column for the governor if asked."""
    problem, notes, certificates = scenario.problem, [], {}
    for method in ("lmi", "lmi_equal", "exact"):
        try:
            certificates[method] = certificate_for(with_method(scenario, method), "clamp")
        except InputError as error:
            if method in ("exact", scenario["planner.method"]):
                raise
            notes.append(f"No {method} column ({error}).")
    if governor:
        certificates["governor"] = certificate_for(scenario, "governor")
    boxes = {"off": problem.limits} | {
        name: problem.limits if name == "governor" else certificate.bounds
        for name, certificate in certificates.items()
    }
    cases = _cases(scenario, [c.bounds for c in certificates.values()], notes)
    runs, closest, least = {}, {}, np.inf
    with progress("Campaign", len(cases), "attacks") as advance:
        for name, case in cases.items():
            row = {
                guard: simulate(
                    case,
                    guard if guard in ("off", "governor") else "clamp",
                    certificates.get(guard),
                )
                for guard in boxes
            }
            runs[name] = {guard: run.summary for guard, run in row.items()}
            if (gap := min(row[guard].min_gap for guard in certificates)) < least:
                closest, least = row, gap
            advance(1)
    guards = {
        name: {
            **box.to_dict(),
            "authority": authority(box, problem.limits),
            "settling_time": runs["none"][name]["settling_time"],
            "share_clamped": runs["none"][name]["share_clamped"],
        }
        for name, box in boxes.items()
    }
    return Campaign(guards, runs, certificates, closest, notes)


def _cases(scenario: Scenario, boxes: list[Box], notes: list[str]) -> dict[str, Scenario]:
    quiet = scenario.updated({f"attack.{f.name}": None for f in ATTACK_FIELDS} | {"attacks": None})
    moving = _with_manoeuvre(quiet, boxes, notes)
    kinds = [k for k in ATTACK_KINDS if k not in STATE_ATTACKS or reads_states(scenario.problem)]
    if len(kinds) < len(ATTACK_KINDS):
        notes.append("No false_position or false_speed: this model's CACC takes neither.")
    # A time-gap platoon's manoeuvre is the leader's braking, from 2 s to 5 s.
    start = _ATTACK_START + 3 * (scenario.problem.kind == "time_gap")
    changes = {kind: {"attack.kind": kind, "attack.start": start} for kind in kinds}
    changes["worst_case"] |= {"attack.start": 0, "simulation.duration": None}
    cases = {k: (quiet if k == "worst_case" else moving).updated(c) for k, c in changes.items()}
    return cases | ({"scenario": scenario} if scenario.attacks else {})


def _with_manoeuvre(scenario: Scenario, boxes: list[Box], notes: list[str]) -> Scenario:
    """Give a platoon at rest something to do: start it slow, as far as every proof still covers."""
    problem = scenario.problem
    if scenario["simulation.start"] is not None or problem.kind == "time_gap":
        return scenario
    if problem.layout is None:
        return scenario.updated({"simulation.start": problem.initial.upper})
    for halvings in range(8):
        slow = round(0.3 * problem.values["model.speed"], 2) / 2**halvings
        start = scenario.start - slow * problem.layout.speed_rows.sum(axis=0)
        if all(covers_start(problem, box, start) for box in boxes):
            notes.append(f"Runs start {slow:g} m/s below the cruise speed, except worst_case.")
            return scenario.updated({"simulation.start": start})
    return scenario
