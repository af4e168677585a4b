"""Look along the whole range of each typed parameter, for places to search from.

A local search cannot leave a plateau, climb a staircase or cross a valley. The rates cost far less
than the likelihood, so they decide where to look: wherever they have changed by a share of their
distance from those at the start. That gives a few places for a factor, one for each nearby stair
of a threshold, and several for each period of a sine.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nvmwf.core.support.arrays import Floats, Ints
from nvmwf.fitting.data import Data
from nvmwf.fitting.search.axes import is_familiar
from nvmwf.fitting.search.dates import along_date
from nvmwf.fitting.search.maximize import Optimum, maximize
from nvmwf.fitting.search.region import Region
from nvmwf.fitting.search.surface import Surface
from nvmwf.fitting.search.times import some_times
from nvmwf.fitting.settings import OBSERVING, PATH

# Distances between rates are root mean squares of the differences of their logarithms.
_SPACING, _WIDEST_SPACING = 0.35, 2.0
_MOST_STATES = 500  # whose rates are compared
_MARGIN = 100.0  # the factor by which a rate may pass those that the series can show
_OFFSETS = 0.01 * 1.4 ** np.arange(32)  # along an axis; the last is beyond every range
_FINEST = 1e-4  # along an axis, to which a jump of the rates is located
_MOST_PLACES = 300  # each way, as a sine never stops changing
_HOPELESS = 30.0  # so far below the start, a bound on the likelihood will do
_FALLEN = 3.0  # a drop that is more than the roughness of a slope
_STRAIGHT = 0.9  # the cosine between two changes of the rates that go the same way
_BACK = -0.1  # and between two of which one undoes the other in part
_MOST_PEAKS = 3  # along one axis
_STATES_IN_TIME, _TIMES = 25, 60  # at which rates that depend on t are compared
_LEVEL = 1e-3  # the curvature that is added, so that a level direction has an inverse
_COARSE = 0.05  # the precision to which the other parameters are fitted at each place

Place = tuple[float, Floats]  # a coordinate, and the direction in which the log-rates change there


class Look(NamedTuple):
    starts: list[Floats]  # the likeliest first
    unfinished: frozenset[str]  # the parameters whose range was too long to look along


def look_around(surface: Surface, here: Optimum, region: Region, in_full: bool = False) -> Look:
    """Return the peaks along each axis through `here`.

    Along a flat axis the likelihood only shows its shape once the other parameters are fitted anew.
    `in_full` also does that where the rates swing back, as a period may need another sign or phase.
    And it follows each loose axis from the first guess too, as all may be the same on a plateau.
    """
    settings, found, unfinished = surface.settings, [], set()
    if is_familiar(settings.base.model):  # whose rates are monotonic, and whose guesses are good
        return Look([], frozenset())
    is_loose = np.diag(np.linalg.pinv(here.curvature + _LEVEL * np.eye(here.point.size))) > 1
    for axis, name in enumerate(settings.free):
        if name in OBSERVING[settings.kind]:
            continue
        if surface.axes[axis].is_date:
            found += along_date(surface, here, region, axis, in_full)
            continue
        origins = [here]
        is_flat = here.flat_axes[axis] or _Line(surface, here.point, axis).is_on_stair()
        if in_full and (is_flat or is_loose[axis]):
            held = region.holding(axis, surface.guesses[0][axis])
            origins.append(maximize(surface, held.nearest(surface.guesses[0]), held, _COARSE))
        for origin in origins:
            line, sides = _Line(surface, origin.point, axis), []
            for end in region.low[axis], region.high[axis]:
                places = line.places(end)
                swings = any(turn @ places[0][1] < _BACK for _, turn in places)
                refits = is_flat or origin is not here or (in_full and swings)
                sides.append(list(_samples(surface, origin, region, axis, places, refits)))
                unfinished |= {name} if len(places) == _MOST_PLACES else set()
            found += _peaks([*sides[0][::-1], origin, *sides[1]], here)
    ranked = sorted(found, key=lambda each: -each.value)
    return Look([each.point for each in ranked], frozenset(unfinished))


def _samples(
    surface: Surface, here: Optimum, region: Region, axis: int, places: list[Place], refits: bool
) -> Iterator[Optimum]:
    """Yield the likelihood at the `places`. A fall goes on until the rates change course."""
    best = previous = here.value
    last, falling = here, None
    for place, direction in places:
        if falling is not None and direction @ falling > _STRAIGHT:
            continue
        point, floor = _moved(last.point, axis, place), min(best, last.value) - _HOPELESS
        sample = here._replace(point=point, value=float(surface(point, floor).sum()))
        if refits and sample.value > floor:
            last = sample = maximize(surface, point, region.holding(axis, place), _COARSE)
        falling = direction if -math.inf < sample.value < min(previous, best - _FALLEN) else None
        best, previous = max(best, sample.value), sample.value
        yield sample._replace(value=-math.inf) if sample.value <= best - _HOPELESS else sample


def _peaks(samples: list[Optimum], here: Optimum) -> list[Optimum]:
    values = np.array([-np.inf, *(each.value for each in samples), -np.inf])
    highest = (values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:])
    peaks = np.flatnonzero(highest & (values[1:-1] > values.max() - _HOPELESS))
    others = [samples[n] for n in peaks if samples[n] is not here]
    return sorted(others, key=lambda each: -each.value)[:_MOST_PEAKS]


class _Line:
    """The rates at the points that differ from `point` along one axis."""

    def __init__(self, surface: Surface, point: Floats, axis: int) -> None:
        self._surface, self._point, self._axis = surface, point, axis
        data, agents = surface.data, surface.settings.base.model.agents
        in_time = surface.settings.base.model.depends_on_time
        self._states = _visited_states(data, agents, _STATES_IN_TIME if in_time else _MOST_STATES)
        self._times = some_times(data, _TIMES if in_time else 1)
        # Far slower rates never act, and far faster ones forget the state before the next row.
        rates = np.append(self._rates(point[axis]), np.array([1, agents]) / data.typical_gap)
        self._relevant_rates = rates[rates > 0].min() / _MARGIN, rates.max() * _MARGIN
        self._noticeable = 1 / math.sqrt(data.t.size * agents)  # about the error of the drift

    def is_on_stair(self) -> bool:
        """Tell whether the rates stay the same on one side. At its edge a slope misleads."""
        place = self._point[self._axis]
        lower, here, upper = (self._rates(place + way * _FINEST) for way in (-1, 0, 1))
        return np.array_equal(lower, here) or np.array_equal(here, upper)

    def places(self, end: float) -> list[Place]:
        """Return each place on the way to `end` at which the rates have changed enough."""
        reached, found = self._point[self._axis], list[Place]()
        first = last = self._log_rates(reached)
        offsets = _OFFSETS[abs(end - reached) > _OFFSETS]
        ahead = [end, *(reached + np.copysign(offsets[::-1], end - reached))]
        while ahead and len(found) < _MOST_PLACES:
            log_rates = self._log_rates(ahead[-1])
            spacing = min(max(_SPACING * _size(last - first), self._noticeable), _WIDEST_SPACING)
            change = log_rates - last
            if _size(change) > 2 * spacing and abs(ahead[-1] - reached) > _FINEST:
                ahead.append((reached + ahead[-1]) / 2)
                continue
            reached = ahead.pop()
            if _size(change) > spacing:
                found.append((reached, change / np.linalg.norm(change)))
                last = log_rates
        return found

    def _log_rates(self, place: float) -> Floats:
        return np.asarray(np.log(np.clip(self._rates(place), *self._relevant_rates)))

    def _rates(self, place: float) -> Floats:
        try:
            model = self._surface.at(_moved(self._point, self._axis, place)).model
            return np.ravel(model.at_time(self._times).rates(self._states))
        except ValueError:
            return np.zeros(2 * self._states.size * self._times.size)


def _moved(point: Floats, axis: int, place: float) -> Floats:
    return np.where(np.arange(point.size) == axis, place, point)


def _visited_states(data: Data, agents: int, most: int) -> Ints:
    """Return states over the range of the series, and as far as a run may stray between rows."""
    low, high = (0, 1) if data.kind == PATH else (data.observed.min(), data.observed.max())
    stray = (high - low) / 4 + 1 / agents
    shares = np.linspace(max(low - stray, 0), min(high + stray, 1), most)
    return np.unique(np.rint(shares * agents)).astype(np.int64)


def _size(change: Floats) -> float:
    return math.sqrt(change @ change / change.size)
