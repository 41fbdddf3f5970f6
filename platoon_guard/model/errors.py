"""The errors that platoon_guard raises on purpose."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A file, key, flag or parameter is wrong. The message names it and the cause."""


class NoSafeBoundsError(ArithmeticError):
    """The input is well formed, but no bounds keep the plant out of danger."""


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Return ``"; did you mean X?"`` for the nearest choice, or ``""`` if none is near."""
    nearest = difflib.get_close_matches(word[:100], list(choices), n=1, cutoff=0.6)
    return f"; did you mean {nearest[0]}?" if nearest else ""


def shown(value: object) -> str:
    """Quote a user's value for a message, cut to a readable length."""
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."
