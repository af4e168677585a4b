"""Find the highest maximum of a likelihood.

Local searches from several starts come first. Then the profile of each parameter is walked, and
every peak on the way is climbed; from a higher maximum the walks begin again. The paper's and the
named models seldom have two maxima, so for them only the parameters on a plateau are walked.
"""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter
from scipy.stats import qmc

from nvmwf.core.support.arrays import Floats
from nvmwf.core.support.checks import AccuracyError
from nvmwf.fitting.search.maximize import SAME_VALUE, Objective, Optimum, maximize, slopes
from nvmwf.fitting.search.profile import DATE_EDGE, EDGE, HOPELESS, Profile, Record
from nvmwf.fitting.search.surface import LOOSEST, Surface
from nvmwf.fitting.settings import OBSERVING, PATH

PRECISION = 1e-7  # of a maximum's value
_ROUGH = 1e-3  # the precision of a search that is only compared with others
_COARSE = 0.02  # and of a point on a walk
_STARTS_A_MAXIMUM, _MOST_STARTS = 3, 10
_SCATTERED_AN_AXIS = 8  # points around the first guess, from which the best become starts
_SCATTER = 3.0  # how far they go along each axis: a factor of 20
_MOST_ROUNDS = 12  # at ever finer resolutions, or from ever higher maxima
_MOST_PLACES = 400  # each way, as a sine of t never stops changing
_RIVAL = EDGE**2 / 2 + 0.3  # a date's peaks are many, and only those this near the top are climbed
_NEAR_GAPS, _WITHIN_GAP = 4, 0.5  # places of a date that are climbed too, if so near the top
_SAME_TERMS = 0.03  # two maxima whose rows' terms differ by less have the same rates
_DIP = 0.1  # between two maxima, that tells them from a plateau
NOT_CONVERGED = (
    "the search for the maximum has not converged, so there is no fit: "
    "give first values nearer to the data, or bounds, or free fewer parameters"
)

# Distances between rates are root mean squares of the differences of their logarithms. Places are
# this share of their distance from the first rates apart, and at most so far.
_SPACING, _WIDEST_SPACING = 0.35, 2.0
_MOST_RATES, _TIMES = 1500, 60  # that are compared; at so many times, if they depend on t
_MARGIN = 100.0  # the factor by which a rate may pass those that the series can show
_FIRST_STEP, _LONGEST_STEP = 0.01, 0.7  # along an axis; a longer one could skip a period
_FINEST = 1e-4  # along an axis, to which a jump of the rates is located
_STRAIGHT = 0.9  # the cosine between two changes of the rates that go the same way

_MOST_TIMES = 100  # at which each date is tried
_PEAKS_A_DATE = 12  # that are fitted
_DISTINCT = 0.1  # of the largest: a smaller combination of the scores is left out
_DATE_PRECISION = 0.05  # the precision of those fits
_CLOSE = np.array([0.08, 0.16, 0.32])  # of a gap: a kink that two dates share can stop a search
_RISE = 0.85  # times the root of the places between: how far the likelihood may rise
_MOST_DATES, _NEARBY = 250, 25  # beyond so many places, the more distant ones are thinned out


