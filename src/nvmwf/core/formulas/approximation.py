"""The paper's time-dependent moments and density, Eqs. (13), (14) and (25)."""

import contextlib
import math
from typing import Any

import numpy as np
import scipy  # its parts are slow to import, and load only if they are used
from numpy.typing import ArrayLike

from nvmwf.core.formulas.power_law import NotApplicable, PowerLaw, in_paper, limits_note
from nvmwf.core.formulas.stationary import (
    BESSEL_SWITCH,
    log_dispersion,
    log_hyp0f1,
    log_rising,
    log_scaled_bessel,
    masses,
    stationary_density,
    stationary_moments,
)
from nvmwf.core.models.base import Model, Start
from nvmwf.core.models.observable import Observable
from nvmwf.core.models.voter import VoterModel
from nvmwf.core.support import checks
from nvmwf.core.support.arrays import Columns, Floats, Frame, as_frame

_SERIES_TERMS = 24
_KNOTS_A_DECADE = 100  # of the spline that stands in for very many times


def approximate_moments(
    model: VoterModel, start: int, times: ArrayLike, *, alpha: float | None = None
) -> Frame:
    """Return the paper's approximate moments: Eq. (14) for y, or Eq. (25) for x.

    A set that the approximation does not cover raises ValueError.

    Parameters
    ----------
    model
        A `VoterModel`.
    start
        X at t = 0, within N / 5 of an end.
    times
        Times from 0 on, in any order.
    alpha
        Observe y of Eq. (4) with this exponent; without it, x.

    Returns
    -------
    pandas.DataFrame
        Columns t, mean and variance. A moment that does not exist is infinite.

    Examples
    --------
    >>> model = nvmwf.VoterModel(1000, epsilon1=3, epsilon2=4)
    >>> nvmwf.approximate_moments(model, 10, [0.01], alpha=2).round(4)
          t    mean  variance
    0  0.01  0.1925     0.003
    """
    t = checks.times(times)
    mean, variance = mean_and_variance(PowerLaw.of(model, start, alpha), t)
    return as_frame({"t": t, "mean": mean, "variance": variance})


def approximate_raw_moment(
    model: VoterModel, start: int, times: ArrayLike, order: float, *, alpha: float | None = None
) -> Floats:
    """Return <y^order> of Eq. (14), or <x^order> of Eq. (25).

    Parameters
    ----------
    model, start, times, alpha
        As for `approximate_moments`.
    order
        The power, which need not be whole.

    Returns
    -------
    numpy.ndarray
        A value for each time; infinite if the moment does not exist.

    Examples
    --------
    >>> model = nvmwf.VoterModel(1000, epsilon1=3, epsilon2=4)
    >>> nvmwf.approximate_raw_moment(model, 10, [0, 0.01], order=1).round(4)
    array([0.01, 0.04])
    """
    law = PowerLaw.of(model, start, alpha)
    order = checks.real("order", order)
    return np.array([_moments(law, order, t, variance=False)[0] for t in checks.times(times)])


def mean_and_variance(law: PowerLaw, times: Floats) -> tuple[Floats, Floats]:
    """Return the approximation's mean and variance; infinite where they do not exist."""
    later = times > 0
    logs = np.log(times[later])
    knots = int(_KNOTS_A_DECADE / math.log(10) * np.ptp(logs)) + 8 if logs.size else 0
    if times.size < 2 * knots + 1000:
        mean, variance = np.array([_moments(law, 1.0, t, variance=True) for t in times]).T
        return mean, variance
    # Both are so smooth in log t that a spline gives them to 1e-10.
    at = np.linspace(logs.min(), logs.max(), knots)
    curves = np.tile(_moments(law, 1.0, 0.0, variance=True), (times.size, 1)).T
    for curve, values in zip(curves, mean_and_variance(law, np.exp(at)), strict=True):
        smooth = (np.isfinite(values) & (values > 0)).all()
        curve[later] = (
            np.exp(scipy.interpolate.make_interp_spline(at, np.log(values), 5)(logs))
            if smooth
            else values[0]
        )
    return curves[0], curves[1]


def approximate_density(
    model: VoterModel, start: Start, time: float, values: ArrayLike, *, alpha: float | None = None
) -> Floats:
    """Return the paper's approximate density of y, or of x: Eq. (13).

    Parameters
    ----------
    model, start, alpha
        As for `approximate_moments`.
    time
        One time above 0.
    values
        Positive values of y, or of x.

    Returns
    -------
    numpy.ndarray
        The density at each value.

    Examples
    --------
    >>> model = nvmwf.VoterModel(1000, epsilon1=3, epsilon2=4)
    >>> nvmwf.approximate_density(model, 10, 0.01, [0.1, 0.2], alpha=2).round(3)
    array([1.852, 6.926])
    """
    law = PowerLaw.of(model, start, alpha)
    scale = law.speed * checks.positive("time", time)
    v = checks.finite_array("values", values)
    if (v <= 0).any():
        raise ValueError("values must be above 0")
    log_w = law.power * np.log(v) - math.log(scale)
    w, origin, order = np.exp(np.minimum(log_w, 400)), law.origin / scale, law.shape - 1
    z = 2 * np.sqrt(w) * math.sqrt(origin)
    log_density = np.asarray(order * log_w - math.lgamma(law.shape) - w - origin)
    log_density += log_hyp0f1(law.shape, np.minimum(z, BESSEL_SWITCH))
    if (large := z > BESSEL_SWITCH).any():
        log_density[large] = (
            scipy.special.xlogy(order / 2, w[large] / origin)
            - (np.sqrt(w[large]) - math.sqrt(origin)) ** 2
            + log_scaled_bessel(order, z[large])
        )
    return np.asarray(abs(law.power) * np.exp(log_density + log_w - np.log(v)))


