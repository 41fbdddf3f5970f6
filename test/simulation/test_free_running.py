"""The actuator, the follower's driver and the free-running plant, on a clock of the test's own."""

import math
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from platoon_guard import load_scenario, plan, simulate
from platoon_guard.control.rig_follower import Driver
from platoon_guard.safety.rig.guard import Rig, VehicleGuard
from platoon_guard.safety.rig.ranges import GapReading
from platoon_guard.simulation.actuator import Actuator, Command
from platoon_guard.simulation.free_running import FreePlant
from platoon_guard.simulation.guarding import guarding_for
from platoon_guard.simulation.results.run import finish
from platoon_guard.simulation.stepping import Simulation
from support.places import CONFIG

SHORT = {"model.vehicles": 3, "attack.start": 0.0, "simulation.stop_time": 3.0}
CARS = load_scenario(CONFIG / "highway_shield.yaml").updated(SHORT | {"simulation.duration": 9.0})
ROBOTS = load_scenario(CONFIG / "robots_shield.yaml").updated(SHORT | {"simulation.duration": 6.0})
TICK = 1 / 256


@given(st.lists(st.tuples(st.integers(1, 40), st.integers(0, 30)), min_size=1, max_size=12))
def test_an_actuator_obeys_the_latest_command_that_is_due_and_not_too_old(rows):
    dead, timeout = 10, 20  # ticks
    sent = np.cumsum([pause for pause, _ in rows])
    arrived = np.maximum.accumulate(sent + [transit for _, transit in rows])
    actuator = Actuator(dead * TICK, timeout * TICK, fallback=-8.0)
    for k in range(len(rows)):
        actuator.receive(Command(float(k), sent[k] * TICK, arrived[k] * TICK))
    for tick in range(arrived[-1] + dead + timeout + 2):
        due = np.flatnonzero(np.maximum(sent + dead, arrived) <= tick)
        in_force = len(due) > 0 and tick < sent[due[-1]] + dead + timeout
        assert actuator.acting(tick * TICK, (tick + 1) * TICK) == (due[-1] if in_force else -8)
    assert actuator.timing.longest_delay == max(dead, (arrived - sent).max()) * TICK
    assert actuator.timing.longest_silence > timeout * TICK and actuator.timing.timeouts > 0


def test_an_actuator_survives_any_value_and_any_stamp():
    actuator = Actuator(0.0, 0.1, fallback=-8.0)
    for value, expected in ((math.nan, 0), (math.inf, 100), (-1e308, -100)):
        actuator.receive(Command(value, sent=1e9, arrived=1.0))
        assert actuator.acting(1.0, 1.01) == expected
    assert actuator.acting(1.1, 1.11) == -8, "a stamp in the future must not put off the timeout"


class Bench:
    """A `Wire` to each vehicle's own `Driver` and `VehicleGuard`, called every 25 ms."""

    def __init__(self, scenario, transit=0.002, stamped=True, dead_from=math.inf, shield=True):
        terms = plan(scenario, guard="shield").shield
        self.guards = [VehicleGuard(each, Rig.of(each)) for each in terms]
        self.drivers = [Driver(scenario, i + 1, 0.25, shielded=True) for i in range(len(terms))]
        self.requests, self.outputs, self.announced = np.zeros((3, len(terms)))
        self.transit, self.stamped, self.dead_from = transit, stamped, dead_from
        self.shield = shield
        self.time, self.calls, self.messages, self.owned = 0.0, 0, {}, {}

    def now(self):
        return self.time

    def wait_until(self, time):
        commands = []
        while (now := self.calls * 0.025) <= time and now < self.dead_from:
            self.calls += 1
            now = max(now, self.time)
            for i, (driver, guard) in enumerate(zip(self.drivers, self.guards, strict=True)):
                honest = driver.step(now, self.messages.get(i, 0.0))
                self.announced[i] = driver.announced or 0.0
                request = self.requests[i] = self.owned.get(i, honest)
                self.outputs[i] = guard.request(now, request) if self.shield else request
                sent = now if self.stamped else None
                commands.append((i, Command(self.outputs[i], sent, now + self.transit)))
        self.time = max(self.time, time)
        return commands

    def sense(self, time, readings, positions, due):
        for i in (i for i in due if i < len(self.guards)):
            gap, speed, relative_speed = readings[:, i]
            guard, driver = self.guards[i], self.drivers[i]
            guard.sense_speed(time, speed)
            driver.speed.add(time, speed)
            if guard.rig.relative_speed_sensor:
                guard.sense_relative_speed(time, relative_speed)
                driver.relative_speed.add(time, relative_speed)
            guard.sense_gap(time, GapReading(gap))
            driver.sense_gap(time, GapReading(gap))

    def interfere(self, messages, demands):
        self.messages, self.owned = messages, demands


