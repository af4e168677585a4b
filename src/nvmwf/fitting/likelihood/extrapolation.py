"""A likelihood of many agents from lattices of few nodes, by Richardson extrapolation.

A lattice keeps some of the states 0..N, with rates that preserve the model's drift and variance.
Each *level* halves the gaps between its nodes, and the error of the log-likelihood falls with their
square. So two levels give

    L = L(fine) + (L(fine) - L(coarse)) / 3,

and the levels rise until two such values agree, or until every state is cheaper.

Where a gap is too wide for the drift, a lattice has to add noise, and its error falls more slowly.
Finer levels are then taken. If those cost too much, the noise is doubled to see what it changes.
"""

import functools
import itertools
import math
import operator
import warnings
from abc import abstractmethod
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from nvmwf.core.lattices import OPEN, Lattice, coarse_rates, gaps_around, single_block
from nvmwf.core.models.base import STATIONARY, Model, only_closed_class
from nvmwf.core.models.features import NO_FEATURES, Features
from nvmwf.core.support.arrays import Bools, Floats, Ints, log_sum, safe_log
from nvmwf.core.support.checks import AccuracyError
from nvmwf.fitting.data import Data
from nvmwf.fitting.likelihood.observation import REPORTED_ERROR, Observation, Timeline
from nvmwf.fitting.settings import UNIFORM, Hypothesis, check_start_is_defined

WHOLE = -1  # the level of the lattice that has every state
_USUAL_LEVELS = [1, 2]  # enough for most series where noise outweighs drift
_AS_EXTRAPOLATED = 3  # further levels, which cut the error as much as an extrapolation does
_COARSE_SLACK = 20.0  # by which a coarse lattice may fall short of the extrapolated value
_MAX_NODES = 100_000  # beyond them one likelihood takes too long for a search
_MOST_DRIFTING_NODES = (1500, 8000)  # in a search, and for a result that is reported
_CHEAP = 1e5  # nodes times rows
# Beyond so many nodes times rows a level takes seconds, and this relative error will do.
_COSTLY, _RELATIVE = 1e6, 3e-4

# Up to so many agents every state is followed; the second is for rates that need not be smooth.
EVERY_STATE, TABLE_STATES = 2000, 20_000
# In the angle 2 asin(sqrt(x)), in which both the samples' noise and the model's are even.
_WIDEST_NOISE, _WIDEST_GAP = 0.05, 0.12
_NOISES_AROUND = 3  # standard deviations around the data that are resolved like the data
# Nodes for each unit of the log-odds, which take over near the ends: by the data, and anywhere.
_NEAR_DATA, _ANYWHERE, _NEARNESS = 0.5, 0.1, 0.1
_NEGLIGIBLE_FEATURE = 1e-3  # in the log of the stationary law, and so about in a likelihood
_FOR_A_FEATURE = 10.0  # nodes in its length, which puts one on each state of the narrowest
_SAMPLES = 8001  # of the density of the nodes
_FOR_WELLS = 16  # times the root of N: so many states lie a fifth of a binomial's spread apart
_MOST_IN_WELLS = 10**7  # agents, beyond which those states make a search too slow
_ROUNDING = 1e-9  # of the rates: a smaller drift has no direction


class _Resolution(NamedTuple):
    log_likelihood: float
    levels: list[int]  # one, or a coarse and a twice as fine one
    shortfall: float = 0.0  # the error, if the tolerance was not reached


class _Chains(NamedTuple):
    """What has been built for the last hypothesis."""

    hypothesis: Hypothesis
    timeline: Timeline
    lattices: dict[int, Lattice]


