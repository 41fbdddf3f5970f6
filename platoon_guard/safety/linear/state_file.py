"""A former home."""

from .records import load_state as load_state
from .records import parse_state as parse_state
from .records import state_text as state_text
