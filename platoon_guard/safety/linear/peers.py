"""A former home."""

from .switching import same_box as same_box
