"""The law of runs that stop at thresholds, under rates that depend on t.

The probability that has arrived at each threshold is followed in stretches of time, each so short
that a polynomial through nine of its values holds it. After a stretch the arrived runs are taken
out and the others are scaled up again, so that a survival of 1e-20 keeps its digits.
"""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from nvmwf.core.exact.pieces import Pieces, Roughness, check_agents, pieces_of
from nvmwf.core.exact.time_steps import (
    MAY_LEAVE,
    Gauge,
    Rates,
    Solver,
    State,
    is_instant,
    length_factor,
)
from nvmwf.core.lattices import Thresholds
from nvmwf.core.models.typed import RateModel
from nvmwf.core.support import checks
from nvmwf.core.support.arrays import Bools, Floats, Ints, safe_log
from nvmwf.core.support.jit import Compiled
from nvmwf.core.support.progress import when_slow

_DEGREE = 8
PLACES = -np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)  # Chebyshev's points, from -1 to 1
# From the values at those points.
TO_SERIES: Floats = np.linalg.inv(chebyshev.chebvander(PLACES, _DEGREE)).astype(np.float64)
_MOST_GROWTH = 4.0  # of a stretch
_SERIES_ERROR = 30.0  # times the error of a step: the last terms far exceed a series' own error
_DELAYS = 4.0 ** np.arange(-100, 0)  # from below any unit of time
_EARLY = 1e-8  # a first time whose pieces miss no event of t^(g - 1), and yet do not overflow

END_OF_TIME = 1e100  # a rate that has died out by then is taken to stay so
_NO_EVENT = 1e-12  # an expected number of events that no result shows
_SPANS = 12  # into which the rest of time is cut, so that the bounds follow a power of t
_MOST_PIECES = 100  # of the past, in each of which the rates are looked at
_CERTAIN = 1e4  # the log of the odds of a step that has no rival
_CHUNK = 2**12  # states

_POWERS = np.array([1, 2])  # of the time
_FEWEST_TIMES, _MOST_TIMES, _RATES_AT_ONCE = 16, 4096, 2**16  # over which an epoch is averaged
_GOLDEN = (math.sqrt(5) - 1) / 2  # spaces those times so that no period falls in step with them
_NEVER = -1e9  # the logarithm of an s that keeps the pivots finite where both rates are 0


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


