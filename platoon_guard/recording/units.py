"""The units that logs use, as they are spelt in flags, column names and rows of units."""

import math
import re
import unicodedata
from dataclasses import dataclass
from enum import Enum

from ..errors import InputError, shown


class Quantity(Enum):
    """What a signal measures. The value is its SI unit."""

    TIME = "s"
    LENGTH = "m"
    SPEED = "m/s"
    ACCELERATION = "m/s²"
    ANGLE = "rad"
    YAW_RATE = "rad/s"
    STEERING = "rad or rad/s"  # an angle or a yaw rate, where no message type tells which
    NUMBER = ""  # has no unit, as a quaternion's parts


@dataclass(frozen=True)
class Unit:
    """``factor`` times a number in this unit is the number in SI."""

    symbol: str
    factor: float


_FOOT = 0.3048  # m
_MILE = 1609.344  # m
_NAUTICAL_MILE = 1852.0  # m
_GRAVITY = 9.80665  # m/s², the standard value

# Each unit's symbol, its size in SI, and its other spellings. A spelling is matched without its
# punctuation and "per", and with the words of _ABBREVIATIONS shortened.
_ANGLES = (("rad", 1.0, ""), ("deg", math.pi / 180, ""))
_YAW_RATES = (("rad/s", 1.0, "radps"), ("deg/s", math.pi / 180, "dps degps"))
_UNITS = {
    Quantity.TIME: (
        ("s", 1.0, "sek sekunden"),
        ("ms", 1e-3, "msec msecs milli millis millisec millisecs millisecond milliseconds"),
        ("us", 1e-6, "usec usecs micro micros microsec microsecs microsecond microseconds"),
        ("ns", 1e-9, "nsec nsecs nano nanos nanosec nanosecs nanosecond nanoseconds"),
        ("cs", 1e-2, "centisecond centiseconds"),
        ("ds", 1e-1, "decisecond deciseconds"),
        ("min", 60.0, "mins minute minutes"),
        ("h", 3600.0, ""),
        ("d", 86400.0, "day days"),
    ),
    Quantity.LENGTH: (
        ("m", 1.0, ""),
        ("cm", 1e-2, ""),
        ("mm", 1e-3, ""),
        ("km", 1e3, ""),
        ("ft", _FOOT, ""),
        ("in", _FOOT / 12, "inch inches"),
    ),
    Quantity.SPEED: (
        ("m/s", 1.0, "mps msec ms1"),
        ("km/h", 1 / 3.6, "kph kmph kmhr kmh1"),
        ("mph", _MILE / 3600, "mih"),
        ("ft/s", _FOOT, "fps ftps ftsec"),
        ("cm/s", 1e-2, "cmps"),
        ("mm/s", 1e-3, "mmps"),
        ("kn", _NAUTICAL_MILE / 3600, "kt kts knot knots"),
    ),
    Quantity.ACCELERATION: (
        ("m/s²", 1.0, "mps2 mss mpss"),
        ("g", _GRAVITY, "gs"),
        ("mg", _GRAVITY / 1000, "millig"),
        ("ft/s²", _FOOT, "fps2 ftps2 ftss"),
        ("cm/s²", 1e-2, "cmps2 cmss"),
        ("mm/s²", 1e-3, "mmps2 mmss"),
        ("km/h/s", 1 / 3.6, "kphs kphps"),
        ("mph/s", _MILE / 3600, "mphps"),
    ),
    Quantity.ANGLE: _ANGLES,
    Quantity.YAW_RATE: _YAW_RATES,
    Quantity.STEERING: (*_ANGLES, *_YAW_RATES),
    Quantity.NUMBER: (),
}
_ABBREVIATIONS = {
    "s": "sec secs second seconds",
    "h": "hr hrs hour hours",
    "m": "meter meters metre metres",
    "cm": "centimeter centimeters centimetre centimetres",
    "mm": "millimeter millimeters millimetre millimetres",
    "km": "kilometer kilometers kilometre kilometres",
    "ft": "foot feet",
    "mi": "mile miles",
    "rad": "radian radians",
    "deg": "degree degrees",
    "2": "squared",
}
_SHORT = {word: short for short, long in _ABBREVIATIONS.items() for word in long.split()}
_ORDINARY_WORDS = {"in", "d", "day", "days", "ds", "cs", "gs"}  # units only where they stand alone
_GLUED = re.compile(r"^(timestamp|time|stamp|speed|velocity|vel|acceleration|accel)(?=[a-z])")
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_MULTIPLE = re.compile(r"(\d+(?:\.\d+)?(?:e-?\d+)?)(?:/([1-9]\d*))?\s*[*x]?\s*(\D.*)")
_LOOKS_LIKE_A_UNIT = re.compile(r".*/.*|%|rpm|ticks?|counts?|frames?|samples?|steps?|raw|lsb", re.I)


