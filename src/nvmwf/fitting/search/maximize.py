"""Find a local maximum of a log-likelihood by BFGS, within a region.

The first curvature is the sum of the rows' squared scores, which near a maximum is the Fisher
information. So a narrow ridge costs no more steps than a round peak. Where the gradient misleads,
as at a kink that we do not know of, the simplex method of Nelder and Mead takes over.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from nvmwf.core.support.arrays import Floats
from nvmwf.fitting.search.region import Region, shortest_vector

# Takes a point and a floor; gives terms whose sum is the value, or a bound if below the floor.
Objective = Callable[[Floats, float], Floats]

SAME_VALUE = 0.01  # log-likelihoods that differ by less lead to the same conclusions
_STRIDE = 1.5  # the longest step: distant points are slow to compute
_DIFFERENCE = 1e-5  # the step that gives a slope
_IGNORED = 5.0  # so far below the present value, a bound will do
_MOST_STEPS, _MOST_RETREATS = 200, 7  # so that a search ends even on a rough surface
_OVERPROMISE = 50  # a step that gains little but promised so much more was cut short: go on
_MOST_SIMPLEXES, _SIMPLEX_VALUES = 4, 60  # restarts, and evaluations for each axis
_SIMPLEX_SIZE = 0.3  # its first edges, unless the curvature asks for shorter ones
_FLATTEST = 1 / 9  # the least curvature of a covariance, so a spread is at most 3
_LEAST_CURVATURE, _DAMPING = 1e-4, 1e-3  # keep a constrained step well conditioned


class Optimum(NamedTuple):
    point: Floats
    value: float
    curvature: Floats  # roughly
    converged: bool = True

    @property
    def flat_axes(self) -> Any:
        """Mark the axes along which the data fix it no better than to a factor of e."""
        return np.diag(self.curvature) < 1

    def is_near(self, point: Floats, value: float) -> bool:
        """Tell whether a search that has come this close is bound to end here."""
        offset = point - self.point
        distance = offset @ self.curvature @ offset + offset @ offset
        return bool(distance < 1 and self.value - 1 < value <= self.value + SAME_VALUE)


def slopes(objective: Objective, point: Floats, terms: Floats, region: Region) -> Floats:
    """Return the slope of each term along each axis. It is 0 along an axis that cannot move."""
    found = np.zeros((terms.size, point.size))
    for axis in np.flatnonzero(region.low < region.high):
        for step in (_DIFFERENCE, -_DIFFERENCE):
            ahead = point.copy()
            ahead[axis] += step
            if (
                ahead[axis] <= region.high[axis]
                and np.isfinite(moved := objective(ahead, -math.inf)).all()
            ):
                found[:, axis] = (moved - terms) / step
                break
    return found


def maximize(
    objective: Objective,
    point: Floats,
    region: Region,
    precision: float,
    curvature: Floats | None = None,
    known: Sequence[Optimum] = (),
) -> Optimum:
    """Stop where less than `precision` is left to gain, or on arriving at a `known` optimum.

    A `curvature` from nearby saves steps.
    """
    if region.kinks:
        return _from_kink_to_kink(objective, point, region, precision, curvature, known)
    found = _by_gradient(objective, point, region, precision, curvature, known)
    for _ in range(_MOST_SIMPLEXES):
        if found.converged:
            break
        better = _by_simplex(objective, found, region)
        if better.converged and better.value < found.value + SAME_VALUE / 2:
            return better
        found = _by_gradient(objective, better.point, region, precision, None, known)
    return found


def _from_kink_to_kink(
    objective: Objective,
    point: Floats,
    region: Region,
    precision: float,
    curvature: Floats | None,
    known: Sequence[Optimum],
) -> Optimum:
    """Search between two known kinks and, if that ends on one of them, beyond it."""

    def within(part: Region, point: Floats, curvature: Floats | None) -> Optimum:
        inside = [x for x in known if ((part.low <= x.point) & (x.point <= part.high)).all()]
        return maximize(objective, point, part, precision, curvature, inside)

    found = within(part := region.smooth_part(point), point, curvature)
    while not any(found is each for each in known):
        part, before = region.smooth_part(found.point, part), part
        if np.array_equal([part.low, part.high], [before.low, before.high]):
            break
        beyond = within(part, found.point, found.curvature)
        if beyond.value <= found.value + precision:
            break
        found = beyond
    return found


def _by_gradient(
    objective: Objective,
    point: Floats,
    region: Region,
    precision: float,
    curvature: Floats | None,
    known: Sequence[Optimum],
) -> Optimum:
    """Take quasi-Newton steps, for as long as one promises and gains more than `precision`."""
    terms = objective(point, -math.inf)
    if not np.isfinite(terms).all():
        return Optimum(point, -math.inf, np.eye(point.size))
    previous: tuple[Floats, Floats] | None = None  # the point before, and its gradient
    for _ in range(_MOST_STEPS):
        value = float(terms.sum())
        if arrived := [optimum for optimum in known if optimum.is_near(point, value)]:
            return arrived[0]

        scores = slopes(objective, point, terms, region)
        gradient = scores.sum(axis=0)
        information = scores.T @ scores + np.eye(point.size) * region.least_curvatures
        if curvature is not None and previous is not None:
            last_point, last_gradient = previous
            curvature = _updated(curvature, point - last_point, last_gradient - gradient)

        # The curvature of BFGS may mislead, so the Fisher information is tried before giving up.
        candidates = [information] if curvature is None else [curvature, information]
        step = _step_uphill(objective, point, value, gradient, candidates, region, precision)
        if step.end is None:
            converged = step.promised < max(precision, SAME_VALUE)
            return Optimum(point, value, information, converged)

        previous, curvature = (point, gradient), step.curvature
        point, terms = step.end
        if terms.sum() - value < precision and step.promised < _OVERPROMISE * precision:
            return Optimum(point, float(terms.sum()), curvature)
    assert curvature is not None
    return Optimum(point, float(terms.sum()), curvature, converged=False)


class _Step(NamedTuple):
    end: tuple[Floats, Floats] | None  # the higher point and its terms, if one was found
    curvature: Floats  # that led there
    promised: float  # the gain in the quadratic model; without an end, the least of any candidate


def _step_uphill(
    objective: Objective,
    point: Floats,
    value: float,
    gradient: Floats,
    curvatures: list[Floats],
    region: Region,
    precision: float,
) -> _Step:
    """Search along Newton's step for each of the `curvatures` in turn, until one leads higher."""
    least_promised = math.inf
    for curvature in curvatures:
        step = _newton_step(point, gradient, curvature, region)
        promised = float(gradient @ step) / 2
        if promised > precision:
            end = _line_search(objective, point, value, step, gradient, region)
            if end:
                return _Step(end, curvature, promised)
        least_promised = min(least_promised, promised)
    return _Step(None, curvatures[-1], least_promised)


