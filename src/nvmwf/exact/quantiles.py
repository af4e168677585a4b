"""Quantiles of the transition law of any chain, from tables of its Laplace transform.

With rates b up and d down, the solver's sweeps give for each s and each row k

    L(k + 1) = d(k + 1) (s + L(k)) / (b(k) + s + L(k))    the loss below; R is its mirror image
    f(k) = b(k) / (b(k) + s + L(k))                       the transform of the passage k -> k + 1
    U(k) = (s + R(k)) / (s + L(k) + R(k))

and P(X(t) >= j | i) has the transform f(i) ... f(j - 1) U(j) / s, for j > i. Downwards is
upwards on the mirrored lattice, which is called side 1.

Rows are grouped in blocks. A table holds, for each side, L and U at the first row of every
block, and the product of f over aligned stretches of 1, 2, 4, ... blocks. Inside a block the
sweeps are repeated, so larger blocks trade time for memory.

The even and the odd nodes of a contour are each a quadrature rule, and their errors are
opposite. A tail counts only if the two agree within `ACCURACY`.
"""

from typing import Any

import numpy as np

from nvmwf.exact.row import sweep
from nvmwf.support.arrays import Floats, Ints
from nvmwf.support.jit import Compiled, inlined
from nvmwf.support.lanes import (
    WIDTH,
    add,
    even_and_odd,
    flush,
    invert,
    load,
    multiply,
    scale,
    store,
)

ACCURACY = 1e-8
ENTRIES = 8  # of a block: for each side L, U and two products
_GROUP = 2 * WIDTH  # floats in eight complex numbers
_UNSURE = -1

# The kernels take a table and its `shape`: where it begins, the floats in one entry, the
# number of blocks, and log2 of the rows in a block. Entry 0 holds s. `rates` has the rate
# away from row 0 for each side. `work` has room for 3 + 2 * (rows in a block) entries.
Shape = tuple[int, int, int, int]


@inlined
def _loss(shape: Shape, side: int, block: int) -> int:
    return shape[0] + shape[1] * (1 + 4 * side * shape[2] + block)


@inlined
def _tail(shape: Shape, side: int, block: int) -> int:
    return _loss(shape, side, shape[2] + block)


@inlined
def _product(shape: Shape, side: int, block: int, level: int) -> int:
    return _loss(shape, side, 2 * (shape[2] + block) + (1 << level) - 1)


@inlined
def _copy(source: Floats, begin: int, target: Floats, place: int, size: int) -> None:
    for n in range(0, size, _GROUP):
        store(target, place + n, load(source, begin + n))


@inlined
def _share(s: Any, behind: Any, ahead: Any) -> Any:
    """Return U, given L and R."""
    net = add(s, ahead)
    return multiply(net, invert(add(net, behind)))


@inlined
def _judge(terms: Any, level: float) -> tuple[bool, bool]:
    """Tell whether a tail is surely above `level`, and whether it is accurate."""
    even, odd = even_and_odd(terms)
    accurate = abs(even - odd) <= ACCURACY
    return accurate and even + odd > level, accurate


@inlined
def _cross(
    table: Floats,
    shape: Shape,
    rates: Floats,
    side: int,
    row: int,
    work: Floats,
    held: int,
    keep: bool,
) -> None:
    """Multiply the entry at `held` by f from `row` to the end of its block.

    L beyond the block is left in entry 2 of `work`. After it come L and the product at each
    row if we `keep` them, and otherwise L at the last row.
    """
    begin, size, _, bits = shape
    first, last = row >> bits << bits, rates.shape[1] - 2
    _copy(table, _loss(shape, side, row >> bits), work, 2 * size, size)
    for k in range(first, first + (1 << bits)):
        onward, back = rates[side, k + 1], rates[1 - side, last - k]
        kept = (3 + 2 * (k - first) * keep) * size
        for n in range(0, size, _GROUP):
            loss = load(work, 2 * size + n)
            pivot, beyond = sweep(load(table, begin + n), loss, onward, back)
            store(work, 2 * size + n, beyond)
            if k >= row:
                product = load(work, held + n)
                store(work, kept + n, loss)
                if keep:
                    store(work, kept + size + n, product)
                store(work, held + n, flush(multiply(product, scale(pivot, onward))))


@Compiled
def sweep_blocks(
    table: Floats, shape: Shape, rates: Floats, work: Floats, first: int, stop: int
) -> None:
    """Sweep the blocks from `first` to `stop` on both sides; after the last, finish the table."""
    begin, size, blocks, bits = shape
    for side in range(2):
        if first == 0:
            table[_loss(shape, side, 0) : _loss(shape, side, 1)] = 0.0
        for block in range(first, stop):
            for n in range(0, size, _GROUP):
                store(work, n, (1.0, 0.0))
            _cross(table, shape, rates, side, block << bits, work, 0, False)
            _copy(work, 0, table, _product(shape, side, block, 0), size)
            # The last row's L is R at the first row of the mirrored block.
            mirrored = _tail(shape, 1 - side, blocks - 1 - block)
            _copy(work, 3 * size, table, mirrored, size)
            if block + 1 < blocks:
                _copy(work, 2 * size, table, _loss(shape, side, block + 1), size)
    for side in range(2 if stop == blocks else 0):
        for block in range(blocks):
            behind, tail = _loss(shape, side, block), _tail(shape, side, block)
            for n in range(0, size, _GROUP):
                s = load(table, begin + n)
                store(table, tail + n, _share(s, load(table, behind + n), load(table, tail + n)))
            level = 1
            while (block + 1) % (1 << level) == 0:
                since = block + 1 - (1 << level)
                left = _product(shape, side, since, level - 1)
                right = _product(shape, side, since + (1 << level - 1), level - 1)
                for n in range(0, size, _GROUP):
                    both = flush(multiply(load(table, left + n), load(table, right + n)))
                    store(table, _product(shape, side, since, level) + n, both)
                level += 1


