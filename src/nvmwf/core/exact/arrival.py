"""The runs that leave by one threshold: their probability, and the mean and variance of their time.

The passage from row k to k + 1 has the transform f(k) = b(k) q(k), with q and L as in row.py. At
s = 0, f is its probability, m = -(log f)' its mean and v = (log f)'' its variance. Then

    m(k) = (1 + L'(k)) q(k),            v(k) = -L''(k) q(k) + m(k)^2,
    L(k + 1) = d(k + 1) L(k) q(k),      L'(k + 1) = d(k + 1) f(k) m(k),
    -L''(k + 1) = d(k + 1) f(k) (v(k) + m(k)^2).

Nothing is subtracted, and everything is held as a logarithm. So no rate is too small, and no
arrival too unlikely.
"""

import math
from typing import NamedTuple

import numpy as np

from nvmwf.core.lattices.table import Lattice
from nvmwf.core.support.arrays import Floats, safe_log
from nvmwf.core.support.jit import Compiled


class Arrival(NamedTuple):
    log_probability: float
    log_mean: float
    log_variance: float


def arrival(lattice: Lattice, upwards: bool) -> Arrival | None:
    """Follow the runs that reach the last row, or the first. Return None if none can."""
    onward, back, start = lattice.up, lattice.down, lattice.start
    if not upwards:
        onward, back, start = back[::-1], onward[::-1], lattice.size - 1 - start
    if not onward[start:-1].all():
        return None
    # Rows from which there is no way back are as good as the other threshold.
    first = int(np.flatnonzero(onward[:start] == 0).max(initial=-1)) + 1
    return Arrival(*_sweep(safe_log(onward[first:]), safe_log(back[first:]), start - first))


@Compiled
def _sweep(onward: Floats, back: Floats, start: int) -> tuple[float, float, float]:
    """Run the module's recursion on logarithms, and add up the passages from `start` on."""
    loss, slope, curvature = back[0], -math.inf, -math.inf
    probability, total_mean, total_variance = 0.0, -math.inf, -math.inf
    for k in range(onward.size - 1):
        success = -np.logaddexp(0.0, loss - onward[k])
        pivot = success - onward[k]
        mean = np.logaddexp(0.0, slope) + pivot
        variance = np.logaddexp(curvature + pivot, 2 * mean)
        if k >= start:
            probability += success
            total_mean = np.logaddexp(total_mean, mean)
            total_variance = np.logaddexp(total_variance, variance)
        loss = back[k + 1] + loss + pivot
        slope = back[k + 1] + success + mean
        curvature = back[k + 1] + success + np.logaddexp(variance, 2 * mean)
    return probability, total_mean, total_variance
