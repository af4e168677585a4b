"""Sampled counts: the state X is hidden, and each row is a count among n drawn from it.

This is a hidden Markov model. With the law f of the state after the row before, and the chance
c(X) of the row's count, the forward algorithm takes

    p = f exp(Q gap),    L = sum of p c,    f = p c / L,

where L is the row's likelihood. Going backwards likewise gives the state given all rows. See
Rabiner, "A tutorial on hidden Markov models and selected applications in speech recognition", Proc.
IEEE 77, 257 (1989). The states are the nodes of a lattice, whose number is free of N:
extrapolation.py chooses them.

c is binomial or, with an `overdispersion` r, beta-binomial. r is the correlation between two
members of a sample, which multiplies the variance by 1 + (n - 1) r.

A search takes `QuickFilter`, which drops far tails. Before a value is reported, `bounded_terms` has
to confirm it, and takes over if it does not.
"""

import functools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple, cast

import numpy as np
from scipy.special import betainc

from nvmwf.core.exact.contours import are_even, group_steps
from nvmwf.core.lattices import Lattice
from nvmwf.core.support.arrays import Floats, Ints, log_sum, safe_log
from nvmwf.core.support.jit import Compiled, inlined
from nvmwf.fitting.data import Data
from nvmwf.fitting.likelihood.extrapolation import WHOLE, OnLattices, log_initial
from nvmwf.fitting.likelihood.observation import (
    REPORTED_ERROR,
    Law,
    Quantiles,
    Stages,
    Timeline,
    band,
    gaps_of,
)
from nvmwf.fitting.likelihood.unlikely_steps import LOWER, SPAN, UPPER, BoundedSteps, refinements
from nvmwf.fitting.likelihood.windowed import Schedule, StagedChain, Windows
from nvmwf.fitting.settings import Hypothesis

_CONFIRMED_LEVEL = 2  # a coarse lattice has the same tails as a finer one, and takes far less time
_LIKELY = -30.0  # log-probability of the nodes that matter to a quantile

_MAX_ROW_STEPS = 5e8  # for the whole series: about a minute
_KEPT_PARTS = 8  # tables of steps, beyond those that a constant model has
_BRACKET = 1e-6  # between the two results
_ROUNDING = 1e-9  # of one step's bounds

_RULED_OUT = 34.0  # a share is, if a sample is less likely there by so much in the logarithm
_FIRST_ROOM = 2**16  # weights, which is enough for most series
_LARGEST_SUM = 5000  # beyond this size, a Beta law stands in for the sum over counts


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
        return log_initial(self.hypothesis.start, self.chain.stages, instant, self.chain.lattice)

    def _in_logarithms(self, law: Floats, row: int) -> tuple[float, Floats]:
        """Return how far the row's term is below its peak, and the law given the row."""
        data, lattice = self.data, self.chain.lattice
        shares, scatter = with_logs(lattice.count / lattice.agents), self.hypothesis.overdispersion
        chances = log_chances(int(data.values[row]), int(data.size[row]), shares, scatter)
        if data.first[row]:
            joint = chances + self._log_initial(self.chain.stages.instant_of_row[row])
        else:
            joint = chances + self.chain.advance_slowly(safe_log(law), row, chances)
        if (term := log_sum(joint)) == -math.inf:
            return term, law
        return term - self.peaks[row], np.exp(joint - term)


