"""First-passage times: the master equation with absorbing thresholds."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from nvmwf import checks
from nvmwf.arrays import Floats
from nvmwf.errors import AccuracyError
from nvmwf.lattices.table import Lattice, Thresholds
from nvmwf.model import Model
from nvmwf.theory import master
from nvmwf.theory.exact import reference
from nvmwf.theory.refinement import Measure
from nvmwf.theory.resolvent import solve


class FirstPassage:
    """The time T until X first reaches a threshold. `first_passage` makes one.

    Attributes
    ----------
    mean, variance
        Of T; infinite if a run may never arrive.
    lower_probability, upper_probability
        The probability of leaving by each threshold.
    source
        "full chain", or "graded lattice" if over 1e7 states lie between the ends.
    """

    def __init__(self, model: Model, start: int, thresholds: Thresholds) -> None:
        self._lattice, self.source, _ = reference(
            model, start, np.empty(0), passage_moments(thresholds), thresholds
        )
        self._thresholds = thresholds
        self.mean, self.variance, self.lower_probability, self.upper_probability = _statistics(
            self._lattice, thresholds
        )

    def survival(self, times: ArrayLike) -> Floats:
        """Return P(T > t), with the solver's accuracy as an absolute error."""
        waiting = np.zeros(self._lattice.size)
        waiting[_interior(self._lattice, self._thresholds)] = 1.0
        return np.clip(self._expect(waiting, times, 0), 0.0, 1.0)

    def density(self, times: ArrayLike) -> Floats:
        """Return the density of T, with the solver's accuracy over t as an absolute error."""
        flux = np.zeros(self._lattice.size)
        if self._thresholds.lower is not None:
            flux[1] += self._lattice.down[1]
        if self._thresholds.upper is not None:
            flux[-2] += self._lattice.up[-2]
        return np.maximum(self._expect(flux, times, -1), 0.0)

    def _expect(self, values: Floats, times: ArrayLike, time_dimension: int) -> Floats:
        def gauge(at: Floats, rough: Floats, fine: Floats) -> Floats:
            return np.abs(fine - rough)[:, 0] / (np.abs(fine[:, 0]) + at**time_dimension)

        solution = master.moments(self._lattice, values, checks.times(times), gauge)
        return solution.mean.reshape(np.shape(times))

    def __repr__(self) -> str:
        return f"<FirstPassage: mean {self.mean:.6g}, variance {self.variance:.6g}>"


def passage_moments(thresholds: Thresholds) -> Measure:
    """Measure the mean and variance of the passage time."""
    return lambda lattice: np.array(_statistics(lattice, thresholds)[:2])[:, None]


class _Statistics(NamedTuple):
    mean: float
    variance: float
    lower_probability: float
    upper_probability: float


def _interior(lattice: Lattice, thresholds: Thresholds) -> slice:
    return slice(int(thresholds.lower is not None), lattice.size - (thresholds.upper is not None))


def _statistics(lattice: Lattice, thresholds: Thresholds) -> _Statistics:
    """Solve at s = 0, where the resolvent holds the mean time spent in each row."""
    inner = _interior(lattice, thresholds)
    rows = np.arange(inner.start, inner.stop)
    floors, ceilings = rows[lattice.down[inner] == 0], rows[lattice.up[inner] == 0]
    start, first, last = lattice.start, inner.start, inner.stop - 1
    certain = True
    # No threshold can be reached from the rows between the first floor and the last ceiling.
    if floors.size and ceilings.size and floors[0] <= ceilings[-1]:
        if start < floors[0]:
            last = int(floors[0]) - 1
            certain = not lattice.up[start : last + 1].all()
        elif start > ceilings[-1]:
            first = int(ceilings[-1]) + 1
            certain = not lattice.down[first : start + 1].all()
        else:
            return _Statistics(math.inf, math.inf, 0.0, 0.0)

    kept = slice(first, last + 1)
    up, down = lattice.up[kept], lattice.down[kept]
    transient = Lattice(lattice.count[kept], lattice.agents[kept], up, down, start - first)

    def occupation(source: Floats) -> Floats:
        return solve(transient, source, np.array([0j]), np.array([1 + 0j]))

    dwell = occupation((np.arange(transient.size) == transient.start).astype(np.float64))
    if not (dwell < 1e300).all():
        raise AccuracyError("the mean passage time exceeds 1e300: move the threshold closer")
    mean = float(dwell.sum())
    lower = min(float(dwell[0] * down[0]), 1.0) if first == inner.start else 0.0
    upper = min(float(dwell[-1] * up[-1]), 1.0) if last == inner.stop - 1 else 0.0
    if not certain:
        return _Statistics(math.inf, math.inf, lower, upper)
    return _Statistics(
        mean, mean * (2 * float(occupation(dwell / mean).sum()) - mean), lower, upper
    )
