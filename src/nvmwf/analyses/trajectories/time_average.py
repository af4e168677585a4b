"""The mean of the time-averaged squared displacement.

At lag D over a duration T it is E_i (v(D) - v(i))^2, averaged over the time that a run spends
in each row i up to T - D. That takes two inversions, one in D and one in T - D. Each is checked
on the whole sum over i.
"""

import math

import numpy as np

from nvmwf.core.exact.laplace.inversion import (
    CheckedContour,
    Inverse,
    accepted_error,
    narrow_until_accepted,
)
from nvmwf.core.exact.laplace.resolvent import solve
from nvmwf.core.exact.laplace.row import eliminate
from nvmwf.core.exact.laplace.transforms import transforms
from nvmwf.core.exact.laplace.truncation import reachable
from nvmwf.core.lattices.table import Lattice
from nvmwf.core.support.arrays import OFFSET, Floats, Ints
from nvmwf.core.support.errors import AccuracyError
from nvmwf.core.support.jit import Compiled
from nvmwf.core.support.simd import WIDTH, copy, flush, load, store, two_sums
from nvmwf.core.support.split import (
    add,
    divide,
    fill,
    in_groups,
    joined,
    multiply,
    plus,
    scale,
    split_empty,
)

_GROUP = 16  # nodes that are swept together; each takes 32 bytes for every row
_ACCEPTED, _REFUSED = 1e-8, 1e-6  # relative errors; one in between is stated with the result
_GROWTHS = 8.0, 8.0  # a displacement may rise steeply, and cannot fall as a moment does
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
    rising, places = np.unique(lags, return_inverse=True)
    means = np.zeros(rising.size)

    def attempt(window: Ints, opening: float) -> tuple[Floats, Floats]:
        found = [_at_lag(part, initial, values, lag, duration, opening) for lag in rising[window]]
        means[window], error, least = np.hstack(found)
        size = np.abs(means[window]) + _ZERO
        return error / size, least / size

    accepted = max(_ACCEPTED, accepted_error(part.size))
    worst = float(narrow_until_accepted("time average", rising, attempt, accepted).max())
    if worst > max(accepted, _REFUSED):
        raise AccuracyError(
            "the drift is too strong for a time average, or rare runs carry too much of it: "
            "lower the epsilons or the duration, or start from the stationary law"
        )
    return (means * (means > _ZERO))[places], max(worst, 1e-14)


def _at_lag(
    lattice: Lattice, initial: Floats, values: Floats, lag: float, duration: float, opening: float
) -> Inverse:
    rest = duration - lag
    if lattice.stationary or not rest:
        return _displacement(lattice, initial, values, lag, opening)[0]
    contour = CheckedContour(np.array([rest]), opening, lattice.size, _GROWTHS)
    weights = contour.fine.factors(rest) / (contour.fine.nodes * rest)
    occupation = solve(lattice, initial + OFFSET, contour.fine.nodes, weights)[0]
    in_lag, squares = _displacement(lattice, occupation, values, lag, opening)
    averaged = transforms(lattice, squares, 0.0, contour.nodes).moments[:, 0] / contour.nodes
    in_rest = contour.invert(np.asarray(averaged / rest))
    error = in_lag.error + in_rest.error + np.abs(in_lag.value - in_rest.value)
    return Inverse(in_lag.value, error, in_lag.least_error + in_rest.least_error)


def _displacement(
    lattice: Lattice, occupation: Floats, values: Floats, lag: float, opening: float
) -> tuple[Inverse, Floats]:
    """Return the mean squared displacement from the law `occupation`, and that from each row."""
    contour = CheckedContour(np.array([lag]), opening, lattice.size, _GROWTHS)
    nodes = np.resize(contour.nodes, contour.nodes.size + -contour.nodes.size % _GROUP)
    factors = np.pad(contour.fine.factors(lag)[0], (0, nodes.size - contour.fine.nodes.size))
    kept, sums = split_empty(lattice.size, 2, _GROUP), split_empty(6, _GROUP)
    squares, parts = np.zeros(lattice.size), []
    for s, factor in zip(in_groups(nodes, _GROUP), in_groups(factors, _GROUP), strict=True):
        _add_squares(lattice.up, lattice.down, values, occupation, s, factor, kept, sums, squares)
        parts.append(joined(sums[5]))
    return contour.invert(np.concatenate(parts)[: contour.nodes.size]), squares


@Compiled
def _add_squares(
    up: Floats,
    down: Floats,
    values: Floats,
    occupation: Floats,
    shifts: Floats,
    factors: Floats,
    kept: Floats,
    sums: Floats,
    total: Floats,
) -> None:
    """Add Re sum factor * sum_j G(i, j) (v(j) - v(i))^2 to each row i of `total`.

    The last of the `sums` gets the inner sum at each s, averaged over i by the `occupation`.
    From each end, A_n(i) = sum of (v(j) - v(i))^n G(i, j) / G(i, i) over the rows behind i. With
    r = d(i + 1) / (b(i) + s + L(i)) and g = v(i) - v(i + 1), nothing cancels in

        A_0' = r (A_0 + 1),  A_1' = r (A_1 + g (A_0 + 1)),  A_2' = r (A_2 + 2 g A_1 + g^2 (A_0 + 1))

    L and A_2 from below are `kept` for each row, until the sweep from above arrives there.
    """
    loss, zeroth, first, second, squares = sums[0], sums[1], sums[2], sums[3], sums[4]
    mean = sums[5]
    fill(mean, 0.0)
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
                    of_row = multiply(both, divide(1.0, add(load(shifts, n), losses)))
                    store(squares, n, of_row)
                    if occupation[row] != 0:  # or its square may have overflowed
                        store(mean, n, add(load(mean, n), scale(of_row, occupation[row])))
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
