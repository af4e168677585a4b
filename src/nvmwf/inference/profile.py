"""95% intervals from the profile likelihood: the best that the other parameters can do."""

import math

import numpy as np

from nvmwf.inference.search import Surface, climb
from nvmwf.support.arrays import Floats

_EDGE = 1.959964  # the root of twice the drop in log-likelihood at the end of an interval
_LONGEST_STRIDE = 3.0
_FLAT = 1e-3


def interval_end(
    surface: Surface, top: Floats, spread: Floats, axis: int, direction: int
) -> float | None:
    """Return where the profile along `axis` has dropped enough, or None if it never does."""
    height = surface(top)
    limit = abs((surface.high if direction > 0 else surface.low)[axis] - top[axis])
    inner, outer, ridge = (0.0, 0.0, top), None, direction * spread[axis] / spread[axis, axis]
    distance = min(_EDGE * math.sqrt(spread[axis, axis]), 1.0, limit)
    for _ in range(60):
        low, high = surface.low.copy(), surface.high.copy()
        low[axis] = high[axis] = np.clip(top[axis] + direction * distance, low[axis], high[axis])
        guess = np.clip(inner[2] + ridge * (distance - inner[0]), low, high)
        # The guess follows the ridge so far; where that bends, staying put may be better.
        guess = max(guess, np.clip(inner[2], low, high), key=lambda at: surface(at, height - 50))
        point, value = climb(surface, guess, low, high, 1e-5)
        depth = math.sqrt(max(2 * (height - value), 0.0))
        if abs(depth - _EDGE) < 2e-3 or (outer and outer[0] - inner[0] < 1e-4):
            # A drop that comes only because another parameter can grow no further is no bound.
            cornered = (np.isclose(point, surface.high) & (low < high)).any()
            return None if cornered else float(point[axis])
        stride, rise = distance - inner[0], depth - inner[1]
        if depth < _EDGE:
            if not outer and (
                distance >= limit or (stride >= _LONGEST_STRIDE and abs(rise) < _FLAT)
            ):
                return None
            ridge, inner = (point - inner[2]) / stride, (distance, depth, point)
        else:
            outer = (distance, depth)
        if outer:
            share = (_EDGE - inner[1]) / (outer[1] - inner[1])
            distance = inner[0] + min(max(share, 0.02), 0.98) * (outer[0] - inner[0])
        else:
            ahead = (_EDGE - depth) * stride / rise if rise > 0 else math.inf
            distance = min(distance + min(ahead, 3 * distance, _LONGEST_STRIDE), limit)
    return float(point[axis])
