"""What a fit asks of each way of observing the state."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nvmwf.core.models.base import STATIONARY
from nvmwf.core.support.arrays import Floats, Ints
from nvmwf.fitting.data import Data
from nvmwf.fitting.likelihood.timeline.stages import Gaps
from nvmwf.fitting.settings import Hypothesis

REPORTED_ERROR = 2e-3  # the error allowed to a log-likelihood that is reported
BAND = (0.025, 0.975)  # the central 95%


class Quantiles(NamedTuple):
    """The range of quantiles that each of `rows` covers in its prediction from those before."""

    rows: Ints
    low: Floats
    high: Floats


class Law(NamedTuple):
    """Probabilities on the rising states `nodes`."""

    nodes: Ints
    weights: Floats


class Observation(ABC):
    """The likelihood of one series. `choose_resolution` picks a resolution, which then stays."""

    def __init__(self, data: Data) -> None:
        self.data = data

    @abstractmethod
    def terms(self, hypothesis: Hypothesis, floor: float = -math.inf) -> Floats:
        """Return each row's log-likelihood. If they sum to less than `floor`, bounds will do."""

    def choose_resolution(self, hypothesis: Hypothesis, tolerance: float) -> float:
        """Choose a resolution at which the log-likelihood is within `tolerance`; return that."""
        return float(self.terms(hypothesis).sum())

    def verified(self, hypothesis: Hypothesis) -> float:
        """Return the log-likelihood as it may be reported."""
        return self.choose_resolution(hypothesis, REPORTED_ERROR)

    @abstractmethod
    def quantiles(self, hypothesis: Hypothesis) -> Quantiles: ...

    def states(self, hypothesis: Hypothesis) -> Floats:
        """Return the mean and the central 95% of what is observed, given the whole series."""
        return np.repeat(self.data.observed[:, None], 3, axis=1)

    @abstractmethod
    def last_laws(self, hypothesis: Hypothesis) -> Iterator[Law]:
        """Yield the law of the state at the last row of each run."""

    def observe(self, hypothesis: Hypothesis, nodes: Ints) -> Floats:
        """Return what the series would show in these states, without any noise."""
        return nodes / hypothesis.model.agents


def gaps_of(data: Data, start: float | str | None = None) -> Gaps:
    stationary = np.flatnonzero(data.first & (start == STATIONARY))
    return Gaps(np.where(data.first, data.t, np.roll(data.t, 1)), data.t, stationary)


def band(values: Floats, weights: Floats) -> Floats:
    """Return the mean and the central 95% of nodes that stand for the values around them."""
    return np.append(weights @ values / weights.sum(), np.sort(levels(values, weights, BAND)))


def levels(values: Floats, weights: Floats, shares: Floats | tuple[float, ...]) -> Floats:
    """Return the values below which these `shares` of the weight lie."""
    held = np.flatnonzero(weights > 1e-14 * weights.max())
    chances = weights[held] / weights.sum()
    return np.asarray(np.interp(shares, np.cumsum(chances) - chances / 2, values[held]))
