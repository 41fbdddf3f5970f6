"""What the tests of simulated runs share."""

from contextlib import closing

from platoon_guard.simulation.guarding import guarding_for
from platoon_guard.simulation.results.run import finish
from platoon_guard.simulation.stepping import Simulation


def reasons(run):
    """Why the guarantee does not cover a run."""
    return " ".join(note for note in run.summary["notes"] if "does not cover" in note)


def cut_short(scenario, guard, gap=None):
    """Simulate only until a gap is down to ``gap``, or by default until a crash."""
    gap = scenario["danger.min_gap"] if gap is None else gap
    with closing(Simulation(scenario, guarding_for(scenario, guard))) as simulation:
        while not simulation.done:
            simulation.advance()
            if simulation.trace.steps % 5 == 0 and simulation.watch().min_gap <= gap:
                break
    return finish(simulation)
