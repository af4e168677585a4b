"""Solve with the resolvent (s - Q)^-1 of a chain for complex s, by the tridiagonal algorithm.

With the rates b(k) onward and d(k) back, and the loss L(k) to the rows that are eliminated,

    q(k) = 1 / (b(k) + s + L(k)),    L(k + 1) = d(k + 1) (s + L(k)) q(k).

Rates dwarf s, so a pivot formed as a difference of rates would lose s. This form never subtracts.
Every complex sweep calls it: here for the moments, for the whole law, and for the rows within
reach.
"""

import math
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from nvmwf.core.lattices import Lattice
from nvmwf.core.support.arrays import OFFSET, Complexes, Floats
from nvmwf.core.support.jit import Compiled, inlined
from nvmwf.core.support.simd import (
    WIDTH,
    add,
    copy,
    divide,
    fill,
    in_groups,
    joined,
    load,
    load_one,
    multiply,
    plus,
    scale,
    split,
    split_empty,
    split_zeros,
    store,
    store_one,
    two_sums,
)

_VECTORS = 4  # nodes are filled up to a multiple of this, as a rest would be swept one by one
_NODES_AT_ONCE = 256  # so that a sweep's work stays in the processor's cache

_GROUP = 32  # nodes that are swept together: enough to hide the latency of a division
_STRETCH = 256  # rows whose q and y stay in the processor's cache

_SHIFTS = 4.0 ** np.arange(9)  # the values of s t at which the bound is tried
_ROWS_PER_CHECK = 16  # a logarithm in every row would take most of the time
_LEAST_FACTOR = 1e-18  # so the product of the rows between two checks cannot underflow


@inlined
def eliminate(s: Any, loss: Any, onward: float, factor: float) -> Any:
    """Return q(k) and (s + L(k)) q(k), each times `factor`."""
    net = add(s, loss)
    pivot = divide(factor, plus(net, onward))
    return pivot, multiply(net, pivot)


@inlined
def sweep(s: Any, loss: Any, onward: float, back: float) -> Any:
    """Return q(k) and L(k + 1). The passage from k to k + 1 has the transform f(k) = b(k) q(k)."""
    pivot, share = eliminate(s, loss, onward, 1.0)
    return pivot, scale(share, back)


class Transforms(NamedTuple):
    """Laplace transforms, with a row for each s."""

    moments: Complexes  # of <v - centre> and <(v - centre)^2>
    losses: Complexes  # below and above the start; at s = 0, the chances of leaking out there


def transforms(lattice: Lattice, values: Floats, centre: float, shifts: Complexes) -> Transforms:
    """Return the transforms of a mean and a mean square at `shifts`, for runs from the start.

    A sweep runs from each end to the start, in memory that does not grow with N. There, <u^n> has
    the transform (u^n + S_n below + S_n above) / (s + L below + L above).
    """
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
    """Fold the sums over the rows from `end` to `start` into the elimination, in place.

    With r(k) = d(k + 1) q(k) and the value u(k) = v(k) - centre:

        L(k + 1) = r(k) (s + L(k)),    S_n(k + 1) = r(k) (S_n(k) + u(k)^n),    n = 1, 2.
    """
    fill(loss, back[end])
    step = 1 if end < start else -1
    for k in range(end, start, step):
        leave, enter, u = onward[k], back[k + step], values[k] - centre
        for n in range(s.shape[1]):
            ratio, beyond = eliminate(load_one(s, n), load_one(loss, n), leave, enter)
            first = multiply(ratio, plus(load_one(firsts, n), u + OFFSET))
            second = multiply(ratio, plus(load_one(seconds, n), u * u + OFFSET))
            store_one(loss, n, beyond)
            store_one(firsts, n, first)
            store_one(seconds, n, second)


class _Block(NamedTuple):
    """Rows of one population. `down[0]` and `up[-1]` leak out of them."""

    up: Floats
    down: Floats
    source: Floats  # p
    entry: int  # the row at which the block before hands over
    inflow: Floats  # what it hands over, for each s


