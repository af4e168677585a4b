"""The places that a walk along a typed parameter must not skip.

The rates cost far less than the likelihood, so they decide. While they keep changing in the same
direction, as with a factor, the likelihood has one maximum. A place is due wherever they turn:
at each state that a threshold passes, and several times in each period of a sine.
"""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from nvmwf.core.support.arrays import Floats
from nvmwf.fitting.search.surface import Surface
from nvmwf.fitting.settings import PATH

# Distances between rates are root mean squares of the differences of their logarithms. Places are
# this share of their distance from the first rates apart, and at most so far.
_SPACING, _WIDEST_SPACING = 0.35, 2.0
_MOST_RATES, _TIMES = 1500, 60  # that are compared; at so many times, if they depend on t
_MARGIN = 100.0  # the factor by which a rate may pass those that the series can show
_FIRST_STEP, _LONGEST_STEP = 0.01, 0.7  # along an axis; a longer one could skip a period
_FINEST = 1e-4  # along an axis, to which a jump of the rates is located
_STRAIGHT = 0.9  # the cosine between two changes of the rates that go the same way


def turns_ahead(surface: Surface, point: Floats, axis: int, way: int) -> Iterator[float]:
    """Return each place from `point` on at which the rates have changed enough, and turned.

    If the other parameters leave this one without effect, their first values stand in.
    """
    for others in (point, surface.guesses[0]):
        turns = _turns(surface, np.where(np.arange(point.size) == axis, point, others), axis, way)
        with contextlib.suppress(StopIteration, ValueError):  # it has none, or no valid rates
            return itertools.chain([next(turns)], turns)
    return iter(())


def _turns(surface: Surface, point: Floats, axis: int, way: int) -> Iterator[float]:
    log_rates, reached, step = _log_rates_along(surface, point, axis), point[axis], _FIRST_STEP
    first = last = log_rates(reached)
    # About the relative error with which the series gives the drift.
    noticeable = 1 / math.sqrt(surface.data.t.size * surface.settings.base.model.agents)
    direction = np.zeros(first.size)
    while way * (surface.region.end(axis, way) - reached) > 0:
        there = log_rates(reached + way * step)
        spacing = min(max(_SPACING * _size(last - first), noticeable), _WIDEST_SPACING)
        if _size(change := there - last) > 2 * spacing and step > _FINEST:
            step /= 2
            continue
        reached, step = reached + way * step, min(1.5 * step, _LONGEST_STEP)
        if _size(change) > spacing:
            last, change = there, change / np.linalg.norm(change)
            if change @ direction < _STRAIGHT:
                direction = change
                yield float(reached)


def _log_rates_along(surface: Surface, point: Floats, axis: int) -> Callable[[float], Floats]:
    """Return the rates in states near the series, as a function of one coordinate."""
    data, times = surface.data, surface.data.some_times(_TIMES)
    model = surface.at(point).model.at_time(times)
    low, high = (0, 1) if data.kind == PATH else (data.observed.min(), data.observed.max())
    stray = (high - low) / 4 + 1 / model.agents  # as far as a run may go between rows
    count = _MOST_RATES // max(model.rates([0])[0].size, 3)
    shares = np.linspace(max(low - stray, 0), min(high + stray, 1), count)
    here = np.ravel(model.rates(states := np.unique(np.rint(shares * model.agents)).astype(int)))
    # Far slower rates never act, and far faster ones forget the state before the next row.
    usual = np.append(here[here > 0], np.array([1, model.agents]) / data.typical_gap)

    def log_rates(place: float) -> Floats:
        try:
            moved = surface.at(np.where(np.arange(point.size) == axis, place, point)).model
            rates = np.ravel(moved.at_time(times).rates(states))
        except ValueError:
            rates = np.zeros(here.size)
        return np.asarray(np.log(np.clip(rates, usual.min() / _MARGIN, usual.max() * _MARGIN)))

    return log_rates


def _size(change: Floats) -> float:
    return math.sqrt(change @ change / change.size)
