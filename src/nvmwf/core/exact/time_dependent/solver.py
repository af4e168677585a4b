"""Carry a law through time by the steps of steps.py, each as long as its error allows.

The master equation never enlarges an error, so the steps' errors at most add up. A second law
takes every step whole, and its distance from the first tells how far they have.

Only the states that hold probability are solved. Some steps are planned at once, since it takes
NumPy hardly longer to find the rates of them all.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nvmwf.core.exact.propagation import Distribution
from nvmwf.core.exact.time_dependent.distance import Gauge
from nvmwf.core.exact.time_dependent.pieces import Pieces
from nvmwf.core.exact.time_dependent.roughness import SMOOTH, Roughness
from nvmwf.core.exact.time_dependent.steps import ORDER, SHARES, StepPlan, take_steps
from nvmwf.core.support.arrays import Floats, Ints
from nvmwf.core.support.errors import AccuracyError

_LEAST_MARGIN = 32  # states on either side of those that hold probability
_MOST_STEPS, _PLANNED_ROWS = 24, 2**14  # of one plan: its steps, and their states in all
_CHUNK = 2**15  # rates that stay in the processor's cache
_CAUTION, _MOST_FACTOR = 0.9, 16.0  # of a change in length: a failure shortens by 2^(1/4) at least
_MOST_GROWTH = 1.25  # of the steps within a plan
_MOST_PLANS, _PLANS_A_STATE = 5000, 100  # between two cuts: more would seem to hang

# Takes states and a column of times; gives the rates up and down, with a row for each time.
Rates = Callable[[Ints, Floats], tuple[Floats, Floats] | Floats]


class State(NamedTuple):
    """Probabilities of the states `rows`, and the length to try for the next step.

    `laws` has some parts of a law, one in each row, and last the rough law of them all.
    """

    rows: slice
    laws: Floats
    length: float = math.inf

    @property
    def parts(self) -> Floats:
        return self.laws[:-1]

    def on(self, rows: slice) -> "State":
        """Return the same on more states."""
        laws = np.zeros((len(self.laws), rows.stop - rows.start))
        laws[:, self.rows.start - rows.start : self.rows.stop - rows.start] = self.laws
        return State(rows, laws, self.length)

    def in_rows(self, rows: tuple[int, ...]) -> Floats:
        """Return each law's probabilities in these rows, which may lie outside its own."""
        places, size = np.array(rows) - self.rows.start, self.laws.shape[1]
        return np.asarray(self.laws[:, places % size] * ((places >= 0) & (places < size)))

    def trimmed(self, negligible: float) -> "State":
        first, last = np.flatnonzero(np.abs(self.parts).max(axis=0) > negligible)[[0, -1]].tolist()
        rows = slice(self.rows.start + first, self.rows.start + last + 1)
        return State(rows, self.laws[:, first : last + 1].copy(), self.length)

    def law(self) -> Distribution:
        """Return the whole law, without the slightly negative values that a step leaves."""
        law = np.maximum(self.parts.sum(axis=0), 0.0)
        return Distribution(self.rows, law / law.sum(), 0.0)

    def error(self, gauge: Gauge) -> float:
        return gauge.on(self.rows).between(self.laws[-1:], self.parts.sum(axis=0, keepdims=True))


