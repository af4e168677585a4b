"""Draws from the posterior, by emcee, with a diagnostic of their convergence."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

import emcee
import numpy as np
import pandas as pd
from scipy import stats

from nvmwf.inference.search import Surface, climb, covariance
from nvmwf.support.arrays import Floats
from nvmwf.support.progress import when_slow

_WALKERS = 10
_FEWEST_STEPS = 60  # for the diagnostic to mean something
_TUNING = (30, 50)  # steps of each round after which the proposal is fitted again
_THINNING = (1, 4)  # the second only if the first does not converge
_IGNORED = 40.0  # no proposal so far below the mode is accepted
_MAX_R_HAT, _FEWEST_EFFECTIVE = 1.05, 100


def default_priors(gap: float) -> dict[str, Any]:
    """Wide in the logarithm; that of h is scaled to the typical `gap` between rows."""
    return {
        "epsilon1": stats.lognorm(3.0, scale=3.0),
        "epsilon2": stats.lognorm(3.0, scale=3.0),
        "h": stats.lognorm(5.0, scale=1e-3 / gap),
        "eta": stats.norm(0.5, 1.0),
        "overdispersion": stats.lognorm(4.0, scale=1e-3),
    }


def prior_between(name: str, low: float, high: float) -> Any:
    """Return the prior whose central 95% is from `low` to `high`: log-normal, or normal for eta."""
    if name == "eta":
        return stats.norm((low + high) / 2, (high - low) / 3.92)
    return stats.lognorm(math.log(high / low) / 3.92, scale=math.sqrt(low * high))


def sample_posterior(
    surface: Surface, top: Floats, draws: int, seed: int, given: Mapping[str, Any]
) -> pd.DataFrame:
    for name, prior in given.items():
        if name not in surface.free or not (hasattr(prior, "logpdf") and hasattr(prior, "ppf")):
            raise ValueError(
                f"priors: {name} must be one of {', '.join(surface.free)}, with a SciPy "
                "distribution such as scipy.stats.lognorm(1, scale=5)"
            )
    priors = [(default_priors(surface.gap) | dict(given))[name] for name in surface.free]
    supports = np.array([prior.ppf([1e-12, 1 - 1e-12]) for prior in priors]).T
    logs = np.where(surface.logarithmic, np.log(np.maximum(supports, 1e-300)), supports)
    low, high = np.maximum(surface.low, logs[0]), np.minimum(surface.high, logs[1])
    if not (low < high).all():
        raise ValueError(
            f"priors: that of {surface.free[int(np.argmin(low < high))]} is out of range"
        )

    def log_priors(points: Floats) -> Floats:
        values = surface.natural(np.clip(points, low, high)).T
        total = sum(prior.logpdf(x) for prior, x in zip(priors, values, strict=True))
        inside = ((points >= low) & (points <= high)).all(axis=1)
        return np.where(inside, total + points[:, surface.logarithmic].sum(axis=1), -np.inf)

    def density(point: Floats, floor: float) -> float:
        prior = max(float(log_priors(point[None])[0]), -1e9)
        return prior + surface(point, floor - prior)

    mode, height = climb(density, np.clip(top, low, high), low, high, 1e-4)

    def densities(points: Floats) -> Floats:
        found = log_priors(points)
        for index in np.flatnonzero(found > -np.inf):
            found[index] += surface(points[index], height - _IGNORED - found[index])
        return found

    rng, proposal = (
        np.random.default_rng(seed),
        _Proposal(mode, covariance(density, mode, low, high)),
    )
    near = rng.multivariate_normal(mode, proposal.law.shape / 4, _WALKERS)
    inwards = mode + (rng.uniform(low, high, near.shape) - mode) / 1000
    start = np.where((near > low) & (near < high), near, inwards)
    state = emcee.State(
        start, random_state=np.random.RandomState(np.random.MT19937(seed)).get_state()
    )
    moves = [(emcee.moves.MHMove(proposal), 0.85), (emcee.moves.DEMove(), 0.15)]
    sampler = emcee.EnsembleSampler(_WALKERS, mode.size, densities, moves=moves, vectorize=True)

    def walk(steps: int, thinning: int = 1) -> Floats:
        nonlocal state
        sampler.reset()
        with when_slow("posterior", steps) as bar:
            for reached in sampler.sample(state, iterations=steps, thin_by=thinning):
                state = reached
                bar.update()
        return np.asarray(sampler.get_chain())

    for steps in _TUNING:
        proposal.fit(walk(steps))
    for thinning in _THINNING:
        chain = walk(max(math.ceil(draws / _WALKERS), _FEWEST_STEPS), thinning)
        r_hat, effective = _diagnose(chain)
        effective = np.minimum(effective, draws)
        converged = r_hat.max() <= _MAX_R_HAT and effective.min() >= min(
            _FEWEST_EFFECTIVE, draws / 5
        )
        if converged:
            break
        proposal.fit(chain)
    else:
        warnings.warn(
            f"the posterior has not converged (R-hat {r_hat.max():.2f}, {effective.min():.0f} "
            "effective draws): ask for more draws, fix a parameter, or narrow a prior",
            stacklevel=3,
        )
    points = chain.reshape(-1, mode.size)
    table = pd.DataFrame(
        surface.natural(points[np.linspace(0, len(points) - 1, draws).astype(int)]),
        columns=[*surface.free],
    )
    table.attrs.update(
        seed=seed,
        converged=bool(converged),
        r_hat=dict(zip(surface.free, r_hat.tolist(), strict=True)),
        effective_draws=dict(zip(surface.free, effective.tolist(), strict=True)),
    )
    return table


class _Proposal:
    """Independent draws from a heavy-tailed copy of the posterior, for Metropolis and Hastings."""

    def __init__(self, centre: Floats, shape: Floats) -> None:
        self.law = stats.multivariate_t(centre, shape, df=4)

    def fit(self, chain: Floats) -> None:
        points = chain[len(chain) // 3 :].reshape(-1, chain.shape[2])
        shape = np.atleast_2d(np.cov(points.T)) + 0.1 * self.law.shape
        self.law = stats.multivariate_t(points.mean(axis=0), shape, df=4)

    def __call__(self, points: Floats, random: Any) -> tuple[Floats, Floats]:
        fresh = self.law.rvs(len(points), random_state=random).reshape(points.shape)
        return fresh, self.law.logpdf(points) - self.law.logpdf(fresh)


def _diagnose(chain: Floats) -> tuple[Floats, Floats]:
    """Return each parameter's split R-hat, and its effective number of draws."""
    half = len(chain) // 2
    halves = np.hstack([chain[:half], chain[-half:]])
    within, between = (
        halves.var(axis=0, ddof=1).mean(axis=0),
        halves.mean(axis=0).var(axis=0, ddof=1),
    )
    with np.errstate(all="ignore"):  # a walker that never moved has no autocorrelation
        r_hat = np.sqrt((half - 1) / half + between / within)
        times = np.nan_to_num(emcee.autocorr.integrated_time(chain, tol=0), nan=len(chain))
    return r_hat, len(chain) * _WALKERS / np.maximum(times, 1.0)
