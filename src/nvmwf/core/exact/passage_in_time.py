"""First passage under rates that depend on t: on the constant model's clock, or in steps.

The moments need all of time. The runs are followed until those that are left could add nothing,
even in the deepest well that they might find. Whatever they still could change when the work is
used up is NaN, and never a truncated value.
"""

import functools
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from nvmwf.core.exact import passage
from nvmwf.core.exact.absorption import (
    PLACES,
    TO_SERIES,
    StoppedChain,
    Stretch,
    Traps,
    Waiting,
    log_moments_of_rest,
)
from nvmwf.core.exact.clock import SharedClock, clock_of
from nvmwf.core.exact.passage import FirstPassage
from nvmwf.core.exact.pieces import MOST_HOURS, checked_seconds, pieces_of
from nvmwf.core.exact.reference import reference
from nvmwf.core.exact.solution import ACCURACY, cut_end_notes
from nvmwf.core.exact.time_steps import Followed, within
from nvmwf.core.lattices import Lattice, Thresholds
from nvmwf.core.models.base import Model, Start
from nvmwf.core.models.typed import RateModel
from nvmwf.core.support import checks
from nvmwf.core.support.arrays import Floats, Ints
from nvmwf.core.support.checks import AccuracyError

_STEP_SHARE = 0.1  # of the accuracy, which one step may take at the first attempt
_MOST_STEPPED = 20_000  # states; beyond them the moments on a clock come from a graded lattice

_TOLERANCE = 1e-5  # of a moment, between the two laws, of which the fine one is far better
_MOMENT_STEP_SHARE = 3e-3  # of that, which one step may take at the first attempt
_POWERS = np.arange(3)[:, None]  # of T
# The share of a moment that the runs which are left may stand for: when they are no longer
# followed, and at most, for the moment to be given.
_ENOUGH, _UNFINISHED = 1e-8, 1e-6
_FADED = 1e-25  # the same while work is cheap
_LARGEST_LOG = 400.0  # of a moment, so that its products fit a float
_RARE, _RAREST = 1e-6, 1e-20  # probabilities of a threshold that are not refined, and not followed
_FEW_DIGITS = 1e-3  # the relative error that is allowed to the moments of a rare threshold
_GROWTH, _LEAST_GROWTH = 4.0, 1.05  # of the time until which the rates are looked at
_FIRST_LOOK, _LATEST = 1e-3, 1e60  # such times: in units of the first event's, and in any unit
# The work is counted, and not timed, so that every machine gives the same answer. In seconds:
_A_PLAN, _A_ROW = 3e-4, 8e-7  # of the solver's steps
_ALLOWED, _ALLOWED_A_ROW, _MOST_ALLOWED = 30.0, 2e-3, 3600.0
_CHEAP = 0.1  # of the allowed work; beyond it, a survival that would take too long is given up
_TYPICAL_FADING = math.log(1e-12)  # of the survival, by the time that is enough

_WEIGHTS = chebyshev.chebval(1.0, chebyshev.chebint(TO_SERIES, lbnd=-1)) / 2  # Clenshaw and Curtis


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
        checked_seconds(self._chain.model, rising, MOST_HOURS)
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


class PassageMoments(NamedTuple):
    """Pairs are for the lower and the upper threshold."""

    mean: float
    variance: float
    probabilities: Floats
    means: Floats
    notes: list[str]
    is_finished: bool


def passage_moments(chain: StoppedChain) -> PassageMoments:
    traps = Traps(chain)

    def attempt(allowed: float) -> Followed:
        sums = _Sums(chain, traps, allowed)
        return Followed([sums], sums.error)

    (sums,) = within(_TOLERANCE, attempt, _MOMENT_STEP_SHARE).records
    return _judged(sums, traps)


