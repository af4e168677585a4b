"""The public statistics of a table of paths."""

import numpy as np
import pandas as pd

from nvmwf.observable import checked_alpha, observe
from nvmwf.simulation.streams import Seed, whole_seed
from nvmwf.statistics.exponents import ExponentFit, RunningFit
from nvmwf.statistics.moments import RunningMoments
from nvmwf.support import checks
from nvmwf.support.arrays import Floats

_FIT_BLOCK = 1000
_ROUNDING = 1e-14  # by which NumPy's geomspace differs from one processor to another


def sample_moments(paths: pd.DataFrame, *, alpha: float | None = None) -> pd.DataFrame:
    """Return t, runs, mean, mean_se, variance and variance_se of y, or of x, over the runs."""
    times, values = observed_grid(paths, alpha)
    running = RunningMoments()
    running.add(values)
    return pd.DataFrame({"t": times, **running.columns()})


def fit_exponent(
    paths: pd.DataFrame, window: tuple[float, float], *, alpha: float | None = None, seed: Seed = 0
) -> ExponentFit:
    """Fit variance ~ t^gamma over `window`, with a 99% interval from resampling the runs."""
    times, values = observed_grid(paths, alpha)
    first, last = checks.positive("window", window[0]), checks.positive("window", window[1])
    inside = (times >= first) & (times <= last)
    if inside.sum() < 2:
        raise ValueError(f"window {window} holds fewer than two observed times: widen it")
    running = RunningFit(times[inside], np.random.default_rng(whole_seed(seed)))
    for row in range(0, len(values), _FIT_BLOCK):
        running.add(values[row : row + _FIT_BLOCK, inside])
    if (fit := running.result()) is None:
        raise ValueError("paths: the runs are too few or too alike to resample; simulate more")
    return fit


def observed_grid(
    paths: pd.DataFrame, alpha: float | None, fewest: int = 2
) -> tuple[Floats, Floats]:
    """Return the times, and the observable with a row for each run."""
    if not isinstance(paths, pd.DataFrame) or not {"run", "t", "X", "N"} <= set(paths.columns):
        raise ValueError("paths must be a table with the columns run, t, X, N, as from simulate")
    run, t, count, agents = (checks.finite_array("paths", paths[c]) for c in ("run", "t", "X", "N"))
    (labels, row), (times, column) = (np.unique(key, return_inverse=True) for key in (run, t))
    if len(paths) < labels.size * times.size:
        distinct = np.append(True, np.diff(times) > _ROUNDING * times[1:])
        times, column = times[distinct], (np.cumsum(distinct) - 1)[column]
    if labels.size < fewest:
        raise ValueError(f"paths must hold at least {fewest} runs: simulate more")
    cell = row * times.size + column
    if len(paths) != labels.size * times.size or np.bincount(cell).max() > 1:
        raise ValueError("paths must hold each run once at each time: renumber or complete them")
    if ((count < 0) | (count > agents) | (agents < 1)).any():
        raise ValueError("paths must have 0 <= X <= N and N >= 1 in every row")
    values = np.empty((labels.size, times.size))
    values[row, column] = observe(count, agents, checked_alpha(alpha, int(agents.max())))
    return times, values
