"""The law of one model at its observed times, to a tolerance that holds for all steps together."""

import contextlib
import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from nvmwf.core.exact import master
from nvmwf.core.exact.propagation import Distribution
from nvmwf.core.exact.time_dependent.distance import Gauge
from nvmwf.core.exact.time_dependent.pieces import pieces_of
from nvmwf.core.exact.time_dependent.roughness import Roughness
from nvmwf.core.exact.time_dependent.solver import Solver, State
from nvmwf.core.exact.time_dependent.work import check_agents
from nvmwf.core.exact.unresolved import with_zeros
from nvmwf.core.lattices.table import OPEN, Lattice, initial_lattice, single_block
from nvmwf.core.models.base import Start
from nvmwf.core.models.observable import SHARE, Observable
from nvmwf.core.models.typed import RateModel
from nvmwf.core.support.arrays import Floats
from nvmwf.core.support.errors import AccuracyError
from nvmwf.core.support.progress import counted, when_slow

_STEP_SHARE = 0.3  # of the tolerance, which one step may take at the first attempt
_CHANCE = 3.0  # steps whose errors may add up unseen, if those of the rough law happen to cancel
_FIRST_EVENTS = 0.125  # that are expected in the first step
_LEAST_ALLOWED = 1e-14  # a step's error that rounding alone can exceed


class Followed(NamedTuple):
    """What was recorded at each time, and the largest estimated error."""

    records: list[Any]
    error: float


class Evolution:
    """One model from its start. It is followed closely enough for x and for the `observable`."""

    def __init__(
        self,
        model: RateModel,
        start: Start,
        times: Floats,
        observable: Observable,
        of_law: float = 1.0,
    ) -> None:
        """The `times` rise. An error of the law counts `of_law` times as much as a moment's."""
        check_agents(model)
        self.model, self.times = model, times
        self.pieces = pieces_of(model, times)
        states = np.arange(model.agents + 1)
        self._values = observable(states, model.agents)
        also = [SHARE(states, model.agents)] * (observable != SHARE)
        self.gauge = Gauge.of([self._values, *also], of_law)
        initial = np.tile(initial_lattice(model, start).initial(), (2, 1))
        self.initial = State(slice(0, states.size), initial).trimmed(self.gauge.negligible)
        for time in self.pieces.begin[:1]:
            up, down = model.rates_at(states[self.initial.rows], time)
            if rate := float((self.initial.parts * (up + down)).sum()):
                self.initial = self.initial._replace(length=_FIRST_EVENTS / rate)

    @contextlib.contextmanager
    def solver(self, allowed: float) -> Iterator[Solver]:
        """Yield a solver that shows its progress."""
        roughness = Roughness(self.model, self.pieces)
        with when_slow("rates in time", self.times[-1]) as bar:

            def report(time: float, _: slice) -> None:
                bar.update(max(time - bar.n, 0))

            yield Solver(self.model.rates_at, roughness, self.gauge, allowed, report)

    def ever_moving(self) -> Lattice:
        """Return a chain in which a state moves if it does in the middle of some piece."""
        states = np.arange(self.model.agents + 1)
        rates = np.zeros((2, states.size))
        middles = self.pieces.middle
        for piece in counted(range(middles.size), "rates in time"):
            rates = np.maximum(rates, self.model.rates_at(states, middles[piece]))
        return single_block(states, self.model.agents, rates[0], rates[1], 0, OPEN)

    def moments(self, law: Distribution) -> Floats:
        return np.asarray(master.mean_and_variance(law.probabilities, self._values[law.rows])[0])

    def solution(self, moments: list[Floats], error: float) -> master.Solution:
        """Gather the `moments` at the times."""
        mean, variance = np.transpose(moments)
        found = master.Solution(mean, variance, error)
        return with_zeros(found, self._values, np.where(self.times > 0, error, 0.0))

    def exact(self, record: Callable[[Distribution], Any], tolerance: float) -> Followed:
        """Pass the law at each time to `record`."""

        def attempt(allowed: float) -> Followed:
            state, records = self.initial, []
            error = _CHANCE * allowed
            with self.solver(allowed) as solver:
                for begin, end in itertools.pairwise([0.0, *self.times]):
                    state = solver.across(state, self.pieces, begin, end)
                    records.append(record(state.law()))
                    error = max(error, state.error(self.gauge))
            return Followed(records, error)

        return within(tolerance, attempt, _STEP_SHARE)


def within(tolerance: float, attempt: Callable[[float], Followed], share: float) -> Followed:
    """The steps' errors may fade or add up. If they add up too far, begin again and allow less."""
    allowed = share * tolerance
    while (found := attempt(allowed)).error > tolerance:
        allowed *= max((tolerance / found.error / 2) ** 1.2, 1e-3)
        if allowed < _LEAST_ALLOWED:
            raise AccuracyError(
                f"the rates cannot be followed to within {tolerance:g}: end the times earlier"
            )
    return found
