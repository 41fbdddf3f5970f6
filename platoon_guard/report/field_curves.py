"""A top view of the field that a plan's terms give."""

import math

import numpy as np

from ..model.scenario import Scenario
from ..safety.shield.field.gap import steady_sides, steering_on
from ..safety.shield.field.geometry import Body, Motion, outline_of
from ..safety.shield.terms import ShieldTerms
from .canvas import drawing


def plot_field(scenario: Scenario, terms: ShieldTerms) -> bytes:
    """Draw the field at rest, at half the cruise speed and at all of it, straight and in a bend."""
    field = terms.field
    assert field is not None
    cruise = min(scenario["model.speed"], terms.max_speed)
    radius, width = scenario["track.radius"], scenario["track.width"]
    body = Body([(x, y, field.radius) for x, y in field.footprint], field.scanner)
    bends = [math.inf] if radius is None else [math.inf, radius]
    with drawing(1, len(bends), (9, 3.6), sharex=True, sharey=True) as canvas:
        for ax, bend in zip(canvas.axes[0], bends, strict=True):
            for speed in dict.fromkeys((cruise, cruise / 2, 0.0)):
                sides = steady_sides(terms, speed, steering_on(field, speed, bend))
                corners = outline_of(sides, field.scanner)
                ax.fill(*corners.T, alpha=0.3, label=f"at {speed:g} m/s")
            ax.fill(*outline_of(body.sides(Motion()), field.scanner).T, color="0.35", label="body")
            ax.plot(*field.scanner[:2], "k.", label="scanner")
            ax.set(aspect="equal", xlabel="ahead, m", title="On a straight")
            for side in () if radius is None else (-width / 2, width / 2):
                ends = ax.dataLim.intervalx
                if bend == math.inf:
                    ax.plot(ends, [side, side], "k")
                else:
                    turns = np.linspace(*np.arcsin(np.clip(ends / (bend - side), -0.8, 0.8)))
                    ax.plot(
                        (bend - side) * np.sin(turns), bend - (bend - side) * np.cos(turns), "k"
                    )
                    ax.set_title(f"In a bend of {bend:g} m")
        canvas.axes[0, 0].set_ylabel("to the left, m")
        canvas.axes[0, -1].legend(loc="upper left", bbox_to_anchor=(1, 1))
    return canvas.png
