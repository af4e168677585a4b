"""Sampled counts: the state is hidden, and followed on lattices whose size is free of N."""

import functools
import itertools
import math
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple, cast

import numpy as np

from nvmwf.core.lattices.table import Lattice
from nvmwf.core.models.features import NO_FEATURES
from nvmwf.core.support.arrays import Floats, Ints, log_sum
from nvmwf.core.support.errors import AccuracyError
from nvmwf.fitting.data import Data
from nvmwf.fitting.likelihood.bounded import bounded_terms
from nvmwf.fitting.likelihood.laws.staged import StagedChain
from nvmwf.fitting.likelihood.laws.windowed import Schedule, Windows
from nvmwf.fitting.likelihood.nodes import (
    EVERY_STATE,
    TABLE_STATES,
    features_of,
    lattice_on,
    log_initial,
    most_whole,
    noisy_rows,
    sample_nodes,
    with_more_noise,
)
from nvmwf.fitting.likelihood.noise import at_most, log_chances, sample_windows
from nvmwf.fitting.likelihood.observation import (
    REPORTED_ERROR,
    Law,
    Observation,
    Quantiles,
    band,
    gaps_of,
)
from nvmwf.fitting.likelihood.quick import QuickFilter
from nvmwf.fitting.likelihood.timeline.stages import Stages, Timeline
from nvmwf.fitting.settings import Hypothesis, check_start_is_defined

_WHOLE = -1  # the level of the lattice that has every state
_MAX_NODES = 100_000  # beyond them one likelihood takes too long for a search
# Beyond so many nodes times rows a level takes seconds, and this relative error will do.
_COSTLY, _RELATIVE = 1e6, 3e-4
_CHEAP = 1e5  # nodes times rows
_MOST_DRIFTING_NODES = (1500, 8000)  # in a search, and for a result that is reported
_CONFIRMED_LEVEL = 2  # the finest lattice on which the slow filter checks the quick one
_AS_EXTRAPOLATED = 3  # levels
_USUAL_LEVELS = [1, 2]  # enough for most series where noise outweighs drift
_COARSE_SLACK = 20.0  # by which a coarse lattice may fall short of the extrapolated value
_LIKELY = -30.0  # log-probability of the nodes that matter to a quantile


class _Resolution(NamedTuple):
    log_likelihood: float
    levels: list[int]  # one, or a coarse and a twice as fine one
    shortfall: float = 0.0  # the error, if the tolerance was not reached


