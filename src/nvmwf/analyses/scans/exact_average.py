"""The exact value of `average(...)`, from the law at every observed time."""

import math
from collections.abc import Iterable

import numpy as np

from nvmwf.analyses.scans.average import InTime
from nvmwf.core.exact.dynamics import ACCURACY, SteppedRates
from nvmwf.core.exact.propagation import Distribution, distributions
from nvmwf.core.exact.reference import reference
from nvmwf.core.lattices.table import Lattice
from nvmwf.core.models.base import Model
from nvmwf.core.simulation.request import Request
from nvmwf.core.support.arrays import Floats

_ROUNDING = 1e-14  # of a sum over a law, as a share of its largest term


def exact_average(request: Request, averaged: InTime) -> tuple[float, float]:
    """Return the average and its absolute error."""
    relative_error = ACCURACY if isinstance(request.dynamics, SteppedRates) else 0.0

    def lattice_of(model: Model, times: Floats) -> Lattice:
        nonlocal relative_error

        def measure(lattice: Lattice) -> Floats:
            """An average can be 0, so its root mean square sets the scale."""
            average, size, _ = _sums(averaged, lattice, distributions(lattice, times))
            return np.array([[average + 2 * size], [size]])

        lattice, _, relative_error = reference(model, request.start, times, measure, averaged)
        return lattice

    average, size, error = _sums(averaged, *request.dynamics.laws(averaged, lattice_of))
    return average, error + relative_error * size


def _sums(
    averaged: InTime, lattice: Lattice, laws: Iterable[Distribution]
) -> tuple[float, float, float]:
    """Return the average, the root mean square, and what the laws' own errors may add."""
    terms = []
    for t, (rows, law, error) in zip(averaged.times, laws, strict=True):
        values = averaged.at(t)(lattice.count[rows], lattice.agents[rows])
        terms.append([law @ values, law @ values**2, (error + _ROUNDING) * np.abs(values).max()])
    average, square, error = (averaged.weights @ terms).tolist()
    return average, math.sqrt(square), error
