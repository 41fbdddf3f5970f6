"""The former home of `covers_start`."""

from ..linear.cacc_guard import covers_start as covers_start
