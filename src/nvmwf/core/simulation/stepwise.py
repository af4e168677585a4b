"""Runs under rates that depend on t: a draw from one constant chain after the other.

A chain has the rates averaged over its step. The law of the runs is solved beside the exact one,
and a step is shortened until it adds little to their distance.

Two laws can agree at every time while the runs cross a barrier too often in both directions. So at
each observed time the exact law is split, by smooth weights that add up to 1, into parts that lie
side by side. Each is carried to the next time by the true rates and by the chains. The error of the
joint law of the two times is at most that of the first law plus that of the transitions, and each
of these gets half the tolerance.

Passage times need no chains: they are drawn from the law of the arrivals at each threshold.
"""

import functools
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from nvmwf.core.exact.absorption import TO_SERIES, StoppedChain, Waiting
from nvmwf.core.exact.contours import Steps
from nvmwf.core.exact.time_steps import (
    Evolution,
    Followed,
    Solver,
    State,
    is_instant,
    length_factor,
    within,
)
from nvmwf.core.lattices import OPEN, single_block
from nvmwf.core.models.typed import RateModel
from nvmwf.core.simulation.kernel import uniforms
from nvmwf.core.simulation.quantiles import TransitionSampler
from nvmwf.core.support.arrays import Floats, Ints

_PARTS = 3
# By how much so few parts understate the error of the transitions: for a run that forgets where it
# was, and at most, beyond which rounding would show.
_LEAST_BLUR, _MOST_BLUR = 2.0, 1e8
_LONG_STEP, _STEP_SHARE = 32.0, 0.5  # times the target: what a step may add in the first attempts
_SOLVER_SHARE = 0.4  # of that, for one of the solver's steps; what it keeps is ten times better
_ORDER = 3  # of what a step adds, in its length
_MOST_GROWTH = 4.0  # of a step, after one that has added nothing
_GAIN = 0.9  # halving the last step before a time is of no use if more than this share remains
_NODES, _WEIGHTS = 0.5 + math.sqrt(0.15) * np.array([-1, 0, 1]), np.array([5, 8, 5]) / 18  # Gauss's

_UNIT_STEP = Steps.of(np.ones(1))  # a chain's rates are multiplied by its length

_STEP_ERROR = 3e-8  # with it the law is good to about 1e-6, which no number of runs can show
_FADED = 1e-16  # a survival that no uniform number can tell from 0
_PLACES = np.linspace(-1, 1, 129)  # in a stretch, between which a straight line will do
_TO_PLACES = chebyshev.chebvander(_PLACES, len(TO_SERIES) - 1) @ TO_SERIES


class Chain(NamedTuple):
    """A step of the runs, and the states that they can visit in it."""

    begin: float
    end: float
    rows: slice


class Observed(NamedTuple):
    """The chains that lead to an observed time, and the mean and variance of the runs there."""

    chains: list[Chain]
    moments: Floats


def averaged_rates(model: RateModel, states: Ints, begin: float, end: float) -> Floats:
    """Return up above down."""
    both = model.rates_at(states, (begin + (end - begin) * _NODES)[:, None])
    return np.array([(rates * _WEIGHTS[:, None]).sum(axis=0) for rates in both])


def chains_of_runs(evolution: Evolution, tolerance: float) -> Followed:
    """Record what is `Observed` at each time."""
    target, stretches = tolerance / 2, evolution.pieces.cut_only_at_jumps()

    def attempt(allowed: float) -> Followed:
        records, error = [], 0.0
        with evolution.solver(_SOLVER_SHARE * min(allowed, target)) as solver:
            both = _BothLaws(evolution, solver, allowed, target)
            for begin, end in itertools.pairwise([0.0, *evolution.times]):
                chains = both.follow(stretches.between(begin, end))
                records.append(Observed(chains, evolution.moments(both.runs.law())))
                of_solver = both.exact.error(solver.gauge) + both.runs.error(solver.gauge)
                error = max(error, both.apart, of_solver)
                if error > target < allowed:
                    break
        return Followed(records, error)

    # A chain that relaxes quickly forgets all but its last steps, so long ones are tried first.
    if (found := attempt(_LONG_STEP * target)).error <= target:
        return found
    return within(target, attempt, _STEP_SHARE)


