"""The commented scenario that a fit writes. Each value says whether it was measured or chosen."""

import math
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import yaml

from ...errors import InputError, escaped
from ...model.scenario import scenario_from
from ...planning.needed_gaps import least_headway, steady_gap
from ...safety.declared_terms import leader_braking, terms_of
from ...safety.shield.terms import faults_of
from ..signals import VehicleLog
from .declare import ONE_G, Given, Reserve
from .drive import Command
from .vehicle import VehicleFit

FILL_IN = "FILL_IN"  # stands for what is unknown, so that no command takes the file
_CAR_SPEED = 5.0  # m/s: whatever is faster gets a car's min_gap, and the rest a robot's
_CAR_MIN_GAP = 0.5  # m
_ROBOT_MIN_GAP = 0.1  # m
_CRUISING = 0.8  # of the top speed: it leaves a simulated follower room to catch up
_WIDTH = 100

_ValueOf = Callable[[VehicleFit], float | None]
# Turns a function of one fit into a key's value: one number, a list, or None if no fit has it.
_Each = Callable[[_ValueOf], Any]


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
    fits: Sequence[VehicleFit],
    drives: Sequence[Mapping[int, VehicleLog]],
    reserve: Reserve,
    given: Given,
    source: str,
) -> FittedScenario:
    """Write the fitted vehicles as followers, under their own numbers, behind one more that leads.

    One fitted vehicle stands for every follower. ``source`` names the recordings.
    """
    count = max(fit.vehicle for fit in fits)
    by_number = {fit.vehicle: fit for fit in fits}

    def each(value_of: _ValueOf) -> Any:
        followers = fits if len(fits) == 1 else [by_number.get(i + 1) for i in range(count)]
        values = [value_of(fit) if fit else None for fit in followers]
        if len(set(values)) == 1:
            return values[0]
        return [FILL_IN if value is None else value for value in values]

    logs = [log for drive in drives for vehicle, log in drive.items() if vehicle in by_number]
    speeds = [fit.declared.top_speed for fit in fits if fit.declared]
    top_speed = (
        min(speeds) if speeds else max(float(log.speed.values.max(initial=0)) for log in logs)
    )
    hardest = max(ONE_G, *(_up(_hardest_braking(fit)) for fit in fits))
    lags = each(lambda fit: fit.lag and _up(fit.lag))
    if isinstance(lags, list):  # the leader, and any vehicle with no fit, gets the longest
        longest = max(lag for lag in lags if lag != FILL_IN)
        lags = [*(longest if lag == FILL_IN else lag for lag in lags), longest]
    min_gap = _CAR_MIN_GAP if top_speed > _CAR_SPEED else _ROBOT_MIN_GAP
    entries = [
        Entry("guard", "shield"),
        Entry("model.type", "time_gap"),
        Entry("model.vehicles", count + 1, f"vehicle {count + 1} leads; vehicle 1 is the last"),
        Entry("model.speed", _down(_CRUISING * top_speed), "m/s: for simulations"),
        *([Entry("model.lag", lags, "s: the best fit, for simulations")] if lags else []),
        Entry("disturbance.lower", -hardest, "m/s². CHOSEN: the leader brakes no harder than this"),
        Entry("danger.min_gap", min_gap, "m. CHOSEN"),
        *_uncertainty(each),
        *_shield(each, fits, given, reserve, hardest),
        *_range_sensor(each, logs),
        Entry("attack.kind", "worst_case", "for simulate"),
        Entry("attack.start", 5.0, "s"),
    ]
    entries[5:5] = _spacing(entries, top_speed)
    to_do = _to_do(entries)
    opening = [
        f"Fitted to {source}.",
        "Fitted bounds are evidence, not proof: they cover the speeds, load, road and weather of "
        "what was driven. No log shows a sensor's constant offset; add that from a calibration.",
        reserve.in_words,
        *([f"Every follower is taken to be like vehicle {count}."] if len(fits) == 1 else []),
        *to_do,
        *(f"Vehicle {fit.vehicle}: {warning}." for fit in fits for warning in fit.warnings),
    ]
    lines = [*_comments(opening), *_lines(entries), *_field(each, fits)]
    return FittedScenario("\n".join(lines) + "\n", to_do)


def _to_do(entries: Sequence[Entry]) -> list[str]:
    """Say what is left to fill in, and what to check."""
    sentences = []
    if unshown := [entry.key for entry in entries if FILL_IN in np.ravel(entry.value).tolist()]:
        sentences.append(
            f"The log does not show {', '.join(unshown)} for every vehicle: replace {FILL_IN} "
            "in the file before you plan or audit."
        )
    for entry in entries:
        sentence = f"The log does not show {entry.key}"
        if entry.value is None and entry.key.startswith("uncertainty."):
            sentences.append(f"{sentence}: fill it in, or a plan takes that sensor to be exact.")
        elif entry.value is None:
            sentences.append(f"{sentence}: fit again with --brake, or fill it in before you plan.")
    chosen = [entry.key for entry in entries if "CHOSEN" in entry.comment]
    return [*sentences, f"No log can show {', '.join(chosen)}. Check the values marked CHOSEN."]


def _term(name: str, rounded: Callable[[float], float] | None = None) -> _ValueOf:
    """Return the function that takes one of a fit's declared terms, by default rounded up."""

    def value_of(fit: VehicleFit) -> float | None:
        value = getattr(fit.declared, name, None)
        return None if value is None else (rounded or _up)(value)

    return value_of


def _needed(value: Any) -> Any:
    """Mark an unknown value whose key has a default, which a plan would take without a word."""
    return FILL_IN if value is None else value


