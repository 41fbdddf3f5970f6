"""What the declarations of the scenario's keys share."""

from typing import Any

from .values import Key

PAPER = ("platoon",)
TIME_GAP = ("time_gap",)
LINEAR = ("linear",)
PLATOONS = PAPER + TIME_GAP
SECONDS: dict[str, Any] = {"at_least": 0, "at_most": 1e7}

LARGEST = 1000.0  # in SI units: far beyond any vehicle, and too small to overflow


def each(name: str, doc: str, **limits: Any) -> Key:
    """Declare a key of ``time_gap`` that takes one number, or one for each follower."""
    limits = {"at_most": LARGEST, **limits}
    return Key(name, "numbers", doc, models=TIME_GAP, per_follower=True, **limits)