class Search:
    """`best` is the highest maximum so far, and `others` are the lower ones in order."""

    def __init__(self, surface: Surface) -> None:
        """Search from several starts: the more, the more maxima turn up."""
        self.surface, self.record, self.others = surface, Record(surface), list[Optimum]()
        self.best = Optimum(surface.guesses[0], -math.inf, np.eye(len(surface.axes)))
        self.region = surface.region  # less the copies of a maximum, as for a phase
        self.unfinished = set[str]()  # the parameters whose range was too long to walk
        values = []
        for start in itertools.islice(self._starts(), _MOST_STARTS):
            values.append(self.climb(start).value)
            maxima = np.count_nonzero(np.diff(np.sort(values)) > 2 * SAME_VALUE)
            wanted = _STARTS_A_MAXIMUM * max(int(maxima), surface.settings.is_typed)
            if len(values) > max(wanted, 1):
                break

    def explore(self) -> None:
        """Refine the best, and walk from it until no walk leads higher."""
        surface = self.surface
        for _ in range(_MOST_ROUNDS):
            self.best = refined(surface, self.record, self.best, PRECISION)
            self.others = [x._replace(value=self.record(x.point).sum()) for x in self.others]
            origin, self.region, self.unfinished = self.best, surface.region, set()
            axes = np.flatnonzero(origin.flat_axes | surface.settings.is_typed).tolist()
            # Dates come first, as they most often lead higher.
            for axis in sorted(axes, key=lambda n: surface.axes[n].name not in surface.dates.spans):
                for way in (-1, 1) if self.best is origin else ():
                    self._walk(origin, axis, way)
            if self.best is origin:
                return

    def higher_point(self, record: Record, margin: float = 2 * SAME_VALUE) -> Floats | None:
        """Return a point of the `record` that is above the best beyond the resolution's error."""
        least = self.best.value + margin
        if (point := record.extreme(least, self.surface.region)) is None:
            return None
        finer = self.surface.finer_for(point, tolerated=0.0)  # a slight error can fill the margin
        return None if finer and finer(point).sum() < least + finer.tolerance else point

    def climb(self, start: Floats) -> Optimum:
        """Search from `start`, and note the maximum.

        A known one can be the best now, as the resolution may have changed since it was found.
        """
        known = [self.best, *self.others]
        found = maximize(self.record, start, self.surface.region, _ROUGH, known=known)
        if found.value > self.best.value + SAME_VALUE / 2:
            self.best = found
        every = [*(each for each in known if each is not found), found]
        lower = (each for each in every if each is not self.best and each.value > -math.inf)
        self.others = sorted(lower, key=lambda each: -each.value)
        return found

    def _walk(self, origin: Optimum, axis: int, way: int) -> None:
        """Climb the peaks on one side. At a copy of `origin`, end the region halfway to it."""
        surface, path, name = self.surface, [origin], self.surface.axes[axis].name
        visits: Iterable[float] = ()
        if is_date := name in surface.dates.spans:
            visits = dates_ahead(surface, path, axis, way)
        elif surface.settings.is_typed and name not in OBSERVING[surface.settings.kind]:
            visits = turns_ahead(surface, origin.point, axis, way)
        profile = Profile(self.record, self.region, axis, origin.value, _COARSE, surface.guesses)
        walk = itertools.islice(profile.walk(origin, way, DATE_EDGE, visits), _MOST_PLACES)
        for peak in _peaks(walk, path):
            if peak.value < origin.value - (_RIVAL if is_date else HOPELESS):
                continue
            found, passed = self.climb(peak.point), [each.point[axis] for each in path[-3:]]
            is_here = min(passed) < found.point[axis] < max(passed)
            is_apart = min(each.value for each in path[:-1]) < found.value - _DIP
            change = np.abs(surface(found.point) - surface(origin.point)).max()
            if is_here and is_apart and change < _SAME_TERMS:
                self.region = self.region.ending(axis, way, (found.point + origin.point)[axis] / 2)
                if self.best is origin:  # the user means the copy nearest to the first values
                    self.best = min(origin, found, key=self._distance_from_first)
                return
        # Any gap may hide a maximum of its own between the places that were tried.
        for near in sorted(path[1:], key=lambda x: -x.value)[: _NEAR_GAPS * is_date]:
            if near.value > origin.value - _WITHIN_GAP:
                self.climb(near.point)
        self.unfinished |= {name} if len(path) > _MOST_PLACES else set()

    def _distance_from_first(self, optimum: Optimum) -> float:
        values = self.surface.values(optimum.point)
        return round(sum(abs(values[name] - x) for name, x in self.surface.first.items()), 2)

    def _starts(self) -> Iterator[Floats]:
        """Yield the best guesses, the likeliest dates, and points around them."""
        surface, region = self.surface, self.surface.region
        guesses = [*map(region.nearest, surface.guesses)]
        offsets = qmc.Halton(region.low.size, seed=1).random(_SCATTERED_AN_AXIS * region.low.size)
        offsets = _SCATTER * (2 * offsets - 1)
        around = map(region.nearest, guesses[0] + offsets)
        first_resolution(surface, itertools.chain(guesses, around))
        yield from ranked(surface, guesses, HOPELESS)[: 1 if surface.dates.spans else None]
        # Around a point far out on a plateau, all would be the same.
        centre = np.where(self.best.flat_axes, guesses[0], self.best.point)
        yield from (each.point for each in likely_dates(surface, self.record, centre))
        if surface.settings.is_typed or self.others or self.best.value == -math.inf:
            yield from ranked(surface, [*map(region.nearest, centre + offsets)], math.inf)


def refined(surface: Surface, objective: Objective, best: Optimum, precision: float) -> Optimum:
    """Search on from `best`, and again whenever the maximum needs another resolution."""
    for _ in range(_MOST_ROUNDS):
        surface.choose_resolution(best.point, surface.tolerance)
        before = best
        best = maximize(objective, best.point, surface.region, precision, best.curvature)
        if abs(best.value - before.value) < surface.tolerance + precision:
            break
    if not best.converged or abs(best.value - before.value) > LOOSEST + precision:
        raise AccuracyError(NOT_CONVERGED)
    return best


def _peaks(walk: Iterable[Optimum], path: list[Optimum]) -> Iterator[Optimum]:
    """Add the points of a `walk` to its `path`, and yield each at which a rise has ended."""
    rises = False
    for point in walk:
        path.append(point)
        if rises and point.value <= path[-2].value + _ROUGH:
            yield path[-2]
        rises = point.value > path[-2].value + _ROUGH
    if rises:
        yield path[-1]


