"""Find the highest maximum of a likelihood, by local searches from several starts.

Starts are added until each of the maxima that were seen has had a few of them. So a likelihood
with one maximum costs two or three searches, and a rugged one a dozen. A typed model can have any
shape, so there the whole range of each parameter is looked at too, before and after.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

from nvmwf.core.support.arrays import Floats
from nvmwf.core.support.errors import AccuracyError
from nvmwf.fitting.search.axes import is_familiar
from nvmwf.fitting.search.maximize import SAME_VALUE, Optimum, maximize
from nvmwf.fitting.search.profile import DATE_EDGE
from nvmwf.fitting.search.region import Region
from nvmwf.fitting.search.scan import look_around
from nvmwf.fitting.search.surface import LOOSEST, Surface

PRECISION = 1e-9  # of a maximum's value
_ROUGH = 1e-3  # the precision of a search that is only compared with others
_HOPELESS = 30.0  # a guess of ours that is this far below the best is not searched from
_STARTS_A_MAXIMUM, _MOST_STARTS = 3, 12
_FIRST_PEAKS = 4  # of the look from the first guess, which become starts
_SCATTERED_AN_AXIS = 8  # points around the first guess, from which the best become starts
_SCATTER = 3.0  # how far they go along each axis: a factor of 20
_MOST_ROUNDS = 8  # at ever finer resolutions
_PLATEAU_STEPS = (3.0, -3.0, 9.0, -9.0)  # along the directions that the data hardly fix
NOT_CONVERGED = (
    "the search for the maximum has not converged, so there is no fit: "
    "give first values nearer to the data, or bounds, or free fewer parameters"
)


class Maxima(NamedTuple):
    best: Optimum
    peak: float  # the value that a start between two states would reach
    others: list[Optimum]  # lower local maxima
    is_confirmed: bool  # false if there are others, and only one start has led to the best
    unfinished: frozenset[str] = frozenset()  # parameters whose range was not looked at in full


def find_maxima(
    surface: Surface, precision: float = PRECISION, most_starts: int = _MOST_STARTS
) -> Maxima:
    arrivals: list[Optimum] = []
    for start in itertools.islice(_starts(surface, arrivals), most_starts):
        found = maximize(surface, start, surface.region, _ROUGH, known=arrivals)
        arrivals.append(
            found if any(found is x for x in arrivals) else _beyond_plateau(surface, found)
        )
        if len(arrivals) >= _starts_wanted(surface, arrivals) and _is_confirmed(surface, arrivals):
            break
    for _ in range(_MOST_ROUNDS):
        best = _highest(arrivals)
        starts, unfinished = look_around(surface, best, surface.region, in_full=True)
        arrivals = _searched(surface, starts, surface.region, arrivals)
        if _highest(arrivals).value < best.value + SAME_VALUE:
            break
    best, *others = _distinct(surface, arrivals)
    # Several values may give the same rates, as in a sine. The user means the nearest.
    equal = [each for each in arrivals if each.value > best.value - _ROUGH]
    best = min(equal, key=lambda each: np.linalg.norm(each.point - surface.guesses[0]))
    refined = _refined(surface, best, others, precision)
    # A date always has many maxima, so the look along it stands in for a second start.
    is_confirmed = bool(surface.region.kinks) or _is_confirmed(surface, arrivals)
    return refined._replace(is_confirmed=is_confirmed, unfinished=unfinished)


def maxima_around(surface: Surface, optimum: Optimum, region: Region) -> list[Optimum]:
    """Return the maxima within `region` that a look along each axis through `optimum` leads to."""
    return _searched(surface, look_around(surface, optimum, region).starts, region, [])


def _searched(
    surface: Surface, starts: list[Floats], region: Region, known: list[Optimum]
) -> list[Optimum]:
    """Return the `known` maxima, and where each of the `starts` leads."""
    for start in starts:
        known = [*known, maximize(surface, start, region, _ROUGH, known=known)]
    return known


def higher_maxima(surface: Surface, maxima: Maxima) -> Maxima | None:
    """Search on from the highest point evaluated, if that is above the `maxima` beyond doubt."""
    record, margin = surface.record, 2 * SAME_VALUE + surface.tolerance
    if record.value < maxima.peak + margin:
        return None
    point, record.value = record.point, maxima.peak
    if (surface.finer_for(point) or surface)(point).sum() < maxima.peak + margin:
        record.value = maxima.peak  # it was an error of the resolution
        return None
    start = Optimum(point, -math.inf, maxima.best.curvature)
    higher = _refined(surface, start, [maxima.best, *maxima.others], PRECISION)
    return higher._replace(unfinished=maxima.unfinished)


def _refined(surface: Surface, best: Optimum, others: list[Optimum], precision: float) -> Maxima:
    """Search on from `best`, and again whenever the maximum needs another resolution."""
    for _ in range(_MOST_ROUNDS):
        surface.observation.choose_resolution(surface.at(best.point), surface.tolerance)
        before = best
        best = maximize(surface, best.point, surface.region, precision, best.curvature)
        if abs(best.value - before.value) < surface.tolerance:
            break
        best = _beyond_plateau(surface, best)
    if not best.converged or abs(best.value - before.value) > LOOSEST:
        raise AccuracyError(NOT_CONVERGED)
    surface.record.value = best.value  # what other resolutions have given no longer counts
    others = [other._replace(value=float(surface(other.point).sum())) for other in others]
    return Maxima(_on_whole_start(surface, best, precision), best.value, others, True)


def _highest(optima: list[Optimum]) -> Optimum:
    return max(optima, key=lambda optimum: optimum.value)


def _same_maximum(surface: Surface) -> float:
    """A date's likelihood is rugged on top. The look along it sorts that out, not the starts."""
    return DATE_EDGE**2 / 2 if surface.region.kinks else 2 * SAME_VALUE


