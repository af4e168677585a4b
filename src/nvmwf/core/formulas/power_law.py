"""The paper's SDEs, and the power law that it predicts from them.

Eqs. (2), (5) and (19) are the limit of large N. Near an end they simplify to Eqs. (12) and (24),
whose parameters are those of Eq. (8). The variance then grows as t^gamma, by Eq. (16), from the
time of Eq. (15) on.
"""

import contextlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from nvmwf.core.models.base import STATIONARY, Model, Start, checked_start
from nvmwf.core.models.observable import SHARE, Observable, checked_alpha
from nvmwf.core.models.voter import VoterModel, paper_model, voter_only
from nvmwf.core.support import checks
from nvmwf.core.support.arrays import Floats

NEAR_END = 0.2  # the largest share of N between the start and its end


class NotApplicable(ValueError):
    """The paper has no formula for this set; `reason` says why in a few words."""

    def __init__(self, argument: str, reason: str) -> None:
        super().__init__(f"{argument}: the paper's formula fails for {reason}; use exact_moments")
        self.reason = reason


class SdeParameters(NamedTuple):
    """The notation of Eq. (8)."""

    eta_minus: float
    eta_plus: float
    lambda_minus: float
    lambda_plus: float
    mu: float
    sigma_squared: float


def sde_parameters(model: VoterModel, *, alpha: float) -> SdeParameters:
    """Return the parameters of the stochastic differential equation for y: Eq. (8), with h = 1.

    Parameters
    ----------
    model
        A `VoterModel`.
    alpha
        The exponent of y in Eq. (4).

    Returns
    -------
    SdeParameters
        A named tuple of eta_minus, eta_plus, lambda_minus, lambda_plus, mu and sigma_squared. The
        minus pair rules near X = 0 and the plus pair near X = N, for either sign of alpha.

    Examples
    --------
    >>> model = nvmwf.VoterModel(1000, epsilon1=3, epsilon2=4)
    >>> nvmwf.sde_parameters(model, alpha=2).mu
    0.0
    """
    model = voter_only(model)
    checked_alpha(checks.real("alpha", alpha))
    if model.eta != 0.5:
        raise NotApplicable("alpha", "alpha together with eta")
    return SdeParameters(
        eta_minus=1 - alpha / 2,
        eta_plus=1 + alpha / 2,
        lambda_minus=1 - alpha * model.epsilon1,
        lambda_plus=1 + alpha * model.epsilon2,
        mu=1 + alpha / 2 * (model.epsilon1 - model.epsilon2),
        sigma_squared=2 / alpha**2,
    )


@dataclass(frozen=True)
class PowerLaw:
    """Eq. (12) in the variable w = v^power, where v is the observable.

    At time t, w / (speed t) is a Gamma variable whose shape is `shape` plus a Poisson
    number of mean origin / (speed t). In the paper's notation power = 2 (1 - eta),
    shape = (lambda - 1) / (2 (eta - 1)) and speed = 2 (eta - 1)^2 sigma^2.
    """

    power: float
    shape: float
    speed: float
    origin: float
    one_agent: float  # w one agent from the end
    relaxation: float  # the time at which <w> would reach the bulk of the stationary state

    @classmethod
    def of(cls, model: VoterModel, start: Start, alpha: float | None) -> "PowerLaw":
        """Return the approximation for a set, or raise `NotApplicable`."""
        model = voter_only(model)
        start, agents = checked_start(model, start), model.agents
        alpha = checked_alpha(alpha, agents)
        theta = model.epsilon1 + model.epsilon2
        if start == STATIONARY:
            raise NotApplicable("start", "a stationary start")
        _needs_noise(model)
        if alpha is None:
            if model.eta >= 1:
                raise NotApplicable("eta", "eta >= 1")
            power = 2 * (1 - model.eta)
            shape = stationary_shape(model) / power
            bulk = model.epsilon1 / theta
            if start > agents * min(NEAR_END, bulk):
                raise NotApplicable("start", "a start far from X = 0")
            speed, neighbour = model.h * power**2, 1
            relaxation = bulk**power / (speed * shape)
        else:
            if model.eta != 0.5:
                raise NotApplicable("alpha", "alpha together with eta")
            if min(start, agents - start) > NEAR_END * agents:
                raise NotApplicable("start", "a start in the middle")
            low = 2 * start < agents
            power, shape = (alpha, model.epsilon1) if low else (-alpha, model.epsilon2)
            speed, neighbour = model.h, 1 if low else agents - 1
            relaxation = 1 / (speed * theta)
        origin, one_agent = Observable(alpha)([start, neighbour], agents) ** power
        # With small epsilons, the noise carries runs across before the drift does.
        relaxation = min(relaxation, 1 / (2 * speed))
        return cls(power, shape, speed, float(origin), float(one_agent), relaxation)

    @property
    def crossover(self) -> float:
        """The left side of Eq. (15)."""
        return self.origin / self.speed

    def has_moment(self, order: float) -> bool:
        return self.shape + order / self.power > 0

    def window(self) -> tuple[float, float]:
        """Return the times a decade clear of the start, of discreteness and of the relaxation.

        Eq. (14) departs from its power law by about crossover / (shape t).
        """
        grain = self.one_agent / self.speed
        memory = max(self.crossover, grain) / self.shape
        return max(self.crossover, 10 * memory, 10 * grain), self.relaxation / 10


