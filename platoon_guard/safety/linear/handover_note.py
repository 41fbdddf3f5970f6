"""A former home."""

from .records import HandoverNote as HandoverNote