def approximate_masses(law: PowerLaw, time: float, edges: Floats) -> Floats:
    """Return the probability that Eq. (13) gives each bin between the monotonic `edges`."""
    with np.errstate(divide="ignore", over="ignore"):
        w = np.maximum(edges, 0.0) ** law.power / (law.speed * time)
    origin = law.origin / (law.speed * time)
    if origin > 1e7:  # where the root of w is normal to 1e-7
        at, chance = (
            np.sqrt(w),
            scipy.stats.norm(math.sqrt(origin + law.shape - 0.5), math.sqrt(0.5)),
        )
    else:
        at, chance = (
            2 * np.clip(w, 1e-300, 1e9),
            scipy.stats.ncx2(2 * law.shape, 2 * origin + 1e-300),
        )
    return masses(chance.cdf(at), chance.sf(at))


def _moments(law: PowerLaw, order: float, time: float, *, variance: bool) -> tuple[float, float]:
    """Return <v^order> and the variance of v^order, which is never formed as a difference."""
    p = order / law.power
    if time == 0:
        return (law.origin**p if law.origin or p >= 0 else math.inf), 0.0
    if not law.has_moment(order):
        return math.inf, math.inf
    variance = variance and law.has_moment(2 * order)
    scale = law.speed * time
    z = law.origin / scale
    early = z > 30 * (law.shape + 2 * abs(p) + 10) * (1 + 2 * abs(p))
    if early:
        log_mean, relative = _early(law.shape, p, z)
    else:
        log_mean, relative = _mixture(law.shape, p, z, variance)
    log_mean += p * math.log(scale)
    if log_mean * (2 if variance else 1) > 700:
        raise ValueError(f"times: the moment overflows at t = {time:g}; ask for earlier times")
    mean = math.exp(log_mean)
    return mean, mean**2 * relative if variance else math.inf


def _early(shape: float, p: float, z: float) -> tuple[float, float]:
    """Return log mean and variance / mean^2 from Kummer's asymptotic series in 1 / z."""
    n = np.arange(_SERIES_TERMS)
    first, second = (
        float(np.cumprod((n - q) * (n + 1 - shape - q) / ((n + 1) * z)).sum()) for q in (p, 2 * p)
    )
    return p * math.log(z) + math.log1p(first), (second - first * (2 + first)) / (1 + first) ** 2


def _mixture(shape: float, p: float, z: float, variance: bool) -> tuple[float, float]:
    """Return the same from the Poisson mixture of Gamma laws, whose terms are all positive."""
    half_width = 12 * math.sqrt(z) + 40 + 4 * abs(p) if z else 0
    j = np.arange(max(int(z - half_width), 0), int(z + half_width) + 1, dtype=np.float64)
    log_weights = np.append(0.0, np.cumsum(np.log(z / j[1:])))
    weights = np.exp(log_weights - log_weights.max())
    weights /= weights.sum()
    log_means = log_rising(shape + j, p)
    typical = float(log_means[weights.argmax()])
    means = np.exp(log_means - typical)
    mean = float((weights * means).sum())
    within = means**2 * np.expm1(log_dispersion(shape + j, p)) if variance else 0.0
    total = float((weights * (within + (means - mean) ** 2)).sum())
    return typical + math.log(mean), total / mean**2


def analytic_curves(
    model: Model, start: Start, times: Floats, observable: Observable
) -> dict[str, Any]:
    """Return the columns of analytic/*.parquet; `note` says why one is missing."""
    approximate, stationary = np.full((2, times.size), math.nan), (math.nan, math.nan)
    if paper := in_paper(model, observable):
        with contextlib.suppress(NotApplicable):
            approximate[:] = mean_and_variance(PowerLaw.of(paper, start, observable.alpha), times)
        with contextlib.suppress(NotApplicable):
            stationary = stationary_moments(paper, alpha=observable.alpha)
    return {
        "t": times,
        "approx_mean": approximate[0],
        "approx_variance": approximate[1],
        "stationary_mean": stationary[0],
        "stationary_variance": stationary[1],
        "note": limits_note(model, start, observable),
    }


def paper_densities(
    model: Model, start: Start, observable: Observable, times: Floats, values: Floats
) -> Columns:
    """Return Eq. (13) and the stationary density at each time and value, or NaN if unknown."""
    approximate, stationary = np.full((2, values.size), np.nan)
    if paper := in_paper(model, observable):
        alpha = observable.alpha
        inside = (values > 0) & (values < (1 if alpha is None else np.inf))
        with contextlib.suppress(NotApplicable):
            for time in np.unique(times).tolist():
                at_time = inside & (times == time)
                approximate[at_time] = approximate_density(
                    paper, start, time, values[at_time], alpha=alpha
                )
        with contextlib.suppress(NotApplicable):
            stationary[inside] = stationary_density(paper, values[inside], alpha=alpha)
    return {"approx_density": approximate, "stationary_density": stationary}
