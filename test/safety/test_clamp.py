import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from platoon_guard.model.time_units import nanoseconds
from platoon_guard.safety.linear.clamp import Gate, clamp

SECOND = nanoseconds(1)


@pytest.mark.parametrize(
    ("request_", "command"),
    [
        (-1e308, -0.3), (math.nextafter(-0.3, -1), -0.3), (-0.3, -0.3), (0.1, 0.1), (0.2, 0.2),
        (math.nextafter(0.2, 1), 0.2), (1e308, 0.2), (math.nan, 0), (math.inf, 0), (-math.inf, 0),
    ],
)  # fmt: skip
def test_swept_past_both_bounds(request_, command):
    assert clamp(request_, -0.3, 0.2) == command


def test_a_command_is_held_until_the_timeout_and_not_at_it():
    gate = Gate(1.0, -1, 1)
    assert gate.output(0) == 0
    gate.receive(0.5, SECOND)
    assert [gate.output(t) for t in (SECOND, 2 * SECOND - 1, 2 * SECOND)] == [0.5, 0.5, 0]
    assert gate.output(SECOND - 1) == 0  # a clock that goes back
    gate.reset()
    assert gate.output(SECOND) == 0


def test_the_counters():
    gate = Gate(1.0, -1, 1)
    for value in (0.5, 2.0, math.nan):
        gate.receive(value, 0)
    assert (gate.received, gate.clamped, gate.rejected) == (3, 1, 1)


def test_the_jerk_limit_slews_but_yields_to_the_bounds_and_to_faults():
    gate = Gate(1.0, -1, 1, jerk_limit=2.0)
    assert [gate.receive(1.0, k * SECOND // 8) for k in range(4)] == [0, 0.25, 0.5, 0.75]
    gate.set_bounds(-0.1, 0.1)
    assert gate.output(3 * SECOND // 8) == 0.1
    assert gate.receive(math.nan, 3 * SECOND // 8) == 0
    assert gate.receive(1.0, 10 * SECOND) == 0  # after silence it starts again from zero


STEP = st.tuples(st.floats(), st.integers(-SECOND, 2 * SECOND), st.none() | st.floats(0, 5))


@settings(max_examples=200)
@given(st.lists(STEP), st.sampled_from([0, 0.5, 1e30]))
def test_whatever_arrives_the_output_is_inside_the_bounds(steps, jerk):
    gate, now = Gate(1.0, jerk_limit=jerk), 0
    for value, wait, bound in steps:
        now += wait
        if bound is not None:
            gate.set_bounds(-bound / 2, bound)
        assert gate.lower <= gate.output(now) <= gate.upper
        assert gate.lower <= gate.receive(value, now) <= gate.upper