def stationary_shape(model: VoterModel) -> float:
    """Return epsilon_eta of Eq. (20), which has to be positive."""
    _needs_noise(model)
    shape = model.epsilon1 + (1 - 2 * model.eta)
    if shape <= 0:
        raise NotApplicable("eta", "2 eta >= epsilon1 + 1")
    return shape


def _needs_noise(model: VoterModel) -> None:
    if not (model.epsilon1 and model.epsilon2):
        raise NotApplicable("epsilon2" if model.epsilon1 else "epsilon1", "an epsilon of 0")


def has_stationary_moment(model: VoterModel, order: float, alpha: float | None) -> bool:
    """Tell whether Eq. (7), or Eq. (21) for x, converges."""
    if alpha is None:
        return -stationary_shape(model) < order
    return -stationary_shape(model) < order / alpha < model.epsilon2


def diffusion_exponent(
    model: VoterModel, start: int, *, alpha: float | None = None, order: float = 2
) -> float:
    """Return the exponent with which a moment grows in time: Eq. (16).

    Parameters
    ----------
    model, start, alpha
        As for `approximate_moments`.
    order
        Of the moment; 2 gives the exponent of the variance.

    Returns
    -------
    float
        gamma = order / (2 (1 - eta)), with the eta of the power-law equation near the start.

    Examples
    --------
    >>> model = nvmwf.VoterModel(1000, epsilon1=3, epsilon2=4)
    >>> nvmwf.diffusion_exponent(model, 10, alpha=4)
    0.5
    >>> nvmwf.diffusion_exponent(model, 990, alpha=4)
    -0.5
    """
    return checks.real("order", order) / PowerLaw.of(model, start, alpha).power


def crossover_time(model: VoterModel, start: int, *, alpha: float | None = None) -> float:
    """Return the time after which the power law sets in: the left side of Eq. (15).

    Parameters
    ----------
    model, start, alpha
        As for `approximate_moments`.

    Returns
    -------
    float
        That time.

    Examples
    --------
    >>> model = nvmwf.VoterModel(1000, epsilon1=3, epsilon2=4)
    >>> print(f"{nvmwf.crossover_time(model, 10, alpha=2):.4f}")
    0.0101
    """
    return PowerLaw.of(model, start, alpha).crossover


class SdeCoefficients(NamedTuple):
    """The Ito equation dv = drift dt + diffusion dW."""

    drift: Floats
    diffusion: Floats


def sde_coefficients(
    model: VoterModel, values: ArrayLike, *, alpha: float | None = None, simplified: bool = False
) -> SdeCoefficients:
    """Return the drift and the diffusion for large N: Eqs. (2) and (19) for x, Eq. (5) for y.

    Parameters
    ----------
    model, alpha
        As for `approximate_moments`.
    values
        Values of y, or of x.
    simplified
        Return Eq. (24) for x instead, and for y Eq. (12) with the parameters of the end that each
        value is nearer to.

    Returns
    -------
    SdeCoefficients
        A named tuple of the arrays in the Ito equation dv = drift dt + diffusion dW.

    Examples
    --------
    >>> model = nvmwf.VoterModel(1000, epsilon1=3, epsilon2=4)
    >>> nvmwf.sde_coefficients(model, [0.25, 0.5]).drift
    array([ 1.25, -0.5 ])
    """
    model, alpha = voter_only(model), checked_alpha(alpha)
    v = checks.finite_array("values", values)
    if (v <= 0).any() or (alpha is None and (v > 1).any()):
        raise ValueError("values must be above 0, and at most 1 for x")
    if simplified:
        return _simplified(model, v, alpha)
    odds = v if alpha is None else v**alpha
    x = v if alpha is None else odds / (1 + odds)
    pace = model.h * x ** (2 * model.eta - 1)
    if alpha is None:
        drift = model.epsilon1 * (1 - x) - model.epsilon2 * x
        return SdeCoefficients(pace * drift, np.sqrt(2 * pace * x * (1 - x)))
    pull = 1 + alpha * (1 - model.epsilon2) + (1 + alpha * (model.epsilon1 - 1)) / odds
    stretch = v * (1 + odds) / abs(alpha)
    return SdeCoefficients(pace * pull * stretch / abs(alpha), np.sqrt(2 * pace / odds) * stretch)


