"""Draw each step from the lattice's transition law, at a cost for each observation."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from nvmwf.core.exact.laplace.contour import interleaved
from nvmwf.core.lattices.table import Lattice
from nvmwf.core.simulation.kernel import uniforms
from nvmwf.core.simulation.transition.quantiles import NODES, WEIGHTS, WORK_ARRAYS, Tables, draw
from nvmwf.core.simulation.transition.steps import Steps
from nvmwf.core.simulation.transition.tail_table import KINDS, TailTable, sweep_blocks
from nvmwf.core.support.arrays import Floats, Ints
from nvmwf.core.support.errors import AccuracyError
from nvmwf.core.support.progress import counted
from nvmwf.core.support.split import split, split_empty

_OPERATIONS = 100_000_000  # operations between returns to Python, for Ctrl-C: about 50 ms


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
