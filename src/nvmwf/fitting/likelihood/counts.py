"""Exact counts: the series is the state itself."""

import hashlib
import math
from collections.abc import Iterator

import numpy as np

from nvmwf.core.lattices.table import Lattice, full_lattice
from nvmwf.core.support.arrays import Bools, Floats, Ints
from nvmwf.core.support.errors import AccuracyError
from nvmwf.fitting.data import Data
from nvmwf.fitting.likelihood.laws.across import Across
from nvmwf.fitting.likelihood.laws.transitions import log_transitions, tails
from nvmwf.fitting.likelihood.observation import Law, Observation, Quantiles, gaps_of
from nvmwf.fitting.likelihood.timeline.stages import MOST_RATES, Stages
from nvmwf.fitting.settings import Hypothesis

_KEPT_CHAINS = 16  # more than the slopes at one point make


class ExactCounts(Observation):
    def __init__(self, data: Data) -> None:
        super().__init__(data)
        self._known = dict[bytes, Floats]()  # the terms of each chain, the latest last

    def terms(self, hypothesis: Hypothesis, floor: float = -math.inf) -> Floats:
        terms, (stages, lattice) = np.zeros(self.data.t.size), self._chains(hypothesis)
        for rows, chain in self._by_stage(stages, lattice, ~self.data.first):
            of_rows = self._remembered if stages.instants.size else self._computed
            terms[rows] = of_rows(chain, rows, floor - terms.sum())
            if terms.sum() == -math.inf:
                return terms
        for row in stages.parts:
            if terms.sum() > floor:
                terms[row] = self._across(stages, lattice, row).log_chance(floor - terms.sum())
        return terms

    def quantiles(self, hypothesis: Hypothesis) -> Quantiles:
        ends, (stages, lattice) = np.zeros((2, self.data.t.size)), self._chains(hypothesis)
        for rows, chain in self._by_stage(stages, lattice, self.data.gaps > 0):
            sources, targets, _ = steps = self._steps(rows)
            mass, tail = np.exp(log_transitions(chain, *steps)), tails(chain, *steps)
            below = np.where(targets >= sources, 1 - tail, tail - mass)
            ends[:, rows] = below, below + mass
        for row in stages.parts:
            ends[:, row] = self._across(stages, lattice, row).quantiles()
        return Quantiles(self.data.moves, *ends[:, self.data.moves])

    def last_laws(self, hypothesis: Hypothesis) -> Iterator[Law]:
        return (Law(self.data.values[row, None], np.ones(1)) for row in self.data.last)

    def _computed(self, chain: Lattice, rows: Ints, floor: float) -> Floats:
        return log_transitions(chain, *self._steps(rows), floor)

    def _remembered(self, chain: Lattice, rows: Ints, floor: float) -> Floats:
        """Another date changes no chain, and another size of the jump only one."""
        key = hashlib.sha256(np.array([chain.up, chain.down]).data).digest()
        known = self._known[key] = self._known.pop(key, np.full(self.data.t.size, np.nan))
        if len(self._known) > _KEPT_CHAINS:
            del self._known[next(iter(self._known))]
        terms = known[rows]
        if (fresh := np.isnan(terms)).any():
            terms[fresh] = self._computed(chain, rows[fresh], floor - terms[~fresh].sum())
            if terms.sum() > floor:  # or else they may be mere bounds
                known[rows] = terms
        return terms

    def _chains(self, hypothesis: Hypothesis) -> tuple[Stages, Lattice]:
        stages = Stages.of(hypothesis.model, gaps_of(self.data))
        if stages.instants.size * hypothesis.model.agents > MOST_RATES:
            raise AccuracyError(
                f"agents: {stages.instants.size} chains of so many states would fill the memory: "
                "lower agents, or let the rates jump less often"
            )
        return stages, full_lattice(stages.frozen, 0)

    def _by_stage(
        self, stages: Stages, lattice: Lattice, chosen: Bools
    ) -> Iterator[tuple[Ints, Lattice]]:
        """Yield the `chosen` rows that share a chain, with that chain."""
        for instant in range(max(stages.instants.size, 1)):
            if (rows := np.flatnonzero(chosen & (stages.instant_of_row == instant))).size:
                yield rows, stages.of_instant(lattice, instant)

    def _across(self, stages: Stages, lattice: Lattice, row: int) -> Across:
        chains = stages.chains_of_row(lattice, row, self.data.gaps[row])
        return Across(chains, *self.data.values[row - 1 : row + 1].tolist())

    def _steps(self, rows: Ints) -> tuple[Ints, Ints, Floats]:
        return self.data.values[rows - 1], self.data.values[rows], self.data.gaps[rows]
