"""The master equation of a lattice in time, with an estimate of its own error.

Moments are first tried by inverting their Laplace transform directly. Where that is not accurate,
the whole distribution is propagated in time steps.

A moment that is smaller than its own error is given as 0, together with that error.

The solver holds a moment to a relative error only down to a floor, and the mean of signed values
only as a share of their spread. What it finds below those limits is rounding.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from nvmwf.core.exact.contours import (
    WIDEST,
    CheckedContour,
    Inverse,
    accepted_error,
    narrow_until_accepted,
)
from nvmwf.core.exact.propagation import distributions
from nvmwf.core.exact.resolvent import reachable, transforms
from nvmwf.core.lattices import Lattice
from nvmwf.core.support.arrays import Floats, Ints
from nvmwf.core.support.checks import zero_note
from nvmwf.core.support.jit import Compiled

_MAX_DIRECT_COST = 2e8  # rows times windows over the opening, for one kind of contour
_MAX_DRIFT = 3000.0  # beyond it, time steps are cheaper than a narrower contour
_STEP_SAFETY = 4.0  # where one row carries a moment, its error is known only so well
_ROUGH_MEAN = 1e-3  # the error of a mean that is good enough as a centre for the variance
_NEGLIGIBLE = 1e-24  # what the rows left out may add to a moment, in the values' finest steps
LEAST_NEGLIGIBLE = 1e-200  # a probability that is still well above `arrays.OFFSET`
_DECAYED = 1e-12  # of the finest step: below it, a moment is held to an absolute error
_CLOSE = 1e-19  # of the squared mean: a variance this small has to be taken about one of the values

_RATIO = 8.0  # between one s and the next
_RAREST = 100.0  # s t at which the transform follows runs with a chance of about exp(-100)

_SAFETY = 2.0  # since an error is itself an estimate
_ROUNDING = 1e-13  # the relative error that is claimed at the least
_BEST_AT_FLOOR = 1e-10  # the same at the floor, which leaves room for the rows that were left out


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
) -> Solution:
    """Return the mean and variance of `values` over the rows, at `times` in any order.

    Rows less likely than `negligible` are left out; by default, those that cannot matter.
    """
    if lattice.stationary:
        mean, variance = np.tile(mean_and_variance(lattice.initial(), values), (times.size, 1)).T
        return Solution(mean, variance, 1e-16 * lattice.size + 1e-14)
    problem = _Problem(
        lattice,
        values,
        error_measure or relative_error(values),
        negligible or negligible_probability(values),
        looks_ahead=not (error_measure or lattice.handovers),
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
            if opening < WIDEST and part.drift() > _MAX_DRIFT:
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
        laws = distributions(self.lattice, times, step_error, self.negligible)
        for index, (rows, probabilities, error) in enumerate(laws):
            found[index], errors[index] = mean_and_variance(probabilities, self.values[rows]), error
        return found, _STEP_SAFETY * errors

    def _part_until(self, time: float) -> tuple[Lattice, Floats]:
        """Return the rows that can matter up to `time`, and their values."""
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
    return max(float(steps.min(where=steps > 0, initial=np.inf)), 1e-90) if steps.any() else 1.0


def negligible_probability(values: Floats) -> float:
    """Return the probability of rows that cannot change a moment of these `values`."""
    finest = _finest_step(values)
    resolution = finest / max(float(np.ptp(values)), finest)
    return max(_NEGLIGIBLE * resolution**2, LEAST_NEGLIGIBLE)


def moment_floors(values: Floats) -> tuple[float, float]:
    """Return the mean and the variance below which an error counts as absolute."""
    finest = _finest_step(values)
    return _DECAYED * finest, _DECAYED * finest**2


def relative_error(values: Floats) -> ErrorMeasure:
    """Compare both moments relatively, down to a floor for those that decay to nothing.

    The mean of signed values can be 0 by symmetry, so it is compared with their spread too.
    """
    (least_mean, least_variance), signed = moment_floors(values), values.min() < 0

    def error_measure(times: Floats, rough: Floats, fine: Floats) -> Floats:
        mean, variance = np.abs(fine).T
        if signed:
            mean = mean + np.sqrt(variance)
        scale = np.column_stack([mean + least_mean, variance + least_variance])
        return np.asarray((np.abs(fine - rough) / scale).max(axis=1))

    return error_measure


class Importance:
    """How much each row will add to a later mean square: the adjoint of the master equation.

    A step can be right about today's variance, and yet wrong in a far tail whose runs will carry
    tomorrow's. So its error is also weighed by u = (s - Q)^-1 f, the Laplace transform of the mean
    of f from each row, for real s that span the times to come. With q(k) as in resolvent.py,

        y(k) = (f(k) + d(k) y(k - 1)) q(k),    u(k) = y(k) + b(k) q(k) u(k + 1).

    It is found for every row that can be reached by the last of the rising `times`.
    """

    def __init__(self, lattice: Lattice, squares: Floats, times: Floats, negligible: float) -> None:
        origin = slice(lattice.start, lattice.start + 1)
        self._rows = reachable(lattice, origin, times[-1], math.log(negligible))
        part, size = lattice.part(self._rows), math.log(_RAREST * times[-1] / times[0], _RATIO)
        shifts = _RATIO ** np.arange(size + 1) / times[-1]
        self._weights, work = np.empty((shifts.size, part.size)), np.empty(part.size)
        for s, weights in zip(shifts, self._weights, strict=True):
            _solve(part.up, part.down, squares[self._rows], s, work, weights)

    def error(self, rows: slice, doubt: Floats, probabilities: Floats) -> float:
        """Return the largest share of a later mean square that the `doubt` stands for."""
        first, last = max(rows.start, self._rows.start), min(rows.stop, self._rows.stop)
        weights = self._weights[:, first - self._rows.start : last - self._rows.start]
        shared = slice(first - rows.start, last - rows.start)
        return float((weights @ doubt[shared] / (weights @ probabilities[shared])).max())


@Compiled
def _solve(up: Floats, down: Floats, f: Floats, s: float, ratios: Floats, u: Floats) -> None:
    loss, below, above = down[0], 0.0, 0.0
    for k in range(f.size):
        pivot = 1 / (up[k] + s + loss)
        u[k] = below = (f[k] + down[k] * below) * pivot
        ratios[k] = up[k] * pivot
        loss = down[min(k + 1, f.size - 1)] * (s + loss) * pivot
    for k in range(f.size - 1, -1, -1):
        u[k] = above = u[k] + ratios[k] * above


def resolved_moments(
    lattice: Lattice, values: Floats, times: Floats, lattice_error: float = 0.0
) -> Solution:
    """Solve the master equation of a lattice that has the relative `lattice_error`."""
    solution = moments(lattice, values, times)
    # Before the first event is likely, what is left out shrinks faster than the moments do.
    events = (lattice.up + lattice.down)[lattice.start] * times * (not lattice.stationary)
    is_graded = np.ptp(lattice.count) >= lattice.size  # and so not checked below the floor
    of_floor = np.minimum(1.0 if is_graded else max(solution.error, _BEST_AT_FLOOR), events)
    return with_zeros(solution._replace(error=solution.error + lattice_error), values, of_floor)


def with_zeros(solution: Solution, values: Floats, of_floor: Floats) -> Solution:
    """`of_floor` is the absolute error at each time, as a share of the floor."""
    error = max(solution.error, _ROUNDING)
    limits = np.outer(moment_floors(values), of_floor) * bool(np.ptp(values))
    limits[0] += error * np.sqrt(solution.variance) * (values.min() < 0)
    moments, limits = np.array([solution.mean, solution.variance]), _SAFETY * limits
    is_unresolved = np.abs(moments) < limits
    mean, variance = np.where(is_unresolved, 0.0, moments)
    of_mean, of_variance = (limits * is_unresolved).max(axis=1).tolist()
    return Solution(mean, variance, error, (of_mean, of_variance))
