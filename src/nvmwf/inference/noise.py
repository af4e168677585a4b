"""How a sample of size n shows the hidden share x: binomially, or beta-binomially.

`overdispersion` is the correlation r between two members of a sample, which multiplies the
variance by 1 + (n - 1) r.
"""

import math

import numpy as np
from scipy import stats

from nvmwf.support.arrays import Floats
from nvmwf.support.jit import Compiled, inlined

_LARGEST_SUM = 5000  # beyond this size, a Beta law stands in for the sum over counts


@inlined
def _log_rising(x: float, unit: float, count: float) -> float:
    """Return the sum of log(x + k unit) over k < count, without lgamma's cancellation."""
    if count == 0:
        return 0.0
    if x == 0 or unit == 0:
        return count * math.log(x) if x else -np.inf
    a = x / unit
    if a < 50:
        return count * math.log(unit) + math.lgamma(a + count) - math.lgamma(a)
    stirling = (1 / (a + count) - 1 / a) / 12 - (1 / (a + count) ** 3 - 1 / a**3) / 360
    return count * math.log(x) + ((a + count - 0.5) * math.log1p(count / a) - count) + stirling


@Compiled
def observe_count(logs: Floats, x: Floats, count: int, size: int, overdispersion: float) -> float:
    """Condition the log-probabilities of the shares `x` on a count; return its log-probability."""
    unit, top = overdispersion / (1 - overdispersion), -np.inf
    for k in range(x.size):
        logs[k] += _log_rising(x[k], unit, count) + _log_rising(1 - x[k], unit, size - count)
        top = max(top, logs[k])
    if top == -np.inf:
        return top
    total = 0.0
    for k in range(x.size):
        total += math.exp(logs[k] - top) if logs[k] > top - 50 else 0.0
    total = top + math.log(total)
    logs -= total
    ways = math.lgamma(size + 1) - math.lgamma(count + 1) - math.lgamma(size - count + 1)
    return total + ways - _log_rising(1.0, unit, size)


def at_most(count: int, size: int, x: Floats, overdispersion: float) -> Floats:
    """Return the probability of at most `count`, for each share `x`."""
    if count < 0 or count >= size or overdispersion * size < 1e-4:
        return np.asarray(stats.binom.cdf(count, size, x))
    x = np.clip(x, 1e-15, 1 - 1e-15)
    if size > _LARGEST_SUM:
        total = size / (1 + (size - 1) * overdispersion) - 1
        return np.asarray(stats.beta.cdf((count + 0.5) / size, x * total, (1 - x) * total))
    a, b = (share[:, None] * (1 / overdispersion - 1) for share in (x, 1 - x))
    k = np.arange(size)
    logs = np.cumsum(np.log((size - k) * (a + k) / ((k + 1) * (b + (size - k - 1)))), axis=1)
    logs = np.column_stack([np.zeros(x.size), logs])
    masses = np.exp(logs - logs.max(axis=1, keepdims=True))
    return np.asarray(masses[:, : count + 1].sum(axis=1) / masses.sum(axis=1))