@inlined
def _search(
    table: Floats, shape: Shape, rates: Floats, side: int, row: int, level: float, work: Floats
) -> int:
    """Return the last row whose tail exceeds `level`, or `row` if none beyond it does.

    Entry 0 of `work` holds the quadrature's factors. The search gallops over blocks, descends
    again, and walks back through the last block. A tail that is not accurate only steers:
    the answer stands if both tails that bracket it are accurate.
    """
    begin, size, blocks, bits = shape
    held, tried, block, accurate = 0, size, row >> bits, True
    zero = load(work, 0)[0] * 0.0
    rising, height = True, 0
    if bits:
        _cross(table, shape, rates, side, row, work, held, True)
        beyond = False
        if block + 1 < blocks:
            terms, tail = zero, _tail(shape, side, block + 1)
            for n in range(0, size, _GROUP):
                terms = terms + multiply(load(work, held + n), load(table, tail + n))[0]
            beyond, accurate = _judge(terms, level)
        block, height = (block + 1, 0) if beyond else (block, -1)

    while height >= 0:
        beyond = False
        if block + (1 << height) < blocks:
            product = _product(shape, side, block, height)
            terms, tail = zero, _tail(shape, side, block + (1 << height))
            for n in range(0, size, _GROUP):
                longer = flush(multiply(load(work, held + n), load(table, product + n)))
                store(work, tried + n, longer)
                terms = terms + multiply(longer, load(table, tail + n))[0]
            beyond, sure = _judge(terms, level)
        else:
            sure = True
        if beyond:
            block, held, tried = block + (1 << height), tried, held
        else:
            rising, accurate = False, sure
        if rising:
            while block & (1 << height) == 0:
                height += 1
        else:
            height -= 1

    if block << bits > row:
        row = block << bits
        if bits:
            _cross(table, shape, rates, side, row, work, held, True)
    if bits:
        first, last = block << bits, rates.shape[1] - 2
        _copy(table, _loss(shape, 1 - side, blocks - 1 - block), work, 2 * size, size)
        for k in range(first + (1 << bits) - 1, row, -1):
            onward, back = rates[1 - side, last - k + 1], rates[side, k]
            terms, kept = zero, (3 + 2 * (k - first)) * size
            for n in range(0, size, _GROUP):
                s, ahead = load(table, begin + n), load(work, 2 * size + n)
                share = _share(s, load(work, kept + n), ahead)
                terms = terms + multiply(load(work, kept + size + n), share)[0]
                store(work, 2 * size + n, sweep(s, ahead, onward, back)[1])
            beyond, sure = _judge(terms, level)
            if beyond:
                return k if accurate else _UNSURE
            accurate = sure
    return row if accurate else _UNSURE


@Compiled
def draw(
    tables: tuple[Floats, ...],
    shapes: Ints,
    windows_held: Ints,
    weights: Floats,
    rates: Floats,
    work: Floats,
    steps: Floats,
    windows: Ints,
    levels: Floats,
    rows: Ints,
    done: int,
    budget: int,
) -> tuple[int, int]:
    """Fill rows[n + 1, run] with the quantile at levels[n, run], one step after rows[n, run].

    Go on after `done` draws, for about `budget` operations. Return the draws done, and the
    tier whose table the next one lacks, or -1. A draw that is unsure on one tier's contour is
    repeated on the next with the same level: that sharpens the quantile and cannot bias it.
    """
    runs, last = levels.shape[1], rates.shape[1] - 2
    factors = np.empty((len(tables), weights.shape[2]))
    factored = np.zeros(len(tables))  # the step for which each tier's factors stand
    while done < levels.size and budget > 0:
        n, run = divmod(done, runs)
        found = rows[n, run] if steps[n] == 0 else _UNSURE
        tier = 0
        while found == _UNSURE:
            if tier == len(tables):
                return done, tier
            slot = windows[n] % shapes[tier, 0]
            if windows_held[tier, slot] != windows[n]:
                return done, tier
            table, size, blocks, bits = (
                tables[tier],
                shapes[tier, 1],
                shapes[tier, 2],
                shapes[tier, 3],
            )
            shape = (slot * size * (1 + ENTRIES * blocks), size, blocks, bits)
            if factored[tier] != steps[n]:
                factored[tier] = steps[n]
                for node in range(size // 2):
                    real = node // WIDTH * _GROUP + node % WIDTH
                    s = complex(table[shape[0] + real], table[shape[0] + real + WIDTH])
                    weight = complex(weights[tier, slot, real], weights[tier, slot, real + WIDTH])
                    factor = weight * np.exp(s * steps[n]) / s
                    factors[tier, real], factors[tier, real + WIDTH] = factor.real, factor.imag
            level, row = levels[n, run], rows[n, run]
            for attempt in range(2):
                side = int(level >= 0.5) ^ attempt  # the likelier one first
                _copy(factors[tier], 0, work, 0, size)
                begin = last - row if side else row
                end = _search(table, shape, rates, side, begin, 1 - level if side else level, work)
                found = last - end if side and end != _UNSURE else end
                if end != begin:
                    break
            budget -= size * (8 + (1 << bits))
            tier += 1
        rows[n + 1, run] = found
        done += 1
    return done, -1
