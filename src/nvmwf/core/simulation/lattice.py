"""A graded lattice for a request, checked against the solver.

The solver is imported only when it is needed, so that planning seldom waits for numba.
"""

import contextlib
from typing import NamedTuple

from nvmwf.core.lattices.graded import (
    DEFAULT_TOLERANCE,
    Grading,
    first_resolution,
    lattice_obstacle,
)
from nvmwf.core.lattices.table import OPEN, Lattice
from nvmwf.core.models.observable import SHARE
from nvmwf.core.simulation.request import Request
from nvmwf.core.support.arrays import Floats
from nvmwf.core.support.errors import AccuracyError


class CheckedLattice(NamedTuple):
    lattice: Lattice
    resolves_features: bool  # whether it needs nodes of their own at narrow features


def grading_obstacle(request: Request) -> str | None:
    """Say why no graded lattice can stand for the model, if none can."""
    resolution = first_resolution(request.tolerance or DEFAULT_TOLERANCE)
    return lattice_obstacle(*request.problem, resolution)


def checked_lattice(request: Request, times: Floats, every_row: bool = False) -> CheckedLattice:
    """Return a lattice that is within the tolerance at `times`, or in the time of a passage."""
    from nvmwf.core.exact.passage import passage_moments
    from nvmwf.core.exact.refinement import Refined, difference, observed_moments, refine

    tolerance = request.tolerance or DEFAULT_TOLERANCE
    if request.thresholds != OPEN:
        measure = passage_moments(request.thresholds)
    else:
        observables = [SHARE] if request.observable == SHARE else [SHARE, request.observable]
        measure = observed_moments(times, observables, every_row=every_row)

    def refined(grading: Grading) -> Refined:
        return refine(grading, measure, tolerance, first_resolution(tolerance))

    resolving = request.grading.with_features(request.observable)
    if not resolving.features:
        return CheckedLattice(refined(request.grading).lattice, False)
    # Most features, such as the kink of abs, need no nodes of their own.
    resolved = refined(resolving)
    with contextlib.suppress(AccuracyError):
        plain = refined(request.grading).lattice
        if difference(measure(plain), measure(resolved.finer)) <= tolerance + resolved.error / 4:
            return CheckedLattice(plain, False)
    return CheckedLattice(resolved.lattice, True)
