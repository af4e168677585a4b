"""The values that an observable takes: which are atoms, and where it has gaps.

density_curve.py explains the terms.
"""

from typing import NamedTuple

import numpy as np

from nvmwf.core.statistics.density_curve import Branches, branches_of, jumps_of
from nvmwf.core.support.arrays import Bools, Floats, Ints

_MOST_ATOMS, _MOST_GAPS = 12, 48  # more are no features of a density, but its fine grain
_LIKELY = 1e-9  # the probability from which a state is looked at
_UNSEEN = 1e-4  # the probability that may be on neither a branch nor an atom
_NARROWEST_GAP = 1e-9  # of the values beside it: a narrower one is rounding
_WIDE_GAP = 0.05  # of the range: a gap that shows even among values without any order
_ALONE = 0.02  # of the nearer gap: the half width of a cell that has gaps on both sides


class Support(NamedTuple):
    """Over the distinct values in rising order: the `atoms`, and the `gaps` from one to the next.

    Without `branches` the density is known only as an average over bins.
    """

    atoms: Bools
    gaps: Bools
    branches: Branches | None = None

    def borders(self, values: Floats, halfway: Floats) -> Floats:
        """Return the borders of the values' cells. A gap is a cell of its own, which is empty.

        Without gaps they would be `halfway`.
        """
        if not self.gaps.any():
            return halfway
        steps = np.diff(values)
        inner = np.pad(np.where(self.gaps, np.inf, steps / 2), 1, constant_values=np.inf)
        outer = np.pad(np.where(self.gaps, steps, np.inf), 1, constant_values=np.inf)
        half, nearest = np.minimum(inner[1:], inner[:-1]), np.minimum(outer[1:], outer[:-1])
        half = np.where(np.isinf(half), _ALONE * nearest, np.minimum(half, nearest / 3))
        is_open = np.isinf(inner)
        below, above = (values - half)[is_open[:-1]], (values + half)[is_open[1:]]
        return np.sort(np.concatenate([halfway[~is_open], below, above]))


def support_of(
    values: Floats,
    states: Ints,
    moves: Bools,
    chances: Floats,
    ranks: Ints,
    is_smooth: bool,
) -> Support:
    """Take the observable in each state, and the rank of that among its distinct values.

    `chances` are each state's largest probability at any time. An observable that `is_smooth` is
    not searched for jumps.
    """
    distinct = np.empty(ranks.max() + 1)
    distinct[ranks] = values
    jumps = np.zeros(values.size - 1, bool) if is_smooth else jumps_of(values, states)
    if found := _if_simple(distinct, ranks, branches_of(values, jumps, moves), chances):
        return found
    # A staircase, or a jagged observable. Its distinct values may still lie evenly.
    rising = np.arange(distinct.size)
    moving = np.bincount(ranks, moves) > 0
    gaps = np.diff(distinct) > _WIDE_GAP * np.ptp(distinct)
    branches = branches_of(distinct, gaps | jumps_of(distinct, rising), moving)
    found = _if_simple(distinct, rising, branches, np.asarray(np.bincount(ranks, chances)))
    if found:
        return found._replace(branches=None)
    is_open = np.pad(gaps, 1, constant_values=True)
    return Support(is_open[1:] & is_open[:-1], gaps)


def _if_simple(
    distinct: Floats, ranks: Ints, branches: Branches, chances: Floats
) -> Support | None:
    """Return the support, unless it has too many atoms or gaps to be shown one by one."""
    loose = np.bincount(ranks, chances * ~branches.covered())
    heaviest = np.argsort(-loose)
    if loose[heaviest[_MOST_ATOMS:]].sum() > _UNSEEN:
        return None
    atoms = np.zeros(distinct.size, bool)
    atoms[heaviest[:_MOST_ATOMS]] = True
    atoms &= loose > _LIKELY

    # Count the steps without a jump that pass over each interval between two distinct values.
    low, high = np.sort([ranks[:-1], ranks[1:]], axis=0)[:, ~branches.jumps]
    opened, closed = (np.bincount(end, minlength=distinct.size) for end in (low, high))
    gaps = np.cumsum(opened - closed)[:-1] == 0
    gaps &= np.diff(distinct) > _NARROWEST_GAP * np.abs(distinct[1:])
    is_likely = np.bincount(ranks, chances) > _LIKELY
    gaps &= is_likely[1:] | is_likely[:-1]
    return Support(atoms, gaps, branches) if gaps.sum() <= _MOST_GAPS else None
