"""The finite-N solution: on every state where they fit, else on a converged graded lattice."""

from typing import NamedTuple

import numpy as np

from nvmwf.exact import master
from nvmwf.exact.closed import closed_moments
from nvmwf.exact.march import distributions
from nvmwf.exact.refinement import Measure, observed_moments, refine
from nvmwf.lattices.graded import DEFAULT_RESOLUTION, MAX_NODES, Grading
from nvmwf.lattices.table import MAX_SPAN, OPEN, Lattice, Thresholds, full_lattice
from nvmwf.model import STATIONARY, BirthDeathChain, Model, Start, VoterModel, has_stationary_law
from nvmwf.support.arrays import Floats, landmarks
from nvmwf.support.errors import AccuracyError

CONVERGED = 1e-5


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
    thresholds: Thresholds = OPEN,
    most: int | None = None,
) -> Reference:
    """Return the model's own chain or, past `most` states, a lattice converged in `measure`."""
    if isinstance(model, BirthDeathChain) or thresholds.span(model.agents) <= (most or MAX_SPAN):
        return Reference(full_lattice(model, start, thresholds), "full chain", 0.0)
    grading = Grading.of(model, start, times, thresholds)
    if grading.size(16 * DEFAULT_RESOLUTION) > MAX_NODES:  # no room to check and refine once
        raise AccuracyError(
            f"the drift is too strong for a lattice of {MAX_NODES:.0e} nodes: "
            f"lower agents to {most or MAX_SPAN:.0e}, or lower the epsilons"
        )
    refined = refine(grading, measure, CONVERGED, 4 * DEFAULT_RESOLUTION)
    return Reference(refined.finer, "graded lattice", refined.error / 4)


def solve_moments(
    model: Model, start: Start, times: Floats, alpha: float | None
) -> tuple[master.Solution, str]:
    """Return the exact moments and the kind of lattice they come from."""
    if isinstance(model, VoterModel) and model.eta == 0.5 and alpha is None:
        return master.Solution(*closed_moments(model, start, times), 1e-13), "full chain"
    lattice, source, error = reference(model, start, times, observed_moments(times, {alpha}))
    solution = master.moments(lattice, lattice.values(alpha), times)
    return solution._replace(error=solution.error + error), source


def settled_moments(model: Model, alpha: float | None) -> tuple[float, float] | None:
    """Return the finite chain's stationary mean and variance, if those are within reach."""
    if not has_stationary_law(model):
        return None
    try:
        solution, _ = solve_moments(model, STATIONARY, np.zeros(1), alpha)
    except AccuracyError:
        return None
    return float(solution.mean[0]), float(solution.variance[0])


def kurtosis(model: VoterModel, start: Start, times: Floats, alpha: float | None) -> Floats:
    """Return central4 / variance^2 at rising times, as closely as a standard error needs.

    A sample's own fourth moment misses the rare runs of a heavy tail.
    """
    lattice = Grading.of(model, start, times).lattice(DEFAULT_RESOLUTION, follow_drift=False)
    values, some = lattice.values(alpha), landmarks(times)
    result = np.full(some.size, np.nan)
    for index, (rows, probabilities, _) in enumerate(distributions(lattice, some)):
        squares = (values[rows] - (probabilities * values[rows]).sum()) ** 2
        if (variance := (probabilities * squares).sum()) > 0:
            result[index] = (probabilities * squares / variance * squares).sum() / variance
    return result if some is times else np.interp(times, some, result)
