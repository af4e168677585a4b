"""Mean and variance of x for eta = 0.5, whose equations close at any N.

With a = h (epsilon1 + epsilon2) and n = N - <X>:

    d<X>/dt = h epsilon1 N - a <X>
    d var/dt = h (epsilon1 n + epsilon2 <X> + 2 <X> n) - 2 (a + h) var

Both are solved as sums of positive terms, so nothing cancels at early or late times.
"""

import math

import numpy as np

from nvmwf.core.models.base import STATIONARY, Model, Start
from nvmwf.core.models.observable import SHARE, Observable
from nvmwf.core.models.voter import VoterModel, paper_model
from nvmwf.core.support.arrays import Floats

_TERMS = 20  # of Taylor's series: 1 / 20! is below a float's precision


def with_closed_moments(model: Model, observable: Observable) -> VoterModel | None:
    """Return `model` if these equations hold for it and for the `observable`."""
    paper = paper_model(model)
    return paper if paper and paper.eta == 0.5 and observable == SHARE else None


def closed_moments(model: VoterModel, start: Start, times: Floats) -> tuple[Floats, Floats]:
    """Return the mean and variance of x at `times`."""
    n, first, second, t = model.agents, model.epsilon1, model.epsilon2, model.h * times
    a = first + second
    if start == STATIONARY:
        variance = first / a * second / a * (1 + a / n) / (a + 1)
        return np.full(t.size, first / a), np.full(t.size, variance)
    x, rest = start / n, (n - start) / n
    end, end_rest = (first / a, second / a) if a else (0.0, 0.0)
    noise, end_noise = (first * rest + second * x) / n, (first * end_rest + second * end) / n
    # The variance's source is a quadratic form in e = exp(-a t) and 1 - e.
    old, new = noise + 2 * x * rest, end_noise + 2 * end * end_rest
    mixed = noise + end_noise + 2 * (x * end_rest + end * rest)
    rates = (2 * a + 2, 2 * a, a, 0.0)
    variances = old * _convolved_exponentials(rates[:2], t) + mixed * a * _convolved_exponentials(
        rates[:3], t
    )
    if a:
        variances += new * 2 * a * (a * _convolved_exponentials(rates, t))
    return x * np.exp(-a * t) - end * np.expm1(-a * t), variances


def _convolved_exponentials(rates: tuple[float, ...], t: Floats) -> Floats:
    """Return the convolution of exp(-r t) over the falling `rates`: a divided difference."""
    if len(rates) == 1:
        return np.asarray(np.exp(-rates[0] * t))
    spread, order = rates[0] - rates[-1], len(rates) - 1
    near, result = spread * t <= 1, np.empty(t.size)
    result[~near] = (
        _convolved_exponentials(rates[1:], t[~near]) - _convolved_exponentials(rates[:-1], t[~near])
    ) / spread
    # Taylor's series, whose coefficients are the complete symmetric polynomials of the gaps.
    series = np.eye(1, _TERMS)[0]
    for rate in rates[1:] if spread else ():
        series = np.convolve(series, ((rates[0] - rate) / spread) ** np.arange(_TERMS))[:_TERMS]
    series /= [float(math.factorial(order + k)) for k in range(_TERMS)]
    early = t[near]
    result[near] = (
        np.exp(-rates[0] * early) * early**order * np.polyval(series[::-1], spread * early)
    )
    return result
