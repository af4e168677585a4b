"""How long the runs that the solver does not follow could take: too few, or too late.

They are few, but a well can hold them for far longer than they are rare. So each row j gets

- a bound on the share of them that ever comes there. By the gambler's ruin, that is the product
  of down / up on the way from the visited rows, at the largest value that interval arithmetic
  allows at any time;
- the time that a run takes from there. Time is cut into epochs, each twice as long as the
  last. In each, the run leaves at the rate 1 / M(j), where M is the mean passage time of the
  chain with the epoch's mean rates.

With q and L as in laplace/row.py, at s = 0 and in logarithms, so that no well is too deep:

    y(k) = (1 + d(k) y(k - 1)) q(k),    M(k) = y(k) + b(k) q(k) M(k + 1).
"""

import contextlib
import math

import numpy as np

from nvmwf.core.exact.passage_in_time.absorption import StoppedChain, Waiting
from nvmwf.core.exact.passage_in_time.traps import END_OF_TIME, Traps
from nvmwf.core.support.arrays import Bools, Floats, safe_log
from nvmwf.core.support.jit import Compiled

_POWERS = np.array([1, 2])  # of the time
_FEWEST_TIMES, _MOST_TIMES, _RATES_AT_ONCE = 16, 4096, 2**16  # over which an epoch is averaged
_GOLDEN = (math.sqrt(5) - 1) / 2  # spaces those times so that no period falls in step with them
_NEVER = -1e9  # the logarithm of an s that keeps the pivots finite where both rates are 0


def log_moments_of_rest(traps: Traps, waiting: Waiting) -> Floats:
    """Return the log of what these runs could add to E T and to E T^2.

    Those that are trapped for good count for nothing.
    """
    chain, now = waiting.chain, waiting.now
    may_wait = chain.is_inner & ~traps.in_the_end
    # The factor e allows for a run that needs time to set off.
    chances = np.where(may_wait, traps.log_chances(waiting.visited, now) + 1, -np.inf)
    times, weights = np.transpose(waiting.history)
    half_life = min(times[weights < 0.5].min(initial=now), now)
    begin = now / 2 ** math.ceil(math.log2(now / half_life))
    held, found = chances + math.log(waiting.unseen), np.full(2, -np.inf)
    rates = chain.stopped_rates(np.arange(may_wait.size), np.array([begin]))
    while True:
        if begin <= now:
            weight = weights[times.searchsorted(begin, "right") - 1]
            share = weight if begin == now else weight * waiting.unseen
            held = np.maximum(held, chances + math.log(share + 1e-300))
        with contextlib.suppress(ValueError):  # beyond the times at which the rates are valid
            rates = _mean_rates(chain, begin, 2 * begin)
        means = _log_mean_times(rates, may_wait)
        found = np.maximum(found, held.max() + _POWERS * math.log(2 * begin))
        for_ever = np.outer(_POWERS, np.maximum(means, math.log(END_OF_TIME)))
        if begin >= now and ((held + for_ever).max(axis=1) <= found).all():
            return np.asarray(found)
        if begin > END_OF_TIME:  # from when on the rates stay as they are
            return np.asarray((held + for_ever).max(axis=1).clip(found))
        with np.errstate(over="ignore"):
            held = held - np.exp(math.log(begin) - means)
        begin *= 2


def _mean_rates(chain: StoppedChain, begin: float, end: float) -> Floats:
    rows = np.arange(chain.states.size)
    count = int(np.clip(_RATES_AT_ONCE // rows.size, _FEWEST_TIMES, _MOST_TIMES))
    places = np.arange(count)
    times = begin + (end - begin) * (places + (places**2 * _GOLDEN) % 1) / count
    total = np.zeros((2, rows.size))
    for some in np.array_split(times, min(1 + count * rows.size // _RATES_AT_ONCE, count)):
        total += chain.stopped_rates(rows, some[:, None]).mean(axis=1) * some.size
    return total / count


def _log_mean_times(rates: Floats, is_waiting: Bools) -> Floats:
    (up, down), means = safe_log(rates * is_waiting), np.where(is_waiting, 0.0, -np.inf)
    _eliminate(up, down, means)
    return means


@Compiled
def _eliminate(up: Floats, down: Floats, means: Floats) -> None:
    """Turn the right side in `means` into M. `up` is overwritten by b q."""
    share, below, above = -math.inf, -math.inf, -math.inf
    for k in range(means.size):
        net = np.logaddexp(_NEVER, down[k] + share)
        pivot = -np.logaddexp(up[k], net)
        means[k] = below = np.logaddexp(means[k], down[k] + below) + pivot
        up[k], share = up[k] + pivot, net + pivot
    for k in range(means.size - 1, -1, -1):
        means[k] = above = np.logaddexp(means[k], up[k] + above)
