"""What the platoon models share: their states have a `Layout` on the road.

In every platoon vehicle 1 is the last, and gap i is ahead of vehicle i.
"""

from ..problem import Array, Layout, Problem

# The keys that take one entry for each command, and one for each state.
PER_COMMAND = (
    "model.kp", "model.kd", "limits.upper", "limits.lower",
    "danger.max_accel", "danger.max_brake", "danger.max_speed_error",
)  # fmt: skip
PER_STATE = ("initial.upper", "initial.lower", "governor.state_error", "simulation.start")


def layout_of(problem: Problem) -> Layout:
    """Return the layout of a problem that is known to be a platoon."""
    assert problem.layout is not None
    return problem.layout


class Platoon(Problem):
    """Vehicles in one lane."""

    layout: Layout

    def gaps(self, full: Array) -> Array:
        """Return ``gap_base + spacing error + headway (speed behind the gap)``, in m."""
        layout = self.layout
        behind = self.speeds(full)[:, :-1]
        return layout.gap_base + self.spacing_errors(full[:, :-1]) + layout.headway * behind

    def gap_names(self) -> list[str]:
        """Name each gap by its two vehicles."""
        count = len(self.layout.gap_rows)
        return [f"gap {i} (vehicles {i}, {i + 1})" for i in range(1, count + 1)]

    def coordinates(self, gap: int) -> list[tuple[Array, str]]:
        """Return a gap and its neighbours, and then a speed error."""
        gaps = [(row, f"error of gap {i + 1}, m") for i, row in enumerate(self.layout.gap_rows)]
        first = max(0, min(gap, len(gaps) - 2))
        return [*gaps[first:], (self.layout.speed_error_rows[0], "speed error of vehicle 1, m/s")]