def _uncertainty(each: _Each) -> list[Entry]:
    gap = each(lambda fit: fit.gap_error and _up(fit.gap_error))
    relative = each(lambda fit: fit.relative_speed_error and _up(fit.relative_speed_error))
    entries = [
        Entry("uncertainty.accel", _needed(each(_term("accel_error"))), "m/s²"),
        Entry("uncertainty.gap", gap, "m"),
        Entry(
            "uncertainty.speed", each(lambda fit: fit.speed_error and _up(fit.speed_error)), "m/s"
        ),
    ]
    if relative is not None or gap is None:  # ranges alone need no such bound
        entries.append(Entry("uncertainty.relative_speed", relative, "m/s"))
    return entries


def _shield(
    each: _Each, fits: Sequence[VehicleFit], given: Given, reserve: Reserve, hardest: float
) -> list[Entry]:
    kinds = {fit.command for fit in fits if fit.command}
    if len(kinds) > 1:
        raise InputError("--output: a scenario takes demands or speed commands, and not both")

    def timing(name: str, added: float) -> Entry:
        known = getattr(given, name)
        if known is None:
            comment = "s: the upper end of its range, with the reserve"
            return Entry(f"shield.{name}", _needed(each(_term(name))), comment)
        value = each(_term(name)) or _up(known + added)
        return Entry(f"shield.{name}", value, f"s. GIVEN as {known:g}, with the reserve")

    brake = Entry(
        "shield.brake", each(_term("brake", _down)), "m/s²: the hardest that was delivered"
    )
    if given.brake:
        brake = Entry(brake.key, given.brake, "m/s². GIVEN")
    accel = each(lambda fit: _up(fit.declared.accel or 0.0) if fit.declared else None)
    fastest = "the top speed in the log"
    if Command.SPEED in kinds:
        fastest = "the top setpoint that was driven, plus how far it may be exceeded"
    driven = [
        Entry("shield.accel", accel, "m/s²: the most in the log; 0 if none was seen"),
        Entry("shield.max_speed", each(_term("max_speed")), f"m/s: {fastest}"),
    ]
    entries = [
        brake,
        *(driven if kinds else []),
        timing("lag", reserve.share * (given.lag or 0.0)),
        timing("delay", reserve.delay),
        Entry(
            "shield.period",
            _needed(each(lambda fit: fit.period and _up(fit.period))),
            "s. CHOSEN: the time between commands. It must be the actuator's timeout",
        ),
    ]
    if Command.SPEED in kinds:
        entries += [
            Entry("shield.command", "speed"),
            Entry("shield.max_brake", hardest, "m/s². CHOSEN: lower it to your drive's own limit"),
        ]
    elif seen := each(lambda fit: _up(fit.declared.max_brake) if fit.declared else 0.0):
        entries.append(Entry("shield.max_brake", seen, "m/s²: it once slowed this hard"))
    return entries


def _range_sensor(each: _Each, logs: Sequence[VehicleLog]) -> list[Entry]:
    entries = []
    if steps := [log.gap.usual_step for log in logs if len(log.gap.times) > 1]:
        entries.append(Entry("shield.sensor_period", _up(max(steps)), "s between two ranges"))
    if each(lambda fit: fit.gap_error) and each(lambda fit: fit.relative_speed_error) is None:
        entries.append(Entry("shield.relative_speed_sensor", False, "the log has none"))
    return entries


def _field(each: _Each, fits: Sequence[VehicleFit]) -> list[str]:
    """Write the steering's terms as comments, since no log shows a footprint."""
    shown = [fit.steering for fit in fits if fit.steering and fit.steering.declared]
    if not shown or any(fit.command is Command.DEMAND for fit in fits):
        return []

    def term(name: str, rounded: Callable[[float], float], unit: str) -> Entry:
        def value_of(fit: VehicleFit) -> float | None:
            declared = fit.steering and fit.steering.declared
            return rounded(getattr(declared, name)) if declared else None

        return Entry(f"field.{name}", each(value_of), unit)

    unit = "rad" if shown[0].is_angle else "rad/s"
    wheelbases = [steering.wheelbase for steering in shown if steering.wheelbase]
    entries = [
        Entry("field.footprint", FILL_IN, "m: the body's corners, x ahead, or one radius"),
        Entry("field.scanner", FILL_IN, "its x, y and yaw on the vehicle"),
        *(Entry("field.wheelbase", round(each, 3), "m") for each in wheelbases[:1]),
        term("max_steering", _down, f"{unit}: fitted up to here"),
        term("steering_lag", _up, "s"),
        term("steering_delay", _up, "s"),
        term("steering_error", _up, unit),
    ]
    opening = (
        "# To guard the steering too, take the # off the lines below, and fill in the first two."
    )
    return [opening, *(f"#{line}" for line in _lines(entries))]


def _hardest_braking(fit: VehicleFit) -> float:
    declared = fit.declared
    return max((declared.brake or 0) + declared.accel_error, declared.max_brake) if declared else 0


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
        own_section, _, name = entry.key.rpartition(".")
        if own_section != section:
            section = own_section
            lines.append(f"{section}:")
        indent = "  " if section else ""
        comment = entry.comment
        if entry.value is None:
            line = f"{indent}# {name}: ?"
            comment = f"NOT SHOWN by the log; {comment.partition(':')[0]}"
        else:
            value = yaml.safe_dump([entry.value], default_flow_style=True, width=10**6)[1:-2]
            line = f"{indent}{name}: {value}"
        lines.append(f"{line:23} # {comment}" if comment else line)
    return lines
