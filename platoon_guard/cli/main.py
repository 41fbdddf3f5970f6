"""Dispatch, output and exit status: 0 safe, 1 danger or no safe bounds, 2 bad input."""

import json
import os
import signal
import sys
from argparse import Namespace
from collections.abc import Sequence
from io import TextIOWrapper
from pathlib import Path

from ..errors import InputError, NoSafeBoundsError
from ..progress import SHOW_PROGRESS
from ..report.sheet import as_text, printable
from .arguments import parser

_OUTPUTS = ("record", "output", "report")  # the flags that name what a command writes


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    shown = SHOW_PROGRESS.set(True)
    try:
        return _run(sys.argv[1:] if argv is None else argv)
    except BrokenPipeError:  # as after `| head`
        _drop_output()
        return 141
    except (InputError, OSError) as error:
        if hasattr(error, "their_traceback"):  # it arose in the user's own code
            print(error.their_traceback(), end="", file=sys.stderr)
        _tell(f"error: {error}")
        return 2
    except MemoryError:  # a traceback would exit with 1, which means danger
        _tell("error: not enough memory for this input")
        return 2
    except KeyboardInterrupt:
        _tell("interrupted")
        return 130
    finally:
        SHOW_PROGRESS.reset(shown)
        signal.signal(signal.SIGTERM, before)


def _run(words: Sequence[str]) -> int:
    args = parser(next((word for word in words if not word.startswith("-")), "")).parse_args(words)
    _require_distinct_files(args)
    try:
        sheet, document = args.run(args)
    except NoSafeBoundsError as error:
        _tell(str(error))
        if args.json:
            _show(json.dumps({"safe": False, "error": str(error)}))
        return 1
    written = filter(None, (getattr(args, name, None) for name in _OUTPUTS))
    sheet = sheet.with_notes(*(f"Wrote {path}." for path in written))
    _show(json.dumps(document, allow_nan=False) if args.json else as_text(sheet))
    return 0 if sheet.safe else 1


def _require_distinct_files(args: Namespace) -> None:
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


def _tell(text: str) -> None:
    print(f"platoon-guard: {printable(text)}", file=sys.stderr)


def _show(text: str) -> None:
    try:
        print(text, flush=True)
    except BrokenPipeError:
        raise
    except OSError as error:
        _drop_output()
        raise InputError(f"standard output: cannot write: {error.strerror}") from None


def _drop_output() -> None:
    """Give up what is still buffered, or Python would fail on it again as it exits."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
