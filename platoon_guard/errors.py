"""The errors that platoon_guard raises on purpose."""

import difflib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager


class InputError(ValueError):
    """A file, key, flag or parameter is wrong. The message names it and the cause.

    Examples
    --------
    >>> import platoon_guard as pg
    >>> pg.scenario_from({"model.vehicles": 1})
    Traceback (most recent call last):
    platoon_guard.errors.InputError: model.vehicles: must be at least 2, got 1
    """


class NoSafeBoundsError(ArithmeticError):
    """The input is well formed, but no bounds keep the plant out of danger.

    Examples
    --------
    >>> import platoon_guard as pg
    >>> try:
    ...     pg.plan(pg.scenario_from({"model.type": "time_gap", "disturbance.upper": 8}))
    ... except pg.NoSafeBoundsError as error:
    ...     print(str(error).partition(":")[0])
    no safe bounds, even with no CACC
    """


@contextmanager
def naming(where: object) -> Iterator[None]:
    """Put a file's or a key's name before any `InputError` that is raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Return ``"; did you mean X?"`` for the nearest choice, or ``""`` if none is near."""
    nearest = difflib.get_close_matches(word[:100], list(choices), n=1, cutoff=0.6)
    return f"; did you mean {nearest[0]}?" if nearest else ""


def listed(items: Sequence[object], most: int = 8, noun: str = "") -> str:
    """Name the first few for a message, and count the rest, as in ``1, 2 and 3 more times``."""
    words, rest = ", ".join(map(str, items[:most])), len(items) - most
    plural = "s" if noun and rest > 1 else ""
    return f"{words} and {rest:,} more {noun}{plural}".rstrip() if rest > 0 else words


def escaped(text: str) -> str:
    """Replace each character that cannot be printed, a line break included, by its escape."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def printable(text: str, limit: int = 2000) -> str:
    """Return outside text as one line that any log or message can carry.

    Control characters and lone surrogates, which UTF-8 cannot encode, become escapes.
    """
    line = escaped(text[: limit + 1])
    return line if len(line) <= limit else line[: limit - 3] + "..."


def shown(value: object) -> str:
    """Quote a user's value for a message, cut to a readable length."""
    try:
        text = repr(value)
    except RecursionError:
        return "a value that is nested too deeply"
    return text if len(text) <= 60 else text[:57] + "..."
