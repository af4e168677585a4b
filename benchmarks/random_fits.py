"""Random series with poor first guesses, and their maxima by differential evolution."""

import time
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize

import nvmwf
from nvmwf.fitting.data import Data
from nvmwf.fitting.likelihood.log_likelihood import observation_of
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
    dates: dict[str, tuple[float, float]] | None = None  # with the values that the series spans
    overdispersion: float = 0.0


class Outcome(NamedTuple):
    shortfall: float  # of the fit, against the global search; infinite if it was refused
    seconds: float  # of CPU time, with the intervals and the check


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


def polls(rng: np.random.Generator, scatter: float = 0.0) -> Case:
    epsilons, rows = 10 ** rng.uniform(0, 1.7, 2), int(rng.integers(15, 80))
    truth = nvmwf.VoterModel(10**6, *epsilons, h=10 ** rng.uniform(-2, -0.3) / epsilons.sum())
    times = np.cumsum(rng.choice([0.5, 1, 2], rows))
    paths = nvmwf.simulate(truth, "stationary", times, 1, seed=rng)
    if scatter:
        x = paths["X"] / paths["N"]
        paths = paths.assign(X=rng.beta(x / scatter, (1 - x) / scatter), N=1)
    series = _sampled(paths, rng.integers(200, 1500, rows), rng)
    return Case(series, truth, ["epsilon1", "epsilon2", "h"], "stationary")


def scattered_polls(rng: np.random.Generator) -> Case:
    case = polls(rng, scatter := 10 ** rng.uniform(-4, -2))
    return case._replace(free=[*case.free, "overdispersion"], overdispersion=scatter)


def q_voter_polls(rng: np.random.Generator) -> Case:
    """On both sides of the transition. In the ordered phase the stationary law has two peaks."""
    values = {"p": rng.uniform(0.05, 0.6), "q": rng.uniform(1.5, 6)}
    truth = nvmwf.named_model("q-voter", int(rng.choice([50, 200, 1000, 5000])), **values)
    times = np.arange(rng.integers(8, 40)) * 10 ** rng.uniform(-1, 0.7)
    paths = nvmwf.simulate(truth, "stationary", times, 1, seed=rng)
    series = _sampled(paths, int(10 ** rng.uniform(1.3, 3)), rng)
    return Case(series, truth, list(values), "stationary")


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


def _in_time(up: str, down: str, values: dict[str, float], rows: int, rng: Any) -> Case:
    """Rows are 1 apart. Without a rate down the run starts from 0, and N is never reached."""
    truth = nvmwf.RateModel(40 if down != "0" else 1000, up, down, **values)
    paths = nvmwf.simulate(truth, 15 if down != "0" else 0, np.arange(rows), 1, seed=rng)
    if down == "0":
        truth = truth.replace(agents=int(paths["X"].max() + rng.integers(1, 30)))
    return Case(paths.assign(N=truth.agents), truth, list(values), "stationary")


def _two_levels(rng: np.random.Generator, least_factor: float = 1.3) -> dict[str, float]:
    before = 10 ** rng.uniform(-0.3, 0.6)
    return {"a": before, "b": before * rng.uniform(least_factor, 4) ** rng.choice([-1, 1])}


def births(rng: np.random.Generator) -> Case:
    rows, values = int(rng.integers(20, 60)), _two_levels(rng)
    if rng.random() < 0.2:
        return _in_time(
            "a+b*X", "0", {"a": values["a"], "b": rng.uniform(0.2, 1) / rows}, rows, rng
        )
    values["date"] = rows * rng.uniform(0.15, 0.85)
    case = _in_time("a+(b-a)*step(t-date)", "0", values, rows, rng)
    return case._replace(dates={"date": (0, rows - 1)})


def burst(rng: np.random.Generator) -> Case:
    rows, values = int(rng.integers(30, 80)), _two_levels(rng, 2.5)
    on, length = rows * rng.uniform(0.1, 0.7), rng.uniform(2, rows / 4)
    end, dates = ("off", {"off": on + length}) if rng.random() < 0.7 else ("on+length", {})
    dates = {"on": on} | (dates or {"length": length})
    rate = f"(a+(b-a)*step(t-on)*step({end}-t))"
    up, down = (rate, "0") if rng.random() < 0.5 else (f"0.1*(N-X)*{rate}", "0.3*X")
    case = _in_time(up, down, values | dates, rows, rng)
    return case._replace(dates=dict.fromkeys(dates, (0, rows - 1)))


# Each with the value of the date for which the jump is at the time t.
_SPELLINGS = {
    "t+1851-date": lambda t: t + 1851,
    "t-20-date": lambda t: t - 20,
    "t/7-date": lambda t: t / 7,
    "date-t": lambda t: t,
    "t+date": lambda t: -t,
    "(t+1)/date-1": lambda t: t + 1,
    "t^2-date": lambda t: t**2,
    "t+1-exp(date)": lambda t: np.log(t + 1),
}


