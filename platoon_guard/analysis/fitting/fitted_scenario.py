"""The commented scenario that a fit writes. Each value says whether it was measured or chosen."""

import math
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import yaml

from ...errors import InputError, escaped
from ...model.scenario import scenario_from
from ...planning.needed_gaps import least_headway, steady_gap
from ...safety.declared_terms import leader_braking, terms_of
from ...safety.shield.terms import faults_of
from ..signals import VehicleLog, step_quantile
from .declare import Reserve
from .fit import VehicleFit

FILL_IN = "FILL_IN"  # stands in a list for what is unknown, so that no command takes the file
ONE_G = 9.81  # m/s²: about the most that ordinary tyres can brake with
_CAR_SPEED = 5.0  # m/s: whatever is faster gets a car's min_gap, and the rest a robot's
_CAR_MIN_GAP = 0.5  # m
_ROBOT_MIN_GAP = 0.1  # m
_WIDTH = 100

# Turns a function of one fit into a key's value: one number, a list, or None if no fit has it.
_Each = Callable[[Callable[[VehicleFit], float | None]], Any]


@dataclass(frozen=True)
class Entry:
    """One key with its comment. A ``value`` of None is written as a comment, to be filled in."""

    key: str
    value: Any
    comment: str = ""


@dataclass(frozen=True)
class FittedScenario:
    """The file's ``text``, and sentences on what a user must fill in or check."""

    text: str
    to_do: Sequence[str]


def fitted_scenario(
    fits: Sequence[VehicleFit], logs: Mapping[int, VehicleLog], reserve: Reserve, source: str
) -> FittedScenario:
    """Write the fitted vehicles as followers, under their own numbers, behind one more that leads.

    One fitted vehicle stands for every follower. ``source`` names the recording.
    """
    count = max(fit.vehicle for fit in fits)
    by_number = {fit.vehicle: fit for fit in fits}

    def each(value_of: Callable[[VehicleFit], float | None]) -> Any:
        followers = fits if len(fits) == 1 else [by_number.get(i + 1) for i in range(count)]
        values = [value_of(fit) if fit else None for fit in followers]
        if len(set(values)) == 1:
            return values[0]
        return [FILL_IN if value is None else value for value in values]

    fitted = [logs[fit.vehicle] for fit in fits]
    top_speed = max(float(log.speed.values.max(initial=0.0)) for log in fitted)
    hardest = max(ONE_G, *(_up(_hardest_braking(fit)) for fit in fits))
    lags = each(lambda fit: _up(max(fit.lag or 0.0, 1e-3)))
    if isinstance(lags, list):  # the leader, and any vehicle with no fit, gets the longest
        longest = max(lag for lag in lags if lag != FILL_IN)
        lags = [*(longest if lag == FILL_IN else lag for lag in lags), longest]
    min_gap = _CAR_MIN_GAP if top_speed > _CAR_SPEED else _ROBOT_MIN_GAP
    entries = [
        Entry("model.type", "time_gap"),
        Entry("model.vehicles", count + 1, f"vehicle {count + 1} leads; vehicle 1 is the last"),
        Entry("model.speed", _down(top_speed), "m/s: the top speed in the log"),
        Entry("model.lag", lags, "s: the best fit, for simulations"),
        Entry("disturbance.lower", -hardest, "m/s². CHOSEN: the leader brakes no harder than this"),
        Entry("danger.min_gap", min_gap, "m. CHOSEN"),
        *_uncertainty(each),
        *_shield(each, logs, fitted, hardest),
        Entry("attack.kind", "worst_case", "for simulate --guard shield"),
        Entry("attack.start", 5.0, "s"),
    ]
    entries[4:4] = _spacing(entries, top_speed)
    to_do = _to_do(entries)
    opening = [
        f"Fitted to {source}. Add --guard shield to each command.",
        "Fitted bounds are evidence, not proof: they cover the speeds, load, road and weather of "
        "that one drive. The sensors' bounds cover noise only; add offsets from a calibration.",
        reserve.in_words,
        *([f"Every follower is taken to be like vehicle {count}."] if len(fits) == 1 else []),
        *to_do,
        *(f"Vehicle {fit.vehicle}: {warning}." for fit in fits for warning in fit.warnings),
    ]
    return FittedScenario("\n".join([*_comments(opening), *_lines(entries)]) + "\n", to_do)


def _to_do(entries: Sequence[Entry]) -> list[str]:
    """Say what is left to fill in, and what to check."""
    sentences = []
    for entry in entries:
        sentence = f"The log does not show {entry.key}"
        if isinstance(entry.value, list) and FILL_IN in entry.value:
            sentences.append(f"{sentence} for every vehicle: replace {FILL_IN} before you plan.")
        elif entry.value is None and entry.key.startswith("uncertainty."):
            sentences.append(f"{sentence}: fill it in, or a plan takes that sensor to be exact.")
        elif entry.value is None:
            sentences.append(f"{sentence}: fill it in before you plan.")
    chosen = [entry.key for entry in entries if "CHOSEN" in entry.comment]
    return [*sentences, f"No log can show {', '.join(chosen)}. Check the values marked CHOSEN."]


def _declared(name: str) -> Callable[[VehicleFit], float | None]:
    """Return the function that takes one of a fit's declared bounds, rounded up."""
    return lambda fit: None if fit.declared is None else _up(getattr(fit.declared, name))


