"""What a driveline makes of recorded commands: a first-order lag, and the shield's envelope.

Both are exact for commands that stay in force until the next, at any times. The guard runs its
envelope one output at a time, in `safety.shield.envelope`. This one takes a whole log at once. It
shares no code with the guard's, so it is an independent check of it, and a test compares the two.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dtbtrs

from ..model.problem import Array
from ..safety.shield.motion import SHORTEST_LAG


@dataclass(frozen=True, eq=False)
class Response:
    """A curve y in pieces. From ``times[k]`` on, for s seconds,

        y = targets[k] + excess[k] exp(-s / lag)

    Before the first time, y keeps its first value.
    """

    times: Array
    targets: Array
    excess: Array
    lag: float

    def at(self, times: Array) -> Array:
        """Return y."""
        piece, seconds = self._locate(times)
        fade = np.exp(-np.maximum(seconds, 0.0) / self.lag)
        return self.targets[piece] + self.excess[piece] * fade

    def integral(self, times: Array) -> Array:
        """Return the integral of y from its first time: for an acceleration, the speed gained."""
        whole = self._area(self.targets[:-1], self.excess[:-1], np.diff(self.times))
        before = np.concatenate([[0.0], np.cumsum(whole)])
        piece, seconds = self._locate(times)
        return before[piece] + self._area(self.targets[piece], self.excess[piece], seconds)

    def _locate(self, times: Array) -> tuple[Array, Array]:
        piece = np.maximum(np.searchsorted(self.times, times, "right") - 1, 0)
        return piece, times - self.times[piece]

    def _area(self, targets: Array, excess: Array, seconds: Array) -> Array:
        faded = -self.lag * np.expm1(-np.maximum(seconds, 0.0) / self.lag)
        return targets * seconds + excess * (faded + np.minimum(seconds, 0.0))


def lagged(times: Array, commands: Array, lag: float, delay: float) -> Response:
    """Solve ``lag y' = command(t - delay) - y``, starting settled at the first command.

    The excess x = y - command obeys ``x[k+1] - fade[k] x[k] = command[k] - command[k+1]``, which
    is one bidiagonal system.
    """
    lag = max(lag, SHORTEST_LAG)
    bands = np.ones((2, len(times)), order="F")
    bands[1, :-1] = -np.exp(-np.diff(times) / lag)
    jumps = -np.diff(commands, prepend=commands[0])
    excess, _ = dtbtrs(bands, jumps[:, None], uplo="L", diag="U")
    return Response(times + delay, commands, excess[:, 0], lag)


def largest_in(values: Array, first: Array, after: Array) -> Array:
    """Return the largest of ``values[first[k] : after[k]]`` for each k."""
    ranges = np.column_stack([first, after]).ravel()
    return np.maximum.reduceat(np.append(values, -np.inf), ranges)[::2]


def envelope(times: Array, demands: Array, lag: float, delay: float) -> Response:
    """Return the shield's envelope: the most that any shorter lag and delay can give.

    Its target m is the largest demand in force within the last ``delay``. It jumps up to m at
    once, and falls toward it by ``lag y' = m - y``.
    """
    lag = max(lag, SHORTEST_LAG)
    arrivals = times + delay
    starts = np.union1d(times, arrivals)
    oldest = np.maximum(np.searchsorted(arrivals, starts, "right") - 1, 0)
    targets = largest_in(demands, oldest, np.searchsorted(times, starts, "right"))
    changes = np.diff(targets, prepend=np.inf) != 0
    starts = starts[changes]
    targets = targets[changes]
    fades = np.exp(-np.diff(starts) / lag)
    excess = [0.0]
    for fade, drop in zip(fades.tolist(), (-np.diff(targets)).tolist(), strict=True):
        carried = excess[-1] * fade + drop
        excess.append(carried if carried > 0 else 0.0)
    return Response(starts, targets, np.array(excess), lag)