def respelled(rng: np.random.Generator) -> Case:
    rows, spelling = int(rng.integers(30, 100)), str(rng.choice([*_SPELLINGS]))
    date_at = _SPELLINGS[spelling]
    values = _two_levels(rng) | {"date": date_at(rows * rng.uniform(0.15, 0.85))}
    up = f"0.1*(N-X)*(a+(b-a)*step({spelling}))"
    case = _in_time(up, "d*X", values | {"d": rng.uniform(0.1, 0.6)}, rows, rng)
    series = _sampled(case.series, 200, rng) if rng.random() < 0.3 else case.series
    low, high = sorted((date_at(0), date_at(rows - 1)))
    return case._replace(series=series, dates={"date": (low, high)})


KINDS = {
    "Sweeps": sweep,
    "Polls": polls,
    "Typed models with edges": typed,
    "Thresholds": threshold,
    "Saturating rates": saturating,
    "Periodic rates": periodic,
    "Units of time from 1e-9 to 1e9": other_unit,
    "Pure births": births,
    "Bursts between two dates": burst,
    "Respelled dates": respelled,
    "Polls with overdispersion": scattered_polls,
    "Polls of the q-voter": q_voter_polls,
}


def poor_guess(case: Case, rng: np.random.Generator) -> Any:
    """Return the truth with each free parameter off by a random factor, or at any date."""
    values = {k: x for k, x in case.truth.parameters.items() if k in case.free}
    while True:
        try:
            guess = {k: x * _WORST_GUESS ** rng.uniform(-1, 1) for k, x in values.items()}
            guess |= {name: rng.uniform(*span) for name, span in (case.dates or {}).items()}
            return case.truth.replace(**guess)
        except ValueError:
            continue


def global_maximum(case: Case, rng: np.random.Generator) -> float:
    """Search a wide box around the truth, without any of the fit's search or its guesses.

    It is in the logarithm of each parameter but a date, which covers the series.
    """
    agents, dates = case.truth.agents, case.dates or {}
    observation = observation_of(Data.checked(case.series, agents), case.truth)
    observation.choose_resolution(Hypothesis(case.truth, start=case.start), 0.002)

    def hypothesis(point: Any) -> Hypothesis:
        both = zip(case.free, point.tolist(), strict=True)
        values = {name: x if name in dates else np.exp(x) for name, x in both}
        start = min(round(values.pop("start")), agents) if "start" in values else case.start
        scatter = min(values.pop("overdispersion", 0.0), 0.9)
        return Hypothesis(case.truth.replace(**values), scatter, start)

    def loss(point: Any, most: float = _IMPOSSIBLE) -> float:
        try:
            return min(-observation.terms(hypothesis(point), -most).sum(), most)
        except (ValueError, nvmwf.AccuracyError):
            return _IMPOSSIBLE

    known = case.truth.parameters | {"start": case.start, "overdispersion": case.overdispersion}
    truth = {name: known[name] for name in case.free}
    centre = np.array([x if name in dates else np.log(x) for name, x in truth.items()])
    bounds = dict(case.bounds or {})
    if "start" in case.free:  # a sweep within one row takes long, and is hopeless
        bounds |= {"s": (0, 5)}

    def logs_around(name: str, x: float) -> Any:
        if name == "start":
            return 0, np.log(agents)
        return np.log(np.clip([x / _BOX, x * _BOX], *bounds.get(name, (0, np.inf))))

    box = [dates.get(name) or logs_around(name, x) for name, x in truth.items()]
    # Points far below the truth only need to be known as such, which saves most of the time.
    found = optimize.differential_evolution(
        loss, box, (loss(centre) + 200,), x0=centre, seed=rng, tol=0, atol=0.003, polish=False
    )
    best = hypothesis(found.x)
    return nvmwf.log_likelihood(
        best.model, case.series, overdispersion=best.overdispersion, start=best.start
    )


def outcome(kind: str, seed: int) -> Outcome:
    rng = np.random.default_rng([list(KINDS).index(kind), seed])
    case = KINDS[kind](rng)
    guess, highest = poor_guess(case, rng), global_maximum(case, rng)
    series = case.series.assign(t=case.series["t"] * case.unit)
    start = "stationary" if "start" not in case.free else None
    began = time.process_time()
    try:
        fit = nvmwf.fit_model(series, model=guess, free=case.free, bounds=case.bounds, start=start)
        fit.summary()
    except (ValueError, nvmwf.AccuracyError):
        return Outcome(np.inf, time.process_time() - began)
    return Outcome(highest - fit.log_likelihood, time.process_time() - began)
