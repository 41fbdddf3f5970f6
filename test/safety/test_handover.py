import numpy as np
import pytest
from hypothesis import given
from pytest import approx

from platoon_guard import Box, InputError, NoSafeBoundsError, check_bounds, hold_time, plan
from platoon_guard.safety.certificate import Certificate
from platoon_guard.safety.linear.guard_protocol import GuardProtocol, Surroundings
from platoon_guard.safety.linear.records import GuardStatus, parse_state
from platoon_guard.safety.linear.switching import needed_hold
from support import independent
from support.independent import GAPS, F, G
from support.problems import BOX_A, BOX_B, linear, platoon, stable_systems

PROBLEM = platoon(limits__upper=1.0).problem
A, B = Box.symmetric(BOX_A), Box.symmetric(BOX_B)
HELD = A.intersection(B)


def worst_with_hold(steps):
    return independent.worst_of_schedule([BOX_A] * 150 + [HELD.upper] * steps + [BOX_B] * 150)


def least_gap(schedule):
    """Drive the platoon with the worst commands for each gap and each deadline."""
    h, least = independent.gains(F, G, GAPS, len(schedule)).astype(float), np.inf
    for row, deadline in np.ndindex(2, len(schedule)):
        state = np.zeros(5)
        for k in range(deadline + 1):
            state = F @ state + G @ (np.sign(h[deadline - k, row]) * schedule[k])
        least = min(least, 1 + state[row])
    return least


def test_two_safe_boxes_allow_1216_mm_by_a_direct_switch():
    worst = [max(c.worst for c in check_bounds(PROBLEM, box).constraints) for box in (A, B)]
    assert worst == approx([0.956, 0.938], abs=5e-4)
    assert worst_with_hold(0) == approx(1.216, abs=5e-4)


def test_the_direct_switch_crashes_and_the_handover_does_not():
    steps = round(hold_time(PROBLEM, A, HELD, B) / 0.5)
    assert least_gap([BOX_A] * 50 + [BOX_B] * 30) < -0.2
    assert least_gap([BOX_A] * 50 + [HELD.upper] * steps + [BOX_B] * 30) > 0


def test_the_hold_is_the_shortest_that_is_safe():
    assert hold_time(PROBLEM, A, HELD, B) == 3.5
    assert worst_with_hold(7) < 1 <= worst_with_hold(6)


def test_a_box_that_holds_all_history_needs_no_hold():
    assert hold_time(PROBLEM, HELD, HELD, B) == 0


def test_no_hold_makes_an_unsafe_box_safe():
    with pytest.raises(NoSafeBoundsError):
        hold_time(PROBLEM, A, A, A.hull(B))
    with pytest.raises(ValueError, match="inside the new one"):
        hold_time(PROBLEM, A, A, B)


@given(stable_systems())
def test_a_computed_hold_is_safe_on_any_plant(system):
    A, B, c, random = system
    old, new = random.uniform(0.01, 1, (2, B.shape[1]))
    old, new = (
        box * 0.98 / float(independent.worst(A, B, c, -box, box).max()) for box in (old, new)
    )
    held = np.minimum(old, new)
    steps = round(
        hold_time(linear(A, B, c, limit=1e9).problem, *map(Box.symmetric, (old, held, new)))
    )
    assert independent.worst_of_schedule([old] * 100 + [held] * steps + [new] * 100, A, B, c) < 1


def test_a_continuous_hold_is_safe_at_a_fine_step():
    problem = platoon(model__type="time_gap", model__dt=0.1).problem
    old, new = np.array([0.0, 0.38]), np.array([0.38, 0.0])
    hold = hold_time(problem, Box.symmetric(old), Box.zero(2), Box.symmetric(new))
    model = (*problem.plant.sampled()[:2], problem.danger.c)

    def worst(steps):
        return independent.worst_of_schedule([old] * 400 + [0 * old] * steps + [new] * 400, *model)

    assert worst(int(hold / 0.1)) < 2 <= worst(0)


def test_after_a_change_of_the_danger_set_the_hold_is_when_the_guarantee_begins():
    old, certificate = plan(platoon()).bounds, plan(platoon(danger__min_gap=0.5))
    new = certificate.bounds
    steps = round(hold_time(certificate.problem, old, new, new) / 0.5)
    h = abs(independent.gains(F, G, GAPS, 400))
    left = [
        (h[:k].sum(axis=0) @ new.upper + h[k:].sum(axis=0) @ old.upper).max()
        for k in (steps - 1, steps)
    ]
    assert left[1] < 0.5 <= left[0]


class Switching:
    """A guard of some vehicles that has A in force, on a clock that the test sets."""

    def __init__(self, vehicles=(1, 2, 3), store=lambda text: None):
        self.now = 0.0
        identity = GuardStatus("guard", "instance", vehicles, "clamp", True)
        surroundings = Surroundings(lambda: self.now, lambda box: None, store)
        self.guard = GuardProtocol(identity, surroundings, (A, A))

    def offer(self, box, now, hold=None, released=False):
        certificate = Certificate(PROBLEM, box, notes={"handover": {"released": released}})
        self.now = now
        self.guard.accept(certificate, "digest", hold or needed_hold(certificate, A, A))

    def upper_at(self, now):
        self.now = now
        self.guard.tick()
        return self.guard.box.upper.tolist()


def test_a_guard_narrows_at_once_and_widens_after_its_own_hold():
    switching = Switching()
    switching.offer(B, 100.0)
    assert switching.upper_at(103.9) == [0.05] * 3
    assert switching.upper_at(104.0) == BOX_B


def test_a_released_guard_of_one_vehicle_widens_at_once_to_a_box_around_its_history():
    switching = Switching(vehicles=(1,))
    switching.offer(A.scaled(1.01), 0.0, hold=1e9, released=True)
    assert switching.upper_at(0.0) == A.scaled(1.01).upper.tolist()


@pytest.mark.parametrize("box", [B, A.scaled(1.01)])
def test_a_guard_of_one_vehicle_never_widens_on_its_own(box):
    switching = Switching(vehicles=(1,))
    switching.offer(box, 0.0)
    assert switching.upper_at(1e9) == A.intersection(box).upper.tolist()


def test_a_guard_that_cannot_save_its_history_does_not_widen():
    def store(text):
        if parse_state(text)[0].upper[1] > 0.5:
            raise InputError("the disk is full")

    switching = Switching(store=store)
    switching.offer(B, 0.0)
    assert switching.upper_at(100.0) == [0.05] * 3
    assert switching.guard.unsaved == "the disk is full"