class OnLattices(Observation):
    """Chooses the levels and combines them. A subclass filters the series on one lattice."""

    every_state = EVERY_STATE  # up to this N, a result that is reported uses all states

    def __init__(self, data: Data, agents: int, resolved: float = 1.0) -> None:
        """The lattices also serve an overdispersion as low as `resolved`."""
        super().__init__(data)
        self._agents, self._resolved = agents, resolved
        self._levels, self._shortfall = [WHOLE], 0.0
        self._seen = agents * data.observed.min(), agents * data.observed.max()
        # What the nodes resolve: the lowest overdispersion, and the narrow features of the rates.
        self._sharpest, self._features = 0.0, NO_FEATURES
        self._known_nodes: dict[int, Ints] = {}
        self._last: _Chains | None = None

    @abstractmethod
    def _new_timeline(self, hypothesis: Hypothesis) -> Timeline:
        """Return which rates hold between the rows."""

    @abstractmethod
    def _filtered(self, hypothesis: Hypothesis, lattice: Lattice, floor: float) -> Floats:
        """Return each row's log-likelihood on one lattice; below the `floor`, bounds will do."""

    # The likelihood at the chosen levels

    def terms(self, hypothesis: Hypothesis, floor: float = -math.inf) -> Floats:
        return self._terms_from(self._levels, hypothesis, floor)

    def _terms_from(self, levels: list[int], hypothesis: Hypothesis, floor: float) -> Floats:
        hopeless = floor - _COARSE_SLACK
        if self._noisy_rows(hypothesis, levels[0]).any():
            # Added noise makes unlikely steps likelier, so this lattice can still rule a point out.
            if floor > -math.inf:
                bound = self._filtered(hypothesis, self._lattice(hypothesis, levels[0]), hopeless)
                if bound.sum() <= hopeless:
                    return bound
            levels = self._levels_for_drift(levels, hypothesis)
        if len(levels) == 1:
            return self._on_level(hypothesis, levels[0], floor)
        coarse = self._on_level(hypothesis, levels[0], hopeless)
        if coarse.sum() <= hopeless:
            return coarse
        return _extrapolated(coarse, self._on_level(hypothesis, levels[1]))

    def _on_level(self, hypothesis: Hypothesis, level: int, floor: float = -math.inf) -> Floats:
        """Return the terms on one lattice, less the effect of any noise that it adds."""
        lattice = self._lattice(hypothesis, level)
        terms = self._filtered(hypothesis, lattice, floor)
        if terms.sum() <= floor or not (rows := self._noisy_rows(hypothesis, level)).any():
            return terms
        noisier = with_more_noise(self._timeline(hypothesis).frozen, lattice, rows)
        return _corrected(terms, self._filtered(hypothesis, noisier, -math.inf), 1)

    def _levels_for_drift(self, levels: list[int], hypothesis: Hypothesis) -> list[int]:
        """Return these `levels` or, if they add noise to this model, the first that do not."""
        level = first = levels[0]
        while self._noisy_rows(hypothesis, level).any():
            size = self._nodes(level + 1).size
            if 2 * size > self._agents:
                return [WHOLE]
            if self._agents > TABLE_STATES and size > _MOST_DRIFTING_NODES[0]:
                return [level - 1, level] if level > first else levels
            level += 1
        if level == first:
            return levels
        return [level] if level >= first + _AS_EXTRAPOLATED else [level, level + 1]

    # The choice of the levels

    def choose_resolution(self, hypothesis: Hypothesis, tolerance: float) -> float:
        self._prepare_for(hypothesis)
        value, self._levels, self._shortfall = self._converged_levels(hypothesis, tolerance)
        # What only this hypothesis's drift needs must not slow a search down at other points.
        is_finer = self._levels == [WHOLE] or self._levels[0] > _USUAL_LEVELS[0]
        if is_finer and tolerance > REPORTED_ERROR and self._may_skip_states(hypothesis, tolerance):
            usual = self._terms_from(_USUAL_LEVELS, hypothesis, -math.inf).sum()
            self._levels = _USUAL_LEVELS if abs(usual - value) <= tolerance else self._levels
        return value

    def _prepare_for(self, hypothesis: Hypothesis) -> None:
        """From now on, let the nodes resolve this overdispersion and this model's features."""
        timeline = self._timeline(hypothesis)
        for instant in set(timeline.instant_of_row[self.data.first].tolist()):
            check_start_is_defined(hypothesis._replace(model=timeline.snapshot(instant)))
        features = features_of(*timeline.snapshots())
        sharpest = min(hypothesis.overdispersion, self._resolved)
        if features or self._features or sharpest != self._sharpest:
            self._known_nodes, self._last = {}, _Chains(hypothesis, timeline, {})
        self._features, self._sharpest = features, sharpest

    def _converged_levels(self, hypothesis: Hypothesis, tolerance: float) -> _Resolution:
        on_level = functools.cache(functools.partial(self._on_level, hypothesis))
        for level in itertools.count() if self._may_skip_states(hypothesis, tolerance) else ():
            if 2 * self._nodes(level + 1).size > self._agents:
                break
            if (size := self._nodes(level + 2).size) > _MAX_NODES:
                raise AccuracyError(
                    f"the likelihood does not converge on {_MAX_NODES} nodes: "
                    "try parameters nearer to the data, or some overdispersion"
                )
            coarse, middle, finest = map(on_level, range(level, level + 3))
            rough = float(_extrapolated(coarse, middle).sum())
            value = float(_extrapolated(middle, finest).sum())
            if rough == value:  # as for a series that is impossible
                return _Resolution(value, [level])
            work = size * self.data.t.size
            allowed = max(tolerance, _RELATIVE * abs(value) * (work > _COSTLY))
            # Under a strong drift two results can agree by chance, so go on while that is cheap.
            may_be_chance = work <= _CHEAP and abs(value - finest.sum()) > allowed
            if abs(value - rough) <= allowed and not may_be_chance:
                suffices_alone = abs(value - coarse.sum()) <= allowed / 3
                return _Resolution(value, [level] if suffices_alone else [level, level + 1])
            # Where drift outweighs noise, each further level costs fourfold.
            is_large = size >= _MOST_DRIFTING_NODES[tolerance <= REPORTED_ERROR]
            if (
                self._agents > TABLE_STATES
                and is_large
                and self._noisy_rows(hypothesis, level + 2).any()
            ):
                return _Resolution(value, [level, level + 1], shortfall=abs(value - rough))
        return _Resolution(float(on_level(WHOLE).sum()), [WHOLE])

    def _may_skip_states(self, hypothesis: Hypothesis, tolerance: float) -> bool:
        if self._agents <= self.every_state and tolerance <= REPORTED_ERROR:
            return False
        return self._agents > most_whole(*self._timeline(hypothesis).snapshots())

    def _warn_of_shortfall(self) -> None:
        if self._shortfall > REPORTED_ERROR:
            warnings.warn(
                f"the drift so outweighs the noise that the log-likelihood is good only to about "
                f"{self._shortfall:.1g}: for more digits, lower agents to {TABLE_STATES}",
                stacklevel=5,
            )

    # The lattices

    def _nodes(self, level: int) -> Ints:
        if level not in self._known_nodes:
            self._known_nodes[level] = (
                np.arange(self._agents + 1)
                if level == WHOLE
                else sample_nodes(self.data, self._agents, self._sharpest, self._features, level)
            )
        return self._known_nodes[level]

    def _chains(self, hypothesis: Hypothesis) -> _Chains:
        if not self._last or self._last.hypothesis is not hypothesis:
            self._last = _Chains(hypothesis, self._new_timeline(hypothesis), {})
        return self._last

    def _timeline(self, hypothesis: Hypothesis) -> Timeline:
        return self._chains(hypothesis).timeline

    def _lattice(self, hypothesis: Hypothesis, level: int) -> Lattice:
        """Return the lattice, with a row of rates for each instant if they depend on t."""
        _, timeline, lattices = self._chains(hypothesis)
        if level not in lattices:
            lattices[level] = lattice_on(timeline.frozen, self._nodes(level))
        return lattices[level]

    def _noisy_rows(self, hypothesis: Hypothesis, level: int) -> Bools:
        return np.asarray(noisy_rows(self._lattice(hypothesis, level), *self._seen))


