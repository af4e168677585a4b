"""The whole solution x = p (s - Q)^-1 of the master equation, summed over the nodes of a contour.

With the pivots q(k) of row.py, the way up and the way down are

    y(k) = (p(k) + b(k - 1) y(k - 1)) q(k),    x(k) = y(k) + d(k + 1) q(k) x(k + 1).

The order of the sums is fixed: the runs of `graded` depend on their last bits.
"""

from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from nvmwf.core.exact.laplace.row import sweep
from nvmwf.core.lattices.table import Lattice
from nvmwf.core.support.arrays import Complexes, Floats
from nvmwf.core.support.jit import Compiled, inlined, part_of_kernel
from nvmwf.core.support.simd import WIDTH, copy, load, store, two_sums
from nvmwf.core.support.split import (
    add,
    fill,
    in_groups,
    joined,
    multiply,
    plus,
    scale,
    split,
    split_empty,
    split_zeros,
)

_GROUP = 32  # nodes that are swept together: enough to hide the latency of a division
_STRETCH = 256  # rows whose q and y stay in the processor's cache


class _Block(NamedTuple):
    """Rows of one population. `down[0]` and `up[-1]` leak out of them."""

    up: Floats
    down: Floats
    source: Floats  # p
    entry: int  # the row at which the block before hands over
    inflow: Floats  # what it hands over, for each s


def solve(lattice: Lattice, source: Floats, shifts: Complexes, weights: Complexes) -> Floats:
    """For each of one or two rows of `weights`, return the real part of sum(weight * x) over s."""
    totals = np.zeros((len(weights), lattice.size))
    if padding := -shifts.size % _GROUP:
        weights = np.hstack([weights, np.zeros((len(weights), padding))])
        shifts = np.resize(shifts, weights.shape[1])
    for s, *rules in zip(*(in_groups(row, _GROUP) for row in (shifts, *weights)), strict=True):
        entry, inflow = 0, np.zeros(s.shape)
        for rows, handover in zip_longest(lattice.blocks(), lattice.handovers):
            up, down = lattice.up[rows], lattice.down[rows]
            block = _Block(up, down, source[rows], int(entry - rows.start), inflow)
            other = totals[1, rows] if len(rules) > 1 else np.empty(0)
            work = _Work.for_rows(up.size)
            _solve_block(block, s, rules[0], totals[0, rows], rules[-1], other, work)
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


@part_of_kernel
def _step_down(back: float, q: Floats, y: Floats, x: Floats) -> None:
    """Turn x(k + 1) into x(k), given d(k + 1) as `back`."""
    for n in range(0, _GROUP, WIDTH):
        ratio_re, ratio_im = scale(load(q, n), back)
        y_re, y_im = load(y, n)
        x_re, x_im = load(x, n)
        new_re = y_re + ratio_re * x_re - ratio_im * x_im
        new_im = y_im + ratio_re * x_im + ratio_im * x_re
        store(x, n, (new_re, new_im))


@part_of_kernel
def _sum_in_order(weights: Floats, x: Floats, terms: Floats) -> float:
    """Return the real part of sum(weights * x), added one s after the other."""
    for n in range(0, _GROUP, WIDTH):
        store(terms, n, multiply(load(weights, n), load(x, n)))
    total = 0.0
    for n in range(_GROUP):
        total += terms[0, n]
    return total


@Compiled
def _solve_block(
    block: _Block,
    s: Floats,
    weights: Floats,
    total: Floats,
    other_weights: Floats,
    other: Floats,
    work: _Work,
) -> None:
    """Add the weighted x to `total`, and to `other` unless that is empty.

    q and y of every row would not fit into the cache. So the way up saves only what it carries
    into each stretch, and the way down computes each stretch again from that: checkpointing.
    """
    size, stretches = block.up.size, len(work.losses) - 1
    fill(work.losses[0], block.down[0])
    for stretch in range(stretches - 1):
        _way_up(block, stretch, s, work)
    for stretch in range(stretches - 1, -1, -1):
        _way_up(block, stretch, s, work)
        first = stretch * _STRETCH
        for k in range(min(first + _STRETCH, size) - 1, first - 1, -1):
            back, y = block.down[k + 1] if k + 1 < size else 0.0, work.y[k - first]
            _step_down(back, work.q[k - first], y, work.x)
            total[k] += _sum_in_order(weights, work.x, y)  # y has served, and holds the terms
            if other.size:
                even, odd = two_sums(other_weights, work.x)
                other[k] += even + odd
            if k == 0 or k == size - 1:
                copy(work.x, work.ends[min(k, 1)])
