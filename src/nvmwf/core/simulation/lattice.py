"""The lattice that a method samples, checked against the solver.

The solver is imported only when it is needed, so that planning seldom waits for numba.
"""

import contextlib
from collections.abc import Callable

from nvmwf.core.lattices.downscale import downscale_lattice
from nvmwf.core.lattices.graded import DEFAULT_TOLERANCE, Grading, first_resolution
from nvmwf.core.lattices.table import OPEN, Lattice, full_lattice
from nvmwf.core.models.observable import SHARE
from nvmwf.core.models.voter import voter_only
from nvmwf.core.simulation.request import Request
from nvmwf.core.support.arrays import Floats, landmarks
from nvmwf.core.support.errors import AccuracyError


def method_lattice(request: Request, method: str) -> Lattice:
    """Return the table that `method` walks; the coalescent samples the full one."""
    if method == "downscale":
        return downscale_lattice(voter_only(request.model), request.start)
    if method in ("gillespie", "coalescent") or not request.tolerance:
        return full_lattice(request.model, request.start, request.thresholds)
    return _graded_lattice(request, method)[0]


def skipped_feature(request: Request) -> str | None:
    """Say so if `graded` would have to resolve a narrow feature, at a cost that nothing bounds."""
    grading = Grading.of(request.model, request.start, request.times, request.thresholds)
    features = grading.with_features(request.observable).features
    with contextlib.suppress(AccuracyError):
        if not features or not _graded_lattice(request, "graded")[1]:
            return None
    return f"would skip a narrow feature near X = {features.narrowest}"


def _graded_lattice(request: Request, method: str) -> tuple[Lattice, bool]:
    """Return a lattice within the tolerance, and whether that has to resolve narrow features."""
    from nvmwf.core.exact.refinement import Refined, difference, refine

    measure, tolerance = _measure(request, method), request.tolerance or DEFAULT_TOLERANCE

    def refined(grading: Grading) -> Refined:
        return refine(grading, measure, tolerance, first_resolution(tolerance))

    grading = Grading.of(request.model, request.start, request.times, request.thresholds)
    resolving = grading.with_features(request.observable)
    if not resolving.features:
        return refined(grading).lattice, False
    # Most features, such as the kink of abs, need no nodes of their own.
    resolved = refined(resolving)
    with contextlib.suppress(AccuracyError):
        plain = refined(grading).lattice
        if difference(measure(plain), measure(resolved.finer)) <= tolerance + resolved.error / 4:
            return plain, False
    return resolved.lattice, True


def _measure(request: Request, method: str) -> Callable[[Lattice], Floats]:
    from nvmwf.core.exact.passage import passage_moments
    from nvmwf.core.exact.refinement import observed_moments

    if request.thresholds != OPEN:
        return passage_moments(request.thresholds)
    observables = [SHARE] if request.observable == SHARE else [SHARE, request.observable]
    if method == "graded":
        # Its runs depend on the last digits of this check, so the solver takes no short cut.
        return observed_moments(request.times, observables, every_row=True)
    return observed_moments(landmarks(request.times), observables)
