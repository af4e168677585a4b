"""The exact solution of a model, however its rates depend on time.

They are constant, constant on another clock, or followed in steps: `dynamics_of` decides that once.
The solvers are imported only when they are needed, so that planning does not wait for numba.
"""

import contextlib
import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from nvmwf.core.exact.clock import CLOCK_ERROR, on_own_clock
from nvmwf.core.exact.pieces import MOST_HOURS, checked_seconds
from nvmwf.core.lattices import DEFAULT_RESOLUTION, OPEN, Grading, Lattice, Thresholds, full_lattice
from nvmwf.core.models.base import MAX_SPAN, STATIONARY, Model, Start, checked_model, checked_start
from nvmwf.core.models.observable import SHARE, Observable, checked_observable
from nvmwf.core.models.typed import RateModel
from nvmwf.core.models.voter import paper_model
from nvmwf.core.support import checks
from nvmwf.core.support.arrays import Floats, Frame, as_frame
from nvmwf.core.support.checks import AccuracyError

if TYPE_CHECKING:
    from nvmwf.core.exact.master import Solution
    from nvmwf.core.exact.propagation import Distribution
    from nvmwf.core.exact.time_steps import Evolution

_MAX_PROBABILITIES = 1_000_000_000  # 8 GB

ACCURACY = 1e-6  # of steps in time
# The weight of the law's error if only moments are wanted: it is mostly ripple.
_LAW_IN_MOMENTS = 0.1
_ROUGH = 1e-2  # the tolerance of those steps where a digit or two will do

Laws = tuple[Lattice, Iterable["Distribution"]]
# Chooses the states of a constant model, given its times.
LatticeOf = Callable[[Model, Floats], Lattice]

_NOTICEABLE = 1e-3  # the probability of the end, relative to that of the likeliest state that moves
_LEAST = 1e-12  # a probability that no result shows
_EARLIER = 0.5 ** np.arange(8)[::-1]  # shares of the last time at which the end is watched


def exact_moments(
    model: Model,
    start: Start,
    times: ArrayLike,
    *,
    alpha: float | None = None,
    observable: str | None = None,
) -> Frame:
    """Solve the master equation for the mean and the variance.

    Parameters
    ----------
    model
        Any model.
    start
        X at t = 0, or "stationary" to draw it from the stationary law.
    times
        Times from 0 on, in any order.
    alpha, observable
        Observe y of Eq. (4) with this exponent, or a formula such as "abs(2*x - 1)"; without
        either, x.

    Returns
    -------
    pandas.DataFrame
        Columns t, mean and variance. `attrs["error"]` is the estimated relative error.
        `attrs["source"]` is "full chain" up to N = 1e7, and for the x of the paper's model with eta
        = 0.5 at any N; otherwise it is "graded lattice". A moment that is smaller than its error is
        0. Then `attrs["zero_error"]` has that absolute error, and `attrs["notes"]` say so.

    Examples
    --------
    >>> model = nvmwf.VoterModel(1000, epsilon1=3, epsilon2=4)
    >>> nvmwf.exact_moments(model, 10, [0.01, 1], alpha=2).round(4)
          t    mean  variance
    0  0.01  0.1921    0.0035
    1  1.00  0.9201    0.1546
    """
    start, t = checked_start(model, start), checks.times(times)
    watched = observable_of(model, alpha, observable)
    solution, source = dynamics_of(model, start, t).moments(watched)
    warn_of_cut_ends(model, start, t)
    return moments_table(t, solution, source=source)


def moments_table(times: Floats, solution: "Solution", **origin: str) -> Frame:
    columns = {"t": times, "mean": solution.mean, "variance": solution.variance}
    zeros = dict(zip(("mean", "variance"), solution.zero_errors, strict=True))
    return as_frame(columns, **origin, error=solution.error, notes=solution.notes, zero_error=zeros)


def exact_distribution(model: Model, start: Start, times: ArrayLike) -> Floats:
    """Solve the master equation for the probability of every state. N is at most 1e7.

    Parameters
    ----------
    model, start, times
        As for `exact_moments`.

    Returns
    -------
    numpy.ndarray
        P(X = 0..N), a row for each time. A row is good to about 1e-10 in total, or to 1e-6 if it
        takes steps through rates that depend on t.

    Examples
    --------
    >>> model = nvmwf.VoterModel(3, epsilon1=1, epsilon2=1)
    >>> nvmwf.exact_distribution(model, 0, [0.1, 10]).round(3)
    array([[0.771, 0.19 , 0.035, 0.004],
           [0.25 , 0.25 , 0.25 , 0.25 ]])
    """
    start, t = checked_start(model, start), checks.times(times)
    _check_tabulated(model)
    if t.size * (model.agents + 1) > _MAX_PROBABILITIES:
        raise ValueError(f"times x N exceeds {_MAX_PROBABILITIES:.0e} numbers: ask for fewer times")
    order = np.argsort(t)
    result = np.zeros((t.size, model.agents + 1))
    _, found = dynamics_of(model, start, t[order]).laws(
        SHARE, lambda constant_model, _: full_lattice(constant_model, start)
    )
    for index, (rows, probabilities, _) in zip(order, found, strict=True):
        result[index, rows] = probabilities
    warn_of_cut_ends(model, start, t)
    return result


