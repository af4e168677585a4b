"""Uniformization, or Jensen's method: a step of the master equation as a Poisson mixture.

All its arithmetic is non-negative, and its cost grows with the number of events. See Jensen,
"Markoff chains as an aid in the study of Markoff processes", Skand. Aktuarietidskr. 36, 87 (1953).
"""

import functools
import math

import numpy as np

from nvmwf.core.support.arrays import OFFSET, Floats
from nvmwf.core.support.jit import Compiled

NEGLIGIBLE = 1e-40  # the chance of a number of events that is left out
_DROPPED = 1e-22  # the same for `likely_part`, whose results are used only where they exceed 1e-9
_PACES_AN_OCTAVE = 16  # to which it rounds its pace up, so that many steps share a Poisson law


def uniformized(
    up: Floats,
    down: Floats,
    source: Floats,
    time: float,
    backwards: bool = False,
    negligible: float = NEGLIGIBLE,
) -> Floats:
    """Return `source` after `time`, to within `negligible` or a relative 1e-13.

    `down[0]` and `up[-1]` leak. `backwards` steps a function of the state, not its law.
    """
    if not (pace := float((up + down).max())):
        return source.copy()
    stay = (pace - (up + down)) / pace
    if backwards:
        up, down = np.roll(down, -1), np.roll(up, 1)
    rows, weights = (0, source.size), _poisson(pace * time, negligible)
    return _mixture(up / pace, down / pace, stay, source, weights, rows, 0.0)


def likely_part(up: Floats, down: Floats, source: Floats, time: float, most: float) -> Floats:
    """Do the same on the rows that hold any probability to speak of, to 1e-16 absolutely.

    The result is all 0 if that takes over `most` events.
    """
    held, total = np.flatnonzero(source > _DROPPED), up + down
    low, high = int(held[0]), int(held[-1]) + 1
    # The pace has to bound the rates in every row to which its own number of steps can lead.
    pace, weights = 0.0, np.empty(0)
    while (fastest := total[max(low - weights.size, 0) : high + weights.size].max()) >= pace:
        if (events := max(float(fastest) * time, _DROPPED)) > most:
            return np.zeros(source.size)
        events = 2 ** (math.floor(_PACES_AN_OCTAVE * math.log2(events) + 1.5) / _PACES_AN_OCTAVE)
        pace, weights = events / time, _poisson(events, _DROPPED)
    return _mixture(
        up / pace, down / pace, 1 - total / pace, source, weights, (low, high), _DROPPED
    )


@functools.lru_cache(maxsize=64)
def _poisson(events: float, negligible: float) -> Floats:
    """Return the probabilities of 0, 1, 2, ... events, as products outwards from the mode."""
    mode, depth = int(events), -math.log(negligible)
    beyond = math.sqrt(2 * depth * events) + 2 * depth / 3  # by Bernstein's inequality
    counts = np.arange(1, mode + int(beyond) + 2)
    rising, falling = np.cumprod(counts[:mode][::-1] / events), np.cumprod(events / counts[mode:])
    poisson = np.concatenate([rising[::-1], [1.0], falling[falling > negligible]])
    poisson[poisson < negligible] = 0.0
    return np.asarray(poisson / poisson.sum())


def _mixture(
    up: Floats,
    down: Floats,
    stay: Floats,
    source: Floats,
    weights: Floats,
    rows: tuple[int, int],
    dropped: float,
) -> Floats:
    # With a row of zeros beyond each end, so that row k of the chain is at k + 1.
    rising, falling, now, after, total = np.zeros((5, source.size + 2))
    rising[1:-1], falling[1:-1], now[rows[0] + 1 : rows[1] + 1] = up, down, source[slice(*rows)]
    _mix(rising, falling, stay, weights, *rows, dropped, now, after, total)
    return np.asarray(total[1:-1])


@Compiled
def _mix(
    up: Floats,
    down: Floats,
    stay: Floats,
    weights: Floats,
    low: int,
    high: int,
    dropped: float,
    now: Floats,
    after: Floats,
    total: Floats,
) -> None:
    """Add the sum of weights(n) p(n) to `total`, where p(0) is `now` and

    p(n + 1, k) = stay(k) p(n, k) + up(k - 1) p(n, k - 1) + down(k + 1) p(n, k + 1).

    p is 0 outside the rows from `low` to before `high`, which leave out what is below `dropped`.
    """
    for weight in weights:
        low, high = max(low - 1, 0), min(high + 1, stay.size)
        old, new, summed = now[low:], after[low + 1 :], total[low + 1 :]
        stays, rises, falls = stay[low:], up[low:], down[low + 2 :]
        if weight > 0:
            for k in range(high - low):
                summed[k] += weight * old[k + 1]
        for k in range(high - low):
            new[k] = stays[k] * old[k + 1] + rises[k] * old[k] + falls[k] * old[k + 2] + OFFSET
        while low < high - 1 and after[low + 1] < dropped:
            now[low + 1] = after[low + 1] = 0.0
            low += 1
        while high > low + 1 and after[high] < dropped:
            now[high] = after[high] = 0.0
            high -= 1
        now, after = after, now
