"""The likelihood as a function of the free parameters, and its maximum."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from scipy import optimize

from nvmwf.inference.data import Data
from nvmwf.inference.likelihood import Likelihood
from nvmwf.model import MAX_EPSILON, VoterModel
from nvmwf.support.arrays import Floats
from nvmwf.support.errors import AccuracyError

_BOX = 1.5  # how far one round of the search may go: distant points are slow to compute
_IGNORED = 50.0  # so far below the best point yet, a bound on the likelihood will do
_SEARCH_TOLERANCE = 0.1  # of the lattices; their error hardly varies near the top
_FINEST_NOISE = 1e-7  # the overdispersion that a search resolves before it knows better
_STEP = 1e-5  # of the differences that give a slope
_WALL = -1e15

Objective = Callable[[Floats, float], float]  # takes a point, and the floor of `Likelihood`


class Surface:
    """A point holds eta itself, and the logarithm of every other free parameter."""

    def __init__(
        self, data: Data, agents: int, free: Sequence[str], fixed: Mapping[str, float]
    ) -> None:
        self.agents, self.free, self.fixed = agents, free, fixed
        self.likelihood = Likelihood(data, _FINEST_NOISE if "overdispersion" in free else 1.0)
        largest = 1 if data.size is None else max(int(data.size.max()), 1)
        self.logarithmic = np.array([name != "eta" for name in free], dtype=bool)
        self.gap = float(np.median(data.gaps[data.gaps > 0]))
        reach = min(4.0, 39 / math.log10(2 * agents))
        ranges = {
            "epsilon1": (1e-6, MAX_EPSILON / 1.01),
            "epsilon2": (1e-6, MAX_EPSILON / 1.01),
            "h": (max(1e-18 / self.gap, 1.01e-20), min(1e8 / self.gap, 0.99e20)),
            "eta": (0.5 - reach, 0.5 + reach),
            "overdispersion": (1e-4 / largest, 0.99),
        }
        self.low, self.high = (self.point({k: v[end] for k, v in ranges.items()}) for end in (0, 1))

    def point(self, values: Mapping[str, float]) -> Floats:
        return np.array([values[k] if k == "eta" else math.log(values[k]) for k in self.free])

    def natural(self, points: Floats) -> Floats:
        return np.where(self.logarithmic, np.exp(points), points)

    def at(self, point: Floats) -> tuple[VoterModel, float]:
        """Return the model and the overdispersion."""
        values = {**self.fixed, **dict(zip(self.free, self.natural(point).tolist(), strict=True))}
        overdispersion = values.pop("overdispersion")
        return VoterModel(self.agents, **values), overdispersion

    def __call__(self, point: Floats, floor: float = -math.inf) -> float:
        try:
            return max(self.likelihood(*self.at(point), floor), _WALL)
        except AccuracyError:  # raised only where the data are hopelessly unlikely
            return _WALL

    def maximum(self) -> Floats:
        """Climb from the starting values, and again whenever the top needs other lattices."""
        starts = [np.clip(self.point(x), self.low, self.high) for x in self._starting_values()]
        if not math.isfinite(self.likelihood.settle(*self.at(starts[0]), 10 * _SEARCH_TOLERANCE)):
            raise ValueError(
                "series: it is impossible with the fixed values, as when X leaves an end whose "
                "epsilon is 0, or has two values at one time: check both"
            )
        point = max(starts, key=self) if len(starts) > 1 else starts[0]
        precision = 1e-10 if self.likelihood.data.size is None else 1e-7
        for _ in range(5):
            point, value = climb(self, point, self.low, self.high, precision)
            if self.likelihood.data.size is None:
                break
            settled = self.likelihood.settle(*self.at(point), _SEARCH_TOLERANCE)
            if abs(settled - value) < _SEARCH_TOLERANCE or self(point) == value:
                break
        return point

    def _starting_values(self) -> list[dict[str, float]]:
        """Match the mean, the variance and the squared steps, less the samples' own noise."""
        data, starts = self.likelihood.data, []
        x, moved = data.shares(self.agents), np.flatnonzero(data.gaps > 0)
        mean = float(np.clip(x.mean(), 0.5 / self.agents, 1 - 0.5 / self.agents))
        scale = mean * (1 - mean)
        squares = max(float(np.mean((x[moved] - x[moved - 1]) ** 2)) / scale, self.agents**-2.0)
        size = math.inf if data.size is None else 1 / np.mean(1 / np.maximum(data.size, 1))
        scatters = [self.fixed.get("overdispersion", 0.0)]
        if "overdispersion" in self.free:
            scatters = [min(max(share * squares, 0.1 / size), 0.5) for share in (0.3, 0.03, 0)]
        for scatter in scatters:
            noise, eta = 1 / size + scatter, self.fixed.get("eta", 0.5)
            spread = max(
                float(x.var()) / scale - noise - 1 / self.agents, x.var() / scale / 10, 1e-5
            )
            theta = max(1 / spread - 1, 0.2)
            pace = max(squares - 2 * noise, squares / 10) / (2 * np.mean(data.gaps[moved]))
            h = pace / (1 + theta / self.agents) / mean ** (2 * eta - 1)
            epsilons = {"epsilon1": mean * theta, "epsilon2": (1 - mean) * theta}
            starts.append(epsilons | {"h": h, "eta": eta, "overdispersion": scatter})
        return starts


