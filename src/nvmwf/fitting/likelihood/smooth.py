"""Counts under rates that change between the rows, by fixed steps of Radau IIA.

The solver adapts its steps to each law, which would make a likelihood slow, and rough in its
parameters. So the steps are halved until they suffice for one model, and then stay.
"""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from nvmwf.core.exact.pieces import Pieces, pieces_of, roughness
from nvmwf.core.exact.radau import NODES, radau_step
from nvmwf.core.lattices import Lattice
from nvmwf.core.models.base import Model
from nvmwf.core.models.typed import RateModel
from nvmwf.core.support.arrays import OFFSET, Floats, Ints, safe_log
from nvmwf.core.support.checks import TOO_UNLIKELY, AccuracyError
from nvmwf.core.support.jit import Compiled
from nvmwf.core.support.progress import heartbeat
from nvmwf.fitting.data import Data
from nvmwf.fitting.jumps import LOCATED, jump_times
from nvmwf.fitting.likelihood.counts import ExactCounts
from nvmwf.fitting.likelihood.extrapolation import lattice_on
from nvmwf.fitting.likelihood.observation import (
    MOST_RATES,
    REPORTED_ERROR,
    Gaps,
    Law,
    Quantiles,
    Timeline,
    first_instants,
    gaps_of,
)
from nvmwf.fitting.likelihood.samples import SampledCounts
from nvmwf.fitting.settings import Hypothesis

_SNAPSHOTS = 9  # instants at which the rates' features are looked for
_INSET = 1e-9  # of a step: its last rates are taken so much before a jump at its end
_UNSEEN = 1e-3  # the events that a kink or a pulse may hide in one piece, over their spread
_MOST_CUTS = 200_000  # with more, the search for them would seem to hang

_IMPOSSIBLE = 1e10 * OFFSET  # a smaller probability is only what the steps add to every state

# The rates that one likelihood may take. 3e7 take a second, and a fit needs thousands of those.
_IN_A_SEARCH, _OF_COUNTS = 3e7, 2e9
_CHUNK = 2**16  # rates that stay in the processor's cache
_WATCHED_STATES = 2000  # in which a kink or a pulse is looked for
_FAR_OFF, _ORDINARY_TERM = 0.02, 10.0  # a search needs only 2% of what rows lose beyond this
_LEAST_MARGIN, _DEVIATIONS = 16, 8.0  # of the states that are solved on either side of a step
_LOST = 1e-6  # of a step's probability: what may leave those states
_LEAST_TERM = -500.0  # a row that is less likely comes too near the end of the floats
_COARSE_LEVEL = 1  # of the lattice on which the steps are first chosen


class Spacing(NamedTuple):
    """The gaps are cut at the `cuts` and the jumps, and each piece into equal `steps`."""

    cuts: Floats = np.empty(0)
    steps: int = 2

    @classmethod
    def of(cls, model: Model, gaps: Gaps, states: Ints | None = None) -> "Spacing":
        """Cut until the rates of a few states are smooth, and those of `states` nearly so."""
        assert isinstance(model, RateModel)
        pieces = pieces_of(model, gaps.end, begin=float(gaps.begin.min()))
        cuts = [pieces.begin]
        while states is not None and pieces.begin.size:
            pieces = pieces.chosen(_unseen_events(model, states, pieces) > _UNSEEN).halved()
            cuts.append(pieces.begin[1::2])
            if sum(map(len, cuts)) > _MOST_CUTS:
                raise AccuracyError(
                    "model: a kink or a jump passes through too many states to follow: "
                    "smooth it, as with tanh, or fit fewer rows"
                )
        return cls(np.concatenate(cuts))


def _unseen_events(model: RateModel, states: Ints, pieces: Pieces) -> Floats:
    length = (pieces.end - pieces.begin)[:, None]
    spread = 1 + np.sqrt(length * np.add(*model.rates_at(states, pieces.middle[:, None])))
    return np.asarray((length * roughness(model, states, pieces) / spread).max(axis=1))