def _by_simplex(objective: Objective, start: Optimum, region: Region) -> Optimum:
    free = region.low < region.high

    def placed(coordinates: Floats) -> Floats:
        point = start.point.copy()
        point[free] = coordinates
        return region.nearest(point)

    def loss(coordinates: Floats) -> float:
        floor = start.value - _IGNORED
        return -max(float(objective(placed(coordinates), floor).sum()), floor)

    eigenvalues, axes = np.linalg.eigh(start.curvature[np.ix_(free, free)])
    edges = axes.T / np.sqrt(np.maximum(eigenvalues, _SIMPLEX_SIZE**-2))[:, None]
    options = {
        "initial_simplex": start.point[free] + np.vstack([np.zeros(eigenvalues.size), edges]),
        "fatol": SAME_VALUE / 10,
        "xatol": math.inf,
        "maxfev": _SIMPLEX_VALUES * eigenvalues.size,
    }
    found = optimize.minimize(loss, start.point[free], method="Nelder-Mead", options=options)
    return Optimum(placed(found.x), -float(found.fun), start.curvature, bool(found.success))


def _newton_step(point: Floats, slope: Floats, curvature: Floats, region: Region) -> Floats:
    """Step to the maximum of the quadratic model, but at most a stride along any of its axes."""
    step = _step_in_box(point, slope, curvature, region.low, region.high)
    if not region.violated(trial := np.clip(point + step, region.low, region.high)):
        return step
    along_edge = _constrained_step(slope, curvature, *region.linearized(point, trial))
    return step if along_edge is None else along_edge


