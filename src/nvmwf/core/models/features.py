"""Narrow features of a function of the state: what a lattice that skips states could miss.

The inner states are cut into stretches that every lattice resolves. A stretch on which the function
cannot be shown to be smooth is halved, down to single states. Each stretch that comes of this is a
feature, and a lattice resolves it by gaps that shrink towards it, as they do towards an end.
"""

import bisect
import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from nvmwf.core.models.enclosure import Enclosure
from nvmwf.core.support.arrays import Floats, Ints
from nvmwf.core.support.progress import when_slow

EVERY_STATE = 5000  # up to this N, that is hardly more than the grid
_RATIO = 1.02  # between neighbouring distances from an end
_EVEN_STATES = 2001

# A function that is smooth on a stretch varies no faster than over so many widths of it. So each
# of the first stretches is that many of its widths away from the nearer end.
_WIDTHS = 10
_MOST_STRETCHES = 20_000  # with more, a lattice would have millions of nodes
_DEGREE = 8  # of the polynomial that stands for a smooth function on one stretch
_CHUNK = 2**15  # states that stay in the processor's cache


@functools.lru_cache(maxsize=16)
def representative_states(agents: int) -> Ints:
    """Return every state of a small chain; of a large one, a grid that is finest at its ends."""
    if agents <= EVERY_STATE:
        states = np.arange(agents + 1)
    else:
        even = np.rint(np.linspace(0, agents, _EVEN_STATES)).astype(np.int64)
        states = np.union1d(geometric_states(agents, _RATIO), even)
    states.flags.writeable = False
    return states


def geometric_states(agents: int, ratio: float) -> Ints:
    """Return the middle, and inner states whose distances from each end grow by this `ratio`."""
    distances = np.rint(ratio ** np.arange(math.log(max(agents / 2, 1), ratio)))
    return np.unique([*distances, agents // 2, *(agents - distances)]).astype(np.int64)


def spaced_states(first: int, last: int, gap: Callable[[int], int]) -> list[int]:
    """Go from `first` to `last`, up or down, by the `gap` that each state asks for."""
    direction, states = 1 if last > first else -1, [first]
    while remaining := abs(last - states[-1]):
        states.append(states[-1] + direction * min(gap(states[-1]), remaining))
    return states


@dataclass(frozen=True, eq=False)
class Features:
    """The places of the features, and the length over which the function varies at each."""

    places: Floats = field(default_factory=lambda: np.empty(0))
    lengths: Floats = field(default_factory=lambda: np.empty(0))
    are_too_many: bool = False  # if so, the search for them was given up

    def __bool__(self) -> bool:
        return bool(self.places.size)

    def __or__(self, other: "Features") -> "Features":
        return Features(
            np.append(self.places, other.places),
            np.append(self.lengths, other.lengths),
            self.are_too_many or other.are_too_many,
        )

    @property
    def narrowest(self) -> int:
        """A state in the narrowest feature."""
        return int(self.places[self.lengths.argmin()])

    def length(self, count: float) -> float:
        """Return the least, over the features, of the length plus the distance from `count`."""
        places, from_below, from_above = self._table
        after = bisect.bisect(places, count)
        return min(from_below[after] + count, from_above[after] - count)

    def states(self, agents: int, resolution: float) -> Ints:
        """Return both ends, and states with `resolution` of them in each `length`."""
        return np.array(
            spaced_states(0, agents, lambda x: max(int(self.length(x) / resolution), 1))
        )

    @cached_property
    def _table(self) -> tuple[list[float], list[float], list[float]]:
        order = np.argsort(self.places)
        places, lengths = self.places[order], self.lengths[order]
        from_below = np.minimum.accumulate(np.append(math.inf, lengths - places))
        from_above = np.minimum.accumulate(np.append(lengths + places, math.inf)[::-1])[::-1]
        return places.tolist(), from_below.tolist(), from_above.tolist()


NO_FEATURES = Features()


def find_features(agents: int, is_smooth: Callable[[Ints, Ints], Any]) -> Features:
    """Search the states 1..N - 1. `is_smooth` judges stretches by their first and last states."""
    edges = geometric_states(agents, 1 + 1 / _WIDTHS)
    first, last = edges[:-1], edges[1:]
    found = NO_FEATURES
    for halvings in itertools.count():
        rough = last - first > 1  # a lattice can skip nothing between two neighbours
        if rough.any():
            with np.errstate(all="ignore"):
                rough[rough] = ~is_smooth(first[rough], last[rough])
        if halvings:
            found |= Features((first + last)[~rough] / 2, _WIDTHS * (last - first)[~rough] * 1.0)
        first, last = first[rough], last[rough]
        if not first.size:
            break
        if found.places.size + first.size > _MOST_STRETCHES:
            return found | Features((first + last) / 2, _WIDTHS * (last - first) * 1.0, True)
        middle = (first + last) // 2
        first, last = np.append(first, middle), np.append(middle, last)
    return found


def enclosed_state_by_state(
    functions: Callable[[Ints], tuple[Floats, ...]], first: Ints, last: Ints
) -> list[Enclosure]:
    """Enclose functions of which nothing is known, by their values in every state.

    The roughness is the largest distance from a polynomial through a few of the states.
    """
    bounds = []
    with when_slow("checking every state", int((last - first).sum())) as bar:
        for low, high in zip(first.tolist(), last.tolist(), strict=True):
            bounds.append(_bounds_on_stretch(functions, low, high))
            bar.update(high - low)
    return [Enclosure.between(*each) for each in np.transpose(bounds, (2, 1, 0))]


def _bounds_on_stretch(
    functions: Callable[[Ints], tuple[Floats, ...]], first: int, last: int
) -> Floats:
    """Return rows of the lowest value, the highest and the roughness; a column for a function."""
    middle, half = (first + last) / 2, (last - first) / 2
    chebyshev = np.cos(np.linspace(0, math.pi, min(_DEGREE, int(half)) + 1))
    knots = np.unique(np.rint(middle + half * chebyshev)).astype(np.int64)
    powers = np.vander((knots - middle) / half)
    polynomials = np.linalg.solve(powers, np.transpose(functions(knots))).T
    parts = []
    for begin in range(first, last + 1, _CHUNK):
        states = np.arange(begin, min(begin + _CHUNK, last + 1))
        values, position = np.array(functions(states)), (states - middle) / half
        smooth = [np.polyval(polynomial, position) for polynomial in polynomials]
        parts.append([-values.min(axis=1), values.max(axis=1), np.abs(values - smooth).max(axis=1)])
    negated_low, high, roughness = np.max(parts, axis=0)
    return np.array([-negated_low, high, roughness])
