"""Ploeg's CACC platoon: continuous, with gaps that grow with speed, behind a free leader."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ...errors import InputError
from ..keys import FOLLOWER_KEYS, MAX_STATES, PER_COMMAND, PER_STATE
from ..problem import Array, Layout, Leader, Plant, Problem, Words
from ..values import spread
from .assembly import assembled

FOLLOWER_STATES = ("spacing_error", "relative_speed", "accel", "accel_demand")


class TimeGapPlatoon(Problem):
    """The state is (e, dv, a, u) of each follower, and then the leader's a.

        e' = dv - headway a        dv' = a_ahead - a        lag a' = u - a
        headway u' = -u + kp e + kd e' + w

    e is the spacing error ``gap - (standstill + headway v)``, dv the relative speed, a the
    acceleration and u the demand. The leader's u is the disturbance.

    With a headway of zero the filter is gone, and the driveline takes ``kp e + kd e' + w`` at once.
    The state u then only follows it. Such a platoon has no linear proof.
    """

    kind = "time_gap"
    words = Words("follower")
    defaults: ClassVar = {
        "model.dt": 0.1,
        "model.speed": 25.0,
        "model.kd": 0.7,
        "limits.upper": 3.0,
    }
    lists: ClassVar = {
        **dict.fromkeys(PER_COMMAND, (("followers", 1),)),
        **dict.fromkeys(PER_STATE, (("followers", len(FOLLOWER_STATES)), ("leader", 1))),
        **dict.fromkeys((*FOLLOWER_KEYS, "model.headway", "model.standstill"), (("followers", 1),)),
        "model.lag": (("followers", 1), ("leader", 1)),
    }

    @classmethod
    def built(cls, values: dict[str, Any]) -> Problem:
        """Build the equations above."""
        count = values["model.vehicles"]
        followers = count - 1
        size = 4 * followers + 1
        if size > MAX_STATES:
            raise InputError(f"model.vehicles: the limit for time_gap is {(MAX_STATES + 3) // 4}")
        kp, kd, headway, standstill = (
            spread(values[f"model.{name}"], followers, f"model.{name}", "follower")[:, None]
            for name in ("kp", "kd", "headway", "standstill")
        )
        lag = spread(values["model.lag"], count, "model.lag", "vehicle")[:, None]
        identity = np.eye(size)
        e, dv, a, u = (identity[k:-1:4] for k in range(4))  # rows that pick these of a state
        leader = identity[-1:]
        e_rate = dv - headway * a
        A = np.empty((size, size))
        A[0:-1:4] = e_rate
        A[1:-1:4] = np.vstack([a[1:], leader]) - a
        filtered = headway > 0
        filter_time = np.where(filtered, headway, lag[:-1])
        A[2:-1:4] = (np.where(filtered, u, kp * e + kd * e_rate) - a) / lag[:-1]
        A[3:-1:4] = (-u + kp * e + kd * e_rate) / filter_time
        A[-1:] = -leader / lag[-1]
        names = [f"{part}_{i}" for i in range(1, count) for part in FOLLOWER_STATES]
        plant = Plant(
            A=A,
            B=(np.where(filtered, u, u + a) / filter_time).T,
            E=leader.T / lag[-1],
            dt=values["model.dt"],
            continuous=True,
            states=(*names, f"accel_{count}"),
        )
        layout = Layout(
            gap_base=standstill[:, 0],
            gap_rows=e,
            headway=headway[:, 0],
            speed_rows=-np.triu(np.ones((count, followers))) @ dv,
            speed_drift=leader[0],
            speed_error_rows=-dv,
            accel_rows=u,
            accel_direct=np.zeros((followers, followers)),
        )
        return assembled(cls, values, plant, layout, "model.kp, model.kd, model.lag, model.headway")

    @cached_property
    def plant_with_errors(self) -> Plant:
        """The plant with a column of E for each error. The states e and dv stay the true ones.

        A follower's real acceleration is ``a + p``, where a is its driveline's output and p the
        error. Its controller knows a, and reads the gap, the speed and the relative speed too high
        by g, s and r. The leader has no error: its limits bound what it really does.

            e' = dv - headway (a + p)        dv' = (a_ahead + p_ahead) - (a + p)
            headway u' = -u + kp (e + g - headway s) + kd (dv + r - headway a) + w
        """
        if not np.all(self.platoon_layout.headway):
            raise InputError(
                "model.headway: must be above 0 for the linear proof, which divides by it. "
                "Constant spacing runs on separate vehicles, with the shield or with no guard"
            )
        if self.uncertainty.is_zero:
            return self.plant
        states, followers = self.plant.B.shape
        kp, kd, headway = (
            spread(self.values[name], followers, name, "follower")
            for name in ("model.kp", "model.kd", "model.headway")
        )
        identity = np.eye(states)
        e, dv, _, u = (identity[:, k:-1:4] for k in range(4))  # a column for each follower
        dv_behind = np.hstack([np.zeros((states, 1)), dv[:, :-1]])
        accel = -headway * e - dv + dv_behind
        gap = kp / headway * u
        speed = -kp * u
        relative_speed = kd / headway * u
        gains = np.stack([accel, gap, speed, relative_speed], axis=1)
        return replace(self.plant, E=np.hstack([self.plant.E, self.uncertainty.as_inputs(gains)]))

    @cached_property
    def leader(self) -> Leader:
        """The highest vehicle, whose limits are the disturbance's box."""
        return Leader(
            lower=float(self.disturbance.lower[0]),
            upper=float(self.disturbance.upper[0]),
            min_speed=self.values["danger.min_speed"],
        )

    def assumptions(self) -> list[str]:
        """Speak of the leader's limits, of the lowest speed, and of the declared errors."""
        leader = self.leader
        lines = [
            f"The leader's acceleration stays from {leader.lower:g} to {leader.upper:g} m/s².",
            f"No follower drives slower than {leader.min_speed:g} m/s.",
        ]
        errors = self.uncertainty
        if errors.is_zero:
            return lines
        return [
            *lines,
            f"A follower's real acceleration is within {_listed(errors.accel)} m/s² of its "
            "driveline's output, which is the acceleration that its ACC uses.",
            f"A follower's ACC reads its gap to within {_listed(errors.gap)} m, its speed to "
            f"within {_listed(errors.speed)} m/s, and its relative speed to within "
            f"{_listed(errors.relative_speed)} m/s.",
            "Each error may change at any time. The danger set is about the true gaps.",
        ]

    def honest_gains(self) -> tuple[Array, Array]:
        """Send each follower the demand of the vehicle ahead."""
        states, followers = self.plant.B.shape
        demands_ahead = np.vstack([np.eye(states)[7::4], np.zeros(states)])
        return demands_ahead, np.eye(followers)[:, -1:]

    def unsettled_starts(self, start: Array) -> Iterator[tuple[Array, str]]:
        """Yield none: the leader's manoeuvre gives the CACC its work."""
        yield from ()

    def crashes(self, in_danger: Array, gaps: Array) -> Array:
        """Count a gap only if it really closes. It meets its half-space only at ``min_speed``."""
        crashed = super().crashes(in_danger, gaps)
        crashed[:, : gaps.shape[1]] = gaps <= self.crash_gap
        return crashed


def _listed(bounds: Array) -> str:
    """Give one number if all followers share it, and else each one's, from vehicle 1 on."""
    if np.all(bounds == bounds[0]):
        return f"{bounds[0]:g}"
    return f"[{', '.join(f'{bound:g}' for bound in bounds)}]"
