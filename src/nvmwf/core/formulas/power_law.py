"""The paper's simplified SDE, Eqs. (12) and (24): its parameters, time scales and exponent."""

from dataclasses import dataclass
from typing import NamedTuple

from nvmwf.core.models.base import STATIONARY, Start, checked_start
from nvmwf.core.models.observable import Observable, checked_alpha
from nvmwf.core.models.voter import VoterModel, voter_only
from nvmwf.core.support import checks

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
    model
        A `VoterModel`.
    start
        X at t = 0, within N / 5 of an end.
    alpha
        Observe y of Eq. (4) with this exponent; without it, x.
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
    model
        A `VoterModel`.
    start
        X at t = 0, within N / 5 of an end.
    alpha
        Observe y of Eq. (4) with this exponent; without it, x.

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