def _simplified(model: VoterModel, v: Floats, alpha: float | None) -> SdeCoefficients:
    if alpha is None:
        eta, lambda_ = np.asarray(model.eta), np.asarray(2 * model.eta - model.epsilon1)
        strength = 2 * model.h
    else:
        named, low = sde_parameters(model, alpha=alpha), v**alpha < 1
        eta = np.where(low, named.eta_minus, named.eta_plus)
        lambda_ = np.where(low, named.lambda_minus, named.lambda_plus)
        strength = named.sigma_squared * model.h
    drift = strength * (eta - lambda_ / 2) * v ** (2 * eta - 1)
    return SdeCoefficients(drift, np.sqrt(strength) * v**eta)


class Claim(NamedTuple):
    """The predicted exponent, and the times between which it should hold.

    Where the paper predicts nothing and a user gives a window, the exponent is NaN.
    """

    gamma: float
    window: tuple[float, float]
    is_users_window: bool = False


def in_paper(model: Model, observable: Observable) -> VoterModel | None:
    """Return `model` if the paper speaks of it and of the `observable`."""
    return paper_model(model) if observable.in_paper else None


def claim_for(
    model: Model, start: Start, observable: Observable, window: Sequence[float] | None = None
) -> Claim | None:
    """Return the paper's claim if Eq. (14) has a finite variance. A user's `window` wins."""
    claim = None
    if paper := in_paper(model, observable):
        with contextlib.suppress(NotApplicable):
            if (law := PowerLaw.of(paper, start, observable.alpha)).has_moment(2):
                claim = Claim(2 / law.power, law.window())
    if window:
        return Claim(claim.gamma if claim else math.nan, (window[0], window[1]), True)
    return claim


def limits_note(model: Model, start: Start, observable: Observable) -> str:
    """Say which of its curves the paper lacks for a set that it speaks of, and why."""
    if not (paper := in_paper(model, observable)):
        return ""
    notes, alpha = [], observable.alpha
    try:
        law = PowerLaw.of(paper, start, alpha)
        notes += _infinite("in Eq. (14)", law.has_moment)
    except NotApplicable as error:
        notes.append(f"no approximation for {error.reason}")
    try:
        notes += _infinite(
            "in the stationary state as N grows", lambda k: has_stationary_moment(paper, k, alpha)
        )
    except NotApplicable:
        notes.append("no stationary density")
    return "; ".join(notes)


def _infinite(where: str, has_moment: Callable[[int], bool]) -> list[str]:
    if has_moment(2):
        return []
    return [f"{'the variance is' if has_moment(1) else 'mean and variance are'} infinite {where}"]


def spectral_exponent(model: Model, observable: Observable) -> float | None:
    """Return beta of S(f) ~ f^-beta for y at large N, where a power law is predicted."""
    paper, alpha = in_paper(model, observable), observable.alpha
    if not paper or alpha is None or paper.eta != 0.5:
        return None
    beta = (paper.epsilon2 if alpha > 0 else paper.epsilon1) + 1 - 2 / abs(alpha)
    return beta if 0 < beta < 2 else None


def ergodicity_breaking(
    model: Model, start: Start, observable: Observable, duration: float
) -> float | None:
    """Return EB at short lags for x from near 0, if the `duration` lies in the claim's window."""
    paper, claim = paper_model(model), claim_for(model, start, observable)
    if not (paper and claim) or observable != SHARE or paper.eta != 0.5:
        return None
    return 2 / (3 * paper.epsilon1) if claim.window[0] <= duration <= claim.window[1] else None
