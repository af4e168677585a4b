"""Runs under rates that depend on t: a draw from one constant chain after the other."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nvmwf.core.exact.time_dependent.chains import Chain, averaged_rates
from nvmwf.core.lattices.table import OPEN, single_block
from nvmwf.core.models.typed import RateModel
from nvmwf.core.simulation.transition.draws import TransitionSampler
from nvmwf.core.simulation.transition.steps import Steps
from nvmwf.core.support.arrays import Ints

_UNIT_STEP = Steps.of(np.ones(1))  # a chain's rates are multiplied by its length


class StepwiseSampler(NamedTuple):
    """The `chains` lead from each time to the next. They are the same for every batch of runs."""

    model: RateModel
    chains: list[list[Chain]]

    def paths(
        self, starts: Ints, generators: NDArray[np.uint64], report: Callable[[float], object]
    ) -> Ints:
        """Return the state of each run at each time; `report` hears how many runs are done."""
        states, found, done, total = starts, [], 0, sum(map(len, self.chains))
        for chains in self.chains:
            for chain in chains:
                states, done = self._drawn(chain, states, generators), done + 1
                report(starts.size * done / total)
            found.append(states)
        return np.column_stack(found)

    def _drawn(self, chain: Chain, states: Ints, generators: NDArray[np.uint64]) -> Ints:
        begin, end, rows = chain
        count = np.arange(min(rows.start, states.min()), max(rows.stop, states.max() + 1))
        up, down = (end - begin) * averaged_rates(self.model, count, begin, end)
        up[-1] = down[0] = 0.0
        lattice = single_block(count, self.model.agents, up, down, count[0], OPEN)
        drawn = TransitionSampler(lattice, _UNIT_STEP).paths(states - count[0], generators)
        return np.asarray(count[drawn[:, 0]])
