"""Find a local maximum of a log-likelihood by BFGS, within a region.

The first curvature is the sum of the rows' squared scores, which near a maximum is the Fisher
information. So a narrow ridge costs no more steps than a round peak. Where the gradient misleads,
as at a kink that we do not know of, the simplex method of Nelder and Mead takes over.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from nvmwf.core.support.arrays import Floats

_DIFFERENCE = 1e-7  # the step that gives the gradient of a constraint
_INSIDE = 1e-9  # how far from an edge a point is put, so that rounding leaves it valid
_MOST_PROJECTIONS = 12  # Newton's method needs only a few
SAME_VALUE = 0.01  # log-likelihoods that differ by less lead to the same conclusions
_STRIDE = 1.5  # the longest step: distant points are slow to compute
_SLOPE_STEP = 1e-5  # the step that gives a slope
_IGNORED = 5.0  # so far below the present value, a bound will do
_MOST_STEPS, _MOST_RETREATS = 40, 7  # so that a search ends even on a rough surface
_OVERPROMISE = 50  # a step that gains little but promised so much more was cut short: go on
_MOST_SIMPLEXES, _SIMPLEX_VALUES = 8, 60  # restarts, and evaluations for each axis
_SIMPLEX_SIZE = 0.3  # its first edges, unless the curvature asks for shorter ones
_FLATTEST = 1 / 9  # the least curvature of a covariance, so a spread is at most 3
_LEAST_CURVATURE, _DAMPING = 1e-4, 1e-3  # keep a constrained step well conditioned

# Takes a point and a floor; gives terms whose sum is the value, or a bound if below the floor.
Objective = Callable[[Floats, float], Floats]


@dataclass(frozen=True)
class Region:
    """`constraints` takes a point, and gives numbers that must not be negative."""

    low: Floats
    high: Floats
    constraints: Callable[[Floats], Floats] | None = None
    # Takes a point, and gives the rising coordinates of the objective's kinks along some axes.
    kinks: Callable[[Floats], Mapping[int, Floats]] | None = None
    least_curvatures: Floats | float = 0.0  # for each axis, so that steps stay between kinks

    def end(self, axis: int, way: int) -> float:
        """Return the lowest coordinate for `way` -1, and the highest for 1."""
        return float((self.high if way > 0 else self.low)[axis])

    def holds(self, point: Floats) -> bool:
        return bool(((self.low <= point) & (point <= self.high)).all())

    def holding(self, axis: int, place: float) -> "Region":
        """Return the part in which one coordinate is fixed."""
        low, high = self.low.copy(), self.high.copy()
        low[axis] = high[axis] = np.clip(place, low[axis], high[axis])
        return replace(self, low=low, high=high)

    def ending(self, axis: int, way: int, place: float) -> "Region":
        """Return the part with another lowest or highest coordinate."""
        held = self.holding(axis, place)
        return replace(self, high=held.high) if way > 0 else replace(self, low=held.low)

    def smooth_part(self, point: Floats, other: "Region | None" = None) -> "Region":
        """Return the part without kinks around `point`. On a kink, take the side beyond `other`."""
        low, high, curvatures = self.low.copy(), self.high.copy(), np.zeros(self.low.size)
        for axis, kinks in self.kinks(point).items() if self.kinks else ():
            place = point[axis]
            is_below = place >= high[axis] or (other and place <= other.low[axis])
            after = kinks.searchsorted(place + (-_INSIDE if is_below else _INSIDE))
            low[axis] = min(kinks[:after].max(initial=low[axis]), place)
            high[axis] = max(kinks[after:].min(initial=high[axis]), place)
            curvatures[axis] = (high[axis] - low[axis] or 1.0) ** -2
        return Region(low, high, self.constraints, least_curvatures=curvatures)

    def violated(self, point: Floats) -> bool:
        return self.constraints is not None and bool((self.constraints(point) < 0).any())

    def nearest(self, point: Floats) -> Floats:
        """Project onto the box, and then onto the constraints as far as Newton's method gets."""
        point = np.clip(point, self.low, self.high)
        for _ in range(_MOST_PROJECTIONS):
            if not self.violated(point):
                break
            normals, limits = self.linearized(point, point)
            if (step := shortest_vector(normals, limits)) is None:
                break
            point = np.clip(point + step, self.low, self.high)
        return point

    def linearized(self, point: Floats, trial: Floats) -> tuple[Floats, Floats]:
        """Return A and b such that A step >= b keeps `point` + step within the region.

        Of the constraints it has those that fail at `trial`, to first order around `point`.
        """
        constraints = self.constraints or (lambda _: np.empty(0))
        axes, values, failing = np.eye(point.size), constraints(point), constraints(trial) < 0
        steps = np.where(point + _DIFFERENCE <= self.high, _DIFFERENCE, -_DIFFERENCE)
        moved = np.array([constraints(point + step)[failing] for step in axes * steps])
        with np.errstate(all="ignore"):  # a rate may have a pole
            gradients = (moved - values[failing]).T / steps * (self.low < self.high)
            lengths = np.linalg.norm(gradients, axis=1)
        usable = np.isfinite(lengths) & (lengths > 0)
        normals = gradients[usable] / lengths[usable, None]
        limits = _INSIDE - values[failing][usable] / lengths[usable]
        # A little beyond the box, so that a step lands on it exactly when it is clipped.
        free = self.low < self.high
        to_box = np.append((self.low - point)[free], (point - self.high)[free]) - _INSIDE
        return np.vstack([normals, axes[free], -axes[free]]), np.append(limits, to_box)


