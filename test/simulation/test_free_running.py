"""The actuator, the follower and the free-running loop, on a clock of the test's own."""

import math
from contextlib import closing
from importlib.util import find_spec

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from platoon_guard import load_scenario, plan, simulate
from platoon_guard.control.follower import Follower
from platoon_guard.control.settings import follower_settings
from platoon_guard.safety.modes import mode_named
from platoon_guard.safety.shield.guard import VehicleGuard
from platoon_guard.safety.shield.ranges import GapReading
from platoon_guard.simulation.guarding import guarding_for
from platoon_guard.simulation.links.actuator import Actuator, ActuatorCommand
from platoon_guard.simulation.results.run import finish
from platoon_guard.simulation.stepping import Simulation
from platoon_guard.simulation.worlds.sensors import SpeedReading
from support.places import CONFIG

SHORT = {"model.vehicles": 3, "attack.start": 0.0, "simulation.stop_time": 3.0}
CARS = load_scenario(CONFIG / "highway_shield.yaml").updated(SHORT | {"simulation.duration": 9.0})
ROBOTS = load_scenario(CONFIG / "robots_shield.yaml").updated(SHORT | {"simulation.duration": 6.0})
TICK = 1 / 256
needs_sumo = pytest.mark.skipif(not find_spec("libsumo"), reason="the extra sumo is not installed")


@given(st.lists(st.tuples(st.integers(1, 40), st.integers(0, 30)), min_size=1, max_size=12))
def test_an_actuator_obeys_the_latest_command_that_is_due_and_not_too_old(rows):
    dead, timeout = 10, 20  # ticks
    sent = np.cumsum([pause for pause, _ in rows])
    arrived = np.maximum.accumulate(sent + [transit for _, transit in rows])
    actuator = Actuator(dead * TICK, timeout * TICK, fallback=-8.0)
    for k in range(len(rows)):
        actuator.receive(ActuatorCommand(float(k), sent[k] * TICK, arrived[k] * TICK))
    for tick in range(arrived[-1] + dead + timeout + 2):
        due = np.flatnonzero(np.maximum(sent + dead, arrived) <= tick)
        in_force = len(due) > 0 and tick < sent[due[-1]] + dead + timeout
        assert actuator.acting(tick * TICK, (tick + 1) * TICK) == (due[-1] if in_force else -8)
    assert actuator.timing.longest_delay == max(dead, (arrived - sent).max()) * TICK
    assert actuator.timing.longest_silence > timeout * TICK and actuator.timing.timeouts > 0


def test_an_actuator_survives_any_value_and_any_stamp():
    actuator = Actuator(0.0, 0.1, fallback=-8.0)
    for value, expected in ((math.nan, 0), (math.inf, 100), (-1e308, -100)):
        actuator.receive(ActuatorCommand(value, sent=1e9, arrived=1.0))
        assert actuator.acting(1.0, 1.01) == expected
    assert actuator.acting(1.1, 1.11) == -8, "a stamp in the future must not put off the timeout"


def follower_of(scenario, vehicle=1, guard="shield"):
    return Follower(follower_settings(scenario, mode_named(guard))[vehicle - 1])


class Bench:
    """A `Wire` to each vehicle's own `Follower` and `VehicleGuard`, called every 25 ms."""

    def __init__(self, scenario, transit=0.002, stamped=True, dead_from=math.inf, shield=True):
        self.guards = [VehicleGuard(terms) for terms in plan(scenario, guard="shield").shield]
        self.followers = [follower_of(scenario, i + 1) for i in range(len(self.guards))]
        self.requests, self.outputs, self.announced = np.zeros((3, len(self.guards)))
        self.transit, self.stamped, self.dead_from = transit, stamped, dead_from
        self.shield = shield
        self.time, self.calls, self.messages, self.owned = 0.0, 0, {}, {}
        self.faults = set()
        self.readings = []

    def now(self):
        return self.time

    def wait_until(self, time):
        commands = []
        while (now := self.calls * 0.025) <= time and now < self.dead_from:
            self.calls += 1
            now = max(now, self.time)
            for i, (follower, guard) in enumerate(zip(self.followers, self.guards, strict=True)):
                honest = follower.step(now, self.messages.get(i, 0.0))
                self.announced[i] = follower.announced or 0.0
                request = self.requests[i] = self.owned.get(i, honest)
                self.outputs[i] = guard.command(now, request)[0] if self.shield else request
                self.faults |= {fault.message for fault in guard.status(now).faults}
                sent = now if self.stamped else None
                commands.append((i, ActuatorCommand(self.outputs[i], sent, now + self.transit)))
        self.time = max(self.time, time)
        return commands

    def sense(self, readings, world):
        self.readings += readings
        for reading in readings[:-1]:  # the last is the leader's
            guard, follower = self.guards[reading.vehicle - 1], self.followers[reading.vehicle - 1]
            time = min(reading.time, self.time)
            if isinstance(reading, SpeedReading):
                guard.sense_speed(self.time, reading.speed, time)
                follower.sense_speed(time, reading.speed)
                continue
            guard.sense_range(self.time, reading.reported, 0, 1e3, reading.relative_speed, time)
            follower.sense_gap(time, GapReading(reading.distance))
            if reading.relative_speed is not None:
                follower.sense_relative_speed(time, reading.relative_speed)

    def interfere(self, messages, step):
        self.messages, self.owned = messages, step.demands


