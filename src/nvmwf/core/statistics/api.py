"""The public statistics of a table of paths."""

import warnings

import numpy as np
import pandas as pd

from nvmwf.core.models.observable import checked_observable
from nvmwf.core.simulation.request import Parameters, Request
from nvmwf.core.simulation.streams import Seed, whole_seed
from nvmwf.core.statistics.exponents import ExponentFit, RunningFit
from nvmwf.core.statistics.heavy_tails import (
    errors_hold,
    without_false_errors,
    without_false_interval,
)
from nvmwf.core.statistics.moments import RunningMoments
from nvmwf.core.support import checks
from nvmwf.core.support.arrays import Floats, Ints
from nvmwf.core.support.text import no_error_note

_FIT_BLOCK = 1000  # runs at a time, which bounds the memory of the bootstrap
_ROUNDING = 1e-14  # by which NumPy's geomspace differs from one processor to another


def sample_moments(
    paths: pd.DataFrame, *, alpha: float | None = None, observable: str | None = None
) -> pd.DataFrame:
    """Return the mean and the variance over the runs, with their standard errors.

    Parameters
    ----------
    paths
        Runs with the columns run, t, X and N, as from `simulate`.
    alpha, observable
        Observe y of Eq. (4) with this exponent, or a formula such as "abs(2*x - 1)"; without
        either, x.

    Returns
    -------
    pandas.DataFrame
        Columns t, runs, mean, mean_se, variance and variance_se. The variance is unbiased. A
        standard error is NaN, with a warning, where the runs are too few for a heavy tail.

    Examples
    --------
    >>> model = nvmwf.VoterModel(1000, epsilon1=3, epsilon2=4)
    >>> paths = nvmwf.simulate(model, 10, [0.001, 0.01, 0.1], method="gillespie", seed=1)
    >>> nvmwf.sample_moments(paths)[["t", "mean", "mean_se"]].round(4)
           t    mean  mean_se
    0  0.001  0.0128   0.0002
    1  0.010  0.0379   0.0007
    2  0.100  0.2164   0.0036
    """
    table = moments_of_paths(paths, alpha, observable)
    for moment in ("mean", "variance"):
        if lacking := table[f"{moment}_se"].isna().sum():
            warnings.warn(no_error_note(moment, f" at {lacking} times"), stacklevel=2)
    return table


def moments_of_paths(paths: pd.DataFrame, alpha: float | None, formula: str | None) -> pd.DataFrame:
    times, values = observed_grid(paths, alpha, formula)
    running = RunningMoments()
    running.add(values)
    columns = running.columns()
    if request := request_behind(paths, times, alpha, formula):
        columns = without_false_errors(columns, errors_hold(request, len(values)))
    return pd.DataFrame({"t": times, **columns})


def request_behind(
    paths: pd.DataFrame, times: Floats, alpha: float | None, formula: str | None
) -> Request | None:
    """Return what was simulated, if the `paths` still tell."""
    told = paths.attrs.get("parameters")
    if not isinstance(told, Parameters) or times[0] < 0:
        return None
    return Request.checked(told.model, told.start, times, alpha, observable=formula)


def fit_exponent(
    paths: pd.DataFrame,
    window: tuple[float, float],
    *,
    alpha: float | None = None,
    observable: str | None = None,
    seed: Seed = 0,
) -> ExponentFit:
    """Fit variance ~ t^gamma to runs, by least squares on logarithmic axes.

    Parameters
    ----------
    paths
        Runs with the columns run, t, X and N, as from `simulate`.
    window
        The first and the last time to fit.
    alpha, observable
        Observe y of Eq. (4) with this exponent, or a formula such as "abs(2*x - 1)"; without
        either, x.
    seed
        Of the resampling of whole runs, which gives the interval.

    Returns
    -------
    ExponentFit
        A named tuple of gamma, and the low and high end of its 99% interval. Those are NaN, with a
        warning, if the runs are too few for a heavy tail.

    Examples
    --------
    >>> model = nvmwf.VoterModel(10**6, epsilon1=3, epsilon2=4)
    >>> times = np.geomspace(1e-4, 1e-2, 9)
    >>> paths = nvmwf.simulate(model, 10, times, method="transition", seed=1)
    >>> fit = nvmwf.fit_exponent(paths, (1e-4, 1e-2), alpha=4)
    >>> print(f"{fit.gamma:.1f}")
    0.5
    """
    times, values = observed_grid(paths, alpha, observable)
    first, last = (checks.positive("window", end) for end in checks.pair("window", window))
    inside = (times >= first) & (times <= last)
    if inside.sum() < 2:
        raise ValueError(f"window {window} holds fewer than two observed times: widen it")
    running = RunningFit(times[inside], np.random.default_rng(whole_seed(seed)))
    for row in range(0, len(values), _FIT_BLOCK):
        running.add(values[row : row + _FIT_BLOCK, inside])
    if (fit := running.result()) is None:
        raise ValueError("paths: the runs are too few or too alike to resample; simulate more")
    if request := request_behind(paths, times[inside], alpha, observable):
        fit = without_false_interval(fit, errors_hold(request, len(values))[1])
    if np.isnan(fit.low):
        warnings.warn(no_error_note("exponent"), stacklevel=2)
    return fit


def observed_grid(
    paths: pd.DataFrame, alpha: float | None, formula: str | None, fewest: int = 2
) -> tuple[Floats, Floats]:
    """Return the times, and the observable with a row for each run."""
    if not isinstance(paths, pd.DataFrame) or not {"run", "t", "X", "N"} <= set(paths.columns):
        raise ValueError("paths must be a table with the columns run, t, X, N, as from simulate")
    run, t, count, agents = (checks.finite_array("paths", paths[c]) for c in ("run", "t", "X", "N"))
    (labels, row), (times, column) = map(_distinct, (run, t))
    if len(paths) < labels.size * times.size:
        distinct = np.append(True, np.diff(times) > _ROUNDING * times[1:])
        times, column = times[distinct], (np.cumsum(distinct) - 1)[column]
    if labels.size < fewest:
        raise ValueError(f"paths must hold at least {fewest} runs: simulate more")
    cell = row * times.size + column
    if len(paths) != labels.size * times.size or np.bincount(cell).max() > 1:
        raise ValueError(
            "paths must hold each run once at each time: renumber them, or fill the gaps"
        )
    if ((count < 0) | (count > agents) | (agents < 1)).any():
        raise ValueError("paths must have 0 <= X <= N and N >= 1 in every row")
    values = np.empty((labels.size, times.size))
    parameters = paths.attrs.get("parameters", {})
    observable = checked_observable(alpha, formula, int(agents.max()), parameters)
    values[row, column] = observable(count, agents)
    return times, values


def _distinct(keys: Floats) -> tuple[Floats, Ints]:
    """Return NumPy's unique values and inverse, without sorting what is in order."""
    if not keys.size or ((rises := np.diff(keys)) < 0).any():
        return np.unique(keys, return_inverse=True)
    fresh = np.append(True, rises > 0)
    return keys[fresh], np.cumsum(fresh) - 1
