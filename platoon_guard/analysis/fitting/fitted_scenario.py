"""The commented scenario that a fit writes. Each value says whether it was measured or chosen."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import yaml

from ...errors import InputError, escaped
from ...model.scenario import scenario_from
from ...planning.needed_gaps import least_headway, steady_gap
from ...safety.declared_terms import leader_braking, terms_of
from ...safety.shield.terms import faults_of
from ..auditing.findings import rounded_up
from ..signals import VehicleLog
from .drive import CommandKind
from .results import ONE_G, Given, Reserve, VehicleFit

# Stands for an unknown value whose key has a default, so that no command takes the file.
FILL_IN = "FILL_IN"
_CAR_SPEED = 5.0  # m/s: whatever is faster gets a car's min_gap, and the rest a robot's
_CAR_MIN_GAP = 0.5  # m
_ROBOT_MIN_GAP = 0.1  # m
_CRUISING = 0.8  # of the top speed: it leaves a simulated follower room to catch up
_WIDTH = 100

# A key, its value and its comment. A value of None is written as a comment, to be filled in.
_Entry = tuple[str, Any, str]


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
    kinds = {fit.command for fit in fits if fit.command}
    if len(kinds) > 1:
        raise InputError("--output: a scenario takes demands or speed commands, and not both")
    count = fits[-1].vehicle
    found = _of_all_followers(fits)
    logs = [drive[fit.vehicle] for drive in drives for fit in fits if fit.vehicle in drive]
    declared = [fit.declared for fit in fits if fit.declared]
    fastest = max(float(log.speed.values.max(initial=0)) for log in logs)
    top_speed = min((each.top_speed for each in declared), default=fastest)
    brakings = [max((each.brake or 0) + each.accel_error, each.max_brake) for each in declared]
    hardest = max([ONE_G, *map(rounded_up, brakings)])
    model: list[_Entry] = [
        ("guard", "shield", ""),
        ("model.type", "time_gap", ""),
        ("model.vehicles", count + 1, f"vehicle {count + 1} leads; vehicle 1 is the last"),
        ("model.speed", _rounded_down(_CRUISING * top_speed), "m/s: for simulations"),
    ]
    if lags := found.get("best_lag"):
        if isinstance(lags, list):  # the leader, and any vehicle with no fit, gets the longest
            longest = max(lag for lag in lags if lag != FILL_IN)
            lags = [*(longest if lag == FILL_IN else lag for lag in lags), longest]
        model.append(("model.lag", lags, "s: the best fit, for simulations"))
    rest: list[_Entry] = [
        ("disturbance.lower", -hardest, "m/s². CHOSEN: the leader brakes no harder than this"),
        ("danger.min_gap", _CAR_MIN_GAP if top_speed > _CAR_SPEED else _ROBOT_MIN_GAP, "m. CHOSEN"),
        *_uncertainty(found),
        *_shield(found, kinds, given, reserve, hardest),
        *_range_sensor(found, logs),
        ("attack.kind", "worst_case", "for simulate"),
        ("attack.start", 5.0, "s"),
    ]
    entries = [*model, *_spacing(model + rest, top_speed), *rest]
    to_do = list(_to_do(entries))
    opening = [
        f"Fitted to {source}.",
        "Fitted bounds are evidence, not proof: they cover the speeds, load, road and weather of "
        "what was driven. No log shows a sensor's constant offset; add that from a calibration.",
        reserve.in_words,
        *([f"Every follower is taken to be like vehicle {count}."] if len(fits) == 1 else []),
        *to_do,
        *(f"Vehicle {fit.vehicle}: {warning}." for fit in fits for warning in fit.warnings),
    ]
    field = [] if CommandKind.DEMAND in kinds else _field(found, fits)
    return FittedScenario("\n".join([*_comments(opening), *_lines(entries), *field, ""]), to_do)


def _of_all_followers(fits: Sequence[VehicleFit]) -> dict[str, Any]:
    """Return each of the `_numbers` that some fit has: one for all followers, or a list."""
    numbers = {fit.vehicle: _numbers(fit) for fit in fits}
    vehicles = numbers if len(fits) == 1 else range(1, max(numbers) + 1)
    found = {}
    for name in set().union(*numbers.values()):
        values = [numbers.get(vehicle, {}).get(name, FILL_IN) for vehicle in vehicles]
        found[name] = values[0] if len(set(values)) == 1 else values
    return found


def _numbers(fit: VehicleFit) -> dict[str, float]:
    """Return what is known of one vehicle, by name, rounded toward the safe side."""
    names = ("period", "gap_error", "speed_error", "relative_speed_error")
    numbers = {"best_lag": fit.lag} | {name: getattr(fit, name) for name in names}
    if fit.declared:
        numbers |= vars(fit.declared) | {"accel": fit.declared.accel or 0.0}
    if fit.steering and fit.steering.declared:
        numbers |= vars(fit.steering.declared)
    return {
        name: _rounded_down(value) if name in ("brake", "max_steering") else rounded_up(value)
        for name, value in numbers.items()
        if value is not None
    }


def _rounded_down(value: float) -> float:
    return -rounded_up(-value)


def _uncertainty(found: Mapping[str, Any]) -> Iterator[_Entry]:
    yield "uncertainty.accel", found.get("accel_error", FILL_IN), "m/s²"
    yield "uncertainty.gap", found.get("gap_error"), "m"
    yield "uncertainty.speed", found.get("speed_error"), "m/s"
    if "relative_speed_error" in found or "gap_error" not in found:  # ranges alone need none
        yield "uncertainty.relative_speed", found.get("relative_speed_error"), "m/s"


def _shield(
    found: Mapping[str, Any],
    kinds: set[CommandKind],
    given: Given,
    reserve: Reserve,
    hardest: float,
) -> Iterator[_Entry]:
    if given.brake:
        yield "shield.brake", given.brake, "m/s². GIVEN"
    else:
        yield "shield.brake", found.get("brake"), "m/s²: the hardest that was delivered"
    if kinds:
        fastest = "the top speed in the log"
        if CommandKind.SPEED in kinds:
            fastest = "the top setpoint that was driven, plus how far it may be exceeded"
        yield "shield.accel", found.get("accel"), "m/s²: the most in the log; 0 if none was seen"
        yield "shield.max_speed", found.get("max_speed"), f"m/s: {fastest}"
    for name, added in (("lag", reserve.share * (given.lag or 0.0)), ("delay", reserve.delay)):
        if (known := getattr(given, name)) is None:
            comment = "s: the upper end of its range, with the reserve"
            yield f"shield.{name}", found.get(name, FILL_IN), comment
        else:
            value = found.get(name, rounded_up(known + added))
            yield f"shield.{name}", value, f"s. GIVEN as {known:g}, with the reserve"
    comment = "s. CHOSEN: the time between commands. It must be the actuator's timeout"
    yield "shield.period", found.get("period", FILL_IN), comment
    if CommandKind.SPEED in kinds:
        yield "shield.command", "speed", ""
        yield "shield.max_brake", hardest, "m/s². CHOSEN: lower it to your drive's own limit"
    elif any(seen not in (0, FILL_IN) for seen in _listed(found.get("max_brake", 0))):
        yield "shield.max_brake", found["max_brake"], "m/s²: it once slowed this hard"


def _range_sensor(found: Mapping[str, Any], logs: Sequence[VehicleLog]) -> Iterator[_Entry]:
    if steps := [log.gap.usual_step for log in logs if len(log.gap.times) > 1]:
        yield "shield.sensor_period", rounded_up(max(steps)), "s between two ranges"
    if "gap_error" in found and "relative_speed_error" not in found:
        yield "shield.relative_speed_sensor", False, "the log has none"


def _field(found: Mapping[str, Any], fits: Sequence[VehicleFit]) -> list[str]:
    """Write the steering's terms as comments, since no log shows a footprint."""
    shown = [fit.steering for fit in fits if fit.steering and fit.steering.declared]
    if not shown:
        return []
    unit = "rad" if shown[0].is_angle else "rad/s"
    wheelbases = [steering.wheelbase for steering in shown if steering.wheelbase]
    entries = [
        ("field.footprint", FILL_IN, "m: the body's corners, x ahead, or one radius"),
        ("field.scanner", FILL_IN, "its x, y and yaw on the vehicle"),
        *(("field.wheelbase", round(each, 3), "m") for each in wheelbases[:1]),
        ("field.max_steering", found["max_steering"], f"{unit}: fitted up to here"),
        ("field.steering_lag", found["steering_lag"], "s"),
        ("field.steering_delay", found["steering_delay"], "s"),
        ("field.steering_error", found["steering_error"], unit),
    ]
    return [
        "# To guard the steering too, take the # off the lines below, and fill in the first two.",
        *(f"#{line}" for line in _lines(entries)),
    ]


