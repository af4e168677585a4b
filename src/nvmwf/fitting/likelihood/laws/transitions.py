"""log P(X(t) = j | X(0) = i) for many pairs, accurate however small the probability.

Ordinary steps share one contour for each range of times. An outlier gets a contour through
its own saddle point. If that cancels too, as when a run lags behind a drift that ends in a well,
the pair is propagated in time steps on log-probabilities.
"""

import functools
import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from nvmwf.core.exact.laplace.contour import are_even, two_rules, windows
from nvmwf.core.exact.laplace.truncation import reachable
from nvmwf.core.exact.propagation import distributions
from nvmwf.core.lattices.table import Lattice
from nvmwf.core.support.arrays import Complexes, Floats, Ints
from nvmwf.core.support.errors import AccuracyError
from nvmwf.core.support.progress import when_slow
from nvmwf.fitting.likelihood.laws.green import green
from nvmwf.fitting.likelihood.laws.saddle import find_saddle, integrate
from nvmwf.fitting.likelihood.laws.tilted import LOWER, SPAN, UPPER, BoundedSteps, step_contour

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
            terms = contour.weights * np.exp(found.log + np.outer(times[some], contour.nodes))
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
    return np.asarray(green(lattice, sources, targets, shifts).log[0] + shifts * time)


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
