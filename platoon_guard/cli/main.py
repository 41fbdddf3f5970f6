"""Dispatch, output and exit status: 0 safe, 1 danger or no safe bounds, 2 bad input."""

import json
import os
import signal
import sys
from collections.abc import Sequence
from importlib import import_module
from io import TextIOWrapper

from ..errors import InputError, NoSafeBoundsError
from ..progress import SHOW_PROGRESS
from ..report.sheet import as_text, printable
from .outputs import require_distinct_files


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    shown = SHOW_PROGRESS.set(True)
    try:
        return _run(argv)
    except InputError as error:
        print(f"platoon-guard: error: {printable(str(error))}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("platoon-guard: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:  # as after `| head`
        _drop_output()
        return 141
    except OSError as error:
        print(f"platoon-guard: error: {printable(str(error))}", file=sys.stderr)
        return 2
    except MemoryError:  # a traceback would exit with 1, which means danger
        print("platoon-guard: error: not enough memory for this input", file=sys.stderr)
        return 2
    finally:
        SHOW_PROGRESS.reset(shown)
        signal.signal(signal.SIGTERM, before)


def _run(argv: Sequence[str] | None) -> int:
    from .arguments import parser

    words = sys.argv[1:] if argv is None else argv
    args = parser(next((word for word in words if not word.startswith("-")), "")).parse_args(words)
    require_distinct_files(args)
    command = getattr(import_module(f"{__package__}.{args.module}"), args.command)
    try:
        sheet, document = command(args)
    except NoSafeBoundsError as error:
        print(f"platoon-guard: {printable(str(error))}", file=sys.stderr)
        if args.json:
            _show(json.dumps({"safe": False, "error": str(error)}))
        return 1
    _show(json.dumps(document, allow_nan=False) if args.json else as_text(sheet))
    return 0 if sheet.safe else 1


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
