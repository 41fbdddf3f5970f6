"""Pictures of fit: each command beside its response, with the best fit and the declared bound."""

from collections.abc import Sequence

import numpy as np

from ..analysis.auditing.findings import Comparison
from ..analysis.fitting.vehicle import VehicleFit
from ..analysis.signals import Curve
from .canvas import DANGER
from .measured_curves import GREY, MOST_SHOWN, Panel, Shade, plot_panels

_CURVES = ("measured", "predicted", "lower", "upper", "command")


def fit_pictures(fits: Sequence[VehicleFit]) -> list[tuple[str, bytes]]:
    """Return a caption and a PNG for each vehicle, those that were not fitted first."""
    pictures = []
    for fit in sorted(fits, key=lambda fit: (bool(fit.declared), not fit.warnings))[:MOST_SHOWN]:
        shades = [
            Shade("does not obey", DANGER, fit.disobeyed),
            Shade("held out for the check", GREY, fit.check.stretches),
        ]
        shown = [
            ("Speed", fit.speeds, shades),
            ("Acceleration, over 0.5 s", fit.accelerations, shades),
            ("Steering", fit.steering.comparisons if fit.steering else (), []),
        ]
        panels = [
            Panel(title, _in_a_row(drives), own, "best fit", "declared bound")
            for title, drives, own in shown
            if drives
        ]
        panels += [Panel("Gap", _in_a_row(fit.gaps), [], "as the speeds say")] if fit.gaps else []
        if panels:
            pictures.append((f"Vehicle {fit.vehicle}", plot_panels(panels, None)))
    return pictures


def _in_a_row(drives: Sequence[Comparison]) -> Comparison:
    """Join the curves of several drives, with a break between them."""

    def joined(name: str) -> Curve | None:
        curves = [curve for drive in drives if (curve := getattr(drive, name)) is not None]
        if not curves:
            return None
        times = [np.append(curve.times, curve.times[-1]) for curve in curves]
        values = [np.append(curve.values, np.nan) for curve in curves]
        return Curve(np.concatenate(times), np.concatenate(values))

    measured, *others = map(joined, _CURVES)
    assert measured is not None
    return Comparison(drives[0].unit, measured, *others)