def _step_in_box(
    point: Floats, slope: Floats, curvature: Floats, low: Floats, high: Floats
) -> Floats:
    """Hold each coordinate that is pushed against its limit, and step in the others."""
    free, step = low < high, np.zeros(point.size)
    push = slope
    while True:
        held = free & (((point <= low) & (push < 0)) | ((point >= high) & (push > 0)))
        if step.any() and not held.any():
            return step
        free, step = free & ~held, np.zeros(point.size)
        eigenvalues, axes = np.linalg.eigh(curvature[np.ix_(free, free)])
        along = axes.T @ slope[free]
        step[free] = axes @ (along / np.maximum(eigenvalues, np.abs(along) / _STRIDE + 1e-300))
        if not step.any():
            return step
        push = step


def _constrained_step(
    slope: Floats, curvature: Floats, normals: Floats, limits: Floats
) -> Floats | None:
    """Maximize the quadratic model subject to `normals` step >= `limits`.

    In coordinates that make the curvature the identity, that is the allowed point nearest to
    Newton's.
    """
    eigenvalues, axes = np.linalg.eigh(curvature)
    along = axes.T @ slope
    eigenvalues = np.maximum(eigenvalues, _DAMPING * np.abs(along) + _LEAST_CURVATURE)
    newton, stretch = axes @ (along / eigenvalues), axes / np.sqrt(eigenvalues)
    normals = np.vstack([normals, axes.T, -axes.T])
    limits = np.append(limits, np.full(2 * slope.size, -_STRIDE))
    offset = shortest_vector(normals @ stretch, limits - normals @ newton)
    return None if offset is None else newton + stretch @ offset


def _line_search(
    objective: Objective, point: Floats, value: float, step: Floats, slope: Floats, region: Region
) -> tuple[Floats, Floats] | None:
    """Return a higher point along `step` and its terms: nearer if need be, further if it pays."""

    def tried(length: float) -> tuple[Floats, Floats]:
        there = region.nearest(point + length * step)
        return there, objective(there, value - _IGNORED)

    length, expected = 1.0, float(slope @ step)
    for _ in range(_MOST_RETREATS):
        best = tried(length)
        if (gain := best[1].sum() - value) > 0:
            break
        # To the maximum of the parabola through both ends, within reason.
        length *= np.clip(expected * length / (2 * (expected * length - gain)), 0.1, 0.5)
    else:
        return None
    while gain > 0.7 * expected * length and 2 * length * np.abs(step).max() <= _STRIDE:
        further = tried(length := 2 * length)
        if further[1].sum() - value <= gain:
            break
        best, gain = further, further[1].sum() - value
    return best


def _updated(curvature: Floats, step: Floats, change: Floats) -> Floats:
    """The update of BFGS, damped as by Powell so that the curvature stays positive."""
    expected = curvature @ step
    predicted, seen = float(step @ expected), float(step @ change)
    if predicted <= 0:
        return curvature
    if seen < 0.2 * predicted:
        change = expected + 0.8 * predicted / (predicted - seen) * (change - expected)
    gained = np.outer(change, change) / (step @ change)
    return np.asarray(curvature - np.outer(expected, expected) / predicted + gained)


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
    values, vectors = np.linalg.eigh(curvature)
    return np.asarray(vectors / np.maximum(values, _FLATTEST) @ vectors.T)
