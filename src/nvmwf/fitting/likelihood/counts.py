"""Exact counts: log P(X(t) = j | X(0) = i) for each step, accurate however small it is.

Ordinary steps share one contour for each range of times. An outlier gets a contour through
its own saddle point. If that cancels too, as when a run lags behind a drift that ends in a well,
the pair is propagated in time steps on log-probabilities.

The saddle point serves because P is the integral of exp(E(s)) / (2 pi i), with E(s) = log G(s) + s
t. On an ordinary contour the terms are far larger than a tiny P, and cancel. Where E is least on
the real axis they are about as small as P itself.
"""

import functools
import hashlib
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nvmwf.core.exact.contours import are_even, two_rules, windows
from nvmwf.core.exact.propagation import distributions
from nvmwf.core.exact.resolvent import reachable, sweep
from nvmwf.core.lattices import Lattice, full_lattice
from nvmwf.core.support.arrays import Bools, Complexes, Floats, Ints, safe_log
from nvmwf.core.support.checks import AccuracyError
from nvmwf.core.support.jit import Compiled, inlined
from nvmwf.core.support.progress import when_slow
from nvmwf.core.support.simd import (
    WIDTH,
    copy,
    fill,
    joined,
    load,
    multiply,
    scale,
    split,
    split_zeros,
    store,
)
from nvmwf.fitting.data import Data
from nvmwf.fitting.likelihood.observation import (
    MOST_RATES,
    Law,
    Observation,
    Quantiles,
    Stages,
    gaps_of,
)
from nvmwf.fitting.likelihood.unlikely_steps import (
    LOWER,
    SPAN,
    UPPER,
    BoundedSteps,
    Parts,
    advance_slowly,
    step_contour,
    within_reach,
)
from nvmwf.fitting.likelihood.windowed import is_accurate, through
from nvmwf.fitting.settings import Hypothesis

_KEPT_CHAINS = 16  # more than the slopes at one point make

_BELOW_QUICK = -25.0  # log of a probability below any that the quick steps give
_QUICK_ROUNDING = 1e-14  # of the quick steps, beyond their own estimate
_MOST_ROWS = 2_000_000  # for which an unlikely step needs tables of 3 GB

ACCURACY = 2e-7  # of log P
_TAIL_ACCURACY = 1e-7  # absolute
_MARGIN = 21.0  # what leaves the rows in use is less likely than the result by exp(-_MARGIN)
_ORDINARY = -60.0  # log of the smallest probability for which the shared rows suffice
_LEFT_OUT = 1e-25  # more than the rows beyond those can add
_SLACK = 20  # by which log P may fall short of a first estimate
_FIRST_OVERSHOOT = 32  # rows past a target, from which the way back is tried first
_MOST_SADDLES = 4  # each on more rows than the last
_PAIRS_AT_ONCE = 20_000  # bounds the memory, as each has a term for every node
_ROUNDING = 1e-10  # of the bounds of log P, in each step
_LOG_P_PER_STEP = 20  # the bounds close once a step is about this unlikely
_MAX_ROW_STEPS = 3e9  # for one pair: some minutes

_ROWS_PER_CHECK = 16  # of the product of f, which is folded into its logarithm
_SAFE_PRODUCT = 1e50  # within this factor of 1, the product outlasts the rows to the next check
_LOST = 1e-300  # a squared product that has underflowed

_GRID_POINTS = 32  # values of s at which E is compared, in each round of the search
_MOST_REFINEMENTS = 6  # each narrows the grid some fifteenfold
# The curvature times the squared span of three points, below which they show the saddle.
_RESOLVED = 8.0
_CLEARANCE = 2.0  # the rise in E that is paid for a point further from the poles
_DEVIATIONS = 3.0  # the contour's scale, in standard deviations of the saddle
_NODES, _NODE_STEP = 112, 0.04  # of the trapezoidal rule along the contour
_LEAN = 0.5  # its arms lean left by this slope, 27 degrees, which no drift can make grow


class Across(NamedTuple):
    parts: Parts
    source: int
    target: int

    def log_chance(self, floor: float) -> float:
        """Return log P or, if that is below `floor`, an upper bound."""
        parts, state, target = self._on_rows(_BELOW_QUICK)
        law, error = through(parts, state)
        if is_accurate(law[target], error):
            return math.log(law[target])
        if (bound := math.log(min(law[target] + error + _QUICK_ROUNDING, 1.0))) < floor:
            return bound
        lowest = min(bound, _BELOW_QUICK)
        while True:
            parts, state, target = self._on_rows(lowest := 2 * lowest)
            found = _slowly(parts, state, target)[target]
            if found > lowest or state.size == self.parts[0][0].size or found == -math.inf:
                return float(found)
            if lowest < floor:
                return lowest
            lowest = float(found)

    def quantiles(self) -> tuple[float, float]:
        parts, state, target = self._on_rows(_BELOW_QUICK)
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


