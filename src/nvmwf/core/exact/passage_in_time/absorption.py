"""The law of runs that stop at thresholds, under rates that depend on t.

The probability that has arrived at each threshold is followed in stretches of time, each so short
that a polynomial through nine of its values holds it. After a stretch the arrived runs are taken
out and the others are scaled up again, so that a survival of 1e-20 keeps its digits.
"""

import contextlib
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from nvmwf.core.exact.time_dependent.distance import Gauge
from nvmwf.core.exact.time_dependent.pieces import Pieces, pieces_of
from nvmwf.core.exact.time_dependent.roughness import Roughness
from nvmwf.core.exact.time_dependent.solver import Rates, Solver, State, is_instant, length_factor
from nvmwf.core.exact.time_dependent.steps import MAY_LEAVE
from nvmwf.core.exact.time_dependent.work import check_agents
from nvmwf.core.lattices.table import Thresholds
from nvmwf.core.models.typed import RateModel
from nvmwf.core.support.arrays import Bools, Floats, Ints
from nvmwf.core.support.progress import when_slow

_DEGREE = 8
PLACES = -np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)  # Chebyshev's points, from -1 to 1
TO_SERIES = np.linalg.inv(chebyshev.chebvander(PLACES, _DEGREE))  # from the values there
_MOST_GROWTH = 4.0  # of a stretch
_SERIES_ERROR = 30.0  # times the error of a step: the last terms far exceed a series' own error
_DELAYS = 4.0 ** np.arange(-100, 0)  # from below any unit of time
_EARLY = 1e-8  # a first time whose pieces miss no event of t^(g - 1), and yet do not overflow


class StoppedChain(NamedTuple):
    """Some `states` of a model, and their `rates`, which know nothing of the thresholds."""

    model: RateModel
    states: Ints
    rates: Rates  # takes rows
    start: int  # a row
    thresholds: Thresholds
    without_factor: Floats | None = None  # the rates, if t is only in a factor that they share

    @classmethod
    def of(cls, model: RateModel, start: int, thresholds: Thresholds) -> "StoppedChain":
        check_agents(model)
        return cls(model, np.arange(model.agents + 1), model.rates_at, start, thresholds)

    @property
    def ends(self) -> tuple[int, int]:
        """The rows of the thresholds. One that is missing lies beyond the rows."""
        lower, upper = self.thresholds
        first = -1 if lower is None else int(self.states.searchsorted(lower))
        return first, self.states.size if upper is None else int(self.states.searchsorted(upper))

    @property
    def is_inner(self) -> Bools:
        """Mark the rows between the thresholds."""
        (first, last), rows = self.ends, np.arange(self.states.size)
        return (first < rows) & (rows < last)

    def stopped_rates(self, rows: Ints, times: Floats) -> Floats:
        first, last = self.ends
        both = np.array(np.broadcast_arrays(*self.rates(rows, times)))  # one may lack t
        return np.asarray(both * ((first < rows) & (rows < last)))

    def pieces(self, until: float) -> Pieces:
        try:
            self.rates(np.array([self.start]), np.zeros(1))
        except ValueError:  # they are infinite at t = 0
            return pieces_of(self.model, np.array([_EARLY, max(until, _EARLY)]))
        return pieces_of(self.model, np.array([until]))

    def first_event(self) -> float:
        """Return about when a run first moves, or 1 if that is earlier."""
        with contextlib.suppress(ValueError):  # the steps will come upon that rate in due time
            for time in _DELAYS:
                if time * self.stopped_rates(np.array([self.start]), np.array([time])).sum() >= 1:
                    return float(time)
        return 1.0


class Stretch(NamedTuple):
    """`arrived` is the probability since `begin`, by place, fine or rough law, and threshold."""

    begin: float
    end: float
    arrived: Floats


