"""How a sample of size n shows the hidden share x: binomially, or beta-binomially.

`overdispersion` is the correlation r between two members of a sample, which multiplies the
variance by 1 + (n - 1) r.
"""

import math

import numpy as np
from scipy.special import betainc

from nvmwf.core.support.arrays import Floats, Ints, safe_log
from nvmwf.core.support.jit import Compiled, inlined
from nvmwf.fitting.likelihood.laws.windowed import Windows

_RULED_OUT = 34.0  # a share is, if a sample is less likely there by so much in the logarithm
_FIRST_ROOM = 2**16  # weights, which is enough for most series
_LARGEST_SUM = 5000  # beyond this size, a Beta law stands in for the sum over counts


@inlined
def _log_rising(x: float, log_x: float, unit: float, count: float) -> float:
    """Return the sum of log(x + k unit) over k < count, without lgamma's cancellation."""
    if count == 0:
        return 0.0
    if x == 0 or unit == 0:
        return count * log_x
    a = x / unit
    if a < 50:
        return count * math.log(unit) + math.lgamma(a + count) - math.lgamma(a)
    first, last = 1 / a, 1 / (a + count)
    stirling = (last - first) * (1 / 12) - (last**3 - first**3) * (1 / 360)
    return count * log_x + ((a + count - 0.5) * math.log1p(count * first) - count) + stirling


def _with_logs(x: Floats) -> Floats:
    """Return a row of x, log x, 1 - x and log(1 - x) for each share, as all samples need them."""
    return np.column_stack([x, safe_log(x), 1 - x, safe_log(1 - x)])


@inlined
def _log_chance(count: int, size: int, share: Floats, unit: float) -> float:
    """Return the log-probability of `count`, but for a term that does not depend on the `share`."""
    of_hits = _log_rising(share[0], share[1], unit, count)
    return of_hits + _log_rising(share[2], share[3], unit, size - count)


@inlined
def _log_ways(count: int, size: int, unit: float) -> float:
    ways = math.lgamma(size + 1) - math.lgamma(count + 1) - math.lgamma(size - count + 1)
    return ways - _log_rising(1.0, 0.0, unit, size)


def log_chances(count: int, size: int, x: Floats, overdispersion: float) -> Floats:
    """Return the log-probability of `count` for each share `x`."""
    logs = np.empty(x.size)
    _fill_log_chances(count, size, _with_logs(x), overdispersion / (1 - overdispersion), logs)
    return logs


@Compiled
def _fill_log_chances(count: int, size: int, shares: Floats, unit: float, logs: Floats) -> None:
    ways = _log_ways(count, size, unit)
    for k in range(logs.size):
        logs[k] = ways + _log_chance(count, size, shares[k], unit)


def sample_windows(
    counts: Ints, sizes: Ints, x: Floats, overdispersion: float
) -> tuple[Windows, Floats]:
    """Return the shares that each sample does not rule out, and its highest log-probability."""
    rows, unit = counts.size, overdispersion / (1 - overdispersion)
    middles = np.minimum(np.searchsorted(x, counts / np.maximum(sizes, 1)), x.size - 1)
    windows = Windows(middles, middles.copy(), np.zeros(rows + 1, np.int64), np.empty(0))
    shares, peaks, logs, row = _with_logs(x), np.empty(rows), np.empty(x.size), 0
    while row < rows:  # until there is room for all weights
        room = np.empty(2 * windows.weights.size + max(_FIRST_ROOM, x.size))
        room[: windows.weights.size] = windows.weights
        windows = windows._replace(weights=room)
        row = _fill_windows(counts, sizes, shares, unit, row, logs, windows, peaks)
    return windows, peaks


@Compiled
def _fill_windows(
    counts: Ints,
    sizes: Ints,
    shares: Floats,
    unit: float,
    row: int,
    logs: Floats,
    windows: Windows,
    peaks: Floats,
) -> int:
    """Widen the empty windows from `row` on. Return the first row that has found no room.

    The log-probability is concave in x, so walk outwards from the sample's own share.
    """
    while row < counts.size and windows.offset[row] + logs.size <= windows.weights.size:
        count, size, middle = counts[row], sizes[row], windows.first[row]
        first, stop, peak = middle, middle, -np.inf
        while stop < logs.size and (stop == middle or logs[stop - 1] >= peak - _RULED_OUT):
            logs[stop] = _log_chance(count, size, shares[stop], unit)
            peak, stop = max(peak, logs[stop]), stop + 1
        while first > 0 and (first == middle or logs[first] >= peak - _RULED_OUT):
            first -= 1
            logs[first] = _log_chance(count, size, shares[first], unit)
            peak = max(peak, logs[first])
        weights = windows.weights[windows.offset[row] :]
        for k in range(first, stop):
            weights[k - first] = math.exp(logs[k] - peak) if logs[k] > peak - 2 * _RULED_OUT else 0
        windows.first[row], windows.stop[row] = first, stop
        windows.offset[row + 1] = windows.offset[row] + stop - first
        peaks[row] = peak + _log_ways(count, size, unit)
        row += 1
    return row


def at_most(count: int, size: int, x: Floats, overdispersion: float) -> Floats:
    """Return the probability of at most `count`, for each share `x`."""
    if count < 0 or count >= size:
        return np.full(x.size, float(count >= size))
    if overdispersion * size < 1e-4:
        return np.asarray(betainc(size - count, count + 1, 1 - x))
    x = np.clip(x, 1e-15, 1 - 1e-15)
    if size > _LARGEST_SUM:
        total = size / (1 + (size - 1) * overdispersion) - 1
        return np.asarray(betainc(x * total, (1 - x) * total, (count + 0.5) / size))
    a, b = (share[:, None] * (1 / overdispersion - 1) for share in (x, 1 - x))
    k = np.arange(size)
    logs = np.cumsum(np.log((size - k) * (a + k) / ((k + 1) * (b + (size - k - 1)))), axis=1)
    logs = np.column_stack([np.zeros(x.size), logs])
    masses = np.exp(logs - logs.max(axis=1, keepdims=True))
    return np.asarray(masses[:, : count + 1].sum(axis=1) / masses.sum(axis=1))
