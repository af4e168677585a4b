"""The states on which the hidden share of sampled counts is followed, and its law at the start."""

import functools
import math
import operator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit, logit

from nvmwf.core.lattices.graded import coarse_rates, gaps_around
from nvmwf.core.lattices.table import OPEN, Lattice, single_block
from nvmwf.core.models.base import STATIONARY, Model
from nvmwf.core.models.features import Features
from nvmwf.core.support.arrays import Floats, Ints, safe_log
from nvmwf.core.support.errors import AccuracyError
from nvmwf.fitting.data import Data
from nvmwf.fitting.settings import UNIFORM, Hypothesis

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


def log_initial(hypothesis: Hypothesis, lattice: Lattice) -> Floats:
    """Return the log-probability of each node at the first row of a run."""
    start, nodes = hypothesis.start, lattice.count
    if start == STATIONARY:
        return lattice.log_initial()
    if start == UNIFORM:
        weights = np.add(*gaps_around(nodes)) / (2 * (nodes[-1] + 1))
    else:
        weights = _around(nodes, float(start))
    return safe_log(weights)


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
