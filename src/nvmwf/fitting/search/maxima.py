"""Find the highest maximum of a likelihood.

Local searches from several starts come first. Then the profile of each parameter is walked, and
every peak on the way is climbed; from a higher maximum the walks begin again. The paper's and the
named models have one maximum or a plateau, so for them only the parameters on a plateau are walked.
"""

import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np
from scipy.stats import qmc

from nvmwf.core.support.arrays import Floats
from nvmwf.core.support.errors import AccuracyError
from nvmwf.fitting.search.dates import dates_ahead, likely_dates
from nvmwf.fitting.search.maximize import SAME_VALUE, Objective, Optimum, maximize
from nvmwf.fitting.search.profile import DATE_EDGE, EDGE, HOPELESS, Profile, Record
from nvmwf.fitting.search.surface import LOOSEST, Surface
from nvmwf.fitting.search.turns import turns_ahead
from nvmwf.fitting.settings import OBSERVING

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
        finer = self.surface.finer_for(point)
        return None if finer and finer(point).sum() < least + finer.tolerance else point

    def climb(self, start: Floats) -> Optimum:
        """Search from `start`, and note the maximum if it is a new one."""
        known = [self.best, *self.others]
        found = maximize(self.record, start, self.surface.region, _ROUGH, known=known)
        if not any(found is each for each in known):
            if found.value > self.best.value + SAME_VALUE / 2:
                self.best = found
            else:
                known = [*self.others, found]
            self.others = sorted((x for x in known if x.value > -math.inf), key=lambda x: -x.value)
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
