"""Every attack against every kind of guard, and what each guard costs when nobody attacks."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...control.seen import Controller
from ...errors import InputError, listed
from ...model import run_keys
from ...model.problem import Problem
from ...model.run_keys import ATTACK_KINDS, SENSOR_ATTACKS, TRAFFIC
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

Summary = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Campaign:
    """``runs[attack][guard]`` is a run's summary, and the attack ``none`` gives the cost.

    A guard is off, a planner method or governor. ``closest`` keeps whole the runs of the attack
    that comes closest to a guarded crash. ``excluded`` is like ``runs``, for what the guarantee
    rules out beforehand: other traffic, and a lying sensor where none is declared.
    """

    guards: dict[str, dict[str, Any]]
    runs: dict[str, dict[str, Summary]]
    certificates: dict[str, Certificate]
    closest: dict[str, Run]
    notes: list[str]
    excluded: dict[str, dict[str, Summary]]

    @property
    def failures(self) -> list[tuple[str, str]]:
        """The (attack, guard) of each guarded run that reached danger."""
        return self._guarded_runs(lambda summary: summary["violations"])

    @property
    def uncovered(self) -> list[tuple[str, str]]:
        """The (attack, guard) of each guarded run that broke an assumption of its proof."""
        return self._guarded_runs(lambda summary: not summary["covered"])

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

    def _guarded_runs(self, wanted: Callable[[Summary], bool]) -> list[tuple[str, str]]:
        return [
            (attack, guard)
            for attack, row in self.runs.items()
            for guard in self.certificates
            if wanted(row[guard])
        ]


def campaign(
    scenario: Scenario, guard: str | None = None, controller: Controller | None = None
) -> Campaign:
    """Run the campaign: with no guard, with each method's clamp, and with the mode ``guard``.

    A mode that guards whole demands faces attacks that no clamp sees, so it stands alone.
    ``controller`` is as for `simulate`.
    """
    notes: list[str] = []
    asked = mode_for(scenario, guard)
    certificates = _certificates(scenario, asked, notes)
    cases = _cases(scenario, asked, list(certificates.values()), notes)
    tolerates_liars = asked.guards_whole_demand and scenario["shield.liars"]
    runs = {}
    excluded = {}
    closest: dict[str, Run] = {}
    least = np.inf
    with progress("Campaign", len(cases), "attacks") as advance:
        for name, case in cases.items():
            row = {OFF.name: simulate(case, OFF.name, controller=controller)}
            for column, certificate in certificates.items():
                mode = CLAMP if column in _METHODS else asked
                row[column] = simulate(case, mode.name, certificate, controller=controller)
            summaries = {column: run.summary for column, run in row.items()}
            if name in TRAFFIC or (name in SENSOR_ATTACKS and not tolerates_liars):
                excluded[name] = summaries
            else:
                runs[name] = summaries
                if (gap := min(row[column].min_gap for column in certificates)) < least:
                    closest, least = row, gap
            advance(1)
    guards = {
        name: {
            **run.bounds.to_dict(),
            "authority": authority(run.bounds, scenario.problem.limits),
            "settling_time": runs["none"][name]["settling_time"],
            "share_clamped": runs["none"][name]["share_clamped"],
        }
        for name, run in closest.items()
    }
    result = Campaign(guards, runs, certificates, closest, notes, excluded)
    notes += _explanations(scenario.problem, result)
    return result


def _certificates(scenario: Scenario, asked: Mode, notes: list[str]) -> dict[str, Certificate]:
    """Plan for each guarded column."""
    certificates = {}
    for method in () if asked.guards_whole_demand else _METHODS:
        try:
            certificates[method] = plan(with_method(scenario, method), CLAMP.name)
        except InputError as error:
            if method in ("exact", scenario["planner.method"]):
                raise
            notes.append(f"No {method} column ({error}).")
    if asked is not CLAMP:
        certificates[asked.name] = plan(scenario, asked.name)
    return certificates


def _explanations(problem: Problem, result: Campaign) -> list[str]:
    """Explain what in the results would mislead without a word."""
    runs = result.runs
    notes = []
    for attack, row in runs.items():
        starts = {guard: f"{run.get('start_speed', 0):.2f}" for guard, run in row.items()}
        if len(set(starts.values())) > 1:
            speeds = ", ".join(f"{speed} m/s ({guard})" for guard, speed in starts.items())
            notes.append(f"The {attack} runs start at different speeds: {speeds}.")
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
    if uncovered := [f"{attack} ({guard})" for attack, guard in result.uncovered]:
        notes.append(
            f"The guarantee does not cover these runs: {listed(uncovered, 6)}. "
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
        left_out += run_keys.DEMAND_ATTACKS
    if problem.leader is None or asked.guards_whole_demand:
        left_out += ["closest_approach"]  # worst_case is then the closest approach
    if not scenario.has_field:
        left_out += run_keys.STEERING_ATTACKS
    if not problem.reads_states:
        left_out += run_keys.STATE_ATTACKS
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
    scenario: Scenario, asked: Mode, certificates: list[Certificate], notes: list[str]
) -> dict[str, Scenario]:
    """Return the scenario of each attack."""
    keys = ["attacks", *(f"attack.{field.name}" for field in run_keys.ATTACK_FIELDS)]
    quiet = moving = scenario.updated(dict.fromkeys(keys))
    problem = scenario.problem
    kinds = _kinds(scenario, asked, notes)
    # Give a platoon at rest something to do: start it slow, as far as every proof still covers.
    starts = problem.unsettled_starts(quiet.start) if quiet["simulation.start"] is None else ()
    for state, where in starts:
        if all(covers_start(problem, each.bounds, state) for each in certificates):
            moving = quiet.updated({"simulation.start": state})
            others = "worst_case, which keeps its own start"
            if scenario.attacks:
                others = "worst_case and scenario, which keep their own starts"
            if where:
                notes.append(f"Runs start {where}, except {others}.")
            break
    # A leader's manoeuvre is its braking, from 2 s to 5 s.
    start = _ATTACK_START + (3.0 if problem.leader else 0.0)
    cases = {}
    for kind in kinds:
        if kind in run_keys.SCRIPTED_ATTACKS:
            changes = {"attack.kind": kind, "attack.start": 0, "simulation.duration": None}
            cases[kind] = quiet.updated(changes)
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