def _spacing(entries: Sequence[_Entry], top_speed: float) -> Iterator[_Entry]:
    """Choose a spacing at which the shield leaves an honest follower alone, if there is one."""
    try:
        scenario = scenario_from({key: value for key, value, _ in entries if value is not None})
        followers = terms_of(scenario)
    except InputError:  # something must be filled in first
        return
    if faults_of(followers, leader_braking(scenario.problem)):
        return
    standstill = rounded_up(3 * max(steady_gap(terms, 0.0) for terms in followers))
    headways = [least_headway(terms, standstill, top_speed, unlucky=True) for terms in followers]
    headway = rounded_up(1.1 * max(0.1, *(each or 0.0 for each in headways)))
    yield "model.standstill", standstill, "m. With this spacing, which no proof uses,"
    yield "model.headway", headway, "s: the shield leaves a steady follower alone"


def _to_do(entries: Sequence[_Entry]) -> Iterator[str]:
    """Say what is left to fill in, and what to check."""
    if unshown := [key for key, value, _ in entries if FILL_IN in _listed(value)]:
        yield (
            f"The log does not show {', '.join(unshown)} for every vehicle: replace {FILL_IN} "
            "in the file before you plan or audit."
        )
    for key in [key for key, value, _ in entries if value is None]:
        remedy = "fit again with --brake, or fill it in before you plan"
        if key.startswith("uncertainty."):
            remedy = "fill it in, or a plan takes that sensor to be exact"
        yield f"The log does not show {key}: {remedy}."
    chosen = [key for key, _, comment in entries if "CHOSEN" in comment]
    yield f"No log can show {', '.join(chosen)}. Check the values marked CHOSEN."


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _comments(paragraphs: Sequence[str]) -> Iterator[str]:
    """Wrap text as comments. A line break in a user's text is escaped, and so starts no key."""
    for paragraph in map(escaped, paragraphs):
        yield from textwrap.wrap(paragraph, _WIDTH, initial_indent="# ", subsequent_indent="#   ")


def _lines(entries: Sequence[_Entry]) -> Iterator[str]:
    section = ""
    for key, value, comment in entries:
        own_section, _, name = key.rpartition(".")
        if own_section != section:
            section = own_section
            yield f"{section}:"
        indent = "  " if section else ""
        if value is None:
            line = f"{indent}# {name}: ?"
            comment = f"NOT SHOWN by the log; {comment.partition(':')[0]}"
        else:
            text = yaml.safe_dump([value], default_flow_style=True, width=10**6)[1:-2]
            line = f"{indent}{name}: {text}"
        yield f"{line:23} # {comment}" if comment else line
