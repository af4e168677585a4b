"""The exact kurtosis, from which the standard error of a sample's variance follows."""

import numpy as np

from nvmwf.core.exact.dynamics import dynamics_of
from nvmwf.core.lattices.table import OPEN
from nvmwf.core.models.base import Model, Start
from nvmwf.core.models.observable import Observable
from nvmwf.core.support.arrays import Floats, landmarks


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
