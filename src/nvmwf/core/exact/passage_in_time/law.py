"""First passage under rates that depend on t: on the constant model's clock, or in steps."""

import functools
import itertools

import numpy as np
from numpy.typing import ArrayLike

from nvmwf.core.exact import passage
from nvmwf.core.exact.cut_ends import cut_end_notes
from nvmwf.core.exact.dynamics import ACCURACY
from nvmwf.core.exact.passage import FirstPassage
from nvmwf.core.exact.passage_in_time.absorption import StoppedChain, Waiting
from nvmwf.core.exact.passage_in_time.moments import passage_moments
from nvmwf.core.exact.reference import reference
from nvmwf.core.exact.time_dependent import work
from nvmwf.core.exact.time_dependent.clock import SharedClock, clock_of
from nvmwf.core.exact.time_dependent.evolution import Followed, within
from nvmwf.core.exact.time_dependent.pieces import pieces_of
from nvmwf.core.lattices.table import Lattice, Thresholds
from nvmwf.core.models.base import Model, Start
from nvmwf.core.models.typed import RateModel
from nvmwf.core.support import checks
from nvmwf.core.support.arrays import Floats, Ints

_STEP_SHARE = 0.1  # of the accuracy, which one step may take at the first attempt
_MOST_STEPPED = 20_000  # states; beyond them the moments on a clock come from a graded lattice


def passage_of(model: Model, start: Start, thresholds: Thresholds) -> FirstPassage:
    """Return the law of the passage time, whatever the rates."""
    if not (isinstance(model, RateModel) and model.depends_on_time):
        return FirstPassage(model, start, thresholds)
    if clock := clock_of(model):
        return _OnClock(clock, int(start), thresholds)
    return _InSteps(StoppedChain.of(model, int(start), thresholds))


class _InSteps(FirstPassage):
    def __init__(self, chain: StoppedChain) -> None:
        self._chain, self.source = chain, "full chain"
        found = passage_moments(chain)
        self.mean, self.variance, self.notes = found.mean, found.variance, found.notes
        self.lower_probability, self.upper_probability = found.probabilities.tolist()
        self.lower_mean, self.upper_mean = found.means.tolist()
        self._surprises = [] if found.is_finished else found.notes[-1:]
        if self.mean < np.inf:
            start, typical = int(chain.states[chain.start]), np.array([self.mean])
            pressed = cut_end_notes(chain.model, start, typical, chain.thresholds)
            self.notes, self._surprises = self.notes + pressed, self._surprises + pressed

    def survival(self, times: ArrayLike) -> Floats:
        return np.asarray(np.clip(self._curves(times)[0], 0.0, 1.0))

    def density(self, times: ArrayLike) -> Floats:
        return np.asarray(np.maximum(self._curves(times)[1], 0.0))

    def _curves(self, times: ArrayLike) -> Floats:
        rising, places = np.unique(checks.times(times), return_inverse=True)
        work.checked_seconds(self._chain.model, rising, work.MOST_HOURS)
        found = within(ACCURACY, functools.partial(self._followed, rising), _STEP_SHARE).records
        return np.transpose(found)[:, places].reshape(2, *np.shape(times))

    def _followed(self, times: Floats, allowed: float) -> Followed:
        """Record the survival and the flux into the thresholds."""
        chain, pieces = self._chain, pieces_of(self._chain.model, times)
        waiting, records, error = Waiting(chain, allowed), [], 0.0
        state, beside = waiting.state, (chain.ends[0] + 1, chain.ends[1] - 1)
        with waiting.solver(pieces) as solver:
            for begin, end in itertools.pairwise([0.0, *times]):
                state = solver.across(state, pieces, begin, end)
                survival = 1 - state.in_rows(chain.ends).sum(axis=1)
                flux = np.zeros(2)
                if (held := state.in_rows(beside)).any():  # the rates may be infinite at t = 0
                    (_, up), (down, _) = chain.rates(np.array(beside), np.array([end]))
                    flux = held @ [down, up]
                records.append((survival[0], flux[0]))
                of_flux = end * np.ptp(flux) / (1 + end * abs(flux[0]))
                error = max(error, np.ptp(survival), of_flux)
        return Followed(records, error)


class _OnClock(_InSteps):
    """The curves are the constant model's. The moments weigh them by t, and so take steps."""

    def __init__(self, clock: SharedClock, start: int, thresholds: Thresholds) -> None:
        self._clock, self._thresholds = clock, thresholds
        problem = clock.constant, start, np.empty(0), passage.passage_moments(thresholds)
        self._lattice = reference(*problem, thresholds=thresholds).lattice
        lattice, source, _ = reference(*problem, thresholds=thresholds, most=_MOST_STEPPED)
        rates = functools.partial(_times_factor, lattice, clock)
        constant = np.array([lattice.up, lattice.down])
        super().__init__(
            StoppedChain(clock.model, lattice.count, rates, lattice.start, thresholds, constant)
        )
        self.source = source

    def survival(self, times: ArrayLike) -> Floats:
        readings = self._clock.readings(checks.times(times))
        return FirstPassage.survival(self, readings).reshape(np.shape(times))

    def density(self, times: ArrayLike) -> Floats:
        at = checks.times(times)
        density = FirstPassage.density(self, self._clock.readings(at))
        density[density > 0] *= self._clock.factor(at[density > 0])  # f may be infinite at t = 0
        return density.reshape(np.shape(times))


def _times_factor(lattice: Lattice, clock: SharedClock, rows: Ints, times: Floats) -> Floats:
    factor = clock.factor(times)
    return np.array([lattice.up[rows] * factor, lattice.down[rows] * factor])
