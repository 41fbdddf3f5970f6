"""The models, each in a file of its own. ``MODELS`` goes by the value of ``model.type``."""

from ..problem import Model
from .linear import Linear
from .paper import PaperPlatoon
from .time_gap import TimeGapPlatoon

MODELS: dict[str, Model] = {
    model.name: model for model in (PaperPlatoon(), TimeGapPlatoon(), Linear())
}
