"""Draw each step of any chain as a quantile of its transition law.

With rates b up and d down, the sweeps of exact/resolvent.py give for each s and each row k

    L(k) and R(k)                          the losses below and above k
    f(k) = b(k) / (b(k) + s + L(k))        the transform of the passage k -> k + 1
    U(k) = (s + R(k)) / (s + L(k) + R(k))

and the tail P(X(t) >= j | i), for j > i, is

    Re sum over s of  w(s) exp(s t) / s  f(i) ... f(j - 1) U(j),

The quantile at a level u is the last row j whose tail exceeds u. The search holds a running
product: it begins as the factors w exp(s t) / s, and takes up the f of each row that it passes.
Downwards is upwards on the mirrored lattice, which is called side 1.

The even and the odd nodes of a contour are each a quadrature rule, and their errors are opposite. A
tail counts only if the two agree within `ACCURACY`. One that does not may still steer the search:
the answer stands if the two tails that bracket it are accurate.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nvmwf.core.exact.contours import Steps, interleaved
from nvmwf.core.exact.resolvent import sweep
from nvmwf.core.lattices import Lattice
from nvmwf.core.simulation.kernel import uniforms
from nvmwf.core.support.arrays import Floats, Ints
from nvmwf.core.support.checks import AccuracyError
from nvmwf.core.support.jit import Compiled, inlined, part_of_kernel
from nvmwf.core.support.progress import counted
from nvmwf.core.support.simd import (
    WIDTH,
    add,
    copy,
    divide,
    fill,
    flush,
    load,
    load_one,
    multiply,
    scale,
    split,
    split_empty,
    store,
    store_one,
    two_sums,
)

# The kinds of entry: L, U, the product over one block, and that over a longer stretch.
KINDS = 4
LOSS, SHARE, BLOCK_PRODUCT, STRETCH_PRODUCT = range(KINDS)

ACCURACY = 1e-8  # far below the sampling error of the most runs that a study may have
_UNSURE = -1  # stands for a row that this contour cannot tell
_SEARCH_COST = 8  # of a search among the blocks, in rows of a block
# The split arrays that go with a table: its contour, the factors, two running products, R and U.
WORK_ARRAYS = 7
NODES, WEIGHTS, _FACTORS, _PRODUCT, _OTHER_PRODUCT, _AHEAD, _SHARE = range(WORK_ARRAYS)

_OPERATIONS = 100_000_000  # operations between returns to Python, for Ctrl-C: about 50 ms


class TailTable(NamedTuple):
    """A table from which the Laplace transform of any tail can be put together.

    Rows are grouped in blocks. The table holds, for each side, L and U at the first row of every
    block, and the product of f over aligned stretches of 1, 2, 4, ... blocks. Inside a block the
    sweeps are repeated, so larger blocks trade time for memory.

    A table has the shape (side, kind, block), and each entry is a split array with a number for
    each s. The products form a segment tree.
    """

    nodes: Floats  # s
    entries: Floats
    bits: int  # log2 of the rows in a block
    onward: Floats  # by side and row: the rate to the next row
    back: Floats  # and that from the next row back
    # Room for L and the product of f, at each row of one block and at the row beyond.
    losses: Floats
    products: Floats


@part_of_kernel
def product_at(side: int, block: int, level: int) -> tuple[int, int, int]:
    """Return where the product of f over 2^`level` blocks from `block` on lies: at their middle."""
    return side, STRETCH_PRODUCT if level else BLOCK_PRODUCT, block + ((1 << level) - 1) // 2


@inlined
def share(s: Any, behind: Any, ahead: Any) -> Any:
    """Return U, given L and R."""
    net = add(s, ahead)
    return multiply(net, divide(1.0, add(net, behind)))


@inlined
def multiply_into(target: Floats, first: Floats, second: Floats) -> None:
    for n in range(0, target.shape[1], WIDTH):
        store(target, n, flush(multiply(load(first, n), load(second, n))))


@inlined
def cross_block(table: TailTable, side: int, row: int, product: Floats) -> None:
    """Fill in `table.losses` for the block of `row`, and `table.products` from `row` on.

    At `row` the product is the one given, and each further row multiplies it by its f.
    """
    block, losses, products = row >> table.bits, table.losses, table.products
    first = block << table.bits
    copy(table.entries[side, LOSS, block], losses[0])
    copy(product, products[row - first])
    for k in range(1 << table.bits):
        onward, back = table.onward[side, first + k], table.back[side, first + k]
        for n in range(0, product.shape[1], WIDTH):
            pivot, beyond = sweep(load(table.nodes, n), load(losses[k], n), onward, back)
            store(losses[k + 1], n, beyond)
            if first + k >= row:
                longer = multiply(load(products[k], n), scale(pivot, onward))
                store(products[k + 1], n, flush(longer))


@part_of_kernel
def _finish(table: TailTable, side: int) -> None:
    """Turn each R into U, and multiply the blocks' products into those of longer stretches."""
    for block in range(table.entries.shape[2]):
        behind, ahead = table.entries[side, LOSS, block], table.entries[side, SHARE, block]
        for n in range(0, ahead.shape[1], WIDTH):
            store(ahead, n, share(load(table.nodes, n), load(behind, n), load(ahead, n)))
        level = 1
        while (block + 1) % (1 << level) == 0:  # a stretch of 2^level blocks ends here
            since, half = block + 1 - (1 << level), 1 << (level - 1)
            left = table.entries[product_at(side, since, level - 1)]
            right = table.entries[product_at(side, since + half, level - 1)]
            multiply_into(table.entries[product_at(side, since, level)], left, right)
            level += 1