def _extrapolated(coarse: Floats, fine: Floats) -> Floats:
    return _corrected(fine, coarse, 3)


def _corrected(better: Floats, worse: Floats, ratio: float) -> Floats:
    """Remove the error of `better`, given that `worse` has `ratio` times as much on top of it.

    A gain above 1 is far from that regime, and is cut back.
    """
    if not np.isfinite([better.sum(), worse.sum()]).all():
        return better
    correction = (better - worse) / ratio
    return np.asarray(better + correction / max(correction.sum(), 1.0))


def features_of(*models: Model) -> Features:
    """Return the narrow features of the rates that could show in a likelihood."""
    return functools.reduce(operator.or_, (each.features(_NEGLIGIBLE_FEATURE) for each in models))


def most_whole(*models: Model) -> int:
    """Return up to how many agents every state is followed, and no subset is tried."""
    return max(map(_most_whole, models))


def _most_whole(model: Model) -> int:
    features = features_of(model)
    if features.are_too_many:
        if model.agents > model.most_states():
            raise AccuracyError(f"agents: a lattice {model.grading_obstacle()}: lower agents")
        return model.agents
    return TABLE_STATES if features or model.grading_obstacle() else 0


def sample_nodes(
    data: Data, agents: int, overdispersion: float, features: Features, level: int
) -> Ints:
    """Return nodes that resolve the samples' noise; each `level` halves their gaps.

    Away from the data the gaps grow, and towards each end they shrink to single agents.
    """
    sharpest = float((data.size / (1 + (data.size - 1) * overdispersion)).max())
    noise = min(1 / math.sqrt(max(sharpest, 1)), _WIDEST_NOISE)
    seen = 2 * np.arcsin(np.sqrt(data.observed))
    log_odds = np.linspace(-1, 1, _SAMPLES) * math.log(2 * agents)
    x = expit(log_odds)
    angle = 2 * np.arcsin(np.sqrt(x))
    beyond = np.maximum(seen.min() - angle, angle - seen.max())
    outside = np.maximum(beyond - _NOISES_AROUND * noise, 0)
    gap = np.minimum(2 * noise + outside / 4, _WIDEST_GAP)
    density = np.sqrt(x * (1 - x)) / gap + _NEAR_DATA / (1 + (outside / _NEARNESS) ** 2) + _ANYWHERE
    return spread_nodes(agents, log_odds, density, features, level)


