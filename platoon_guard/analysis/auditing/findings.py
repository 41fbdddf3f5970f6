"""What an audit can say about one assumption, and the declared value that would have held."""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from functools import partial
from math import ceil, floor, inf, isfinite, log10
from typing import Any, TypeVar

from ...model.problem import Array
from ...safety.shield.field_terms import FieldTerms
from ...safety.shield.terms import ShieldTerms
from ..signals import Curve, Stretch, joined, samples_where

SAME_EVENT = 0.5  # s: stretches this close together are reported as one

# Every number of three digits from 0.0001 to 999,000.
_ROUND_NUMBERS = [
    float(f"{digits}e{power}") for power in range(-6, 4) for digits in range(100, 1000)
]
# The scenario's keys of the terms that are not named as they are.
KEYS = {
    "accel_error": "uncertainty.accel",
    "gap_error": "uncertainty.gap",
    "speed_error": "uncertainty.speed",
    "relative_speed_error": "uncertainty.relative_speed",
}
LONGEST_TIME = 10.0  # s: no lag or delay beyond this is suggested

_Terms = TypeVar("_Terms", ShieldTerms, FieldTerms)


class Judgement(str, Enum):
    """What the signals showed."""

    HELD = "held"
    PARTLY_TESTED = "partly tested"  # nothing broke where it was tested, but that is not everywhere
    UNTESTED = "untested"
    BROKEN = "broken"


@dataclass(frozen=True, order=True)
class Breach(Stretch):
    """A stretch in which a signal passed its limit by up to ``excess``, beyond all its errors."""

    excess: float


@dataclass(frozen=True)
class Remedy:
    """With the scenario's ``key`` at ``needed``, and with ``also``, nothing would have broken."""

    key: str
    declared: float
    needed: float
    also: "Remedy | None" = None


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
        verdict: ``HELD`` only if it was tested over the whole recording.
        note: What was assumed, or why it could not be tested.
        broken: When it broke.
        untested: The holes in which it could not be tested.
        comparison: What to plot, if anything was compared.
        excess: By how much it broke at most, in ``unit``, if that is a finite amount.
        worst: The stretch of ``broken`` in which it broke by that much.
        remedies: Each alone would have kept it from breaking.
        doubt: Why it is only partly tested, apart from holes.
        vehicle: The vehicle's number, from `of`. Vehicle 1 is the last.
    """

    assumption: str
    verdict: Judgement
    note: str
    broken: tuple[Stretch, ...] = ()
    untested: tuple[Stretch, ...] = ()
    comparison: Comparison | None = None
    excess: float | None = None
    unit: str = ""
    worst: Stretch = Stretch(0.0, 0.0)  # noqa: RUF009 (it is frozen)
    remedies: tuple[Remedy, ...] = ()
    doubt: str = ""
    vehicle: int = 0

    def of(self, vehicle: int) -> "AssumptionCheck":
        """Give this finding to a vehicle, unless it is already another's."""
        return replace(self, vehicle=self.vehicle or vehicle)

    def doubted(self, doubt: str) -> "AssumptionCheck":
        """Return this finding as partly tested, if it had held."""
        if self.verdict not in (Judgement.HELD, Judgement.PARTLY_TESTED):
            return self
        doubts = f"{self.doubt}; {doubt}" if self.doubt else doubt
        return replace(self, verdict=Judgement.PARTLY_TESTED, doubt=doubts)


def events(stretches: Iterable[Stretch]) -> tuple[Stretch, ...]:
    """Join the stretches that are reported as one."""
    return joined((Stretch(each.start, each.end) for each in stretches), SAME_EVENT)


def events_where(times: Array, flags: Array) -> tuple[Stretch, ...]:
    """Return the `events` of the flagged samples."""
    return events(samples_where(times, flags))


def untested(assumption: str, reason: str, comparison: Comparison | None = None) -> AssumptionCheck:
    """Return the finding for an assumption that the signals cannot test."""
    return AssumptionCheck(assumption, Judgement.UNTESTED, reason, comparison=comparison)


def judged(
    assumption: str,
    note: str,
    broken: Sequence[Stretch] = (),
    holes: Iterable[Stretch] = (),
    comparison: Comparison | None = None,
    unit: str = "",
    remedies: tuple[Remedy, ...] = (),
) -> AssumptionCheck:
    """Return the finding for an assumption that was tested everywhere but in the ``holes``."""
    unseen = joined(holes)
    if not broken:
        verdict = Judgement.PARTLY_TESTED if unseen else Judgement.HELD
        return AssumptionCheck(assumption, verdict, note, (), unseen, comparison)
    times = events(broken)
    largest = max(broken, key=lambda each: each.excess if isinstance(each, Breach) else -inf)
    excess = largest.excess if isinstance(largest, Breach) and largest.excess < inf else None
    worst = next(event for event in times if event.end >= largest.end)
    return AssumptionCheck(
        assumption, Judgement.BROKEN, note, times, unseen, comparison, excess, unit, worst, remedies
    )


def nearest_holding(breaks: Callable[[float], object], start: float, limit: float) -> float | None:
    """Return the first number of three digits, from ``start`` toward ``limit``, that holds.

    All beyond one that holds must hold too. Both ends are zero or more, and are not tried.
    """
    low, high = sorted((start, limit))
    numbers = [number for number in _ROUND_NUMBERS if low < number < high]
    if limit < start:
        numbers.reverse()
    if not numbers or breaks(numbers[-1]):
        return None
    return numbers[bisect_left(numbers, True, key=lambda number: not breaks(number))]


def rounded_up(value: float) -> float:
    """Return the least number of three digits that is no less than ``value``."""
    if value == 0 or not isfinite(value):
        return value
    places = 2 - floor(log10(abs(value)))
    return round(ceil(round(value * 10.0**places, 6)) / 10.0**places, places)


def remedies_in(
    terms: _Terms, breaks: Callable[[_Terms], object], limits: Mapping[str, float]
) -> tuple[Remedy, ...]:
    """Search each named term alone, toward its limit, for the nearest value that breaks nothing."""
    section = "field" if isinstance(terms, FieldTerms) else "shield"

    def breaks_with(name: str, value: Any) -> object:
        return breaks(replace(terms, **{name: value}))

    remedies = []
    for name, limit in limits.items():
        declared = getattr(terms, name)
        if needed := nearest_holding(partial(breaks_with, name), declared, limit):
            remedies.append(Remedy(KEYS.get(name, f"{section}.{name}"), declared, needed))
    return tuple(remedies)
