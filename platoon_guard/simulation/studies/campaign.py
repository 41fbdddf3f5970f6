"""Every attack against every kind of guard, and what each guard costs when nobody attacks."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...control.seen import Controller
from ...errors import InputError
from ...model.problem import Box, Problem
from ...model.run_keys import (
    ATTACK_FIELDS,
    ATTACK_KINDS,
    DEMAND_ATTACKS,
    SCRIPTED_ATTACKS,
    SENSOR_ATTACKS,
    STATE_ATTACKS,
    STEERING_ATTACKS,
    TRAFFIC,
)
from ...model.scenario import Scenario
from ...planning.analysis import authority
from ...planning.planner import plan, with_method
from ...progress import progress
from ...safety.certificate import Certificate
from ...safety.linear.cacc_guard import covers_start
from ...safety.modes import CLAMP, GOVERNOR, OFF, Mode, mode_for
from ..inputs.disturbances import stop_time
from ..results.run import Run, simulate
from ..worlds.truth import plant_name

_METHODS = ("lmi", "lmi_equal", "exact")  # those that give the clamp different bounds
_ATTACK_START = 1.0  # s: during the manoeuvre, so that there are honest commands to tamper with


@dataclass(frozen=True, eq=False)
class Campaign:
    """``runs[attack][guard]`` is a run's summary, and the attack ``none`` gives the cost.

    A guard is off, a planner method or governor. ``closest`` keeps whole the runs of the attack
    that comes closest to a guarded crash. ``excluded`` is like ``runs``, for what the guarantee
    rules out beforehand: other traffic, and a lying sensor where none is declared.
    """

    guards: dict[str, dict[str, Any]]
    runs: dict[str, dict[str, dict[str, Any]]]
    certificates: dict[str, Certificate]
    closest: dict[str, Run]
    notes: list[str]
    excluded: dict[str, dict[str, dict[str, Any]]]

    @property
    def failures(self) -> list[tuple[str, str]]:
        """The (attack, guard) of each guarded run that reached danger."""
        return [
            (attack, guard)
            for attack, row in self.runs.items()
            for guard, summary in row.items()
            if guard != OFF.name and summary["violations"]
        ]

    @property
    def uncovered(self) -> list[tuple[str, str]]:
        """The (attack, guard) of each guarded run that broke an assumption of its proof."""
        return _uncovered(self.runs)

    def to_dict(self) -> dict[str, Any]:
        """Return the campaign as it appears in JSON."""
        return {
            "safe": not self.failures,
            "covered": not self.uncovered,
            "guards": self.guards,
            "runs": self.runs,
            "excluded": self.excluded,
            "notes": self.notes,
        }


def _uncovered(runs: dict[str, dict[str, dict[str, Any]]]) -> list[tuple[str, str]]:
    return [
        (attack, guard)
        for attack, row in runs.items()
        for guard, summary in row.items()
        if guard != OFF.name and not summary["covered"]
    ]


def campaign(
    scenario: Scenario, guard: str | None = None, controller: Controller | None = None
) -> Campaign:
    """Run the campaign: with no guard, with each method's clamp, and with the mode ``guard``.

    A mode that guards whole demands faces attacks that no clamp sees, so it stands alone.
    ``controller`` is as for `simulate`.
    """
    problem = scenario.problem
    notes: list[str] = []
    asked = mode_for(scenario, guard)
    modes, certificates = _columns(scenario, asked, notes)
    cases = _cases(scenario, asked, [c.bounds for c in certificates.values()], notes)
    tolerated = asked.guards_whole_demand and scenario["shield.liars"]
    excluded: dict[str, Any] = {
        name: {} for name in cases if name in TRAFFIC or (name in SENSOR_ATTACKS and not tolerated)
    }
    runs: dict[str, Any] = {}
    closest: dict[str, Run] = {}
    least = np.inf
    with progress("Campaign", len(cases), "attacks") as advance:
        for name, case in cases.items():
            row = {
                column: simulate(case, mode.name, certificates.get(column), controller=controller)
                for column, mode in modes.items()
            }
            table = excluded if name in excluded else runs
            table[name] = {column: run.summary for column, run in row.items()}
            gap = min(row[column].min_gap for column in certificates)
            if table is runs and gap < least:
                closest = row
                least = gap
            advance(1)
    boxes = {column: run.bounds for column, run in closest.items()}
    guards = {
        name: {
            **box.to_dict(),
            "authority": authority(box, problem.limits),
            "settling_time": runs["none"][name]["settling_time"],
            "share_clamped": runs["none"][name]["share_clamped"],
        }
        for name, box in boxes.items()
    }
    return Campaign(guards, runs, certificates, closest, notes + _readings(problem, runs), excluded)


def _columns(
    scenario: Scenario, asked: Mode, notes: list[str]
) -> tuple[dict[str, Mode], dict[str, Certificate]]:
    """Return the mode of each column, and the certificate of each guarded one."""
    modes: dict[str, Mode] = {OFF.name: OFF}
    certificates = {}
    for method in () if asked.guards_whole_demand else _METHODS:
        try:
            certificates[method] = plan(with_method(scenario, method), CLAMP.name)
            modes[method] = CLAMP
        except InputError as error:
            if method in ("exact", scenario["planner.method"]):
                raise
            notes.append(f"No {method} column ({error}).")
    if asked is not CLAMP:
        certificates[asked.name] = plan(scenario, asked.name)
        modes[asked.name] = asked
    return modes, certificates


def _readings(problem: Problem, runs: dict[str, dict[str, dict[str, Any]]]) -> list[str]:
    """Explain what in the results would mislead without a word."""
    notes = []
    for attack, row in runs.items():
        starts = {guard: f"{run.get('start_speed', 0):.2f}" for guard, run in row.items()}
        if len(set(starts.values())) > 1:
            listed = ", ".join(f"{speed} m/s ({guard})" for guard, speed in starts.items())
            notes.append(f"The {attack} runs start at different speeds: {listed}.")
    if "closest_approach" in runs:
        notes.append(
            "worst_case drives the spacing error to its worst, and closest_approach the gap to "
            "its least."
        )
        if GOVERNOR.name in runs["none"]:
            notes.append(
                "The governor faces both as they were planned for no guard. Another attack may "
                "come closer: its proof keeps only danger.min_gap and the margin."
            )
    uncovered = [f"{attack} ({guard})" for attack, guard in _uncovered(runs)]
    if uncovered:
        more = f" and {len(uncovered) - 6} more" if len(uncovered) > 6 else ""
        notes.append(
            f"The guarantee does not cover these runs: {', '.join(uncovered[:6])}{more}. "
            "The notes of each run, in --json, say why."
        )
    summaries = [run for row in runs.values() for run in row.values()]
    entered = {name for run in summaries if not run["crashed"] for name in run["violations"]}
    kinds = {problem.danger.kinds[problem.danger.names.index(name)] for name in entered}
    if "gap" in kinds:
        notes.append(
            '"in danger" beside an open gap: the spacing error would have closed that gap at '
            f"danger.min_speed, {problem.values['danger.min_speed']:g} m/s. The run was faster, "
            "and its headway kept the gap open."
        )
    if kinds - {"gap"}:
        notes.append('"in danger" can mean a limit on acceleration or speed, passed with no crash.')
    return notes


def _kinds(scenario: Scenario, asked: Mode, notes: list[str]) -> list[str]:
    """Return the attacks that have a meaning for this scenario and guard."""
    problem = scenario.problem
    left_out = ["quickest"]  # no safe bounds allow one
    if not asked.guards_whole_demand:
        left_out += DEMAND_ATTACKS
    if problem.leader is None or asked.guards_whole_demand:
        left_out += ["closest_approach"]  # worst_case is then the closest approach
    if scenario["field.footprint"] is None:
        left_out += STEERING_ATTACKS
    if not problem.reads_states:
        left_out += STATE_ATTACKS
        notes.append("No false_position or false_speed: this model's CACC takes neither.")
    if problem.leader and not np.all(scenario["model.headway"]):
        left_out += ["adaptive", "closest_approach"]
        notes.append("No adaptive attack: it plans on the linear proof, which needs a headway.")
    plant = plant_name(scenario)
    if plant == "linear" and not asked.guards_whole_demand:
        left_out += [*SENSOR_ATTACKS, *TRAFFIC]
        if problem.leader:
            notes.append("No attacks on sensors, and no traffic: for those, use --plant physical.")
    elif plant == "irsim":
        left_out += TRAFFIC
    return [kind for kind in ATTACK_KINDS if kind not in left_out]


def _cases(
    scenario: Scenario, asked: Mode, boxes: list[Box], notes: list[str]
) -> dict[str, Scenario]:
    quiet = scenario.updated({f"attack.{f.name}": None for f in ATTACK_FIELDS} | {"attacks": None})
    problem = scenario.problem
    kinds = _kinds(scenario, asked, notes)
    moving, where = _with_manoeuvre(quiet, boxes)
    if where:
        others = "worst_case and scenario, which keep their own starts"
        if not scenario.attacks:
            others = "worst_case, which keeps its own start"
        notes.append(f"Runs start {where}, except {others}.")
    # A leader's manoeuvre is its braking, from 2 s to 5 s.
    start = _ATTACK_START + (3.0 if problem.leader else 0.0)
    cases = {}
    for kind in kinds:
        if kind in SCRIPTED_ATTACKS:
            cases[kind] = quiet.updated(
                {"attack.kind": kind, "attack.start": 0, "simulation.duration": None}
            )
        else:
            cases[kind] = moving.updated({"attack.kind": kind, "attack.start": start})
    if asked.guards_whole_demand:
        hijacked = {"attacks": [{"kind": "full_throttle", "start": start}]}
        cases |= {k: cases[k].updated(hijacked) for k in SENSOR_ATTACKS if k != "sensor_ghost"}
        notes.append("Each attack on sensors, but the ghost, comes with full_throttle.")
    if "ram" in cases and not np.all(scenario["field.approach_speed"] or 0):
        cases["ram"] = cases["ram"].updated({"attack.targets": [1]})
        notes.append("Only vehicle 1 rams: two that ram each other need a field.approach_speed.")
    duration = scenario["simulation.duration"] or np.inf
    if duration <= start:
        notes.append(f"Most runs end before their attack starts, at {start:g} s.")
    if scenario["simulation.disturbance"] == "emergency_stop":
        stop = stop_time(cases["bias"])
        if duration <= stop:
            notes.append(f"Most runs end before the emergency stop, at {stop:g} s.")
        else:
            notes.append("Each run has an emergency stop, unless its attack drives the leader.")
    return cases | ({"scenario": scenario} if scenario.attacks else {})


def _with_manoeuvre(scenario: Scenario, boxes: list[Box]) -> tuple[Scenario, str]:
    """Give a platoon at rest something to do: start it slow, as far as every proof still covers.

    Returns the scenario, and in words where it starts, if that has changed.
    """
    problem = scenario.problem
    if scenario["simulation.start"] is None:
        for start, where in problem.unsettled_starts(scenario.start):
            if all(covers_start(problem, box, start) for box in boxes):
                return scenario.updated({"simulation.start": start}), where
    return scenario, ""
