"""The exact skewness and kurtosis, from the whole law at each time.

Rare runs can carry a fourth moment. So a step of the master equation is accepted only if it is
right in the fourth moment of today, and in the tails that will carry those to come.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from nvmwf.core.exact import master
from nvmwf.core.exact.master import Importance
from nvmwf.core.exact.propagation import Distribution, distributions
from nvmwf.core.exact.reference import reference
from nvmwf.core.exact.solution import SteppedRates, dynamics_of
from nvmwf.core.lattices import OPEN, Lattice
from nvmwf.core.models.base import Model, Start
from nvmwf.core.models.observable import Observable
from nvmwf.core.support.arrays import Floats, landmarks

_MOST_STATES = 200_000  # beyond them a graded lattice is quicker
_LOOSER = 100.0  # the factor by which a step may err more in the fourth moment than in the law
_SAFETY = 4.0  # as an error is itself an estimate
_IN_TIME = 1e-7, 1e-8  # two tolerances of steps in time, whose results are compared


@dataclass(frozen=True, kw_only=True)
class _Squared(Observable):
    """Its variance is a fourth moment, so a solver that follows it keeps those tails."""

    observable: Observable

    def __call__(self, count: ArrayLike, agents: ArrayLike) -> Floats:
        return self.observable(count, agents) ** 2


def skewness_and_kurtosis(
    model: Model, start: Start, times: Floats, observable: Observable
) -> Floats:
    """Return three rows for the rising times: both, and their error as a share of max(1, |value|).

    They are NaN where the observable does not vary.
    """
    dynamics = dynamics_of(model, start, times)
    if isinstance(dynamics, SteppedRates):
        evolution = dynamics.evolution(_Squared(observable=observable))
        values = observable(np.arange(model.agents + 1), model.agents)
        rough, fine = (
            _shapes(values, evolution.exact(lambda x: x, tolerance).records)
            for tolerance in _IN_TIME
        )
        change = np.abs(fine - rough)[:2] / np.maximum(np.abs(fine[:2]), 1)
        return np.vstack([fine[:2], np.maximum(change.max(axis=0), fine[2])])

    def measure(lattice: Lattice) -> Floats:
        """A lattice has to hold the first row to a tenth of its tolerance."""
        skewness, kurtosis, _ = np.nan_to_num(_on_lattice(lattice, observable, dynamics.times))
        return np.array([10 * (1 + np.abs(skewness)) + skewness, kurtosis])

    lattice, _, error = reference(
        dynamics.model, start, dynamics.times, measure, observable, most=_MOST_STATES
    )
    found = _on_lattice(lattice, observable, dynamics.times)
    found[2] += 2 * error
    return found


def _on_lattice(lattice: Lattice, observable: Observable, times: Floats) -> Floats:
    values = lattice.values(observable)
    floor, later = _floor(values), times[times > 0]
    negligible = max(1e24 * master.negligible_probability(values) ** 2, master.LEAST_NEGLIGIBLE)
    if lattice.stationary or not later.size:
        return _shapes(values, distributions(lattice, times))
    fourths = (values - values[lattice.start]) ** 4 + floor
    importance = Importance(lattice, fourths, later, negligible)

    def step_error(_: float, rows: slice, doubt: Floats, law: Floats) -> float:
        central = (values[rows] - law @ values[rows]) ** 4 + floor
        now = float(doubt @ central / (law @ central))
        return max(now, importance.error(rows, doubt, law)) / _LOOSER

    return _shapes(values, distributions(lattice, times, step_error, negligible))


def _floor(values: Floats) -> float:
    """Return the fourth moment below which an error counts as absolute."""
    of_mean, of_variance = master.moment_floors(values)
    return max(of_variance * (of_variance / of_mean) ** 2, 1e-300)


def _shapes(values: Floats, laws: Iterable[Distribution]) -> Floats:
    found, floor = [], _floor(values)
    for rows, law, error in laws:
        offsets = values[rows] - values[rows][law.argmax()]  # so that the mean's rounding is small
        offsets -= law @ offsets
        if (variance := law @ offsets**2) > 0 and (fourth := law @ offsets**4) > floor:
            skewness = law @ offsets**3 / variance / math.sqrt(variance)
            found.append(
                [skewness, fourth / variance / variance, _SAFETY * _LOOSER * error + 1e-12]
            )
        else:
            found.append([math.nan] * 3)
    return np.transpose(found)


def kurtosis(model: Model, start: Start, times: Floats, observable: Observable) -> Floats:
    """Return central4 / variance^2 at rising times, as closely as a standard error needs.

    A sample's own fourth moment misses the rare runs of a heavy tail.
    """
    some = landmarks(times)
    lattice, found = dynamics_of(model, start, some).rough_laws(observable, OPEN)
    values, result = lattice.values(observable), np.full(some.size, np.nan)
    for index, (rows, probabilities, _) in enumerate(found):
        squares = (values[rows] - (probabilities * values[rows]).sum()) ** 2
        if (variance := (probabilities * squares).sum()) > 0:
            result[index] = (probabilities * squares / variance * squares).sum() / variance
    return result if some is times else np.interp(times, some, result)
