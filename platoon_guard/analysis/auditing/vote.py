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
from ..signals import NO_SIGNAL, Stretch, TimeSeries, VehicleLog, joined, signal
from .findings import AssumptionCheck, Judgement, Remedy, events, events_where, judged, untested
from .gaps import GapRecord, gap_record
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


def hold_vote(
    vehicle: int, terms: ShieldTerms, gaps: Sequence[TimeSeries], checks: Sequence[AssumptionCheck]
) -> tuple[Vote, AssumptionCheck]:
    """Return the vote on the sensors' ``gaps``, and the finding on ``sensors``.

    ``checks`` holds each sensor against the speeds. Up to ``liars`` may be proved wrong, by that
    or by the other sensors.
    """
    if len(gaps) == 1:
        return Vote(gaps[0]), checks[0]
    vote = _vote_on_gaps(vehicle, terms, gaps, terms.liars)
    by_speeds = [k for k, check in enumerate(checks, start=1) if check.broken]
    wrong = {*by_speeds, *(each.sensor for each in vote.outvoted if each.refuted)}
    note = f"at most {terms.liars} of the {len(checks)} range sensors are wrong"
    if len(wrong) > terms.liars:
        finding = _too_many_liars(terms, checks, vote, note)
        # The vote is void. Any sensor that the speeds do not contradict may be the honest one.
        kept = [NO_SIGNAL if check.broken else g for check, g in zip(checks, gaps, strict=True)]
        kept = kept if any(len(each.times) for each in kept) else list(gaps)
        vote = _vote_on_gaps(vehicle, terms, kept, len(gaps))
        return Vote(vote.gap, vote.most), finding
    named = {each.sensor: each for each in vote.outvoted}
    for k in by_speeds:  # as one that lies only of the relative speed
        check = checks[k - 1]
        reason = f"the speeds contradict it, by {check.excess:.3g} {check.unit}"
        named.setdefault(k, Outvoted(vehicle, k, check.broken, reason, 0.0, True))
    vote = replace(vote, outvoted=tuple(named[k] for k in sorted(named)))
    return vote, _honest_enough(terms, checks, wrong, note)


def voted_record(
    vehicle: int,
    terms: ShieldTerms,
    vote: Vote,
    log: VehicleLog,
    checks: Sequence[AssumptionCheck],
    span: Stretch,
) -> GapRecord | None:
    """Return what the voted gap did, and suspect each crash that one sensor alone reads.

    Where the sensors disagree, any that the speeds do not contradict may be the only honest one.
    """
    record = gap_record(vehicle, vote.gap, span, terms.min_gap, terms.gap_error, vote.most)
    if record is None or len(checks) == 1:
        return record
    record = replace(record, unseen=joined((*record.unseen, *vote.undecided)))
    if not (vote.outvoted or record.possible_crashes):
        return record
    fastest = np.abs(log.speed.values).max() + terms.speed_error if len(log.speed.times) else inf
    for k, check in enumerate(checks, start=1):
        gap = log.sensor(k).gap
        alone = gap_record(vehicle, gap, span, terms.min_gap, terms.gap_error)
        if alone and not check.broken:
            crashes = [each for each in alone.crashes if _in_reach(terms, gap, each.start, fastest)]
            why = f"range sensor {k} of vehicle {vehicle} reads one that no speed contradicts"
            record = record.suspecting(crashes, why)
    return record


def _in_reach(terms: ShieldTerms, gap: TimeSeries, time: float, fastest: float) -> bool:
    """Say whether the vehicle can have closed the last measured gap by ``time``."""
    last = int(gap.times.searchsorted(time, "right")) - 1
    if last < 0 or gap.times[last] == time:
        return True
    rest = gap.values[last] - max(gap.blind_gap, 0.0) - 2 * terms.gap_error
    return bool(rest <= fastest * (time - gap.times[last]))


def _ranked(readings: Array, liars: int) -> Array:
    """Return the (liars + 1)-th largest of each column, or else its smallest. NaN is no reading."""
    ordered = -np.sort(-readings, axis=0)
    rank = np.clip((~np.isnan(readings)).sum(axis=0) - 1, 0, liars)
    return np.take_along_axis(ordered, rank[None], axis=0)[0]


def _vote_on_gaps(vehicle: int, terms: ShieldTerms, gaps: Sequence[TimeSeries], liars: int) -> Vote:
    """Vote at each time at which any sensor has a sample."""
    if not any(len(g.times) or len(g.too_low) for g in gaps):
        return Vote(gaps[0])
    times = reduce(np.union1d, (t for g in gaps for t in (g.times, g.too_low, g.too_high)))
    lows, highs = np.stack([_interval(gap, times) for gap in gaps], axis=1)
    least, most = _ranked(lows, liars), -_ranked(-highs, liars)
    voted = np.minimum(least, most)
    believed = _ranked(highs, liars)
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
                refuted = bool((lie[exact] > 0).any())
                most_off = float(excess[worst])
                outvoted.append(Outvoted(vehicle, k + 1, events(found), reason, most_off, refuted))
    gap = signal(times, np.where(np.isinf(most), inf, voted))
    gap = replace(gap, shifts=gaps[0].shifts, pace=_pace(gaps))
    undecided = events_where(times, ~decided & np.isfinite(voted))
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
    blind = max(gap.blind_gap, 0.0)
    highs = [np.choose(side.astype(int), [seen, blind, inf]) for side in (before, after)]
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


def _honest_enough(
    terms: ShieldTerms, checks: Sequence[AssumptionCheck], wrong: set[int], note: str
) -> AssumptionCheck:
    """Judge ``sensors`` by those that are not ``wrong``."""
    others = [check for k, check in enumerate(checks, start=1) if k not in wrong]
    # The best of them must make up the number that the proof takes to be honest.
    order = (Judgement.HELD, Judgement.PARTLY_TESTED, Judgement.UNTESTED)
    others.sort(key=lambda check: order.index(check.verdict))
    needed = others[: len(checks) - terms.liars]
    if needed[0].verdict is Judgement.UNTESTED:
        return untested("sensors", needed[0].note)
    holes = [hole for check in needed for hole in check.untested]
    found = judged("sensors", note, (), holes, needed[0].comparison)
    if needed[-1].verdict is Judgement.UNTESTED:
        return found.doubted(f"sensor {checks.index(needed[-1]) + 1}: {needed[-1].note}")
    doubts = [check.doubt for check in needed if check.doubt]
    return found.doubted(doubts[-1]) if doubts else found


def _too_many_liars(
    terms: ShieldTerms, checks: Sequence[AssumptionCheck], vote: Vote, note: str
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
    found = judged("sensors", note, broken, ())
    worst = max(checks, key=lambda check: (check.unit == "m", check.excess or 0.0))
    if worst.broken:
        found = replace(worst, note=note, broken=found.broken)
    else:
        excess = max(each.excess for each in refuted)
        found = replace(found, excess=excess if excess < inf else None, unit="m")
    count = len({*by_speeds, *(each.sensor for each in refuted)})
    remedies = (Remedy("shield.liars", terms.liars, count),) if count < len(checks) else ()
    return replace(found, remedies=remedies)


def _listed(sensors: Sequence[int]) -> str:
    return f"sensor{'s' * (len(sensors) > 1)} {', '.join(map(str, sensors))}"
