import pytest

import platoon_guard as pg
from platoon_guard.simulation.guarding import guarding_for
from platoon_guard.simulation.results.run import finish
from platoon_guard.simulation.stepping import Simulation
from support.places import CARS, PAPER


@pytest.mark.parametrize("file", [PAPER, CARS], ids=lambda path: path.stem)
def test_looking_at_a_run_under_way_does_not_change_the_last_digit_of_its_result(file):
    scenario = pg.load_scenario(file).updated({"simulation.duration": 60})
    simulation = Simulation(scenario, guarding_for(scenario, "clamp"))
    while not simulation.done:
        simulation.advance()
        simulation.watch()
    assert finish(simulation).summary == pg.simulate(scenario).summary
