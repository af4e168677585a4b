"""Random series with poor first guesses, and their maxima by differential evolution."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize

import nvmwf
from nvmwf.fitting.data import Data
from nvmwf.fitting.likelihood.api import observation_of
from nvmwf.fitting.settings import Hypothesis

TOLERANCE = 0.05  # of the log-likelihood
_WORST_GUESS = 10  # the factor by which a first guess may be off
_BOX = 300  # the factor around the truth that the global search covers
_IMPOSSIBLE = 1e6  # the loss where a rate is negative, or the series cannot happen
_TYPED = [
    ("r*X*(1-X/K)", "d*X", {"r": 1.0, "K": 63.0, "d": 0.3}),
    ("a*(N-X)*(1-c*x)", "b*X", {"a": 0.6, "b": 0.4, "c": 0.9}),
    ("(N-X)*(p/2+(1-p)*x^q)", "X*(p/2+(1-p)*(1-x)^q)", {"p": 0.3, "q": 3.0}),
    ("(N-X)*(a+b*x-c*x^2)", "X*(a+b*(1-x))", {"a": 0.2, "b": 1.0, "c": 1.0}),
]


class Case(NamedTuple):
    series: pd.DataFrame
    truth: Any
    free: list[str]
    start: Any
    bounds: dict[str, Any] | None = None
    unit: float = 1.0  # the fit sees the times multiplied by it, but the same first values


class Outcome(NamedTuple):
    shortfall: float  # of the fit, against the global search; infinite if it was refused
    is_said: bool  # whether the fit warns of that, or has been refused


def _sampled(paths: pd.DataFrame, sizes: Any, rng: np.random.Generator) -> pd.DataFrame:
    return paths[["run", "t"]].assign(X=rng.binomial(sizes, paths["X"] / paths["N"]), n=sizes)


def sweep(rng: np.random.Generator) -> Case:
    agents, rows = int(rng.choice([200, 500, 1000])), int(rng.integers(8, 16))
    values = {"s": rng.uniform(0.2, 0.8), "h": 10 ** rng.uniform(-4, -2)}
    truth = nvmwf.named_model("selection", agents, epsilon1=0.1, epsilon2=0.1, **values)
    start = int(agents * rng.uniform(0.02, 0.2))
    paths = nvmwf.simulate(truth, start, np.arange(rows), 1, seed=rng)
    sizes = np.rint(10 ** rng.uniform(1.3, 3, rows)).astype(int)
    return Case(_sampled(paths, sizes, rng), truth, ["s", "h", "start"], start)


def polls(rng: np.random.Generator) -> Case:
    epsilons, rows = 10 ** rng.uniform(0, 1.7, 2), int(rng.integers(15, 80))
    truth = nvmwf.VoterModel(10**6, *epsilons, h=10 ** rng.uniform(-2, -0.3) / epsilons.sum())
    times = np.cumsum(rng.choice([0.5, 1, 2], rows))
    paths = nvmwf.simulate(truth, "stationary", times, 1, seed=rng)
    series = _sampled(paths, rng.integers(200, 1500, rows), rng)
    return Case(series, truth, ["epsilon1", "epsilon2", "h"], "stationary")


def typed(rng: np.random.Generator) -> Case:
    """Each truth lies near an edge beyond which a rate would be negative."""
    up, down, values = _TYPED[rng.integers(len(_TYPED))]
    truth = nvmwf.RateModel(60, up, down, **values)
    times = np.arange(rng.integers(30, 100)) * rng.uniform(0.2, 0.8)
    paths = nvmwf.simulate(truth, int(rng.integers(5, 30)), times, 1, seed=rng)
    return Case(paths, truth, list(values), "stationary")


def _counts(up: str, down: str, values: dict[str, float], rng: np.random.Generator) -> Case:
    truth = nvmwf.RateModel(40, up, down, **values)
    times = np.arange(rng.integers(60, 200)) * rng.uniform(0.1, 0.5)
    paths = nvmwf.simulate(truth, int(rng.integers(10, 20)), times, 1, seed=rng)
    return Case(paths, truth, list(values), "stationary")


def threshold(rng: np.random.Generator) -> Case:
    values = {"a": rng.uniform(0.2, 0.5), "b": rng.uniform(0.2, 0.8), "th": rng.uniform(0.25, 0.45)}
    if rng.random() < 0.5:
        return _counts("(N-X)*(a+b*step(x-th))", "X", values, rng)
    return _counts("(N-X)*(a+b/(1+exp(-k*(x-th))))", "X", values | {"k": rng.uniform(5, 40)}, rng)


def saturating(rng: np.random.Generator) -> Case:
    values = {"b": rng.uniform(0.5, 2), "K": rng.uniform(5, 30)}
    if rng.random() < 0.5:
        return _counts("(N-X)*(0.1+b*X/(K+X))", "d*X", values | {"d": rng.uniform(0.5, 2)}, rng)
    return _counts("(N-X)*(0.2+b*X^n/(K^n+X^n))", "X", values | {"n": rng.uniform(1, 6)}, rng)


def periodic(rng: np.random.Generator) -> Case:
    values = {"r": rng.uniform(2, 8), "A": rng.uniform(0.2, 0.7), "k": rng.uniform(0.3, 1.5)}
    case = _counts("r*min(1,N-X)*exp(A*sin(k*X))", "r*min(1,X)*exp(-A*sin(k*X))", values, rng)
    return case._replace(bounds={"A": (-2, 2), "k": (0.05, 2)})


def other_unit(rng: np.random.Generator) -> Case:
    """Only models in which every rate has a free factor can follow the unit."""
    unit, choice = 10 ** rng.uniform(-9, 9), rng.integers(5)
    if choice < 3:
        return (polls, sweep, periodic)[choice](rng)._replace(unit=unit)
    values = dict(zip("abh", [*rng.uniform(0.3, 2, 2), rng.uniform(0.02, 0.2)], strict=True))
    case = _counts("(N-X)*(a+h*X)", "X*(b+h*(N-X))", values, rng)
    series = _sampled(case.series, 200, rng) if choice == 4 else case.series
    return case._replace(series=series, unit=unit)


KINDS = {
    "Sweeps": sweep,
    "Polls": polls,
    "Typed models with edges": typed,
    "Thresholds": threshold,
    "Saturating rates": saturating,
    "Periodic rates": periodic,
    "Units of time from 1e-9 to 1e9": other_unit,
}


def poor_guess(case: Case, rng: np.random.Generator) -> Any:
    """Return the truth with each free parameter off by a random factor, and valid rates."""
    values = {k: x for k, x in case.truth.parameters.items() if k in case.free}
    while True:
        try:
            guess = {k: x * _WORST_GUESS ** rng.uniform(-1, 1) for k, x in values.items()}
            return case.truth.replace(**guess)
        except ValueError:
            continue


def global_maximum(case: Case, rng: np.random.Generator) -> float:
    """Search a wide box around the truth, without any of the fit's search or its guesses."""
    agents, names = case.truth.agents, [name for name in case.free if name != "start"]
    observation = observation_of(Data.checked(case.series, agents), case.truth)
    observation.choose_resolution(Hypothesis(case.truth, start=case.start), 0.002)

    def hypothesis(logs: Any) -> Hypothesis:
        values = dict(zip(case.free, np.exp(logs).tolist(), strict=True))
        start = min(round(values.pop("start")), agents) if "start" in values else case.start
        return Hypothesis(case.truth.replace(**values), start=start)

    def loss(logs: Any, most: float = _IMPOSSIBLE) -> float:
        try:
            return min(-observation.terms(hypothesis(logs), -most).sum(), most)
        except (ValueError, nvmwf.AccuracyError):
            return _IMPOSSIBLE

    centre = np.log([case.truth.parameters[name] for name in names])
    box = [(x - np.log(_BOX), x + np.log(_BOX)) for x in centre]
    for name, (low, high) in (case.bounds or {}).items():
        lowest, highest = np.exp(box[names.index(name)])
        box[names.index(name)] = np.log(max(low, lowest)), np.log(min(high, highest))
    if "start" in case.free:
        centre, box = np.append(centre, np.log(case.start)), [*box, (0, np.log(agents))]
        box[0] = box[0][0], np.log(5)  # a sweep within one row takes long, and is hopeless
    # Points far below the truth only need to be known as such, which saves most of the time.
    found = optimize.differential_evolution(
        loss, box, (loss(centre) + 200,), x0=centre, seed=rng, tol=0, atol=0.003, polish=False
    )
    best = hypothesis(found.x)
    return nvmwf.log_likelihood(best.model, case.series, start=best.start)


def outcome(kind: str, seed: int) -> Outcome:
    rng = np.random.default_rng([list(KINDS).index(kind), seed])
    case = KINDS[kind](rng)
    guess, highest = poor_guess(case, rng), global_maximum(case, rng)
    try:
        series = case.series.assign(t=case.series["t"] * case.unit)
        fit = nvmwf.fit_model(series, model=guess, free=case.free, bounds=case.bounds)
    except (ValueError, nvmwf.AccuracyError):
        return Outcome(np.inf, True)
    if (shortfall := highest - fit.log_likelihood) <= TOLERANCE:
        return Outcome(shortfall, False)
    with warnings.catch_warnings(record=True, action="always") as warned:
        words = " ".join([*fit.notes, *(str(each.message) for each in warned)])
    return Outcome(shortfall, "may not be the highest" in words or "higher maximum" in words)
