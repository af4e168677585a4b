"""Decide once how a model's rates depend on time, and give its exact laws either way.

They are constant, constant on another clock, or followed in steps. The solvers are imported only
when they are needed, so that planning does not wait for numba.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from nvmwf.core.exact.time_dependent import work
from nvmwf.core.exact.time_dependent.clock import CLOCK_ERROR, on_own_clock
from nvmwf.core.lattices.graded import DEFAULT_RESOLUTION, Grading
from nvmwf.core.lattices.table import Lattice, Thresholds, full_lattice
from nvmwf.core.models.base import Model, Start
from nvmwf.core.models.observable import Observable
from nvmwf.core.models.typed import RateModel
from nvmwf.core.models.voter import paper_model
from nvmwf.core.support.arrays import Floats

if TYPE_CHECKING:
    from nvmwf.core.exact.master import Solution
    from nvmwf.core.exact.propagation import Distribution
    from nvmwf.core.exact.time_dependent.evolution import Evolution

ACCURACY = 1e-6  # of steps in time
_LAW_IN_MOMENTS = (
    0.1  # the weight of the law's error if only moments are wanted: it is mostly ripple
)
_ROUGH = 1e-2  # their tolerance where a digit or two will do

Laws = tuple[Lattice, Iterable["Distribution"]]
# Chooses the states of a constant model, given its times.
LatticeOf = Callable[[Model, Floats], Lattice]


def dynamics_of(model: Model, start: Start, times: Floats) -> "Dynamics":
    if not (isinstance(model, RateModel) and model.depends_on_time):
        return ConstantRates(model, start, times)
    if on_clock := on_own_clock(model, times):
        constant_model, clock_times = on_clock
        return ConstantRates(constant_model, start, clock_times, CLOCK_ERROR)
    return SteppedRates(model, start, times)


@dataclass(frozen=True, eq=False)
class Dynamics(ABC):
    """The model and the times that stand for those which were asked for."""

    bytes_a_state: ClassVar[int] = 150  # that the solver or a sampler may take
    model: Model
    start: Start
    times: Floats

    @abstractmethod
    def moments(self, observable: Observable) -> tuple["Solution", str]:
        """Return the exact moments at times in any order, and the kind of their lattice."""

    @abstractmethod
    def laws(self, observable: Observable, lattice_of: LatticeOf, error: float = ACCURACY) -> Laws:
        """Return the states, and their law at the rising times, to within `error` at least."""

    @abstractmethod
    def reachable(self, lattice: Lattice, log_chance: float) -> slice:
        """Return rows that a run leaves by the last time with a chance below exp(`log_chance`)."""

    @abstractmethod
    def seconds_of_steps(self, max_hours: float = work.MOST_HOURS) -> float:
        """Estimate what steps in time add to the exact solution, and refuse too much."""

    def rough_laws(self, observable: Observable, thresholds: Thresholds) -> Laws:
        """Return `laws` for what needs only a digit or two. Their lattice is not checked."""

        def lattice_of(model: Model, times: Floats) -> Lattice:
            if model.grading_obstacle() or observable.features(model.agents).are_too_many:
                return full_lattice(model, self.start, thresholds)
            grading = Grading.of(model, self.start, times, thresholds).with_features(observable)
            # The paper's drift is linear, so gaps that are too wide for it change little.
            return grading.lattice(DEFAULT_RESOLUTION, follow_drift=not paper_model(model))

        return self.laws(observable, lattice_of, _ROUGH)


@dataclass(frozen=True, eq=False)
class ConstantRates(Dynamics):
    clock_error: float = 0.0

    def moments(self, observable: Observable) -> tuple["Solution", str]:
        from nvmwf.core.exact.reference import constant_moments

        solution, source = constant_moments(self.model, self.start, self.times, observable)
        return solution._replace(error=solution.error + self.clock_error), source

    def laws(self, observable: Observable, lattice_of: LatticeOf, error: float = ACCURACY) -> Laws:
        from nvmwf.core.exact.propagation import distributions

        lattice = lattice_of(self.model, self.times)
        return lattice, distributions(lattice, self.times)

    def reachable(self, lattice: Lattice, log_chance: float) -> slice:
        from nvmwf.core.exact.laplace.truncation import reachable

        if lattice.stationary:
            return slice(None)
        origin = slice(lattice.start, lattice.start + 1)
        return reachable(lattice, origin, self.times.max(), log_chance)

    def seconds_of_steps(self, max_hours: float = work.MOST_HOURS) -> float:
        return 0.0


@dataclass(frozen=True, eq=False)
class SteppedRates(Dynamics):
    bytes_a_state = 700
    model: RateModel

    def moments(self, observable: Observable) -> tuple["Solution", str]:
        evolution = self.evolution(observable, _LAW_IN_MOMENTS)
        records, error = evolution.exact(evolution.moments, ACCURACY)
        found = evolution.solution(records, error + CLOCK_ERROR)
        order = self.times.argsort().argsort()
        return found._replace(mean=found.mean[order], variance=found.variance[order]), "full chain"

    def laws(self, observable: Observable, lattice_of: LatticeOf, error: float = ACCURACY) -> Laws:
        evolution = self.evolution(observable)
        return evolution.ever_moving(), evolution.exact(lambda law: law, error).records

    def reachable(self, lattice: Lattice, log_chance: float) -> slice:
        return slice(None)

    def seconds_of_steps(self, max_hours: float = work.MOST_HOURS) -> float:
        return work.checked_seconds(self.model, self.times, max_hours)

    def evolution(self, observable: Observable, of_law: float = 1.0) -> "Evolution":
        from nvmwf.core.exact.time_dependent.evolution import Evolution

        self.seconds_of_steps()
        return Evolution(self.model, self.start, np.sort(self.times), observable, of_law)