@dataclass(frozen=True, eq=False)
class FixedSteps(Timeline):
    """Row i has the steps from `offset`[i] to `offset`[i + 1]. Step j has the instants from 3 j."""

    lengths: Floats
    offset: Ints

    @classmethod
    def of(
        cls, model: Model, gaps: Gaps, spacing: Spacing, backwards: bool = False
    ) -> "FixedSteps":
        """The nodes of steps that go `backwards` are mirrored in time."""
        cuts = np.union1d(spacing.cuts, jump_times(model, gaps.begin.min(), gaps.end.max()))
        first, last = cuts.searchsorted(gaps.begin, "right"), cuts.searchsorted(gaps.end)
        counts = (last - first + 1) * (gaps.end > gaps.begin)
        offset, row = np.append(0, np.cumsum(counts)), np.repeat(np.arange(counts.size), counts)
        cut = first[row] + np.arange(row.size) - offset[row]  # the one that follows each piece
        edges = np.concatenate([[-np.inf], cuts, [np.inf]])
        begin, end = (
            np.maximum(edges[cut], gaps.begin[row]),
            np.minimum(edges[cut + 1], gaps.end[row]),
        )

        lengths = (end - begin) / spacing.steps
        shares = (np.arange(spacing.steps)[:, None] + NODES).ravel()
        shares = spacing.steps - shares[::-1] if backwards else shares
        inset = np.maximum(10 * LOCATED * np.maximum(abs(begin), abs(end)), _INSET * lengths)
        inset = np.minimum(inset, lengths / 2)
        nodes = np.clip(begin + np.outer(shares, lengths), begin + inset, end - inset).T.ravel()

        of_row = np.zeros(counts.size, np.int64)
        of_row[gaps.stationary] = nodes.size + np.arange(gaps.stationary.size)
        instants = np.append(nodes, first_instants(model, gaps))
        return cls(model, instants, of_row, lengths.repeat(spacing.steps), offset * spacing.steps)

    def snapshots(self) -> list[Model]:
        if not self.instants.size:  # no row comes after a gap
            return [self.model.at_time(0.0)]
        order = self.instants.argsort()
        evenly = np.linspace(self.instants.min(), self.instants.max(), _SNAPSHOTS + 1)[1:]
        return [*map(self.snapshot, order[self.instants[order].searchsorted(evenly)].tolist())]


def carry(rates: Floats, lengths: Floats, offset: Ints, laws: Floats) -> Floats:
    """Take each of `laws` through its steps, in place. Return a bound on what each has lost.

    `rates` has the axes (time, up or down, state).
    """
    lost = np.zeros(len(laws))
    _carry(rates, lengths, offset, laws, lost, np.empty((laws.shape[1], 4, 3)))
    return lost


@Compiled
def _carry(
    rates: Floats, lengths: Floats, offset: Ints, laws: Floats, lost: Floats, work: Floats
) -> None:
    for n in range(len(laws)):
        law = laws[n : n + 1]
        for step in range(offset[n], offset[n + 1]):
            nodes = (3 * step, 3 * step + 1, 3 * step + 2)
            lost[n] += radau_step(rates, nodes, lengths[step], law, law, work)


def log_of(probabilities: Floats) -> Floats:
    """A negative value is all error. Its size stands in for it, until shorter steps show that."""
    sizes = np.abs(probabilities)
    return safe_log(np.where(sizes > _IMPOSSIBLE, sizes, 0.0))


class SteppedChain:
    """A lattice with a row of rates for each instant of the `steps`.

    `backwards` steps a function v of the state. Its first value and its differences obey a master
    equation too, with the rate down(k) upwards and up(k - 1) downwards (Siegmund's dual).
    """

    def __init__(self, lattice: Lattice, steps: FixedSteps, backwards: bool = False) -> None:
        up, down = lattice.up, lattice.down
        if backwards:
            up, down = down, np.roll(up, 1, axis=1)  # the last state's rate up is 0
        self._rates, self._steps, self._backwards = np.stack([up, down], axis=1), steps, backwards

    def advance(self, logs: Floats, row: int, wanted: Floats | None = None) -> Floats:
        """Return `logs` after the gap before `row`."""
        first, stop = self._steps.offset[row : row + 2]
        rates, lengths = self._rates[3 * first : 3 * stop], self._steps.lengths[first:stop]
        if not (lengths.size and np.isfinite(largest := logs.max())):
            return logs
        values = np.exp(logs - largest)[None]
        if self._backwards:
            rates, lengths = rates[::-1].copy(), lengths[::-1].copy()
            values = np.diff(values, prepend=0.0)
        carry(rates, lengths, np.array([0, lengths.size]), values)
        return np.asarray(log_of(values.cumsum() if self._backwards else values[0]) + largest)


def _refined(
    terms_with: Callable[[Spacing], Floats], spacing: Spacing, tolerance: float
) -> tuple[Spacing, float]:
    """Halve the steps until the terms agree. Return the steps to keep, and the best value."""
    coarse, is_reported = terms_with(spacing), tolerance <= REPORTED_ERROR
    while True:
        heartbeat()
        fine = terms_with(finer := spacing._replace(steps=2 * spacing.steps))
        value, differ = float(fine.sum()), coarse != fine
        lost = 0.0 if is_reported else -value - _ORDINARY_TERM * fine.size
        allowed = max(tolerance / 3, _FAR_OFF * lost if math.isfinite(lost) else 0.0)
        is_impossible = coarse.sum() == value == -np.inf
        if is_impossible or np.abs(coarse[differ] - fine[differ]).sum() <= allowed:
            if is_reported and (np.isfinite(fine) & (fine < _LEAST_TERM)).any():
                raise AccuracyError(TOO_UNLIKELY)
            return finer if is_reported else spacing, value
        spacing, coarse = finer, fine


