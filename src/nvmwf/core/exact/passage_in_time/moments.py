"""The moments of a passage time under rates that depend on t, which need all of time.

The runs are followed until those that are left could add nothing, even in the deepest well
that they might find. Whatever they still could change when the work is used up is NaN, and never
a truncated value.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from nvmwf.core.exact.passage_in_time.absorption import (
    PLACES,
    TO_SERIES,
    StoppedChain,
    Stretch,
    Waiting,
)
from nvmwf.core.exact.passage_in_time.traps import Traps
from nvmwf.core.exact.passage_in_time.wells import log_moments_of_rest
from nvmwf.core.exact.time_dependent.evolution import Followed, within
from nvmwf.core.support.arrays import Floats
from nvmwf.core.support.errors import AccuracyError

_TOLERANCE, _STEP_SHARE = 1e-5, 3e-3  # between the two laws, of which the fine one is far better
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

    (sums,) = within(_TOLERANCE, attempt, _STEP_SHARE).records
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
