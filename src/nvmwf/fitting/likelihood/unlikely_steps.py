"""Steps of the master equation on log-probabilities, accurate in each row however unlikely.

A step sums x = p (s - Q)^-1 over a contour, with the pivots q(k) = 1 / (b(k) + s + L(k)):

    y(k) = (p(k) + b(k - 1) y(k - 1)) q(k),    x(k) = y(k) + d(k + 1) q(k) x(k + 1)

Every row is scaled by an envelope, the same recursion at one real s with max in place of the
sums, so nothing underflows. The contour's two rules give each row an error. Adding it yields
an upper bound and subtracting it a lower one; in shorter steps the two close in.
"""

import contextlib
import math
from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nvmwf.core.exact.contours import TERM_ROUNDING, Contour, interleaved
from nvmwf.core.exact.resolvent import reachable, sweep
from nvmwf.core.exact.uniformization import NEGLIGIBLE, uniformized
from nvmwf.core.lattices import Lattice
from nvmwf.core.support.arrays import Floats, log_sum, safe_log
from nvmwf.core.support.checks import TOO_UNLIKELY, AccuracyError
from nvmwf.core.support.jit import Compiled, part_of_kernel
from nvmwf.core.support.simd import (
    WIDTH,
    add,
    divide,
    even_and_odd,
    fill,
    flush,
    load,
    multiply,
    plus,
    scale,
    split,
    split_empty,
    store,
    zeros,
)

SPAN = 4.0  # of the steps that share a contour
UPPER, LOWER = 1.0, -1.0  # the sign with which a step's error is added
# The contour of a step: its opening, the logarithm of its accuracy, and the nodes that this takes
# for one length of step and for a `SPAN` of them.
_OPENING, _LOG_ACCURACY, _EVEN_NODES, _NODES = 1.4, 28.0, 40, 56
# Under a strong drift both rules diverge, and their difference is then only about as large as their
# sum. Without this factor the two bounds can meet at a probability of 1, or of 0.
_CAUTION = 100.0
_FAINTEST = -300.0  # log of a source, relative to its envelope: a smaller one could turn subnormal
_ROWS_A_CALL = 50  # that take as long as calling the kernel

ACCURACY = 1e-6  # of an observation's probability
MOST_EVENTS = 20_000  # beyond them, steps on log-probabilities are cheaper than uniformization
_UNLIKELY = 1e-30  # below it, the error NEGLIGIBLE of uniformization could show
_MOST_ROW_STEPS = 2e7  # for one observation: some seconds

# Chains on the same states, each with the time for which it holds.
Parts = Sequence[tuple[Lattice, float]]


@dataclass
class Budget:
    """Rows times steps. Nothing else in a likelihood grows with how unlikely the series is."""

    most: float
    spent: float = 0.0


_BUDGET = ContextVar[Budget | None]("budget", default=None)


@contextlib.contextmanager
def work_limit(most: float) -> Iterator[Budget]:
    """Within this block, steps that would pass the budget raise `AccuracyError`."""
    token = _BUDGET.set(budget := Budget(most))
    try:
        yield budget
    finally:
        _BUDGET.reset(token)


def _spend(work: float) -> None:
    if budget := _BUDGET.get():
        budget.spent += work
        if budget.spent > budget.most:
            raise AccuracyError(TOO_UNLIKELY)


def step_contour(longest: float, even: bool) -> Contour:
    """Serve steps within `SPAN` of `longest` or, with fewer nodes, `even` ones of that length."""
    return interleaved(longest, _OPENING, _EVEN_NODES if even else _NODES, _LOG_ACCURACY)


class BoundedSteps(NamedTuple):
    """What steps up to `longest` have in common."""

    contour: Contour
    pivots: Floats
    solution: Floats  # room for y and then x
    logs: Floats  # of b(k - 1), d(k + 1), and the pivot at the real node

    @classmethod
    def of(
        cls, lattice: Lattice, longest: float, even: bool, backwards: bool = False
    ) -> "BoundedSteps":
        contour = step_contour(longest, even)
        (pivots,), _ = pivot_tables(lattice, split(contour.nodes[None]), with_diagonals=False)
        with np.errstate(divide="ignore"):
            logs = np.log([*lattice.inflows(backwards), pivots[:, 0, 0]])
        return cls(contour, pivots, split_empty(lattice.size + 2, contour.nodes.size), logs)

    def advance(self, logs: Floats, time: float, steps: int, bound: float) -> None:
        """Move the log-probabilities `logs` on by `time` in equal `steps`, in place."""
        _spend(steps * (logs.size + _ROWS_A_CALL))
        factors = split(self.contour.factors(time / steps)[0])
        envelope = np.empty(logs.size)
        for _ in range(steps):
            _advance(factors, self.pivots, self.logs, logs, bound, envelope, self.solution)


def refinements(work: float, most_work: float) -> Iterator[int]:
    """Yield 1, 4, 16, ... steps for a gap, each of which costs `work`. In the end, give up."""
    steps = 1
    while steps * work <= most_work:
        yield steps
        steps *= 4
    raise AccuracyError(TOO_UNLIKELY)


@part_of_kernel
def _fill_envelope(logs: Floats, rates: Floats, envelope: Floats) -> None:
    carried = -math.inf
    for k in range(logs.size):
        envelope[k] = carried = max(logs[k], carried + rates[0, k]) + rates[2, k]
    carried = -math.inf
    for k in range(logs.size - 1, -1, -1):
        envelope[k] = carried = max(envelope[k], carried + rates[1, k] + rates[2, k])


