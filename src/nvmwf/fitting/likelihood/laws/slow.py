"""A step that is accurate however unlikely its result, through one constant chain or several."""

import math
from collections.abc import Sequence

import numpy as np

from nvmwf.core.exact.laplace.truncation import reachable
from nvmwf.core.exact.uniformization import NEGLIGIBLE, uniformized
from nvmwf.core.lattices.table import Lattice
from nvmwf.core.support.arrays import Floats, log_sum, safe_log
from nvmwf.fitting.likelihood.laws import tilted

ACCURACY = 1e-6  # of an observation's probability
MOST_EVENTS = 20_000  # beyond them, steps on log-probabilities are cheaper than uniformization
_UNLIKELY = 1e-30  # below it, the error NEGLIGIBLE of uniformization could show
_MOST_ROW_STEPS = 2e7  # for one observation: some seconds

# Chains on the same states, each with the time for which it holds.
Parts = Sequence[tuple[Lattice, float]]


def advance_slowly(
    parts: Parts, logs: Floats, wanted: Floats | None = None, backwards: bool = False
) -> Floats:
    """Advance `logs` by uniformization or, if that is costly or too coarse, between bounds."""
    wanted = np.zeros(logs.size) if wanted is None else wanted - wanted.max()
    largest = logs.max()
    origin = np.flatnonzero((wanted if backwards else logs - largest) > math.log(NEGLIGIBLE))
    rows = within_reach(parts, slice(origin[0], origin[-1] + 1), math.log(NEGLIGIBLE))
    parts = parts[::-1] if backwards else parts
    near = [(lattice.part(rows), time) for lattice, time in parts]
    if all((part.up + part.down).max() * time <= MOST_EVENTS for part, time in near):
        state = np.zeros(logs.size)
        state[rows] = np.exp(logs[rows] - largest)
        for part, time in near:
            state[rows] = uniformized(part.up, part.down, state[rows], time, backwards)
        if state @ np.exp(wanted) > _UNLIKELY:
            return np.asarray(safe_log(np.where(state > NEGLIGIBLE, state, 0.0)) + largest)
    return np.asarray(_between_bounds(parts, logs - largest, wanted, backwards) + largest)


def within_reach(parts: Parts, rows: slice, log_chance: float) -> slice:
    for lattice, time in parts:
        rows = reachable(lattice, rows, time, log_chance)
    return rows


def _between_bounds(parts: Parts, logs: Floats, wanted: Floats, backwards: bool) -> Floats:
    for steps in tilted.refinements(logs.size, _MOST_ROW_STEPS):
        upper, lower = logs.copy(), logs.copy()
        for lattice, time in parts:
            stepping = tilted.BoundedSteps.of(lattice, time / steps, True, backwards)
            stepping.advance(upper, time, steps, tilted.UPPER)
            stepping.advance(lower, time, steps, tilted.LOWER)
        most, least = (log_sum(bound + wanted) for bound in (upper, lower))
        if most == least or most - least < ACCURACY:
            break
    return lower