class ExactCounts(Observation):
    def __init__(self, data: Data) -> None:
        super().__init__(data)
        self._known = dict[bytes, Floats]()  # the terms of each chain, the latest last

    def terms(self, hypothesis: Hypothesis, floor: float = -math.inf) -> Floats:
        terms, (stages, lattice) = np.zeros(self.data.t.size), self._chains(hypothesis)
        for rows, chain in self._by_stage(stages, lattice, ~self.data.first):
            of_rows = self._remembered if stages.instants.size else self._computed
            terms[rows] = of_rows(chain, rows, floor - terms.sum())
            if terms.sum() == -math.inf:
                return terms
        for row in stages.parts:
            if terms.sum() > floor:
                terms[row] = self._across(stages, lattice, row).log_chance(floor - terms.sum())
        return terms

    def quantiles(self, hypothesis: Hypothesis) -> Quantiles:
        ends, (stages, lattice) = np.zeros((2, self.data.t.size)), self._chains(hypothesis)
        for rows, chain in self._by_stage(stages, lattice, self.data.gaps > 0):
            sources, targets, _ = steps = self._steps(rows)
            mass, tail = np.exp(log_transitions(chain, *steps)), tails(chain, *steps)
            below = np.where(targets >= sources, 1 - tail, tail - mass)
            ends[:, rows] = below, below + mass
        for row in stages.parts:
            ends[:, row] = self._across(stages, lattice, row).quantiles()
        return Quantiles(self.data.moves, *ends[:, self.data.moves])

    def last_laws(self, hypothesis: Hypothesis) -> Iterator[Law]:
        return (Law(self.data.values[row, None], np.ones(1)) for row in self.data.last)

    def _computed(self, chain: Lattice, rows: Ints, floor: float) -> Floats:
        return log_transitions(chain, *self._steps(rows), floor)

    def _remembered(self, chain: Lattice, rows: Ints, floor: float) -> Floats:
        """Another date changes no chain, and another size of the jump only one."""
        key = hashlib.sha256(np.array([chain.up, chain.down]).data).digest()
        known = self._known[key] = self._known.pop(key, np.full(self.data.t.size, np.nan))
        if len(self._known) > _KEPT_CHAINS:
            del self._known[next(iter(self._known))]
        terms = known[rows]
        if (fresh := np.isnan(terms)).any():
            terms[fresh] = self._computed(chain, rows[fresh], floor - terms[~fresh].sum())
            if terms.sum() > floor:  # or else they may be mere bounds
                known[rows] = terms
        return terms

    def _chains(self, hypothesis: Hypothesis) -> tuple[Stages, Lattice]:
        stages = Stages.of(hypothesis.model, gaps_of(self.data))
        if stages.instants.size * hypothesis.model.agents > MOST_RATES:
            raise AccuracyError(
                f"agents: {stages.instants.size} chains of so many states would fill the memory: "
                "lower agents, or let the rates jump less often"
            )
        return stages, full_lattice(stages.frozen, 0)

    def _by_stage(
        self, stages: Stages, lattice: Lattice, chosen: Bools
    ) -> Iterator[tuple[Ints, Lattice]]:
        """Yield the `chosen` rows that share a chain, with that chain."""
        for instant in range(max(stages.instants.size, 1)):
            if (rows := np.flatnonzero(chosen & (stages.instant_of_row == instant))).size:
                yield rows, stages.of_instant(lattice, instant)

    def _across(self, stages: Stages, lattice: Lattice, row: int) -> Across:
        chains = stages.chains_of_row(lattice, row, self.data.gaps[row])
        return Across(chains, *self.data.values[row - 1 : row + 1].tolist())

    def _steps(self, rows: Ints) -> tuple[Ints, Ints, Floats]:
        return self.data.values[rows - 1], self.data.values[rows], self.data.gaps[rows]


def _slowly(parts: Parts, state: Floats, target: int | None) -> Floats:
    wanted = None if target is None else safe_log(1.0 * (np.arange(state.size) == target))
    return advance_slowly(parts, safe_log(state), wanted)


