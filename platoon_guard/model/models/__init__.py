"""The models, each in a file of its own. ``MODELS`` goes by the value of ``model.type``."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..keys import PROBLEM_SECTIONS
from ..problem import Problem
from .linear import Linear
from .paper import PaperPlatoon
from .time_gap import TimeGapPlatoon

MODELS = {model.kind: model for model in (PaperPlatoon, TimeGapPlatoon, Linear)}


def build_problem(settings: Mapping[str, Any]) -> Problem:
    """Build and validate the problem. ``settings`` has dotted keys, defaults included."""
    values = {k: v for k, v in settings.items() if k.split(".")[0] in PROBLEM_SECTIONS}
    with np.errstate(all="ignore"):  # matrices that overflow are refused
        return MODELS[values["model.type"]].built(values)
