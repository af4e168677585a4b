"""A moment that is smaller than its own error is given as 0, together with that error.

The solver holds a moment to a relative error only down to a floor, and the mean of signed values
only as a share of their spread. What it finds below those limits is rounding.
"""

import numpy as np

from nvmwf.core.exact import master
from nvmwf.core.lattices.table import Lattice
from nvmwf.core.support.arrays import Floats

_SAFETY = 2.0  # since an error is itself an estimate
_ROUNDING = 1e-13  # the relative error that is claimed at the least
_BEST_AT_FLOOR = 1e-10  # the same at the floor, which leaves room for the rows that were left out


def resolved_moments(
    lattice: Lattice, values: Floats, times: Floats, lattice_error: float = 0.0
) -> master.Solution:
    """Solve the master equation of a lattice that has the relative `lattice_error`."""
    solution = master.moments(lattice, values, times)
    # Before the first event is likely, what is left out shrinks faster than the moments do.
    events = (lattice.up + lattice.down)[lattice.start] * times * (not lattice.stationary)
    is_graded = np.ptp(lattice.count) >= lattice.size  # and so not checked below the floor
    of_floor = np.minimum(1.0 if is_graded else max(solution.error, _BEST_AT_FLOOR), events)
    return with_zeros(solution._replace(error=solution.error + lattice_error), values, of_floor)


def with_zeros(solution: master.Solution, values: Floats, of_floor: Floats) -> master.Solution:
    """`of_floor` is the absolute error at each time, as a share of the floor."""
    error = max(solution.error, _ROUNDING)
    limits = np.outer(master.moment_floors(values), of_floor) * bool(np.ptp(values))
    limits[0] += error * np.sqrt(solution.variance) * (values.min() < 0)
    moments, limits = np.array([solution.mean, solution.variance]), _SAFETY * limits
    is_unresolved = np.abs(moments) < limits
    mean, variance = np.where(is_unresolved, 0.0, moments)
    of_mean, of_variance = (limits * is_unresolved).max(axis=1).tolist()
    return master.Solution(mean, variance, error, (of_mean, of_variance))