def climb(
    objective: Objective, point: Floats, low: Floats, high: Floats, precision: float
) -> tuple[Floats, float]:
    """Return the top that L-BFGS-B reaches within the bounds, a box at a time, and its height."""
    best, moving = objective(point, -math.inf), np.flatnonzero(low < high)
    # Stretched by the likelihood's size, the first step is about as long as it should be.
    unit = max(math.sqrt(abs(best)) / 3, 1.0)

    def loss(stretched: Floats) -> tuple[float, Floats]:
        at, slope = stretched / unit, np.zeros(point.size)
        value = objective(at, floor := best - _IGNORED)
        for axis in moving:
            ahead = at.copy()
            ahead[axis] += (step := _STEP if at[axis] + _STEP <= high[axis] else -_STEP)
            slope[axis] = (objective(ahead, floor) - value) / step
        return best - value, -slope / unit

    tolerance = max(precision, 1e-3)  # until the top is known to lie inside the box
    for _ in range(60 if moving.size else 0):
        box = np.maximum(point - _BOX, low), np.minimum(point + _BOX, high)
        found = optimize.minimize(
            loss,
            point * unit,
            method="L-BFGS-B",
            jac=True,
            bounds=optimize.Bounds(box[0] * unit, box[1] * unit),
            options={"ftol": tolerance, "gtol": math.sqrt(tolerance) / 10, "maxls": 6},
        )
        point, best = np.clip(found.x / unit, low, high), best - found.fun
        edges = [
            np.isclose(point, end) & (end != bound)
            for end, bound in zip(box, (low, high), strict=True)
        ]
        if -found.fun < max(tolerance, 1e-4) or not np.any(edges):
            if tolerance == precision:
                break
            tolerance = precision
    return point, best


def covariance(objective: Objective, point: Floats, low: Floats, high: Floats) -> Floats:
    """Return the inverse curvature at a top; a flat direction gets a spread of 3."""
    step, size = 0.01, point.size
    centre, axes = np.clip(point, low + 2 * step, high - 2 * step), step * np.eye(size)
    curvature = np.empty((size, size))
    for i, j in zip(*np.triu_indices(size), strict=True):
        corners = (
            a * b * objective(centre + a * axes[i] + b * axes[j], -math.inf)
            for a in (1, -1)
            for b in (1, -1)
        )
        curvature[i, j] = curvature[j, i] = -sum(corners) / (4 * step**2)
    values, vectors = np.linalg.eigh(curvature)
    return np.asarray(vectors / np.maximum(values, 1 / 9) @ vectors.T)
