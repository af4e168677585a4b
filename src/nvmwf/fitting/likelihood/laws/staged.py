"""The hidden chain of a series whose rates are constant, or constant between jumps."""

import functools
import math
from collections.abc import Callable

import numpy as np

from nvmwf.core.exact.laplace.contour import interleaved
from nvmwf.core.exact.laplace.resolvent import solve
from nvmwf.core.lattices.table import Lattice
from nvmwf.core.support.arrays import OFFSET, Bools, Floats, safe_log
from nvmwf.fitting.likelihood.laws.slow import Parts, advance_slowly
from nvmwf.fitting.likelihood.laws.windowed import HiddenChain, Schedule, Windows, is_accurate
from nvmwf.fitting.likelihood.timeline.stages import ACROSS_JUMP, Stages

_KEPT = 4  # tables of chains: enough for a campaign that is switched on and off
_CONTOUR = interleaved(1.0, 1.45, 32, 26.0)  # for the time 1, and good to 1e-12
_TWO_RULES = _CONTOUR.factors(1.0) * (np.arange(_CONTOUR.nodes.size) % 2 == [[0], [1]])


class StagedChain:
    """The `lattice` is that of the `stages`. Its methods are those of `HiddenChain`."""

    def __init__(
        self, lattice: Lattice, stages: Stages, schedule: Schedule, backwards: bool = False
    ) -> None:
        self.lattice, self.stages = lattice, stages
        self._gaps, self._backwards = schedule.gaps, backwards

        @functools.lru_cache(maxsize=_KEPT)
        def chain(instant: int) -> HiddenChain:
            return HiddenChain(stages.of_instant(lattice, instant), schedule, backwards)

        self._chain = chain

    def filter(
        self,
        state: Floats,
        row: int,
        begins: Bools,
        initial: Callable[[int], Floats],
        windows: Windows,
        terms: Floats,
    ) -> int:
        """Take the rows of one stage after the other, and stop at a gap across a jump."""
        of_row = self.stages.instant_of_row[: terms.size]
        while row < terms.size and (instant := int(of_row[row])) != ACROSS_JUMP:
            stop = row + (int((of_row[row:] != instant).argmax()) or terms.size - row)
            first = initial(instant) if begins[row:stop].any() else state
            row = self._chain(instant).filter(state, row, begins, first, windows, terms[:stop])
            if row < stop:
                break
        return row

    def by_events(self, state: Floats, row: int, windows: Windows) -> tuple[float, Floats] | None:
        if row not in self.stages.parts:
            return self._chain(self.stages.instant_of_row[row]).by_events(state, row, windows)
        predicted, error = through(self._parts(row), state)
        joint = windows.weighed(predicted, row)
        chance = float(joint.sum())
        return (math.log(chance), joint / chance) if is_accurate(chance, error) else None

    def advance(self, logs: Floats, row: int, wanted: Floats | None = None) -> Floats:
        """Return `logs` after the gap before `row`; accurate in the mean of exp(`wanted`)."""
        if not self._gaps[row] or (row in self.stages.parts and self._backwards):
            return self.advance_slowly(logs, row, wanted)
        state = np.exp(logs - logs.max())
        if row in self.stages.parts:
            state, error = through(self._parts(row), state)
        else:
            state, error = self._chain(self.stages.instant_of_row[row]).predict(state, row)
        weights = np.ones(logs.size) if wanted is None else np.exp(wanted - wanted.max())
        if is_accurate(float(state @ weights) / (state.sum() or 1.0), error):
            return np.asarray(safe_log(state) + logs.max())
        return self.advance_slowly(logs, row, wanted)

    def advance_slowly(self, logs: Floats, row: int, wanted: Floats | None = None) -> Floats:
        if not self._gaps[row]:
            return logs
        return advance_slowly(self._parts(row), logs, wanted, self._backwards)

    def _parts(self, row: int) -> Parts:
        return self.stages.chains_of_row(self.lattice, row, float(self._gaps[row]))


def through(parts: Parts, state: Floats) -> tuple[Floats, float]:
    """Carry `state` through the chains by quick steps. Return it with its absolute error."""
    total = 0.0
    for lattice, time in parts:
        with np.errstate(all="ignore"):  # under a strong drift both rules diverge
            even, odd = solve(lattice, state + OFFSET, _CONTOUR.nodes / time, _TWO_RULES / time)
            errors = np.abs(even - odd)
            state, total = np.where(even + odd > errors, even + odd, 0.0), total + errors.sum()
    return (state, total) if total < 1 else (np.zeros(state.size), math.inf)
