"""How many of N lineages survive a time t: the law of the coalescent's death process.

From m lineages one is lost at rate r(m) = m (m + theta - 1). The probability of being
at m has the Laplace transform prod_{k > m} 1 / (1 + s / r(k)) / (r(m) + s), which is
inverted on a parabola scaled to the scatter of the arrival time. Only the few times
sqrt(m) counts that carry weight are visited; all higher factors enter through power sums.
"""

import math

import numpy as np

from nvmwf.support.arrays import Floats
from nvmwf.support.errors import AccuracyError

_STEP = 0.25  # of the trapezoidal rule; the nearest pole then costs exp(-31)
_NODES_AT_ONCE = 20
_TERMS = 24  # of log(1 + z), for |z| < 1/4
_DIRECT = 512  # terms of a sum added one by one before the rest is integrated
_GAUSS = np.polynomial.legendre.leggauss(64)


def surviving_lineages(agents: int, theta: float, time: float) -> tuple[int, Floats]:
    """Return the lowest count that carries weight, and the probabilities from there up."""
    fewest = 0 if theta else 1  # without noise the last lineage is never lost
    theta = theta or 1e-100

    def rate(count: Floats) -> Floats:
        return count * (count - 1 + theta)

    def power_sums(above: int, unit: float, terms: int) -> Floats:
        """Return the sums of (unit / r(k))^j over above < k <= N, for j = 1..terms."""
        counts, weights = _summation_rule(above + 1, agents)
        powers = np.cumprod(np.tile(unit / rate(counts), (terms, 1)), axis=0)
        return np.asarray((powers * weights).sum(axis=1))

    growth = min((theta - 1) * time, 600.0)
    lapse = math.expm1(growth) / (theta - 1) if growth else time
    typical = min(max(round(agents / (math.exp(growth) + agents * lapse)), 1), agents)
    pace = typical * (typical - 1 + theta)
    arrival, square = power_sums(typical - 1, pace, 2)
    scatter = math.sqrt(square) / pace
    width = min(time, max(scatter, time - arrival / pace))
    reach = int(9 * math.sqrt(square)) + 30
    low, high = max(typical - reach, fewest), min(typical + reach, agents)

    probabilities = np.zeros(high - low + 1)
    for first in range(0, 50 * _NODES_AT_ONCE, _NODES_AT_ONCE):
        u = _STEP * (np.arange(first, first + _NODES_AT_ONCE) + 0.5)
        s = (1 + 1j * u) / width - u**2 / (6 * time)
        weights = _STEP / math.pi * (1 / width + 1j * u / (3 * time))
        unit = float(np.abs(s).max())
        # Above `top` every rate exceeds 4 |s|, so the series of the logarithm converges.
        top = min(max(high, int(math.sqrt(4 * unit)) + 1), max(high, int(4 * unit / theta)), agents)
        orders = np.arange(1, _TERMS + 1)
        series = (-s[:, None] / unit) ** orders * (power_sums(top, unit, _TERMS) / orders)
        rates = rate(np.arange(top, low - 1, -1, dtype=np.float64))
        terms = 1 / (rates + s[:, None])
        terms[:, 1:] *= rates[:-1]
        terms[:, 0] *= weights * np.exp(s * time + series.sum(axis=1))
        terms = np.cumprod(terms, axis=1, out=terms)[:, top - high :]
        probabilities += terms.real.sum(axis=0)[::-1]
        if np.abs(terms[-1]).sum() < 1e-15:
            break
    if not abs(probabilities.sum() - 1) + max(-probabilities.min(), 0.0) < 1e-7:
        raise AccuracyError(f"the coalescent's table failed for a step of {time:g}: use graded")
    return low, np.maximum(probabilities, 0.0)


def _summation_rule(first: int, last: int) -> tuple[Floats, Floats]:
    """Return points and weights that sum a smooth function over first..last."""
    if last - first < 2 * _DIRECT:
        counts = np.arange(first, last + 1, dtype=np.float64)
        return counts, np.ones(counts.size)
    # Euler-Maclaurin: the integral between half-integers, with differences for the slopes.
    split = first + _DIRECT
    half = math.log1p((last + 1 - split) / (split - 0.5)) / 2
    inner = (split - 0.5) * np.exp(half * (_GAUSS[0] + 1))
    stencil = np.array([-2.0, -1.0, 0.0, 1.0])
    slope = np.array([17.0, -291.0, 291.0, -17.0]) / 5760
    counts = np.concatenate([np.arange(first, split), inner, split + stencil, last + 1 + stencil])
    return counts, np.concatenate([np.ones(_DIRECT), half * _GAUSS[1] * inner, slope, -slope])
