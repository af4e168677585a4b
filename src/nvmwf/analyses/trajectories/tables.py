"""A set's spectrum and time averages, streamed over its runs, beside the exact curves."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline

from nvmwf.analyses.trajectories.exact import (
    solve_autocorrelation,
    solve_spectrum,
    solve_time_average,
)
from nvmwf.analyses.trajectories.sampled import RunningSpectrum, squared_displacements
from nvmwf.core.exact.reference import constant_moments
from nvmwf.core.models.base import STATIONARY
from nvmwf.core.simulation.request import Request
from nvmwf.core.statistics.exponents import Resampled
from nvmwf.core.statistics.heavy_tails import along_paths_hold
from nvmwf.core.statistics.moments import RunningMoments
from nvmwf.core.support.arrays import Floats

_KNOTS = 200  # between which a spline gives the smooth exact spectrum at many frequencies
_LAGS = 40
_SINGLE_RUNS = 20


def spectrum_table(request: Request, runs: int, blocks: Iterable[Floats]) -> dict[str, Any]:
    """Return the sampled spectrum beside the exact one.

    The exact columns are NaN if the chain has no single stationary law that varies.
    """
    model, observable, times = request.model, request.observable, request.times
    step = (times[-1] - times[0]) / (times.size - 1)
    running = RunningSpectrum(step, times.size, runs)
    for count, agents in blocks:
        running.add(observable(count, agents))
    f, table = running.frequencies, running.columns()
    if runs and not along_paths_hold(request, runs)[1]:
        table["power_se"] = np.full(f.size, math.nan)
    variance = 0.0
    if model.has_stationary_law():
        (variance,) = constant_moments(model, STATIONARY, np.zeros(1), observable)[0].variance
    if not variance:
        missing = dict.fromkeys(("exact_power", "expected_power"), math.nan)
        return table | missing | {"source": "", "exact_error": math.nan}
    knots = f if f.size <= _KNOTS else np.geomspace(f[0], f[-1], _KNOTS)
    exact, error, source = solve_spectrum(model, knots, observable)
    if knots is not f:
        exact = np.exp(make_interp_spline(np.log(knots), np.log(exact), 5)(np.log(f)))
    correlation = solve_autocorrelation(model, step * np.arange(running.segment), observable)
    return table | {
        "exact_power": exact,
        "expected_power": running.expected(variance * correlation.values),
        "source": source,
        "exact_error": error,
    }


def time_average_tables(
    request: Request, blocks: Iterable[Floats], rng: np.random.Generator
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the averages over all runs, up to half the duration, and the first runs' own."""
    model, start, observable, times = (
        request.model,
        request.start,
        request.observable,
        request.times,
    )
    steps = np.unique(np.geomspace(1, times.size // 2, _LAGS).round().astype(np.int64))
    lags, single = times[steps], np.empty((0, steps.size))
    averaged, ensemble, resampled = RunningMoments(), RunningMoments(), Resampled(rng)
    for count, agents in blocks:
        paths = observable(count, agents)
        of_runs = squared_displacements(paths, steps)
        averaged.add(of_runs)
        resampled.add(of_runs)
        ensemble.add((paths[:, steps] - paths[:, :1]) ** 2)
        single = np.vstack([single, of_runs[: _SINGLE_RUNS - len(single)]])
    breaking, low, high = _breaking(resampled) if averaged.runs else (math.nan,) * 3
    exact, error, source = solve_time_average(model, start, lags, float(times[-1]), observable)
    if start == STATIONARY:
        exact_ensemble = exact
    else:
        solution, _ = constant_moments(model, start, lags, observable)
        exact_ensemble = solution.variance + (solution.mean - observable(start, model.agents)) ** 2
    table = {
        "lag": lags,
        "msd": averaged.columns(lags.size)["mean"],
        "msd_se": averaged.columns(lags.size)["mean_se"],
        "exact_msd": exact,
        "ensemble_msd": ensemble.columns(lags.size)["mean"],
        "exact_ensemble_msd": exact_ensemble,
        "eb": breaking,
        "eb_low": low,
        "eb_high": high,
        "source": source,
        "exact_error": error,
    }
    if averaged.runs and not along_paths_hold(request, averaged.runs)[1]:
        table |= dict.fromkeys(("msd_se", "eb_low", "eb_high"), math.nan)
    runs = np.arange(len(single)).repeat(lags.size)
    return table, {"run": runs, "lag": np.tile(lags, len(single)), "msd": single.ravel()}


def _breaking(resampled: Resampled) -> tuple[Any, Any, Any]:
    """Return the time average's variance over its squared mean, and its 95% interval."""
    mean, variance, _ = resampled.moments()
    breaking = np.divide(np.maximum(variance, 0), mean**2, out=np.zeros_like(mean), where=mean > 0)
    breaking[:, mean[0] == 0] = math.nan  # no run moves
    low, high = np.quantile(breaking[1:], [0.025, 0.975], axis=0)
    return breaking[0], low, high
