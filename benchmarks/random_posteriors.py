"""Random posteriors of two parameters, and their quantiles by quadrature over dense matrices."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import expm

import nvmwf

SHARES = np.array([0.025, 0.975])
MOST_ERRORS = 4.0  # standard errors, which a right quantile exceeds once in 16000 times
_AGENTS = 30
_CELLS = (90, 150)  # along each axis: to find where the probability is, and then there
_NEGLIGIBLE = 16.0  # of the log-likelihood, below the highest

# Both rates, and for each parameter the range of its true values and that of its uniform prior.
KINDS = {
    "Epidemic": (
        "b*X*(1-x)+e*(N-X)",
        "X",
        {"b": ((1.5, 3), (0.1, 4)), "e": ((0.01, 0.1), (0.001, 1))},
    ),
    "Saturating": (
        "(N-X)*(0.1+b*x/(K+x))",
        "X",
        {"b": ((0.5, 2), (0.05, 10)), "K": ((0.05, 1), (0.001, 10))},
    ),
    "Smooth threshold": (
        "(N-X)*(0.3+1/(1+exp(-k*(x-th))))",
        "X",
        {"k": ((3, 30), (0.5, 200)), "th": ((0.3, 0.5), (0.05, 0.95))},
    ),
    "Sharp threshold": (
        "(N-X)*(0.4+b*step(x-th))",
        "X",
        {"b": ((0.2, 0.6), (0.01, 3)), "th": ((0.25, 0.4), (0.05, 0.95))},
    ),
    "Periodic": (
        "5*min(1,N-X)*exp(A*sin(k*X))",
        "5*min(1,X)*exp(-A*sin(k*X))",
        {"A": ((0.2, 0.6), (0.01, 1)), "k": ((0.3, 0.9), (0.2, 1))},
    ),
    "Voter": (
        "h*(N-X)*(e+X)",
        "h*X*(e+N-X)",
        {"h": ((0.02, 0.5), (0.001, 5)), "e": ((1, 10), (0.05, 100))},
    ),
}


class Outcome(NamedTuple):
    errors: Any  # of the four quantiles, in their stated standard errors
    has_warned: bool


def dense_log_likelihood(model: Any, series: pd.DataFrame) -> float:
    """For exact counts at even times."""
    return float(_log_likelihoods(*model.rates(np.arange(model.agents + 1)), series))


def _log_likelihoods(up: Any, down: Any, series: pd.DataFrame) -> Any:
    """The last axis of the rates is the state."""
    stays, rises, falls = (np.eye(up.shape[-1], k=shift) for shift in (0, 1, -1))
    generator = up[..., None] * (rises - stays) + down[..., None] * (falls - stays)
    law, counts = expm(generator * np.diff(series["t"][:2])), series["X"].to_numpy()
    steps = law[..., counts[:-1], counts[1:]][..., np.diff(series["run"]) == 0]
    return np.log(np.maximum(steps, 1e-300)).sum(axis=-1)


def _rates(model: Any, values: dict[str, Any]) -> list[Any]:
    """Evaluate both formulas by NumPy, for columns of values at once."""
    count = np.arange(_AGENTS + 1)
    names = {"X": count, "N": _AGENTS, "x": count / _AGENTS, **values}
    names |= {"exp": np.exp, "sin": np.sin, "min": np.minimum, "step": lambda z: z >= 0}
    return np.broadcast_arrays(eval(model.up, names), eval(model.down, names))


def _edges(name: str, low: float, high: float, cells: int) -> Any:
    """A cell must not straddle a stair, which a threshold has at the share of each state."""
    stairs = np.log(np.arange(1, _AGENTS) / _AGENTS) if name == "th" else np.empty(0)
    return np.union1d(np.linspace(low, high, cells + 1), stairs[(low < stairs) & (stairs < high)])


def marginals(model: Any, series: pd.DataFrame, bounds: dict[str, Any]) -> dict[str, Callable]:
    """Return each parameter's distribution function, by the midpoint rule in the logarithms."""
    box = np.log([*bounds.values()])
    for cells in _CELLS:
        edges = [_edges(name, *ends, cells) for name, ends in zip(bounds, box, strict=True)]
        first, second = (np.exp((axis[1:] + axis[:-1]) / 2) for axis in edges)
        rows = (dict(zip(bounds, (value, second[:, None]), strict=True)) for value in first)
        logs = np.array([_log_likelihoods(*_rates(model, values), series) for values in rows])
        held = np.nonzero(logs > logs.max() - _NEGLIGIBLE)
        box = np.array(
            [
                axis[[max(each.min() - 1, 0), min(each.max() + 2, axis.size - 1)]]
                for axis, each in zip(edges, held, strict=True)
            ]
        )
    mass = np.exp(logs - logs.max()) * np.outer(*(np.diff(np.exp(axis)) for axis in edges))
    below = [np.append(0, mass.sum(axis=other).cumsum()) / mass.sum() for other in (1, 0)]
    return {
        name: lambda x, axis=axis, shares=shares: np.interp(np.log(x), axis, shares)
        for name, axis, shares in zip(bounds, edges, below, strict=True)
    }


def outcome(kind: str, seed: int) -> Outcome:
    rng = np.random.default_rng([list(KINDS).index(kind), seed])
    up, down, ranges = KINDS[kind]
    values = {name: np.exp(rng.uniform(*np.log(true))) for name, (true, _) in ranges.items()}
    bounds = {name: prior for name, (_, prior) in ranges.items()}
    truth = nvmwf.RateModel(_AGENTS, up, down, **values)
    times = np.arange(rng.integers(30, 120)) * rng.uniform(0.2, 0.6)
    series = nvmwf.simulate(truth, _AGENTS // 3, times, 1, seed=rng)

    first = truth.replace(**{name: np.sqrt(np.prod(ends)) for name, ends in bounds.items()})
    with warnings.catch_warnings(record=True, action="always") as warned:
        draws = nvmwf.fit_model(series, model=first, bounds=bounds).posterior(seed=seed)
    errors = [
        (below(draws[name].quantile(SHARES)) - SHARES)
        / np.sqrt(SHARES.prod() / draws.attrs["effective_draws"][name])
        for name, below in marginals(truth, series, bounds).items()
    ]
    return Outcome(np.ravel(errors), any("not converged" in str(x.message) for x in warned))
