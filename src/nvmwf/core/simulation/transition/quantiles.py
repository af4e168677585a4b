"""Quantiles of the transition law of any chain, by a search in the tails of tail_table.py.

The quantile at a level u is the last row j whose tail P(X(t) >= j | i) exceeds u. A tail is

    Re sum over s of  w(s) exp(s t) / s  f(i) ... f(j - 1) U(j),

so the search holds a running product: it begins as the factors w exp(s t) / s, and takes up the f
of each row that it passes.

The even and the odd nodes of a contour are each a quadrature rule, and their errors are opposite.
A tail counts only if the two agree within `ACCURACY`. One that does not may still steer the
search: the answer stands if the two tails that bracket it are accurate.
"""

import math
from typing import NamedTuple

from nvmwf.core.exact.laplace.row import sweep
from nvmwf.core.simulation.transition.tail_table import (
    LOSS,
    SHARE,
    TailTable,
    cross_block,
    multiply_into,
    product_at,
    share,
)
from nvmwf.core.support import split
from nvmwf.core.support.arrays import Floats, Ints
from nvmwf.core.support.jit import Compiled, inlined, part_of_kernel
from nvmwf.core.support.simd import WIDTH, copy, load, store, two_sums

ACCURACY = 1e-8  # far below the sampling error of the most runs that a study may have
_UNSURE = -1  # stands for a row that this contour cannot tell
_SEARCH_COST = 8  # of a search among the blocks, in rows of a block
# The split arrays that go with a table: its contour, the factors, two running products, R and U.
WORK_ARRAYS = 7
NODES, WEIGHTS, _FACTORS, _PRODUCT, _OTHER_PRODUCT, _AHEAD, _SHARE = range(WORK_ARRAYS)


class Tables(NamedTuple):
    """Each tuple has an array for every tier, and `work_arrays` and `entries` a row for every slot.

    A tier is a kind of contour; later ones are narrower, and cost more. A slot holds the table of
    one window of step lengths.
    """

    work_arrays: tuple[Floats, ...]
    entries: tuple[Floats, ...]
    block_buffers: tuple[Floats, ...]  # for the rows of one block: losses and products
    bits: Ints
    windows_held: Ints  # by tier and slot
    factored: Floats  # the step for which each tier's factors stand
    onward: Floats
    back: Floats


@inlined
def _compare(product: Floats, tail_share: Floats, level: float) -> tuple[bool, bool]:
    """Tell whether a tail surely exceeds `level`, and whether it is accurate."""
    even, odd = two_sums(product, tail_share)
    accurate = abs(even - odd) <= ACCURACY
    return accurate and even + odd > level, accurate


@part_of_kernel
def _last_block(
    table: TailTable, side: int, block: int, product: Floats, level: float, work: Floats
) -> tuple[int, Floats, bool]:
    """From `block` on, find the last block whose first tail exceeds `level`: exponential search.

    Strides of 2^power blocks grow until one goes too far, and then shrink. Return the block, the
    product up to it, and whether the tail of the next block is accurate.
    """
    unused, power, growing, next_is_accurate = _PRODUCT, 0, True, True
    while power >= 0:
        target = block + (1 << power)
        exceeds, accurate = False, True  # beyond the last block the tail is 0
        if target < table.entries.shape[2]:
            multiply_into(work[unused], product, table.entries[product_at(side, block, power)])
            exceeds, accurate = _compare(work[unused], table.entries[side, SHARE, target], level)
        if exceeds:
            block, product, unused = target, work[unused], _PRODUCT + _OTHER_PRODUCT - unused
        else:
            growing, next_is_accurate = False, accurate
        if growing:
            while block & (1 << power) == 0:  # the longest stretch that begins at this block
                power += 1
        else:
            power -= 1
    return block, product, next_is_accurate


