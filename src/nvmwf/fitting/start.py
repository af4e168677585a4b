"""The start of sampled counts, if the user has given none.

A stationary start says most, and is fitted first. But it can bend the parameters until they suit
it, as by hiding a sweep's selection. So a uniform start, which assumes next to nothing, is fitted
too. It is taken if it fits far better, or if it finds parameters that the stationary start forbids.
"""

import copy
import math

from nvmwf.core.support.errors import AccuracyError
from nvmwf.fitting.checks.refits import gain_of_common_start
from nvmwf.fitting.checks.start import FEWEST_RUNS
from nvmwf.fitting.data import Data
from nvmwf.fitting.search.guesses import guesses
from nvmwf.fitting.search.maxima import Search, ranked
from nvmwf.fitting.search.maximize import maximize
from nvmwf.fitting.search.surface import Surface
from nvmwf.fitting.settings import UNIFORM, FitSettings

_REJECTED = math.log(20)  # a true start is so much less likely than another at most 1 time in 20
_FORBIDDEN = 10.0  # what the first rows lose under the stationary law of the other fit
_COARSE = 0.3  # the precision of that fit


def first_search(data: Data, settings: FitSettings) -> Search:
    """Return the local searches from the start that was given, or from one that the data allow."""
    if not settings.chooses_start:
        return Search(Surface(data, settings))
    uniform = settings._replace(base=settings.base._replace(start=UNIFORM))
    try:
        search = Search(Surface(data, settings))
    except (AccuracyError, ValueError):  # as when there is no single stationary law
        search = None
    if not (search and _is_allowed(search, uniform)):
        search = Search(Surface(data, uniform))
    has_replicates = data.first.sum() >= FEWEST_RUNS
    if has_replicates and gain_of_common_start(search.surface, search.best) > _REJECTED:
        return Search(Surface(data, settings._replace(free=[*settings.free, "start"])))
    return search


def _is_allowed(stationary: Search, uniform: FitSettings) -> bool:
    surface, best = copy.copy(stationary.surface), stationary.best
    surface.settings = uniform
    first = [best.point, *map(surface.point, guesses(uniform, surface.data))]
    starts = ranked(surface, first, _FORBIDDEN)[: 1 + uniform.is_typed]
    found = (maximize(surface, start, surface.region, _COARSE) for start in starts)
    other = max(found, key=lambda each: each.value, default=best)
    if other.value > best.value + _REJECTED:
        return False
    least = other.value - _FORBIDDEN
    return bool(stationary.surface(other.point, least).sum() > least)
