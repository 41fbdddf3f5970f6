"""Figures in one style, drawn with no display and with users' text left as text.

matplotlib is slow to load, so it loads only when something is drawn.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from io import BytesIO
from typing import Any
from warnings import catch_warnings, filterwarnings

import numpy as np

from ..analysis.signals import thinned
from ..model.problem import Array

DANGER = "#c62828"
BESIDE: Any = {"loc": "upper left", "bbox_to_anchor": (1.01, 1)}  # where a legend hides nothing

_STYLE: Any = {
    "font.size": 9,
    "axes.grid": True,
    "grid.alpha": 0.25,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "lines.linewidth": 1.2,
    "legend.fontsize": 8,
    "legend.framealpha": 0.9,
}


@dataclass
class Canvas:
    """``axes`` is a grid (rows, columns). ``png`` is filled in when `drawing` ends."""

    axes: Any
    png: bytes = b""


@contextmanager
def drawing(rows: int, columns: int, size: tuple[float, float], **sharing: Any) -> Iterator[Canvas]:
    """Open a figure of ``size`` inches."""
    from matplotlib import rc_context, rcParams
    from matplotlib.figure import Figure
    from matplotlib.text import Text

    plain: Any = {"text.parse_math": False} if "text.parse_math" in rcParams else {}
    with rc_context(_STYLE | plain), catch_warnings():
        filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=size, layout="constrained")
        canvas = Canvas(figure.subplots(rows, columns, squeeze=False, **sharing))
        yield canvas
        if not plain:  # before matplotlib 3.6
            for text in figure.findobj(Text):
                text.set_parse_math(False)
        image = BytesIO()
        figure.savefig(image, format="png", dpi=110, metadata={"Software": None})
        canvas.png = image.getvalue()


def draw_line(ax: Any, times: Array, values: Array, **style: Any) -> None:
    """Draw values over time, with few points but each peak. What is not finite leaves a break."""
    curve = thinned(times, np.where(np.isfinite(values), values, np.nan))
    ax.plot(curve.times, curve.values, **style)