@Compiled
def _advance(
    factors: Floats,
    pivots: Floats,
    rates: Floats,
    logs: Floats,
    bound: float,
    envelope: Floats,
    solution: Floats,
) -> None:
    """Take one step. Row k of the chain is at k + 1 in `solution`, with zeros beyond each end."""
    nodes, rows = factors.shape[1], logs.size
    _fill_envelope(logs, rates, envelope)
    fill(solution[0], 0.0)
    fill(solution[rows + 1], 0.0)
    for k in range(rows):
        source = inflow = 0.0
        if envelope[k] > -math.inf:
            source = math.exp(max(logs[k] - envelope[k], _FAINTEST)) * (logs[k] > -math.inf)
            inflow = math.exp(rates[0, k] + envelope[max(k - 1, 0)] - envelope[k])
        for n in range(0, nodes, WIDTH):
            fed = plus(scale(load(solution[k], n), inflow), source)
            store(solution[k + 1], n, flush(multiply(fed, load(pivots[k], n))))
    for k in range(rows - 1, -1, -1):
        inflow, x, above, pivot = 0.0, solution[k + 1], solution[k + 2], pivots[k]
        if envelope[k] > -math.inf:
            inflow = math.exp(rates[1, k] + envelope[min(k + 1, rows - 1)] - envelope[k])
        terms = squares = zeros()
        for n in range(0, nodes, WIDTH):
            fed = multiply(load(above, n), load(pivot, n))
            value = flush(add(load(x, n), scale(fed, inflow)))
            store(x, n, value)
            real, imaginary = flush(multiply(value, load(factors, n)))
            terms, squares = terms + real, squares + real * real + imaginary * imaginary
        (even, odd), (first, second) = even_and_odd(terms), even_and_odd(squares)
        error = _CAUTION * abs(even - odd) + TERM_ROUNDING * math.sqrt(first + second)
        total = even + odd + bound * error
        if not math.isfinite(total):  # too much drift for one step
            logs[k] = 0.0 if bound > 0 else -math.inf
        else:
            logs[k] = min(envelope[k] + math.log(total), 0.0) if total > 0 else -math.inf


def pivot_tables(lattice: Lattice, nodes: Floats, with_diagonals: bool) -> tuple[Floats, Floats]:
    """Return q(k), and perhaps the resolvent's diagonal 1 / (s + L(k) + R(k)), by contour and row.

    `nodes` has a split array for each contour.
    """
    contours, _, size = nodes.shape
    pivots = split_empty(contours, lattice.size, size)
    diagonals = split_empty(contours, lattice.size if with_diagonals else 0, size)
    _fill_tables(lattice.up, lattice.down, nodes, pivots, diagonals, split_empty(size))
    return pivots, diagonals


@Compiled
def _fill_tables(
    up: Floats, down: Floats, nodes: Floats, pivots: Floats, diagonals: Floats, loss: Floats
) -> None:
    """Sweep up for q and s + L, and then down to add R."""
    for contour in range(len(nodes)):
        s, q, diagonal = nodes[contour], pivots[contour], diagonals[contour]
        fill(loss, down[0])
        for k in range(up.size):
            onward, back = up[k], down[k + 1] if k + 1 < up.size else 0.0
            for n in range(0, s.shape[1], WIDTH):
                pivot, beyond = sweep(load(s, n), load(loss, n), onward, back)
                if diagonal.size:
                    store(diagonal[k], n, add(load(s, n), load(loss, n)))
                store(q[k], n, pivot)
                store(loss, n, beyond)
        fill(loss, up[-1])
        for k in range(len(diagonal) - 1, -1, -1):
            onward, back = down[k], up[k - 1] if k else 0.0
            for n in range(0, s.shape[1], WIDTH):
                store(diagonal[k], n, divide(1.0, add(load(diagonal[k], n), load(loss, n))))
                store(loss, n, sweep(load(s, n), load(loss, n), onward, back)[1])


def advance_slowly(
    parts: Parts, logs: Floats, wanted: Floats | None = None, backwards: bool = False
) -> Floats:
    """Advance `logs` by uniformization or, if that is costly or too coarse, between bounds."""
    wanted = np.zeros(logs.size) if wanted is None else wanted - wanted.max()
    largest = logs.max()
    origin = np.flatnonzero((wanted if backwards else logs - largest) > math.log(NEGLIGIBLE))
    rows = within_reach(parts, slice(origin[0], origin[-1] + 1), math.log(NEGLIGIBLE))
    parts = parts[::-1] if backwards else parts
    near = [(lattice.part(rows), time) for lattice, time in parts]
    if all((part.up + part.down).max() * time <= MOST_EVENTS for part, time in near):
        state = np.zeros(logs.size)
        state[rows] = np.exp(logs[rows] - largest)
        for part, time in near:
            state[rows] = uniformized(part.up, part.down, state[rows], time, backwards)
        if state @ np.exp(wanted) > _UNLIKELY:
            return np.asarray(safe_log(np.where(state > NEGLIGIBLE, state, 0.0)) + largest)
    return np.asarray(_between_bounds(parts, logs - largest, wanted, backwards) + largest)


def within_reach(parts: Parts, rows: slice, log_chance: float) -> slice:
    for lattice, time in parts:
        rows = reachable(lattice, rows, time, log_chance)
    return rows


def _between_bounds(parts: Parts, logs: Floats, wanted: Floats, backwards: bool) -> Floats:
    for steps in refinements(logs.size, _MOST_ROW_STEPS):
        upper, lower = logs.copy(), logs.copy()
        for lattice, time in parts:
            stepping = BoundedSteps.of(lattice, time / steps, True, backwards)
            stepping.advance(upper, time, steps, UPPER)
            stepping.advance(lower, time, steps, LOWER)
        most, least = (log_sum(bound + wanted) for bound in (upper, lower))
        if most == least or most - least < ACCURACY:
            break
    return lower