def words(title: str) -> list[str]:
    """Split a name into lower-case words: ``cycMps``, ``cyc_mps`` and ``cyc (mps)`` alike."""
    text = unicodedata.normalize("NFKC", title)  # writes ² as 2, and both micro signs as one
    text = text.replace("μ", "u").replace("°", " deg ")
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)
    return re.findall(r"[^\W\d_]+|\d+", text.lower())


def _squeezed(parts: list[str]) -> str:
    return "".join(_SHORT.get(part, part) for part in parts if part != "per")


_SPELLINGS = {
    quantity: {
        spelling: Unit(symbol, factor)
        for symbol, factor, others in units
        for spelling in (_squeezed(words(symbol)), *others.split())
    }
    for quantity, units in _UNITS.items()
}


def symbols(quantity: Quantity) -> str:
    """List the quantity's units, for a message."""
    return ", ".join(symbol for symbol, _, _ in _UNITS[quantity])


def parse_unit(text: str, quantity: Quantity) -> Unit | None:
    """Return the unit that all of ``text`` spells, as ``km/h`` or ``10 ms`` do, or None."""
    text = text.strip(" ()[]{}").removeprefix("in ")
    if quantity is Quantity.TIME and re.search(r"[^\d]/", text):  # m/s is not ms
        return None
    multiple = _MULTIPLE.fullmatch(text)
    if multiple is None:
        return _SPELLINGS[quantity].get(_squeezed(words(text)))
    unit = _SPELLINGS[quantity].get(_squeezed(words(multiple[3])))
    count = float(multiple[1]) / float(multiple[2] or 1)
    if unit is None or not 0 < count < math.inf:
        return None
    return Unit(f"{count:g} {unit.symbol}", count * unit.factor)


def is_unit(text: str) -> bool:
    """Tell whether ``text`` spells a unit of any quantity."""
    return any(parse_unit(text, quantity) for quantity in Quantity)


def unit_in_name(title: str, quantity: Quantity) -> Unit | None:
    """Return the unit among the words of a name, as in ``speed_km_h`` or ``timeMs``."""
    parts = words(title)
    if parts:
        parts[:1] = _GLUED.sub(r"\1 ", parts[0]).split()
    for length in range(min(len(parts), 5), 0, -1):
        for start in range(len(parts) - length, -1, -1):
            run = parts[start : start + length]
            is_last = start > 0 and start + length == len(parts)
            if length == 1 and (run[0] in _ORDINARY_WORDS or (len(run[0]) == 1 and not is_last)):
                continue
            if unit := _SPELLINGS[quantity].get(_squeezed(run)):
                return unit
    return None


def stated_unit(
    title: str, below: str, quantity: Quantity, flag: str, warnings: list[str]
) -> Unit | None:
    """Return the unit that a column's name, or its cell in a row of units, states.

    Raises `InputError`, naming ``flag``, if the two differ or the unit is unknown.
    """
    if quantity is Quantity.NUMBER:
        return None
    advice = f"give {flag} with one of {symbols(quantity)}"
    below = below.strip(" ()[]{}-")
    found = []
    for text in filter(None, [*_BRACKETS.findall(title), below]):
        if unit := parse_unit(text, quantity):
            found.append(unit)
        elif is_unit(text):
            warnings.append(
                f"{title} is in {text}, which is no unit of {quantity.name.lower()}; its numbers "
                f"are taken as {quantity.value}. If that is wrong, {advice}."
            )
            return None
        elif _LOOKS_LIKE_A_UNIT.fullmatch(text) or text == below:
            raise InputError(f"{title}: the unit {shown(text)} is unknown; {advice}")
        elif unit := unit_in_name(f"unit {text}", quantity):
            found.append(unit)
    # A bracket outranks the words before it: "seconds (ms)" is a name and its unit.
    bracketed = len(found) > 1 or (found and not below)
    if not bracketed and (unit := unit_in_name(_BRACKETS.sub(" ", title), quantity)):
        found.append(unit)
    if len({unit.factor for unit in found}) > 1:
        both = " and in ".join(unit.symbol for unit in found)
        raise InputError(f"{title} is said to be in {both}; {advice}")
    return found[0] if found else None
