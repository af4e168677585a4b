"""Where to try a date, whose likelihood may have a maximum in every gap between rows.

A walk visits every row and the middle of every gap. Its first values come from a score test.
Dates part the rows into groups. At a fit without a jump, the rows' scores sum to 0 over the whole
series, but not over a group that needs other rates. With scores of unit covariance, the test is
the sum over the groups of |sum of their scores|^2 / its variance. It takes no likelihood, so all
dates can be tried; those where it peaks are then fitted.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter

from nvmwf.core.support.arrays import Floats
from nvmwf.fitting.search.maximize import Objective, Optimum, maximize, slopes
from nvmwf.fitting.search.profile import DATE_EDGE, HOPELESS, Record
from nvmwf.fitting.search.surface import Surface

_MOST_TIMES = 100  # at which each date is tried
_PEAKS_A_DATE = 12  # that are fitted
_DISTINCT = 0.1  # of the largest: a smaller combination of the scores is left out
_COARSE = 0.05  # the precision of those fits
_CLOSE = np.array([0.08, 0.16, 0.32])  # of a gap: a kink that two dates share can stop a search
_RISE = 0.85  # times the root of the places between: how far the likelihood may rise
_MOST_PLACES, _NEARBY = 250, 25  # beyond so many places, the more distant ones are thinned out


def dates_ahead(surface: Surface, path: list[Optimum], axis: int, way: int) -> Iterator[float]:
    """Yield places along a date: fewer, while the last point of the growing `path` is far down."""
    origin, rows = path[0], surface.kinks(path[0].point)[axis]
    close = origin.point[axis] + way * _CLOSE * np.ptp(rows) / surface.dates.rows.size
    places = np.unique([*rows, *(rows[:-1] + rows[1:]) / 2, *close])[::way]
    places, index = places[way * (places - origin.point[axis]) > 1e-8], 0
    while index < places.size:
        yield float(places[index])
        below = min(max(origin.value - path[-1].value - DATE_EDGE**2 / 2, 0.0), places.size)
        thinned = min(index // _NEARBY, places.size // _MOST_PLACES)
        index += 1 + max(int((below / _RISE) ** 2), thinned)


def other_dates(surface: Surface, record: Record, here: Optimum, held: int) -> Iterator[Optimum]:
    """Yield the best point on either side along each date but `held`, with nothing else changed."""
    for axis, way in itertools.product(sorted(surface.kinks(here.point).keys() - {held}), (-1, 1)):
        for place in dates_ahead(surface, path := [here], axis, way):
            point = np.where(np.arange(here.point.size) == axis, place, here.point)
            path.append(Optimum(point, record(point, here.value - HOPELESS).sum(), here.curvature))
        yield max(path[1:], key=lambda each: each.value, default=here)


def likely_dates(surface: Surface, objective: Objective, point: Floats) -> list[Optimum]:
    """Return fits at the likeliest values of each pair of dates, the highest first."""
    dates, region = [*map(surface.settings.free.index, surface.dates.spans)], surface.region
    is_date, found = np.isin(np.arange(point.size), dates), []

    def fitted(near: Floats, pair: list[int], places: Floats) -> Optimum:
        start = np.where(is_date, point, near)
        start[pair] = places
        low, high = (np.where(is_date, start, end) for end in (region.low, region.high))
        held = replace(region, low=low, high=high)
        return maximize(objective, held.nearest(start), held, _COARSE)

    for pair in map(list, itertools.combinations(dates, min(len(dates), 2) or 1)):
        # At the ends of their ranges the jumps act always or never, so each parameter shows once.
        steady, terms, scores = point, [], []
        for corner in itertools.product(*np.transpose([region.low, region.high])[pair]):
            if (fit := fitted(steady, pair, np.array(corner))).value > -np.inf:
                terms.append(objective(steady := fit.point, -np.inf))
                scores += [*slopes(objective, steady, terms[-1], region).T[~is_date]]
        # What each row gains from a jump stands in for the score of a size that is not free.
        if scores := [*scores, *(each - terms[0] for each in terms[1:])]:
            peaks = _peaks(surface, point, pair, np.transpose(scores))
            found += [fitted(steady, pair, places) for places in peaks]
    return sorted(found, key=lambda each: -each.value)


def _peaks(surface: Surface, point: Floats, pair: list[int], scores: Floats) -> Floats:
    """Return the coordinates of one date or two at the highest peaks of the test."""
    data, dates, axes = surface.data, surface.dates, [surface.axes[n] for n in pair]
    times = np.unique(np.quantile(dates.rows, np.linspace(0, 1, _MOST_TIMES), method="nearest"))
    scores = scores[data.moves] - scores[data.moves].mean(axis=0)
    basis, sizes, _ = np.linalg.svd(scores / (np.linalg.norm(scores, axis=0) + 1e-6), False)
    in_block = times.searchsorted(data.middles[data.moves]) == np.arange(1, times.size)[:, None]
    basis = basis[:, sizes > _DISTINCT * sizes.max(initial=0)]
    # A third of a group's variance is its own, which brings the test near the likelihood ratio.
    variances = 2 / len(basis) + (basis**2).sum(axis=1) / max(basis.shape[1], 1)
    sums, variances = in_block @ basis, in_block @ variances

    # The dates run along the first axes of the arrays, and the blocks of rows along the last.
    values: dict[str, Any] = surface.values(point)
    for axis, t in zip(axes, np.ix_(*[times] * len(axes), times[:1]), strict=False):
        values[axis.name] = np.clip(dates.value_at(axis.name, t, values), *axis.searched)
    values["t"] = (times[:-1] + times[1:]) / 2
    switches = dict.fromkeys(each.formula for axis in axes for each in dates.switches[axis.name])
    sides = [each(0, surface.settings.base.model.agents, values) for each in switches]
    coordinates = (axis.coordinate(values[axis.name][..., 0]) for axis in axes)
    places, found = np.stack(np.broadcast_arrays(*coordinates), -1), []
    # Each stretch between the jumps may have rates of its own, or the last those of the first.
    for group in sum(2**n * side for n, side in enumerate(sides)), sum(sides) % 2:
        test = np.zeros(places.shape[:-1])
        for members in (group == each for each in np.unique(group)):
            test += ((members @ sums) ** 2).sum(axis=-1) / (members @ variances + 1e-300)
        is_peak = (test == maximum_filter(test, 3)) & (test > 0)
        peaks, first = np.unique(places[is_peak], axis=0, return_index=True)
        found.append(peaks[np.argsort(-test[is_peak][first])[: _PEAKS_A_DATE * len(pair)]])
    return np.unique(np.vstack(found), axis=0)
