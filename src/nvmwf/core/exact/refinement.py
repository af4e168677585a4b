"""Pick a graded lattice by comparing it with one twice as fine, through the master equation."""

import math
from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from nvmwf.core.exact import master
from nvmwf.core.lattices.graded import Grading
from nvmwf.core.lattices.table import Lattice
from nvmwf.core.models.observable import Observable
from nvmwf.core.support.arrays import Floats

# A mean is held to a tenth of the tolerance, which is stated for the variance.
_STRICTNESS = np.array([[10.0], [1.0]])
# An error that falls as 1 / resolution^2 is 4/3 of its difference to the finer lattice.
_SAFETY = 1.45
_DECAYED = 1e-3  # of its peak: below that, a moment that decays for ever need not be followed

# Gives a row of means above a row of variances.
Measure = Callable[[Lattice], Floats]


class Refined(NamedTuple):
    """A lattice within tolerance, and the finer one that it was checked against."""

    lattice: Lattice
    error: float
    finer: Lattice


def refine(grading: Grading, measure: Measure, tolerance: float, resolution: float) -> Refined:
    """Raise `resolution` until what `measure` gives is within the relative `tolerance`."""
    while True:
        finer, lattice = grading.lattice(2 * resolution), grading.lattice(resolution)
        error = _SAFETY * difference(measure(lattice), measure(finer))
        if error <= tolerance:
            return Refined(lattice, error, finer)
        resolution *= min(1.1 * math.sqrt(error / tolerance), 30.0)


def difference(rough: Floats, fine: Floats) -> float:
    """Return the largest relative difference of two measures, as the tolerance counts it."""
    relative = np.divide(np.abs(rough - fine), fine, out=np.zeros_like(fine), where=fine > 0)
    return float((_STRICTNESS * relative).max())


def observed_moments(
    times: Floats, observables: Collection[Observable], every_row: bool = False
) -> Measure:
    """Measure the mean and variance of each observable at each time."""

    def measure(lattice: Lattice) -> Floats:
        found = []
        for values in map(lattice.values, observables):
            mean, variance, *_ = master.moments(lattice, values, times, every_row=every_row)
            if values.min() < 0:  # such a mean can pass through 0, so its spread sets the scale
                mean = np.abs(mean) + np.sqrt(variance)
            found.append(np.array([mean, variance]))
        if not (lattice.up[0] and lattice.down[-1]):
            # Where an end absorbs, moments decay for ever, and no lattice follows them all the way.
            found = [each + _DECAYED * _peak_so_far(times, each) for each in found]
        return np.hstack(found)

    return measure


def _peak_so_far(times: Floats, moments: Floats) -> Floats:
    order = np.argsort(times)
    return np.maximum.accumulate(moments[:, order], axis=1)[:, np.argsort(order)]