class _Sums:
    """`sums` has the integrals of T^k over the arrivals: by fine or rough law, k, and threshold."""

    def __init__(self, chain: StoppedChain, traps: Traps, allowed: float) -> None:
        self.waiting, self.sums = Waiting(chain, allowed, _RAREST), np.zeros((2, 3, 2))
        self.waiting.report, self._seconds = self._count_work, 0.0
        self._allowed = min(_ALLOWED + _ALLOWED_A_ROW * chain.states.size, _MOST_ALLOWED)
        self.obstacle = "which is as far as the allowed work goes"
        # What the other runs could add to the integrals: the waiting ones over their share, and
        # at the end all that are not followed.
        self._per_weight, self._rest = np.zeros((2, 3, 1))
        stretches = self._all_of_time(traps)
        rest = self._follow(stretches, traps)
        if self.waiting.weight > self.waiting.unseen:
            self._per_weight = rest / self.waiting.weight
            if not self._is_done(_ENOUGH):
                rest = self._follow(stretches, traps)
        self._per_weight, self._rest = np.zeros((3, 1)), rest

    def _follow(self, stretches: Iterator[Stretch], traps: Traps) -> Floats:
        for stretch in stretches:
            self.sums += _integrals(stretch)
            if self._is_done(_FADED):
                break
        logs = np.minimum(log_moments_of_rest(traps, self.waiting), _LARGEST_LOG)
        return np.append(0.0, np.exp(logs))[:, None]

    def left(self, sums: Floats) -> Floats:
        """Return the share of these `sums` that the other runs could add."""
        leniency = np.where(
            (sums[0] > _RARE) | (self.waiting.weight > _RARE), 1.0, _UNFINISHED / _FEW_DIGITS
        )
        of_waiting = self.waiting.weight * np.maximum(self.waiting.now**_POWERS, self._per_weight)
        added = leniency * np.maximum(of_waiting, self._rest)
        return np.asarray(added / (sums + _UNFINISHED * added + 1e-300))

    @property
    def errors(self) -> Floats:
        """The largest relative difference of the two laws, for each threshold."""
        fine, rough = self.sums
        return np.asarray((np.abs(rough - fine) / np.maximum(fine, 1e-300)).max(axis=0))

    @property
    def error(self) -> float:
        is_finished = self.left(self.sums[0])[0] <= _UNFINISHED
        return float((self.errors * (self.sums[0, 0] > _RARE) * is_finished).max())

    def _all_of_time(self, traps: Traps) -> Iterator[Stretch]:
        """Look ever further ahead, but less far where the rates are invalid or too rough."""
        waiting, growth = self.waiting, _GROWTH
        reached = _FIRST_LOOK * waiting.chain.first_event()
        while waiting.weight and reached < _LATEST:
            try:
                lost = traps.after(waiting.now) if waiting.now else None
                yield from waiting.stretches(reached * growth, lost)
                reached *= growth
            except (ValueError, AccuracyError) as error:
                if not waiting.now:
                    raise
                if (growth := math.sqrt(growth)) < _LEAST_GROWTH:
                    self.obstacle = f"beyond which the rates cannot be followed ({error})"
                    return

    def _count_work(self, rows: slice) -> None:
        self._seconds += _A_PLAN + _A_ROW * (rows.stop - rows.start)

    def _is_done(self, faded: float) -> bool:
        seen = self.sums[0][:, self.sums[0, 0] > _RAREST]
        left = self.left(seen).max() if seen.size else self.waiting.weight / _RAREST
        if self._seconds < _CHEAP * self._allowed:
            return bool(left <= faded)
        fading = math.log(self.waiting.weight or 1e-300) / _TYPICAL_FADING
        return bool(left <= _ENOUGH or self._seconds > self._allowed * min(fading / _CHEAP, 1.0))


def _integrals(stretch: Stretch) -> Floats:
    """Integrate T^k by parts, with the arrived probability A: t^k A - k (integral of t^(k-1) A)."""
    begin, end, arrived = stretch
    times = begin + (end - begin) * (1 + PLACES) / 2
    slopes = np.array([np.zeros(times.size), np.ones(times.size), 2 * times])
    below = np.einsum("kp,plt->lkt", (end - begin) * _WEIGHTS * slopes, arrived)
    return np.asarray(end**_POWERS * arrived[-1, :, None] - below)


def _judged(found: _Sums, traps: Traps) -> PassageMoments:
    """Keep what the waiting runs cannot change, and say what is missing."""
    waiting, sums, notes = found.waiting, found.sums[0].copy(), []
    is_lost = (sums[0] <= _RAREST) | (found.errors > _FEW_DIGITS)
    for end, name in enumerate(("lower", "upper")):
        if is_lost[end] and sums[0, end] and waiting.weight <= _UNFINISHED:
            bound = max(10 * abs(found.sums[:, 0, end]).max(), _RAREST)
            notes.append(f"{name}_probability is given as 0, which holds to within {bound:.0e}")

    total = sums.sum(axis=1, keepdims=True)
    chance, first, second = np.where(found.left(total) <= _UNFINISHED, total, np.nan)[:, 0]
    sums[(found.left(sums) > _UNFINISHED) | is_lost] = np.nan
    probabilities = np.where(is_lost & (waiting.weight <= _UNFINISHED), 0.0, sums[0])
    trap = traps.reached(waiting.visited, waiting.now)
    possible = traps.nearest(traps.log_chances(waiting.visited, waiting.now))
    reason = (
        f"the survival is still {waiting.weight:.3g} at t = {waiting.now:.3g}, {found.obstacle}"
    )
    if waiting.weight * waiting.now**2 <= _UNFINISHED * total[2, 0]:
        reason = "a well may hold a few runs for long enough to change that"
    if trap is not None:
        mean = variance = math.inf
        notes.append(f"the mean passage time is infinite, since a run can be trapped at X = {trap}")
    elif possible is not None:
        mean = variance = math.nan
        reason = f"a few runs may be trapped at X = {possible}"
    else:
        mean, variance = first / chance, second / chance - (first / chance) ** 2

    wanted = {"mean": mean, "variance": variance, "probabilities": probabilities.sum()}
    wanted["mean at a threshold"] = sums[1, ~is_lost].sum()
    if missing := [name for name, value in wanted.items() if math.isnan(value)]:
        notes.append(
            f"the passage time's {', '.join(missing)} cannot be given: {reason}; "
            "the curves of survival and density hold"
        )
    means = sums[1] / sums[0]
    return PassageMoments(float(mean), float(variance), probabilities, means, notes, not missing)
