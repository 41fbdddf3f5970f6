"""Moved to `flags`."""

from ..model.values import Key
from .flags import typed as typed

NOT_NEGATIVE = Key("value", "number", "", at_least=0, at_most=1e7)
