"""Sampled counts: the state X is hidden, and each row is a count among n drawn from it.

This is a hidden Markov model. With the law f of the state after the row before, and the chance
c(X) of the row's count, the forward algorithm takes

    p = f exp(Q gap),    L = sum of p c,    f = p c / L,

where L is the row's likelihood. Going backwards likewise gives the state given all rows. The
states are the nodes of a lattice, whose number is free of N: extrapolation.py chooses them.

A search takes the filter of quick.py, which drops far tails. Before a value is reported, that of
bounded.py has to confirm it, and takes over if it does not.
"""

import functools
import math
from collections.abc import Iterator
from typing import Any, cast

import numpy as np

from nvmwf.core.lattices.table import Lattice
from nvmwf.core.support.arrays import Floats, Ints, log_sum
from nvmwf.fitting.data import Data
from nvmwf.fitting.likelihood.bounded import bounded_terms
from nvmwf.fitting.likelihood.extrapolation import WHOLE, OnLattices
from nvmwf.fitting.likelihood.laws.staged import StagedChain
from nvmwf.fitting.likelihood.laws.windowed import Schedule, Windows
from nvmwf.fitting.likelihood.nodes import log_initial
from nvmwf.fitting.likelihood.noise import at_most, log_chances, sample_windows
from nvmwf.fitting.likelihood.observation import REPORTED_ERROR, Law, Quantiles, band, gaps_of
from nvmwf.fitting.likelihood.quick import QuickFilter
from nvmwf.fitting.likelihood.timeline.stages import Stages, Timeline
from nvmwf.fitting.settings import Hypothesis

_CONFIRMED_LEVEL = 2  # a coarse lattice has the same tails as a finer one, and takes far less time
_LIKELY = -30.0  # log-probability of the nodes that matter to a quantile


