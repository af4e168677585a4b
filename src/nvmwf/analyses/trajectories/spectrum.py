"""The spectrum and the autocorrelation of the stationary chain, and Welch's estimate from runs.

Both follow from H(s) = <v, -Q (s - Q)^-1 v>, a sum of positive weights over s + rate. It is
taken on the chain of the steps between rows, which has no mean to subtract: so the spectrum
keeps its relative accuracy at any frequency.
"""

import functools
import math
import warnings
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, signal
from scipy.interpolate import make_interp_spline

from nvmwf.core.exact.contours import CheckedContour, accepted_error, windows
from nvmwf.core.exact.reference import (
    closed_moments,
    constant_moments,
    reference,
    with_closed_moments,
)
from nvmwf.core.exact.resolvent import sweep
from nvmwf.core.exact.solution import check_stationary, observable_of, warn_of_cut_ends
from nvmwf.core.lattices import Lattice
from nvmwf.core.models.base import STATIONARY, Model, Start
from nvmwf.core.models.observable import Observable
from nvmwf.core.simulation.request import Request
from nvmwf.core.statistics.moments import (
    RunningMoments,
    along_paths_hold,
    observed_grid,
    request_behind,
)
from nvmwf.core.support import checks
from nvmwf.core.support.arrays import Complexes, Floats, Frame, as_frame
from nvmwf.core.support.checks import AccuracyError, no_error_note
from nvmwf.core.support.jit import Compiled
from nvmwf.core.support.simd import (
    add,
    fill,
    in_groups,
    joined,
    load_one,
    multiply,
    plus,
    scale,
    split_zeros,
    store_one,
)

_ACCEPTED = 1e-8  # the error of a result
_NODES_AT_ONCE = 256  # so that a sweep's work stays in the processor's cache
_SPAN, _OPENING = 45.0, 1.0  # of a contour; the stationary chain has no drift that narrows it
_UNVISITED = 1e-200  # the stationary probability of a row that is left out
_SLOWEST = 1e-140  # a frequency, relative to the fastest rate, whose square still fits a float

_FEWEST_RUNS = 8  # for a standard error from their scatter; fewer use their segments

_KNOTS = 200  # between which a spline gives the smooth exact spectrum at many frequencies


class Curve(NamedTuple):
    values: Floats
    error: float
    source: str


def exact_spectrum(
    model: Model,
    frequencies: ArrayLike,
    alpha: float | None = None,
    *,
    observable: str | None = None,
) -> Frame:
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
    return curve_table(
        "f", f, "power", solve_spectrum(model, f, observable_of(model, alpha, observable))
    )


def exact_autocorrelation(
    model: Model, lags: ArrayLike, alpha: float | None = None, *, observable: str | None = None
) -> Frame:
    """Return the autocorrelation of the stationary chain.

    Parameters
    ----------
    model, alpha, observable
        As for `exact_spectrum`.
    lags
        Differences in time, from 0 on.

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
    return curve_table("lag", lag, "autocorrelation", solve_autocorrelation(model, lag, observed))


def sample_spectrum(
    paths: Frame,
    alpha: float | None = None,
    *,
    observable: str | None = None,
    segment: int | None = None,
) -> Frame:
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
    running = RunningSpectrum(even_step(times), times.size, len(values), segment)
    running.add(values)
    table, request = as_frame(running.columns()), request_behind(paths, times, alpha, observable)
    if request and not along_paths_hold(request, len(values))[1]:
        warnings.warn(no_error_note("spectrum"), stacklevel=2)
        table["power_se"] = np.nan
    return table


def curve_table(argument: str, at: Floats, name: str, curve: Curve) -> Frame:
    return as_frame({argument: at, name: curve.values}, source=curve.source, error=curve.error)


def even_step(times: Floats) -> float:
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


def solve_spectrum(model: Model, frequencies: Floats, observable: Observable) -> Curve:
    if paper := with_closed_moments(model, observable):
        rate = paper.h * (paper.epsilon1 + paper.epsilon2)
        (variance,) = closed_moments(paper, STATIONARY, np.zeros(1))[1]
        lorentzian = 4 * variance * rate / (rate**2 + (2 * math.pi * frequencies) ** 2)
        return Curve(lorentzian, 1e-14, "full chain")

    def solved(lattice: Lattice) -> tuple[Floats, float]:
        return Fluctuations(lattice, lattice.values(observable)).spectrum(frequencies)

    return converged(model, observable, solved, np.empty(0))


def solve_autocorrelation(model: Model, lags: Floats, observable: Observable) -> Curve:
    def solved(lattice: Lattice) -> tuple[Floats, float]:
        return Fluctuations(lattice, lattice.values(observable)).autocorrelation(lags)

    return converged(model, observable, solved, np.empty(0), floor=1.0)


def converged(
    model: Model,
    observable: Observable,
    solve: Callable[[Lattice], tuple[Floats, float]],
    times: Floats,
    start: Start = STATIONARY,
    most: int | None = None,
    floor: float = 0.0,
) -> Curve:
    """Hold a lattice's error relative to the values plus `floor`."""
    solved = functools.lru_cache(maxsize=2)(solve)

    def measure(lattice: Lattice) -> Floats:
        values = solved(lattice)[0] + floor
        return np.array([np.ones(values.size), values])

    lattice, source, coarseness = reference(model, start, times, measure, observable, most=most)
    values, error = solved(lattice)
    return Curve(values, error + coarseness * (1 + floor), source)


