"""A softer limit under the proved one, for ``shield.buffer``. The proof does not use it."""

from math import exp, inf

from .terms import ShieldTerms

# A spring and a damper toward a spare gap of ``buffer``.
_STIFFNESS = 0.2  # 1/s²
_DAMPING = 1.0  # 1/s
_FILTER = 2.5  # s over which the cut is averaged
_MARGIN = 0.5  # m/s² by which the cut may outlast its cause

NO_CUT = (-inf, 0.0)


def next_cut(
    terms: ShieldTerms,
    last: tuple[float, float],
    time: float,
    request: float,
    spare: float,
    relative_speed: float,
) -> tuple[float, float]:
    """Return (time, how much to take off a request), given the ``last`` such pair.

    The cut, in m/s², is the recent mean of ``request - soft``, with

        soft = stiffness (spare gap - buffer) + damping relative_speed

    So only the slow part of the demand comes from the noisy sensors. The quick part stays the
    controller's, which keeps a platoon from amplifying each change of speed.
    """
    spring = _STIFFNESS * (max(spare, -terms.buffer) - terms.buffer)
    soft = max(spring + _DAMPING * relative_speed, -terms.brake)
    excess = max(request - soft, -_MARGIN)
    then, before = last
    return time, excess + min((before - excess) * exp((then - time) / _FILTER), _MARGIN)
