"""Several range sensors, of which up to ``liars`` may lie.

With f liars, the (f + 1)-th largest reading is at most an honest sensor's, and the (f + 1)-th
smallest is at least one's. So the true gap lies between the two, give or take the errors. The guard
votes in the same way, on the room that each sensor leaves.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from math import inf

import numpy as np

from ...model.problem import Array
from ...safety.shield.terms import ShieldTerms
from ..signals import LARGEST_VALUE, Stretch, TimeSeries, joined, samples_where, signal
from .findings import SAME_EVENT, AssumptionCheck, Remedy, Verdict, judged, untested
from .limits import ROUNDING, excesses
from .sensors import swing_of


@dataclass(frozen=True)
class Outvoted:
    """A range sensor that disagreed with the vote by more than the declared errors.

    Attributes:
        vehicle: The follower's number.
        sensor: The sensor's number, from 1.
        stretches: When.
        reason: What it read, in words.
        excess: By how much its gap was off at most, beyond the errors, in m.
        refuted: Whether it must be one of the liars.
    """

    vehicle: int
    sensor: int
    stretches: tuple[Stretch, ...]
    reason: str
    excess: float
    refuted: bool


@dataclass(frozen=True, eq=False)
class Vote:
    """The ``gap`` by the vote, and the ``most`` that it can be at each of its times, in m.

    ``undecided`` is when too few sensors had a reading to outvote the liars.
    """

    gap: TimeSeries
    most: Array | None = None
    undecided: tuple[Stretch, ...] = ()
    outvoted: tuple[Outvoted, ...] = ()


def ranked(readings: Array, liars: int) -> Array:
    """Return the (liars + 1)-th largest of each column, or else its smallest. NaN is no reading."""
    ordered = -np.sort(-readings, axis=0)
    rank = np.clip((~np.isnan(readings)).sum(axis=0) - 1, 0, liars)
    return np.take_along_axis(ordered, rank[None], axis=0)[0]


def vote_on_gaps(vehicle: int, terms: ShieldTerms, gaps: Sequence[TimeSeries], liars: int) -> Vote:
    """Vote at each time at which any sensor has a sample."""
    if len(gaps) == 1 or not any(len(g.times) or len(g.too_low) for g in gaps):
        return Vote(gaps[0])
    times = reduce(np.union1d, (t for g in gaps for t in (g.times, g.too_low, g.too_high)))
    lows, highs = np.stack([_interval(gap, times) for gap in gaps], axis=1)
    least, most = ranked(lows, liars), -ranked(-highs, liars)
    voted = np.minimum(least, most)
    believed = ranked(highs, liars)
    decided = (~np.isnan(lows)).sum(axis=0) > liars
    # Beyond its ends a sensor's reading is only held, which convicts nobody.
    exact = decided & ~np.any([_is_held(gap, times) for gap in gaps], axis=0)
    errors = [sensor.gap_error for sensor in terms.range_sensors]
    # Between its samples, a gap is within this of the straight line.
    steps = [min(gap.longest_step / 2, 1.0) for gap in gaps if len(gap.times) > 1]
    slack = max(errors) + swing_of(terms) * max(steps, default=0.0) ** 2 / 8 + ROUNDING
    outvoted = []
    with np.errstate(invalid="ignore"):
        for k, gap in enumerate(gaps):
            short, long = least - highs[k], lows[k] - believed
            excess = np.where(exact, np.fmax(short, long) - errors[k] - slack, np.nan)
            if found := excesses(times, excess):
                lie = np.fmax(lows[k] - most, -inf if gap.of_scan else short) - errors[k] - slack
                worst = np.nanargmax(excess)
                reads = "nothing" if highs[k, worst] == inf else f"{lows[k, worst]:.4g} m"
                gives = "nothing" if believed[worst] == inf else f"{least[worst]:.4g} m"
                reason = f"at worst it reads {reads}, where the vote gives {gives}"
                stretches = joined((Stretch(each.start, each.end) for each in found), SAME_EVENT)
                refuted = bool((lie[exact] > 0).any())
                most_off = min(float(excess[worst]), LARGEST_VALUE)
                outvoted.append(Outvoted(vehicle, k + 1, stretches, reason, most_off, refuted))
    gap = signal(times, np.where(np.isinf(most), inf, voted))
    gap = replace(gap, shifts=gaps[0].shifts, pace=_pace(gaps))
    undecided = joined(samples_where(times, ~decided & np.isfinite(voted)), SAME_EVENT)
    return Vote(gap, most[np.searchsorted(times, gap.times)], undecided, tuple(outvoted))


def _is_held(gap: TimeSeries, times: Array) -> Array:
    if len(gap.times) < 2:
        return np.zeros(len(times), dtype=bool)
    beyond = np.maximum(gap.times[0] - times, times - gap.times[-1])
    return (beyond > 0) & (beyond <= gap.longest_step)


def _interval(gap: TimeSeries, times: Array) -> Array:
    """Return the least and the most gap that one sensor claims at each time. NaN is no claim.

    Too close is anywhere in its blind zone. Nothing in range is beyond all that it ever saw.
    """
    kinds = (gap.times, gap.too_low, gap.too_high)
    stamps = np.concatenate(kinds)
    if len(stamps) < 2:
        return np.full((2, len(times)), np.nan)
    kind = signal(stamps, np.repeat([0.0, 1.0, 2.0], [len(each) for each in kinds]))
    # Its first and last readings hold for one step, since the sensors are not in phase.
    near = np.clip(times, kind.times[0], kind.times[-1])
    known = kind.covers(near) & (np.abs(near - times) <= kind.usual_step)
    before = kind.values[np.searchsorted(kind.times, near, "right") - 1]
    after = kind.values[np.searchsorted(kind.times, near, "left")]
    seen = np.interp(times, gap.times, gap.values) if len(gap.times) else np.nan
    far = float(gap.values.max()) if len(gap.times) else inf
    lows = [np.choose(side.astype(int), [seen, 0.0, far]) for side in (before, after)]
    highs = [np.choose(side.astype(int), [seen, gap.blind_gap, inf]) for side in (before, after)]
    return np.where(known, [np.minimum(*lows), np.maximum(*highs)], np.nan)


def vote_on_speeds(relative_speeds: Sequence[TimeSeries], liars: int) -> TimeSeries:
    """Return the median of the relative speeds, wherever the honest ones are the majority."""
    if len(relative_speeds) == 1 and not liars:
        return relative_speeds[0]
    times = reduce(np.union1d, (each.times for each in relative_speeds), np.zeros(0))
    readings = np.array([each.at(times) for each in relative_speeds])
    enough = (~np.isnan(readings)).sum(axis=0) > 2 * liars
    voted = signal(times[enough], np.nanmedian(readings[:, enough], axis=0))
    return replace(voted, pace=_pace(relative_speeds))


def _pace(signals: Sequence[TimeSeries]) -> float:
    return float(np.median([each.usual_step for each in signals]))


def liars_among(checks: Sequence[AssumptionCheck], vote: Vote) -> list[int]:
    """Return the sensors that the speeds or the other sensors prove wrong."""
    by_speeds = {k for k, check in enumerate(checks, start=1) if check.broken}
    return sorted(by_speeds | {each.sensor for each in vote.outvoted if each.refuted})


def all_outvoted(vehicle: int, checks: Sequence[AssumptionCheck], vote: Vote) -> list[Outvoted]:
    """Add the sensors that only the speeds contradict, as one that lies of the relative speed."""
    named = {each.sensor: each for each in vote.outvoted}
    for k, check in enumerate(checks, start=1):
        if check.broken and len(checks) > 1:
            reason = f"the speeds contradict it, by {check.excess:.3g} {check.unit}"
            named.setdefault(k, Outvoted(vehicle, k, check.broken, reason, 0.0, True))
    return [named[k] for k in sorted(named)]


def check_honest_majority(
    vehicle: int, terms: ShieldTerms, checks: Sequence[AssumptionCheck], vote: Vote
) -> AssumptionCheck:
    """Judge ``sensors`` from each sensor's own finding: it holds with up to ``liars`` wrong."""
    if len(checks) == 1:
        return checks[0]
    wrong = liars_among(checks, vote)
    note = f"at most {terms.liars} of the {len(checks)} range sensors are wrong"
    if len(wrong) > terms.liars:
        return _too_many_liars(vehicle, terms, checks, vote, note)
    others = [check for k, check in enumerate(checks, start=1) if k not in wrong]
    # The best of them must make up the number that the proof takes to be honest.
    order = (Verdict.HELD, Verdict.PARTLY_TESTED, Verdict.UNTESTED)
    others.sort(key=lambda check: order.index(check.verdict))
    needed = others[: len(checks) - terms.liars]
    if needed[0].verdict is Verdict.UNTESTED:
        return untested("sensors", vehicle, needed[0].note)
    holes = [hole for check in needed for hole in check.untested]
    found = judged("sensors", vehicle, note, (), holes, needed[0].comparison)
    if needed[-1].verdict is Verdict.UNTESTED:
        return found.doubted(f"sensor {checks.index(needed[-1]) + 1}: {needed[-1].note}")
    return found.doubted(needed[-1].doubt) if needed[-1].doubt else found