def _distinct(surface: Surface, optima: list[Optimum]) -> list[Optimum]:
    """Return one optimum for each value, the highest first."""
    ranked = sorted(optima, key=lambda optimum: -optimum.value)
    same = _same_maximum(surface)
    lower = (b for a, b in itertools.pairwise(ranked) if a.value - b.value > same)
    return [ranked[0], *lower]


def _starts_wanted(surface: Surface, arrivals: list[Optimum]) -> int:
    """A typed model that ends on a plateau has degenerated, as with an exponent of 0."""
    best, *lower = _distinct(surface, arrivals)
    is_suspect = not is_familiar(surface.settings.base.model) and best.flat_axes.any()
    return max(2, 1 + _STARTS_A_MAXIMUM * (len(lower) + 2 * is_suspect))


def _is_confirmed(surface: Surface, arrivals: list[Optimum]) -> bool:
    values = sorted(optimum.value for optimum in arrivals)
    return len(values) == 1 or values[-1] - values[-2] <= _same_maximum(surface)


def _starts(surface: Surface, arrivals: list[Optimum]) -> Iterator[Floats]:
    """Yield the best guesses and then, unless there is only one, points around them."""
    region = surface.region
    guesses = [region.nearest(guess) for guess in surface.guesses]
    offsets = qmc.Halton(region.low.size, seed=1).random(_SCATTERED_AN_AXIS * region.low.size)
    scattered = (region.nearest(guesses[0] + _SCATTER * (2 * offset - 1)) for offset in offsets)
    _first_resolution(surface, itertools.chain(guesses, scattered))
    likeliest = _ranked(surface, guesses, _HOPELESS)
    yield from likeliest
    for guess in likeliest[:1]:
        unfitted = Optimum(guess, float(surface(guess).sum()), np.eye(guess.size))
        yield from look_around(surface, unfitted, region).starts[:_FIRST_PEAKS]
    if len(arrivals) != 1 or not is_familiar(surface.settings.base.model):
        centre = guesses[0]
        if arrivals:  # around a point far out on a plateau, all would be the same
            best = _highest(arrivals)
            centre = np.where(best.flat_axes, centre, best.point)
        around = [region.nearest(centre + _SCATTER * (2 * offset - 1)) for offset in offsets]
        yield from _ranked(surface, around, math.inf)


def _first_resolution(surface: Surface, points: Iterator[Floats]) -> None:
    """Take the resolution from the first point at which the series is possible."""
    failure = None
    for point in points:
        try:
            if math.isfinite(
                surface.observation.choose_resolution(surface.at(point), 10 * LOOSEST)
            ):
                return
        except (AccuracyError, ValueError) as error:
            failure = failure or error
    if is_familiar(surface.settings.base.model):
        raise failure or ValueError(
            "series: it is impossible with the fixed values, as when X leaves an end whose "
            "epsilon is 0, or has two values at one time: check both"
        )
    raise failure or ValueError(
        "model: the series is impossible with the first values, and with all that were tried "
        "around them: it passes a state whose rate is 0 that way, or has two values at one time"
    )


def _ranked(surface: Surface, points: list[Floats], within: float) -> list[Floats]:
    """Return the points at which the series is possible, the likeliest first."""
    values: list[float] = []
    for point in points:
        values.append(float(surface(point, max(values, default=-math.inf) - _HOPELESS).sum()))
    ranks = np.argsort(values)[::-1]
    return [points[n] for n in ranks if values[n] > max(values) - within and values[n] > -math.inf]


def _beyond_plateau(surface: Surface, optimum: Optimum) -> Optimum:
    """Look far along each flat direction for a higher value, as a plateau has no slope."""
    eigenvalues, directions = np.linalg.eigh(optimum.curvature)
    flat = [*directions.T[eigenvalues < 1], *np.eye(eigenvalues.size)[optimum.flat_axes]]
    for direction, length in itertools.product(flat, _PLATEAU_STEPS):
        there = surface.region.nearest(optimum.point + length * direction)
        if surface(there, optimum.value).sum() > optimum.value + _ROUGH:
            optimum = maximize(surface, there, surface.region, _ROUGH)
    return optimum


def _on_whole_start(surface: Surface, best: Optimum, precision: float) -> Optimum:
    """Move a free start to the better of the two states beside it."""
    if "start" not in surface.settings.free:
        return best
    index, start = surface.settings.free.index("start"), surface.values(best.point)["start"]
    found = []
    for state in {math.floor(start), math.ceil(start)}:
        region = surface.region.holding(index, surface.axes[index].coordinate(state))
        found.append(maximize(surface, region.nearest(best.point), region, precision))
    return max(found, key=lambda optimum: optimum.value)._replace(curvature=best.curvature)