def run_on(bench, scenario, waiting=0):
    with closing(Simulation(scenario, guarding_for(scenario, "shield"), wire=bench)) as simulation:
        for _ in range(waiting):
            simulation.loop.link.show()
        simulation.loop.link.move_off()
        while not simulation.done:
            simulation.advance()
    return finish(simulation)


def run_freely(scenario, **bench):
    return run_on(Bench(scenario, **bench), scenario)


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


@pytest.mark.parametrize(
    "scenario",
    [
        CARS,
        ROBOTS,
        CARS.updated({"shield.relative_speed_sensor": False, "model.headway": 1.5}),
        CARS.updated({"model.headway": 0.45}),
        pytest.param(CARS.updated({"simulation.plant": "sumo"}), marks=needs_sumo),
    ],
    ids=["cars", "robots", "ranges only", "too close", "sumo"],
)
def test_shields_that_have_long_been_braking_see_no_breach_as_the_vehicles_move_off(scenario):
    scenario = scenario.with_attack("none").updated({"simulation.duration": 2.0})
    bench = Bench(scenario)
    run = run_on(bench, scenario, waiting=100)
    assert bench.faults == set()
    assert run.summary["covered"], run.summary["notes"]
    own = [r for r in bench.readings if isinstance(r, SpeedReading) and r.vehicle == 1]
    assert own[0].time == pytest.approx(bench.time - 2.0), "the first odometry is at time zero"


@pytest.mark.parametrize(
    ("scenario", "within"), [(CARS, 0.5), (ROBOTS, 0.05)], ids=["cars", "robots"]
)
@pytest.mark.parametrize("attack", ["none", "sign_flip"])
def test_a_free_run_keeps_the_gaps_of_the_offline_one(scenario, within, attack):
    changes = {"disturbance.lower": -0.1 if scenario is ROBOTS else -1.0}
    changes["model.headway"] = 1.2  # so that the shields leave them alone
    scenario = scenario.with_attack(attack).updated(
        changes | {"simulation.disturbance": "manoeuvre", "simulation.duration": 6.0}
    )
    offline = simulate(scenario, guard="shield").gaps
    assert abs(offline - offline[0]).max() > 3 * within
    assert abs(run_freely(scenario).gaps - offline).max() < within


def sighted(follower, time, gap, speed):
    follower.sense_gap(time, gap)
    follower.sense_speed(time, speed)
    follower.sense_relative_speed(time, 0.0)


@pytest.mark.parametrize(("guard", "braking"), [("shield", -2.0), ("off", -8.0)])
def test_a_follower_brakes_without_its_sensors(guard, braking):
    follower = follower_of(CARS, guard=guard)
    assert (follower.step(0.0, 3.0), follower.announced) == (braking, None)
    sighted(follower, 0.1, GapReading(19.5), 25.0)
    assert follower.step(0.1, 0.0) == pytest.approx(0)
    sighted(follower, 0.4, GapReading(19.5), math.nan)
    assert follower.silent_sensors(0.4) == ["speed"]
    assert (follower.step(0.4, 3.0), follower.announced) == (braking, braking)


@pytest.mark.parametrize(("reach", "speed"), [(200.0, 25.0), (9.0, 10.0)])
def test_with_nothing_in_range_a_follower_keeps_a_speed_that_suits_its_sensor(reach, speed):
    follower = follower_of(CARS)
    for time in (0.0, 0.1, 0.2):
        sighted(follower, time, GapReading(reach, in_range=False), speed)
        assert follower.step(time, 0.0) == pytest.approx(0)
