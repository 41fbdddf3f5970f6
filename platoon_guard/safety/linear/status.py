"""A former home."""

from .records import GuardStatus as GuardStatus
from .records import spans as spans