class _BothLaws:
    """The `exact` law and that of the `runs`, which are `apart` by some distance.

    A step is `allowed` to add so much to it. At an observed time it should be within the `target`.
    """

    def __init__(self, evolution: Evolution, solver: Solver, allowed: float, target: float) -> None:
        self._evolution, self._solver = evolution, solver
        self._allowed, self._target, self._length = allowed, target, math.inf
        self.exact = self.runs = evolution.initial
        self.apart, self._first_error, self._blur = 0.0, 0.0, _LEAST_BLUR

        @functools.lru_cache(maxsize=1)
        def averaged(first: int, last: int, begin: float, end: float) -> Floats:
            return averaged_rates(evolution.model, np.arange(first, last + 1), begin, end)

        self._averaged = averaged

    def follow(self, spans: list[tuple[float, float]]) -> list[Chain]:
        """Go from one observed time to the next."""
        if spans:
            self._split(spans[0][0], spans[-1][1])
        chains: list[Chain] = []
        before_halving = math.inf
        for now, end in spans:
            while now < end:
                count = math.ceil((end - now) / max(self._length, 2 * math.ulp(now)))
                later = now + (end - now) / count if count > 1 else end
                exact = self._solver.across(self.exact, self._evolution.pieces, now, later)
                runs, chain = self._by_one_chain(now, later)
                apart = self._distance(exact, runs)
                excess = (apart - self.apart) / self._allowed
                can_shorten = not is_instant(now, later - now)
                self._adapt(later - now, excess)
                if excess > 1 and can_shorten:
                    continue
                # Where the chain relaxes quickly, the runs lag by half of their last step.
                is_lagging = later == spans[-1][1] and self._target < apart < _GAIN * before_halving
                if is_lagging and can_shorten:
                    before_halving, self._length = apart, 0.6 * (later - now)
                    continue
                self.exact, self.runs, self.apart, now = exact, runs, apart, later
                chains.append(chain)
        return chains

    def _adapt(self, length: float, excess: float) -> None:
        """A step that was cut short by an observed time says little about the next one."""
        proposal = length * min(length_factor(excess, _ORDER), _MOST_GROWTH)
        if not length < proposal < self._length < math.inf:
            self._length = proposal

    def _by_one_chain(self, begin: float, end: float) -> tuple[State, Chain]:
        visited = [self.runs.rows]
        solver = self._solver._replace(
            rates=lambda states, _: self._averaged(states[0], states[-1], begin, end),
            roughness=None,
            report=lambda _, rows: visited.append(rows),
        )
        # With the same steps as the exact law, most of the solver's own error cancels.
        runs = solver.advanced(self.runs._replace(length=self.exact.length), begin, end)
        return runs, Chain(begin, end, _hull(*visited))

    def _distance(self, exact: State, runs: State) -> float:
        """Return that of the whole laws or, if it is larger, half that of the joint laws."""
        rows = _hull(exact.rows, runs.rows)
        solved, other = exact.on(rows).parts, runs.on(rows).parts
        of_transitions = self._blur * float(np.abs(other[:_PARTS] - solved[:_PARTS]).sum()) / 2
        wholes = (each.sum(axis=0, keepdims=True) for each in (other, solved))
        of_wholes = self._solver.gauge.on(rows).between(*wholes)
        return max(of_wholes, (self._first_error + of_transitions) / 2)

    def _split(self, begin: float, end: float) -> None:
        """Give both the exact law's parts. The runs get one more, which is their error so far."""
        rows = _hull(self.exact.rows, self.runs.rows)
        exact, runs = self.exact.on(rows), self.runs.on(rows)
        law = exact.parts.sum(axis=0)
        parts, error = _weights(law) * law, runs.parts.sum(axis=0) - law
        self.exact = exact._replace(laws=np.vstack([parts, exact.laws[-1]]))
        self.runs = runs._replace(laws=np.vstack([parts, error, runs.laws[-1]]))
        self._first_error = float(np.abs(error).sum()) / 2
        self.apart = self._distance(self.exact, self.runs)

        # A part as wide as the law hardly shows an error in the spread of runs that move little.
        states = np.arange(rows.start, rows.stop)
        rates = self._averaged(states[0], states[-1], begin, end)
        events = (end - begin) * float((law * rates).sum())
        variance = float((law * (states - (law * states).sum()) ** 2).sum())
        self._blur = min(max(variance / (1 + events), _LEAST_BLUR), _MOST_BLUR)