class SampledCounts(OnLattices):
    def __init__(self, data: Data, agents: int, resolved: float = 1.0) -> None:
        super().__init__(data, agents, resolved)
        self._is_bounded = False
        # By the number of nodes: the nodes and the overdispersion that the last windows were for.
        self._known_windows: dict[int, tuple[Ints, float, tuple[Windows, Floats]]] = {}

    def verified(self, hypothesis: Hypothesis) -> float:
        if not self._may_skip_states(hypothesis, REPORTED_ERROR):
            self._prepare_for(hypothesis)
            self._levels = [WHOLE]
            return float(self._bounded_terms(hypothesis, self._lattice(hypothesis, WHOLE)).sum())
        value, level = self.choose_resolution(hypothesis, REPORTED_ERROR), self._levels[0]
        self._warn_of_shortfall()
        level = _CONFIRMED_LEVEL if level == WHOLE else min(level, _CONFIRMED_LEVEL)
        lattice = self._lattice(hypothesis, level)
        quick = self._quick_filter(hypothesis, lattice).terms().sum()
        bounded = self._bounded_terms(hypothesis, lattice).sum()
        if self._is_bounded or math.isclose(quick, bounded, abs_tol=REPORTED_ERROR / 4):
            return value
        self._is_bounded = True
        return self.choose_resolution(hypothesis, REPORTED_ERROR)

    def quantiles(self, hypothesis: Hypothesis) -> Quantiles:
        data, lattice = self.data, self._lattice(hypothesis, self._levels[-1])
        ends = np.empty((data.t.size, 2))
        for row, (predicted, _, _) in enumerate(self._forwards(hypothesis, lattice)):
            likely, count = predicted > _LIKELY, int(data.values[row])
            x, size = lattice.count[likely] / self._agents, int(data.size[row])
            mass = np.exp(predicted[likely] + self._log_chances(hypothesis, row, x)).sum()
            below = np.exp(predicted[likely]) @ at_most(
                count - 1, size, x, hypothesis.overdispersion
            )
            ends[row] = below, below + mass
        return Quantiles(np.arange(data.t.size), *ends.T)

    def states(self, hypothesis: Hypothesis) -> Floats:
        """Weigh each row's filtered law by the likelihood of the later rows, given the state."""
        data, lattice = self.data, self._lattice(hypothesis, self._levels[-1])
        filtered = [logs for _, logs, _ in self._forwards(hypothesis, lattice)]
        chain = self._chain(hypothesis, lattice, backwards=True)
        bands, x = np.empty((data.t.size, 3)), lattice.count / self._agents
        for row in reversed(range(data.t.size)):
            if row + 1 == data.t.size or data.first[row + 1]:
                later = np.zeros(x.size)
            else:
                later = later + self._log_chances(hypothesis, row + 1, x)
                later = chain.advance(later - later.max(), row + 1, filtered[row])
            both = filtered[row] + later
            bands[row] = band(x, np.exp(both - both.max()))
        return bands

    def last_laws(self, hypothesis: Hypothesis) -> Iterator[Law]:
        lattice = self._lattice(hypothesis, self._levels_for_drift(self._levels, hypothesis)[-1])
        return (Law(lattice.count, x) for x in self._quick_filter(hypothesis, lattice).last_laws())

    def _forwards(
        self, hypothesis: Hypothesis, lattice: Lattice
    ) -> Iterator[tuple[Floats, Floats, float]]:
        """Yield each row's log-probabilities of all nodes before and after it, and its term."""
        timeline, chain = self._timeline(hypothesis), self._chain(hypothesis, lattice)
        logs, x = np.empty(0), lattice.count / self._agents
        for row, first in enumerate(self.data.first):
            chances = self._log_chances(hypothesis, row, x)
            if first:
                at_instant = timeline.of_instant(lattice, timeline.instant_of_row[row])
                predicted = log_initial(hypothesis, at_instant)
            else:
                predicted = chain.advance(logs, row, chances)
            term = log_sum(predicted + chances)
            logs = predicted + chances - (term if term > -math.inf else 0.0)
            yield predicted, logs, term

    def _log_chances(self, hypothesis: Hypothesis, row: int, x: Floats) -> Floats:
        count, size = int(self.data.values[row]), int(self.data.size[row])
        return np.asarray(log_chances(count, size, x, hypothesis.overdispersion))

    # Rates that are constant between jumps. smooth.py replaces these for other rates.

    def _new_timeline(self, hypothesis: Hypothesis) -> Timeline:
        return Stages.of(hypothesis.model, gaps_of(self.data, hypothesis.start))

    def _chain(self, hypothesis: Hypothesis, lattice: Lattice, backwards: bool = False) -> Any:
        stages = cast(Stages, self._timeline(hypothesis))
        return StagedChain(lattice, stages, self._schedule, backwards)

    @functools.cached_property
    def _schedule(self) -> Schedule:
        return Schedule.of(self.data.gaps)

    def _filtered(self, hypothesis: Hypothesis, lattice: Lattice, floor: float) -> Floats:
        if self._is_bounded:
            return self._bounded_terms(hypothesis, lattice, floor)
        return self._quick_filter(hypothesis, lattice).terms(floor)

    def _bounded_terms(
        self, hypothesis: Hypothesis, lattice: Lattice, floor: float = -math.inf
    ) -> Floats:
        stages = cast(Stages, self._timeline(hypothesis))
        return bounded_terms(self.data, hypothesis, lattice, stages, floor)

    def _quick_filter(self, hypothesis: Hypothesis, lattice: Lattice) -> QuickFilter:
        data, nodes, overdispersion = self.data, lattice.count, hypothesis.overdispersion
        known = self._known_windows.get(nodes.size)
        if not known or known[0] is not nodes or known[1] != overdispersion:
            windows = sample_windows(data.values, data.size, nodes / self._agents, overdispersion)
            known = self._known_windows[nodes.size] = nodes, overdispersion, windows
        return QuickFilter(data, hypothesis, self._chain(hypothesis, lattice), *known[2])
