"""The master equation with rates that depend on t, by adaptive steps of Radau IIA.

A step is taken whole and in two halves. The halves are kept, and the distance between the two
results is the error. That is the total variation distance or, if it is larger, the relative error
of the mean or the variance of a watched observable, which may weigh the tails. It can be blind, so
three more tests may raise it.

- Kinks. Both results may miss a kink alike. The whole step is taken once more, with rates that are
  interpolated from those of the halves, and has to agree as well. The halves are then little
  better than the whole, so the distances count double. At a jump they are no better, so every
  event that the interpolation misses there counts many times.
- Pulses. Interval arithmetic must leave no room for much more than the nodes have seen.
- Dips. The balance of the rates may change only so much that the chain cannot, between two nodes,
  empty itself into a place from which it does not return.

The master equation never enlarges an error, so the steps' errors at most add up. A second law
takes every step whole, and its distance from the first tells how far they have.

Only the states that hold probability are solved. Some steps are planned at once, since it takes
NumPy hardly longer to find the rates of them all.
"""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from nvmwf.core.exact import master
from nvmwf.core.exact.master import with_zeros
from nvmwf.core.exact.pieces import SMOOTH, Pieces, Roughness, check_agents, pieces_of
from nvmwf.core.exact.propagation import Distribution
from nvmwf.core.exact.radau import NODES, radau_step
from nvmwf.core.lattices import OPEN, Lattice, initial_lattice, single_block
from nvmwf.core.models.base import Start
from nvmwf.core.models.observable import SHARE, Observable
from nvmwf.core.models.typed import RateModel
from nvmwf.core.support.arrays import Floats, Ints
from nvmwf.core.support.checks import AccuracyError
from nvmwf.core.support.jit import Compiled, inlined, subroutine
from nvmwf.core.support.progress import counted, when_slow

# The shares of a step at which it takes the rates, after those at its start. Its own first two
# nodes come first, and then the nodes of its halves.
SHARES = np.concatenate([NODES[:2], NODES / 2, (1 + NODES) / 2])
_WHOLE, _FIRST_HALF, _SECOND_HALF = (1, 2, 8), (3, 4, 5), (6, 7, 8)  # the start being 0
_KNOWN = np.array([0, *_FIRST_HALF, *_SECOND_HALF])
_KNOWN_SHARES = np.append(0.0, SHARES)[_KNOWN]
_INTERPOLATION = np.array(  # Lagrange's weights of those at the whole step's nodes
    [
        [math.prod((c - b) / (a - b) for b in _KNOWN_SHARES if b != a) for a in _KNOWN_SHARES]
        for c in NODES
    ]
)

ORDER = 5  # of the error in the length: 6 for smooth rates, 4 if they are stiff, less at a kink
_HARMLESS = 1e-2  # the share of the allowed error that is not worth a test
_JUMP = 1e-3  # the share of a state's rates by which interpolation misses only at a jump
_KINK_WEIGHT = 2.0  # the halves' own error at a kink is at most three times the larger distance
_JUMP_WEIGHT = 10.0  # so that the errors of a thousand jumps stay within those of one step
_UNSEEN = 100.0  # by this factor the bounds of an ordinary kink can exceed what the nodes show
# The limit of sum(ratio^2 - 1) over the states, where ratio is the change of up / down in a step.
# It keeps the odds between any two states from changing by more than exp(12).
_MOST_SWING = 25.0
MAY_LEAVE = 1e6  # times a negligible probability: what may leave the states that are solved

_LEAST_MARGIN = 32  # states on either side of those that hold probability
_MOST_STEPS, _PLANNED_ROWS = 24, 2**14  # of one plan: its steps, and their states in all
_CHUNK = 2**15  # rates that stay in the processor's cache
_CAUTION, _MOST_FACTOR = 0.9, 16.0  # of a change in length
_MOST_GROWTH = 1.25  # of the steps within a plan
_MOST_PLANS, _PLANS_A_STATE = 5000, 100  # between two cuts: more would seem to hang