def _weights(law: Floats) -> Floats:
    """Return cubic bumps that are evenly spaced in the quantiles of the law's root.

    The root gives a well that holds few runs a fairer share of the parts.
    """
    root = np.sqrt(np.abs(law))
    quantiles = (np.cumsum(root) - root / 2) / root.sum()
    nearness = np.maximum(1 - np.abs((_PARTS - 1) * quantiles - np.arange(_PARTS)[:, None]), 0.0)
    return np.asarray(nearness * nearness * (3 - 2 * nearness))


def _hull(*stretches: slice) -> slice:
    return slice(min(each.start for each in stretches), max(each.stop for each in stretches))


class StepwiseSampler(NamedTuple):
    """The `chains` lead from each time to the next. They are the same for every batch of runs."""

    model: RateModel
    chains: list[list[Chain]]

    def paths(
        self, starts: Ints, generators: NDArray[np.uint64], report: Callable[[float], object]
    ) -> Ints:
        """Return the state of each run at each time; `report` hears how many runs are done."""
        states, found, done, total = starts, [], 0, sum(map(len, self.chains))
        for chains in self.chains:
            for chain in chains:
                states, done = self._drawn(chain, states, generators), done + 1
                report(starts.size * done / total)
            found.append(states)
        return np.column_stack(found)

    def _drawn(self, chain: Chain, states: Ints, generators: NDArray[np.uint64]) -> Ints:
        begin, end, rows = chain
        count = np.arange(min(rows.start, states.min()), max(rows.stop, states.max() + 1))
        up, down = (end - begin) * averaged_rates(self.model, count, begin, end)
        up[-1] = down[0] = 0.0
        lattice = single_block(count, self.model.agents, up, down, count[0], OPEN)
        drawn = TransitionSampler(lattice, _UNIT_STEP).paths(states - count[0], generators)
        return np.asarray(count[drawn[:, 0]])


class PassageSampler:
    """A run's first number picks its threshold or its last state, and the second its time."""

    def __init__(self, chain: StoppedChain, horizon: float) -> None:
        waiting = Waiting(chain, _STEP_ERROR)
        times, arrived = [np.zeros(1)], [np.zeros((1, 2))]
        for begin, end, more in waiting.stretches(horizon):
            times.append(begin + (end - begin) * (1 + _PLACES) / 2)
            arrived.append(arrived[-1][-1] + _TO_PLACES @ more[:, 0])
            if waiting.weight < _FADED:
                break
        self._times = np.minimum(np.concatenate(times), horizon)
        self._arrived = np.maximum.accumulate(np.concatenate(arrived))

        rows, law, _ = waiting.state.law()
        ends = [end or 0 for end in chain.thresholds]  # one that is missing has no probability
        self._states = np.append(ends, chain.states[rows])
        self._cumulative = np.cumsum(np.append(self._arrived[-1], waiting.weight * law))

    def passages(self, generators: NDArray[np.uint64]) -> tuple[Ints, Floats]:
        """Return each run's last state, and its time if that is a threshold."""
        levels, times = np.empty((2, len(generators))), np.zeros(len(generators))
        uniforms(generators, levels)
        outcome = self._cumulative.searchsorted(levels[0] * self._cumulative[-1])
        for end, arrived in enumerate(self._arrived.T):
            runs = outcome == end
            times[runs] = np.interp(levels[1, runs] * arrived[-1], arrived, self._times)
        return self._states[outcome], times
