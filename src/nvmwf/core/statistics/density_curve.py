"""The density of an observable at points, by the change of variables p(v) = P(X) / |dv / dX|.

That holds on a *branch*: a stretch of states over which the observable rises, or falls, without a
jump. The probability of the other states sits on single values, the *atoms*. Across a jump lies a
*gap* of values that no state has.
"""

import itertools
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nvmwf.core.support.arrays import Bools, Columns, Floats, Ints

_POINTS = 400  # of a branch: evenly spaced, and as many again at even steps of the probability
_TAIL = 1e-9  # of the probability, which the curve leaves out at each end
_MOST_BRANCHES = 1000  # with more, the observable is too jagged to have a density
_SHORTEST = 3  # states of a branch; two are only a jump
_ROUNDING = 1e-12  # values that differ by a smaller share of their size are one value
_JUMP, _NEIGHBOURS = 2.5, 3  # a slope so many times the median of so many on each side is a jump
_JUMP_AT_END = 10.0  # the same for the outermost slope, against what the next two lead up to
_AREA = 1e-2  # the error allowed in the probability under a curve
_KINK = 0.05  # the relative change of the slope at a state that the curve must not skip

_MOST_ATOMS, _MOST_GAPS = 12, 48  # more are no features of a density, but its fine grain
_LIKELY = 1e-9  # the probability from which a state is looked at
_UNSEEN = 1e-4  # the probability that may be on neither a branch nor an atom
_NARROWEST_GAP = 1e-9  # of the values beside it: a narrower one is rounding
_WIDE_GAP = 0.05  # of the range: a gap that shows even among values without any order
_ALONE = 0.02  # of the nearer gap: the half width of a cell that has gaps on both sides


class Branches(NamedTuple):
    """The first and the last state of each branch, and where the observable jumps to the next."""

    ends: list[tuple[int, int]]
    jumps: Bools

    def covered(self) -> Bools:
        found = np.zeros(self.jumps.size + 1, bool)
        for first, last in self.ends:
            found[first : last + 1] = True
        return found

    def loose_ends(self) -> Ints:
        """Return the ends from which the observable jumps, or leaps to another branch."""
        firsts, lasts = np.array(self.ends).T
        is_leap = firsts[1:] == lasts[:-1] + 1
        jumps = np.pad(self.jumps, 1)
        loose_first = jumps[firsts] | np.append(False, is_leap)
        return np.append(firsts[loose_first], lasts[jumps[lasts + 1] | np.append(is_leap, False)])


def branches_of(values: Floats, jumps: Bools, moves: Bools) -> Branches:
    """A state in which no run `moves` is on no branch, and a jagged observable has none."""
    signs = np.sign(np.diff(values)) * (moves[1:] & moves[:-1] & ~jumps)
    turns = np.concatenate([[0], np.flatnonzero(np.diff(signs)) + 1, [signs.size]])
    if turns.size > _MOST_BRANCHES or not signs.size:
        return Branches([], jumps)
    pairs = itertools.pairwise(turns.tolist())
    return Branches([(a, b) for a, b in pairs if signs[a] and b + 1 - a >= _SHORTEST], jumps)


def jumps_of(values: Floats, states: Ints) -> Bools:
    """Mark the steps between neighbouring `states` that are out of line with those around them.

    A slope that keeps rising is its own median, so a steep power law has no jump.
    """
    slopes = np.abs(np.diff(values)) / np.diff(states)
    if slopes.size < _SHORTEST:
        return np.zeros(slopes.size, bool)
    around = sliding_window_view(np.pad(slopes, _NEIGHBOURS, "edge"), 2 * _NEIGHBOURS + 1)
    jumps = slopes > _JUMP * around.min(axis=1)
    jumps[jumps] = slopes[jumps] > _JUMP * np.median(around[jumps], axis=1)
    for end, (outer, second, third) in ((0, slopes[:3]), (-1, slopes[:-4:-1])):
        jumps[end] = outer * third >= _JUMP_AT_END * second * max(second, third) and outer > second
    return np.asarray(jumps)


def density_curve(values: Floats, law: Floats, branches: Branches) -> Columns | None:
    """Return `value` and `exact_density`, given the observable and the probability of each state.

    The density is summed over the branches. Return None if those hold no probability, or if the
    points do not give them their area.
    """
    parts = []
    for first, last in branches.ends:
        way = 1 if values[last] > values[first] else -1
        rising, of_branch = values[first : last + 1][::way], law[first : last + 1][::way]
        parts.append((rising, of_branch / np.gradient(rising), _needed_points(rising, of_branch)))
    points = np.unique(np.concatenate([np.empty(0), *(v[kept] for v, _, kept in parts)]))
    if not points.size:
        return None
    # Where a branch ends the density has a step, which takes a point on either side.
    ends = np.array([rising[[0, -1]] for rising, _, _ in parts])
    beyond = ends + 10 * _ROUNDING * np.abs(ends).max(axis=1, keepdims=True) * [-1, 1]
    steps = np.append(ends, beyond)
    points = np.union1d(points, steps[(steps > values.min()) & (steps < values.max())])
    points = points[np.append(True, np.diff(points) > _ROUNDING * np.abs(points[1:]))]
    density = np.zeros(points.size)
    for rising, of_branch, _ in parts:
        slack = _ROUNDING * np.abs(points)
        within = (points >= rising[0] - slack) & (points <= rising[-1] + slack)
        density[within] += np.interp(points[within], rising, of_branch)
    # Where the observable levels off, its values merge in rounding and the area goes wrong. And
    # the curve stops in the middle of the states beside a jump, which tells if jumps are many.
    expected = sum(_area(rising, of_branch) for rising, of_branch, _ in parts)
    expected += law[branches.loose_ends()].sum() / 2
    is_right = abs(_area(points, density) - expected) <= _AREA
    return {"value": points, "exact_density": density} if is_right else None


def _area(values: Floats, density: Floats) -> float:
    return float(np.diff(values) @ (density[1:] + density[:-1]) / 2)


def _needed_points(values: Floats, law: Floats) -> Ints:
    """Return states that show the shape of `law`, however narrow its peaks and long its tails."""
    cumulative = np.cumsum(law)
    if not cumulative[-1] > _TAIL:
        return np.empty(0, np.int64)
    tails = np.geomspace(_TAIL, 0.5, _POINTS // 2)
    shares = np.concatenate([tails, 1 - tails, np.linspace(_TAIL, 1 - _TAIL, _POINTS)])
    by_probability = np.searchsorted(cumulative, shares * cumulative[-1])
    first, last = by_probability.min(), by_probability.max()
    # Towards either end of the range, and on both sides of a valley between two peaks.
    distances = np.geomspace(1, last - first + 1, _POINTS // 2).astype(np.int64) - 1
    even = np.linspace(first, last, _POINTS).astype(np.int64)
    flanks = np.flatnonzero(np.diff(law > _TAIL * law.max()))[:_POINTS]
    steps = np.diff(values[first : last + 1])
    kinks = first + np.flatnonzero(np.abs(np.diff(steps)) > _KINK * steps[1:])[:_POINTS]
    spaced = [first + distances, last - distances, even, flanks, flanks + 1]
    around_kinks = [kinks, kinks + 1, kinks + 2]
    return np.unique(np.concatenate([by_probability, *spaced, *around_kinks, [law.argmax()]]))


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
