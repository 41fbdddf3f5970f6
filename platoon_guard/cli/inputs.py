"""Moved to `flags`."""

from .flags import scenario_of as scenario_of
