"""The mean of the time-averaged squared displacement.

At lag D over a duration T it is E_i (v(D) - v(i))^2, averaged over the time that a run spends
in each row i up to T - D.
"""

import math

import numpy as np

from nvmwf.core.exact.laplace.contour import SECOND_OPENING, hyperbola
from nvmwf.core.exact.laplace.resolvent import solve
from nvmwf.core.exact.laplace.row import eliminate
from nvmwf.core.exact.laplace.truncation import reachable
from nvmwf.core.lattices.table import Lattice
from nvmwf.core.support.arrays import OFFSET, Floats
from nvmwf.core.support.errors import AccuracyError
from nvmwf.core.support.jit import Compiled
from nvmwf.core.support.progress import when_slow
from nvmwf.core.support.simd import WIDTH, copy, flush, load, store, two_sums
from nvmwf.core.support.split import (
    add,
    divide,
    fill,
    in_groups,
    multiply,
    plus,
    scale,
    split_empty,
)

_GROUP = 16  # nodes that are swept together; each takes 32 bytes for every row
_OPENINGS = (1.35, 0.6, 0.2, 0.06, 0.02)  # ever narrower, for ever stronger drift
_ACCEPTED = 1e-8  # the relative difference between two contours
_NEGLIGIBLE = 1e-60  # the chance of the rows left out, whose squared values may be huge
_ZERO = 1e-200  # a smaller mean comes from `OFFSET` alone


def mean_time_average(
    lattice: Lattice, values: Floats, lags: Floats, duration: float
) -> tuple[Floats, float]:
    """Return the mean at each lag, and the largest estimated relative error."""
    initial, rows = lattice.initial(), slice(0, lattice.size)
    if not lattice.stationary:
        origin = slice(lattice.start, lattice.start + 1)
        rows = reachable(lattice, origin, duration, math.log(_NEGLIGIBLE))
    part, initial, values = lattice.part(rows), initial[rows], values[rows]
    kept, sums = split_empty(part.size, 2, _GROUP), split_empty(5, _GROUP)

    def estimate(lag: float, opening: float) -> float:
        occupation, rest = initial, duration - lag
        if rest > 0 and not lattice.stationary:
            contour = hyperbola(rest, rest, opening)
            weights = contour.factors(rest) / (contour.nodes * rest)
            occupation = solve(part, initial + OFFSET, contour.nodes, weights)[0]
        contour, squares = hyperbola(lag, lag, opening), np.zeros(part.size)
        padding = -contour.nodes.size % _GROUP
        nodes = in_groups(np.pad(contour.nodes, (0, padding), mode="edge"), _GROUP)
        factors = in_groups(np.pad(contour.factors(lag)[0], (0, padding)), _GROUP)
        for s, factor in zip(nodes, factors, strict=True):
            _add_squares(part.up, part.down, values, s, factor, kept, sums, squares)
        return float(occupation @ np.where(occupation != 0, squares, 0.0))

    means, worst, openings = np.zeros(lags.size), 1e-14, [*_OPENINGS]
    with np.errstate(all="ignore"), when_slow("time average", lags.size) as bar:
        for index in np.flatnonzero(lags):
            while openings:
                rough, fine = (estimate(lags[index], openings[0] * k) for k in (1, SECOND_OPENING))
                if (error := abs(fine - rough) / (abs(fine) + _ZERO)) <= _ACCEPTED:
                    break
                del openings[0]
            else:
                raise AccuracyError(
                    "the drift is too strong for a time average: lower the epsilons or the "
                    "duration, or start from the stationary law"
                )
            means[index], worst = fine * (fine > _ZERO), max(worst, error)
            bar.update()
    return means, worst


@Compiled
def _add_squares(
    up: Floats,
    down: Floats,
    values: Floats,
    shifts: Floats,
    factors: Floats,
    kept: Floats,
    sums: Floats,
    total: Floats,
) -> None:
    """Add Re sum factor * sum_j G(i, j) (v(j) - v(i))^2 to each row i of `total`.

    From each end, A_n(i) = sum of (v(j) - v(i))^n G(i, j) / G(i, i) over the rows behind i. With
    r = d(i + 1) / (b(i) + s + L(i)) and g = v(i) - v(i + 1), nothing cancels in

        A_0' = r (A_0 + 1),  A_1' = r (A_1 + g (A_0 + 1)),  A_2' = r (A_2 + 2 g A_1 + g^2 (A_0 + 1))

    L and A_2 from below are `kept` for each row, until the sweep from above arrives there.
    """
    loss, zeroth, first, second, squares = sums[0], sums[1], sums[2], sums[3], sums[4]
    for step in (1, -1):
        onward, back = (up, down) if step > 0 else (down, up)
        row = 0 if step > 0 else up.size - 1
        for moment in range(4):
            fill(sums[moment], 0.0 if moment else back[row])
        while True:
            if step > 0:
                copy(loss, kept[row, 0])
                copy(second, kept[row, 1])
            else:
                for n in range(0, _GROUP, WIDTH):
                    losses = add(load(loss, n), load(kept[row, 0], n))
                    both = add(load(second, n), load(kept[row, 1], n))
                    store(squares, n, multiply(both, divide(1.0, add(load(shifts, n), losses))))
                even, odd = two_sums(squares, factors)
                total[row] += even + odd
            if not 0 <= row + step < up.size:
                break
            leave, enter, gap = onward[row], back[row + step], values[row] - values[row + step]
            for n in range(0, _GROUP, WIDTH):
                ratio, beyond = eliminate(load(shifts, n), load(loss, n), leave, enter)
                weight, before = plus(load(zeroth, n), 1.0), load(first, n)
                moved = add(before, scale(weight, gap))
                square = add(load(second, n), scale(add(before, moved), gap))
                store(loss, n, beyond)
                store(zeroth, n, flush(multiply(ratio, weight)))
                store(first, n, multiply(ratio, moved))
                store(second, n, multiply(ratio, square))
            row += step