def shortest_vector(normals: Floats, limits: Floats) -> Floats | None:
    """Return the shortest u with `normals` u >= `limits`, or None if there is none.

    This is least distance programming, which reduces to non-negative least squares.
    """
    lengths, target = np.linalg.norm(normals, axis=1), np.eye(normals.shape[1] + 1)[-1]
    if not limits.size:  # nothing can move
        return None
    scale = max(float((limits / lengths).max()), _INSIDE)
    matrix = np.vstack([normals.T, limits / scale]) / lengths
    try:
        residual = matrix @ optimize.nnls(matrix, target)[0] - target
    except (RuntimeError, ValueError):  # it does not converge, or the constraints overflow
        return None
    return -scale * residual[:-1] / residual[-1] if residual[-1] < -1e-12 else None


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
        for step in (_SLOPE_STEP, -_SLOPE_STEP):
            ahead = point.copy()
            ahead[axis] += step
            is_inside = ahead[axis] <= region.high[axis]
            if is_inside and np.isfinite(moved := objective(ahead, -math.inf)).all():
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

    def between_kinks(start: Floats, part: Region, curvature: Floats | None) -> Optimum:
        inside = [each for each in known if part.holds(each.point)]
        found = _by_gradient(objective, start, part, precision, curvature, inside)
        # The coarser the search, the less effort it is worth.
        for _ in range(_MOST_SIMPLEXES if precision < SAME_VALUE / 10 else precision <= SAME_VALUE):
            if found.converged:
                break
            better = _by_simplex(objective, found, part)
            if better.converged and better.value < found.value + SAME_VALUE / 2:
                return better
            found = _by_gradient(objective, better.point, part, precision, None, inside)
        return found

    found = between_kinks(point, part := region.smooth_part(point), curvature)
    # If that ends on a kink, search beyond it.
    while region.kinks and not any(found is each for each in known):
        part, before = region.smooth_part(found.point, part), part
        if np.allclose([part.low, part.high], [before.low, before.high], 0, _INSIDE):
            break
        beyond = between_kinks(found.point, part, found.curvature)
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
            curvature = _updated(curvature, point - previous[0], previous[1] - gradient)

        # The curvature of BFGS may mislead, so the Fisher information is tried before giving up.
        promises = []
        for tried in [information] if curvature is None else [curvature, information]:
            step = _newton_step(point, gradient, tried, region)
            promises.append(promised := float(gradient @ step) / 2)
            end = promised > precision and _uphill(objective, point, value, step, gradient, region)
            if end:
                break
        else:
            return Optimum(point, value, information, min(promises) < max(precision, SAME_VALUE))

        previous, curvature, (point, terms) = (point, gradient), tried, end
        if terms.sum() - value < precision and promised < _OVERPROMISE * precision:
            return Optimum(point, float(terms.sum()), curvature)
    return Optimum(point, float(terms.sum()), information, converged=False)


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
    """Step to the maximum of the quadratic model, but at most a stride along any of its axes.

    In coordinates that make the curvature the identity, the best step within the region is the
    one nearest to Newton's.
    """
    free = region.low < region.high
    eigenvalues, axes = np.linalg.eigh(curvature[np.ix_(free, free)])
    axes = np.eye(point.size)[:, free] @ axes
    along = axes.T @ slope
    newton = axes @ (along / np.maximum(eigenvalues, np.abs(along) / _STRIDE + 1e-300))
    if region.holds(point + newton) and not region.violated(point + newton):
        return np.asarray(newton)
    normals, limits = region.linearized(point, np.clip(point + newton, region.low, region.high))
    normals = np.vstack([normals, axes.T, -axes.T])
    limits = np.append(limits, np.full(2 * along.size, -_STRIDE))
    eigenvalues = np.maximum(eigenvalues, _DAMPING * np.abs(along) + _LEAST_CURVATURE)
    damped, stretch = axes @ (along / eigenvalues), axes / np.sqrt(eigenvalues)
    offset = shortest_vector(normals @ stretch, limits - normals @ damped)
    return np.asarray(newton if offset is None else damped + stretch @ offset)


def _uphill(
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


def inverse(curvature: Floats) -> Floats:
    """Return the covariance that goes with a curvature, which may be 0 in some directions."""
    values, vectors = np.linalg.eigh(curvature)
    return np.asarray(vectors / np.maximum(values, _FLATTEST) @ vectors.T)
