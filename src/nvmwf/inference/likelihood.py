"""The log-likelihood of a series, for exact and for sampled counts."""

import functools
import itertools
import math

import numpy as np
import pandas as pd

from nvmwf.exact.transitions import log_transitions
from nvmwf.inference.data import Data
from nvmwf.inference.hidden import MAX_NODES, Filter, lattice_nodes
from nvmwf.lattices.table import full_lattice
from nvmwf.models.base import Model, checked_start
from nvmwf.support import checks
from nvmwf.support.arrays import Ints
from nvmwf.support.errors import AccuracyError

SETTLED = 2e-3
_DEAR, _RELATIVE = 5e6, 3e-4  # rows times steps, and the relative error allowed beyond them
_EVERY_STATE, _EVERY_STATE_OF_A_CHAIN = 2000, 20_000


def log_likelihood(model: Model, series: pd.DataFrame, *, overdispersion: float = 0.0) -> float:
    """Return the log-likelihood of `series`, a table with the columns t, X and perhaps n and run.

    Without n, X is the state, and the result is conditional on the first row of each run.
    With n, X is a count among n drawn from a hidden state that starts from the stationary law.
    `overdispersion` is the correlation between two members of a sample, from 0 to below 1.
    """
    checked_start(model, 0)
    data = Data.checked(series, model.agents)
    return Likelihood(data).settle(model, checked_overdispersion(overdispersion, data))


def checked_overdispersion(value: object, data: Data) -> float:
    overdispersion = checks.real("overdispersion", value, 0, 0.999999)
    if overdispersion and data.size is None:
        raise ValueError("overdispersion needs sampled counts: add the sizes n, or leave it at 0")
    return overdispersion


class Likelihood:
    """For sampled counts `settle` picks the lattices, which then stay: a search needs that."""

    def __init__(self, data: Data, resolved: float = 1.0) -> None:
        """The lattices also serve an overdispersion as low as `resolved`."""
        self.data, self._resolved = data, resolved
        self.lattices: list[Ints] = []  # one, or a coarse and a twice as fine one
        later = np.flatnonzero(~data.first)
        self.steps = data.count[later - 1], data.count[later], data.gaps[later]

    def __call__(self, model: Model, overdispersion: float, floor: float = -math.inf) -> float:
        """Return the log-likelihood or, if that is below `floor`, any upper bound that is."""
        if self.data.size is None:
            return float(log_transitions(full_lattice(model, 0), *self.steps, floor).sum())
        coarse, *finer = (Filter(model, self.data, overdispersion, n) for n in self.lattices)
        value = coarse.settle(floor - 20 * len(finer))
        for fine in finer:
            fine.shorten(coarse.steps)
            value = _extrapolated(value, fine.run())
        return value

    def settle(self, model: Model, overdispersion: float, tolerance: float = SETTLED) -> float:
        """Refine the lattices until the result changes by less than `tolerance`; return it."""
        if self.data.size is None:
            return self(model, overdispersion)
        agents = model.agents
        if not model.has_stationary_law():
            raise ValueError(
                "model: sampled counts need a unique stationary law to start from: "
                "give an epsilon above 0, or leave out the sizes n"
            )
        sharpest = min(overdispersion, self._resolved)
        nodes = functools.cache(functools.partial(lattice_nodes, self.data, agents, sharpest))

        filters: list[Filter] = []

        @functools.cache
        def value(level: int) -> float:
            filters.append(hidden := Filter(model, self.data, overdispersion, nodes(level)))
            hidden.shorten(max(each.steps for each in filters))
            return hidden.settle(bracket=tolerance / 10)

        few = _EVERY_STATE_OF_A_CHAIN if model.grading_obstacle() else _EVERY_STATE
        for level in itertools.count() if agents > few or tolerance > SETTLED else ():
            if 2 * nodes(level + 1).size > agents:
                break
            if nodes(level + 2).size > MAX_NODES:
                raise AccuracyError(
                    f"the likelihood does not settle on {MAX_NODES} nodes: "
                    "try parameters nearer to the data, or some overdispersion"
                )
            rough, fine = (_extrapolated(value(n), value(n + 1)) for n in (level, level + 1))
            # Far from the data each level costs seconds, and only the leading digits matter.
            dear = filters[-1].x.size * filters[-1].steps * self.data.t.size > _DEAR
            allowed = max(tolerance, _RELATIVE * abs(fine) * dear)
            if rough == fine or abs(fine - rough) <= allowed:
                alone = abs(fine - value(level)) <= allowed / 3
                self.lattices = [nodes(level), nodes(level + 1)][: 2 - alone]
                return fine
        self.lattices = [np.arange(agents + 1)]
        return self(model, overdispersion)


def _extrapolated(coarse: float, fine: float) -> float:
    """The error falls with the square of the gaps; far from that regime, trust the finer one."""
    return fine + min((fine - coarse) / 3, 1.0) if math.isfinite(fine - coarse) else fine