def _uncertainty(each: _Each) -> list[Entry]:
    gap = each(lambda fit: fit.gap_error and _up(fit.gap_error))
    relative = each(lambda fit: fit.relative_speed_error and _up(fit.relative_speed_error))
    entries = [
        Entry("uncertainty.accel", each(_declared("accel_error")), "m/s²"),
        Entry("uncertainty.gap", gap, "m"),
        Entry("uncertainty.speed", each(_declared("speed_error")), "m/s"),
    ]
    if relative is not None or gap is None:  # ranges alone need no such bound
        entries.append(Entry("uncertainty.relative_speed", relative, "m/s"))
    return entries


def _shield(
    each: _Each, logs: Mapping[int, VehicleLog], fitted: Sequence[VehicleLog], hardest: float
) -> list[Entry]:
    def brake(fit: VehicleFit) -> float | None:
        return _down(fit.declared.brake) if fit.declared and fit.declared.brake else None

    def accel(fit: VehicleFit) -> float | None:
        return _down(fit.declared.accel or 0.0) if fit.declared else None

    def period(fit: VehicleFit) -> float:
        log = logs[fit.vehicle]
        command = log.demand if len(log.demand.times) else log.speed_command
        step = min(step_quantile(command.times, 0.99), command.longest_step)
        return max(math.ceil(step * 1000 - 0.01), 1) / 1000

    entries = [
        Entry("shield.brake", each(brake), "m/s²: the hardest braking that was delivered"),
        Entry("shield.accel", each(accel), "m/s²: the most that was delivered; 0 if none was seen"),
        Entry("shield.lag", each(_declared("lag")), "s"),
        Entry("shield.delay", each(_declared("delay")), "s"),
        Entry(
            "shield.period",
            each(period),
            "s. CHOSEN: the time between commands. It must be the actuator's timeout",
        ),
    ]
    speed_commanded = [len(log.demand.times) == 0 for log in fitted]
    if any(speed_commanded) and not all(speed_commanded):
        raise InputError("--output: a scenario takes demands or speed commands, and not both")
    if any(speed_commanded):
        entries += [
            Entry("shield.command", "speed"),
            Entry("shield.max_brake", hardest, "m/s². CHOSEN: lower it to your drive's own limit"),
        ]
    gaps = [log.gap for log in fitted if len(log.gap.times) > 1]
    if gaps:
        slowest = max(gap.usual_step for gap in gaps)
        entries.append(Entry("shield.sensor_period", _up(slowest), "s between two ranges"))
    if each(lambda fit: fit.gap_error) and each(lambda fit: fit.relative_speed_error) is None:
        entries.append(Entry("shield.relative_speed_sensor", False, "the log has none"))
    return entries


def _hardest_braking(fit: VehicleFit) -> float:
    return (fit.declared.brake or 0.0) + fit.declared.accel_error if fit.declared else 0.0


def _spacing(entries: Sequence[Entry], top_speed: float) -> list[Entry]:
    """Choose a spacing at which the shield leaves an honest follower alone, if there is one."""
    try:
        scenario = scenario_from({e.key: e.value for e in entries if e.value is not None})
        followers = terms_of(scenario)
    except InputError:  # something must be filled in first
        return []
    if faults_of(followers, leader_braking(scenario.problem)):
        return []
    standstill = _up(3 * max(steady_gap(terms, 0.0) for terms in followers))
    headways = [least_headway(terms, standstill, top_speed, unlucky=True) for terms in followers]
    headway = _up(1.1 * max(0.1, *(each or 0.0 for each in headways)))
    return [
        Entry("model.standstill", standstill, "m. With this spacing, which no proof uses,"),
        Entry("model.headway", headway, "s: the shield leaves a steady follower alone"),
    ]


def _up(value: float) -> float:
    """Round up to three figures, so that a bound stays one."""
    return _rounded(value, math.ceil)


def _down(value: float) -> float:
    return _rounded(value, math.floor)


def _rounded(value: float, to_whole: Callable[[float], int]) -> float:
    if value <= 0:
        return 0.0
    places = 2 - math.floor(math.log10(value))
    return round(to_whole(round(value * 10.0**places, 6)) / 10.0**places, places)


def _comments(paragraphs: Sequence[str]) -> list[str]:
    """Wrap text as comments. A line break in a user's text is escaped, and so starts no key."""
    return [
        f"# {line}"
        for paragraph in paragraphs
        for line in textwrap.wrap(escaped(paragraph), _WIDTH - 2, subsequent_indent="  ")
    ]


def _lines(entries: Sequence[Entry]) -> list[str]:
    lines = []
    section = ""
    for entry in entries:
        own_section, _, name = entry.key.partition(".")
        if own_section != section:
            section = own_section
            lines.append(f"{section}:")
        comment = entry.comment
        if entry.value is None:
            line = f"  # {name}: ?"
            comment = f"NOT SHOWN by the log; {comment.partition(':')[0]}"
        else:
            value = yaml.safe_dump([entry.value], default_flow_style=True, width=10**6)[1:-2]
            line = f"  {name}: {value}"
        lines.append(f"{line:23} # {comment}" if comment else line)
    return lines
