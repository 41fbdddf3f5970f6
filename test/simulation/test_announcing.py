"""What a live follower tells the vehicle behind, when its shield answers late."""

import math

import pytest

from platoon_guard import load_scenario
from platoon_guard.control.follower import Follower
from platoon_guard.control.settings import follower_settings
from platoon_guard.safety.modes import SHIELD
from platoon_guard.safety.shield.ranges import GapReading
from support.places import CONFIG

CARS = load_scenario(CONFIG / "highway_shield.yaml")


def announcements(limit, late, heard_until=math.inf):
    """Return, for each step from 2 s on, what is announced with and without hearing the shield."""
    followers = [Follower(follower_settings(CARS, SHIELD)[1]) for _ in range(2)]
    demands = []
    found = []
    for step in range(80):
        time = step * 0.05
        for follower in followers:
            follower.sense_speed(time, 25.0)
            follower.sense_relative_speed(time, 0.0)
            follower.sense_gap(time, GapReading(2.0 + 25.0 * CARS["model.headway"]))
            demand = follower.step(time, math.sin(3 * time))
        demands.append(demand)
        if step >= late and time < heard_until:
            followers[0].hear_shield(time, min(limit, demands[step - late]))
        if time >= 2.0:
            found.append((followers[0].announced, followers[1].announced, demand))
    return found


@pytest.mark.parametrize("late", [0, 1, 5])
def test_it_announces_its_demand_less_what_the_shield_withheld(late):
    passed = announcements(math.inf, late)
    assert all(told == own for told, own, _ in passed)
    assert len({own for _, own, _ in passed}) == len(passed), "the demand must move"
    for told, own, demand in announcements(-4.0, late):
        assert told == pytest.approx(own - (demand + 4.0))


def test_a_silent_shields_last_limit_is_forgotten():
    assert all(told == own for told, own, _ in announcements(-4.0, 0, heard_until=1.4))