def run_freely(scenario, **bench):
    plant = partial(FreePlant, wire=Bench(scenario, **bench))
    simulation = Simulation(scenario, guarding_for(scenario, "shield"), make_plant=plant)
    simulation.plant.hold()
    while not simulation.done:
        simulation.advance()
    return finish(simulation)


@pytest.mark.parametrize("scenario", [CARS, ROBOTS], ids=["cars", "robots"])
def test_hijacked_vehicles_stop_just_outside_min_gap_and_crash_with_no_shield(scenario):
    scenario = scenario.updated({"simulation.errors": "worst"})
    run = run_freely(scenario)
    least = scenario["danger.min_gap"]
    assert run.summary["covered"], run.summary["notes"]
    assert least < run.min_gap < 1.5 * least
    assert run_freely(scenario, shield=False).crashed


@pytest.mark.parametrize(
    ("bench", "words"),
    [
        ({"transit": 0.12}, "shield.delay is 0.1, but for vehicle 1 the truth is 0.12"),
        ({"dead_from": 1.0}, "shield.period is 0.05, but vehicle 1 got no command"),
        ({"stamped": False}, "no stamp"),
    ],
)
def test_a_run_on_too_slow_a_machine_is_not_covered(bench, words):
    summary = run_freely(CARS.updated({"simulation.duration": 2.0}), **bench).summary
    assert not summary["covered"]
    assert any(words in note for note in summary["notes"]), summary["notes"]


def test_robots_that_obey_at_once_slow_for_their_guards_first_zeros_and_are_covered():
    wire = Bench(ROBOTS)
    sensed = []
    sense = wire.sense
    wire.sense = lambda *reading: (sensed.append(reading), sense(*reading))
    plant = partial(FreePlant, wire=wire)
    simulation = Simulation(ROBOTS, guarding_for(ROBOTS, "shield"), make_plant=plant)
    simulation.plant.obey_at_once()
    assert not sensed
    while not simulation.done:
        simulation.advance()
    run = finish(simulation)
    assert (run.speeds[1, :-1] < run.speeds[0, :-1]).all()
    assert run.safe and run.summary["covered"], run.summary["notes"]


def test_a_run_whose_shields_brake_at_the_start_is_not_covered():
    summary = run_freely(CARS.updated({"model.headway": 0.45, "simulation.duration": 0.1})).summary
    assert any("held at the start" in note for note in summary["notes"])


@pytest.mark.parametrize(
    ("scenario", "within"), [(CARS, 0.5), (ROBOTS, 0.05)], ids=["cars", "robots"]
)
@pytest.mark.parametrize("attack", ["none", "sign_flip"])
def test_the_driver_keeps_the_gaps_of_the_offline_controller(scenario, within, attack):
    changes = {"disturbance.lower": -0.1 if scenario is ROBOTS else -1.0}
    changes["model.headway"] = 1.2  # so that the shields leave them alone
    scenario = scenario.with_attack(attack).updated(
        changes | {"simulation.disturbance": "manoeuvre", "simulation.duration": 6.0}
    )
    offline = simulate(scenario, guard="shield").gaps
    assert abs(offline - offline[0]).max() > 3 * within
    assert abs(run_freely(scenario).gaps - offline).max() < within


def sighted(driver, time, gap, speed):
    driver.sense_gap(time, gap)
    driver.speed.add(time, speed)
    driver.relative_speed.add(time, 0.0)


@pytest.mark.parametrize(("shielded", "braking"), [(True, -2.0), (False, -8.0)])
def test_a_driver_brakes_without_its_sensors(shielded, braking):
    driver = Driver(CARS, 1, 0.25, shielded)
    assert (driver.step(0.0, 3.0), driver.announced) == (braking, None)
    sighted(driver, 0.1, GapReading(19.5), 25.0)
    assert driver.step(0.1, 0.0) == pytest.approx(0)
    sighted(driver, 0.4, GapReading(19.5), math.nan)
    assert driver.silent_sensors(0.4) == ["speed"]
    assert (driver.step(0.4, 3.0), driver.announced) == (braking, braking)


@pytest.mark.parametrize(("reach", "speed"), [(200.0, 25.0), (9.0, 10.0)])
def test_with_nothing_in_range_a_driver_keeps_a_speed_that_suits_its_sensor(reach, speed):
    driver = Driver(CARS, 1, 0.25, shielded=True)
    for time in (0.0, 0.1, 0.2):
        sighted(driver, time, GapReading(reach, in_range=False), speed)
        assert driver.step(time, 0.0) == pytest.approx(0)
