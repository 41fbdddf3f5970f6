"""A whole shielded run on the physical plant, against SUMO stepping the same platoon unguarded."""

from contextlib import closing

import numpy as np
from measuring import CONFIG, seconds

import platoon_guard as pg
from platoon_guard.simulation.truth import truth_of
from platoon_guard.simulation.worlds.sumo import SumoVehicles

REPEATS = 7


def platoon(vehicles):
    return pg.load_scenario(CONFIG / "highway_shield.yaml").updated({"model.vehicles": vehicles})


def step_in_sumo(scenario, run):
    """Send SUMO the demands of an unguarded run. No controller, sensor or monitor is timed."""
    demands = np.hstack([run.log.demands, run.trace.disturbances])
    start = (truth_of(scenario).drivelines, run.gaps[0], run.speeds[0], scenario["model.dt"], "lag")
    with closing(SumoVehicles(*start)) as vehicles:
        return seconds(lambda: [vehicles.advance(row) for row in demands])


def compare(attack):
    short, long = (platoon(vehicles).with_attack(attack) for vehicles in (10, 100))
    in_sumo = long.updated({"simulation.plant": "sumo"})
    unguarded = pg.simulate(long, "off")
    rounds = [
        (
            seconds(lambda: pg.simulate(short, "shield")),
            seconds(lambda: pg.simulate(long, "shield")),
            seconds(lambda: pg.simulate(in_sumo, "off")),
            step_in_sumo(long, unguarded),
        )
        for _ in range(REPEATS)
    ]
    ten, hundred, whole, steps = np.median(rounds, axis=0)
    yield f"attack {attack}: 100 shielded vehicles take {hundred:.2f} s", None
    for what, other in (("an unguarded run in SUMO", whole), ("SUMO's steps alone", steps)):
        yield f"  {hundred / other:.2f} times {what}, {other:.2f} s (1)", hundred < other
    yield f"  {hundred / ten:.1f} times 10 vehicles, {ten:.2f} s (12)", hundred <= 12 * ten


def measure(args):
    yield from compare("none")
    yield from compare("full_throttle")
