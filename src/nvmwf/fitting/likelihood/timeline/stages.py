"""The rates of a series as those of a few instants. Rows between the same jumps share one."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nvmwf.core.lattices.table import Lattice
from nvmwf.core.models.base import Model
from nvmwf.core.models.typed import RateModel
from nvmwf.core.support.arrays import Floats, Ints
from nvmwf.fitting.jumps import jump_times, time_in

ACROSS_JUMP = -1  # stands for the instant of a row whose gap has several
MOST_RATES = 6e7  # of a lattice with a row for each instant, which then takes some GB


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
