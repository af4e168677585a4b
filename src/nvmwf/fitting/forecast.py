"""What a series will show next, under one hypothesis or a posterior's many."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy.special import expit, logit

from nvmwf.core.models.base import Model
from nvmwf.core.models.observable import away_from_ends
from nvmwf.core.support.arrays import Floats, Ints, safe_log
from nvmwf.core.support.checks import AccuracyError
from nvmwf.core.support.progress import heartbeat, when_slow
from nvmwf.fitting.jumps import time_in
from nvmwf.fitting.likelihood.counts import ExactCounts
from nvmwf.fitting.likelihood.extrapolation import (
    EVERY_STATE,
    features_of,
    lattice_on,
    most_whole,
    spread_nodes,
)
from nvmwf.fitting.likelihood.observation import (
    BAND,
    MOST_RATES,
    Gaps,
    Law,
    Observation,
    Stages,
    band,
    levels,
)
from nvmwf.fitting.likelihood.smooth import FixedSteps, Spacing, SteppedChain
from nvmwf.fitting.likelihood.windowed import Schedule, StagedChain
from nvmwf.fitting.settings import Hypothesis

_MOST_NODES = 5000  # bounds the time that each draw of the posterior takes
# Nodes for each unit of the log-odds, and for each distance from where the forecast begins.
_EVERYWHERE, _NEARBY = 8.0, 12.0
_DEVIATIONS = 6.0  # standard deviations within which the nodes follow the drift
_FOLLOWING = 1.25  # nodes for each distance over which the drift catches up with the noise
_AGREED = 1e-3  # between the laws of two lengths of steps in time; the finer is far better
_SAMPLES = 500  # of the density of the nodes
_SHARES = (np.arange(400) + 0.5) / 400  # the quantiles that stand for one hypothesis in a mixture


def forecast_bands(
    observation: Observation, hypotheses: Sequence[Hypothesis], times: Floats
) -> Floats:
    """Return the mean and the central 95% of the mixture, for each run at each of `times`."""
    data = observation.data
    last_laws = [list(observation.last_laws(hypothesis)) for hypothesis in hypotheses]
    known: dict[bytes, Floats] = {}  # replicates often end alike
    bands = []
    with when_slow("forecast", data.last.size) as bar:
        for laws, since in zip(zip(*last_laws, strict=True), data.t[data.last], strict=True):
            key = b"".join(part.tobytes() for part in (*laws[0], since))
            if key not in known:
                gaps = Gaps(np.append(since, times[:-1]), times, np.empty(0, np.int64))
                known[key] = _mixture(observation, hypotheses, laws, gaps)
            bands.append(known[key])
            bar.update()
    return np.array(bands)


def _mixture(
    observation: Observation,
    hypotheses: Sequence[Hypothesis],
    laws: Sequence[Law],
    gaps: Gaps,
) -> Floats:
    """Return one run's mean and central 95% at each time. It ends in these `laws`."""
    schedule, means, quantiles = Schedule.of(gaps.end - gaps.begin), [], []
    for hypothesis, last in zip(hypotheses, laws, strict=True):
        heartbeat()
        nodes, ahead = _ahead(hypothesis.model, last, gaps, schedule)
        values = observation.observe(hypothesis, nodes)
        if len(hypotheses) == 1 and isinstance(observation, ExactCounts):
            return np.array([_of_states(values, weights) for weights in ahead])
        if len(hypotheses) == 1:
            return np.array([band(values, weights) for weights in ahead])
        means.append(ahead @ values)
        quantiles.append([levels(values, weights, _SHARES) for weights in ahead])
    ends = np.quantile(np.concatenate(quantiles, axis=1), BAND, axis=1)
    return np.column_stack([np.mean(means, axis=0), *ends])


def _of_states(x: Floats, weights: Floats) -> Floats:
    return np.append(weights @ x, x[np.searchsorted(np.cumsum(weights)[:-1], BAND)])


def _ahead(model: Model, last: Law, gaps: Gaps, schedule: Schedule) -> tuple[Ints, Floats]:
    """Return nodes, and their probabilities after each gap."""
    spacing = None if time_in(model).only_jumps else Spacing.of(model, gaps)
    timeline = FixedSteps.of(model, gaps, spacing) if spacing else Stages.of(model, gaps)
    held = last.weights > 0
    nodes = np.union1d(_nodes_ahead(timeline.snapshots(), last, schedule.gaps), last.nodes[held])
    weights = np.zeros(nodes.size)
    weights[np.searchsorted(nodes, last.nodes[held])] = last.weights[held]

    def laws(chain: StagedChain | SteppedChain) -> Floats:
        logs = itertools.accumulate(range(gaps.end.size), chain.advance, initial=safe_log(weights))
        ahead = np.exp([*logs][1:])
        return np.asarray(ahead / ahead.sum(axis=1, keepdims=True))

    def in_steps(spacing: Spacing) -> Floats:
        steps = FixedSteps.of(model, gaps, spacing)
        if steps.instants.size * nodes.size > MOST_RATES:
            raise AccuracyError("times: the rates change too often to forecast so far: end earlier")
        return laws(SteppedChain(lattice_on(steps.frozen, nodes), steps))

    if isinstance(timeline, Stages):
        return nodes, laws(StagedChain(lattice_on(timeline.frozen, nodes), timeline, schedule))
    assert spacing
    coarse = in_steps(spacing)
    while True:
        fine = in_steps(spacing := spacing._replace(steps=2 * spacing.steps))
        if np.abs(fine - coarse).sum(axis=1).max() <= _AGREED:
            return nodes, fine
        coarse = fine


def _nodes_ahead(models: list[Model], last: Law, gaps: Floats) -> Ints:
    """Return nodes that are closest where the forecast begins, and follow the drift from there."""
    agents = models[0].agents
    if agents <= EVERY_STATE or agents <= most_whole(*models):
        return np.arange(agents + 1)

    def coefficients(z: Floats) -> tuple[Floats, Floats]:
        """Return the top speed and the mean variance per unit of time, in the log-odds."""
        count = np.clip(np.rint(agents * expit(z)), 1, agents - 1).astype(np.int64)
        up, down = np.swapaxes([model.rates(count) for model in models], 0, 1)
        stretch = count * (1 - count / agents)
        speed, variance = np.abs(up - down) / stretch, (up + down) / stretch**2 + 1e-300
        return speed.max(axis=0), variance.mean(axis=0)

    # Where the forecast begins, and how wide it is after the shortest gap.
    places = logit(away_from_ends(last.nodes, agents) / agents)
    centre = float(last.weights @ places)
    (speed,), (variance,) = coefficients(np.array([centre]))
    spread = float(last.weights @ (places - centre) ** 2)
    width = min(math.sqrt(spread + variance * gaps[gaps > 0].min(initial=np.inf)), 1.0) + 1e-9
    ends = np.arcsinh((np.array([-1, 1]) * math.log(2 * agents) - centre) / width)
    z = centre + width * np.sinh(np.linspace(ends[0], ends[1], _SAMPLES))
    # As far as the drift can carry it, the nodes have to be close enough to add no noise.
    half_width = 2 * speed * gaps.sum() + _DEVIATIONS * math.sqrt(spread + variance * gaps.sum())
    following = np.where(
        np.abs(z - centre) < half_width, _FOLLOWING * np.divide(*coefficients(z)), 0.0
    )
    following *= min(1.0, _MOST_NODES / (following[1:] @ np.diff(z) + 1))
    density = _EVERYWHERE + _NEARBY / (width + np.abs(z - centre)) + following
    return spread_nodes(agents, z, density, features_of(*models))