# Takes states and a column of times; gives the rates up and down, with a row for each time.
Rates = Callable[[Ints, Floats], tuple[Floats, Floats] | Floats]

_STEP_SHARE = 0.3  # of the tolerance, which one step may take at the first attempt
_CHANCE = 3.0  # steps whose errors may add up unseen, if those of the rough law happen to cancel
_FIRST_EVENTS = 0.125  # that are expected in the first step
_LEAST_ALLOWED = 1e-14  # a step's error that rounding alone can exceed


class Gauge(NamedTuple):
    """A row for each watched observable, and the state at which the compared laws begin."""

    values: Floats
    floors: Floats  # of its mean and its variance
    is_signed: Floats  # if so, its mean is compared with its spread too
    negligible: float  # a probability that changes none of these moments
    of_law: float = 1.0  # the weight of the total variation distance
    first: int = 0

    @classmethod
    def of(cls, watched: list[Floats], of_law: float = 1.0) -> "Gauge":
        values, floors = np.array(watched), np.array([*map(master.moment_floors, watched)])
        negligible = min(map(master.negligible_probability, watched))
        return cls(values, floors, 1.0 * (values.min(axis=1) < 0), negligible, of_law)

    def on(self, rows: slice) -> "Gauge":
        return self._replace(first=int(rows.start))

    def between(self, rough: Floats, fine: Floats) -> float:
        return float(_between(self, rough, fine, np.empty(fine.shape[1])))


@subroutine
def distance(gauge: Gauge, rough: Floats, fine: Floats, importance: Floats) -> float:
    """Compare the parts of two laws, a part in each row. What has overflowed is infinitely far.

    A change dp moves a mean m by sum (v - m) dp, and a variance s by sum ((v - m)^2 - s) dp.
    `importance` receives the distance that the loss of each state would make.
    """
    parts, states = fine.shape
    largest = 0.0
    for k in range(states):
        importance[k] = 0.0
        for n in range(parts):
            largest += abs(rough[n, k] - fine[n, k]) * gauge.of_law / 2
    for each in range(len(gauge.values)):
        v = gauge.values[each, gauge.first :]
        mass = mean = variance = mean_error = variance_error = 0.0
        for n in range(parts):
            for k in range(states):
                mass += fine[n, k]
                mean += v[k] * fine[n, k]
        mean /= mass
        for n in range(parts):
            for k in range(states):
                variance += (v[k] - mean) ** 2 * fine[n, k]
        spread = gauge.is_signed[each] * math.sqrt(abs(variance))
        per_mean = 1 / (abs(mean) + spread + gauge.floors[each, 0])
        per_variance = 1 / (abs(variance) + gauge.floors[each, 1])
        for n in range(parts):
            for k in range(states):
                on_mean = (v[k] - mean) * per_mean
                on_variance = ((v[k] - mean) ** 2 - variance) * per_variance
                mean_error += on_mean * (rough[n, k] - fine[n, k])
                variance_error += on_variance * (rough[n, k] - fine[n, k])
                importance[k] += abs(fine[n, k]) * (1 + abs(on_mean) + abs(on_variance))
        if not math.isfinite(largest + mean_error + variance_error):
            return math.inf
        largest = max(largest, abs(mean_error), abs(variance_error))
    return largest


@Compiled
def _between(gauge: Gauge, rough: Floats, fine: Floats, importance: Floats) -> float:
    return distance(gauge, rough, fine, importance)


class StepPlan(NamedTuple):
    """Some steps in a row.

    `rates` has the axes (time, up or down, state), with the start and then each step's `SHARES`.
    `roughness` has a row for each step, or none if the rates are smooth.
    """

    lengths: Floats
    rates: Floats
    roughness: Floats


class _WorkArrays(NamedTuple):
    whole: Floats
    halved: Floats
    sweep: Floats
    guessed: Floats
    importance: Floats


