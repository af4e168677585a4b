"""The profile likelihood of one parameter: at each value, the best that the others can do.

One walk along it serves the search for other maxima, the intervals and the posterior. Each step
predicts the other parameters from the steps before, and then fits them. Its length aims at a given
depth, which is the root of twice the drop in log-likelihood: for a normal law, the distance in
standard deviations. A walk ends once the profile is level or far down, unless it is given further
places to visit.
"""

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from nvmwf.core.support.arrays import Floats
from nvmwf.fitting.search.maximize import Objective, Optimum, Region, inverse, maximize

EDGE = 1.959964  # the root of twice the drop in log-likelihood at the end of an interval
# The same for a date, whose likelihood is a random walk, not a parabola. Its drop at the true date
# is below d with the chance (1 - exp(-d))^2 (Siegmund, "Confidence sets in change-point problems",
# Stanford technical report, 1987).
DATE_EDGE = math.sqrt(-2 * math.log(1 - math.sqrt(0.95)))
HOPELESS = 30.0  # a point so far below another is not worth fitting, and a bound on it will do
_FAR_DOWN = 8.0  # the drop after which only the given places are visited
_LONGEST_STEP = 3.0  # along a logarithmic axis, a factor of 20
_SAFE_STEP, _STEEP = 1.01, 1.5  # a longer step that goes so much deeper is tried again shorter
_SHORTEST_STEP = 1e-5  # over which only a jump can lose the ridge
_LEVEL = 1e-3  # a change over the longest step, below which the profile has levelled off
_DEEPEST = 10.0  # stands for the depth of a point that is impossible


class Record:
    """An objective that remembers its value at every point, unless that was only a bound."""

    def __init__(self, objective: Objective) -> None:
        self.objective, self._values = objective, dict[tuple[float, ...], float]()

    def __call__(self, point: Floats, floor: float = -math.inf) -> Floats:
        terms = self.objective(point, floor)
        value = float(terms.sum())
        self._values[*point.tolist()] = value if value > floor else -math.inf
        return terms

    def __len__(self) -> int:
        return len(self._values)

    def extreme(self, least: float, region: Region, key: Any = None) -> Floats | None:
        """Return the region's highest point above `least`, or that with the largest `key`.

        It is evaluated again, as the resolution may have changed.
        """
        above = [point for point, value in self._values.items() if value > least]
        above.sort(key=key or self._values.__getitem__, reverse=True)
        inside = filter(region.holds, map(np.array, above))
        return next((point for point in inside if self(point, least).sum() > least), None)


class Profile(NamedTuple):
    objective: Objective
    region: Region
    axis: int
    highest: float  # the value from which the depth is measured
    precision: float
    guesses: list[Floats]  # first values, on the way to any of which a plateau may still end

    def depth(self, optimum: Optimum) -> float:
        return min(math.sqrt(max(2 * (self.highest - optimum.value), 0.0)), _DEEPEST)

    def walk(
        self, origin: Optimum, way: int, aim: float, visits: Iterable[float] = ()
    ) -> Iterator[Optimum]:
        """Yield the points on one side of `origin`: the lower for `way` -1, and the upper for 1."""
        begin, spread = origin.point[self.axis], inverse(origin.curvature)[self.axis]
        end, ridge = way * (self.region.end(self.axis, way) - begin), spread / spread[self.axis]
        first = min(max(aim - self.depth(origin), 0.05) * math.sqrt(spread[self.axis]), 1.0)
        ahead = (way * (place - begin) for place in visits)
        # Distances from the origin: of each fitted point, of the last one tried, of the next visit.
        fitted, last, reached, visit, step = {0.0: origin}, origin, 0.0, 0.0, first
        while reached < end:
            while visit <= reached:
                visit = next(ahead, math.inf)
            if step == visit == math.inf:
                return
            distance = min(reached + step, visit, end)
            place = begin + way * distance
            found = self._along(place, last, ridge, origin if visit < math.inf else last)
            is_lost = found.value < last.value - HOPELESS
            left, rise = aim - self.depth(found), self.depth(found) - self.depth(last)
            is_sudden = is_lost or (rise > _STEEP and distance - reached > _SAFE_STEP)
            if is_sudden and distance < visit and distance - reached > _SHORTEST_STEP:
                step = (distance - reached) / 3  # the ridge may have bent
                continue
            if is_lost and last.value > self.highest - _FAR_DOWN:
                # A sudden fall, as when a rate was fitted to 0 that the series now needs.
                found = self.at(place, last._replace(point=self.guesses[-1], value=-math.inf))
            yield found

            behind = distance - _LONGEST_STEP + 0.01
            earlier = [each.value for far, each in fitted.items() if far < behind]
            is_level = earlier and abs(found.value - earlier[-1]) < _LEVEL
            is_past_guesses = all(way * (place - each[self.axis]) > 0 for each in self.guesses)
            step = min(max(3 * distance, first), _LONGEST_STEP)
            if found.value < self.highest - _FAR_DOWN or (is_level and is_past_guesses):
                step = math.inf
            elif left > 0 and rise > 0:  # a little beyond the aim, so as to bracket it
                step = min(max(1.02 * left / rise * (distance - reached), first / 20), step)
            if found.value > self.highest - 2 * HOPELESS:
                ridge = (found.point - last.point) / (place - last.point[self.axis])
                fitted[distance] = last = found
            reached = distance

    def at(self, place: float, near: Optimum, other: Optimum | None = None) -> Optimum:
        """Return the point at `place`, as predicted from one `near` it and perhaps an `other`."""
        moved = near.point - (other or near).point
        return self._along(place, near, moved / (moved[self.axis] or 1.0), near)

    def _along(self, place: float, last: Optimum, ridge: Floats, origin: Optimum) -> Optimum:
        """Fit from the best of going on along the `ridge`, and of keeping the other parameters.

        Those of the `origin` help where the last ones have drifted off to no effect.
        """
        held, guesses = self.region.holding(self.axis, place), list[tuple[Floats, Floats]]()
        along, floor = last.point + ridge * (place - last.point[self.axis]), last.value - HOPELESS
        for point in map(held.nearest, [along, last.point, origin.point]):
            if not any(np.allclose(point, other, 0, 1e-3) for other, _ in guesses):
                guesses.append((point, self.objective(point, floor)))
        best, terms = max(guesses, key=lambda guess: guess[1].sum())
        if terms.sum() <= floor:
            return last._replace(point=best, value=terms.sum())

        def objective(point: Floats, floor: float) -> Floats:
            return terms if point is best else self.objective(point, floor)

        return maximize(objective, best, held, self.precision, last.curvature)
