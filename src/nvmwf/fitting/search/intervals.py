"""95% profile intervals.

An interval holds every point whose log-likelihood is near enough to the maximum. So each end is
found by a walk from the outermost such point that was ever evaluated. The walks evaluate more
points, and are repeated until no end moves.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, stats

from nvmwf.core.models.base import Range
from nvmwf.core.models.voter import paper_model
from nvmwf.core.support.arrays import Floats
from nvmwf.core.support.progress import when_slow
from nvmwf.fitting.search.maxima import PRECISION, Search, other_dates
from nvmwf.fitting.search.maximize import SAME_VALUE, Objective, Optimum, Region, maximize
from nvmwf.fitting.search.profile import DATE_EDGE, EDGE, Profile, Record
from nvmwf.fitting.search.surface import Surface
from nvmwf.fitting.settings import SAMPLES, FitSettings

_NEAR_EDGE = 2e-3  # a thousandth of the edge, which three digits do not show
_PRECISION = 1e-3  # of a profile's value
_MOST_POINTS = 300  # for each parameter, on the way to one end, which otherwise counts as open
_MOST_ROUNDS, _MOVED = 8, 1e-3  # in which some end moves by so much along its axis
_PRESSING = 0.1  # what a parameter that presses against a limit loses one unit short of it
_MOST_RIVALS = 12  # other maxima, from which each end is tried too

# h times the typical gap at which rows begin to forget each other. The prior falls off beyond it.
_FORGETFUL = 0.1
_WEIGHTED_PRECISION = 1e-4  # of a weighted maximum, from which only intervals and tests are read

_GAMMAS = (1e-3, 1e3)  # the range of the search


class End(NamedTuple):
    place: float  # infinite if the interval is open
    optimum: Optimum  # of the other parameters there, or as far as the profile was followed
    is_cut: bool = False  # whether it is open only because the search can go no further


class Intervals(NamedTuple):
    """The `record` is of the `surface`, or of a function of it. The best of `maxima` is first."""

    surface: Surface
    record: Record
    maxima: Sequence[Optimum]
    region: Region

    def ends(self, axes: Sequence[int]) -> list[tuple[End, End]]:
        best, *rivals = self.maxima
        moved = sides = [*itertools.product(axes, (-1, 1))]
        ends = {side: self._end(self.record, best, *side) for side in sides}
        # Where an interval is open the likelihood has a plateau, which is a maximum of its own.
        rivals += [end.optimum for end in ends.values() if math.isinf(end.place)]
        for _ in range(_MOST_ROUNDS):
            for side in moved:
                self._try_from(rivals, ends[side], side[0])
            before, ends = ends, {side: self._widened(ends[side], *side) for side in sides}
            if not (moved := [x for x in sides if abs(ends[x].place - before[x].place) > _MOVED]):
                break
        ends = {side: self._resolved(end, *side) for side, end in ends.items()}
        return [(ends[axis, -1], ends[axis, 1]) for axis in axes]

    def _edge(self, axis: int) -> float:
        return DATE_EDGE if self.surface.axes[axis].name in self.surface.dates.names else EDGE

    def _profile(self, objective: Objective, axis: int) -> Profile:
        highest, guesses = self.maxima[0].value, self.surface.guesses
        return Profile(objective, self.region, axis, highest, _PRECISION, guesses)

    def _least(self, axis: int) -> float:
        return self.maxima[0].value - self._edge(axis) ** 2 / 2 + SAME_VALUE

    def _try_from(self, rivals: list[Optimum], end: End, axis: int) -> None:
        """Fit at an `end` from other maxima and other dates. The record keeps what that finds."""
        if math.isfinite(end.place):
            rivals = [each for each in rivals if each.value > self._least(axis)][:_MOST_RIVALS]
            for rival in [*rivals, *other_dates(self.surface, self.record, end.optimum, axis)]:
                self._profile(self.record, axis)._replace(precision=SAME_VALUE).at(end.place, rival)

    def _widened(self, end: End, axis: int, way: int) -> End:
        """Walk on from the outermost point that belongs to the interval, if it is beyond `end`."""
        point = self.record.extreme(self._least(axis), self.region, lambda x: way * x[axis])
        if point is None or way * point[axis] < way * end.place:
            return end
        profile, near = self._profile(self.record, axis), self.maxima[0]._replace(point=point)
        further = self._end(self.record, profile.at(point[axis], near), axis, way)
        return further if way * further.place > way * end.place else end

    def _resolved(self, end: End, axis: int, way: int) -> End:
        """The resolution was chosen at the maximum, and an end may need a finer one."""
        finer = self.record.objective is self.surface and self.surface.finer_for(end.optimum.point)
        if not finer:
            return end
        profile, edge = self._profile(finer, axis), self._edge(axis)
        here = profile.at(end.optimum.point[axis], end.optimum)
        inwards = itertools.chain([here], profile.walk(here, -way, edge))
        inside = next((x for x in inwards if profile.depth(x) < edge), self.maxima[0])
        return self._end(finer, inside, axis, way)

    def _end(self, objective: Objective, inner: Optimum, axis: int, way: int) -> End:
        """Walk from `inner` to where the profile has dropped enough, if it ever does."""
        profile, edge = self._profile(tried := Record(objective), axis), self._edge(axis)
        walk = profile.walk(inner, way, edge)
        while len(tried) < _MOST_POINTS * inner.point.size:
            if (outer := next(walk, None)) is None:  # it is level, or at the end of the range
                if np.isclose(inner.point[axis], self.surface.artificial[int(way > 0), axis]):
                    return self._cut(profile, inner, way)
                return End(way * math.inf, inner)
            if profile.depth(outer) < edge - _NEAR_EDGE:
                inner = outer
                continue
            inner, outer = _crossing(profile, edge, inner, outer)
            if profile.depth(inner) < edge - _NEAR_EDGE:  # a jump, or the walk has lost the ridge
                if profile.depth(outer := profile.at(outer.point[axis], inner)) < edge:
                    inner, walk = outer, profile.walk(outer, way, edge)
                    continue
                if self.surface.is_beyond_arithmetic(outer.point, profile.highest - edge**2 / 2):
                    return self._cut(profile, inner, way)
            is_open = self._is_cornered(profile, inner)
            return End(way * math.inf if is_open else float(inner.point[axis]), inner)
        return End(way * math.inf, inner, is_cut=True)

    def _cut(self, profile: Profile, last: Optimum, way: int) -> End:
        """Return an open end where the search stops, and whether the profile is not yet level."""
        before = profile.at(last.point[profile.axis] - way, last)
        return End(way * math.inf, last, abs(last.value - before.value) > _PRESSING)

    def _is_cornered(self, profile: Profile, found: Optimum) -> bool:
        """Tell whether the drop comes only from a limit of the search, which is no bound."""
        region = self.region.holding(profile.axis, found.point[profile.axis])
        low, high = region.low, region.high
        at_low, at_high = np.isclose(found.point, self.surface.artificial) & (low < high)
        if not (at_low | at_high).any():
            return False
        low, high = np.minimum(low + at_low, high), np.maximum(high - at_high, low)
        region = replace(region, low=low, high=high)
        held_back = maximize(profile.objective, region.nearest(found.point), region, _PRECISION)
        return held_back.value < found.value - _PRESSING


def _crossing(
    profile: Profile, edge: float, inner: Optimum, outer: Optimum
) -> tuple[Optimum, Optimum]:
    """Close in on the `edge`, until the inner point is at it or the two points meet."""
    known = {each.point[profile.axis]: each for each in (inner, outer)}

    def excess(place: float) -> float:
        nonlocal inner, outer
        found = known.pop(place, None) or profile.at(place, inner, outer)
        beyond = profile.depth(found) - edge
        inner, outer = (found, outer) if beyond < _NEAR_EDGE else (inner, found)
        return 0.0 if abs(beyond) < _NEAR_EDGE else beyond

    optimize.brentq(excess, *known, xtol=1e-4 * np.ptp([*known]) + 1e-12, disp=False)
    return inner, outer


class Estimate(NamedTuple):
    name: str
    value: float
    low: float
    high: float
    range: Range
    cuts: tuple[float, ...]  # values at which the search ends, though the profile is not yet level

    @property
    def open_ends(self) -> tuple[bool, bool]:
        """Tell whether the data leave the low and the high end unbounded.

        A start at 0 or at N is a state like any other, and an overdispersion of 0 is a value.
        """
        if self.name == "start":
            whole = (self.low, self.high) == self.range
            return whole, whole
        least, most = self.range
        return self.low == least and self.name != "overdispersion", self.high == most


def on_whole_start(search: Search) -> Optimum:
    """Return the best maximum, with a free start moved to the better of the states beside it."""
    surface, best, found = search.surface, search.best, []
    if "start" not in surface.settings.free:
        return best
    index, start = surface.settings.free.index("start"), surface.values(best.point)["start"]
    for state in {math.floor(start), math.ceil(start)}:
        region = surface.region.holding(index, surface.axes[index].coordinate(state))
        found.append(maximize(surface, region.nearest(best.point), region, PRECISION))
    return max(found, key=lambda optimum: optimum.value)._replace(curvature=best.curvature)


def estimates_at(search: Search, best: Optimum) -> list[Estimate]:
    surface, found, noisier = search.surface, [], {}
    with when_slow("intervals"):
        intervals = Intervals(surface, search.record, [best, *search.others], search.region)
        all_ends = intervals.ends(range(len(surface.axes)))
        if may_hide_noise(surface.settings):  # the intervals of s and h have to hold these too
            axes = [*map(surface.settings.free.index, "sh")]
            maxima = [weighted_maximum(surface, best)]
            others = Intervals(surface, Record(weighted(surface)), maxima, search.region).ends(axes)
            noisier = dict(zip("sh", others, strict=True))
    for axis, place, ends in zip(surface.axes, best.point, all_ends, strict=True):
        cuts = [surface.values(end.optimum.point)[axis.name] for end in ends if end.is_cut]
        places = [end.place for end in (*ends, *noisier.get(axis.name, ()))]
        value = float(axis.value(place))
        low, high = (
            float(axis.value(end)) if math.isfinite(end) else limit
            for end, limit in zip((min(places), max(places)), axis.range, strict=True)
        )
        if axis.name == "start" and surface.data.kind == SAMPLES:  # the states within
            value = round(value)
            low, high = min(math.ceil(low), value), max(math.floor(high), value)
        found.append(Estimate(axis.name, value, low, high, axis.range, tuple(cuts)))
    return found


def may_hide_noise(settings: FitSettings) -> bool:
    return not settings.is_typed and {"s", "h"} <= set(settings.free)


def noise_prior(surface: Surface) -> Any:
    """Return the law of h with the density 1 / (1 + h / median)^2."""
    return stats.lomax(1, scale=_FORGETFUL / surface.data.typical_gap)


def weighted(surface: Surface, power: float = 1.0) -> Objective:
    """Return the log-likelihood weighed by this `power` of the prior of log h.

    This corrects fits with both s and h free, whose maximum puts h too low.

    A fitted growth rate takes up much of a short sweep's own wandering, so the likelihood often
    peaks at h = 0. There the intervals of s and h are too narrow, and the wandering passes for
    overdispersion. The remedy is to weigh the likelihood by a prior that is flat in h. Along log h
    that is a factor of h, or its root for each of s and the start, as in restricted maximum
    likelihood. It fades as the data fix h. A prior that is flat in the root of h is too weak: it
    covers s in 92%.
    """
    axis = surface.settings.free.index("h")

    def terms(point: Floats, floor: float) -> Floats:
        ratio = math.exp(point[axis]) * surface.data.typical_gap / _FORGETFUL
        log_weight = power * (math.log(ratio) - 2 * math.log1p(ratio))
        return surface(point, floor - log_weight) + log_weight / surface.data.t.size

    return terms


def weighted_maximum(surface: Surface, best: Optimum, power: float = 1.0) -> Optimum:
    # A maximum at h = 0 lies far out on a plateau, which would take many steps to cross. But a
    # long step can leave a ridge, as where only the product of h and an epsilon is fixed.
    objective, axis = weighted(surface, power), surface.settings.free.index("h")
    usual = best.point.copy()
    usual[axis] = max(usual[axis], surface.guesses[-1][axis])
    start = max(best.point, usual, key=lambda point: objective(point, -math.inf).sum())
    return maximize(objective, start, surface.region, _WEIGHTED_PRECISION)


class Exponent(NamedTuple):
    """gamma = 1 / (alpha (1 - eta)) and its 95% interval. For counts, alpha is 1."""

    gamma: float
    low: float
    high: float


def exponent_obstacle(surface: Surface, best: Optimum) -> str | None:
    """Say why this fit has no exponent, if it has none."""
    if not (model := paper_model(surface.at(best.point).model)):
        return "needs the paper's model"
    if not {"alpha", "eta"} & set(surface.settings.free):
        return "needs a free alpha or eta"
    if model.eta >= 1:
        return f"needs eta below 1, not {model.eta:.3g}, or a low start gives no power law"
    return None


def fitted_exponent(surface: Surface, likelihood: Objective, best: Optimum) -> Exponent:
    """Profile the likelihood with log |gamma| in the place of a free alpha, or else of eta."""
    names, hypothesis = surface.settings.free, surface.at(best.point)
    swapped = "alpha" if "alpha" in names else "eta"
    index, sign = names.index(swapped), math.copysign(1, hypothesis.alpha)
    eta = hypothesis.model.parameters["eta"]

    def objective(point: Floats, floor: float) -> Floats:
        values, gamma = surface.values(point), sign * math.exp(point[index])
        if swapped == "alpha":
            matching = 1 / (gamma * max(1 - values.get("eta", eta), 1e-9))
        else:
            matching = 1 - 1 / (gamma * hypothesis.alpha)
        low, high = surface.axes[index].searched
        if not low <= matching <= high:
            return np.full(surface.data.t.size, -np.inf)
        return likelihood(surface.point(values | {swapped: matching}), floor)

    gamma = 1 / (hypothesis.alpha * (1 - eta))
    point = np.where(np.arange(len(names)) == index, math.log(abs(gamma)), best.point)
    region = Region(surface.region.low.copy(), surface.region.high.copy())
    region.low[index], region.high[index] = np.log(_GAMMAS)
    maxima = [maximize(record := Record(objective), point, region, 1e-3)]
    (ends,) = Intervals(surface, record, maxima, region).ends([index])
    return Exponent(gamma, *sorted(sign * math.exp(end.place) for end in ends))