def log_transitions(
    lattice: Lattice, sources: Ints, targets: Ints, times: Floats, floor: float = -math.inf
) -> Floats:
    """Return log P for each pair. If they sum to less than `floor`, upper bounds will do."""
    logs = np.where((times == 0) & (sources == targets), 0.0, -np.inf)
    pending = np.flatnonzero((times > 0) & _possible(lattice, sources, targets))
    pairs = sources[pending], targets[pending], times[pending]
    with np.errstate(all="ignore"):
        value, error = _shared(lattice, *pairs, tails=False)
        good = (error <= ACCURACY * value) & (value > math.exp(_ORDINARY))
        upper_bound = np.fmin(np.abs(value) + error + _LEFT_OUT, 1)
        logs[pending] = np.log(np.where(good, value, upper_bound))
        hard = pending[~good].tolist()
        for method in (_through_saddle, _by_time_steps) if hard else ():
            with when_slow("unlikely steps", len(hard)) as bar:
                for index in hard.copy():
                    if logs.sum() < floor:
                        return logs
                    pair = int(sources[index]), int(targets[index]), float(times[index])
                    logs[index], is_accurate = method(lattice, *pair, float(logs[index]))
                    if is_accurate:
                        hard.remove(index)
                    bar.update()
    return logs


def tails(lattice: Lattice, sources: Ints, targets: Ints, times: Floats) -> Floats:
    """Return P(X(t) >= target) for steps up or nowhere, and P(X(t) <= target) for steps down."""
    with np.errstate(all="ignore"):
        value, error = _shared(lattice, sources, targets, times, tails=True)
    for index in np.flatnonzero(~(error < _TAIL_ACCURACY)):
        (law,) = distributions(replace(lattice, start=sources[index]), times[index, None])
        whole, target = law.dense(lattice.size), targets[index]
        value[index] = (whole[target:] if target >= sources[index] else whole[: target + 1]).sum()
    return np.clip(value, 0.0, 1.0)


def _possible(lattice: Lattice, sources: Ints, targets: Ints) -> NDArray[np.bool_]:
    """Mark the pairs that have no rate of 0 between them."""
    ceilings, floors = (np.flatnonzero(rates == 0) for rates in (lattice.up, lattice.down))
    upwards = np.searchsorted(ceilings, sources) == np.searchsorted(ceilings, targets)
    downwards = np.searchsorted(floors, sources + 1) == np.searchsorted(floors, targets + 1)
    return np.asarray(np.where(targets >= sources, upwards, downwards))


def _near(lattice: Lattice, sources: Ints, targets: Ints, time: float, log_p: float) -> slice:
    """Return the rows on which a probability of at least exp(`log_p`) depends."""
    ends = np.append(sources, targets)
    low, high = int(ends.min()), int(ends.max()) + 1
    rows = reachable(lattice, slice(low, high), time, log_p - _MARGIN)
    # A run that passes a rate of 0 for the way back is lost to the pair.
    below = np.flatnonzero(lattice.up[rows.start : low] == 0)
    above = np.flatnonzero(lattice.down[high : rows.stop] == 0)
    first = rows.start + int(below[-1]) + 1 if below.size else rows.start
    return slice(first, high + int(above[0]) if above.size else rows.stop)


def _of_pair(lattice: Lattice, source: int, target: int, time: float, log_p: float) -> slice:
    """Return the rows `_near` one pair, less those past the target from which no run is back."""
    rows = _near(lattice, np.array([source]), np.array([target]), time, log_p)
    way, distance = 1 if target >= source else -1, _FIRST_OVERSHOOT
    while rows.start <= (row := target + way * distance) < rows.stop:
        back = reachable(lattice, slice(row, row + 1), time, log_p - _MARGIN)
        if not back.start <= target < back.stop:
            return slice(rows.start, row) if way > 0 else slice(row + 1, rows.stop)
        distance *= 2
    return rows


def _slowest_decay(lattice: Lattice, rows: slice) -> float:
    """Return a lower bound on the rate at which weight leaves `rows`: no pole lies to its right."""
    up, down = lattice.up[rows], lattice.down[rows]
    coupling = np.sqrt(up[:-1]) * np.sqrt(down[1:])
    floors = up + down - np.append(coupling, 0.0) - np.append(0.0, coupling)
    return max(float((floors - 1e-15 * (up + down)).min()), 0.0)


