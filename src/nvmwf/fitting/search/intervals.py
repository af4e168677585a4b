"""The estimate and the 95% interval of each free parameter."""

import math
from functools import partial
from typing import NamedTuple

from nvmwf.core.models.base import Range
from nvmwf.core.support.progress import when_slow
from nvmwf.fitting.likelihood.timeline.jumps import time_in
from nvmwf.fitting.search.ends import Profiles
from nvmwf.fitting.search.hidden_noise import may_hide_noise, weighted, weighted_maximum
from nvmwf.fitting.search.maxima import Maxima, maxima_around
from nvmwf.fitting.search.surface import Surface
from nvmwf.fitting.settings import SAMPLES

_WIDE = 10  # the ratio of an interval's ends at which the estimate says little


class Estimate(NamedTuple):
    name: str
    value: float
    low: float
    high: float
    range: Range
    cuts: tuple[float, ...]  # values at which the search ends, though the profile is not yet level
    is_time: bool = False  # if so, it is a value of t

    @property
    def open_ends(self) -> tuple[bool, bool]:
        """Tell whether the data leave the low and the high end unbounded.

        A start at 0 or at N is a state like any other, so its interval is never open.
        """
        if self.name == "start":
            whole = (self.low, self.high) == self.range
            return whole, whole
        return self.low == self.range[0], self.high == self.range[1]

    @property
    def is_loose(self) -> bool:
        """Tell whether the interval is open, or so wide that the estimate says little."""
        if any(self.open_ends):
            return True
        if self.name == "eta":  # an exponent, whose 0 is a value like any other
            return self.high - self.low > 1
        return abs(self.high) > _WIDE * abs(self.low)


def estimates_at(surface: Surface, maxima: Maxima) -> list[Estimate]:
    best, found, shifts = maxima.best, [], time_in(surface.settings.base.model).shifts
    with when_slow("intervals"):
        profiles = Profiles(
            surface,
            [best, *maxima.others],
            surface.limits,
            surface.finer_for,
            partial(maxima_around, surface),
        )
        intervals = profiles.ends(range(len(surface.axes)))
        noisier = _allowing_for_noise(surface, maxima) if may_hide_noise(surface.settings) else {}
    for axis, place, both in zip(surface.axes, best.point, intervals, strict=True):
        ends = both[0].place, both[1].place
        cuts = [surface.values(end.optimum.point)[axis.name] for end in both if end.is_cut]
        if other := noisier.get(axis.name):  # the interval has to hold both
            ends = min(ends[0], other[0]), max(ends[1], other[1])
        value = float(axis.value(place))
        low, high = (
            float(axis.value(end)) if math.isfinite(end) else limit
            for end, limit in zip(ends, axis.range, strict=True)
        )
        if axis.name == "start" and surface.data.kind == SAMPLES:  # the states within
            value = round(value)
            low, high = min(math.ceil(low), value), max(math.floor(high), value)
        found.append(
            Estimate(axis.name, value, low, high, axis.range, tuple(cuts), axis.name in shifts)
        )
    return found


def _allowing_for_noise(surface: Surface, maxima: Maxima) -> dict[str, Range]:
    """Return the intervals of s and h under the likelihood that allows for hidden noise."""
    names, best = ("s", "h"), weighted_maximum(surface, maxima.best)
    profiles = Profiles(weighted(surface), [best], surface.limits)
    intervals = profiles.intervals([*map(surface.settings.free.index, names)])
    return dict(zip(names, intervals, strict=True))
