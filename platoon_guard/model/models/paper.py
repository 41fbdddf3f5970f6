"""The platoon of Kafash et al.: discrete, with fixed gaps, and a command for every vehicle."""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np

from ..keys import PER_COMMAND, PER_STATE
from ..problem import Array, Layout, Plant, Problem, Words
from ..values import spread
from .assembly import assembled
from .linear import lqr_gains

PAPER_LIMITS = (1.0954451, 0.8944272, 1.0488088)  # m/s²: the roots of its gamma (1.2, 0.8, 1.1)

_SLOW_START = 0.3  # share of the cruise speed: 5 m/s in the paper's platoon
_HALVINGS = 8


class PaperPlatoon(Problem):
    """The state is the gap errors e, then the speed errors v.

        e_i+ = e_i + dt (v_{i+1} - v_i)
        v_i+ = (1 + beta_i) v_i + kp_i (e_i - e_{i-1}) + kd_i (v_{i+1} - 2 v_i + v_{i-1}) + dt w_i

    Terms for a missing neighbour drop out, and the gains already include the time step. A
    disturbance is an acceleration, and enters as the command does.
    """

    kind = "platoon"
    words = Words("vehicle")
    defaults: ClassVar = {"model.dt": 0.5, "model.speed": 16.667, "model.kd": 0.3}
    lists: ClassVar = {
        **dict.fromkeys(PER_COMMAND, (("vehicles", 1),)),
        **dict.fromkeys(PER_STATE, (("followers", 1), ("vehicles", 1))),
        "model.beta": (("vehicles", 1),),
        "model.gap": (("followers", 1),),
        "disturbance.upper": (("vehicles", 1),),
        "disturbance.lower": (("vehicles", 1),),
    }
    reads_states = True
    leader = None  # the first vehicle takes a command like the others

    @classmethod
    def built(cls, values: dict[str, Any]) -> Problem:
        """Build the equations above."""
        count = values["model.vehicles"]
        dt = values["model.dt"]
        kp = spread(values["model.kp"], count, "model.kp", "vehicle")[:, None]
        kd = spread(values["model.kd"], count, "model.kd", "vehicle")[:, None]
        beta = spread(values["model.beta"], count, "model.beta", "vehicle")[:, None]
        gap_rows, speed_rows = np.split(np.eye(2 * count - 1), [count - 1])
        ahead = np.diff(np.eye(count), axis=0)  # takes speeds to "the one ahead less one's own"
        acc = -kp * (ahead.T @ gap_rows) - kd * (ahead.T @ ahead @ speed_rows)
        F = np.vstack([gap_rows + dt * ahead @ speed_rows, (1 + beta) * speed_rows + acc])
        G = dt * speed_rows.T
        names = [f"gap_error_{i}" for i in range(1, count)]
        names += [f"speed_error_{i}" for i in range(1, count + 1)]
        layout = Layout(
            gap_base=spread(values["model.gap"], count - 1, "model.gap", "gap"),
            gap_rows=gap_rows,
            headway=np.zeros(count - 1),
            speed_rows=speed_rows,
            speed_drift=np.zeros(len(F)),
            speed_error_rows=speed_rows,
            accel_rows=acc / dt,
            accel_direct=np.eye(count),
        )
        plant = Plant(A=F, B=G, E=G, dt=dt, continuous=False, states=tuple(names))
        values.setdefault("limits.upper", np.resize(PAPER_LIMITS, count).tolist())
        return assembled(cls, values, plant, layout, "model.kp, model.kd, model.beta, model.dt")

    def honest_gains(self) -> tuple[Array, Array]:
        """Return the LQR, as the paper does."""
        return lqr_gains(self.plant)

    def unsettled_starts(self, start: Array) -> Iterator[tuple[Array, str]]:
        """Start every vehicle slow, by less and less."""
        everyone = self.platoon_layout.speed_rows.sum(axis=0)
        for halvings in range(_HALVINGS):
            slow = round(_SLOW_START * self.values["model.speed"], 2) / 2**halvings
            yield start - slow * everyone, f"{slow:g} m/s below the cruise speed"