def _too_many_liars(
    vehicle: int, terms: ShieldTerms, checks: Sequence[AssumptionCheck], vote: Vote, note: str
) -> AssumptionCheck:
    by_speeds = [k for k, check in enumerate(checks, start=1) if check.broken]
    refuted = [each for each in vote.outvoted if each.refuted]
    note += f", but the speeds contradict {_listed(by_speeds)}" if by_speeds else ""
    if len(by_speeds) > terms.liars:
        refuted = []
    elif refuted:
        note += f", {'and' if by_speeds else 'but'} {_listed([o.sensor for o in refuted])}"
        note += " cannot agree with the others"
    broken = [stretch for check in checks for stretch in check.broken]
    broken += [stretch for each in refuted for stretch in each.stretches]
    found = judged("sensors", vehicle, note, broken, ())
    worst = max(checks, key=lambda check: (check.unit == "m", check.excess or 0.0))
    if worst.broken:
        found = replace(worst, note=note, broken=found.broken)
    else:
        found = replace(found, excess=max(each.excess for each in refuted), unit="m")
    count = len(liars_among(checks, vote)) if refuted else len(by_speeds)
    remedies = (Remedy("shield.liars", terms.liars, count),) if count < len(checks) else ()
    return replace(found, remedies=remedies)


def _listed(sensors: Sequence[int]) -> str:
    return f"sensor{'s' * (len(sensors) > 1)} {', '.join(map(str, sensors))}"
