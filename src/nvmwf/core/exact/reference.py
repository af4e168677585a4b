"""The finite-N solution: in closed form, on every state, or on a converged graded lattice.

A graded lattice is picked by comparing it with one twice as fine, through the master equation.
"""

import math
from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from nvmwf.core.exact import master
from nvmwf.core.exact.master import resolved_moments
from nvmwf.core.lattices import (
    DEFAULT_RESOLUTION,
    OPEN,
    Grading,
    Lattice,
    Thresholds,
    check_solvable,
    full_lattice,
    lattice_obstacle,
)
from nvmwf.core.models.base import STATIONARY, Model, Start
from nvmwf.core.models.observable import SHARE, Observable
from nvmwf.core.models.voter import VoterModel, paper_model
from nvmwf.core.support.arrays import Floats
from nvmwf.core.support.checks import AccuracyError

CONVERGED = 1e-5  # the relative change at which a graded lattice counts as exact

# A mean is held to a tenth of the tolerance, which is stated for the variance.
_STRICTNESS = np.array([[10.0], [1.0]])
# An error that falls as 1 / resolution^2 is 4/3 of its difference to the finer lattice.
_SAFETY = 1.45
_DECAYED = 1e-3  # of its peak: below that, a moment that decays for ever need not be followed

# Gives a row of means above a row of variances.
Measure = Callable[[Lattice], Floats]

_TERMS = 20  # of Taylor's series: 1 / 20! is below a float's precision


class Reference(NamedTuple):
    """The lattice that stands for a model, what kind it is, and its relative error."""

    lattice: Lattice
    source: str
    error: float


def reference(
    model: Model,
    start: Start,
    times: Floats,
    measure: Measure,
    observable: Observable = SHARE,
    thresholds: Thresholds = OPEN,
    most: int | None = None,
) -> Reference:
    """Return the model's own chain or, past `most` states, a lattice converged in `measure`."""
    span, problem = thresholds.span(model.agents), (model, start, times, thresholds, observable)
    if span <= model.most_states() and (
        span <= (most or span) or lattice_obstacle(*problem, DEFAULT_RESOLUTION)
    ):
        return Reference(full_lattice(model, start, thresholds), "full chain", 0.0)
    check_solvable(*problem)
    grading = Grading.of(model, start, times, thresholds).with_features(observable)
    refined = refine(grading, measure, CONVERGED, 4 * DEFAULT_RESOLUTION)
    return Reference(refined.finer, "graded lattice", refined.error / 4)


def constant_moments(
    model: Model, start: Start, times: Floats, observable: Observable
) -> tuple[master.Solution, str]:
    """Return the exact moments and the kind of lattice they come from."""
    if paper := with_closed_moments(model, observable):
        return master.Solution(*closed_moments(paper, start, times), 1e-13), "full chain"

    def measure(lattice: Lattice) -> Floats:
        """What lies below the solver's floors need not converge: it is given as 0."""
        floors = np.array(master.moment_floors(lattice.values(observable)))[:, None]
        found = observed_moments(times, [observable])(lattice)
        return found if lattice.stationary else np.maximum(found, floors)

    lattice, source, error = reference(model, start, times, measure, observable)
    if observable != SHARE:
        return resolved_moments(lattice, lattice.values(observable), times, error), source
    # A float holds X exactly, but at a large N it blurs the steps of x.
    count, n = lattice.count.astype(np.float64), model.agents
    mean, variance, error, zeros = resolved_moments(lattice, count, times, error)
    zeros = zeros[0] / n, zeros[1] / n**2
    return master.Solution(mean / n, variance / n**2, error, zeros), source


def finite_stationary_moments(model: Model, observable: Observable) -> tuple[float, float] | None:
    """Return the finite chain's stationary mean and variance, if those can be computed."""
    if model.depends_on_time or not model.has_stationary_law():
        return None
    try:
        solution, _ = constant_moments(model, STATIONARY, np.zeros(1), observable)
    except AccuracyError:
        return None
    return float(solution.mean[0]), float(solution.variance[0])


class Refined(NamedTuple):
    """A lattice within tolerance, and the finer one that it was checked against."""

    lattice: Lattice
    error: float
    finer: Lattice


def refine(grading: Grading, measure: Measure, tolerance: float, resolution: float) -> Refined:
    """Raise `resolution` until what `measure` gives is within the relative `tolerance`."""
    while True:
        finer, lattice = grading.lattice(2 * resolution), grading.lattice(resolution)
        error = _SAFETY * difference(measure(lattice), measure(finer))
        if error <= tolerance:
            return Refined(lattice, error, finer)
        resolution *= min(1.1 * math.sqrt(error / tolerance), 30.0)


def difference(rough: Floats, fine: Floats) -> float:
    """Return the largest relative difference of two measures, as the tolerance counts it."""
    relative = np.divide(np.abs(rough - fine), fine, out=np.zeros_like(fine), where=fine > 0)
    return float((_STRICTNESS * relative).max())


def observed_moments(times: Floats, observables: Collection[Observable]) -> Measure:
    """Measure the mean and variance of each observable at each time."""

    def measure(lattice: Lattice) -> Floats:
        found = []
        for values in map(lattice.values, observables):
            mean, variance, *_ = master.moments(lattice, values, times)
            if values.min() < 0:  # such a mean can pass through 0, so its spread sets the scale
                mean = np.abs(mean) + np.sqrt(variance)
            found.append(np.array([mean, variance]))
        if not (lattice.up[0] and lattice.down[-1]):
            # Where an end absorbs, moments decay for ever, and no lattice follows them all the way.
            found = [each + _DECAYED * _peak_so_far(times, each) for each in found]
        return np.hstack(found)

    return measure


def _peak_so_far(times: Floats, moments: Floats) -> Floats:
    order = np.argsort(times)
    return np.maximum.accumulate(moments[:, order], axis=1)[:, np.argsort(order)]


def with_closed_moments(model: Model, observable: Observable) -> VoterModel | None:
    """Return `model` if these equations hold for it and for the `observable`."""
    paper = paper_model(model)
    return paper if paper and paper.eta == 0.5 and observable == SHARE else None


def closed_moments(model: VoterModel, start: Start, times: Floats) -> tuple[Floats, Floats]:
    """Return the mean and variance of x for eta = 0.5, whose equations close at any N.

    With a = h (epsilon1 + epsilon2) and n = N - <X>:

        d<X>/dt = h epsilon1 N - a <X>
        d var/dt = h (epsilon1 n + epsilon2 <X> + 2 <X> n) - 2 (a + h) var

    Both are solved as sums of positive terms, so nothing cancels at early or late times.
    """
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
