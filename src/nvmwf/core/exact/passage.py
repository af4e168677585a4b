"""First-passage times: the master equation with absorbing thresholds.

The moments follow from the transform of the survival at s = 0 or, where that would overflow, from a
recursion in logarithms.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from nvmwf.core.exact import master
from nvmwf.core.exact.reference import Measure, reference
from nvmwf.core.exact.resolvent import Transforms, transforms
from nvmwf.core.exact.solution import cut_end_notes
from nvmwf.core.lattices import Lattice, Thresholds
from nvmwf.core.models.base import Model, Start
from nvmwf.core.models.typed import RateModel
from nvmwf.core.support import checks
from nvmwf.core.support.arrays import Floats, log_sum, safe_log
from nvmwf.core.support.checks import AccuracyError
from nvmwf.core.support.jit import Compiled

_NEGLIGIBLE = 1e-20  # what the rows left out may add to a survival, or to t times a density
_LONGEST_MEAN, _LONGEST_SQUARED = 1e300, 1e154  # times that fit a float, and whose squares do
_DEEPEST = 150.0  # a well that holds a run for less than the 1 / s below
_BARRED = 1e4  # stands for -log(0)
_TINY = 1e-100  # an imaginary s times the mean, at which only the slope is felt


class TooLong(AccuracyError):
    """A mean passage time does not fit a float."""

    def __str__(self) -> str:
        return "the mean passage time exceeds 1e300: move the threshold closer"


class FirstPassage:
    """The time T until X first reaches a threshold. `first_passage` makes one.

    Attributes
    ----------
    mean
        Of T; infinite if a run may never arrive. With t in the rates, it and the other numbers are
        NaN if the survival does not fade within the allowed work.
    variance
        Likewise. It overflows if the mean exceeds 1e154.
    lower_probability
        The probability of leaving by the lower threshold.
    upper_probability
        The same for the upper one.
    lower_mean
        The mean of T among the runs that leave by the lower threshold; NaN if none does.
    upper_mean
        The same for the upper one.
    source
        "full chain", or "graded lattice" if over 1e7 states lie between the ends.
    notes
        Sentences on what makes a number infinite or NaN, and on an end whose rate was cut to 0.

    Examples
    --------
    >>> decay = nvmwf.RateModel(10, up="0", down="X")
    >>> nvmwf.first_passage(decay, 1, lower=0).survival([0, 1]).round(4)
    array([1.    , 0.3679])
    """

    def __init__(self, model: Model, start: Start, thresholds: Thresholds) -> None:
        self._lattice, self.source, _ = reference(
            model, start, np.empty(0), passage_moments(thresholds), thresholds=thresholds
        )
        self._thresholds = thresholds
        self.mean, self.variance, self.lower_probability, self.upper_probability = _statistics(
            self._lattice, thresholds
        )
        if self.mean < math.inf:
            typical = np.array([min(self.mean, checks.LARGEST)])
            self.notes = self._surprises = cut_end_notes(model, start, typical, thresholds)
            return
        way, state = _trap(self._lattice, thresholds)
        self.notes = [f"the mean passage time is infinite, since {way} is 0 at X = {state}"]
        self._surprises = []
        # A 0 at an end, or in a table of rates, is meant. One from a formula may not be.
        if isinstance(model, RateModel) and 0 < state < model.agents:
            self.notes[0] += ": if rounding made it so, write it without a difference"
            self._surprises = self.notes

    @cached_property
    def lower_mean(self) -> float:
        return _mean_given_end(self._lattice, self._thresholds, upwards=False)

    @cached_property
    def upper_mean(self) -> float:
        return _mean_given_end(self._lattice, self._thresholds, upwards=True)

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
        def error_measure(at: Floats, rough: Floats, fine: Floats) -> Floats:
            return np.abs(fine - rough)[:, 0] / (np.abs(fine[:, 0]) + at**time_dimension)

        at = checks.times(times)
        negligible = _NEGLIGIBLE / max(float(values.max() * at.max() ** -time_dimension), 1.0)
        solution = master.moments(
            self._lattice, values, at, error_measure, max(negligible, master.LEAST_NEGLIGIBLE)
        )
        return solution.mean.reshape(np.shape(times))

    def __repr__(self) -> str:
        notes = "".join(f"; {note}" for note in self.notes)
        return f"<FirstPassage: mean {self.mean:.6g}, variance {self.variance:.6g}{notes}>"


def passage_moments(thresholds: Thresholds) -> Measure:
    """Measure the mean and variance of the passage time."""
    return lambda lattice: np.array(_statistics(lattice, thresholds)[:2])[:, None]


class Arrival(NamedTuple):
    log_probability: float
    log_mean: float
    log_variance: float


class _Statistics(NamedTuple):
    mean: float
    variance: float
    lower_probability: float
    upper_probability: float


def _interior(lattice: Lattice, thresholds: Thresholds) -> slice:
    return slice(int(thresholds.lower is not None), lattice.size - (thresholds.upper is not None))


def _statistics(lattice: Lattice, thresholds: Thresholds) -> _Statistics:
    """Take the transform of the survival probability at s = 0, where it is the mean."""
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

    transient = lattice.part(slice(first, last + 1))
    is_tiny = any(((x > 0) & (x < checks.SMALLEST)).any() for x in (lattice.up, lattice.down))
    if is_tiny or _deepest_well(transient) > _DEEPEST:  # beyond the range of a transform
        return _from_arrivals(lattice, thresholds, certain)

    def at(s: complex) -> Transforms:
        with np.errstate(all="ignore"):
            return transforms(transient, np.ones(transient.size), 0.0, np.array([s]))

    at_zero = at(0j)
    mean = float(at_zero.moments[0, 0].real)
    if not mean < _LONGEST_MEAN:
        raise TooLong
    below, above = map(float, at_zero.losses[0].real)
    lower, upper = below * (first == inner.start), above * (last == inner.stop - 1)
    if not certain:
        return _Statistics(math.inf, math.inf, lower, upper)
    if mean > _LONGEST_SQUARED:
        return _Statistics(mean, math.inf, lower, upper)
    # The slope of the transform is -<T^2> / 2. An imaginary step finds it without subtracting.
    relative_square = -2 * float(at(1j * _TINY / mean).moments[0, 0].imag) / (_TINY * mean)
    return _Statistics(mean, mean**2 * (relative_square - 1), lower, upper)


def _deepest_well(lattice: Lattice) -> float:
    """Return the log of the worst odds against leaving, by the easier way, from any row."""
    up, down = (np.maximum(safe_log(rates), -_BARRED) for rates in (lattice.up, lattice.down))
    heights = np.append(0.0, np.cumsum(down - up))
    rims = np.maximum.accumulate(heights), np.maximum.accumulate(heights[::-1])[::-1]
    return float((np.minimum(*rims) - heights).max())


def _from_arrivals(lattice: Lattice, thresholds: Thresholds, certain: bool) -> _Statistics:
    """Combine the runs that leave by either threshold. It is slower, but takes any rates."""
    ends = [_arrival(lattice, thresholds, upwards) for upwards in (False, True)]
    lower, upper = (math.exp(end.log_probability) if end else 0.0 for end in ends)
    if not certain:
        return _Statistics(math.inf, math.inf, lower, upper)
    chances, means, variances = np.array([end for end in ends if end]).T
    mean = _checked_mean(log_sum(chances + means))
    if mean > _LONGEST_SQUARED:
        return _Statistics(mean, math.inf, lower, upper)
    with np.errstate(over="ignore"):
        square = float(np.exp(log_sum(chances + np.logaddexp(variances, 2 * means))))
    return _Statistics(mean, square - mean**2, lower, upper)


def _arrival(lattice: Lattice, thresholds: Thresholds, upwards: bool) -> Arrival | None:
    return None if thresholds[upwards] is None else arrival(lattice, upwards)


def _mean_given_end(lattice: Lattice, thresholds: Thresholds, upwards: bool) -> float:
    end = _arrival(lattice, thresholds, upwards)
    return _checked_mean(end.log_mean) if end else math.nan


def _checked_mean(log_mean: float) -> float:
    if log_mean > math.log(_LONGEST_MEAN):
        raise TooLong
    return math.exp(log_mean)


def _trap(lattice: Lattice, thresholds: Thresholds) -> tuple[str, int]:
    """Return the rate, and the state in which it is 0, that lets a run miss the thresholds."""
    inner, start = _interior(lattice, thresholds), lattice.start
    rows = np.arange(inner.start, inner.stop)
    floors, ceilings = rows[lattice.down[inner] == 0], rows[lattice.up[inner] == 0]
    # Beyond the first floor no run gets back to the lower threshold, and likewise for the upper.
    stops = [("down", floors[0])] if thresholds.lower is not None else []
    stops += [("up", ceilings[-1])] if thresholds.upper is not None else []
    way, row = min(stops, key=lambda stop: abs(stop[1] - start))
    return way, int(lattice.count[row])


def arrival(lattice: Lattice, upwards: bool) -> Arrival | None:
    """Follow the runs that reach the last row, or the first. Return None if none can."""
    onward, back, start = lattice.up, lattice.down, lattice.start
    if not upwards:
        onward, back, start = back[::-1], onward[::-1], lattice.size - 1 - start
    if not onward[start:-1].all():
        return None
    # Rows from which there is no way back are as good as the other threshold.
    first = int(np.flatnonzero(onward[:start] == 0).max(initial=-1)) + 1
    return Arrival(*_sweep(safe_log(onward[first:]), safe_log(back[first:]), start - first))


@Compiled
def _sweep(onward: Floats, back: Floats, start: int) -> tuple[float, float, float]:
    """Return the probability of the passages from `start` on, and their mean and variance.

    The passage from row k to k + 1 has the transform f(k) = b(k) q(k), with q and L as in
    resolvent.py. At s = 0, f is its probability, m = -(log f)' its mean and v = (log f)'' its
    variance. Then

        m(k) = (1 + L'(k)) q(k),            v(k) = -L''(k) q(k) + m(k)^2,
        L(k + 1) = d(k + 1) L(k) q(k),      L'(k + 1) = d(k + 1) f(k) m(k),
        -L''(k + 1) = d(k + 1) f(k) (v(k) + m(k)^2).

    Nothing is subtracted, and everything is held as a logarithm. So no rate is too small, and no
    arrival too unlikely.
    """
    loss, slope, curvature = back[0], -math.inf, -math.inf
    probability, total_mean, total_variance = 0.0, -math.inf, -math.inf
    for k in range(onward.size - 1):
        success = -np.logaddexp(0.0, loss - onward[k])
        pivot = success - onward[k]
        mean = np.logaddexp(0.0, slope) + pivot
        variance = np.logaddexp(curvature + pivot, 2 * mean)
        if k >= start:
            probability += success
            total_mean = np.logaddexp(total_mean, mean)
            total_variance = np.logaddexp(total_variance, variance)
        loss = back[k + 1] + loss + pivot
        slope = back[k + 1] + success + mean
        curvature = back[k + 1] + success + np.logaddexp(variance, 2 * mean)
    return probability, total_mean, total_variance
