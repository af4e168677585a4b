"""The master equation of a lattice in time, with an estimate of its own error.

Every number is computed on two contours, and their difference is the error estimate.
Moments are first tried in one leap from the start. Where that fails, and for whole
distributions, the solver marches in steps that shrink until the contours agree: a
step shorter than the fastest rate always succeeds.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nvmwf.exact.contour import hyperbola
from nvmwf.exact.resolvent import solve, transforms
from nvmwf.lattices.table import Lattice
from nvmwf.support.arrays import Floats, Ints
from nvmwf.support.errors import AccuracyError

# Ratio of the last to the first time on one contour, and the contour's opening angle.
_LEAPS = ((45.0, 1.4), (6.0, 1.0), (1.6, 0.6), (1.6, 0.15), (1.6, 0.04))
_STEP_OPENING = 1.35
_SECOND_OPENING = 0.83  # the second contour's angle, relative to the first's
# Limits that turn a hopeless case into an error within a few minutes.
_MAX_LEAP_COST = 2e8  # rows times windows over the opening, for one kind of leap
_MAX_EXTRA_STEPS = 20_000
_MAX_EXTRA_ROWS = 6e8  # rows times extra steps


class Solution(NamedTuple):
    """Mean and variance at each time, and the largest estimated relative error."""

    mean: Floats
    variance: Floats
    error: float


# Takes times and two estimates of (mean, variance) there; gives their relative difference.
Gauge = Callable[[Floats, Floats, Floats], Floats]


def moments(
    lattice: Lattice, values: Floats, times: Floats, gauge: Gauge | None = None
) -> Solution:
    """Return the mean and variance of `values` over the rows, at `times` in any order."""
    gauge = gauge or _relative_gauge(values)
    distinct, order = np.unique(times, return_inverse=True)
    result = np.tile([values[lattice.start], 0.0], (distinct.size, 1))
    errors = np.where(distinct == 0, 0.0, np.inf)
    accepted = max(1e-10, 1e-13 * lattice.size)  # rounding grows with the number of rows

    located = distinct == 0
    for span, opening in () if lattice.handovers else _LEAPS:
        windows = _windows(distinct, errors > accepted, span)
        if span < _LEAPS[0][0] and lattice.size * len(windows) / opening > _MAX_LEAP_COST:
            break
        for window in windows:
            # The variance cancels unless it is taken about a point near the mean.
            known = np.flatnonzero(located[: window[window.size // 2] + 1])
            centre = result[known[-1], 0] if known.size else values[lattice.start]
            rough, fine = _leap(lattice, values, centre, distinct[window], opening)
            with np.errstate(all="ignore"):
                errors[window] = np.nan_to_num(gauge(distinct[window], rough, fine), nan=np.inf)
                usable = np.abs(rough[:, 0] / fine[:, 0] - 1) < 1e-3
            usable |= errors[window] <= accepted
            result[window[usable]], located[window[usable]] = fine[usable], True

    def step_error(time: float, rough: Floats, fine: Floats) -> float:
        return float(gauge(np.array([time]), _spread(rough, values), _spread(fine, values))[0])

    pending = np.flatnonzero(errors > accepted)
    marched = distributions(lattice, distinct[pending], step_error)
    for index, (probabilities, total_error) in zip(pending, marched, strict=True):
        result[index], errors[index] = _spread(probabilities, values)[0], total_error
    return Solution(result[order, 0], np.maximum(result[order, 1], 0.0), float(errors.max()))


def distributions(
    lattice: Lattice,
    times: Floats,
    step_error: Callable[[float, Floats, Floats], float] | None = None,
) -> Iterator[tuple[Floats, float]]:
    """Yield the probability of each row, and the summed error, at the rising `times`."""
    probabilities = np.zeros(lattice.size)
    probabilities[lattice.start] = 1.0
    accepted = max(1e-11, 1e-16 * lattice.size)
    steps_left = times.size + min(_MAX_EXTRA_STEPS, int(_MAX_EXTRA_ROWS / lattice.size))
    now, allowed, total_error = 0.0, math.inf, 0.0
    for target in times:
        while now < target:
            if (steps_left := steps_left - 1) < 0:
                raise AccuracyError(
                    f"the master equation needs too many steps beyond t = {now:.3g}: "
                    "the drift is too strong for so many states; "
                    "lower agents or ask for earlier times"
                )
            step = min(allowed, target - now)
            with np.errstate(all="ignore"):
                rough = _step(lattice, probabilities, step, _STEP_OPENING)
                fine = _step(lattice, probabilities, step, _STEP_OPENING * _SECOND_OPENING)
                difference = np.abs(fine - rough)
                error = float(difference.sum())
                if step_error and error <= accepted:
                    error = max(step_error(now + step, rough, fine), error)
            if not error <= accepted:
                allowed = 0.4 * step
                continue
            # Noise left in empty rows would be amplified by later, longer steps.
            probabilities = np.where(fine > 2 * difference, fine, 0.0)
            probabilities /= probabilities.sum()
            now = target if step == target - now else now + step
            allowed = max(allowed, 1.5 * step)
            total_error += error
        yield probabilities, total_error


def _windows(times: Floats, wanted: NDArray[np.bool_], span: float) -> list[Ints]:
    """Group the indices of the wanted times so that each group lies within a ratio `span`."""
    windows, pending = [], np.flatnonzero(wanted)
    while pending.size:
        within = times[pending] <= span * times[pending[0]]
        windows.append(pending[within])
        pending = pending[~within]
    return windows


def _leap(
    lattice: Lattice, values: Floats, centre: float, times: Floats, opening: float
) -> tuple[Floats, Floats]:
    """Return two estimates of the rows (mean, variance), straight from the start."""
    rough, fine = (hyperbola(times[0], times[-1], opening * k) for k in (1, _SECOND_OPENING))
    with np.errstate(all="ignore"):
        nodes = np.concatenate([rough.nodes, fine.nodes])
        parts = np.split(transforms(lattice, values, centre, nodes).moments, [rough.nodes.size])
        estimates = []
        for contour, part in zip((rough, fine), parts, strict=True):
            first, second = (contour.factors(times) @ part).real.T
            estimates.append(np.column_stack([centre + first, second - first**2]))
        # Both contours may round alike, so the last place of what cancelled counts as error.
        rounding = np.finfo(float).eps * np.column_stack([np.abs(first), second])
        return estimates[1] + np.abs(estimates[0] - estimates[1]) + rounding, estimates[1]


def _step(lattice: Lattice, probabilities: Floats, step: float, opening: float) -> Floats:
    contour = hyperbola(step, step, opening)
    source = probabilities + 1e-250  # subnormal tails are slow
    return solve(lattice, source, contour.nodes, contour.factors(np.array([step]))[0])


def _spread(probabilities: Floats, values: Floats) -> Floats:
    weights = probabilities / probabilities.sum()
    mean = (weights * values).sum()
    return np.array([[mean, (weights * (values - mean) ** 2).sum()]])


def _relative_gauge(values: Floats) -> Gauge:
    """Compare both moments relatively, down to a floor for those that decay to nothing."""
    finest = max(float(np.abs(np.diff(values)).min()), 1e-90)

    def gauge(times: Floats, rough: Floats, fine: Floats) -> Floats:
        mean, variance = np.abs(fine).T
        scale = np.column_stack(
            [mean + 1e-12 * finest, variance + 1e-12 * finest**2 + 1e-19 * mean**2]
        )
        return np.asarray((np.abs(fine - rough) / scale).max(axis=1))

    return gauge