def _check_work(rates: float, most: float, remedy: str) -> None:
    if rates > most:
        raise AccuracyError(
            f"model: one likelihood would take {rates:.0e} values of the rates in t, and a fit "
            f"hours: let t change them only in jumps, as by step(t - date), {remedy}"
        )


def _watched(states: Ints, tolerance: float) -> Ints | None:
    return states[:: 1 + states.size // _WATCHED_STATES] if tolerance <= REPORTED_ERROR else None


class SmoothCounts(ExactCounts):
    """Each step is solved on the states within a margin of its two ends."""

    def __init__(self, data: Data) -> None:
        super().__init__(data)
        self._spacing, self._margin, self._most = Spacing(), _LEAST_MARGIN, _IN_A_SEARCH

    def terms(self, hypothesis: Hypothesis, floor: float = -math.inf) -> Floats:
        return self._terms(hypothesis, self._spacing)[0]

    def choose_resolution(self, hypothesis: Hypothesis, tolerance: float) -> float:
        data, model = self.data, hypothesis.model
        self._most = _OF_COUNTS if tolerance <= REPORTED_ERROR else _IN_A_SEARCH
        moves, values = data.moves, data.values
        rates = model.at_time(data.middles[moves]).rates(values[moves - 1])
        events = (np.add(*rates) * data.gaps[moves]).max(initial=0.0)
        self._margin = margin = _LEAST_MARGIN + int(_DEVIATIONS * math.sqrt(events))
        near = np.arange(
            max(values.min() - margin, 0), min(values.max() + margin, model.agents) + 1
        )

        def on_enough_states(spacing: Spacing) -> Floats:
            while True:
                terms, lost = self._terms(hypothesis, spacing)
                if self._margin > model.agents or (lost <= _LOST * np.exp(terms)).all():
                    return terms
                self._margin *= 2

        first = Spacing.of(model, gaps_of(data), _watched(near, tolerance))
        self._spacing, value = _refined(on_enough_states, first, tolerance)
        if value == -math.inf and self._is_possible(model):
            raise AccuracyError(TOO_UNLIKELY)
        return value

    def _is_possible(self, model: Model) -> bool:
        """Tell whether each step has rates above 0 all along its way, at some time."""
        data, steps = self.data, FixedSteps.of(model, gaps_of(self.data), self._spacing)
        for row in np.flatnonzero(~data.first).tolist():
            source, target = data.values[row - 1 : row + 1].tolist()
            instants = steps.instants[slice(*(3 * steps.offset[row : row + 2])), None]
            way = np.arange(source, target, 1 if target > source else -1)
            if not model.at_time(instants).rates(way)[target < source].any(axis=0).all():
                return False
        return True

    def quantiles(self, hypothesis: Hypothesis) -> Quantiles:
        ends = np.zeros((2, self.data.t.size))
        for rows, laws, targets, _ in self._predictions(hypothesis, self._spacing):
            up_to = laws.cumsum(axis=1)[np.arange(targets.size), targets]
            ends[:, rows] = up_to - laws[np.arange(targets.size), targets], up_to
        return Quantiles(self.data.moves, *np.clip(ends[:, self.data.moves], 0, 1))

    def _terms(self, hypothesis: Hypothesis, spacing: Spacing) -> tuple[Floats, Floats]:
        """Return each row's term, and the probability that has left its states."""
        found = np.zeros((2, self.data.t.size))
        for rows, laws, targets, lost in self._predictions(hypothesis, spacing):
            found[:, rows] = log_of(laws[np.arange(targets.size), targets]), lost
        return found[0], found[1]

    def _predictions(
        self, hypothesis: Hypothesis, spacing: Spacing
    ) -> Iterator[tuple[slice, Floats, Ints, Floats]]:
        """Yield some rows, the law of each, its count's place in that, and what it has lost."""
        data, model = self.data, hypothesis.model
        steps, targets = FixedSteps.of(model, gaps_of(data), spacing), data.values
        sources = np.where(data.first, targets, np.roll(targets, 1))
        width = min(np.abs(targets - sources).max() + 2 * self._margin + 2, model.agents + 1)
        lowest = np.clip((sources + targets - width) // 2, 0, model.agents + 1 - width)
        _check_work(steps.instants.size * width, self._most, "lower agents, or fit fewer rows")

        together = max(_CHUNK * data.t.size // (steps.instants.size * width + 1), 1)
        for first in range(0, data.t.size, together):
            rows = slice(first, first + together)
            offset = steps.offset[first : rows.stop + 1]
            states = np.arange(width)
            if lowest[rows].any():
                states = states + lowest[rows].repeat(3 * np.diff(offset))[:, None]
            instants = steps.instants[3 * offset[0] : 3 * offset[-1], None]
            rates = np.stack(model.at_time(instants).rates(states), axis=1)
            laws = 1.0 * (np.arange(width) == (sources - lowest)[rows, None])
            lost = carry(rates, steps.lengths[offset[0] :], offset - offset[0], laws)
            yield rows, laws, (targets - lowest)[rows], lost


class SmoothSamples(SampledCounts):
    """The filter drops no tails, so nothing has to confirm it."""

    every_state = 300  # a step costs as much in every state, so lattices pay early
    _spacing, _most = Spacing(), _IN_A_SEARCH

    def choose_resolution(self, hypothesis: Hypothesis, tolerance: float) -> float:
        gaps = gaps_of(self.data)
        self._most = MOST_RATES if tolerance <= REPORTED_ERROR else _IN_A_SEARCH
        self._use(Spacing.of(hypothesis.model, gaps))
        self._prepare_for(hypothesis)
        self._check_features(hypothesis, tolerance)
        if (watched := _watched(self._nodes_to_watch(), tolerance)) is not None:
            self._use(Spacing.of(hypothesis.model, gaps, watched))

        def terms_with(levels: list[int], spacing: Spacing) -> Floats:
            self._use(spacing)
            return self._terms_from(levels, hypothesis, -math.inf)

        coarse = functools.partial(terms_with, [_COARSE_LEVEL])
        self._use(_refined(coarse, self._spacing, max(tolerance, 2 * REPORTED_ERROR))[0])
        value = super().choose_resolution(hypothesis, tolerance)
        if tolerance > REPORTED_ERROR or value == -math.inf:
            return value
        # The lattices in use have sharper laws than the coarse one, and may need shorter steps.
        before = float(self.terms(hypothesis).sum())
        in_use = functools.partial(terms_with, self._levels)
        spacing, after = _refined(in_use, self._spacing, tolerance)
        self._use(spacing)
        return value + after - before

    def verified(self, hypothesis: Hypothesis) -> float:
        value = self.choose_resolution(hypothesis, REPORTED_ERROR)
        self._warn_of_shortfall()
        return value

    def last_laws(self, hypothesis: Hypothesis) -> Iterator[Law]:
        level = self._levels_for_drift(self._levels, hypothesis)[-1]
        forwards = self._forwards(hypothesis, self._lattice(hypothesis, level))
        for row, (_, logs, _) in enumerate(forwards):
            if row in self.data.last:
                yield Law(self._nodes(level), np.exp(logs))

    def _nodes_to_watch(self) -> Ints:
        is_small = self._agents < _WATCHED_STATES
        return np.arange(self._agents + 1) if is_small else self._nodes(_COARSE_LEVEL + 2)

    def _check_features(self, hypothesis: Hypothesis, tolerance: float) -> None:
        """Nodes that resolve a narrow feature at a few instants would miss one that moves."""
        if self._features and self._may_skip_states(hypothesis, tolerance):
            raise AccuracyError(
                f"agents: the rates change sharply near X = {self._features.narrowest}, and a "
                "lattice cannot follow that in time: smooth them, or lower agents to 20000"
            )

    def _use(self, spacing: Spacing) -> None:
        self._spacing, self._last = spacing, None

    def _new_timeline(self, hypothesis: Hypothesis) -> FixedSteps:
        return FixedSteps.of(hypothesis.model, gaps_of(self.data, hypothesis.start), self._spacing)

    def _lattice(self, hypothesis: Hypothesis, level: int) -> Lattice:
        rates = self._timeline(hypothesis).instants.size * self._nodes(level).size
        _check_work(rates, self._most, "let them change more slowly, or fit fewer rows")
        return super()._lattice(hypothesis, level)

    def _chain(
        self, hypothesis: Hypothesis, lattice: Lattice, backwards: bool = False
    ) -> SteppedChain:
        if not backwards:
            return SteppedChain(lattice, cast(FixedSteps, self._timeline(hypothesis)))
        steps = FixedSteps.of(hypothesis.model, gaps_of(self.data), self._spacing, backwards=True)
        return SteppedChain(lattice_on(steps.frozen, lattice.count), steps, backwards=True)

    def _filtered(self, hypothesis: Hypothesis, lattice: Lattice, floor: float) -> Floats:
        terms = np.zeros(self.data.t.size)
        for row, (_, _, term) in enumerate(self._forwards(hypothesis, lattice)):
            terms[row] = term
            if term == -math.inf:
                break
        return terms
