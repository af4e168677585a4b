"""How much each row will add to a later mean square: the adjoint of the master equation.

A step can be right about today's variance, and yet wrong in a far tail whose runs will carry
tomorrow's. So its error is also weighed by u = (s - Q)^-1 f, the Laplace transform of the mean of f
from each row, for real s that span the times to come. With q(k) as in laplace/row.py,

    y(k) = (f(k) + d(k) y(k - 1)) q(k),    u(k) = y(k) + b(k) q(k) u(k + 1).
"""

import math

import numpy as np

from nvmwf.core.exact.laplace.truncation import reachable
from nvmwf.core.lattices.table import Lattice
from nvmwf.core.support.arrays import Floats
from nvmwf.core.support.jit import Compiled

_RATIO = 8.0  # between one s and the next
_RAREST = 100.0  # s t at which the transform follows runs with a chance of about exp(-100)


class Importance:
    """That of every row which can be reached by the last of the rising `times`."""

    def __init__(self, lattice: Lattice, squares: Floats, times: Floats, negligible: float) -> None:
        origin = slice(lattice.start, lattice.start + 1)
        self._rows = reachable(lattice, origin, times[-1], math.log(negligible))
        part, size = lattice.part(self._rows), math.log(_RAREST * times[-1] / times[0], _RATIO)
        shifts = _RATIO ** np.arange(size + 1) / times[-1]
        self._weights, work = np.empty((shifts.size, part.size)), np.empty(part.size)
        for s, weights in zip(shifts, self._weights, strict=True):
            _solve(part.up, part.down, squares[self._rows], s, work, weights)

    def error(self, rows: slice, doubt: Floats, probabilities: Floats) -> float:
        """Return the largest share of a later mean square that the `doubt` stands for."""
        first, last = max(rows.start, self._rows.start), min(rows.stop, self._rows.stop)
        weights = self._weights[:, first - self._rows.start : last - self._rows.start]
        shared = slice(first - rows.start, last - rows.start)
        return float((weights @ doubt[shared] / (weights @ probabilities[shared])).max())


@Compiled
def _solve(up: Floats, down: Floats, f: Floats, s: float, ratios: Floats, u: Floats) -> None:
    loss, below, above = down[0], 0.0, 0.0
    for k in range(f.size):
        pivot = 1 / (up[k] + s + loss)
        u[k] = below = (f[k] + down[k] * below) * pivot
        ratios[k] = up[k] * pivot
        loss = down[min(k + 1, f.size - 1)] * (s + loss) * pivot
    for k in range(f.size - 1, -1, -1):
        u[k] = above = u[k] + ratios[k] * above
