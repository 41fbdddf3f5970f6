"""Moved to `main`."""

from argparse import Namespace

from ..report.sheet import Sheet


def with_files(sheet: Sheet, args: Namespace) -> Sheet:
    """Return the sheet."""
    return sheet
