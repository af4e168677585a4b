"""The points that a search may try: a box, less those at which a typed rate would be negative."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import optimize

from nvmwf.core.support.arrays import Floats

_DIFFERENCE = 1e-7  # the step that gives the gradient of a constraint
_INSIDE = 1e-9  # how far from an edge a point is put, so that rounding leaves it valid
_MOST_PROJECTIONS = 12  # Newton's method needs only a few


@dataclass(frozen=True)
class Region:
    """`constraints` takes a point, and gives numbers that must not be negative."""

    low: Floats
    high: Floats
    constraints: Callable[[Floats], Floats] | None = None
    kinks: Mapping[int, Floats] = field(default_factory=dict)  # of the objective, along some axes
    least_curvatures: Floats | float = (
        0.0  # a curvature for each axis that keeps steps between them
    )

    def holding(self, axis: int, place: float) -> "Region":
        """Return the part in which one coordinate is fixed."""
        low, high = self.low.copy(), self.high.copy()
        low[axis] = high[axis] = np.clip(place, low[axis], high[axis])
        return replace(self, low=low, high=high)

    def beyond(self, axis: int, place: float, way: int) -> "Region":
        """Return the part in which one coordinate is at least `place` or, for `way` -1, at most."""
        held = self.holding(axis, place)
        return replace(self, low=held.low) if way > 0 else replace(self, high=held.high)

    def smooth_part(self, point: Floats, other: "Region | None" = None) -> "Region":
        """Return the part without kinks around `point`. On a kink, take the side beyond `other`."""
        low, high, curvatures = self.low.copy(), self.high.copy(), np.zeros(self.low.size)
        for axis, kinks in self.kinks.items():
            is_below = point[axis] >= high[axis] or (other and point[axis] <= other.low[axis])
            after = kinks.searchsorted(point[axis], "left" if is_below else "right")
            low[axis] = kinks[:after].max(initial=low[axis])
            high[axis] = kinks[after:].min(initial=high[axis])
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
        assert self.constraints is not None
        axes, values = np.eye(point.size), self.constraints(point)
        failing = self.constraints(trial) < 0
        steps = np.where(point + _DIFFERENCE <= self.high, _DIFFERENCE, -_DIFFERENCE)
        moved = np.array([self.constraints(point + step)[failing] for step in axes * steps])
        with np.errstate(all="ignore"):  # a rate may have a pole
            gradients = (moved - values[failing]).T / steps * (self.low < self.high)
            lengths = np.linalg.norm(gradients, axis=1)
        usable = np.isfinite(lengths) & (lengths > 0)
        normals = gradients[usable] / lengths[usable, None]
        limits = _INSIDE - values[failing][usable] / lengths[usable]
        return (
            np.vstack([normals, axes, -axes]),
            np.concatenate([limits, self.low - point, point - self.high]),
        )


def shortest_vector(normals: Floats, limits: Floats) -> Floats | None:
    """Return the shortest u with `normals` u >= `limits`, or None if there is none.

    This is least distance programming, which reduces to non-negative least squares.
    """
    lengths = np.linalg.norm(normals, axis=1)
    scale = max(float((limits / lengths).max()), _INSIDE)
    matrix = np.vstack([normals.T, limits / scale]) / lengths
    target = np.eye(len(matrix))[-1]
    try:
        residual = matrix @ optimize.nnls(matrix, target)[0] - target
    except (RuntimeError, ValueError):  # it does not converge, or the constraints overflow
        return None
    return -scale * residual[:-1] / residual[-1] if residual[-1] < -1e-12 else None
