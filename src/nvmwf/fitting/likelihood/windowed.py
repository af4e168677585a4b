"""Quick steps of the master equation, each only on the rows that an observation can see.

A step sums x = p (s - Q)^-1 over a contour. If p is 0 outside the rows first..last, and x is
wanted only there, the rest of the chain enters through its losses L and R alone:

    y(k) = (p(k) + b(k - 1) y(k - 1)) q(k),    q(k) = 1 / (b(k) + s + L(k))
    x(last) = (p(last) + b(last - 1) y(last - 1)) / (s + L(last) + R(last))
    x(k) = y(k) + d(k + 1) q(k) x(k + 1)

The result is accurate only absolutely. So an unlikely observation, or a drift too strong for the
contour, makes the kernel stop, and that step is taken by a slower way that is accurate relatively.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nvmwf.core.exact.contours import are_even, group_steps, interleaved
from nvmwf.core.exact.resolvent import solve
from nvmwf.core.exact.uniformization import NEGLIGIBLE, likely_part
from nvmwf.core.lattices import Lattice
from nvmwf.core.support.arrays import OFFSET, Bools, Floats, Ints, safe_log
from nvmwf.core.support.jit import Compiled, part_of_kernel
from nvmwf.core.support.simd import (
    WIDTH,
    add,
    even_and_odd,
    fill,
    load,
    multiply,
    plus,
    scale,
    split,
    split_empty,
    store,
    zeros,
)
from nvmwf.fitting.likelihood.observation import ACROSS_JUMP, Stages
from nvmwf.fitting.likelihood.unlikely_steps import (
    ACCURACY,
    MOST_EVENTS,
    SPAN,
    Parts,
    advance_slowly,
    pivot_tables,
    step_contour,
)

_UNLIKELY = 1e-9  # below it, the contour's rounding of 1e-15 exceeds ACCURACY

_KEPT = 4  # tables of chains: enough for a campaign that is switched on and off
_CONTOUR = interleaved(1.0, 1.45, 32, 26.0)  # for the time 1, and good to 1e-12
_TWO_RULES = _CONTOUR.factors(1.0) * (np.arange(_CONTOUR.nodes.size) % 2 == [[0], [1]])


class Schedule(NamedTuple):
    """The contours for the gaps of a series. They do not depend on the model."""

    gaps: Floats
    step_of_row: Ints  # which of the distinct gaps, or -1 if the row's gap is 0
    contour_of_step: Ints
    nodes: Floats  # a split array for each contour
    factors: Floats  # weights times exp(s t): one for each distinct gap

    @classmethod
    def of(cls, gaps: Floats) -> "Schedule":
        distinct = np.unique(gaps[gaps > 0])
        groups, longest = group_steps(distinct, SPAN)
        even = are_even(gaps)
        contours = [step_contour(time, even) for time in longest.tolist() or [1.0]]
        nodes = split(np.array([contour.nodes for contour in contours]))
        factors = split_empty(distinct.size, nodes.shape[2])
        for group, contour in enumerate(contours):
            factors[groups == group] = split(contour.factors(distinct[groups == group]))
        steps = np.where(gaps > 0, np.searchsorted(distinct, gaps), -1)
        return cls(gaps, steps, groups, nodes, factors)


class Windows(NamedTuple):
    """Observation i gives the rows first[i] to stop[i] the weights from offset[i] on."""

    first: Ints
    stop: Ints
    offset: Ints
    weights: Floats  # at most 1

    def weighed(self, predicted: Floats, row: int) -> Floats:
        first, stop, offset = self.first[row], self.stop[row], self.offset[row]
        joint = np.zeros(predicted.size)
        joint[first:stop] = predicted[first:stop] * self.weights[offset : offset + stop - first]
        return joint


class _Chain(NamedTuple):
    """What the kernel needs to take any step of a schedule on one lattice."""

    contour_of_step: Ints
    factors: Floats
    pivots: Floats  # q(k), by contour and row
    diagonals: Floats  # of the resolvent: 1 / (s + L(k) + R(k)), likewise
    inflows: Floats  # b(k - 1) and d(k + 1)
    solution: Floats  # room for y and then x, with a row beyond each end
    predicted: Floats  # room for the probabilities after a step


class HiddenChain:
    """One lattice on one schedule. `backwards` steps functions of the state, not probabilities."""

    def __init__(self, lattice: Lattice, schedule: Schedule, backwards: bool = False) -> None:
        self.lattice, self._schedule = lattice, schedule
        self._chain = _Chain(
            schedule.contour_of_step,
            schedule.factors,
            *pivot_tables(lattice, schedule.nodes, with_diagonals=True),
            inflows=np.array(lattice.inflows(backwards)),
            solution=split_empty(lattice.size + 2, schedule.nodes.shape[2]),
            predicted=np.empty(lattice.size),
        )

    def filter(
        self,
        state: Floats,
        row: int,
        begins: NDArray[np.bool_],
        initial: Floats,
        windows: Windows,
        terms: Floats,
    ) -> int:
        """Condition `state` on the observations from `row` on, and note their log-probabilities.

        Return the row at which the kernel has stopped. Where a run `begins`, so does `initial`.
        """
        steps = self._schedule.step_of_row
        return int(_filter(self._chain, steps, begins, initial, windows, state, terms, row)[0])

    def by_events(self, state: Floats, row: int, windows: Windows) -> tuple[float, Floats] | None:
        """Take one row whose drift is too strong for `filter`. Return its term and the new state.

        Return None if the row is too unlikely for that, or has too many events.
        """
        if not (gap := float(self._schedule.gaps[row])):
            return None
        predicted = likely_part(self.lattice.up, self.lattice.down, state, gap, MOST_EVENTS)
        joint = windows.weighed(predicted, row)
        chance = float(joint.sum())
        return (math.log(chance), joint / chance) if chance > _UNLIKELY else None

    def predict(self, state: Floats, row: int) -> tuple[Floats, float]:
        """Return `state` after the gap before `row`, and its absolute error, perhaps infinite."""
        size, after, term = state.size, state.copy(), np.zeros(1)
        # One observation that sees every row alike, and so leaves the prediction.
        blind = Windows(np.array([0]), np.array([size]), np.array([0]), np.ones(size))
        step, begins = self._schedule.step_of_row[row, None], np.array([False])
        done, error = _filter(self._chain, step, begins, after, blind, after, term, 0)
        return after * math.exp(term[0]), error if done else math.inf


def is_accurate(chance: float, error: float) -> bool:
    return chance >= max(_UNLIKELY, error / ACCURACY)


@part_of_kernel
def _way_up(chain: _Chain, contour: int, state: Floats, lowest: int, highest: int) -> None:
    """Fill in y from the row `lowest` to `highest`, where it is x. Row k is at k + 1."""
    y = chain.solution
    fill(y[lowest], 0.0)
    for k in range(lowest, highest + 1):
        pivot = chain.diagonals[contour, k] if k == highest else chain.pivots[contour, k]
        inflow, source = chain.inflows[0, k], state[k] + OFFSET
        for n in range(0, y.shape[2], WIDTH):
            fed = plus(scale(load(y[k], n), inflow), source)
            store(y[k + 1], n, multiply(fed, load(pivot, n)))


@part_of_kernel
def _way_down(chain: _Chain, step: int, highest: int, first: int, weights: Floats) -> float:
    """Turn y into x down to the row `first`, and predict the rows that the `weights` cover.

    Return the error of the weighted sum of the prediction.
    """
    x, pivots = chain.solution, chain.pivots[chain.contour_of_step[step]]
    factors, error = chain.factors[step], 0.0
    fill(x[highest + 2], 0.0)
    for k in range(highest, first - 1, -1):
        inflow, terms = chain.inflows[1, k], zeros()
        for n in range(0, x.shape[2], WIDTH):
            from_above = multiply(load(x[k + 2], n), scale(load(pivots[k], n), inflow))
            value = add(load(x[k + 1], n), from_above)
            store(x[k + 1], n, value)
            terms = terms + multiply(value, load(factors, n))[0]
        if k - first < weights.size:
            even, odd = even_and_odd(terms)
            # What does not stand clear of its error is noise, which later rows amplify.
            chain.predicted[k] = even + odd if even + odd > abs(even - odd) + NEGLIGIBLE else 0.0
            error += abs(even - odd) * weights[k - first]
    return error


@part_of_kernel
def _without_zeros(state: Floats, low: int, high: int) -> tuple[int, int]:
    """Narrow the rows from `low` to before `high` to those in which the state is not 0."""
    while low < high - 1 and state[low] == 0:
        low += 1
    while high > low + 1 and state[high - 1] == 0:
        high -= 1
    return low, high


@Compiled
def _filter(
    chain: _Chain,
    step_of_row: Ints,
    begins: NDArray[np.bool_],
    initial: Floats,
    windows: Windows,
    state: Floats,
    terms: Floats,
    first_row: int,
) -> tuple[int, float]:
    """The forward algorithm: predict each observation, then condition `state` on it in place.

    Return the row reached, and the error of the last observation's probability.
    """
    low, high, error = 0, state.size, 0.0  # the state is 0 outside low..high - 1
    for row in range(first_row, terms.size):
        first, stop, step = windows.first[row], windows.stop[row], step_of_row[row]
        weights = windows.weights[windows.offset[row] : windows.offset[row] + stop - first]
        low, high = _without_zeros(state, low, high)

        predicted, error = initial if begins[row] else state, 0.0
        if step >= 0:
            highest = max(high, stop) - 1
            _way_up(chain, chain.contour_of_step[step], state, min(low, first), highest)
            predicted, error = chain.predicted, _way_down(chain, step, highest, first, weights)

        chance = 0.0
        for k in range(first, stop):
            chance += predicted[k] * weights[k - first]
        if not (chance > _UNLIKELY and error <= ACCURACY * chance):
            return row, error
        for k in range(min(low, first), max(high, stop)):
            state[k] = predicted[k] * weights[k - first] * (1 / chance) if first <= k < stop else 0
        low, high, terms[row] = first, stop, math.log(chance)
    return terms.size, error


class StagedChain:
    """The `lattice` is that of the `stages`. Its methods are those of `HiddenChain`."""

    def __init__(
        self, lattice: Lattice, stages: Stages, schedule: Schedule, backwards: bool = False
    ) -> None:
        self.lattice, self.stages = lattice, stages
        self._gaps, self._backwards = schedule.gaps, backwards

        @functools.lru_cache(maxsize=_KEPT)
        def chain(instant: int) -> HiddenChain:
            return HiddenChain(stages.of_instant(lattice, instant), schedule, backwards)

        self._chain = chain

    def filter(
        self,
        state: Floats,
        row: int,
        begins: Bools,
        initial: Callable[[int], Floats],
        windows: Windows,
        terms: Floats,
    ) -> int:
        """Take the rows of one stage after the other, and stop at a gap across a jump."""
        of_row = self.stages.instant_of_row[: terms.size]
        while row < terms.size and (instant := int(of_row[row])) != ACROSS_JUMP:
            stop = row + (int((of_row[row:] != instant).argmax()) or terms.size - row)
            first = initial(instant) if begins[row:stop].any() else state
            row = self._chain(instant).filter(state, row, begins, first, windows, terms[:stop])
            if row < stop:
                break
        return row

    def by_events(self, state: Floats, row: int, windows: Windows) -> tuple[float, Floats] | None:
        if row not in self.stages.parts:
            return self._chain(self.stages.instant_of_row[row]).by_events(state, row, windows)
        predicted, error = through(self._parts(row), state)
        joint = windows.weighed(predicted, row)
        chance = float(joint.sum())
        return (math.log(chance), joint / chance) if is_accurate(chance, error) else None

    def advance(self, logs: Floats, row: int, wanted: Floats | None = None) -> Floats:
        """Return `logs` after the gap before `row`; accurate in the mean of exp(`wanted`)."""
        if not self._gaps[row] or (row in self.stages.parts and self._backwards):
            return self.advance_slowly(logs, row, wanted)
        state = np.exp(logs - logs.max())
        if row in self.stages.parts:
            state, error = through(self._parts(row), state)
        else:
            state, error = self._chain(self.stages.instant_of_row[row]).predict(state, row)
        weights = np.ones(logs.size) if wanted is None else np.exp(wanted - wanted.max())
        if is_accurate(float(state @ weights) / (state.sum() or 1.0), error):
            return np.asarray(safe_log(state) + logs.max())
        return self.advance_slowly(logs, row, wanted)

    def advance_slowly(self, logs: Floats, row: int, wanted: Floats | None = None) -> Floats:
        if not self._gaps[row]:
            return logs
        return advance_slowly(self._parts(row), logs, wanted, self._backwards)

    def _parts(self, row: int) -> Parts:
        return self.stages.chains_of_row(self.lattice, row, float(self._gaps[row]))


def through(parts: Parts, state: Floats) -> tuple[Floats, float]:
    """Carry `state` through the chains by quick steps. Return it with its absolute error."""
    total = 0.0
    for lattice, time in parts:
        with np.errstate(all="ignore"):  # under a strong drift both rules diverge
            even, odd = solve(lattice, state + OFFSET, _CONTOUR.nodes / time, _TWO_RULES / time)
            errors = np.abs(even - odd)
            state, total = np.where(even + odd > errors, even + odd, 0.0), total + errors.sum()
    return (state, total) if total < 1 else (np.zeros(state.size), math.inf)