class SampledCounts(OnLattices):
    def __init__(self, data: Data, agents: int, resolved: float = 1.0) -> None:
        super().__init__(data, agents, resolved)
        self._is_bounded = False
        # By the number of nodes: the nodes and the overdispersion that the last windows were for.
        self._known_windows: dict[int, tuple[Ints, float, tuple[Windows, Floats]]] = {}

    def verified(self, hypothesis: Hypothesis) -> float:
        if not self._may_skip_states(hypothesis, REPORTED_ERROR):
            self._prepare_for(hypothesis)
            self._levels = [WHOLE]
            return float(self._bounded_terms(hypothesis, self._lattice(hypothesis, WHOLE)).sum())
        value, level = self.choose_resolution(hypothesis, REPORTED_ERROR), self._levels[0]
        self._warn_of_shortfall()
        level = _CONFIRMED_LEVEL if level == WHOLE else min(level, _CONFIRMED_LEVEL)
        lattice = self._lattice(hypothesis, level)
        quick = self._quick_filter(hypothesis, lattice).terms().sum()
        bounded = self._bounded_terms(hypothesis, lattice).sum()
        if self._is_bounded or math.isclose(quick, bounded, abs_tol=REPORTED_ERROR / 4):
            return value
        self._is_bounded = True
        return self.choose_resolution(hypothesis, REPORTED_ERROR)

    def quantiles(self, hypothesis: Hypothesis) -> Quantiles:
        data, lattice = self.data, self._lattice(hypothesis, self._levels[-1])
        ends = np.empty((data.t.size, 2))
        for row, (predicted, _, _) in enumerate(self._forwards(hypothesis, lattice)):
            likely, count = predicted > _LIKELY, int(data.values[row])
            x, size = lattice.count[likely] / self._agents, int(data.size[row])
            chances = self._log_chances(hypothesis, row, with_logs(x))
            mass = np.exp(predicted[likely] + chances).sum()
            below = np.exp(predicted[likely]) @ at_most(
                count - 1, size, x, hypothesis.overdispersion
            )
            ends[row] = below, below + mass
        return Quantiles(np.arange(data.t.size), *ends.T)

    def states(self, hypothesis: Hypothesis) -> Floats:
        """Weigh each row's filtered law by the likelihood of the later rows, given the state."""
        data, lattice = self.data, self._lattice(hypothesis, self._levels[-1])
        filtered = [logs for _, logs, _ in self._forwards(hypothesis, lattice)]
        chain = self._chain(hypothesis, lattice, backwards=True)
        bands, x = np.empty((data.t.size, 3)), lattice.count / self._agents
        for row in reversed(range(data.t.size)):
            if row + 1 == data.t.size or data.first[row + 1]:
                later = np.zeros(x.size)
            else:
                later = later + self._log_chances(hypothesis, row + 1, with_logs(x))
                later = chain.advance(later - later.max(), row + 1, filtered[row])
            both = filtered[row] + later
            bands[row] = band(x, np.exp(both - both.max()))
        return bands

    def last_laws(self, hypothesis: Hypothesis) -> Iterator[Law]:
        lattice = self._lattice(hypothesis, self._levels_for_drift(self._levels, hypothesis)[-1])
        return (Law(lattice.count, x) for x in self._quick_filter(hypothesis, lattice).last_laws())

    def _forwards(
        self, hypothesis: Hypothesis, lattice: Lattice
    ) -> Iterator[tuple[Floats, Floats, float]]:
        """Yield each row's log-probabilities of all nodes before and after it, and its term."""
        timeline, chain = self._timeline(hypothesis), self._chain(hypothesis, lattice)
        logs, shares = np.empty(0), with_logs(lattice.count / self._agents)
        for row, first in enumerate(self.data.first):
            chances = self._log_chances(hypothesis, row, shares)
            if first:
                instant = timeline.instant_of_row[row]
                predicted = log_initial(hypothesis.start, timeline, instant, lattice)
            else:
                predicted = chain.advance(logs, row, chances)
            term = log_sum(predicted + chances)
            logs = predicted + chances - (term if term > -math.inf else 0.0)
            yield predicted, logs, term

    def _log_chances(self, hypothesis: Hypothesis, row: int, shares: Floats) -> Floats:
        count, size = int(self.data.values[row]), int(self.data.size[row])
        return np.asarray(log_chances(count, size, shares, hypothesis.overdispersion))

    # Rates that are constant between jumps. smooth.py replaces these for other rates.

    def _new_timeline(self, hypothesis: Hypothesis) -> Timeline:
        return Stages.of(hypothesis.model, gaps_of(self.data, hypothesis.start))

    def _chain(self, hypothesis: Hypothesis, lattice: Lattice, backwards: bool = False) -> Any:
        stages = cast(Stages, self._timeline(hypothesis))
        return StagedChain(lattice, stages, self._schedule, backwards)

    @functools.cached_property
    def _schedule(self) -> Schedule:
        return Schedule.of(self.data.gaps)

    def _filtered(self, hypothesis: Hypothesis, lattice: Lattice, floor: float) -> Floats:
        if self._is_bounded:
            return self._bounded_terms(hypothesis, lattice, floor)
        return self._quick_filter(hypothesis, lattice).terms(floor)

    def _bounded_terms(
        self, hypothesis: Hypothesis, lattice: Lattice, floor: float = -math.inf
    ) -> Floats:
        stages = cast(Stages, self._timeline(hypothesis))
        return bounded_terms(self.data, hypothesis, lattice, stages, floor)

    def _quick_filter(self, hypothesis: Hypothesis, lattice: Lattice) -> QuickFilter:
        data, nodes, overdispersion = self.data, lattice.count, hypothesis.overdispersion
        known = self._known_windows.get(nodes.size)
        if not known or known[0] is not nodes or known[1] != overdispersion:
            windows = sample_windows(data.values, data.size, nodes / self._agents, overdispersion)
            known = self._known_windows[nodes.size] = nodes, overdispersion, windows
        return QuickFilter(data, hypothesis, self._chain(hypothesis, lattice), *known[2])