def first_resolution(surface: Surface, points: Iterable[Floats]) -> None:
    """Take the resolution from the first point at which the series is possible."""
    failure = None
    for point in points:
        try:
            if math.isfinite(surface.choose_resolution(point, 10 * LOOSEST)):
                return
        except (AccuracyError, ValueError) as error:
            failure = failure or error
    raise failure or ValueError(
        "model: the series is impossible with the first values, and with all that were tried "
        "around them: it passes a state whose rate is 0 that way, as at an end whose epsilon is 0, "
        "or has two values at one time"
    )


def ranked(surface: Surface, points: list[Floats], within: float) -> list[Floats]:
    """Return the points at which the series is possible, the likeliest first."""
    values: list[float] = []
    for point in points:
        values.append(float(surface(point, max(values, default=-math.inf) - HOPELESS).sum()))
    ranks = np.argsort(values)[::-1]
    return [points[n] for n in ranks if values[n] > max(values) - within and values[n] > -math.inf]


def turns_ahead(surface: Surface, point: Floats, axis: int, way: int) -> Iterator[float]:
    """Return each place from `point` on at which the rates have changed enough, and turned.

    If the other parameters leave this one without effect, their first values stand in.

    The rates cost far less than the likelihood, so they decide. While they keep changing in the
    same direction, as with a factor, the likelihood has one maximum. A place is due wherever they
    turn: at each state that a threshold passes, and several times in each period of a sine.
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


def dates_ahead(surface: Surface, path: list[Optimum], axis: int, way: int) -> Iterator[float]:
    """Yield places along a date: fewer, while the last point of the growing `path` is far down."""
    origin, rows = path[0], surface.kinks(path[0].point)[axis]
    close = origin.point[axis] + way * _CLOSE * np.ptp(rows) / surface.dates.rows.size
    places = np.unique([*rows, *(rows[:-1] + rows[1:]) / 2, *close])[::way]
    places, index = places[way * (places - origin.point[axis]) > 1e-8], 0
    while index < places.size:
        yield float(places[index])
        below = min(max(origin.value - path[-1].value - DATE_EDGE**2 / 2, 0.0), places.size)
        thinned = min(index // _NEARBY, places.size // _MOST_DATES)
        index += 1 + max(int((below / _RISE) ** 2), thinned)


def other_dates(surface: Surface, record: Record, here: Optimum, held: int) -> Iterator[Optimum]:
    """Yield the best point on either side along each date but `held`, with nothing else changed."""
    for axis, way in itertools.product(sorted(surface.kinks(here.point).keys() - {held}), (-1, 1)):
        for place in dates_ahead(surface, path := [here], axis, way):
            point = np.where(np.arange(here.point.size) == axis, place, here.point)
            path.append(Optimum(point, record(point, here.value - HOPELESS).sum(), here.curvature))
        yield max(path[1:], key=lambda each: each.value, default=here)


def likely_dates(surface: Surface, objective: Objective, point: Floats) -> list[Optimum]:
    """Return fits at the likeliest values of each pair of dates, the highest first.

    A walk visits every row and the middle of every gap. Its first values come from a score test.
    Dates part the rows into groups. At a fit without a jump, the rows' scores sum to 0 over the
    whole series, but not over a group that needs other rates. With scores of unit covariance, the
    test is the sum over the groups of |sum of their scores|^2 / its variance. It takes no
    likelihood, so all dates can be tried; those where it peaks are then fitted.
    """
    dates, region = [*map(surface.settings.free.index, surface.dates.spans)], surface.region
    is_date, found = np.isin(np.arange(point.size), dates), []

    def fitted(near: Floats, pair: list[int], places: Floats) -> Optimum:
        start = np.where(is_date, point, near)
        start[pair] = places
        low, high = (np.where(is_date, start, end) for end in (region.low, region.high))
        held = replace(region, low=low, high=high)
        return maximize(objective, held.nearest(start), held, _DATE_PRECISION)

    for pair in map(list, itertools.combinations(dates, min(len(dates), 2) or 1)):
        # At the ends of their ranges the jumps act always or never, so each parameter shows once.
        steady, terms, scores = point, [], []
        for corner in itertools.product(*np.transpose([region.low, region.high])[pair]):
            if (fit := fitted(steady, pair, np.array(corner))).value > -np.inf:
                terms.append(objective(steady := fit.point, -np.inf))
                scores += [*slopes(objective, steady, terms[-1], region).T[~is_date]]
        # What each row gains from a jump stands in for the score of a size that is not free.
        if scores := [*scores, *(each - terms[0] for each in terms[1:])]:
            peaks = _date_peaks(surface, point, pair, np.transpose(scores))
            found += [fitted(steady, pair, places) for places in peaks]
    return sorted(found, key=lambda each: -each.value)


def _date_peaks(surface: Surface, point: Floats, pair: list[int], scores: Floats) -> Floats:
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