class SampledCounts(Observation):
    """Uses the filter of quick.py, unless `verified` has found that wanting."""

    every_state = EVERY_STATE

    def __init__(self, data: Data, agents: int, resolved: float = 1.0) -> None:
        """The lattices also serve an overdispersion as low as `resolved`."""
        super().__init__(data)
        self._agents, self._resolved, self._bounded = agents, resolved, False
        self._levels = [_WHOLE]
        self._sharpest = self._shortfall = 0.0
        self._features = NO_FEATURES
        self._seen = agents * data.observed.min(), agents * data.observed.max()
        self._known_timeline: tuple[Hypothesis, Timeline] | None = None
        self._known_nodes: dict[tuple[int, float], Ints] = {}
        self._known_windows: dict[int, tuple[tuple[float, float], tuple[Windows, Floats]]] = {}

    @functools.cached_property
    def _schedule(self) -> Schedule:
        return Schedule.of(self.data.gaps)

    def terms(self, hypothesis: Hypothesis, floor: float = -math.inf) -> Floats:
        return self._terms_from(self._levels, hypothesis, floor)

    def _terms_from(self, levels: list[int], hypothesis: Hypothesis, floor: float) -> Floats:
        coarse, *finer = levels
        lattice = self._lattice(hypothesis, coarse)
        if self._noisy_rows(lattice).any():
            # Too coarse a lattice makes unlikely steps likelier, so it can still rule a point out.
            bound = self._filtered(hypothesis, coarse, lattice, floor - _COARSE_SLACK)
            if bound.sum() <= floor - _COARSE_SLACK:
                return bound
            coarse, *finer = self._levels_for_drift(levels, hypothesis)
            lattice = self._lattice(hypothesis, coarse)
        terms = self._on_lattice(hypothesis, coarse, lattice, floor - _COARSE_SLACK * len(finer))
        if finer and terms.sum() > floor - _COARSE_SLACK:
            return _extrapolated(terms, self._on_level(hypothesis, finer[0]))
        return terms

    def _levels_for_drift(self, levels: list[int], hypothesis: Hypothesis) -> list[int]:
        """Return these `levels` or, if they add noise to this model, the first that do not."""
        level = first = levels[0]
        while self._noisy_rows(self._lattice(hypothesis, level)).any():
            size = self._nodes(level + 1).size
            if 2 * size > self._agents:
                return [_WHOLE]
            if self._agents > TABLE_STATES and size > _MOST_DRIFTING_NODES[0]:
                return [level - 1, level] if level > first else levels
            level += 1
        if level == first:
            return levels
        # Each level cuts the error to a quarter, so a few do as well as an extrapolation.
        return [level] if level >= first + _AS_EXTRAPOLATED else [level, level + 1]

    def choose_resolution(self, hypothesis: Hypothesis, tolerance: float) -> float:
        self._prepare_for(hypothesis)
        value, self._levels, self._shortfall = self._converged_levels(hypothesis, tolerance)
        if self._may_take_usual_levels(hypothesis, tolerance):
            # What only this hypothesis's drift needs must not slow a search down at other points.
            usual = self._terms_from(_USUAL_LEVELS, hypothesis, -math.inf).sum()
            self._levels = _USUAL_LEVELS if abs(usual - value) <= tolerance else self._levels
        return value

    def _check_start(self, hypothesis: Hypothesis) -> None:
        timeline = self._timeline(hypothesis)
        for instant in set(timeline.instant_of_row[self.data.first].tolist()):
            check_start_is_defined(hypothesis._replace(model=timeline.snapshot(instant)))

    def _prepare_for(self, hypothesis: Hypothesis) -> None:
        """From now on, let the nodes resolve this overdispersion and this model's features."""
        self._check_start(hypothesis)
        features = features_of(*self._timeline(hypothesis).snapshots())
        if features or self._features:
            self._known_nodes, self._known_windows = {}, {}
        self._features, self._sharpest = features, min(hypothesis.overdispersion, self._resolved)

    def _may_take_usual_levels(self, hypothesis: Hypothesis, tolerance: float) -> bool:
        is_finer = self._levels == [_WHOLE] or self._levels[0] > _USUAL_LEVELS[0]
        is_search = tolerance > REPORTED_ERROR
        return is_search and is_finer and self._may_skip_states(hypothesis, tolerance)

    def _converged_levels(self, hypothesis: Hypothesis, tolerance: float) -> _Resolution:
        """Halve the gaps until two Richardson extrapolations agree, or every state is cheaper."""
        on_level = functools.cache(functools.partial(self._on_level, hypothesis))
        for level in itertools.count() if self._may_skip_states(hypothesis, tolerance) else ():
            if 2 * self._nodes(level + 1).size > self._agents:
                break
            work = self._checked_size(level + 2) * self.data.t.size
            coarse, middle, finest = map(on_level, range(level, level + 3))
            rough = float(_extrapolated(coarse, middle).sum())
            value = float(_extrapolated(middle, finest).sum())
            if rough == value:  # as for a series that is impossible
                return _Resolution(value, [level])
            allowed = max(tolerance, _RELATIVE * abs(value) * (work > _COSTLY))
            # Under a strong drift two results can agree by chance, so go on while that is cheap.
            may_be_chance = work <= _CHEAP and abs(value - finest.sum()) > allowed
            if abs(value - rough) <= allowed and not may_be_chance:
                suffices_alone = abs(value - coarse.sum()) <= allowed / 3
                return _Resolution(value, [level] if suffices_alone else [level, level + 1])
            if self._is_too_costly(hypothesis, level + 2, tolerance):
                return _Resolution(value, [level, level + 1], shortfall=abs(value - rough))
        return _Resolution(float(on_level(_WHOLE).sum()), [_WHOLE])

    def _checked_size(self, level: int) -> int:
        if (size := self._nodes(level).size) > _MAX_NODES:
            raise AccuracyError(
                f"the likelihood does not converge on {_MAX_NODES} nodes: "
                "try parameters nearer to the data, or some overdispersion"
            )
        return size

    def _is_too_costly(self, hypothesis: Hypothesis, level: int, tolerance: float) -> bool:
        """Tell whether to stop refining. Where drift outweighs noise, each level costs fourfold."""
        most = _MOST_DRIFTING_NODES[tolerance <= REPORTED_ERROR]
        if self._agents <= TABLE_STATES or self._nodes(level).size < most:
            return False
        return bool(self._noisy_rows(self._lattice(hypothesis, level)).any())

    def verified(self, hypothesis: Hypothesis) -> float:
        """Return the log-likelihood as it may be reported.

        The quick filter drops far tails, so the bounded one has to confirm it on one lattice.
        """
        if not self._may_skip_states(hypothesis, REPORTED_ERROR):
            self._check_start(hypothesis)
            self._levels = [_WHOLE]
            return float(self._bounded_terms(hypothesis, self._lattice(hypothesis, _WHOLE)).sum())
        value, level = self.choose_resolution(hypothesis, REPORTED_ERROR), self._levels[0]
        self._warn_of_shortfall()
        # A coarse lattice has the same tails, and takes far less time.
        level = _CONFIRMED_LEVEL if level == _WHOLE else min(level, _CONFIRMED_LEVEL)
        lattice = self._lattice(hypothesis, level)
        quick = self._quick_filter(hypothesis, level, lattice).terms()
        bounded = self._bounded_terms(hypothesis, lattice)
        if math.isclose(quick.sum(), bounded.sum(), abs_tol=REPORTED_ERROR / 4) or self._bounded:
            return value
        self._bounded = True
        return self.choose_resolution(hypothesis, REPORTED_ERROR)

    def _warn_of_shortfall(self) -> None:
        if self._shortfall > REPORTED_ERROR:
            warnings.warn(
                f"the drift so outweighs the noise that the log-likelihood is good only to about "
                f"{self._shortfall:.1g}: for more digits, lower agents to {TABLE_STATES}",
                stacklevel=5,
            )

    def quantiles(self, hypothesis: Hypothesis) -> Quantiles:
        data, x = self.data, self._finest() / self._agents
        ends = np.empty((data.t.size, 2))
        lattice = self._lattice(hypothesis, self._levels[-1])
        for row, (predicted, _, _) in enumerate(self._forwards(hypothesis, lattice)):
            likely = predicted > _LIKELY
            sample = (
                int(data.values[row]),
                int(data.size[row]),
                x[likely],
                hypothesis.overdispersion,
            )
            mass = np.exp(predicted[likely] + log_chances(*sample)).sum()
            below = np.exp(predicted[likely]) @ at_most(sample[0] - 1, *sample[1:])
            ends[row] = below, below + mass
        return Quantiles(np.arange(data.t.size), *ends.T)

    def states(self, hypothesis: Hypothesis) -> Floats:
        """Weigh each row's filtered law by the likelihood of the later rows, given the state."""
        data, nodes = self.data, self._finest()
        lattice = self._lattice(hypothesis, self._levels[-1])
        filtered = [logs for _, logs, _ in self._forwards(hypothesis, lattice)]
        chain = self._backward_chain(hypothesis, lattice)
        bands, x = np.empty((data.t.size, 3)), nodes / self._agents
        for row in reversed(range(data.t.size)):
            if row + 1 == data.t.size or data.first[row + 1]:
                later = np.zeros(nodes.size)
            else:
                later = later + self._log_chances(hypothesis, row + 1, x)
                later = chain.advance(later - later.max(), row + 1, filtered[row])
            both = filtered[row] + later
            bands[row] = band(x, np.exp(both - both.max()))
        return bands

    def last_laws(self, hypothesis: Hypothesis) -> Iterator[Law]:
        level = self._levels_for_drift(self._levels, hypothesis)[-1]
        forward = self._quick_filter(hypothesis, level, self._lattice(hypothesis, level))
        return (Law(self._nodes(level), weights) for weights in forward.last_laws())

    def _may_skip_states(self, hypothesis: Hypothesis, tolerance: float) -> bool:
        if self._agents <= self.every_state and tolerance <= REPORTED_ERROR:
            return False
        return self._agents > most_whole(*self._timeline(hypothesis).snapshots())

    def _nodes(self, level: int) -> Ints:
        if level == _WHOLE:
            return np.arange(self._agents + 1)
        if (key := (level, self._sharpest)) not in self._known_nodes:
            self._known_nodes[key] = sample_nodes(
                self.data, self._agents, self._sharpest, self._features, level
            )
        return self._known_nodes[key]

    def _windows(self, level: int, overdispersion: float) -> tuple[Windows, Floats]:
        """Return the nodes that each sample can see, and its highest log-probability.

        Each level keeps its last windows, which serve until the overdispersion changes.
        """
        key = self._sharpest, overdispersion
        if level not in self._known_windows or self._known_windows[level][0] != key:
            x = self._nodes(level) / self._agents
            made = sample_windows(self.data.values, self.data.size, x, overdispersion)
            self._known_windows[level] = key, made
        return self._known_windows[level][1]

    def _finest(self) -> Ints:
        return self._nodes(self._levels[-1])

    def _log_chances(self, hypothesis: Hypothesis, row: int, x: Floats) -> Floats:
        count, size = int(self.data.values[row]), int(self.data.size[row])
        return np.asarray(log_chances(count, size, x, hypothesis.overdispersion))

    def _on_level(self, hypothesis: Hypothesis, level: int) -> Floats:
        return self._on_lattice(hypothesis, level, self._lattice(hypothesis, level), -math.inf)

    def _on_lattice(
        self, hypothesis: Hypothesis, level: int, lattice: Lattice, floor: float
    ) -> Floats:
        """Return the terms on one lattice.

        A lattice too coarse for the drift adds noise. Doubling that shows what it has cost.
        """
        terms = self._filtered(hypothesis, level, lattice, floor)
        if terms.sum() <= floor or not (rows := self._noisy_rows(lattice)).any():
            return terms
        noisier = with_more_noise(self._timeline(hypothesis).frozen, lattice, rows)
        return _corrected(terms, self._filtered(hypothesis, level, noisier, -math.inf), 1)

    def _noisy_rows(self, lattice: Lattice) -> Any:
        return noisy_rows(lattice, *self._seen)

    def _lattice(self, hypothesis: Hypothesis, level: int) -> Lattice:
        """Return the lattice, with a row of rates for each instant if they depend on t."""
        return lattice_on(self._timeline(hypothesis).frozen, self._nodes(level))

    def _timeline(self, hypothesis: Hypothesis) -> Timeline:
        if not self._known_timeline or self._known_timeline[0] is not hypothesis:
            self._known_timeline = hypothesis, self._new_timeline(hypothesis)
        return self._known_timeline[1]

    def _new_timeline(self, hypothesis: Hypothesis) -> Timeline:
        return Stages.of(hypothesis.model, gaps_of(self.data, hypothesis.start))

    def _chain(self, hypothesis: Hypothesis, lattice: Lattice) -> Any:
        return StagedChain(lattice, self._stages(hypothesis), self._schedule)

    def _backward_chain(self, hypothesis: Hypothesis, lattice: Lattice) -> Any:
        return StagedChain(lattice, self._stages(hypothesis), self._schedule, backwards=True)

    def _stages(self, hypothesis: Hypothesis) -> Stages:
        return cast(Stages, self._timeline(hypothesis))

    def _bounded_terms(
        self, hypothesis: Hypothesis, lattice: Lattice, floor: float = -math.inf
    ) -> Floats:
        return bounded_terms(self.data, hypothesis, lattice, self._stages(hypothesis), floor)

    def _filtered(
        self, hypothesis: Hypothesis, level: int, lattice: Lattice, floor: float
    ) -> Floats:
        if self._bounded:
            return self._bounded_terms(hypothesis, lattice, floor)
        return self._quick_filter(hypothesis, level, lattice).terms(floor)

    def _quick_filter(self, hypothesis: Hypothesis, level: int, lattice: Lattice) -> QuickFilter:
        windows, peaks = self._windows(level, hypothesis.overdispersion)
        return QuickFilter(self.data, hypothesis, self._chain(hypothesis, lattice), windows, peaks)

    def _forwards(
        self, hypothesis: Hypothesis, lattice: Lattice
    ) -> Iterator[tuple[Floats, Floats, float]]:
        """Yield each row's log-probabilities of all nodes before and after it, and its term."""
        timeline, chain = self._timeline(hypothesis), self._chain(hypothesis, lattice)
        logs, x = np.empty(0), lattice.count / self._agents
        for row, first in enumerate(self.data.first):
            chances = self._log_chances(hypothesis, row, x)
            if first:
                at_instant = timeline.of_instant(lattice, timeline.instant_of_row[row])
                predicted = log_initial(hypothesis, at_instant)
            else:
                predicted = chain.advance(logs, row, chances)
            term = log_sum(predicted + chances)
            logs = predicted + chances - (term if term > -math.inf else 0.0)
            yield predicted, logs, term


def _extrapolated(coarse: Floats, fine: Floats) -> Floats:
    """Extrapolate the terms of two lattices to gaps of 0.

    The error falls with the square of the gaps, so the coarse lattice has four times as much.
    """
    return _corrected(fine, coarse, 3)


def _corrected(better: Floats, worse: Floats, ratio: float) -> Floats:
    """Remove the error of `better`, given that `worse` has `ratio` times as much on top of it.

    A gain above 1 is far from that regime, and is cut back.
    """
    if not np.isfinite([better.sum(), worse.sum()]).all():
        return better
    correction = (better - worse) / ratio
    return np.asarray(better + correction / max(correction.sum(), 1.0))