class Traps:
    """States from which a run never reaches a threshold, by interval arithmetic over all of time.

    `in_the_end` marks the rows that trap a run once some rates have died out.
    """

    def __init__(self, chain: StoppedChain) -> None:
        self.chain, rows = chain, np.arange(chain.states.size)
        self._lasts = self._may_act(rows, np.array([END_OF_TIME / 10, END_OF_TIME]))
        self._dying = rows[~self._lasts.all(axis=0)]  # only these are looked at again
        self.in_the_end = self._cut_off(self._lasts)

    def after(self, time: float) -> Bools:
        """Mark the rows from which no run arrives after `time`."""
        acts = self._lasts.copy()
        edges = np.geomspace(time, END_OF_TIME, _SPANS + 1)
        acts[:, self._dying] = self._may_act(self._dying, edges)
        return self._cut_off(acts)

    def reached(self, visited: slice, now: float) -> int | None:
        """Return a trap that runs have `visited`, or can enter from there by `now`."""
        if not self.in_the_end.any():
            return None
        rows, times = np.arange(self.in_the_end.size), self.chain.pieces(now).middle
        some = times[:: 1 + times.size // _MOST_PIECES, None]
        rates = sum(self.chain.stopped_rates(rows, t) for t in some)
        return self.nearest(_log_chances(_odds(rates, rates), visited))

    def nearest(self, log_chances: Floats) -> int | None:
        """Return the trap nearest to the start, of those that have a chance."""
        if not (rows := np.flatnonzero(self.in_the_end & (log_chances > -np.inf))).size:
            return None
        return int(self.chain.states[rows[np.abs(rows - self.chain.start).argmin()]])

    def log_chances(self, visited: slice, now: float) -> Floats:
        """Bound the chance of ever coming to each row, from the nearest that has been `visited`."""
        chain, rows = self.chain, np.arange(self.chain.states.size)
        if (rates := chain.without_factor) is not None:
            return _log_chances(_odds(rates, rates), visited)
        past, future = chain.pieces(now), np.geomspace(now, END_OF_TIME, _SPANS)
        if past.begin.size > _MOST_PIECES:
            past = Pieces(past.begin[:1], past.end[-1:])
        spans = np.append(past.begin, future[:-1]), np.append(past.end, future[1:])
        odds = np.empty((2, rows.size))
        for some in np.split(rows, range(_CHUNK, rows.size, _CHUNK)):
            up, down = chain.model.enclosures_in_time(chain.states[some], *spans)
            odds[:, some] = _odds([up.high, down.high], [up.low, down.low]).max(axis=1)
        return _log_chances(np.where(chain.is_inner, odds, -np.inf), visited)

    def _cut_off(self, acts: Bools) -> Bools:
        (first, last), (up, down) = self.chain.ends, acts
        inner, is_cut_off = slice(first + 1, last), np.zeros(up.size, bool)
        downwards = np.logical_and.accumulate(down[inner])  # without a threshold the first is 0
        upwards = np.logical_and.accumulate(up[inner][::-1])[::-1]
        is_cut_off[inner] = ~(downwards | upwards)
        return is_cut_off

    def _may_act(self, rows: Ints, edges: Floats) -> Bools:
        """Tell, for up and for down, which rates may cause an event between the `edges`."""
        model, count = self.chain.model, self.chain.states[rows]
        events = np.empty((2, rows.size))
        for first in range(0, rows.size, _CHUNK):
            some = slice(first, first + _CHUNK)
            bounds = model.enclosures_in_time(count[some], edges[:-1], edges[1:])
            with np.errstate(over="ignore"):
                events[:, some] = [np.diff(edges) @ each.largest for each in bounds]
        return np.asarray((events > _NO_EVENT) & [count < model.agents, count > 0])


def _odds(highest: ArrayLike, lowest: ArrayLike) -> Floats:
    """Return the log of the largest up / down, and of down / up, given bounds on both rates."""
    onward, back = (np.clip(bound, 0.0, checks.LARGEST) for bound in (highest, lowest))
    return np.asarray(safe_log(onward) - np.maximum(safe_log(back[::-1]), -_CERTAIN))


def _log_chances(odds: Floats, visited: slice) -> Floats:
    """A run gets beyond some rows with at most the product of their odds, before it turns back."""
    chances = np.zeros(odds.shape[1])
    upwards, downwards = odds[0, visited.stop - 1 : -1], odds[1, visited.start : 0 : -1]
    for way, found in (
        (upwards, chances[visited.stop :]),
        (downwards, chances[: visited.start][::-1]),
    ):
        found[:] = np.minimum.accumulate(np.minimum(np.cumsum(way), 0.0))
    return chances


def log_moments_of_rest(traps: Traps, waiting: Waiting) -> Floats:
    """Return the log of what the runs that are not followed could add to E T and to E T^2.

    Those that are trapped for good count for nothing. The others are few, but a well can hold them
    for far longer than they are rare. So each row j gets

    - a bound on the share of them that ever comes there. By the gambler's ruin, that is the product
      of down / up on the way from the visited rows, at the largest value that interval arithmetic
      allows at any time;
    - the time that a run takes from there. Time is cut into epochs, each twice as long as the
      last. In each, the run leaves at the rate 1 / M(j), where M is the mean passage time of the
      chain with the epoch's mean rates.
    """
    chain, now = waiting.chain, waiting.now
    may_wait = chain.is_inner & ~traps.in_the_end
    # The factor e allows for a run that needs time to set off.
    chances = np.where(may_wait, traps.log_chances(waiting.visited, now) + 1, -np.inf)
    times, weights = np.transpose(waiting.history)
    half_life = min(times[weights < 0.5].min(initial=now), now)
    begin = now / 2 ** math.ceil(math.log2(now / half_life))
    held, found = chances + math.log(waiting.unseen), np.full(2, -np.inf)
    rates = chain.stopped_rates(np.arange(may_wait.size), np.array([begin]))
    while True:
        if begin <= now:
            weight = weights[times.searchsorted(begin, "right") - 1]
            share = weight if begin == now else weight * waiting.unseen
            held = np.maximum(held, chances + math.log(share + 1e-300))
        with contextlib.suppress(ValueError):  # beyond the times at which the rates are valid
            rates = _mean_rates(chain, begin, 2 * begin)
        means = _log_mean_times(rates, may_wait)
        found = np.maximum(found, held.max() + _POWERS * math.log(2 * begin))
        for_ever = np.outer(_POWERS, np.maximum(means, math.log(END_OF_TIME)))
        if begin >= now and ((held + for_ever).max(axis=1) <= found).all():
            return np.asarray(found)
        if begin > END_OF_TIME:  # from when on the rates stay as they are
            return np.asarray((held + for_ever).max(axis=1).clip(found))
        with np.errstate(over="ignore"):
            held = held - np.exp(math.log(begin) - means)
        begin *= 2


def _mean_rates(chain: StoppedChain, begin: float, end: float) -> Floats:
    rows = np.arange(chain.states.size)
    count = int(np.clip(_RATES_AT_ONCE // rows.size, _FEWEST_TIMES, _MOST_TIMES))
    places = np.arange(count)
    times = begin + (end - begin) * (places + (places**2 * _GOLDEN) % 1) / count
    total = np.zeros((2, rows.size))
    for some in np.array_split(times, min(1 + count * rows.size // _RATES_AT_ONCE, count)):
        total += chain.stopped_rates(rows, some[:, None]).mean(axis=1) * some.size
    return total / count


def _log_mean_times(rates: Floats, is_waiting: Bools) -> Floats:
    (up, down), means = safe_log(rates * is_waiting), np.where(is_waiting, 0.0, -np.inf)
    _eliminate(up, down, means)
    return means


@Compiled
def _eliminate(up: Floats, down: Floats, means: Floats) -> None:
    """Turn the right side in `means` into M. `up` is overwritten by b q.

    With q and L as in resolvent.py, at s = 0 and in logarithms, so that no well is too deep:

        y(k) = (1 + d(k) y(k - 1)) q(k),    M(k) = y(k) + b(k) q(k) M(k + 1).
    """
    share, below, above = -math.inf, -math.inf, -math.inf
    for k in range(means.size):
        net = np.logaddexp(_NEVER, down[k] + share)
        pivot = -np.logaddexp(up[k], net)
        means[k] = below = np.logaddexp(means[k], down[k] + below) + pivot
        up[k], share = up[k] + pivot, net + pivot
    for k in range(means.size - 1, -1, -1):
        means[k] = above = np.logaddexp(means[k], up[k] + above)