def stationary_distribution(model: Model) -> Floats:
    """Return the stationary law of the finite chain, by detailed balance. N is at most 1e7.

    Parameters
    ----------
    model
        Any model whose rates do not depend on t.

    Returns
    -------
    numpy.ndarray
        P(X = 0..N).

    Examples
    --------
    >>> nvmwf.stationary_distribution(nvmwf.VoterModel(3, epsilon1=2, epsilon2=1))
    array([0.1, 0.2, 0.3, 0.4])
    """
    check_stationary(model)
    warn_of_cut_ends(model, STATIONARY, np.zeros(1))
    _check_tabulated(model)
    return full_lattice(model, STATIONARY).initial()


def observable_of(model: Model, alpha: object, formula: object) -> Observable:
    return checked_observable(alpha, formula, model.agents, model.parameters)


def check_stationary(model: Model) -> None:
    if not checked_model(model).has_stationary_law():
        raise ValueError(
            "model: its stationary law is not unique, since a run can be trapped in more than one "
            "place: give it a way out, such as an epsilon above 0"
        )


def _check_tabulated(model: Model) -> None:
    if model.agents > MAX_SPAN:
        raise ValueError(f"agents must be at most {MAX_SPAN:.0e} here: use exact_moments")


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
    def seconds_of_steps(self, max_hours: float = MOST_HOURS) -> float:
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
        from nvmwf.core.exact.resolvent import reachable

        if lattice.stationary:
            return slice(None)
        origin = slice(lattice.start, lattice.start + 1)
        return reachable(lattice, origin, self.times.max(), log_chance)

    def seconds_of_steps(self, max_hours: float = MOST_HOURS) -> float:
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

    def seconds_of_steps(self, max_hours: float = MOST_HOURS) -> float:
        return checked_seconds(self.model, self.times, max_hours)

    def evolution(self, observable: Observable, of_law: float = 1.0) -> "Evolution":
        from nvmwf.core.exact.time_steps import Evolution

        self.seconds_of_steps()
        return Evolution(self.model, self.start, np.sort(self.times), observable, of_law)


def cut_end_notes(
    model: Model, start: Start, times: Floats, thresholds: Thresholds = OPEN
) -> list[str]:
    """Return a sentence for each cut end on which the probability presses up to the last time.

    A cut end is one at which a typed rate was set to 0. It reflects a run that the formulas would
    carry on, so the result depends on N in a way that they do not show.
    """
    dynamics = dynamics_of(model, start, times)
    last = float(dynamics.times.max())
    ends = [end for end in dynamics.model.cut_ends(last) if thresholds[end > 0] is None]
    if not ends or not (last or start == STATIONARY):
        return []
    pressed = set()
    with contextlib.suppress(AccuracyError):  # a note must not cost the result that it is about
        lattice, laws = replace(dynamics, times=last * _EARLIER).rough_laws(SHARE, thresholds)
        reached = lattice.count[dynamics.reachable(lattice, math.log(_LEAST))]
        ends = [end for end in ends if end in reached[[0, -1]]]
        per_state = (lattice.up + lattice.down > 0) / np.gradient(lattice.count)
        for law in laws if ends else ():
            chances = law.dense(lattice.size)
            least = max(_NOTICEABLE * float((chances * per_state).max()), _LEAST)
            pressed |= {end for end in ends if chances[-1 if end else 0] > least}
    return [_note(end) for end in sorted(pressed)]


def warn_of_cut_ends(
    model: Model, start: Start, times: Floats, thresholds: Thresholds = OPEN
) -> None:
    """Warn the caller of a public function."""
    for note in cut_end_notes(model, start, times, thresholds):
        warnings.warn(note, stacklevel=3)


def _note(end: int) -> str:
    if end:
        return (
            f"the probability presses on X = N = {end}, where up is cut to 0: raise agents or, "
            "if the limit is meant, multiply up by min(1, N - X)"
        )
    return (
        "the probability presses on X = 0, where down is cut to 0: "
        "if the limit is meant, multiply down by min(1, X)"
    )
