"""Exact trajectories of the unmodified model, one draw for each observation.

Looking back over a step, M agents descend from distinct agents at its beginning, and
the others from those or from independent switches. So a step draws M, the states of
the M ancestors (hypergeometric) and the states of the rest (a Polya urn).

M is the ancestral process of Kingman's coalescent. The scheme is the finite-N analogue of Jenkins
and Spanò, "Exact simulation of the Wright-Fisher diffusion", Ann. Appl. Probab. 27, 1478 (2017).

From m lineages one is lost at the rate r(m) = m (m + theta - 1). So the probability of being at m
has the Laplace transform

    P(m, s) = 1 / (r(m) + s)  times the product over k > m of  r(k) / (r(k) + s).

It is inverted on a parabola that is scaled to the scatter of the arrival time. Only the few times
sqrt(m) counts that carry weight are visited; all higher factors enter through power sums.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from nvmwf.core.models.base import STATIONARY, Start
from nvmwf.core.models.voter import VoterModel, paper_obstacle, voter_only
from nvmwf.core.simulation.method import Drawn, Method, Report, register
from nvmwf.core.simulation.request import block_generator
from nvmwf.core.support.arrays import Complexes, Floats, Ints
from nvmwf.core.support.checks import AccuracyError

# Runs are drawn in whole, fixed blocks, so that none depends on which others are asked for.
BLOCK = 250
_HYPERGEOMETRIC_LIMIT = 10**9 - 1  # NumPy's

_STEP = 0.25  # of the trapezoidal rule; the nearest pole then costs exp(-31)
_NODES_AT_ONCE, _MOST_NODES = 20, 1000  # between two checks of convergence, and in all
_NEGLIGIBLE_NODE = 1e-15  # the rule ends once a node adds less
_TERMS = 24  # of the series of log(1 + z), which reach a float's precision for |z| < 1/4
_DEVIATIONS, _MARGIN = 9, 30  # the table spans so many standard deviations, and counts besides
_ACCEPTED = 1e-7  # the error of the table's total
_LARGEST_EXPONENT = 600.0  # whose exponential still fits a float
_TINY_THETA = 1e-100  # stands for 0, so that no rate is 0
_DIRECT = 512  # terms of a sum added one by one before the rest is integrated
_GAUSS = np.polynomial.legendre.leggauss(64)


@register
class Coalescent(Method):
    name = "coalescent"
    description = "sampling the agents' genealogy between the observed times"

    def obstacle(self) -> str | None:
        if obstacle := paper_obstacle(self.request.model):
            return obstacle
        model = voter_only(self.request.model)
        if model.eta != 0.5:
            return f"needs eta = 0.5, not {model.eta:g}"
        if model.agents > _HYPERGEOMETRIC_LIMIT + 1:
            return f"takes at most {_HYPERGEOMETRIC_LIMIT + 1:.0e} agents"
        return None

    def estimated_seconds(self, runs: int) -> float:
        to_draw = 6e-7  # one observation
        a_table, a_root_of_lineages = 5e-4, 5e-6  # each length of step has a table
        model, times = voter_only(self.request.model), self.request.times
        steps = np.unique(np.diff(times, prepend=0.0))
        lineages = 1 / (model.h * steps + 1 / model.agents)
        tables = a_table + a_root_of_lineages * np.sqrt(lineages)
        return float(tables.sum()) + to_draw * BLOCK * math.ceil(runs / BLOCK) * times.size

    def draw(self, key: int, runs: range, report: Report) -> Drawn:
        model, request = voter_only(self.request.model), self.request
        count = sample_coalescent(model, request.start, request.times, key, runs, report)
        return Drawn(count, np.full_like(count, model.agents))

    @property
    def runs_at_a_time(self) -> int:
        return BLOCK * max(super().runs_at_a_time // BLOCK, 1)


def sample_coalescent(
    model: VoterModel,
    start: Start,
    times: Floats,
    key: int,
    runs: range,
    report: Report | None = None,
) -> Ints:
    """Return X for each run and time."""
    blocks = range(runs.start // BLOCK, (runs.stop - 1) // BLOCK + 1)
    generators = [block_generator(key, block) for block in blocks]
    counts = np.full((len(blocks), BLOCK), 0 if start == STATIONARY else start, dtype=np.int64)
    if start == STATIONARY:  # no lineage reaches back so far
        counts[:] = [_descend(model, counts[0], 0 * counts[0], rng) for rng in generators]
    paths, skipped = np.empty((len(runs), times.size), dtype=np.int64), runs.start % BLOCK

    @functools.lru_cache(maxsize=8)  # rounding gives even steps a few lengths at a time
    def table(step: float) -> tuple[int, Floats]:
        theta = model.epsilon1 + model.epsilon2
        fewest, probabilities = surviving_lineages(model.agents, theta, model.h * step)
        return fewest, np.cumsum(probabilities)

    for column, step in enumerate(np.diff(times, prepend=0.0)):
        if step > 0:
            fewest, cumulative = table(step)
            for count, generator in zip(counts, generators, strict=True):
                level = generator.random(BLOCK) * cumulative[-1]
                lineages = fewest + np.searchsorted(cumulative[:-1], level, side="right")
                count[:] = _descend(model, count, lineages, generator)
        paths[:, column] = counts.ravel()[skipped : skipped + len(runs)]
        if report:
            report(len(runs) * (column + 1) / times.size)
    return paths


def _descend(model: VoterModel, count: Ints, lineages: Ints, rng: np.random.Generator) -> Ints:
    agents = model.agents
    # The limit binds only when all of 1e9 agents agree, and then so do the ancestors.
    good, bad = np.minimum([count, agents - count], _HYPERGEOMETRIC_LIMIT)
    ancestors = rng.hypergeometric(good, bad, np.minimum(lineages, good + bad))
    ancestors = np.where(count == agents, lineages, ancestors)
    first, second = model.epsilon1 + ancestors, model.epsilon2 + (lineages - ancestors)
    share = rng.beta(np.where(first > 0, first, 1.0), np.where(second > 0, second, 1.0))
    share = np.where(first > 0, np.where(second > 0, share, 1.0), 0.0)
    return ancestors + rng.binomial(agents - lineages, share)


def surviving_lineages(agents: int, theta: float, time: float) -> tuple[int, Floats]:
    """Return the lowest count that carries weight, and the probabilities from there up."""
    fewest = 0 if theta else 1  # without noise the last lineage is never lost
    deaths = _Deaths(agents, theta or _TINY_THETA)

    # The time of arrival at the typical count is a sum of exponential waits.
    typical = deaths.typical_count(time)
    pace = typical * (typical - 1 + deaths.theta)
    mean, variance = deaths.power_sums(typical - 1, pace, 2)  # in units of 1 / pace
    scatter = math.sqrt(variance) / pace
    width = min(time, max(scatter, time - mean / pace))
    half_width = int(_DEVIATIONS * math.sqrt(variance)) + _MARGIN
    low, high = max(typical - half_width, fewest), min(typical + half_width, agents)

    probabilities = np.zeros(high - low + 1)
    for first in range(0, _MOST_NODES, _NODES_AT_ONCE):
        s, weights = _parabola(first, width, time)
        terms = deaths.terms(s, weights, time, low, high)
        probabilities += terms.real.sum(axis=0)[::-1]
        if np.abs(terms[-1]).sum() < _NEGLIGIBLE_NODE:
            break
    if not abs(probabilities.sum() - 1) + max(-probabilities.min(), 0.0) < _ACCEPTED:
        raise AccuracyError(f"the coalescent's table failed for a step of {time:g}: use graded")
    return low, np.maximum(probabilities, 0.0)


def _parabola(first: int, width: float, time: float) -> tuple[Complexes, Complexes]:
    """Return the next nodes of s = (1 + i u) / width - u^2 / (6 time), and their weights."""
    u = _STEP * (np.arange(first, first + _NODES_AT_ONCE) + 0.5)
    s = (1 + 1j * u) / width - u**2 / (6 * time)
    return np.asarray(s), np.asarray(_STEP / math.pi * (1 / width + 1j * u / (3 * time)))


class _Deaths(NamedTuple):
    """The process that begins with `agents` lineages."""

    agents: int
    theta: float

    def rate(self, count: Floats) -> Floats:
        return count * (count - 1 + self.theta)

    def typical_count(self, time: float) -> int:
        """Solve dm/dt = -r(m) from m = N."""
        growth = min((self.theta - 1) * time, _LARGEST_EXPONENT)
        lapse = math.expm1(growth) / (self.theta - 1) if growth else time
        count = round(self.agents / (math.exp(growth) + self.agents * lapse))
        return min(max(count, 1), self.agents)

    def power_sums(self, above: int, unit: float, terms: int) -> Floats:
        """Return the sums of (unit / r(k))^j over above < k <= N, for j = 1..terms."""
        counts, weights = _summation_rule(above + 1, self.agents)
        powers = np.cumprod(np.tile(unit / self.rate(counts), (terms, 1)), axis=0)
        return np.asarray((powers * weights).sum(axis=1))

    def terms(
        self, s: Complexes, weights: Complexes, time: float, low: int, high: int
    ) -> Complexes:
        """Return weight exp(s t) P(m, s), with a row for each s and m from `high` to `low`."""
        # Above `highest` every rate exceeds 4 |s|, since it exceeds both (k - 1)^2 and k theta.
        unit = float(np.abs(s).max())
        enough = min(int(math.sqrt(4 * unit)) + 1, int(4 * unit / self.theta))
        highest = min(max(high, enough), self.agents)
        # There the logarithm of the product is a series: -log(1 + z) = sum of (-z)^j / j.
        orders = np.arange(1, _TERMS + 1)
        series = (-s[:, None] / unit) ** orders * (self.power_sums(highest, unit, _TERMS) / orders)
        # From `highest` down, P(m) = P(m + 1) r(m + 1) / (r(m) + s).
        rates = self.rate(np.arange(highest, low - 1, -1, dtype=np.float64))
        ratios = 1 / (rates + s[:, None])
        ratios[:, 1:] *= rates[:-1]
        ratios[:, 0] *= weights * np.exp(s * time + series.sum(axis=1))
        return np.asarray(np.cumprod(ratios, axis=1, out=ratios)[:, highest - high :])


def _summation_rule(first: int, last: int) -> tuple[Floats, Floats]:
    """Return points and weights that sum a smooth function over first..last."""
    if last - first < 2 * _DIRECT:
        counts = np.arange(first, last + 1, dtype=np.float64)
        return counts, np.ones(counts.size)
    # Euler-Maclaurin: the integral between half-integers, with differences for the slopes.
    split = first + _DIRECT
    half = math.log1p((last + 1 - split) / (split - 0.5)) / 2
    inner = (split - 0.5) * np.exp(half * (_GAUSS[0] + 1))
    stencil = np.array([-2.0, -1.0, 0.0, 1.0])
    slope = np.array([17.0, -291.0, 291.0, -17.0]) / 5760
    counts = np.concatenate([np.arange(first, split), inner, split + stencil, last + 1 + stencil])
    return counts, np.concatenate([np.ones(_DIRECT), half * _GAUSS[1] * inner, slope, -slope])
