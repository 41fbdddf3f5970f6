"""The former home of `build_problem`."""

from .models import build_problem as build_problem