def bounded_terms(
    data: Data, hypothesis: Hypothesis, lattice: Lattice, stages: Stages, floor: float = -math.inf
) -> Floats:
    """Return each row's log-likelihood, or upper bounds if they sum to less than `floor`.

    This filter is accurate however unlikely the series is. It runs twice, on upper and on lower
    bounds of each probability (see unlikely_steps.py), in steps that shrink until the two agree.
    """
    nodes = lattice.count
    shares = with_logs(nodes / hypothesis.model.agents)
    groups, longest = group_steps(data.gaps, SPAN)
    even = are_even(data.gaps)
    columns = (data.first, data.gaps, groups, data.values, data.size)

    @functools.cache
    def initial(instant: int) -> Floats:
        return log_initial(hypothesis.start, stages, instant, lattice)

    @functools.lru_cache(maxsize=longest.size + _KEPT_PARTS)
    def stepping(instant: int, time: float) -> BoundedSteps:
        return BoundedSteps.of(stages.of_instant(lattice, instant), time, even)

    def run(steps: int, bound: float) -> Floats:
        terms = np.zeros(data.t.size)
        for row, (first, gap, group, count, size) in enumerate(
            zip(*(column.tolist() for column in columns), strict=True)
        ):
            if first:
                logs = initial(stages.instant_of_row[row]).copy()
            for instant, time in stages.parts_of_row(row, gap) if gap else ():
                served = longest[group] if time == gap else time
                stepping(instant, served / steps).advance(logs, time, steps, bound)
            logs += log_chances(count, size, shares, hypothesis.overdispersion)
            terms[row] = log_sum(logs)
            if terms[row] == -math.inf:
                break
            logs -= terms[row]
        return terms

    for steps in refinements(nodes.size * data.t.size, _MAX_ROW_STEPS):
        upper = run(steps, UPPER)
        allowed = _BRACKET + _ROUNDING * steps * data.t.size
        if upper.sum() <= floor or upper.sum() - run(steps, LOWER).sum() <= allowed:
            break
    return upper


@inlined
def _log_rising(x: float, log_x: float, unit: float, count: float) -> float:
    """Return the sum of log(x + k unit) over k < count, without lgamma's cancellation."""
    if count == 0:
        return 0.0
    if x == 0 or unit == 0:
        return count * log_x
    a = x / unit
    if a < 50:
        return count * math.log(unit) + math.lgamma(a + count) - math.lgamma(a)
    first, last = 1 / a, 1 / (a + count)
    stirling = (last - first) * (1 / 12) - (last**3 - first**3) * (1 / 360)
    return count * log_x + ((a + count - 0.5) * math.log1p(count * first) - count) + stirling


def with_logs(x: Floats) -> Floats:
    """Return a row of x, log x, 1 - x and log(1 - x) for each share, as all samples need them."""
    return np.column_stack([x, safe_log(x), 1 - x, safe_log(1 - x)])


@inlined
def _log_chance(count: int, size: int, share: Floats, unit: float) -> float:
    """Return the log-probability of `count`, but for a term that does not depend on the `share`."""
    of_hits = _log_rising(share[0], share[1], unit, count)
    return of_hits + _log_rising(share[2], share[3], unit, size - count)


