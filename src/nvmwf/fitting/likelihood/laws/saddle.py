"""One very unlikely transition, by a contour through the saddle point of its own transform.

P is the integral of exp(E(s)) / (2 pi i) with E(s) = log G(s) + s t. On an ordinary contour the
terms are far larger than a tiny P, and cancel. Where E is least on the real axis they are about as
small as P itself.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nvmwf.core.exact.laplace.contour import two_rules
from nvmwf.core.support.arrays import Complexes, Floats

_GRID_POINTS = 32  # values of s at which E is compared, in each round of the search
_MOST_REFINEMENTS = 6  # each narrows the grid some fifteenfold
_RESOLVED = (
    8.0  # curvature times the squared span of three points, below which they show the saddle
)
_CLEARANCE = 2.0  # the rise in E that is paid for a point further from the poles
_DEVIATIONS = 3.0  # the contour's scale, in standard deviations of the saddle
_NODES, _NODE_STEP = 112, 0.04  # of the trapezoidal rule along the contour
_LEAN = 0.5  # its arms lean left by this slope, 27 degrees, which no drift can make grow


class Saddle(NamedTuple):
    place: float  # on the real axis of s
    value: float  # E there
    width: float  # the scale of the contour

    @property
    def log_size(self) -> float:
        """The logarithm of P, roughly."""
        return self.value + math.log(self.width) if self.width > 0 else math.nan


def find_saddle(exponent: Callable[[Complexes], Complexes], pole: float, time: float) -> Saddle:
    """Return the minimum of the `exponent` E on the real axis, right of the last `pole`."""
    grid = pole + 2.0 ** np.arange(1, _GRID_POINTS + 1) / time
    for _ in range(_MOST_REFINEMENTS):
        values = np.nan_to_num(exponent(grid.astype(complex)).real, nan=np.inf)
        lowest = int(values.argmin())
        first = min(max(lowest - 1, 0), _GRID_POINTS - 3)
        nearest = grid[first : first + 3]
        curvature = _curvature(nearest, values[first : first + 3])
        if not curvature * np.ptp(nearest) ** 2 > _RESOLVED:
            break
        grid = np.linspace(nearest[0], nearest[-1], _GRID_POINTS)
    chosen = int(np.flatnonzero(values <= values[lowest] + _CLEARANCE)[-1])
    spread = _DEVIATIONS / math.sqrt(curvature) if curvature > 0 else math.inf
    return Saddle(grid[chosen], values[chosen], min(grid[chosen] - pole, spread))


def integrate(exponent: Callable[[Complexes], Complexes], saddle: Saddle) -> tuple[float, float]:
    """Return P and its error, in units of exp(`saddle.log_size`), from a hyperbola through it."""
    v = _NODE_STEP * np.arange(_NODES)
    shifts = saddle.place + saddle.width * (1j * np.sinh(v) - _LEAN * (np.cosh(v) - 1))
    weights = _NODE_STEP / math.pi * (np.cosh(v) + 1j * _LEAN * np.sinh(v))
    weights[0] /= 2
    terms = weights * np.exp(exponent(shifts) - saddle.value)
    (value,), (error,) = two_rules(terms[None])
    return value, error


def _curvature(places: Floats, values: Floats) -> float:
    """Return the second derivative of the parabola through three points."""
    left, right = np.diff(values) / np.diff(places)
    return float(2 * (right - left) / np.ptp(places))
