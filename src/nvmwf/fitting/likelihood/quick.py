"""The filter for sampled counts that a search uses. It drops far tails; bounded.py does not.

This is the forward algorithm for a hidden Markov model, with each row's law normalised. See
Rabiner, "A tutorial on hidden Markov models and selected applications in speech recognition",
Proc. IEEE 77, 257 (1989).
"""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nvmwf.core.support.arrays import Floats, log_sum, safe_log
from nvmwf.fitting.data import Data
from nvmwf.fitting.likelihood.laws.staged import StagedChain
from nvmwf.fitting.likelihood.laws.windowed import Windows
from nvmwf.fitting.likelihood.nodes import log_initial
from nvmwf.fitting.likelihood.noise import log_chances
from nvmwf.fitting.settings import Hypothesis


class QuickFilter(NamedTuple):
    data: Data
    hypothesis: Hypothesis
    chain: StagedChain
    windows: Windows
    peaks: Floats  # the highest log-likelihood that each row can have

    def terms(self, floor: float = -math.inf) -> Floats:
        """Return each row's log-likelihood, or upper bounds once they sum to less than `floor`."""
        return self._filtered(0, self.data.t.size, floor)[0]

    def last_laws(self) -> Iterator[Floats]:
        """Yield the law of the state at the last row of each run."""
        for first, last in zip(np.flatnonzero(self.data.first), self.data.last, strict=True):
            terms, law = self._filtered(int(first), int(last) + 1, -math.inf)
            if terms.sum() == -math.inf:
                return
            yield law

    def _filtered(self, row: int, stop: int, floor: float) -> tuple[Floats, Floats]:
        """Filter from `row`, where a run begins, to before `stop`. Return the terms and the law.

        The kernel takes rows until it meets one that it cannot do accurately. That row is taken by
        uniformization or, if it is too unlikely even for that, in logarithms.
        """
        initial = functools.cache(lambda instant: np.exp(self._log_initial(instant)))
        law, peaks = np.zeros(self.chain.lattice.size), self.peaks[:stop]
        below_peaks = np.zeros(stop)  # so the terms that are still to come are bounded from above
        while True:
            row = self.chain.filter(law, row, self.data.first, initial, self.windows, below_peaks)
            if row == stop or (below_peaks + peaks).sum() <= floor:
                return below_peaks + peaks, law
            step = self.chain.by_events(law, row, self.windows) or self._in_logarithms(law, row)
            below_peaks[row], law = step
            if below_peaks[row] == -math.inf:
                return below_peaks + peaks, law
            row += 1

    def _log_initial(self, instant: int) -> Floats:
        lattice = self.chain.stages.of_instant(self.chain.lattice, instant)
        return log_initial(self.hypothesis, lattice)

    def _in_logarithms(self, law: Floats, row: int) -> tuple[float, Floats]:
        """Return how far the row's term is below its peak, and the law given the row."""
        data, lattice = self.data, self.chain.lattice
        x, overdispersion = lattice.count / lattice.agents, self.hypothesis.overdispersion
        chances = log_chances(int(data.values[row]), int(data.size[row]), x, overdispersion)
        if data.first[row]:
            joint = chances + self._log_initial(self.chain.stages.instant_of_row[row])
        else:
            joint = chances + self.chain.advance_slowly(safe_log(law), row, chances)
        if (term := log_sum(joint)) == -math.inf:
            return term, law
        return term - self.peaks[row], np.exp(joint - term)
