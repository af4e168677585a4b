"""The rows that a run can reach within a time, by Chernoff's bound."""

import math

import numpy as np

from nvmwf.lattices.table import Lattice
from nvmwf.support.arrays import Floats
from nvmwf.support.jit import Compiled

_RUNGS = 9


def reachable(lattice: Lattice, rows: slice, time: float, negligible: float) -> slice:
    """Widen `rows` until a run from them leaves within `time` with a `negligible` chance."""
    if not negligible or lattice.handovers:
        return slice(0, lattice.size)
    return reachable_in_logs(lattice, rows, time, math.log(negligible))


def reachable_in_logs(lattice: Lattice, rows: slice, time: float, limit: float) -> slice:
    """The same, for a chance of exp(`limit`)."""
    limit = float(limit)
    first = _farthest(lattice.down, lattice.up, int(rows.start), -1, float(time), limit)
    last = _farthest(lattice.up, lattice.down, int(rows.stop) - 1, 1, float(time), limit)
    return slice(first, last + 1)


@Compiled
def _farthest(onward: Floats, back: Floats, row: int, step: int, time: float, limit: float) -> int:
    """Walk on from `row` until log(exp(s t) f(row) ... f(k)) is below `limit` for some s.

    f(k) = b(k) / (b(k) + s + L(k)) is the transform of the passage to the next row, and
    L(k + 1) = d(k + 1) (s + L(k)) / (b(k) + s + L(k)). L starts at 0, as if the first row
    reflected, which can only lengthen the reach. s t runs over 1, 4, 16, ...
    """
    bounds = 4.0 ** np.arange(_RUNGS)
    shifts, losses, products = bounds / time, np.zeros(_RUNGS), np.ones(_RUNGS)
    while onward[row] > 0 and 0 <= row + step < onward.size:
        for rung in range(_RUNGS):
            net = shifts[rung] + losses[rung]
            pivot = 1 / (onward[row] + net)
            losses[rung] = back[row + step] * net * pivot
            products[rung] *= max(onward[row] * pivot, 1e-18)  # 16 of them do not underflow
        if row % 16 == 0:
            for rung in range(_RUNGS):
                bounds[rung] += math.log(products[rung])
                products[rung] = 1.0
                if bounds[rung] < limit:
                    return row
        row += step
    return row