def take_steps(plan: StepPlan, laws: Floats, gauge: Gauge, allowed: float) -> tuple[int, float]:
    """Advance the `laws` until a step fails. Return the steps taken, and the largest error.

    The last law is the rough one, which takes every step whole. A step also fails if probability
    leaves the states; its error is then within what is `allowed`.
    """
    count, states = laws.shape
    shapes = (laws.shape, (count - 1, states), (states, 3 + count, 3), (3, 2, states), states)
    taken, error = _take_steps(plan, laws, gauge, allowed, _WorkArrays(*map(np.empty, shapes)))
    return taken, error


@Compiled
def _take_steps(
    plan: StepPlan, laws: Floats, gauge: Gauge, allowed: float, work: _WorkArrays
) -> tuple[int, float]:
    parts, is_rough, largest = len(work.halved), len(plan.roughness) > 0, 0.0
    for index in range(plan.lengths.size):
        rates, h = plan.rates[SHARES.size * index :], plan.lengths[index]
        radau_step(rates, _WHOLE, h, laws, work.whole, work.sweep)
        lost = radau_step(rates, _FIRST_HALF, h / 2, laws[:parts], work.halved, work.sweep)
        lost += radau_step(rates, _SECOND_HALF, h / 2, work.halved, work.halved, work.sweep)
        error = distance(gauge, work.whole, work.halved, work.importance)

        for k in range(laws.shape[1]):  # a state counts before the step as well as after it
            work.importance[k] += abs(laws[parts, k])
        (seen, at_jumps), harmless = _events_missed(rates, h, work), _HARMLESS * allowed
        unseen = h * _weighted_sum(plan.roughness[index], work.importance) if is_rough else 0.0
        swing = _swing(rates, h, work.importance, gauge.negligible)
        if seen > harmless and error <= allowed:
            radau_step(work.guessed, (0, 1, 2), h, laws[:parts], work.whole, work.sweep)
            error = max(error, distance(gauge, work.whole, work.halved, work.importance))
        if unseen > harmless:
            error *= _KINK_WEIGHT
        if not unseen <= harmless + _UNSEEN * seen:
            error = max(error, 2**ORDER * allowed)
        error = max(error, _JUMP_WEIGHT * at_jumps, allowed * (swing / _MOST_SWING) ** (ORDER / 2))

        largest = max(largest, error)
        if error > allowed or lost > MAY_LEAVE * gauge.negligible:
            return index, largest
        for k in range(laws.shape[1]):
            laws[parts, k] = work.whole[parts, k]
            for n in range(parts):
                laws[n, k] = work.halved[n, k]
    return plan.lengths.size, largest


@subroutine
def _events_missed(rates: Floats, h: float, work: _WorkArrays) -> tuple[float, float]:
    """Interpolate the rates at the whole step's nodes. Return all events missed, and at jumps."""
    missed = at_jumps = 0.0
    for node in range(3):
        for way in range(2):
            guessed, true = work.guessed[node, way], rates[_WHOLE[node], way]
            for k in range(guessed.size):
                rate = 0.0
                for n in range(7):
                    rate += _INTERPOLATION[node, n] * rates[_KNOWN[n], way, k]
                guessed[k] = max(rate, 0.0)
            for k in range(guessed.size):
                miss = abs(guessed[k] - true[k])
                missed += miss * work.importance[k]
                if miss > _JUMP * (rates[0, 0, k] + rates[0, 1, k] + true[k]):
                    at_jumps += miss * work.importance[k]
    return h * missed, h * at_jumps


@subroutine
def _swing(rates: Floats, h: float, importance: Floats, negligible: float) -> float:
    """A rate that makes less than one event in the step counts as one that does."""
    swing = 0.0
    for k in range(importance.size):
        if importance[k] > negligible:
            least, most = math.inf, 0.0
            for time in range(SHARES.size + 1):
                balance = (h * rates[time, 0, k] + 1) / (h * rates[time, 1, k] + 1)
                least, most = min(least, balance), max(most, balance)
            swing += (most / least) ** 2 - 1
    return swing


