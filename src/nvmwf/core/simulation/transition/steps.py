"""How the transition sampler covers the steps between observations with tables.

NumPy only: the estimate of its cost asks too.
"""

import math
from typing import NamedTuple

import numpy as np

from nvmwf.core.exact.laplace.contour import group_steps
from nvmwf.core.support.arrays import Floats, Ints

SPAN = 5.0  # of the steps that share a contour
_BYTES_A_TIER = 64e6  # a larger table trades time for memory
_BYTES_A_NODE = 128  # in one block of a table


class Tier(NamedTuple):
    """A contour. `drift` is the largest (distance / spread)^2 of a step that it serves."""

    nodes: int
    opening: float
    drift: float


_TIERS = (  # ever narrower, each with the nodes that reach the accuracy of quantiles.py
    Tier(40, 1.48, 10),
    Tier(128, 0.75, 500),
    Tier(336, 0.35, 2e4),
    Tier(864, 0.15, 1e5),
    Tier(2960, 0.05, 1e6),
    Tier(10400, 0.016, 1e7),
)
_EVEN_NODES = 24  # in the place of the first tier's, if all steps are equal
_LARGE_BITS = 4  # blocks of more rows than this power of 2 take most of a draw's time


class Steps(NamedTuple):
    """Each step's length and window, and the longest step that each window serves."""

    lengths: Floats
    windows: Ints
    longest: Floats

    @classmethod
    def of(cls, times: Floats) -> "Steps":
        lengths = np.diff(times, prepend=0.0)
        # Even steps differ in their last bits, which would make each a case of its own.
        typical = np.median(lengths)
        lengths[np.abs(lengths - typical) <= min(1e-15 * times[-1], 1e-7 * typical)] = typical
        windows, longest = group_steps(lengths, SPAN)
        return cls(lengths, windows, longest if longest.size else np.ones(1))

    @property
    def tiers(self) -> tuple[Tier, ...]:
        """The contours to try in turn. Even steps need a shorter one."""
        even = ((self.lengths == 0) | (1.01 * self.lengths > self.longest[self.windows])).all()
        return (_TIERS[0]._replace(nodes=_EVEN_NODES), *_TIERS[1:]) if even else _TIERS

    def layout(self, rows: int, nodes: int) -> tuple[int, int]:
        """Return how many tables to keep at a time, and log2 of the rows in their blocks."""
        excess = rows * nodes * _BYTES_A_NODE / _BYTES_A_TIER
        visits = 1 + np.count_nonzero(self.windows[1:] != self.windows[:-1])
        slots = self.longest.size if visits > self.longest.size + 2 else 1
        bits = max(math.ceil(math.log2(excess * slots)), 0)
        return slots, bits - 1 if bits > _LARGE_BITS else bits  # half the block, twice the memory
