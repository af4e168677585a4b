"""The Laplace transforms of a mean and a mean square, in memory that does not grow with N.

A sweep runs from each end to the start. With r(k) = d(k + 1) q(k) (see row.py) and the value
u(k) = v(k) - centre, it folds the sums over the rows behind it into the elimination:

    L(k + 1) = r(k) (s + L(k)),    S_n(k + 1) = r(k) (S_n(k) + u(k)^n),    n = 1, 2.

At the start, <u^n> has the transform (u^n + S_n below + S_n above) / (s + L below + L above).
"""

from typing import NamedTuple

import numpy as np

from nvmwf.core.exact.laplace.row import eliminate
from nvmwf.core.lattices.table import Lattice
from nvmwf.core.support.arrays import OFFSET, Complexes, Floats
from nvmwf.core.support.jit import Compiled
from nvmwf.core.support.split import (
    fill,
    in_groups,
    joined,
    load,
    multiply,
    plus,
    split_zeros,
    store,
)

_VECTORS = 16  # nodes are filled up to a multiple of this, as a rest would be swept one by one
_NODES_AT_ONCE = 256  # so that a sweep's work stays in the processor's cache


class Transforms(NamedTuple):
    """Laplace transforms, with a row for each s."""

    moments: Complexes  # of <v - centre> and <(v - centre)^2>
    losses: Complexes  # below and above the start; at s = 0, the chances of leaking out there


def transforms(lattice: Lattice, values: Floats, centre: float, shifts: Complexes) -> Transforms:
    """Return the transforms at `shifts`, for runs from the lattice's start."""
    start = lattice.start
    padded = (
        np.resize(shifts, -(-shifts.size // _VECTORS) * _VECTORS) if shifts.size > 1 else shifts
    )

    def side(onward: Floats, back: Floats, end: int) -> Complexes:
        parts = []
        for s in in_groups(padded, _NODES_AT_ONCE):
            sums = split_zeros(3, s.shape[1])
            _fold(onward, back, values, centre, end, start, s, *sums)
            parts.append(joined(sums))
        return np.hstack(parts)[:, : shifts.size]

    below, above = (
        side(lattice.up, lattice.down, 0),
        side(lattice.down, lattice.up, lattice.size - 1),
    )
    losses = np.array([below[0], above[0]])
    pivot = shifts + losses.sum(axis=0)
    at_start = (values[start] - centre) ** np.array([[1], [2]])
    return Transforms(((below[1:] + above[1:] + at_start) / pivot).T, (losses / pivot).T)


@Compiled
def _fold(
    onward: Floats,
    back: Floats,
    values: Floats,
    centre: float,
    end: int,
    start: int,
    s: Floats,
    loss: Floats,
    firsts: Floats,
    seconds: Floats,
) -> None:
    """Run the module's recursion from the row `end` to `start`, on L, S_1 and S_2 in place."""
    fill(loss, back[end])
    step = 1 if end < start else -1
    for k in range(end, start, step):
        leave, enter, u = onward[k], back[k + step], values[k] - centre
        for n in range(s.shape[1]):
            ratio, beyond = eliminate(load(s, n), load(loss, n), leave, enter)
            first = multiply(ratio, plus(load(firsts, n), u + OFFSET))
            second = multiply(ratio, plus(load(seconds, n), u * u + OFFSET))
            store(loss, n, beyond)
            store(firsts, n, first)
            store(seconds, n, second)