class Solver(NamedTuple):
    """`allowed` is the error of one step. `report` hears each time reached, and its states."""

    rates: Rates
    roughness: Roughness | None  # constant rates need none
    gauge: Gauge
    allowed: float
    report: Callable[[float, slice], object]

    def across(self, state: State, pieces: Pieces, begin: float, end: float) -> State:
        """Return the state at `end`, given that at `begin`, one smooth piece after the other."""
        for span in pieces.between(begin, end):
            state = self.advanced(state, *span)
        return state

    def advanced(self, state: State, begin: float, end: float) -> State:
        """Do the same within one piece."""
        now, widening = begin, 1
        for _ in range(_MOST_PLANS + _PLANS_A_STATE * self.gauge.values.shape[1]):
            state = state.on(self._rows_around(state.rows, widening))
            most = min(1 + _PLANNED_ROWS // state.laws.shape[1], _MOST_STEPS)
            edges, lengths = planned_steps(now, end, state.length, most)
            plan = self._plan(state.rows, edges, lengths)
            taken, error = take_steps(plan, state.laws, self.gauge.on(state.rows), self.allowed)

            last = float(lengths[min(taken, lengths.size - 1)])
            factor = length_factor(error / self.allowed, ORDER)
            # Steps that were cut short by the end say little about the next one.
            if not last < last * factor < state.length < math.inf:
                state = state._replace(length=last * factor)
            self.report(now := float(edges[taken]), state.rows)
            state = state.trimmed(self.gauge.negligible)
            if now == end:
                return state
            has_lost = not taken and error <= self.allowed
            widening = 4 * widening if has_lost else 1
        raise AccuracyError(
            f"the rates need too many steps near t = {now:g}: "
            "let them change more slowly there, or end the times earlier"
        )

    def _rows_around(self, rows: slice, widening: int) -> slice:
        margin = widening * (_LEAST_MARGIN + (rows.stop - rows.start) // 8)
        size = self.gauge.values.shape[1]
        return slice(max(rows.start - margin, 0), min(rows.stop + margin, size))

    def _plan(self, rows: slice, edges: Floats, lengths: Floats) -> StepPlan:
        inner = np.minimum(edges[:-1, None] + lengths[:, None] * SHARES, edges[1:, None])
        times, roughness = np.append(edges[0], inner)[:, None], SMOOTH
        if is_instant(edges[0], lengths[0]):
            times[:] = max(edges[-1], math.nextafter(edges[0], math.inf))
        elif self.roughness:
            roughness = self.roughness.of_steps(rows, edges)
        states, size = np.arange(rows.start, rows.stop), _CHUNK // times.size
        rates = np.empty((times.size, 2, states.size))
        for first in range(0, states.size, size):
            chunk = slice(first, first + size)
            rates[:, 0, chunk], rates[:, 1, chunk] = self.rates(states[chunk], times)
        return StepPlan(lengths, rates, roughness)


def planned_steps(begin: float, end: float, first: float, most: int) -> tuple[Floats, Floats]:
    """Return the edges and lengths of up to `most` steps towards `end`, the `first` being so long.

    They grow in proportion to t, as the time scale of a law that spreads from one state does.
    """
    if first >= end - begin:
        return np.array([begin, end]), np.array([end - begin])
    if is_instant(begin, first):
        return np.array([begin, min(begin + first, end)]), np.array([first])
    growth = min(1 + first / (begin + first) / 2, _MOST_GROWTH)
    reached = np.append(0.0, np.cumsum(first * growth ** np.arange(most)))
    reached = reached[: reached.searchsorted(end - begin) + 1]
    edges = begin + reached
    if reached[-1] >= end - begin:
        edges = np.append(begin + reached[:-1] * ((end - begin) / reached[-1]), end)
    edges = np.unique(np.minimum(edges, end))
    return edges, edges[1:] - edges[:-1]


def is_instant(time: float, length: float) -> bool:
    """After a jump to very high rates, a step can be shorter than the spacing of floats."""
    return length <= 2 * math.ulp(time)


def length_factor(excess: float, order: float) -> float:
    """Return the factor of the next step's length, given the last one's error over the allowed.

    It is a power of 2^(1/4), so that the last digits of an error do not change a seed's runs.
    """
    wanted = _CAUTION * max(excess, _MOST_FACTOR ** (-2 * order)) ** (-1 / order)
    return float(2 ** (round(4 * math.log2(min(max(wanted, 1 / _MOST_FACTOR), _MOST_FACTOR))) / 4))
