"""What an audit can say about one assumption: held, broken or untested."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum

from ..signals import Curve, Stretch, joined

_SAME_EVENT = 0.5  # s: broken stretches this close together are reported as one


class Verdict(str, Enum):
    """What the signals showed."""

    HELD = "held"
    PARTLY_TESTED = "partly tested"  # nothing broke where it was tested, but signals have holes
    UNTESTED = "untested"
    BROKEN = "broken"


@dataclass(frozen=True, eq=False)
class Comparison:
    """For a plot: a measured signal in ``unit``, beside what was predicted and allowed."""

    unit: str
    measured: Curve
    predicted: Curve | None = None
    lower: Curve | None = None
    upper: Curve | None = None
    command: Curve | None = None


@dataclass(frozen=True, eq=False)
class AssumptionCheck:
    """The verdict on one assumption for one vehicle.

    Attributes:
        assumption: Its name.
        vehicle: The vehicle's number. Vehicle 1 is the last.
        verdict: ``HELD`` only if it was tested over the whole recording.
        note: What was assumed, or why it could not be tested.
        broken: When it broke.
        untested: The holes in which it could not be tested.
        comparison: What to plot, if anything was compared.
    """

    assumption: str
    vehicle: int
    verdict: Verdict
    note: str
    broken: tuple[Stretch, ...] = ()
    untested: tuple[Stretch, ...] = ()
    comparison: Comparison | None = None


def untested(
    assumption: str, vehicle: int, reason: str, comparison: Comparison | None = None
) -> AssumptionCheck:
    """Return the finding for an assumption that the signals cannot test."""
    return AssumptionCheck(assumption, vehicle, Verdict.UNTESTED, reason, comparison=comparison)


def judged(
    assumption: str,
    vehicle: int,
    note: str,
    broken: Iterable[Stretch],
    holes: Iterable[Stretch],
    comparison: Comparison | None = None,
) -> AssumptionCheck:
    """Return the finding for an assumption that was tested everywhere but in the ``holes``."""
    events = joined(broken, _SAME_EVENT)
    unseen = joined(holes)
    verdict = Verdict.HELD
    if events:
        verdict = Verdict.BROKEN
    elif unseen:
        verdict = Verdict.PARTLY_TESTED
    return AssumptionCheck(assumption, vehicle, verdict, note, events, unseen, comparison)