def solve(lattice: Lattice, source: Floats, shifts: Complexes, weights: Complexes) -> Floats:
    """For each row of `weights`, return the real part of sum(weight * p (s - Q)^-1) over s."""
    totals = np.zeros((len(weights), lattice.size))
    if padding := -shifts.size % _GROUP:
        weights = np.hstack([weights, np.zeros((len(weights), padding))])
        shifts = np.resize(shifts, weights.shape[1])
    for begin in range(0, shifts.size, _GROUP):
        s, rules = (split(each[..., begin : begin + _GROUP]) for each in (shifts, weights))
        entry, inflow = 0, np.zeros(s.shape)
        for rows, handover in zip_longest(lattice.blocks(), lattice.handovers):
            up, down = lattice.up[rows], lattice.down[rows]
            block = _Block(up, down, source[rows], int(entry - rows.start), inflow)
            work, of_block = _Work.for_rows(up.size), np.zeros((len(weights), up.size))
            _solve_block(block, s, rules, of_block, work)
            totals[:, rows] += of_block
            if handover:
                (first, last), (row, step, entry) = joined(work.ends), handover
                inflow = split(last * lattice.up[row] if step > 0 else first * lattice.down[row])
    return totals


class _Work(NamedTuple):
    """Split arrays, with a row for each stretch of rows, or for each row of one stretch."""

    losses: Floats  # L at the beginning of each stretch
    feeds: Floats  # b y there
    q: Floats
    y: Floats
    x: Floats
    ends: Floats  # x in the first and the last row

    @classmethod
    def for_rows(cls, rows: int) -> "_Work":
        losses, feeds = split_zeros(2, -(-rows // _STRETCH) + 1, _GROUP)
        q, y = split_empty(2, min(rows, _STRETCH), _GROUP)
        return cls(losses, feeds, q, y, split_zeros(_GROUP), split_empty(2, _GROUP))


@inlined
def _way_up(block: _Block, stretch: int, s: Floats, work: _Work) -> None:
    """Fill in q and y for one stretch, and what it carries into the next."""
    up, down, source, entry, inflow = block
    loss, fed, first = work.losses[stretch + 1], work.feeds[stretch + 1], stretch * _STRETCH
    copy(work.losses[stretch], loss)
    copy(work.feeds[stretch], fed)
    for k in range(first, min(first + _STRETCH, up.size)):
        if k == entry:
            for n in range(0, _GROUP, WIDTH):
                store(fed, n, add(load(fed, n), load(inflow, n)))
        onward, back, injected = up[k], down[k + 1] if k + 1 < up.size else 0.0, source[k]
        q, y = work.q[k - first], work.y[k - first]
        for n in range(0, _GROUP, WIDTH):
            pivot, beyond = sweep(load(s, n), load(loss, n), onward, back)
            partial = multiply(pivot, plus(load(fed, n), injected))
            store(loss, n, beyond)
            store(fed, n, scale(partial, onward))
            store(q, n, pivot)
            store(y, n, partial)


@Compiled
def _solve_block(block: _Block, s: Floats, weights: Floats, totals: Floats, work: _Work) -> None:
    """Add x = p (s - Q)^-1, summed with each rule's `weights`, to that rule's row of `totals`.

        y(k) = (p(k) + b(k - 1) y(k - 1)) q(k),    x(k) = y(k) + d(k + 1) q(k) x(k + 1).

    q and y of every row would not fit into the cache. So the way up saves only what it carries into
    each stretch, and the way down computes each stretch again from that: checkpointing.
    """
    size, stretches = block.up.size, len(work.losses) - 1
    fill(work.losses[0], block.down[0])
    for stretch in range(stretches - 1):
        _way_up(block, stretch, s, work)
    for stretch in range(stretches - 1, -1, -1):
        _way_up(block, stretch, s, work)
        first = stretch * _STRETCH
        for k in range(min(first + _STRETCH, size) - 1, first - 1, -1):
            back, x = block.down[k + 1] if k + 1 < size else 0.0, work.x
            q, y = work.q[k - first], work.y[k - first]
            for n in range(0, _GROUP, WIDTH):
                store(x, n, add(load(y, n), multiply(scale(load(q, n), back), load(x, n))))
            for rule in range(len(weights)):
                even, odd = two_sums(weights[rule], x)
                totals[rule, k] += even + odd
            if k == 0 or k == size - 1:
                copy(work.x, work.ends[min(k, 1)])


def reachable(lattice: Lattice, rows: slice, time: float, log_chance: float) -> slice:
    """Widen `rows` until a run leaves them within `time` with a chance below exp(`log_chance`).

    This is Chernoff's bound. The lattice has no handovers.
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

    f(k) = b(k) q(k) is the transform of the passage to the next row. L starts at 0,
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
