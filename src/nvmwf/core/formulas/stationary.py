"""The stationary state for N -> infinity: Eqs. (3), (6), (7), (20) and (21).

The special functions at the end serve where the textbook forms overflow or cancel.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy  # its parts are slow to import, and load only if they are used
from numpy.typing import ArrayLike

from nvmwf.core.formulas.power_law import has_stationary_moment, stationary_shape
from nvmwf.core.models.observable import checked_alpha
from nvmwf.core.models.voter import VoterModel, voter_only
from nvmwf.core.support import checks
from nvmwf.core.support.arrays import Floats

BESSEL_SWITCH = 200.0  # the argument from which Debye's expansion replaces the series


class StationaryMoments(NamedTuple):
    """Mean and variance; a moment that does not exist is infinite."""

    mean: float
    variance: float


def _shapes(model: VoterModel) -> tuple[float, float]:
    return stationary_shape(voter_only(model)), model.epsilon2


def stationary_raw_moment(model: VoterModel, order: float, *, alpha: float | None = None) -> float:
    """Return the stationary <y^order> of Eq. (7), or <x^order> of Eq. (21).

    Parameters
    ----------
    model, alpha
        As for `approximate_moments`.
    order
        The power, which need not be whole.

    Returns
    -------
    float
        The moment for large N; infinite if it does not exist.

    Examples
    --------
    >>> model = nvmwf.VoterModel(1000, epsilon1=3, epsilon2=4)
    >>> print(nvmwf.stationary_raw_moment(model, order=8, alpha=2))
    inf
    """
    a, b = _shapes(model)
    order, alpha = checks.real("order", order), checked_alpha(alpha)
    if not has_stationary_moment(model, order, alpha):
        return math.inf
    if alpha is None:
        logarithm = log_rising(a, order) - log_rising(a + b, order)
    else:
        logarithm = log_rising(a, order / alpha) + log_rising(b, -order / alpha)
    if logarithm > 700:
        raise ValueError(f"order: the moment of order {order:g} overflows; lower it or raise alpha")
    return math.exp(logarithm)


def stationary_moments(model: VoterModel, *, alpha: float | None = None) -> StationaryMoments:
    """Return the stationary mean and variance for large N: Eq. (7) for y, Eq. (21) for x.

    Parameters
    ----------
    model, alpha
        As for `approximate_moments`.

    Returns
    -------
    StationaryMoments
        A named tuple of mean and variance; infinite if they do not exist.

    Examples
    --------
    >>> model = nvmwf.VoterModel(1000, epsilon1=3, epsilon2=4)
    >>> print(f"{nvmwf.stationary_moments(model).mean:.4f}")
    0.4286
    """
    a, b = _shapes(model)
    if alpha is None:
        return StationaryMoments(a / (a + b), a * b / ((a + b) ** 2 * (a + b + 1)))
    mean = stationary_raw_moment(model, 1, alpha=alpha)
    if math.isinf(stationary_raw_moment(model, 2, alpha=alpha)):
        return StationaryMoments(mean, math.inf)
    dispersion = log_dispersion(a, 1 / alpha) + log_dispersion(b, -1 / alpha)
    return StationaryMoments(mean, mean**2 * math.expm1(dispersion))


def stationary_density(
    model: VoterModel, values: ArrayLike, *, alpha: float | None = None
) -> Floats:
    """Return the stationary density for large N: Eq. (6) for y, Eqs. (3) and (20) for x.

    Parameters
    ----------
    model, alpha
        As for `approximate_moments`.
    values
        Values of y, or of x.

    Returns
    -------
    numpy.ndarray
        The density at each value.

    Examples
    --------
    >>> model = nvmwf.VoterModel(1000, epsilon1=3, epsilon2=4)
    >>> nvmwf.stationary_density(model, [0.25, 0.5]).round(3)
    array([1.582, 1.875])
    """
    a, b = _shapes(model)
    v, alpha = checks.finite_array("values", values), checked_alpha(alpha)
    if alpha is None:
        if ((v < 0) | (v > 1)).any():
            raise ValueError("values must be between 0 and 1 for x; give alpha to observe y")
        return np.asarray(
            np.exp(
                scipy.special.xlogy(a - 1, v)
                + scipy.special.xlog1py(b - 1, -v)
                - scipy.special.betaln(a, b)
            )
        )
    if (v <= 0).any():
        raise ValueError("values must be above 0")
    log_odds = alpha * np.log(v)
    log_density = a * log_odds - (a + b) * np.logaddexp(0, log_odds) - scipy.special.betaln(a, b)
    return np.asarray(abs(alpha) * np.exp(log_density - np.log(v)))


def stationary_masses(model: VoterModel, positions: Floats) -> Floats:
    """Return the stationary probability between the rising `positions`, which count agents."""
    (a, b), inside = _shapes(model), np.clip(positions, 0, model.agents)
    x, rest = inside / model.agents, (model.agents - inside) / model.agents
    return masses(scipy.special.betainc(a, b, x), scipy.special.betainc(b, a, rest))


def log_rising(a: ArrayLike, power: float) -> Floats:
    """Return log(Gamma(a + power) / Gamma(a))."""
    return np.asarray(power * np.log(a) + _excess(a, power))


def log_dispersion(a: ArrayLike, power: float) -> Floats:
    """Return log(<g^(2 power)> / <g^power>^2) for a Gamma variable g of shape `a`."""
    return _excess(a, 2 * power) - 2 * _excess(a, power)


def _excess(shape: ArrayLike, power: float) -> Floats:
    """Return log(Gamma(a + power) / (Gamma(a) a^power)), which is small for large a."""
    a = np.asarray(shape, dtype=np.float64)
    switch = 15 + max(-power, 0.0)
    large, is_small = np.maximum(a, switch), a < switch
    leading = (large + power - 0.5) * np.log1p(power / large) - power
    excess = np.array(leading + _stirling(large + power) - _stirling(large))
    excess[is_small] = [
        math.lgamma(x + power) - math.lgamma(x) - power * math.log(x) for x in a[is_small].tolist()
    ]
    return excess


def _stirling(a: Floats) -> Floats:
    return np.polyval([1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12], a**-2.0) / a


def log_hyp0f1(b: float, z: Floats) -> Floats:
    """Return log 0F1(; b; z^2 / 4) for z up to `BESSEL_SWITCH`, from its positive series."""
    term, total = np.ones_like(z), np.ones_like(z)
    for n in range(int(BESSEL_SWITCH)):
        term = term * z**2 / (4 * (n + 1) * (n + b))
        total += term
    return np.log(total)


def log_scaled_bessel(order: float, z: Floats) -> Floats:
    """Return log(I(order, z) exp(-z)) for z above `BESSEL_SWITCH`, by Debye's expansion."""
    root = np.hypot(order, z)
    q = (order / root) ** 2
    corrections = (
        np.polyval([-5, 3], q) / 24,
        np.polyval([385, -462, 81], q) / 1152,
        np.polyval([-425425, 765765, -369603, 30375], q) / 414720,
        np.polyval([185910725, -446185740, 349922430, -94121676, 4465125], q) / 39813120,
    )
    series = sum(term * root ** -float(n) for n, term in enumerate(corrections, start=1))
    exponent = order**2 / (root + z) - order * np.arcsinh(order / z)
    return np.asarray(exponent - np.log(2 * np.pi * root) / 2 + np.log1p(series))


def masses(below: Floats, above: Floats) -> Floats:
    """Return the probabilities between edges, from whichever of their two tails is smaller."""
    return np.abs(np.where(below[1:] + below[:-1] < 1, np.diff(below), np.diff(above)))