@inlined
def _weighted_sum(values: Floats, weights: Floats) -> float:
    total = 0.0
    for k in range(values.size):
        total += values[k] * weights[k]
    return total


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
    """Return the factor of the next step's length, given the last one's error over the allowed."""
    wanted = _CAUTION * max(excess, _MOST_FACTOR ** (-2 * order)) ** (-1 / order)
    return float(min(max(wanted, 1 / _MOST_FACTOR), _MOST_FACTOR))


class Followed(NamedTuple):
    """What was recorded at each time, and the largest estimated error."""

    records: list[Any]
    error: float


class Evolution:
    """One model from its start. It is followed closely enough for x and for the `observable`."""

    def __init__(
        self,
        model: RateModel,
        start: Start,
        times: Floats,
        observable: Observable,
        of_law: float = 1.0,
    ) -> None:
        """The `times` rise. An error of the law counts `of_law` times as much as a moment's."""
        check_agents(model)
        self.model, self.times = model, times
        self.pieces = pieces_of(model, times)
        states = np.arange(model.agents + 1)
        self._values = observable(states, model.agents)
        also = [SHARE(states, model.agents)] * (observable != SHARE)
        self.gauge = Gauge.of([self._values, *also], of_law)
        initial = np.tile(initial_lattice(model, start).initial(), (2, 1))
        self.initial = State(slice(0, states.size), initial).trimmed(self.gauge.negligible)
        for time in self.pieces.begin[:1]:
            up, down = model.rates_at(states[self.initial.rows], time)
            if rate := float((self.initial.parts * (up + down)).sum()):
                self.initial = self.initial._replace(length=_FIRST_EVENTS / rate)

    @contextlib.contextmanager
    def solver(self, allowed: float) -> Iterator[Solver]:
        """Yield a solver that shows its progress."""
        roughness = Roughness(self.model, self.pieces)
        with when_slow("rates in time", self.times[-1]) as bar:

            def report(time: float, _: slice) -> None:
                bar.update(max(time - bar.n, 0))

            yield Solver(self.model.rates_at, roughness, self.gauge, allowed, report)

    def ever_moving(self) -> Lattice:
        """Return a chain in which a state moves if it does in the middle of some piece."""
        states = np.arange(self.model.agents + 1)
        rates = np.zeros((2, states.size))
        middles = self.pieces.middle
        for piece in counted(range(middles.size), "rates in time"):
            rates = np.maximum(rates, self.model.rates_at(states, middles[piece]))
        return single_block(states, self.model.agents, rates[0], rates[1], 0, OPEN)

    def moments(self, law: Distribution) -> Floats:
        return np.asarray(master.mean_and_variance(law.probabilities, self._values[law.rows])[0])

    def solution(self, moments: list[Floats], error: float) -> master.Solution:
        """Gather the `moments` at the times."""
        mean, variance = np.transpose(moments)
        found = master.Solution(mean, variance, error)
        return with_zeros(found, self._values, np.where(self.times > 0, error, 0.0))

    def exact(self, record: Callable[[Distribution], Any], tolerance: float) -> Followed:
        """Pass the law at each time to `record`."""

        def attempt(allowed: float) -> Followed:
            state, records = self.initial, []
            error = _CHANCE * allowed
            with self.solver(allowed) as solver:
                for begin, end in itertools.pairwise([0.0, *self.times]):
                    state = solver.across(state, self.pieces, begin, end)
                    records.append(record(state.law()))
                    error = max(error, state.error(self.gauge))
            return Followed(records, error)

        return within(tolerance, attempt, _STEP_SHARE)


def within(tolerance: float, attempt: Callable[[float], Followed], share: float) -> Followed:
    """The steps' errors may fade or add up. If they add up too far, begin again and allow less."""
    allowed = share * tolerance
    while (found := attempt(allowed)).error > tolerance:
        allowed *= max((tolerance / found.error / 2) ** 1.2, 1e-3)
        if allowed < _LEAST_ALLOWED:
            raise AccuracyError(
                f"the rates cannot be followed to within {tolerance:g}: end the times earlier"
            )
    return found
