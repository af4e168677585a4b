"""The log-likelihood of a series, however it observes the state."""

import pandas as pd

from nvmwf.core.models.base import STATIONARY, Model, checked_model
from nvmwf.fitting.data import Data, origin_of
from nvmwf.fitting.jumps import time_in, with_numbers
from nvmwf.fitting.likelihood.counts import ExactCounts
from nvmwf.fitting.likelihood.observation import Observation
from nvmwf.fitting.likelihood.path import LargeCounts, Path
from nvmwf.fitting.likelihood.samples import SampledCounts
from nvmwf.fitting.likelihood.smooth import SmoothCounts, SmoothSamples
from nvmwf.fitting.settings import PATH, SAMPLES, checked_hypothesis


def log_likelihood(
    model: Model,
    series: pd.DataFrame,
    *,
    overdispersion: float = 0.0,
    start: int | str = STATIONARY,
    alpha: float | None = None,
    scale: float | None = None,
) -> float:
    """Return the log-likelihood of a series.

    Parameters
    ----------
    model
        Any model. If its rates have t, that is the series' own, and the series is of counts.
    series
        With the columns t and X, X is the state. With n as well, X is a count among n that are
        drawn from a hidden state. With t and y, y is a transformation of the state. A column run
        may mark replicates.
    overdispersion
        For sampled counts, the correlation between two members of a sample, from 0 to below 1.
    start
        For sampled counts, the first hidden state: "stationary", "uniform" or a state.
    alpha, scale
        For y = scale (x / (1 - x))^(1 / alpha). The scale is 1 unless given.

    Returns
    -------
    float
        For states and for y it is conditional on each run's first row, and for y it is a density.

    Examples
    --------
    >>> truth = nvmwf.VoterModel(100, epsilon1=2, epsilon2=5)
    >>> times = np.arange(200) / 20
    >>> series = nvmwf.simulate(truth, 30, times, 1, method="gillespie", seed=1)
    >>> print(f"{nvmwf.log_likelihood(truth, series):.2f}")
    -754.18
    """
    model = checked_model(with_numbers(model, (), origin_of(series)), may_depend_on_time=True)
    data = Data.checked(series, model.agents)
    if data.kind == PATH and alpha is None:
        raise ValueError("alpha is missing: a series of y needs it")
    given = {"overdispersion": overdispersion, "start": start, "alpha": alpha, "scale": scale}
    hypothesis = checked_hypothesis(
        data.kind, model, {k: x for k, x in given.items() if x is not None}
    )
    return observation_of(data, model).verified(hypothesis)


def observation_of(data: Data, model: Model, resolved: float = 1.0) -> Observation:
    """Return the likelihood for this kind of series.

    For samples, the lattices also serve an overdispersion as low as `resolved`.
    """
    if not time_in(model).only_jumps:
        is_sampled = data.kind == SAMPLES
        return SmoothSamples(data, model.agents, resolved) if is_sampled else SmoothCounts(data)
    if data.kind == SAMPLES:
        return SampledCounts(data, model.agents, resolved)
    if data.kind == PATH:
        return Path(data)
    return ExactCounts(data) if model.agents <= model.most_states() else LargeCounts(data)
