"""log P of one step between exact counts, during which the rates jump."""

import math
from typing import NamedTuple

import numpy as np

from nvmwf.core.support.arrays import Floats, safe_log
from nvmwf.core.support.errors import AccuracyError
from nvmwf.fitting.likelihood.laws.slow import Parts, advance_slowly, within_reach
from nvmwf.fitting.likelihood.laws.staged import through
from nvmwf.fitting.likelihood.laws.windowed import is_accurate

_ORDINARY = -25.0  # log of a probability below any that the quick steps give
_MARGIN = 21.0  # what leaves the rows in use is less likely than the result by exp(-_MARGIN)
_ROUNDING = 1e-14  # of the quick steps, beyond their own estimate
_MOST_ROWS = 2_000_000  # for which an unlikely step needs tables of 3 GB


class Across(NamedTuple):
    parts: Parts
    source: int
    target: int

    def log_chance(self, floor: float) -> float:
        """Return log P or, if that is below `floor`, an upper bound."""
        parts, state, target = self._on_rows(_ORDINARY)
        law, error = through(parts, state)
        if is_accurate(law[target], error):
            return math.log(law[target])
        if (bound := math.log(min(law[target] + error + _ROUNDING, 1.0))) < floor:
            return bound
        lowest = min(bound, _ORDINARY)
        while True:
            parts, state, target = self._on_rows(lowest := 2 * lowest)
            found = _slowly(parts, state, target)[target]
            if found > lowest or state.size == self.parts[0][0].size or found == -math.inf:
                return float(found)
            if lowest < floor:
                return lowest
            lowest = float(found)

    def quantiles(self) -> tuple[float, float]:
        parts, state, target = self._on_rows(_ORDINARY)
        law, error = through(parts, state)
        law = law if is_accurate(1.0, error) else np.exp(_slowly(parts, state, None))
        return float(law[:target].sum()), float(law[: target + 1].sum())

    def _on_rows(self, log_p: float) -> tuple[Parts, Floats, int]:
        """Return the chains on which exp(`log_p`) depends, the first law, and the target's row."""
        low, high = sorted((self.source, self.target))
        rows = within_reach(self.parts, slice(low, high + 1), log_p - _MARGIN)
        if rows.stop - rows.start > _MOST_ROWS:
            raise AccuracyError(
                f"agents: a step across a jump spreads over more than {_MOST_ROWS:.0e} states: "
                "lower agents, or give the counts as samples, with a column n"
            )
        state = 1.0 * (np.arange(rows.start, rows.stop) == self.source)
        near = [(lattice.part(rows), time) for lattice, time in self.parts]
        return near, state, self.target - rows.start


def _slowly(parts: Parts, state: Floats, target: int | None) -> Floats:
    wanted = None if target is None else safe_log(1.0 * (np.arange(state.size) == target))
    return advance_slowly(parts, safe_log(state), wanted)