@part_of_kernel
def _last_row(
    table: TailTable, side: int, row: int, level: float, work: Floats, next_is_accurate: bool
) -> tuple[int, bool]:
    """Walk back from the end of the block of `row` to the last row whose tail exceeds `level`.

    `cross_block` has left L and the product of each row; R is swept on the way. Return that row,
    or else `row`, and whether the tail of the next one is accurate.
    """
    block, ahead, row_share = row >> table.bits, work[_AHEAD], work[_SHARE]
    first, last = block << table.bits, table.onward.shape[1] - 1
    copy(table.entries[1 - side, LOSS, table.entries.shape[2] - 1 - block], ahead)
    for k in range(first + (1 << table.bits) - 1, row, -1):
        onward, back = table.onward[1 - side, last - k], table.back[1 - side, last - k]
        for n in range(0, ahead.shape[1], WIDTH):
            s, loss = load(table.nodes, n), load(ahead, n)
            store(row_share, n, share(s, load(table.losses[k - first], n), loss))
            store(ahead, n, sweep(s, loss, onward, back)[1])
        exceeds, accurate = _compare(table.products[k - first], row_share, level)
        if exceeds:
            return k, next_is_accurate
        next_is_accurate = accurate
    return row, next_is_accurate


@part_of_kernel
def _search(table: TailTable, side: int, row: int, level: float, work: Floats) -> int:
    """Return the last row whose tail exceeds `level`, or `row` if none beyond it does."""
    bits, product = table.bits, work[_FACTORS]
    block, leaves_block, accurate = row >> bits, True, True
    if bits:  # the search begins inside a block, and may end there
        cross_block(table, side, row, product)
        block, product, leaves_block = block + 1, table.products[1 << bits], False
        if block < table.entries.shape[2]:
            leaves_block, accurate = _compare(product, table.entries[side, SHARE, block], level)
    if leaves_block:
        block, product, accurate = _last_block(table, side, block, product, level, work)
        row = block << bits
        if bits:
            cross_block(table, side, row, product)
    if bits:
        row, accurate = _last_row(table, side, row, level, work, accurate)
    return row if accurate else _UNSURE


@part_of_kernel
def _quantile(table: TailTable, row: int, level: float, work: Floats) -> int:
    """Search upwards and downwards from `row`, the likelier way first."""
    last = table.onward.shape[1] - 1
    for attempt in range(2):
        side = int(level >= 0.5) ^ attempt
        begin = last - row if side else row
        end = _search(table, side, begin, 1 - level if side else level, work)
        if end != begin:
            return last - end if side and end != _UNSURE else end
    return row


@part_of_kernel
def _fill_factors(work: Floats, step: float) -> None:
    """Write w exp(s t) / s."""
    factors = work[_FACTORS]
    for n in range(factors.shape[1]):
        s, weight = split.load(work[NODES], n), split.load(work[WEIGHTS], n)
        turn = math.cos(s[1] * step), math.sin(s[1] * step)
        wave = split.multiply(turn, split.divide(math.exp(s[0] * step), s))
        split.store(factors, n, split.multiply(weight, wave))


@Compiled
def draw(
    tables: Tables, steps: Floats, windows: Ints, levels: Floats, rows: Ints, done: int, budget: int
) -> tuple[int, int]:
    """Fill rows[n + 1, run] with the quantile at levels[n, run], one step after rows[n, run].

    A draw that is unsure on one tier is repeated on the next with the same level: that sharpens
    the quantile and cannot bias it.

    Go on after `done` draws, for about `budget` operations. Return the draws done, and the tier
    whose table the next one lacks, or -1.
    """
    while done < levels.size and budget > 0:
        n, run = divmod(done, levels.shape[1])
        found, tier = rows[n, run] if steps[n] == 0 else _UNSURE, 0
        while found == _UNSURE:
            if tier == tables.bits.size:
                return done, tier
            work_arrays, entries, buffers = (
                tables.work_arrays[tier],
                tables.entries[tier],
                tables.block_buffers[tier],
            )
            slot, bits = windows[n] % len(work_arrays), tables.bits[tier]
            if tables.windows_held[tier, slot] != windows[n]:
                return done, tier
            work = work_arrays[slot]
            if tables.factored[tier] != steps[n]:
                tables.factored[tier] = steps[n]
                _fill_factors(work, steps[n])
            table = TailTable(
                work[NODES], entries[slot], bits, tables.onward, tables.back, buffers[0], buffers[1]
            )
            found = _quantile(table, rows[n, run], levels[n, run], work)
            budget -= 2 * work.shape[2] * (_SEARCH_COST + (1 << bits))
            tier += 1
        rows[n + 1, run] = found
        done += 1
    return done, -1