@Compiled
def sweep_blocks(table: TailTable, first: int, stop: int) -> None:
    """Sweep the blocks from `first` to `stop` on both sides; after the last, finish the table."""
    entries, rows = table.entries, 1 << table.bits
    blocks = entries.shape[2]
    for side in range(2):
        if first == 0:
            fill(entries[side, LOSS, 0], 0.0)
        for block in range(first, stop):
            fill(table.products[0], 1.0)
            cross_block(table, side, block * rows, table.products[0])
            copy(table.products[rows], entries[side, BLOCK_PRODUCT, block])
            # The last row's L is R at the first row of the mirrored block.
            copy(table.losses[rows - 1], entries[1 - side, SHARE, blocks - 1 - block])
            if block + 1 < blocks:
                copy(table.losses[rows], entries[side, LOSS, block + 1])
    if stop == blocks:
        for side in range(2):
            _finish(table, side)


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
        s, weight = load_one(work[NODES], n), load_one(work[WEIGHTS], n)
        turn = math.cos(s[1] * step), math.sin(s[1] * step)
        wave = multiply(turn, divide(math.exp(s[0] * step), s))
        store_one(factors, n, multiply(weight, wave))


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


class TransitionSampler:
    """The tables of a lattice, each built when a draw first needs it."""

    def __init__(self, lattice: Lattice, steps: Steps) -> None:
        self.lattice, self._steps = lattice, steps
        self._tiers = self._steps.tiers
        slots, bits = np.array([self._steps.layout(lattice.size, x.nodes) for x in self._tiers]).T
        # A block's work space grows with it. At this size it is as large as the tables.
        bits = np.minimum(bits, np.rint(np.log2(4 * lattice.size * slots) / 2).astype(np.int64))
        # Rows without rates fill up the last block of every tier.
        padding = -lattice.size % (1 << bits.max())
        up, down = (np.append(rates, np.zeros(padding)) for rates in (lattice.up, lattice.down))
        self._tables = Tables(
            # These three are empty until a draw needs the tier.
            work_arrays=tuple(np.empty((count, 0, 0, 0)) for count in slots),
            entries=(np.empty((0,) * 6),) * len(slots),
            block_buffers=(np.empty((0,) * 4),) * len(slots),
            bits=bits.copy(),
            windows_held=np.full((len(slots), slots.max()), -1),
            factored=np.zeros(len(slots)),
            onward=np.array([up, down[::-1]]),
            back=np.array([np.append(down[1:], 0.0), np.append(up[-2::-1], 0.0)]),
        )

    def paths(
        self,
        starts: Ints,
        generators: NDArray[np.uint64],
        report: Callable[[float], object] | None = None,
    ) -> Ints:
        """Return the row of each run at each time; `report` hears how many runs are done."""
        lengths, windows, _ = self._steps
        levels = np.empty((lengths.size, starts.size))
        uniforms(generators, levels)
        rows = np.empty((lengths.size + 1, starts.size), dtype=np.int64)
        rows[0], done = starts, 0
        while done < levels.size:
            done, tier = draw(self._tables, lengths, windows, levels, rows, done, _OPERATIONS)
            if tier == len(self._tiers):
                raise AccuracyError(
                    f"the drift is too strong for a step of {lengths[done // starts.size]:g}: "
                    "observe at more times, or use another method"
                )
            if tier >= 0:
                self._build(tier, windows[done // starts.size])
            if report:
                report(done / lengths.size)
        return rows[1:].T

    def _build(self, tier: int, window: int) -> None:
        if not self._tables.entries[tier].size:
            try:
                self._allocate(tier)
            except MemoryError:
                if tier == 0:  # the first tier's size has nothing to do with the drift
                    raise
                raise AccuracyError(
                    f"so strong a drift over {self.lattice.size} states needs more memory than "
                    "there is: observe at more times, or use another method"
                ) from None
        tables, (nodes, opening, _) = self._tables, self._tiers[tier]
        slot = window % len(tables.work_arrays[tier])
        work, (losses, products) = tables.work_arrays[tier][slot], tables.block_buffers[tier]
        contour = interleaved(self._steps.longest[window], opening, nodes)
        work[NODES], work[WEIGHTS] = split(contour.nodes), split(contour.weights)
        entries, rates = tables.entries[tier][slot], (tables.onward, tables.back)
        table = TailTable(work[NODES], entries, tables.bits[tier], *rates, losses, products)
        blocks, stride = table.entries.shape[2], max(_OPERATIONS // (2 * nodes << table.bits), 1)
        for first in counted(range(0, blocks, stride), f"transition, table of {nodes} nodes"):
            sweep_blocks(table, first, min(first + stride, blocks))
        tables.windows_held[tier, slot] = window

    def _allocate(self, tier: int) -> None:
        tables, nodes = self._tables, self._tiers[tier].nodes
        slots, rows = len(tables.work_arrays[tier]), 1 << tables.bits[tier]

        def with_this_tier(arrays: tuple[Floats, ...], *shape: int) -> tuple[Floats, ...]:
            return (*arrays[:tier], split_empty(*shape, nodes), *arrays[tier + 1 :])

        self._tables = tables._replace(
            entries=with_this_tier(tables.entries, slots, 2, KINDS, tables.onward.shape[1] // rows),
            block_buffers=with_this_tier(tables.block_buffers, 2, rows + 1),
            work_arrays=with_this_tier(tables.work_arrays, slots, WORK_ARRAYS),
        )
