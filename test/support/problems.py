"""Scenarios and Hypothesis strategies that several test files use."""

import numpy as np
from hypothesis import strategies as st

from platoon_guard import Box, scenario_from
from platoon_guard.safety.certificate import Certificate

BOX_A, BOX_B = [0.40, 0.05, 0.05], [0.05, 0.90, 0.05]  # each safe; a direct switch is not


def platoon(**keys):
    """The paper's platoon. ``planner__margin=0`` sets planner.margin."""
    return scenario_from({name.replace("__", "."): value for name, value in keys.items()})


def linear(A, B, c, b=1.0, limit=1.0, continuous=False, **keys):
    matrices = {"model__A": A, "model__B": B} if continuous else {"model__F": A, "model__G": B}
    spaces = [{"c": row, "b": b} for row in np.atleast_2d(c)]
    return platoon(
        model__type="linear", limits__upper=limit, danger__half_spaces=spaces, **matrices, **keys
    )


def certificate_of(upper, **notes):
    """An unchecked claim about the paper's platoon with physical limits of 1 m/s²."""
    return Certificate(platoon(limits__upper=1.0).problem, Box.symmetric(upper), None, notes)


@st.composite
def stable_systems(draw, continuous=False):
    """(A, B, c, a random generator), with the slowest mode well inside the stable region."""
    random = np.random.default_rng(draw(st.integers(0, 2**31)))
    n, m, rows = draw(st.integers(1, 5)), draw(st.integers(1, 3)), draw(st.integers(1, 3))
    A = random.normal(size=(n, n))
    modes = np.linalg.eigvals(A)
    if continuous:
        A -= (modes.real.max() + draw(st.floats(0.4, 2.0))) * np.eye(n)
    else:
        A *= draw(st.floats(0.1, 0.93)) / abs(modes).max()
    return A, random.normal(size=(n, m)), random.normal(size=(rows, n)), random