@inlined
def _log_ways(count: int, size: int, unit: float) -> float:
    ways = math.lgamma(size + 1) - math.lgamma(count + 1) - math.lgamma(size - count + 1)
    return ways - _log_rising(1.0, 0.0, unit, size)


def log_chances(count: int, size: int, shares: Floats, overdispersion: float) -> Floats:
    """Return the log-probability of `count` for each of the `shares`, which are `with_logs`."""
    logs = np.empty(len(shares))
    _fill_log_chances(count, size, shares, overdispersion / (1 - overdispersion), logs)
    return logs


@Compiled
def _fill_log_chances(count: int, size: int, shares: Floats, unit: float, logs: Floats) -> None:
    ways = _log_ways(count, size, unit)
    for k in range(logs.size):
        logs[k] = ways + _log_chance(count, size, shares[k], unit)


def sample_windows(
    counts: Ints, sizes: Ints, x: Floats, overdispersion: float
) -> tuple[Windows, Floats]:
    """Return the shares that each sample does not rule out, and its highest log-probability."""
    rows, unit = counts.size, overdispersion / (1 - overdispersion)
    middles = np.minimum(np.searchsorted(x, counts / np.maximum(sizes, 1)), x.size - 1)
    windows = Windows(middles, middles.copy(), np.zeros(rows + 1, np.int64), np.empty(0))
    shares, peaks, logs, row = with_logs(x), np.empty(rows), np.empty(x.size), 0
    while row < rows:  # until there is room for all weights
        room = np.empty(2 * windows.weights.size + max(_FIRST_ROOM, x.size))
        room[: windows.weights.size] = windows.weights
        windows = windows._replace(weights=room)
        row = _fill_windows(counts, sizes, shares, unit, row, logs, windows, peaks)
    return windows, peaks


@Compiled
def _fill_windows(
    counts: Ints,
    sizes: Ints,
    shares: Floats,
    unit: float,
    row: int,
    logs: Floats,
    windows: Windows,
    peaks: Floats,
) -> int:
    """Widen the empty windows from `row` on. Return the first row that has found no room.

    The log-probability is concave in x, so walk outwards from the sample's own share.
    """
    while row < counts.size and windows.offset[row] + logs.size <= windows.weights.size:
        count, size, middle = counts[row], sizes[row], windows.first[row]
        first, stop, peak = middle, middle, -np.inf
        while stop < logs.size and (stop == middle or logs[stop - 1] >= peak - _RULED_OUT):
            logs[stop] = _log_chance(count, size, shares[stop], unit)
            peak, stop = max(peak, logs[stop]), stop + 1
        while first > 0 and (first == middle or logs[first] >= peak - _RULED_OUT):
            first -= 1
            logs[first] = _log_chance(count, size, shares[first], unit)
            peak = max(peak, logs[first])
        weights = windows.weights[windows.offset[row] :]
        for k in range(first, stop):
            weights[k - first] = math.exp(logs[k] - peak) if logs[k] > peak - 2 * _RULED_OUT else 0
        windows.first[row], windows.stop[row] = first, stop
        windows.offset[row + 1] = windows.offset[row] + stop - first
        peaks[row] = peak + _log_ways(count, size, unit)
        row += 1
    return row


def at_most(count: int, size: int, x: Floats, overdispersion: float) -> Floats:
    """Return the probability of at most `count`, for each share `x`."""
    if count < 0 or count >= size:
        return np.full(x.size, float(count >= size))
    if overdispersion * size < 1e-4:
        return np.asarray(betainc(size - count, count + 1, 1 - x))
    x = np.clip(x, 1e-15, 1 - 1e-15)
    if size > _LARGEST_SUM:
        total = size / (1 + (size - 1) * overdispersion) - 1
        return np.asarray(betainc(x * total, (1 - x) * total, (count + 0.5) / size))
    a, b = (share[:, None] * (1 / overdispersion - 1) for share in (x, 1 - x))
    k = np.arange(size)
    logs = np.cumsum(np.log((size - k) * (a + k) / ((k + 1) * (b + (size - k - 1)))), axis=1)
    logs = np.column_stack([np.zeros(x.size), logs])
    masses = np.exp(logs - logs.max(axis=1, keepdims=True))
    return np.asarray(masses[:, : count + 1].sum(axis=1) / masses.sum(axis=1))
