"""The filter for sampled counts that is accurate however unlikely the series is.

It runs twice, on upper and on lower bounds of each probability (see laws/tilted.py), in steps
that shrink until the two results agree.
"""

import functools
import math

import numpy as np

from nvmwf.core.exact.laplace.contour import are_even, group_steps
from nvmwf.core.lattices.table import Lattice
from nvmwf.core.support.arrays import Floats, log_sum
from nvmwf.fitting.data import Data
from nvmwf.fitting.likelihood.laws.tilted import LOWER, SPAN, UPPER, BoundedSteps, refinements
from nvmwf.fitting.likelihood.nodes import log_initial
from nvmwf.fitting.likelihood.noise import log_chances
from nvmwf.fitting.likelihood.timeline.stages import Stages
from nvmwf.fitting.settings import Hypothesis

_MAX_ROW_STEPS = 5e8  # for the whole series: about a minute
_KEPT_PARTS = 8  # tables of steps, beyond those that a constant model has
_BRACKET = 1e-6  # between the two results
_ROUNDING = 1e-9  # of one step's bounds


def bounded_terms(
    data: Data, hypothesis: Hypothesis, lattice: Lattice, stages: Stages, floor: float = -math.inf
) -> Floats:
    """Return each row's log-likelihood, or upper bounds if they sum to less than `floor`."""
    nodes = lattice.count
    x = nodes / hypothesis.model.agents
    groups, longest = group_steps(data.gaps, SPAN)
    even = are_even(data.gaps)
    columns = (data.first, data.gaps, groups, data.values, data.size)

    @functools.cache
    def initial(instant: int) -> Floats:
        return log_initial(hypothesis, stages.of_instant(lattice, instant))

    @functools.lru_cache(maxsize=longest.size + _KEPT_PARTS)
    def stepping(instant: int, time: float) -> BoundedSteps:
        return BoundedSteps.of(stages.of_instant(lattice, instant), time, even)

    def run(steps: int, bound: float) -> Floats:
        terms = np.zeros(data.t.size)
        for row, (first, gap, group, count, size) in enumerate(
            zip(*(column.tolist() for column in columns), strict=True)
        ):
            if first:
                logs = initial(stages.instant_of_row[row]).copy()
            for instant, time in stages.parts_of_row(row, gap) if gap else ():
                served = longest[group] if time == gap else time
                stepping(instant, served / steps).advance(logs, time, steps, bound)
            logs += log_chances(count, size, x, hypothesis.overdispersion)
            terms[row] = log_sum(logs)
            if terms[row] == -math.inf:
                break
            logs -= terms[row]
        return terms

    for steps in refinements(nodes.size * data.t.size, _MAX_ROW_STEPS):
        upper = run(steps, UPPER)
        allowed = _BRACKET + _ROUNDING * steps * data.t.size
        if upper.sum() <= floor or upper.sum() - run(steps, LOWER).sum() <= allowed:
            break
    return upper
