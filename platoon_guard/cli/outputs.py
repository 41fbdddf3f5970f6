"""The files that a command writes."""

import os
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from ..errors import InputError
from ..report.sheet import Sheet

_OUTPUTS = ("record", "output", "report")


def require_distinct_files(args: Namespace) -> None:
    """Refuse an output that would replace an input or another output, or land inside a bag."""
    seen: dict[Path, str] = {}
    for name in ("scenario", "recording", "recordings", *_OUTPUTS):
        given = getattr(args, name, None) or []
        for path in given if isinstance(given, list) else [given]:
            place = Path(os.path.realpath(path))
            for other, what in seen.items():
                if not name.startswith("recording") and place.is_relative_to(other):
                    raise InputError(f"--{name}: {path} would write over or into the {what}")
            seen[place] = name.removesuffix("s")


def with_files(sheet: Sheet, args: Namespace) -> Sheet:
    """Add a note for each file that the command wrote."""
    paths = (getattr(args, name, None) for name in _OUTPUTS)
    return replace(sheet, notes=[*sheet.notes, *(f"Wrote {path}." for path in paths if path)])
