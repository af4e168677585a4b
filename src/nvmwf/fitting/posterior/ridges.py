"""Student laws that cover a posterior: one at each mode, and more along its ridges.

A ridge is the profile of one coordinate. Where it bends or narrows, draws around the mode never
meet it, and nothing in their weights shows that they have not.
"""

import itertools
import math
from typing import Any

import numpy as np
from scipy import stats

from nvmwf.core.support.arrays import Floats
from nvmwf.fitting.search.maximize import Objective, Optimum, Region, inverse, maximize
from nvmwf.fitting.search.profile import Profile

_DEGREES = 4  # heavy tails
_MINOR = 7.0  # a log-density this far below the highest mode's holds next to no probability
_TAIL = 4.0  # a ridge is left once it is this far down, where 0.2% of a normal law remain
_THINNEST = 1e-9  # a smaller ratio of variances is singular to SciPy
_MOST_STRIDES = _MOST_STRETCHES = 12
_FALLS = (0.5, 6.0)  # within two standard deviations, on the gentler side; a normal law has 2
_COARSE = 0.4  # the precision of a point on a ridge
_UNCOVERED = 0.7  # a draw that would weigh twice as much as one at the mode asks for another law


def student(centre: Floats, shape: Floats) -> Any:
    regular = shape + _THINNEST * np.trace(shape) * np.eye(centre.size)
    return stats.multivariate_t(centre, regular, df=_DEGREES)


def wide_law(low: Floats, high: Floats) -> Any:
    """Return a law whose bulk spans this box."""
    return student((low + high) / 2, np.diag((high - low) ** 2 / 4 + _THINNEST))


def modes_near(terms: Objective, points: list[Floats], region: Region) -> list[Optimum]:
    """Return the modes of the posterior that lie near these `points`, the highest first."""
    modes: list[Optimum] = []
    for start in map(region.nearest, points):
        least = modes[0].value - _MINOR if modes else -math.inf
        if terms(start, least).sum() > least:
            mode = maximize(terms, start, region, 1e-3, known=modes)
            modes += [] if any(mode is known for known in modes) else [mode]
    if not modes:
        raise ValueError("priors: the series is impossible under them: widen them")
    return sorted(modes, key=lambda mode: -mode.value)


def covering_laws(terms: Objective, modes: list[Optimum], region: Region) -> list[Any]:
    laws = [_law_at(terms, mode, region) for mode in modes]

    def log_weight(optimum: Optimum) -> float:
        return float(optimum.value - max(law.logpdf(optimum.point) for law in laws))

    highest, heaviest = modes[0].value, log_weight(modes[0]) + _UNCOVERED
    for mode, law in zip(modes, laws.copy(), strict=True):
        for axis, way in itertools.product(range(mode.point.size), (-1, 1)):
            profile = Profile(terms, region, axis, highest, _COARSE, [mode.point])
            last = mode._replace(curvature=np.linalg.inv(law.shape))
            walk = profile.walk(last, way, math.sqrt(2 * _TAIL))
            for found in itertools.islice(walk, _MOST_STRIDES):
                if found.value > highest - _MINOR and log_weight(found) > heaviest:
                    stride = found.point[axis] - last.point[axis]
                    laws.append(_confined(_law_at(terms, found, region), axis, stride))
                if (last := found).value < highest - _TAIL:
                    break
    return laws


def _law_at(terms: Objective, optimum: Optimum, region: Region) -> Any:
    """Return the law with the curvature there, stretched where a jump or an edge belies that."""
    shape, floor = covariance(terms, optimum, region), optimum.value - _FALLS[1]
    steps, factors = 2 / np.sqrt(np.diag(np.linalg.inv(shape))), np.ones(len(shape))
    for axis, step in enumerate(np.diag(steps)):
        for _ in range(_MOST_STRETCHES):
            sides = (optimum.point + way * factors[axis] * step for way in (-1, 1))
            fall = optimum.value - max(terms(side, floor).sum() for side in sides)
            if _FALLS[0] < fall < _FALLS[1]:
                break
            factors[axis] *= 2.5 if fall <= _FALLS[0] else 0.5
    return student(optimum.point, shape * np.outer(factors, factors))


def _confined(law: Any, axis: int, stride: float) -> Any:
    """Narrow a law to its own stretch of a ridge, however level that is."""
    precision = np.linalg.inv(law.shape)
    precision[axis, axis] += (2 / stride) ** 2
    return student(law.loc, np.linalg.inv(precision))


def covariance(objective: Objective, optimum: Optimum, region: Region) -> Floats:
    """Return the inverse curvature at an optimum, from second differences."""
    size = optimum.point.size
    rough = np.maximum(np.diag(optimum.curvature), 0.0)  # rounding can leave a flat axis below 0
    steps = np.clip(0.1 / np.sqrt(rough + 1e-12), 1e-4, 0.05)
    centre = np.clip(optimum.point, region.low + 2 * steps, region.high - 2 * steps)

    def value(*axes: tuple[int, int]) -> float:
        point = centre.copy()
        for axis, way in axes:
            point[axis] += way * steps[axis]
        return float(objective(point, -math.inf).sum())

    middle, curvature = value(), np.empty((size, size))
    second_differences = [2 * middle - value((i, 1)) - value((i, -1)) for i in range(size)]
    for i, j in itertools.combinations_with_replacement(range(size), 2):
        both = second_differences[i]
        if i != j:
            diagonal = 2 * middle - value((i, 1), (j, 1)) - value((i, -1), (j, -1))
            both = (diagonal - second_differences[i] - second_differences[j]) / 2
        curvature[i, j] = curvature[j, i] = both / (steps[i] * steps[j])
    if not np.isfinite(curvature).all():  # an edge is too near for differences
        curvature = optimum.curvature
    return inverse(curvature)
