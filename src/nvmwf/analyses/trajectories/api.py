"""The public functions for single trajectories: exact, sampled and drawn."""

import warnings
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nvmwf.analyses.trajectories.exact import (
    Curve,
    solve_autocorrelation,
    solve_spectrum,
    solve_time_average,
)
from nvmwf.analyses.trajectories.sampled import RunningSpectrum, squared_displacements
from nvmwf.core.exact.api import check_stationary, observable_of
from nvmwf.core.exact.cut_ends import warn_of_cut_ends
from nvmwf.core.models.base import STATIONARY, Model, Start, checked_model, checked_start
from nvmwf.core.statistics.api import observed_grid, request_behind
from nvmwf.core.statistics.heavy_tails import along_paths_hold
from nvmwf.core.support import checks
from nvmwf.core.support.arrays import Floats
from nvmwf.core.support.text import no_error_note

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def exact_spectrum(
    model: Model,
    frequencies: ArrayLike,
    alpha: float | None = None,
    *,
    observable: str | None = None,
) -> pd.DataFrame:
    """Return the power spectrum of the stationary chain.

    Parameters
    ----------
    model
        Any model whose rates do not depend on t.
    frequencies
        In cycles for each unit of time.
    alpha, observable
        Observe y of Eq. (4) with this exponent, or a formula such as "abs(2*x - 1)"; without
        either, x.

    Returns
    -------
    pandas.DataFrame
        Columns f and power. The power is one-sided, so its integral is the variance. `attrs` has
        the estimated relative `error`, and the `source` as in `exact_moments`.

    Examples
    --------
    >>> model = nvmwf.VoterModel(1000, epsilon1=3, epsilon2=4)
    >>> nvmwf.exact_spectrum(model, [0, 1]).round(4)
         f   power
    0  0.0  0.0176
    1  1.0  0.0098
    """
    check_stationary(model)
    warn_of_cut_ends(model, STATIONARY, np.zeros(1))
    f = checks.times(frequencies, name="frequencies")
    return _table(
        "f", f, "power", solve_spectrum(model, f, observable_of(model, alpha, observable))
    )


def exact_autocorrelation(
    model: Model, lags: ArrayLike, alpha: float | None = None, *, observable: str | None = None
) -> pd.DataFrame:
    """Return the autocorrelation of the stationary chain.

    Parameters
    ----------
    model
        Any model whose rates do not depend on t.
    lags
        Differences in time, from 0 on.
    alpha, observable
        Observe y of Eq. (4) with this exponent, or a formula such as "abs(2*x - 1)"; without
        either, x.

    Returns
    -------
    pandas.DataFrame
        Columns lag and autocorrelation, which is 1 at lag 0. `attrs["error"]` is absolute.

    Examples
    --------
    >>> model = nvmwf.VoterModel(1000, epsilon1=3, epsilon2=4)
    >>> nvmwf.exact_autocorrelation(model, [0, 0.1]).round(4)
       lag  autocorrelation
    0  0.0           1.0000
    1  0.1           0.4966
    """
    check_stationary(model)
    warn_of_cut_ends(model, STATIONARY, np.zeros(1))
    lag, observed = checks.times(lags, name="lags"), observable_of(model, alpha, observable)
    return _table("lag", lag, "autocorrelation", solve_autocorrelation(model, lag, observed))


def exact_time_averaged_msd(
    model: Model,
    start: Start,
    lags: ArrayLike,
    duration: float,
    alpha: float | None = None,
    *,
    observable: str | None = None,
) -> pd.DataFrame:
    """Return the exact mean over runs of the time-averaged squared displacement.

    That is (v(t + lag) - v(t))^2, averaged over all t from 0 to `duration` - lag.

    Parameters
    ----------
    model
        Any model whose rates do not depend on t.
    start
        X at t = 0, or "stationary" to draw it from the stationary law.
    lags
        Differences in time, up to the duration.
    duration
        The length of a run.
    alpha, observable
        Observe y of Eq. (4) with this exponent, or a formula such as "abs(2*x - 1)"; without
        either, x.

    Returns
    -------
    pandas.DataFrame
        Columns lag and msd. `attrs` has the estimated relative `error`, and the `source` as in
        `exact_moments`.

    Examples
    --------
    >>> model = nvmwf.VoterModel(1000, epsilon1=3, epsilon2=4)
    >>> nvmwf.exact_time_averaged_msd(model, 10, [0.01, 0.02], duration=1).round(4)
        lag     msd
    0  0.01  0.0039
    1  0.02  0.0077
    """
    start, lag = checked_start(checked_model(model), start), checks.times(lags, name="lags")
    if lag.max() > (duration := checks.positive("duration", duration)):
        raise ValueError(f"lags must be at most the duration, {duration:g}, not {lag.max():g}")
    observed = observable_of(model, alpha, observable)
    warn_of_cut_ends(model, start, np.array([duration]))
    return _table("lag", lag, "msd", solve_time_average(model, start, lag, duration, observed))


