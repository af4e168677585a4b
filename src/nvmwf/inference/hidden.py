"""The forward filter for sampled counts, on a lattice whose size does not grow with N."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import expit

from nvmwf.exact.contour import group_steps
from nvmwf.exact.tilted import LOWER, SPAN, UPPER, Stepping
from nvmwf.inference.data import Data
from nvmwf.inference.noise import observe_count
from nvmwf.lattices.graded import coarse_rates
from nvmwf.lattices.table import OPEN, Lattice, single_block
from nvmwf.models.base import STATIONARY, Model
from nvmwf.support.arrays import Floats, Ints
from nvmwf.support.errors import AccuracyError

_MAX_ROW_STEPS = 5e8
MAX_NODES = 100_000


def lattice_nodes(data: Data, agents: int, overdispersion: float, level: int) -> Ints:
    """Return nodes that resolve the samples' noise; each `level` halves their gaps.

    Both that noise and the model's are even in the angle 2 asin(sqrt(x)). Away from the data
    the gaps grow, and towards each end they shrink to single agents.
    """
    assert data.size is not None
    sharpest = float((data.size / (1 + (data.size - 1) * overdispersion)).max())
    noise = min(1 / math.sqrt(max(sharpest, 1)), 0.05)
    seen = 2 * np.arcsin(np.sqrt(data.shares(agents)))
    log_odds = np.linspace(-1, 1, 8001) * math.log(2 * agents)
    x = expit(log_odds)
    angle = 2 * np.arcsin(np.sqrt(x))
    outside = np.maximum(np.maximum(seen.min() - angle, angle - seen.max()) - 3 * noise, 0)
    gap = np.minimum(2 * noise + outside / 4, 0.12)
    density = np.sqrt(x * (1 - x)) / gap + 0.5 / (1 + (outside / 0.1) ** 2) + 0.1
    ranks = np.append(0, np.cumsum((density[1:] + density[:-1]) / 2 * np.diff(log_odds)))
    even = np.linspace(0, ranks[-1], (math.ceil(ranks[-1]) << level) + 1)
    inner = np.rint(agents * expit(np.interp(even, ranks, log_odds)))
    return np.unique(np.concatenate([[0, agents], inner])).astype(np.int64)


def hidden_lattice(model: Model, nodes: Ints) -> Lattice:
    return single_block(nodes, model.agents, *coarse_rates(model, nodes), STATIONARY, OPEN)


class Filter:
    """One model on one lattice. Every result is a bound: see exact/tilted.py."""

    def __init__(self, model: Model, data: Data, overdispersion: float, nodes: Ints) -> None:
        self.lattice, self.x = hidden_lattice(model, nodes), nodes / model.agents
        self._data, self._overdispersion = data, overdispersion
        self._windows, longest = group_steps(data.gaps, SPAN)
        even = data.gaps[data.gaps > 0].min(initial=np.inf) > 0.99 * data.gaps.max()
        self._steppings = [Stepping.of(self.lattice, time, even) for time in longest]
        self._longest, self._even, self.steps = longest, even, 1

    def run(
        self, bound: float = UPPER, see: Callable[[int, Floats], object] | None = None
    ) -> float:
        """Return the log-likelihood; `see` gets each row's prediction, in logarithms."""
        data, stationary, total = self._data, self.lattice.log_initial(), 0.0
        assert data.size is not None
        columns = (data.first, data.gaps, self._windows, data.count, data.size)
        for row, (first, gap, window, count, size) in enumerate(
            zip(*(column.tolist() for column in columns), strict=True)
        ):
            if first:
                logs = stationary.copy()
            elif gap:
                self._steppings[window].advance(logs, gap, self.steps, bound)
            if see:
                see(row, logs)
            total += observe_count(logs, self.x, count, size, self._overdispersion)
            if total == -math.inf:
                break
        return total

    def settle(self, floor: float = -math.inf, bracket: float = 1e-6) -> float:
        """Shorten the steps until both bounds agree, or the upper one falls below `floor`."""
        while (upper := self.run(UPPER)) > floor:
            if upper - self.run(LOWER) <= bracket + 1e-9 * self.steps * self._data.t.size:
                break
            self.shorten(4 * self.steps)
        return upper

    def shorten(self, steps: int) -> None:
        if steps * self.x.size * self._data.t.size > _MAX_ROW_STEPS:
            raise AccuracyError(
                "the series is too unlikely to compute: try parameters nearer to it"
            )
        if steps != self.steps:
            self._steppings = [
                Stepping.of(self.lattice, t / steps, self._even) for t in self._longest
            ]
            self.steps = steps