def spread_nodes(
    agents: int, log_odds: Floats, density: Floats, features: Features, level: int = 0
) -> Ints:
    """Return both ends, and states with 2^`level` times this `density` in the `log_odds`.

    They lie closer towards each of the `features`.
    """
    if features:
        near = logit(features.states(agents, _FOR_A_FEATURE)[1:-1] / agents)
        places = np.union1d(log_odds, near)
        count = agents * expit(places)
        more = _FOR_A_FEATURE * count * expit(-places) / [*map(features.length, count)]
        log_odds, density = places, np.interp(places, log_odds, density) + more
    ranks = np.append(0, np.cumsum((density[1:] + density[:-1]) / 2 * np.diff(log_odds)))
    even = np.linspace(0, ranks[-1], (math.ceil(ranks[-1]) << level) + 1)
    inner = np.rint(agents * expit(np.interp(even, ranks, log_odds)))
    return np.unique(np.concatenate([[0, agents], inner])).astype(np.int64)


def lattice_on(model: Model, nodes: Ints) -> Lattice:
    return single_block(nodes, model.agents, *coarse_rates(model, nodes), STATIONARY, OPEN)


def noisy_rows(lattice: Lattice, low: float, high: float) -> Any:
    """Mark the nodes between two states at which the gaps are too wide for the drift.

    There the lattice has had to set one of two rates to 0, and adds noise to the model's.
    """
    count, (behind, ahead) = lattice.count, gaps_around(lattice.count)
    one_way = np.minimum(lattice.up, lattice.down) <= 1e-9 * np.maximum(lattice.up, lattice.down)
    rows = one_way & (behind + ahead > 2) & (count + ahead > low) & (count - behind < high)
    rows[..., 0] = rows[..., -1] = False
    return rows


def with_more_noise(model: Model, lattice: Lattice, rows: Any) -> Lattice:
    """Double the noise that the lattice adds to the model's in these `rows`."""
    behind, ahead = gaps_around(lattice.count)
    added = lattice.up * ahead**2 + lattice.down * behind**2 - sum(model.rates(lattice.count))
    added = np.where(rows, np.maximum(added, 0), 0.0) / (behind + ahead)
    return replace(lattice, up=lattice.up + added / ahead, down=lattice.down + added / behind)