class Waiting:
    """The runs that have not yet arrived at the time `now`: a share `weight` of all.

    A step may drop a share `unseen` of them, at the edge of the rows that are `visited`.
    """

    def __init__(self, chain: StoppedChain, allowed: float, least: float = 1.0) -> None:
        """A step is `allowed` an error. Arrivals keep their digits down to `least`."""
        self.chain, self._allowed, self._least = chain, allowed, least
        self._gauge = Gauge.of([np.linspace(0, 1, chain.states.size)])
        self.now, self.weight, self._length = 0.0, 1.0, chain.first_event()
        self.state = State(slice(chain.start, chain.start + 1), np.ones((2, 1)), self._length / 8)
        self.visited, self.unseen = self.state.rows, MAY_LEAVE * self._gauge.negligible
        self.history = [(self.now, self.weight)]
        self._so_far = np.zeros(2)
        self.report: Callable[[slice], object] = lambda _: None  # hears the rows of some steps

    def stretches(self, until: float, lost: Bools | None = None) -> Iterator[Stretch]:
        """Go on to the time `until`. Runs in the rows that are `lost` are taken out as well."""
        pieces = self.chain.pieces(until)
        with self.solver(pieces) as solver:
            for begin, end in pieces.cut_only_at_jumps().between(self.now, until):
                self.now = begin
                while self.now < end and self.weight:
                    if stretch := self._attempt(solver, pieces, end, lost):
                        yield stretch

    @contextlib.contextmanager
    def solver(self, pieces: Pieces) -> Iterator[Solver]:
        chain = self.chain
        # With a shared factor, all states are as smooth in time as any one.
        roughness = Roughness(chain.model, pieces) if chain.without_factor is None else None
        with when_slow("passage") as bar:

            def report(_: float, rows: slice) -> None:
                bar.update(0)
                self.report(rows)

            yield Solver(chain.stopped_rates, roughness, self._gauge, self._allowed, report)

    def _attempt(
        self, solver: Solver, pieces: Pieces, end: float, lost: Bools | None
    ) -> Stretch | None:
        """Take a stretch towards `end`, unless it turns out too long for its polynomial."""
        begin, state = self.now, self.state
        later = min(max(begin + self._length, np.nextafter(begin, end)), end)
        times = np.append(begin + (later - begin) * (1 + PLACES[:-1]) / 2, later)
        arrived = np.zeros((PLACES.size, 2, 2))
        for place in range(1, PLACES.size):
            state = solver.across(state, pieces, times[place - 1], times[place])
            arrived[place] = self.weight * state.in_rows(self.chain.ends)

        last_terms = np.abs(TO_SERIES[-2:] @ arrived[:, 0]).sum(axis=0)
        scale = np.minimum(self._so_far + arrived[-1, 0] + self._least, self.weight)
        excess = float((last_terms / np.abs(scale)).max()) / (_SERIES_ERROR * self._allowed)
        proposal = (later - begin) * min(length_factor(excess, _DEGREE), _MOST_GROWTH)
        if later < end or excess > 1:  # one that was cut short says little about the next
            self._length = proposal
        if excess > 1 and not is_instant(begin, (later - begin) / PLACES.size):
            return None
        self.now, self._so_far = later, self._so_far + arrived[-1, 0]
        self._keep_waiting(state, lost)
        return Stretch(begin, later, arrived)

    def _keep_waiting(self, state: State, lost: Bools | None) -> None:
        (first, last), rows = self.chain.ends, np.arange(state.rows.start, state.rows.stop)
        self.visited = slice(min(self.visited.start, rows[0]), max(self.visited.stop, rows[-1] + 1))
        laws = state.laws * ((first < rows) & (rows < last))
        if lost is not None:
            laws[:, lost[state.rows]] = 0.0
        share = max(float(laws[0].sum()), 0.0)
        self.weight *= share
        self.history.append((self.now, self.weight))
        if self.weight:
            self.state = state._replace(laws=laws / share).trimmed(self._gauge.negligible)
