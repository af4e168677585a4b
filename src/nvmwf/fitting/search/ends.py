"""The ends of 95% intervals: the outermost that the profile of any local maximum reaches."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence

from nvmwf.core.support.arrays import Floats
from nvmwf.core.support.progress import heartbeat
from nvmwf.fitting.search.maximize import SAME_VALUE, Objective, Optimum, covariance
from nvmwf.fitting.search.profile import End, Limits, Profile
from nvmwf.fitting.search.region import Region

_SAME_PLATEAU = 0.05  # maxima whose values differ by less are taken for one
_MOST_LOOKS = 8  # beyond one end, each of which moves it


class Profiles:
    """The profiles around the highest of `maxima`. An interval also holds the lower ones."""

    def __init__(
        self,
        objective: Objective,
        maxima: Sequence[Optimum],
        limits: Limits,
        finer_for: Callable[[Floats], Objective | None] | None = None,
        around: Callable[[Optimum, Region], list[Optimum]] = lambda *_: [],
    ) -> None:
        """`finer_for` gives a more accurate objective, if a point needs one.

        `around` looks for other maxima within a region, beginning at one of them.
        """
        self._objective, self._limits, self._highest = objective, limits, maxima[0].value
        self._lowest = self._highest - limits.edges**2 / 2  # within an interval, for each axis
        self._maxima, self._finer_for, self._around = maxima, finer_for, around

    def intervals(self, axes: Sequence[int]) -> Iterator[tuple[float, float]]:
        """Yield the coordinates of the ends along each of `axes`. An open end is infinite."""
        return ((low.place, high.place) for low, high in self.ends(axes))

    def ends(self, axes: Sequence[int]) -> list[tuple[End, End]]:
        best, *others = self._maxima
        spread = covariance(self._objective, best, self._limits.region)
        ends = {side: self._end(best, spread, *side) for side in itertools.product(axes, (-1, 1))}
        # Where an interval is open the likelihood has a plateau, which is a maximum of its own.
        others += [end.optimum for end in ends.values() if math.isinf(end.place)]
        taken = [best.value]
        for other in others:
            is_new = min(abs(other.value - value) for value in taken) > _SAME_PLATEAU
            if is_new and other.value > self._lowest.min():
                taken.append(other.value)
                spread = covariance(self._objective, other, self._limits.region)
                ends = {side: self._end(other, spread, *side, end) for side, end in ends.items()}
        ends = {side: self._outermost(end, *side) for side, end in ends.items()}
        return [(ends[axis, -1], ends[axis, 1]) for axis in axes]

    def _outermost(self, end: End, axis: int, way: int) -> End:
        """Move an end outwards while there is a maximum beyond it that belongs to the interval."""
        for _ in range(_MOST_LOOKS):
            if math.isinf(end.place):
                break
            found = self._around(end.optimum, self._limits.region.beyond(axis, end.place, way))
            inside = [each for each in found if each.value > self._lowest[axis] + SAME_VALUE]
            if not inside:
                break
            other, before = max(inside, key=lambda each: way * each.point[axis]), end
            spread = covariance(self._objective, other, self._limits.region)
            if (end := self._end(other, spread, axis, way, end)) is before:
                break
        return end

    def _end(
        self, maximum: Optimum, spread: Floats, axis: int, way: int, so_far: End | None = None
    ) -> End:
        """Return the lower end for `way` -1 and the upper for 1, if it lies beyond `so_far`."""

        def profile(objective: Objective) -> Profile:
            return Profile(objective, maximum, spread, self._highest, self._limits, axis, way)

        heartbeat()
        if so_far and maximum.value <= self._lowest[axis]:
            return so_far
        along_axis = profile(self._objective)
        if so_far and (math.isinf(so_far.place) or not along_axis.passes(so_far.place)):
            return so_far
        end = along_axis.end()
        # The resolution was chosen at the maximum, and the end may need a finer one.
        if self._finer_for and (finer := self._finer_for(end.optimum.point)):
            end = profile(finer).end()
        return max(so_far or end, end, key=lambda each: way * each.place)
