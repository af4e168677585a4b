"""The rows that a run can reach within a time, by Chernoff's bound."""

import math

import numpy as np

from nvmwf.core.lattices.table import Lattice
from nvmwf.core.support.arrays import Floats
from nvmwf.core.support.jit import Compiled

_SHIFTS = 4.0 ** np.arange(9)  # the values of s t at which the bound is tried
_ROWS_PER_CHECK = 16  # a logarithm in every row would take most of the time
_LEAST_FACTOR = 1e-18  # so the product of the rows between two checks cannot underflow


def reachable(lattice: Lattice, rows: slice, time: float, log_chance: float) -> slice:
    """Widen `rows` until a run leaves them within `time` with a chance below exp(`log_chance`).

    The lattice has no handovers.
    """

    def farthest(onward: Floats, back: Floats, row: int, step: int) -> int:
        if not time:
            return row
        bounds, running = _SHIFTS.copy(), np.array([np.zeros(_SHIFTS.size), np.ones(_SHIFTS.size)])
        limit, shifts = float(log_chance), _SHIFTS / time
        return int(_farthest(onward, back, int(row), step, limit, shifts, bounds, *running))

    first = farthest(lattice.down, lattice.up, rows.start, -1)
    return slice(first, farthest(lattice.up, lattice.down, rows.stop - 1, 1) + 1)


@Compiled
def _farthest(
    onward: Floats,
    back: Floats,
    row: int,
    step: int,
    limit: float,
    shifts: Floats,
    bounds: Floats,
    losses: Floats,
    products: Floats,
) -> int:
    """Walk on from `row` until log(exp(s t) f(row) ... f(k)) is below `limit` for some s.

    f(k) = b(k) q(k) is the transform of the passage to the next row (see row.py). L starts at 0,
    as if the first row reflected, which can only make the bound safer.
    """
    while onward[row] > 0 and 0 <= row + step < onward.size:
        for n in range(shifts.size):
            net = shifts[n] + losses[n]
            pivot = 1 / (onward[row] + net)
            losses[n] = back[row + step] * net * pivot
            products[n] *= max(onward[row] * pivot, _LEAST_FACTOR)
        if row % _ROWS_PER_CHECK == 0:
            for n in range(shifts.size):
                bounds[n] += math.log(products[n])
                products[n] = 1.0
                if bounds[n] < limit:
                    return row
        row += step
    return row
