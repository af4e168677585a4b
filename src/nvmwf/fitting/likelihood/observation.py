"""What a fit asks of each way of observing the state, and which rates hold between the rows.

The rates of a series are those of a few instants. Rows between the same jumps share one.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nvmwf.core.lattices import Lattice
from nvmwf.core.models.base import STATIONARY, Model
from nvmwf.core.models.typed import RateModel
from nvmwf.core.support.arrays import Floats, Ints
from nvmwf.fitting.data import Data
from nvmwf.fitting.jumps import jump_times, time_in
from nvmwf.fitting.settings import Hypothesis

ACROSS_JUMP = -1  # stands for the instant of a row whose gap has several
MOST_RATES = 6e7  # of a lattice with a row for each instant, which then takes some GB

REPORTED_ERROR = 2e-3  # the error allowed to a log-likelihood that is reported
BAND = (0.025, 0.975)  # the central 95%


class Gaps(NamedTuple):
    """The time of the row before and of each row. Both are the same for a run's first row."""

    begin: Floats
    end: Floats
    stationary: Ints  # the rows at which a run begins from the stationary law


@dataclass(frozen=True, eq=False)
class Timeline:
    """A constant model has no `instants`, and all its rows have the number 0."""

    model: Model
    instants: Floats
    instant_of_row: Ints  # whose rates give a first row its law, and a later one its step
    _snapshots: dict[int, Model] = field(default_factory=dict, kw_only=True)

    @cached_property
    def frozen(self) -> Model:
        """The model whose rates have a row for each instant."""
        return self.model.at_time(self.instants[:, None])

    def snapshot(self, instant: int) -> Model:
        """Return the constant model of one instant. It is kept, since it remembers its features."""
        if self.instants.size and instant not in self._snapshots:
            self._snapshots[instant] = self.model.at_time(float(self.instants[instant]))
        return self._snapshots.get(instant, self.model)

    def snapshots(self) -> list[Model]:
        """Return the constant models whose features a lattice has to resolve."""
        return [*map(self.snapshot, range(max(self.instants.size, 1)))]

    def of_instant(self, lattice: Lattice, instant: int) -> Lattice:
        """Return one row of a lattice of the `frozen` model."""
        if not self.instants.size:
            return lattice
        return replace(lattice, up=lattice.up[instant], down=lattice.down[instant])


@dataclass(frozen=True, eq=False)
class Stages(Timeline):
    """Rates that are constant between jumps. `parts` has the instants and lengths across those."""

    parts: dict[int, list[tuple[int, float]]]

    @classmethod
    def of(cls, model: Model, gaps: Gaps) -> "Stages":
        if not model.depends_on_time:
            return cls(model, np.empty(0), np.zeros(gaps.end.size, np.int64), {})
        begin, end = gaps.begin.min(), gaps.end.max()
        jumps = jump_times(model, begin, end)
        edges = np.concatenate([[begin], jumps, [end]])
        times = np.append((edges[:-1] + edges[1:]) / 2, first_instants(model, gaps))
        instants, numbers = _distinct(model, times)

        first, last = jumps.searchsorted(gaps.begin, "right"), jumps.searchsorted(gaps.end)
        of_row, parts = np.where(first >= last, numbers[first], ACROSS_JUMP), {}
        of_row[gaps.stationary] = numbers[jumps.size + 1 :]
        for row in np.flatnonzero(of_row == ACROSS_JUMP).tolist():
            lengths = np.diff([gaps.begin[row], *jumps[first[row] : last[row]], gaps.end[row]])
            parts[row] = [*zip(numbers[first[row] :].tolist(), lengths.tolist(), strict=False)]
        return cls(model, instants, of_row, parts)

    def parts_of_row(self, row: int, gap: float) -> list[tuple[int, float]]:
        return self.parts.get(row) or [(int(self.instant_of_row[row]), gap)]

    def chains_of_row(self, lattice: Lattice, row: int, gap: float) -> list[tuple[Lattice, float]]:
        return [(self.of_instant(lattice, n), time) for n, time in self.parts_of_row(row, gap)]


def first_instants(model: Model, gaps: Gaps) -> Floats:
    """Return the time whose rates give each stationary start its law."""
    assert isinstance(model, RateModel)
    times = gaps.end[gaps.stationary].tolist()
    found = {time: model._first_instant(time) for time in set(times)}
    return np.array([found[time] for time in times])


def _distinct(model: Model, times: Floats) -> tuple[Floats, Ints]:
    """Return a time for each different set of rates, and which each of `times` has."""
    values = model.parameters | {"t": times}
    states = (each(0, model.agents, values).tolist() for each in time_in(model).controls)
    known: dict[tuple[float, ...], int] = {}
    numbers = np.array([known.setdefault(key, len(known)) for key in zip(*states, strict=True)])
    return times[np.unique(numbers, return_index=True)[1]], numbers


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
    before = np.append(data.t[0], data.t[:-1])
    return Gaps(np.where(data.first, data.t, before), data.t, stationary)


def band(values: Floats, weights: Floats) -> Floats:
    """Return the mean and the central 95% of nodes that stand for the values around them."""
    return np.append(weights @ values / weights.sum(), np.sort(levels(values, weights, BAND)))


def levels(values: Floats, weights: Floats, shares: Floats | tuple[float, ...]) -> Floats:
    """Return the values below which these `shares` of the weight lie."""
    held = np.flatnonzero(weights > 1e-14 * weights.max())
    chances = weights[held] / weights.sum()
    return np.asarray(np.interp(shares, np.cumsum(chances) - chances / 2, values[held]))
