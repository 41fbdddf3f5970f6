"""What the field must show in IR-SIM, with both examples as they ship. It takes several minutes.

Each attack is run from several places in the bend, with random and with worst errors.
"""

import sys
from pathlib import Path

import platoon_guard as pg

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test"))

from support import ovals

TURNS = {"robots": (0.3, 0.6, 0.9, 1.3, 1.9, 2.6), "racers": (0.4, 0.9, 2.0)}  # rad into the bend
ATTACKS = {
    True: ("full_throttle", "swerve", "random_steering", "ram"),
    False: ("full_throttle", "ram"),  # on an open floor, the others drive off into the void
}
LAPS = 5


def compared(name, scenarios):
    """Return a line on guarded runs, the same unguarded, and the same with no turning."""
    guarded = [pg.simulate(scenario, "shield") for scenario in scenarios]
    unguarded = sum(pg.simulate(scenario, "off").crashed for scenario in scenarios)
    with ovals.without_turning():
        broken = sum(pg.simulate(scenario, "shield").crashed for scenario in scenarios)
    least = min(run.min_gap for run in guarded)
    checked = min(map(ovals.least_clearance, scenarios, guarded))
    covered = sum(run.summary["covered"] for run in guarded)
    min_gap = scenarios[0]["danger.min_gap"]
    return (
        f"{name}: least clearance {least:.3f} m ({min_gap:g}), {covered} of {len(scenarios)} "
        f"covered; {unguarded} crash unguarded, and {broken} with the turning left out",
        min(least, checked) > min_gap and unguarded == len(scenarios),
    )


def errors(seed):
    return {} if seed % 2 else ovals.WORST


def measure(args):
    for vehicles, turns in TURNS.items():
        for walls, kinds in ATTACKS.items():
            for kind in kinds:
                scenarios = [
                    ovals.hijacked(vehicles, kind, walls=walls, turn=t, seed=n, changes=errors(n))
                    for n, t in enumerate(turns)
                ]
                yield compared(f"{vehicles}, {'walled' if walls else 'open'}, {kind}", scenarios)
        run = pg.simulate(ovals.honest(vehicles, LAPS), "shield")
        altered = run.summary["share_clamped"]
        off = abs(run.speeds[:, :-1] / run.speeds[:, -1:] - 1).max()
        yield f"{vehicles}, {LAPS} honest laps: {altered:.2%} altered (1%)", altered < 0.01
        yield f"  speeds at most {off:.1%} off the leader's (5%)", off < 0.05
    declared, undeclared = (
        [ovals.ramming(speed, seed=n, changes=errors(n)) for n in range(6)] for speed in (0.22, 0)
    )
    yield compared("robots that ram each other, with approach_speed", declared)
    least = min(pg.simulate(scenario, "shield").min_gap for scenario in undeclared)
    yield f"  with none, which is not covered: {least:.3f} m", None
