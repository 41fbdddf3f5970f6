"""The check of a fit on data that it has not seen."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from ..auditing.findings import Verdict
from ..signals import Stretch, runs
from .declare import (
    Given,
    Reserve,
    declare,
    excess_speed,
    extremes,
    most,
    needed_accel_error,
    speed_noise,
)
from .drive import Command, Drive, used_steps
from .identify import FEWEST_SAMPLES, estimate

_FITTED_SHARE = 2 / 3  # the rest is kept for the check


@dataclass(frozen=True)
class Check:
    """The terms from two thirds of the log, tried on the third that they never saw.

    Attributes:
        verdict: Held or broken. Partly tested if the speed hardly changed in the last third, and
            untested if the first two thirds do not show lag and delay.
        stretches: The part that was held out.
        allowed: The acceleration error that those terms declared, in m/s².
        needed: The acceleration error that the held-out part needed, in m/s².
    """

    verdict: Verdict = Verdict.UNTESTED
    stretches: tuple[Stretch, ...] = ()
    allowed: float | None = None
    needed: float | None = None


def check_on_unseen(drives: Sequence[Drive], reserve: Reserve, given: Given) -> Check:
    """Fit and declare on the first two thirds of the used steps, and try that on the rest."""
    left = _FITTED_SHARE * used_steps(drives)
    seen, unseen = [], []
    for drive in drives:
        first = drive.used & (np.cumsum(drive.used) <= left)
        left -= int(drive.used.sum())
        seen.append(replace(drive, used=first))
        unseen.append(replace(drive, used=drive.used & ~first))
    found = estimate(seen, given.timing)
    seen, unseen = ([drive.forward() for drive in part] for part in (seen, unseen))
    if found.cause or min(map(used_steps, (seen, unseen))) < FEWEST_SAMPLES:
        return Check()
    declared = declare(seen, found, reserve, given.brake)
    if drives[0].kind is Command.DEMAND:
        # The terms promise no more braking than was seen, and set no limit to it if more is asked.
        model = replace(found.driveline.nominal, brake=inf)
        promised = replace(declared, brake=declared.brake or extremes(seen, model)[0])
        hardest = declared.brake and max(declared.brake, extremes(drives, model)[0])
        needed = needed_accel_error(unseen, promised, declared.speed_error, hardest)
    else:  # a robot may settle speed_error + accel_error lag above its setpoint
        excess = excess_speed(unseen, declared) + speed_noise(unseen, found.driveline).bound
        needed = max(excess - declared.speed_error, 0.0) / declared.lag
    verdict = Verdict.HELD if needed <= declared.accel_error else Verdict.BROKEN
    change = most(unseen, lambda drive: float(np.ptp(drive.response.values[1:][drive.used])))
    if verdict is Verdict.HELD and change <= 2 * declared.speed_error:
        verdict = Verdict.PARTLY_TESTED
    stretches = [
        Stretch(float(drive.times[first]), float(drive.times[after]))
        for drive in unseen
        for first, after in zip(*runs(drive.used), strict=True)
    ]
    return Check(verdict, tuple(stretches), declared.accel_error, needed)
