"""Moved to `sheet`."""

from .sheet import write_page as write_page
