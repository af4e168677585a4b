"""The profile likelihood on one side of a maximum: the best that the other parameters can do."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import optimize

from nvmwf.core.support.arrays import Floats
from nvmwf.fitting.search.maximize import Objective, Optimum, maximize
from nvmwf.fitting.search.region import Region

EDGE = 1.959964  # the root of twice the drop in log-likelihood at the end of an interval
# The same for the date of a jump, whose likelihood is a random walk, not a parabola. Its drop at
# the true date is below d with the chance (1 - exp(-d))^2 (Siegmund, "Confidence sets in
# change-point problems", Stanford technical report, 1987).
DATE_EDGE = math.sqrt(-2 * math.log(1 - math.sqrt(0.95)))
_NEAR_EDGE = 2e-3  # a thousandth of the edge, which three digits do not show
_PRECISION = 2e-4  # of a profile's value
_LONGEST_STRIDE = 3.0  # along a logarithmic axis, a factor of 20
_SHORTEST_STRIDE = 1e-5  # over which only a jump can lose the ridge
_MOST_STRIDES = 100  # the longest cross the whole range in half as many
_FLAT = 1e-3  # a change over the longest stride, below which the profile has levelled off
_IGNORED = 50.0  # so far below the maximum, a bound on the likelihood will do
_PRESSING = 0.1  # what a parameter that presses against a limit loses one unit short of it
_DEEPEST = 10.0  # stands for the depth of a point that is impossible


class Limits(NamedTuple):
    """Where a search may go, with an entry for each axis."""

    region: Region
    artificial: Floats  # two rows: low and high where only the search ends there, and else NaN
    usual: Floats  # a first guess, on the way to which a plateau may still end
    edges: Floats  # EDGE or DATE_EDGE
    overflows: Callable[[Floats], bool] | None = None  # where only the arithmetic ends


class End(NamedTuple):
    """One end of an interval."""

    place: float  # infinite if the interval is open
    optimum: Optimum  # of the other parameters there, or as far as the profile was followed
    is_cut: bool = False  # whether it is open only because the search can go no further


class _Point(NamedTuple):
    distance: float  # from the maximum, along the axis
    depth: float  # the root of twice the drop
    optimum: Optimum


class Profile:
    """The profile of one axis on one side of a local maximum, whose covariance is `spread`."""

    def __init__(
        self,
        objective: Objective,
        maximum: Optimum,
        spread: Floats,
        highest: float,
        limits: Limits,
        axis: int,
        way: int,
    ) -> None:
        self._objective, self._maximum, self._highest = objective, maximum, highest
        self._limits, self._axis, self._way = limits, axis, way
        self._edge = float(limits.edges[axis])
        self._ridge = way * spread[axis] / spread[axis, axis]
        self._width = math.sqrt(spread[axis, axis])
        curved = maximum._replace(curvature=np.linalg.inv(spread).astype(float))
        self._known = {0.0: _Point(0.0, self._depth(maximum), curved)}

    def passes(self, place: float) -> bool:
        """Tell whether this profile is still above the threshold at `place`."""
        distance = self._way * (place - self._maximum.point[self._axis])
        if distance <= 0:
            return True
        # Far beyond its width a profile has either dropped, or joined that of another maximum.
        return distance < _DEEPEST * self._width and self._excess(distance) < 0

    def end(self) -> End:
        """Return where the profile has dropped enough, if it ever does."""
        never, region = self._way * math.inf, self._limits.region
        limit = self._distance_to(region.high if self._way > 0 else region.low)
        inner = self._known[max(self._known)]
        stride = min((self._edge - inner.depth) * self._width, 1.0)
        for _ in range(_MOST_STRIDES):
            outer = self._ahead(inner, min(stride, limit - inner.distance))
            if self._excess(outer.distance) >= 0:
                outer, end = self._crossing(inner, outer)
                if end:
                    return end
            if self._is_level(outer):
                return End(never, outer.optimum)
            if outer.distance >= limit - _SHORTEST_STRIDE:
                is_real = np.isnan(self._limits.artificial[int(self._way > 0), self._axis])
                return End(never, outer.optimum) if is_real else self._cut(outer.distance)
            # A little beyond where a straight line would reach the edge, so as to bracket it.
            stride, rise = outer.distance - inner.distance, outer.depth - inner.depth
            ahead = 1.02 * (self._edge - outer.depth) * stride / rise if rise > 0 else math.inf
            inner, stride = outer, min(ahead, 3 * outer.distance, _LONGEST_STRIDE)
        return End(never, inner.optimum, is_cut=True)

    def _ahead(self, inner: _Point, stride: float) -> _Point:
        """Go a `stride` further, or less if that would lose the ridge."""
        while (guess := self._guess(inner.distance + stride)).value < self._highest - _IGNORED:
            if stride < _SHORTEST_STRIDE:
                break
            stride /= 3
        return self._maximized(inner.distance + stride, guess)

    def _crossing(self, inner: _Point, outer: _Point) -> tuple[_Point, End | None]:
        """Find the end between two points. If `outer` only lost the ridge, return a point on it."""
        distance = optimize.brentq(
            self._excess, inner.distance, outer.distance, rtol=1e-4, disp=False
        )
        if self._excess(distance):  # a jump: look at its far side again, now from close by
            distance = max(d for d, known in self._known.items() if known.depth < self._edge)
            beyond = min((d for d in self._known if d > distance), default=distance)
            self._known = {d: known for d, known in self._known.items() if d <= distance}
            if self._excess(beyond) < 0:
                return self._known[beyond], None
            overflows = self._limits.overflows
            if overflows and overflows(self._known[beyond].optimum.point):
                return self._known[distance], self._cut(distance)
        found = self._known[distance].optimum
        place = self._way * math.inf if self._is_cornered(found) else found.point[self._axis]
        return self._known[distance], End(float(place), found)

    def _is_level(self, outer: _Point) -> bool:
        """Tell whether the last long stretch has changed nothing, and the first guess is passed."""
        begin = outer.distance - 0.99 * _LONGEST_STRIDE
        if begin < max(self._distance_to(self._limits.usual), 0.0):
            return False
        earlier = self._known[max(d for d in self._known if d <= begin)]
        return abs(outer.optimum.value - earlier.optimum.value) < _FLAT

    def _cut(self, distance: float) -> End:
        """Return an open end where the search stops, and whether the profile is not yet level."""
        last, before = self._known[distance].optimum, self._maximized(distance - 1).optimum
        return End(self._way * math.inf, last, abs(last.value - before.value) > _PRESSING)

    def _distance_to(self, point: Floats) -> float:
        return float(self._way * (point[self._axis] - self._maximum.point[self._axis]))

    def _is_cornered(self, found: Optimum) -> bool:
        """Tell whether the drop comes only from a limit of the search, which is no bound."""
        region = self._limits.region.holding(self._axis, found.point[self._axis])
        low, high = region.low, region.high
        at_low, at_high = np.isclose(found.point, self._limits.artificial) & (low < high)
        if not (at_low | at_high).any():
            return False
        low, high = np.minimum(low + at_low, high), np.maximum(high - at_high, low)
        region = replace(region, low=low, high=high)
        held_back = maximize(self._objective, region.nearest(found.point), region, _PRECISION)
        return held_back.value < found.value - _PRESSING

    def _excess(self, distance: float) -> float:
        """Return the depth beyond the edge. Near enough it is 0, which ends the search for it."""
        excess = (self._known.get(distance) or self._maximized(distance)).depth - self._edge
        return 0.0 if abs(excess) < _NEAR_EDGE else excess

    def _depth(self, optimum: Optimum) -> float:
        return min(math.sqrt(max(2 * (self._highest - optimum.value), 0.0)), _DEEPEST)

    def _guess(self, distance: float) -> Optimum:
        """Follow the ridge so far, or stay put where that bends. A hopeless value is a bound."""
        usable = (known for known in self._known.values() if known.depth < _DEEPEST)
        nearest, *others = sorted(usable, key=lambda known: abs(known.distance - distance))
        ridge, before = self._ridge, nearest.optimum
        if others:
            moved = before.point - others[0].optimum.point
            ridge = moved / (nearest.distance - others[0].distance)
        points = [before.point + ridge * (distance - nearest.distance), before.point]
        floor = self._highest - _IGNORED
        guesses = (
            before._replace(point=point, value=float(self._objective(point, floor).sum()))
            for point in map(self._held_at(distance).nearest, points)
        )
        return max(guesses, key=lambda guess: guess.value)

    def _maximized(self, distance: float, guess: Optimum | None = None) -> _Point:
        guess, region = guess or self._guess(distance), self._held_at(distance)
        optimum = maximize(self._objective, guess.point, region, _PRECISION, guess.curvature)
        self._known[distance] = _Point(distance, self._depth(optimum), optimum)
        return self._known[distance]

    def _held_at(self, distance: float) -> Region:
        place = self._maximum.point[self._axis] + self._way * distance
        return self._limits.region.holding(self._axis, place)