def time_averaged_msd(
    paths: pd.DataFrame,
    lags: ArrayLike,
    alpha: float | None = None,
    *,
    observable: str | None = None,
) -> pd.DataFrame:
    """Return each run's mean of (v(t + lag) - v(t))^2 over its times.

    Parameters
    ----------
    paths
        Runs at evenly spaced times, as from `simulate`.
    lags
        Multiples of the step between the times.
    alpha, observable
        Observe y of Eq. (4) with this exponent, or a formula such as "abs(2*x - 1)"; without
        either, x.

    Returns
    -------
    pandas.DataFrame
        Columns run, lag and msd.

    Examples
    --------
    >>> model = nvmwf.VoterModel(1000, epsilon1=3, epsilon2=4)
    >>> times = np.linspace(0, 10, 1001)
    >>> paths = nvmwf.simulate(model, "stationary", times, 20, method="transition", seed=1)
    >>> nvmwf.time_averaged_msd(paths, [0.01, 0.1]).groupby("lag")["msd"].mean().round(3).tolist()
    [0.004, 0.03]
    """
    times, values = observed_grid(paths, alpha, observable, fewest=1)
    lag, step = checks.times(lags, name="lags"), _even_step(times)
    steps = np.rint(lag / step)
    if (off := (np.abs(lag / step - steps) > 1e-6 + 1e-12 * steps) | (steps >= times.size)).any():
        raise ValueError(
            f"lags: {lag[off][0]:g} is not on the paths' grid: give multiples of {step:g} "
            f"up to {times[-1] - times[0]:g}"
        )
    averages = squared_displacements(values, steps.astype(np.int64))
    runs = np.sort(pd.unique(paths["run"].to_numpy())).repeat(lag.size)
    return pd.DataFrame({"run": runs, "lag": np.tile(lag, len(values)), "msd": averages.ravel()})


def sample_spectrum(
    paths: pd.DataFrame,
    alpha: float | None = None,
    *,
    observable: str | None = None,
    segment: int | None = None,
) -> pd.DataFrame:
    """Estimate the power spectrum of runs, by Welch's method.

    Power above half the sampling rate is aliased into the result.

    Parameters
    ----------
    paths
        Runs at evenly spaced times, as from `simulate`.
    alpha, observable
        Observe y of Eq. (4) with this exponent, or a formula such as "abs(2*x - 1)"; without
        either, x.
    segment
        The number of times in a segment; by default an eighth of them.

    Returns
    -------
    pandas.DataFrame
        Columns f, power and power_se. That is NaN, with a warning, if rare bursts carry the power.

    Examples
    --------
    >>> model = nvmwf.VoterModel(1000, epsilon1=3, epsilon2=4)
    >>> times = np.linspace(0, 10, 1001)
    >>> paths = nvmwf.simulate(model, "stationary", times, 20, method="transition", seed=1)
    >>> nvmwf.sample_spectrum(paths, segment=100)["f"].head(3).tolist()
    [1.0, 2.0, 3.0]
    """
    times, values = observed_grid(paths, alpha, observable, fewest=1)
    if times.size < 8:
        raise ValueError("paths must hold at least 8 times for a spectrum")
    if segment is not None:
        segment = checks.whole("segment", segment, 4, times.size // (1 + (len(values) == 1)))
    running = RunningSpectrum(_even_step(times), times.size, len(values), segment)
    running.add(values)
    table, request = (
        pd.DataFrame(running.columns()),
        request_behind(paths, times, alpha, observable),
    )
    if request and not along_paths_hold(request, len(values))[1]:
        warnings.warn(no_error_note("spectrum"), stacklevel=2)
        table["power_se"] = np.nan
    return table


def plot_paths(
    paths: pd.DataFrame,
    alpha: float | None = None,
    runs: int = 10,
    *,
    observable: str | None = None,
    ax: "Axes | None" = None,
) -> "Figure":
    """Draw single runs against time.

    Parameters
    ----------
    paths
        Runs with the columns run, t, X and N, as from `simulate`.
    alpha, observable
        Observe y of Eq. (4) with this exponent, or a formula such as "abs(2*x - 1)"; without
        either, x.
    runs
        How many of the first runs to draw.
    ax
        Axes of your own. They keep their fonts and what they already show.

    Returns
    -------
    matplotlib.figure.Figure
        It shows itself in a notebook, and has `savefig`.

    Examples
    --------
    >>> model = nvmwf.VoterModel(1000, epsilon1=3, epsilon2=4)
    >>> times = np.linspace(0, 10, 1001)
    >>> paths = nvmwf.simulate(model, "stationary", times, 20, method="transition", seed=1)
    >>> nvmwf.plot_paths(paths, runs=3).savefig("paths.pdf")
    """
    from nvmwf.analyses.trajectories import paths_picture  # Matplotlib is slow to import
    from nvmwf.core.plotting.api import checked_axes, draw_one_set

    axes = checked_axes("ax", ax, 1)
    t, values = observed_grid(paths, alpha, observable, fewest=1)
    shown = values[: checks.whole("runs", runs, 1, 10**7)]
    panel = {"alpha": alpha, "observable": observable, "method": paths.attrs.get("method", "")}
    return draw_one_set(paths_picture.draw, panel, len(values), t, {"t": t, "paths": shown}, axes)


def _table(argument: str, at: Floats, name: str, curve: Curve) -> pd.DataFrame:
    table = pd.DataFrame({argument: at, name: curve.values})
    table.attrs.update(source=curve.source, error=curve.error)
    return table


def _even_step(times: Floats) -> float:
    if times.size < 2:
        raise ValueError("paths must hold at least 2 times")
    gaps = np.diff(times)
    usual = float(np.median(gaps))
    if (odd := np.abs(gaps - usual) > 1e-6 * usual + 1e-15 * np.abs(times).max()).any():
        at = int(odd.argmax())
        raise ValueError(
            f"paths must be evenly spaced, but have a gap of {gaps[at]:g} after t = {times[at]:g} "
            f"and {usual:g} elsewhere: simulate at even times, or cut them there"
        )
    return float(times[-1] - times[0]) / gaps.size