class Fluctuations:
    """Those of `values` on a stationary lattice. Each method also returns its estimated error."""

    def __init__(self, lattice: Lattice, values: Floats) -> None:
        law = lattice.initial()
        first, last = np.flatnonzero(law > _UNVISITED)[[0, -1]]
        rows, flows = slice(first, last + 1), (law * lattice.up)[first:last]
        self.variance = float(law @ (values - law @ values) ** 2)
        up, down, rises = lattice.up[rows], lattice.down[rows], np.diff(values[rows])
        self._forwards = up[:-1], down[1:], flows, rises
        self._backwards = tuple(x[::-1].copy() for x in (down[1:], up[:-1], flows, rises))
        self._slowest = _SLOWEST * float((up + down).max() or 1.0)

    def spectrum(self, frequencies: Floats) -> tuple[Floats, float]:
        """Return the one-sided power, -4 Im H(i w) / w. A sweep from the other end checks it."""
        angular = np.maximum(2 * math.pi * frequencies, self._slowest)
        power, check = (
            -4 * _transform(chain, 1j * angular).imag / angular + 0.0
            for chain in (self._forwards, self._backwards)
        )
        error = float((np.abs(power - check) / np.maximum(power, 1e-300)).max()) + 1e-14
        if not error <= _ACCEPTED:
            raise AccuracyError("the spectrum does not fit in a float: rescale the rates")
        return power, error

    def autocorrelation(self, lags: Floats) -> tuple[Floats, float]:
        """Return it and its absolute error. What it lacks of 1 transforms to H / (s variance)."""
        if not self.variance:
            raise ValueError(
                "model: its stationary law is a single state, which has no correlation"
            )
        rising, places = np.unique(lags, return_inverse=True)
        (lost, errors), rows = np.zeros((2, rising.size)), self._forwards[0].size
        for window in windows(rising, _SPAN):
            contour = CheckedContour(rising[window], _OPENING, rows)
            transform = _transform(self._forwards, contour.nodes) / (contour.nodes * self.variance)
            lost[window], errors[window], _ = contour.invert(transform)
        if not (error := float(errors.max()) + 1e-14) <= max(_ACCEPTED, accepted_error(rows)):
            raise AccuracyError("the autocorrelation does not converge: lower the epsilons")
        return np.clip(1 - lost[places], 0.0, 1.0), error


def _transform(chain: tuple[Floats, ...], shifts: Complexes) -> Complexes:
    parts = []
    for s in in_groups(shifts, _NODES_AT_ONCE):
        sums = split_zeros(3, s.shape[1])
        _add_quadratic(chain, s, sums)
        parts.append(joined(sums[0]))
    return np.concatenate(parts)


@Compiled
def _add_quadratic(chain: tuple[Floats, ...], shifts: Floats, sums: Floats) -> None:
    """Add up H(s) = sum of c(e) z(e)^2 q(e) over the steps e from row e to row e + 1.

    With the step's rates b(e) and d(e), its stationary flow c(e) and its rise g(e) in v:

        q(e) = 1 / (d(e) + s + K(e)),   K(e + 1) = b(e + 1) (s + K(e)) q(e),   K(0) = b(0)
        z(e + 1) = g(e + 1) + d(e) q(e) z(e),   z(0) = g(0)
    """
    (up, down, flows, rises), total, loss, carried = chain, sums[0], sums[1], sums[2]
    fill(loss, up[0] if up.size else 0.0)
    for e in range(up.size):
        back = up[e + 1] if e + 1 < up.size else 0.0
        for n in range(shifts.shape[1]):
            pivot, beyond = sweep(load_one(shifts, n), load_one(loss, n), down[e], back)
            z = plus(load_one(carried, n), rises[e])
            solved = multiply(z, pivot)
            store_one(loss, n, beyond)
            store_one(carried, n, scale(solved, down[e]))
            store_one(total, n, add(load_one(total, n), scale(multiply(z, solved), flows[e])))


class RunningSpectrum:
    """Welch's estimate, with a Hann window and half overlap, averaged over the runs.

    It leaves out f = 0, which shows only the mean, and the Nyquist frequency.
    """

    def __init__(self, step: float, points: int, runs: int, segment: int | None = None) -> None:
        self._step, self._by_segment = step, runs < _FEWEST_RUNS
        self.segment = segment or max(points // 8, min(points // 2, 16))
        self._kept = slice(1, (self.segment + 1) // 2)
        self.frequencies = fft.rfftfreq(self.segment, step)[self._kept]
        self._moments = RunningMoments()

    def add(self, paths: Floats) -> None:
        pieces = paths - paths[:, :1]  # so that a path at rest has no power, not even rounding's
        # The run's mean, since taking away each segment's would bias the lowest frequency.
        pieces -= pieces.mean(axis=1, keepdims=True)
        if self._by_segment:
            windows = np.lib.stride_tricks.sliding_window_view(pieces, self.segment, axis=1)
            pieces = windows[:, :: self.segment - self.segment // 2].reshape(-1, self.segment)
        power = signal.welch(pieces, 1 / self._step, "hann", self.segment, detrend=False)[1]
        self._moments.add(power[:, self._kept])

    def columns(self) -> dict[str, Floats]:
        found = self._moments.columns(self.frequencies.size)
        overlap = 1.03 if self._by_segment else 1.0  # neighbouring segments correlate by 1/36
        power, error = np.asarray(found["mean"], dtype=float), overlap * found["mean_se"]
        return {"f": self.frequencies, "power": power, "power_se": error}

    def expected(self, autocovariance: Floats) -> Floats:
        """Return this estimate's mean, aliasing and window included, given a segment's lags."""
        window = signal.get_window("hann", self.segment)
        overlaps = signal.fftconvolve(window, window[::-1])[self.segment - 1 :] / (window @ window)
        terms = autocovariance * overlaps
        return np.asarray(2 * self._step * (2 * fft.rfft(terms).real - terms[0])[self._kept])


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
