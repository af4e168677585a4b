"""The master equation of a lattice in time, with an estimate of its own error.

Moments are first tried by inverting their Laplace transform directly. Where that is not accurate,
the whole distribution is propagated in time steps.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from nvmwf.core.exact.importance import Importance
from nvmwf.core.exact.laplace.inversion import (
    WIDEST,
    CheckedContour,
    Inverse,
    accepted_error,
    narrow_until_accepted,
)
from nvmwf.core.exact.laplace.transforms import transforms
from nvmwf.core.exact.laplace.truncation import reachable
from nvmwf.core.exact.propagation import distributions
from nvmwf.core.lattices.table import Lattice
from nvmwf.core.support.arrays import Floats, Ints
from nvmwf.core.support.text import zero_note

_MAX_DIRECT_COST = 2e8  # rows times windows over the opening, for one kind of contour
_MAX_DRIFT = 3000.0  # beyond it, time steps are cheaper than a narrower contour
_STEP_SAFETY = 4.0  # where one row carries a moment, its error is known only so well
_ROUGH_MEAN = 1e-3  # the error of a mean that is good enough as a centre for the variance
_NEGLIGIBLE = 1e-24  # what the rows left out may add to a moment, in the values' finest steps
LEAST_NEGLIGIBLE = 1e-200  # a probability that is still well above `arrays.OFFSET`
_DECAYED = 1e-12  # of the finest step: below it, a moment is held to an absolute error
_CLOSE = 1e-19  # of the squared mean: a variance this small has to be taken about one of the values


class Solution(NamedTuple):
    """Mean and variance at each time, and the largest estimated relative error.

    `zero_errors` are the absolute errors of a mean and of a variance too small to resolve.
    """

    mean: Floats
    variance: Floats
    error: float
    zero_errors: tuple[float, float] = (0.0, 0.0)

    @property
    def notes(self) -> list[str]:
        names = ("the exact mean", "the exact variance")
        return [*filter(None, map(zero_note, names, self.zero_errors))]


# Takes times and two estimates of (mean, variance) there; gives their relative difference.
ErrorMeasure = Callable[[Floats, Floats, Floats], Floats]


def moments(
    lattice: Lattice,
    values: Floats,
    times: Floats,
    error_measure: ErrorMeasure | None = None,
    negligible: float | None = None,
    every_row: bool = False,
) -> Solution:
    """Return the mean and variance of `values` over the rows, at `times` in any order.

    Rows less likely than `negligible` are left out; by default, those that cannot matter. With
    `every_row` none are.
    """
    if lattice.stationary:
        mean, variance = np.tile(mean_and_variance(lattice.initial(), values), (times.size, 1)).T
        return Solution(mean, variance, 1e-16 * lattice.size + 1e-14)
    problem = _Problem(
        lattice,
        values,
        error_measure or relative_error(values, _CLOSE if every_row else 0.0),
        negligible or negligible_probability(values),
        every_row,
        looks_ahead=not (error_measure or every_row or lattice.handovers),
    )
    distinct, order = np.unique(times, return_inverse=True)
    found, errors = problem.by_direct_inversion(distinct)
    left = errors > problem.accepted
    found[left], errors[left] = problem.by_time_steps(distinct[left])
    return Solution(found[order, 0], np.maximum(found[order, 1], 0.0), float(errors.max()))


class _Problem(NamedTuple):
    """Both ways of solving it return a row (mean, variance) for each time, and its error."""

    lattice: Lattice
    values: Floats
    error_measure: ErrorMeasure
    negligible: float
    every_row: bool
    looks_ahead: bool  # whether a step has to be right in the tails that later moments need

    @property
    def accepted(self) -> float:
        return accepted_error(self.lattice.size)

    def by_direct_inversion(self, times: Floats) -> tuple[Floats, Floats]:
        """Try ever narrower contours. A time that none of them serves keeps a large error."""
        found = np.tile([self.values[self.lattice.start], 0.0], (times.size, 1))
        has_mean = times == 0
        if self.lattice.handovers:
            return found, np.where(has_mean, 0.0, np.inf)

        def attempt(window: Ints, opening: float) -> tuple[Floats, Floats]:
            at = times[window]
            part, values = self._part_until(at[-1])
            if opening < WIDEST and not self.every_row and part.drift() > _MAX_DRIFT:
                return np.full(at.size, np.inf), np.full(at.size, np.inf)
            centre = self._centre(found, has_mean, window)
            value, error, least = _inverted(part, values, centre, at, opening)
            relative = self.error_measure(at, value + error, value)
            usable = (error[:, 0] < _ROUGH_MEAN * np.abs(value[:, 0])) | (relative <= self.accepted)
            found[window[usable]], has_mean[window[usable]] = value[usable], True
            return relative, self.error_measure(at, value + least, value)

        most = _MAX_DIRECT_COST / self.lattice.size
        return found, narrow_until_accepted("master equation", times, attempt, self.accepted, most)

    def by_time_steps(self, times: Floats) -> tuple[Floats, Floats]:
        importance = None
        if self.looks_ahead and times.size:
            squares = self.values**2 + moment_floors(self.values)[1]
            importance = Importance(self.lattice, squares, times, self.negligible)

        def step_error(time: float, rows: slice, doubt: Floats, law: Floats) -> float:
            # Every row errs upwards here, so that no two errors cancel by chance.
            estimates = (mean_and_variance(each, self.values[rows]) for each in (law + doubt, law))
            error = float(self.error_measure(np.array([time]), *estimates)[0])
            return max(error, importance.error(rows, doubt, law)) if importance else error

        found, errors = np.empty((times.size, 2)), np.empty(times.size)
        laws = distributions(self.lattice, times, step_error, self.negligible, self.every_row)
        for index, (rows, probabilities, error) in enumerate(laws):
            found[index], errors[index] = mean_and_variance(probabilities, self.values[rows]), error
        return found, _STEP_SAFETY * errors

    def _part_until(self, time: float) -> tuple[Lattice, Floats]:
        """Return the rows that can matter up to `time`, and their values."""
        if self.every_row:
            return self.lattice, self.values
        origin = slice(self.lattice.start, self.lattice.start + 1)
        rows = reachable(self.lattice, origin, time, math.log(self.negligible))
        return self.lattice.part(rows), self.values[rows]

    def _centre(self, found: Floats, has_mean: Any, window: Ints) -> float:
        """Return the last mean known by the window's middle: far from it, the variance cancels."""
        known = np.flatnonzero(has_mean[: window[window.size // 2] + 1])
        return float(found[known[-1], 0] if known.size else self.values[self.lattice.start])


def _inverted(
    lattice: Lattice, values: Floats, centre: float, times: Floats, opening: float
) -> Inverse:
    """Return the rows (mean, variance), straight from the start."""
    contour = CheckedContour(times, opening, lattice.size)
    about_centre = transforms(lattice, values, centre, contour.nodes).moments
    value, error, least = contour.invert(about_centre)
    first, second = value.T
    for each in (error, least):
        each[:, 1] += 2 * np.abs(first) * each[:, 0]
    return Inverse(np.column_stack([centre + first, second - first**2]), error, least)


def mean_and_variance(probabilities: Floats, values: Floats) -> Floats:
    weights = probabilities / probabilities.sum()
    mean = (weights * values).sum()
    variance = (weights * (values - mean) ** 2).sum()
    if variance < _CLOSE * mean**2:  # the mean's own rounding would show in it
        offsets = values - values[weights.argmax()]
        variance = (weights * (offsets - (weights * offsets).sum()) ** 2).sum()
    return np.array([[mean, variance]])


def _finest_step(values: Floats) -> float:
    """Return the smallest change between neighbouring rows, or 1 if there is none."""
    steps = np.abs(np.diff(values))
    return max(float(steps[steps > 0].min()), 1e-90) if steps.any() else 1.0


def negligible_probability(values: Floats) -> float:
    """Return the probability of rows that cannot change a moment of these `values`."""
    finest = _finest_step(values)
    resolution = finest / max(float(np.ptp(values)), finest)
    return max(_NEGLIGIBLE * resolution**2, LEAST_NEGLIGIBLE)


def moment_floors(values: Floats) -> tuple[float, float]:
    """Return the mean and the variance below which an error counts as absolute."""
    finest = _finest_step(values)
    return _DECAYED * finest, _DECAYED * finest**2


def relative_error(values: Floats, ignored: float) -> ErrorMeasure:
    """Compare both moments relatively, down to a floor for those that decay to nothing.

    The mean of signed values can be 0 by symmetry, so it is compared with their spread too.
    The check of a lattice can do with a variance to within `ignored` times the squared mean.
    """
    (least_mean, least_variance), signed = moment_floors(values), values.min() < 0

    def error_measure(times: Floats, rough: Floats, fine: Floats) -> Floats:
        mean, variance = np.abs(fine).T
        if signed:
            mean = mean + np.sqrt(variance)
        scale = np.column_stack([mean + least_mean, variance + least_variance + ignored * mean**2])
        return np.asarray((np.abs(fine - rough) / scale).max(axis=1))

    return error_measure
