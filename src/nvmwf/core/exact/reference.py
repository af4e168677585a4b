"""The finite-N solution: on every state where they fit, else on a converged graded lattice."""

from typing import NamedTuple

import numpy as np

from nvmwf.core.exact import master
from nvmwf.core.exact.closed import closed_moments, with_closed_moments
from nvmwf.core.exact.refinement import Measure, observed_moments, refine
from nvmwf.core.exact.unresolved import resolved_moments
from nvmwf.core.lattices.graded import DEFAULT_RESOLUTION, Grading, check_solvable, lattice_obstacle
from nvmwf.core.lattices.table import OPEN, Lattice, Thresholds, full_lattice
from nvmwf.core.models.base import STATIONARY, Model, Start
from nvmwf.core.models.observable import SHARE, Observable
from nvmwf.core.support.arrays import Floats
from nvmwf.core.support.errors import AccuracyError

CONVERGED = 1e-5  # the relative change at which a graded lattice counts as exact


class Reference(NamedTuple):
    """The lattice that stands for a model, what kind it is, and its relative error."""

    lattice: Lattice
    source: str
    error: float


def reference(
    model: Model,
    start: Start,
    times: Floats,
    measure: Measure,
    observable: Observable = SHARE,
    thresholds: Thresholds = OPEN,
    most: int | None = None,
) -> Reference:
    """Return the model's own chain or, past `most` states, a lattice converged in `measure`."""
    span, problem = thresholds.span(model.agents), (model, start, times, thresholds, observable)
    if span <= model.most_states() and (
        span <= (most or span) or lattice_obstacle(*problem, DEFAULT_RESOLUTION)
    ):
        return Reference(full_lattice(model, start, thresholds), "full chain", 0.0)
    check_solvable(*problem)
    grading = Grading.of(model, start, times, thresholds).with_features(observable)
    refined = refine(grading, measure, CONVERGED, 4 * DEFAULT_RESOLUTION)
    return Reference(refined.finer, "graded lattice", refined.error / 4)


def constant_moments(
    model: Model, start: Start, times: Floats, observable: Observable
) -> tuple[master.Solution, str]:
    """Return the exact moments and the kind of lattice they come from."""
    if paper := with_closed_moments(model, observable):
        return master.Solution(*closed_moments(paper, start, times), 1e-13), "full chain"

    def measure(lattice: Lattice) -> Floats:
        """What lies below the solver's floors need not converge: it is given as 0."""
        floors = np.array(master.moment_floors(lattice.values(observable)))[:, None]
        found = observed_moments(times, [observable])(lattice)
        return found if lattice.stationary else np.maximum(found, floors)

    lattice, source, error = reference(model, start, times, measure, observable)
    if observable != SHARE:
        return resolved_moments(lattice, lattice.values(observable), times, error), source
    # A float holds X exactly, but at a large N it blurs the steps of x.
    of_count, n = (
        resolved_moments(lattice, lattice.count.astype(np.float64), times, error),
        model.agents,
    )
    zeros = of_count.zero_errors[0] / n, of_count.zero_errors[1] / n**2
    return master.Solution(
        of_count.mean / n, of_count.variance / n**2, of_count.error, zeros
    ), source


def finite_stationary_moments(model: Model, observable: Observable) -> tuple[float, float] | None:
    """Return the finite chain's stationary mean and variance, if those can be computed."""
    if model.depends_on_time or not model.has_stationary_law():
        return None
    try:
        solution, _ = constant_moments(model, STATIONARY, np.zeros(1), observable)
    except AccuracyError:
        return None
    return float(solution.mean[0]), float(solution.variance[0])