def _shared(
    lattice: Lattice, sources: Ints, targets: Ints, times: Floats, tails: bool
) -> tuple[Floats, Floats]:
    """Return P, or its `tails`, and the errors. Pairs of similar times share a contour."""
    value, error = np.empty((2, times.size))
    for in_window in windows(times, SPAN):
        time = float(times[in_window].max())
        contour = step_contour(time, are_even(times[in_window]))
        for some in np.array_split(in_window, in_window.size // _PAIRS_AT_ONCE + 1):
            rows = _near(lattice, sources[some], targets[some], time, _ORDINARY)
            pairs = sources[some] - rows.start, targets[some] - rows.start
            found = green(lattice.part(rows), *pairs, contour.nodes)
            exponent = found.log_passage + np.outer(times[some], contour.nodes)
            terms = contour.weights * np.exp(exponent) * found.diagonal
            value[some], error[some] = two_rules(terms * found.beyond if tails else terms)
    return value, error


def _through_saddle(
    lattice: Lattice, source: int, target: int, time: float, bound: float
) -> tuple[float, bool]:
    """Return log P and True or, if the sum cancels, an upper bound and False."""
    lowest = min(bound, _ORDINARY) - _SLACK
    for _ in range(_MOST_SADDLES):
        rows = _of_pair(lattice, source, target, time, lowest)
        ends = np.array([source - rows.start]), np.array([target - rows.start])
        exponent = functools.partial(_exponent, lattice.part(rows), *ends, time)
        # The saddle lies left of 0 if the run lags behind a drift, and then all these rows leak.
        saddle = find_saddle(exponent, -_slowest_decay(lattice, rows), time)
        if not math.isfinite(saddle.log_size):
            return bound, False
        if saddle.log_size - _SLACK >= lowest:
            break
        lowest = 1.2 * saddle.log_size - _SLACK
    else:
        return bound, False
    value, error = integrate(exponent, saddle)
    if error <= ACCURACY * value and value > math.exp(-_SLACK):
        return saddle.log_size + math.log(value), True
    most = np.logaddexp(saddle.log_size + np.log(abs(value) + error), lowest - _MARGIN)
    return float(np.fmin(bound, most)), False


def _exponent(
    lattice: Lattice, sources: Ints, targets: Ints, time: float, shifts: Complexes
) -> Complexes:
    """Return log G(s) + s t of one pair."""
    found = green(lattice, sources, targets, shifts)
    return np.asarray(found.log_passage[0] + np.log(found.diagonal[0]) + shifts * time)


def _by_time_steps(
    lattice: Lattice, source: int, target: int, time: float, bound: float
) -> tuple[float, bool]:
    """Return log P and True, from ever shorter steps on bounds of the log-probabilities."""
    steps = 2
    while True:
        lowest = 1.2 * bound - _SLACK  # the rows suffice if log P turns out to be above this
        rows = _of_pair(lattice, source, target, time, lowest)
        if steps * (rows.stop - rows.start) > _MAX_ROW_STEPS:
            raise AccuracyError(
                f"the step from {source} to {target} is too unlikely to compute (log P is below "
                f"{bound:.3g}): try parameters nearer to the data"
            )
        stepping, found = BoundedSteps.of(lattice.part(rows), time / steps, even=True), []
        for side in (UPPER, LOWER):
            logs = np.where(np.arange(rows.start, rows.stop) == source, 0.0, -np.inf)
            stepping.advance(logs, time, steps, side)
            found.append(float(logs[target - rows.start]))
        upper, lower = found
        if upper - lower <= 2 * ACCURACY + _ROUNDING * steps and lower > lowest:
            return (upper + lower) / 2, True
        # The new bound lacks the rows left out, so it is trusted only so far.
        bound = min(bound, max(upper, 3 * lowest))
        steps = max(2 * steps, min(int(-bound / _LOG_P_PER_STEP), 8 * steps))


class Green(NamedTuple):
    """A row for each pair, and a column for each s."""

    log_passage: Complexes  # of the transform of the time to reach the target
    diagonal: Complexes  # G(j, j), times which it is the transform of P(X(t) = target | source)
    beyond: Complexes  # times which that is the one of P(X(t) is at the target or further on)


def green(lattice: Lattice, sources: Ints, targets: Ints, shifts: Complexes) -> Green:
    """Return G(i, j) = f(i) ... f(j - 1) / (s + L(j) + R(j)), or its mirror image for j < i.

    Every step must be possible, and the number of `shifts` a multiple of eight.
    """
    marks, index = np.unique(np.concatenate([sources, targets]), return_inverse=True)
    (source, target), upwards = index.reshape(2, -1), (targets >= sources)[:, None]

    def passages(onward: Floats, back: Floats, end: int, step: int) -> tuple[Complexes, Complexes]:
        losses, logs = np.empty((2, marks.size, 2, shifts.size))
        running = split_zeros(3, shifts.size)
        _sweep_to_marks(onward, back, marks, end, step, split(shifts), *running, losses, logs)
        return joined(losses), joined(logs)

    below, rising = passages(lattice.up, lattice.down, 0, 1)
    above, falling = passages(lattice.down, lattice.up, lattice.size - 1, -1)
    way = np.where(upwards, rising[target] - rising[source], falling[target] - falling[source])
    ahead = np.where(upwards, above[target], below[target])
    return Green(way, (1 / (shifts + below + above))[target], 1 + ahead / shifts)


@Compiled
def _sweep_to_marks(
    onward: Floats,
    back: Floats,
    marks: Ints,
    row: int,
    step: int,
    shifts: Floats,
    loss: Floats,
    product: Floats,
    total: Floats,
    losses: Floats,
    logs: Floats,
) -> None:
    """Sweep from the end `row`. Note, at each mark, L and the sum of log f since the first.

    The `product` of f is moved into the `total` of its logarithms only now and then.
    """
    fill(loss, back[row])
    fill(product, 1.0)
    mark, counting = 0 if step > 0 else marks.size - 1, False
    while True:
        marked = row == marks[mark]
        if marked or (counting and row % _ROWS_PER_CHECK == 0):
            _take_logarithms(product, total, marked)
        if marked:
            copy(loss, losses[mark])
            copy(total, logs[mark])
            mark, counting = mark + step, True
            if not 0 <= mark < marks.size:
                return
        leave, enter = onward[row], back[row + step]
        for n in range(0, shifts.shape[1], WIDTH):
            pivot, beyond = sweep(load(shifts, n), load(loss, n), leave, enter)
            store(loss, n, beyond)
            if counting and leave > 0:  # no pair crosses a rate of 0
                store(product, n, multiply(load(product, n), scale(pivot, leave)))
        row += step


@inlined
def _take_logarithms(product: Floats, total: Floats, of_all: bool) -> None:
    """Move each product that nears the range of a float into the `total`, or else all."""
    for n in range(product.shape[1]):
        real, imaginary = product[0, n], product[1, n]
        if of_all or not 1 / _SAFE_PRODUCT < abs(real) + abs(imaginary) < _SAFE_PRODUCT:
            squared = real * real + imaginary * imaginary
            total[0, n] += 0.5 * math.log(squared) if squared > _LOST else math.nan
            total[1, n] += math.atan2(imaginary, real)
            product[0, n], product[1, n] = 1.0, 0.0


class Saddle(NamedTuple):
    place: float  # on the real axis of s
    value: float  # E there
    width: float  # the scale of the contour

    @property
    def log_size(self) -> float:
        """The logarithm of P, roughly."""
        return self.value + math.log(self.width) if self.width > 0 else math.nan


def find_saddle(exponent: Callable[[Complexes], Complexes], pole: float, time: float) -> Saddle:
    """Return the minimum of the `exponent` E on the real axis, right of the last `pole`."""
    grid = pole + 2.0 ** np.arange(1, _GRID_POINTS + 1) / time
    for _ in range(_MOST_REFINEMENTS):
        values = np.nan_to_num(exponent(grid.astype(complex)).real, nan=np.inf)
        lowest = int(values.argmin())
        first = min(max(lowest - 1, 0), _GRID_POINTS - 3)
        nearest = grid[first : first + 3]
        curvature = _curvature(nearest, values[first : first + 3])
        if not curvature * np.ptp(nearest) ** 2 > _RESOLVED:
            break
        grid = np.linspace(nearest[0], nearest[-1], _GRID_POINTS)
    chosen = int(np.flatnonzero(values <= values[lowest] + _CLEARANCE)[-1])
    spread = _DEVIATIONS / math.sqrt(curvature) if curvature > 0 else math.inf
    return Saddle(grid[chosen], values[chosen], min(grid[chosen] - pole, spread))


def integrate(exponent: Callable[[Complexes], Complexes], saddle: Saddle) -> tuple[float, float]:
    """Return P and its error, in units of exp(`saddle.log_size`), from a hyperbola through it."""
    v = _NODE_STEP * np.arange(_NODES)
    shifts = saddle.place + saddle.width * (1j * np.sinh(v) - _LEAN * (np.cosh(v) - 1))
    weights = _NODE_STEP / math.pi * (np.cosh(v) + 1j * _LEAN * np.sinh(v))
    weights[0] /= 2
    terms = weights * np.exp(exponent(shifts) - saddle.value)
    (value,), (error,) = two_rules(terms[None])
    return value, error


def _curvature(places: Floats, values: Floats) -> float:
    """Return the second derivative of the parabola through three points."""
    left, right = np.diff(values) / np.diff(places)
    return float(2 * (right - left) / np.ptp(places))
