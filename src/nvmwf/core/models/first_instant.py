"""The time whose rates give a stationary start its law.

It is 0, unless all rates vanish then or one is infinite, as with a factor t^2 or 1 / sqrt(t). The
law depends only on the ratios up(X) / down(X + 1), so their limit serves.
"""

from collections.abc import Callable

import numpy as np

from nvmwf.core.models.base import unusable
from nvmwf.core.support import checks
from nvmwf.core.support.arrays import Floats

_DELAYS = 2.0 ** np.arange(-200, 200)  # wider than any unit of time
_SETTLED = 1e-9  # the change in a ratio, as the delay doubles, at which it has reached its limit
_FEW_EVENTS = 1e-3  # that may be expected by then, if it is still to be the start


def first_instant(rates: Callable[[Floats], Floats]) -> float:
    """`rates` gives up(X) above down(X + 1), with a row for each time and a column for some X.

    Without a limit the answer is 0, whose rates are then refused.
    """
    at_zero = rates(np.zeros(1))
    if at_zero.any() and not unusable(at_zero).any():
        return 0.0
    onset = _last_time_at_rest(rates)
    times = np.unique(onset + _DELAYS)
    found = rates(times)
    largest = found.max(axis=2)
    with np.errstate(all="ignore"):
        ratios = found[0] / found[1]
        is_settled = np.isclose(ratios[:-1], ratios[1:], _SETTLED, 0, equal_nan=True).all(axis=1)
        events = np.nan_to_num((times - onset) * largest.sum(axis=0))
    # A rate such as 1 - cos(t) is 0 at first by rounding alone, so both must have set in.
    has_set_in = (largest > checks.SMALLEST) | ~largest.any(axis=1, keepdims=True)
    is_usable = (has_set_in & (largest <= checks.LARGEST)).all(axis=0)
    is_early = np.maximum.accumulate(events) <= _FEW_EVENTS
    chosen = times[:-1][is_settled & (is_usable & is_early)[:-1]]
    return float(chosen[0]) if chosen.size else 0.0


def _last_time_at_rest(rates: Callable[[Floats], Floats]) -> float:
    time = 0.0
    while True:
        later = time + _DELAYS
        first_moving = int(rates(later).any(axis=(0, 2)).argmax())
        if not first_moving or later[first_moving - 1] == time:
            return time
        time = float(later[first_moving - 1])
