"""What the platoon models share: a `Layout` on the road, and the danger set that follows from it.

In every platoon vehicle 1 is the last, and gap i is ahead of vehicle i.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...errors import InputError
from ..problem import Array, Danger, Layout, Model, Problem, Words
from ..values import spread

# The keys that take one entry for each command, and one for each state.
PER_COMMAND = (
    "model.kp", "model.kd", "limits.upper", "limits.lower",
    "danger.max_accel", "danger.max_brake", "danger.max_speed_error",
)  # fmt: skip
PER_STATE = ("initial.upper", "initial.lower", "governor.state_error", "simulation.start")


def platoon_words(commanded: str) -> Words:
    """Return the words of a platoon whose commands go to each ``commanded``."""
    return Words(commanded, "vehicle", "m/s²", "gap", "m", "gap, m")


def layout_of(problem: Problem) -> Layout:
    """Return the layout of a problem that is known to be a platoon."""
    assert problem.layout is not None
    return problem.layout


class Platoon(Model):
    """A model of vehicles in one lane."""

    def danger(self, values: Mapping[str, Any], layout: Layout | None) -> list[Danger]:
        """Return a half-space for each gap, then those for the limits that the scenario sets.

        A gap is in danger when ``-error >= gap_base + headway min_speed - min_gap``.
        """
        assert layout is not None
        commands = len(layout.accel_rows)
        desired = layout.gap_base + layout.headway * values.get("danger.min_speed", 0.0)
        room = desired - values["danger.min_gap"]
        if room.min() <= 0:
            raise InputError(
                f"danger.min_gap: {values['danger.min_gap']:g} m is not below the desired gap of "
                f"{desired.min():g} m, so the danger set holds the origin"
            )
        parts = [_rows("gap_{}", "gap", -layout.gap_rows, np.zeros((len(room), commands)), room)]
        accel_key = "danger.max_accel"
        brake_key = "danger.max_brake" if "danger.max_brake" in values else accel_key
        speed_key = "danger.max_speed_error"
        no_command = np.zeros((commands, commands))
        for key, name, kind, on_state, on_command in (
            (accel_key, "accel_{}", "accel", layout.accel_rows, layout.accel_direct),
            (brake_key, "brake_{}", "accel", -layout.accel_rows, -layout.accel_direct),
            (speed_key, "too_fast_{}", "speed", layout.speed_error_rows, no_command),
            (speed_key, "too_slow_{}", "speed", -layout.speed_error_rows, no_command),
        ):
            if key in values:
                limits = spread(values[key], commands, key, self.words.commanded)
                parts.append(_rows(name, kind, on_state, on_command, limits))
        return parts

    def speed_drift(self, problem: Problem) -> Array:
        """Return the layout's row."""
        return layout_of(problem).speed_drift

    def gaps(self, problem: Problem, full: Array) -> Array:
        """Return ``gap_base + spacing error + headway (speed behind the gap)``, in m."""
        layout = layout_of(problem)
        behind = self.speeds(problem, full)[:, :-1]
        return layout.gap_base + full[:, :-1] @ layout.gap_rows.T + layout.headway * behind

    def gap_names(self, problem: Problem) -> list[str]:
        """Name each gap by its two vehicles."""
        count = len(layout_of(problem).gap_rows)
        return [f"gap {i} (vehicles {i}, {i + 1})" for i in range(1, count + 1)]

    def speeds(self, problem: Problem, full: Array) -> Array:
        """Return the reference speed plus each vehicle's difference from it."""
        return full[:, -1:] + full[:, :-1] @ layout_of(problem).speed_rows.T

    def spacing_errors(self, problem: Problem, states: Array) -> Array:
        """Return each gap less the desired one."""
        return states @ layout_of(problem).gap_rows.T

    def settling_errors(self, problem: Problem, states: Array) -> Array:
        """Return the speed errors."""
        return states @ layout_of(problem).speed_error_rows.T

    def coordinates(self, problem: Problem, gap: int) -> list[tuple[Array, str]]:
        """Return a gap and its neighbours, and then a speed error."""
        layout = layout_of(problem)
        gaps = [(row, f"error of gap {i + 1}, m") for i, row in enumerate(layout.gap_rows)]
        first = max(0, min(gap, len(gaps) - 2))
        return [*gaps[first:], (layout.speed_error_rows[0], "speed error of vehicle 1, m/s")]


def _rows(name: str, kind: str, on_state: Array, on_command: Array, limits: Array) -> Danger:
    names = tuple(name.format(i + 1) for i in range(len(limits)))
    return Danger(names, (kind,) * len(limits), on_state, on_command, limits)