def log_initial(start: float | str, timeline: Timeline, instant: int, lattice: Lattice) -> Floats:
    """Return the log-probability of each node at the first row of a run."""
    nodes = lattice.count
    if start == STATIONARY:
        lattice = timeline.of_instant(lattice, instant)
        skips_states = nodes.size <= timeline.model.agents
        if skips_states and _has_barrier(lattice):
            return _onto(nodes, *_log_stationary(timeline.snapshot(instant), nodes))
        return lattice.log_initial()
    if start == UNIFORM:
        weights = np.add(*gaps_around(nodes)) / (2 * (nodes[-1] + 1))
    else:
        weights = _around(nodes, float(start))
    return safe_log(weights)


def _has_barrier(lattice: Lattice) -> bool:
    """Tell whether the drift points away from some state on both sides."""
    behind, ahead = gaps_around(lattice.count)
    up, down = lattice.up * ahead, lattice.down * behind
    is_upwards = (up > down)[np.abs(up - down) > _ROUNDING * (up + down)]
    return bool((is_upwards[1:] > is_upwards[:-1]).any())


def _log_stationary(model: Model, nodes: Ints) -> tuple[Ints, Floats]:
    """Return states that resolve any well, and the log-probability of the stretch around each.

    The weights of two wells depend exponentially on the barrier between them, which a lattice gets
    wrong. So detailed balance is summed over the model's own rates. With the gain
    g(X) = log(up(X) / down(X + 1)) and n = b - a, Euler and Maclaurin's formula gives

        log P(b) - log P(a) = ((n + 1) g(a) + (n - 1) g(b)) / 2 - (n^2 - 1) (g'(b) - g'(a)) / 12.
    """
    if model.agents > _MOST_IN_WELLS:
        raise AccuracyError(
            f"agents: a stationary law with two peaks is summed only up to {_MOST_IN_WELLS:.0e} "
            'agents: lower agents, or give start="uniform"'
        )
    angles = np.linspace(0, math.pi / 2, _FOR_WELLS * math.isqrt(model.agents))
    states = np.union1d(nodes, np.rint(model.agents * np.sin(angles) ** 2).astype(np.int64))
    up, down = model.rates(states)
    first, last = only_closed_class(up, down)
    states, logs = states[first : last + 1], np.zeros(last + 1 - first)
    if last > first:
        gains = np.log(up[first:last]) - np.log(model.rates(states[:-1] + 1)[1])
        gains, n = np.append(gains, gains[-1]), np.diff(states)
        slopes = np.gradient(gains, states)
        sums = ((n + 1) * gains[:-1] + (n - 1) * gains[1:]) / 2 - (n**2 - 1) * np.diff(slopes) / 12
        logs = np.append(0.0, np.cumsum(sums)) + np.log(np.add(*gaps_around(states)))
    return states, logs - log_sum(logs)


def _onto(nodes: Ints, states: Ints, logs: Floats) -> Floats:
    """Share the log-probability of each state between the two nodes beside it, keeping its mean."""
    onward, below = np.modf(np.interp(states, nodes, np.arange(nodes.size)))
    shared = np.full(nodes.size + 1, -np.inf)
    np.logaddexp.at(shared, below.astype(np.int64), logs + safe_log(1 - onward))
    np.logaddexp.at(shared, below.astype(np.int64) + 1, logs + safe_log(onward))
    return shared[:-1]


def _around(nodes: Ints, state: float) -> Floats:
    """Share a state among the nodes around it.

    Between single states that is linear, so a whole state stays exact. Across wider gaps it is a
    quadratic spline, whose variance is the same anywhere: a free start then favours no node.
    """
    above = int(np.searchsorted(nodes, state))
    near = slice(max(above - 3, 0), above + 3)  # the others get no weight
    places = np.arange(nodes[near].size)
    distance = np.abs(places - np.interp(state, nodes[near], places))
    linear = np.maximum(1 - distance, 0)
    spline = np.where(distance < 0.5, 0.75 - distance**2, np.maximum(1.5 - distance, 0) ** 2 / 2)
    smooth = np.interp(state, nodes[near], np.minimum(*gaps_around(nodes[near])) > 1)
    weights = np.zeros(nodes.size)
    weights[near] = (1 - smooth) * linear + smooth * spline
    return np.asarray(weights / weights.sum())
