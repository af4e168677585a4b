"""Passages under rates that depend on t, drawn from the law of the arrivals at each threshold."""

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from nvmwf.core.exact.passage_in_time.absorption import TO_SERIES, StoppedChain, Waiting
from nvmwf.core.simulation.kernel import uniforms
from nvmwf.core.support.arrays import Floats, Ints

_STEP_ERROR = 3e-8  # with it the law is good to about 1e-6, which no number of runs can show
_FADED = 1e-16  # a survival that no uniform number can tell from 0
_PLACES = np.linspace(-1, 1, 129)  # in a stretch, between which a straight line will do
_TO_PLACES = chebyshev.chebvander(_PLACES, len(TO_SERIES) - 1) @ TO_SERIES


class PassageSampler:
    """A run's first number picks its threshold or its last state, and the second its time."""

    def __init__(self, chain: StoppedChain, horizon: float) -> None:
        waiting = Waiting(chain, _STEP_ERROR)
        times, arrived = [np.zeros(1)], [np.zeros((1, 2))]
        for begin, end, more in waiting.stretches(horizon):
            times.append(begin + (end - begin) * (1 + _PLACES) / 2)
            arrived.append(arrived[-1][-1] + _TO_PLACES @ more[:, 0])
            if waiting.weight < _FADED:
                break
        self._times = np.minimum(np.concatenate(times), horizon)
        self._arrived = np.maximum.accumulate(np.concatenate(arrived))

        rows, law, _ = waiting.state.law()
        ends = [end or 0 for end in chain.thresholds]  # one that is missing has no probability
        self._states = np.append(ends, chain.states[rows])
        self._cumulative = np.cumsum(np.append(self._arrived[-1], waiting.weight * law))

    def passages(self, generators: NDArray[np.uint64]) -> tuple[Ints, Floats]:
        """Return each run's last state, and its time if that is a threshold."""
        levels, times = np.empty((2, len(generators))), np.zeros(len(generators))
        uniforms(generators, levels)
        outcome = self._cumulative.searchsorted(levels[0] * self._cumulative[-1])
        for end, arrived in enumerate(self._arrived.T):
            runs = outcome == end
            times[runs] = np.interp(levels[1, runs] * arrived[-1], arrived, self._times)
        return self._states[outcome], times
