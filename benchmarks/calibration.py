"""Do intervals, forecast bands and the check hold their stated levels?"""

import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import nvmwf
from benchmarks.measure import table

TRIALS = 200
_NEUTRAL = nvmwf.VoterModel(10**6, 4, 8)
_SWEEP = nvmwf.named_model("selection", 1000, epsilon1=0.5, epsilon2=0.5, h=2e-3, s=0.3)
SCANDAL = nvmwf.RateModel(100, "5e-4*(N-X)*(20+80*step(t-400)+X)", "5e-4*X*(40+N-X)")
_TESTS = ("start", "trend", "overdispersion", "shape", "memory", "constancy")


def sampled(paths: pd.DataFrame, size: int, seed: int) -> pd.DataFrame:
    counts = np.random.default_rng([seed, size]).binomial(size, paths["X"] / paths["N"])
    return paths[["run", "t"]].assign(X=counts, n=size)


def over_seeds(trial: Callable[[int], Any], trials: int = TRIALS) -> list[Any]:
    with ProcessPoolExecutor() as pool:
        return list(pool.map(trial, range(trials), chunksize=5))


def expected(share: float, trials: int = TRIALS) -> str:
    low, high = stats.binom.interval(0.99, trials, share)
    return f"{low:.0f} to {high:.0f}"


def _sweep_fit(seed: int, runs: int = 1, noise: float = 2e-3, **known: float) -> Any:
    paths = nvmwf.simulate(_SWEEP.replace(h=noise), 100, np.arange(15), runs, seed=seed)
    series = sampled(paths, 300, seed)
    free = [name for name in ("s", "h", "start") if name not in known]
    return nvmwf.fit_model(
        series, 1000, free, model="selection", epsilon1=0.5, epsilon2=0.5, **known
    )


def _covers_s(seed: int, runs: int, **options: float) -> list[bool]:
    fit = _sweep_fit(seed, runs, **options)
    with warnings.catch_warnings(action="ignore"):  # one that has not converged counts like any
        drawn = fit.posterior(seed=seed)["s"].quantile([0.025, 0.975])
    return [low < 0.3 < high for low, high in (fit.parameters.loc[0, ["low", "high"]], drawn)]


def _covers_share(seed: int) -> list[bool]:
    paths = nvmwf.simulate(_NEUTRAL, "stationary", 0.01 * np.arange(40), 1, seed=seed)
    fit = nvmwf.fit_model(sampled(paths[:30], 200, seed), 10**6)
    _, t, count, agents = paths.iloc[-1]
    with warnings.catch_warnings(action="ignore"):
        estimates = fit.parameters.set_index("parameter")[["estimate"]].T
        bands = [fit.forecast(t, estimates), fit.forecast(t)]
    return [band["low"][0] < count / agents < band["high"][0] for band in bands]


def intervals_and_bands() -> str:
    noisy_sweep = partial(_covers_s, runs=1, noise=1e-2)
    cases = {
        "s of one sweep, h given": (partial(_covers_s, runs=1, h=2e-3), TRIALS),
        "s of six sweeps, h free": (partial(_covers_s, runs=6), TRIALS),
        # The hardest cases get more series, so that a small shortfall shows.
        "s of one sweep, h free": (partial(_covers_s, runs=1), 5 * TRIALS),
        "The same with five times the h": (noisy_sweep, 5 * TRIALS),
        "The same with that h given": (partial(noisy_sweep, h=1e-2), 5 * TRIALS),
        "A forecast": (_covers_share, TRIALS),
    }
    rows = [
        [name, trials, *np.sum(over_seeds(trial, trials), axis=0), expected(0.95, trials)]
        for name, (trial, trials) in cases.items()
    ]
    return table(["interval", "series", "from the maximum", "from the posterior", "expected"], rows)


def fortnightly_polls(seed: int, scatter: float) -> pd.DataFrame:
    """Return 100 polls of 1000, whose members have the correlation `scatter`."""
    model, rng = nvmwf.VoterModel(10**6, 100, 150, h=1e-5), np.random.default_rng([seed, 1])
    paths = nvmwf.simulate(model, "stationary", 14 * np.arange(100), 1, seed=seed)
    x = paths["X"] / model.agents
    x = rng.beta(x * (1 / scatter - 1), (1 - x) * (1 / scatter - 1)) if scatter else x
    return paths[["t"]].assign(X=rng.binomial(1000, x), n=1000)


def _default_fit(seed: int, scatter: float) -> list[float]:
    fit = nvmwf.fit_model(fortnightly_polls(seed, scatter), 10**6)
    table = fit.parameters.set_index("parameter").loc[["h", "overdispersion"]]
    covers = (table["low"] <= [1e-5, scatter]) & (table["high"] >= [1e-5, scatter])
    return [fit.model.h, *covers, fit.start == "stationary"]


def default_polls() -> str:
    rows = []
    for scatter in (0.0, 0.001):
        h, *counts = np.transpose(over_seeds(partial(_default_fit, scatter=scatter)))
        rows.append([f"{scatter:g}", f"{np.median(h):.2g}", *(int(x.sum()) for x in counts)])
    headings = ["r", "median h", "h covered", "r covered", "start taken for stationary"]
    return table(headings, rows)


def _exact_counts(seed: int, rows_a_unit: int = 20) -> pd.DataFrame:
    times = np.arange(150) / rows_a_unit
    paths = nvmwf.simulate(nvmwf.VoterModel(100, 2, 5), "stationary", times, 1, seed=seed)
    return nvmwf.fit_model(paths, 100).checks


def _tied_polls(seed: int) -> pd.DataFrame:
    paths = nvmwf.simulate(_NEUTRAL, "stationary", 0.01 * np.arange(50), 1, seed=seed)
    return nvmwf.fit_model(sampled(pd.concat([paths, paths]), 500, seed), 10**6).checks


def _short_polls(seed: int) -> pd.DataFrame:
    paths = nvmwf.simulate(_NEUTRAL, "stationary", 0.005 * np.arange(16), 1, seed=seed)
    return nvmwf.fit_model(sampled(paths, 1000, seed), 10**6).checks


def _replicates(seed: int) -> pd.DataFrame:
    paths = nvmwf.simulate(
        nvmwf.VoterModel(200, 0, 0, h=0.005), 100, 5 * np.arange(6), 20, seed=seed
    )
    return nvmwf.fit_model(
        sampled(paths, 100, seed), 200, ["h", "start"], epsilon1=0, epsilon2=0
    ).checks


def _uniform_starts(seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    paths = [
        nvmwf.simulate(_SWEEP, int(start), np.arange(6), 1, seed=rng).assign(run=run)
        for run, start in enumerate(rng.integers(0, 1001, 10))
    ]
    series = sampled(pd.concat(paths), 20, seed)
    return nvmwf.fit_model(series, model=_SWEEP, free=["s", "h"], start="uniform").checks


def _sweeps(seed: int, noise: float) -> pd.DataFrame:
    return _sweep_fit(seed, noise=noise).checks


def check_level() -> str:
    rows = []
    for name, trial in {
        "150 exact counts": _exact_counts,
        "The same, so close that they wander slowly": partial(_exact_counts, rows_a_unit=250),
        "100 polls, two at each time": _tied_polls,
        "16 polls": _short_polls,
        "20 replicates of 6 samples": _replicates,
        "10 sweeps from uniform starts": _uniform_starts,
        "A sweep of 15 samples": partial(_sweeps, noise=2e-3),
        "The same with five times the h": partial(_sweeps, noise=1e-2),
    }.items():
        p = pd.DataFrame([dict(checks.to_numpy()) for checks in over_seeds(trial)], columns=_TESTS)
        cells = [
            f"{(p[test] < 0.01).sum()}, {(p[test] < 0.05).sum()}"
            + f" of {p[test].count()}" * int(p[test].count() < TRIALS)
            if p[test].count()
            else "-"
            for test in _TESTS
        ]
        rows.append([name, *cells, (p < 0.01).any(axis=1).sum()])
    note = f"Of {TRIALS}, a true level gives {expected(0.01)} and {expected(0.05)} in 99% of cases."
    return f"{table(['series', *_TESTS, 'any'], rows)}\n\n{note}"


def _finds_break(seed: int) -> bool:
    paths = nvmwf.simulate(SCANDAL, "stationary", np.arange(0, 801, 5), 1, seed=seed)
    return bool(dict(nvmwf.fit_model(paths, 100).checks.to_numpy())["constancy"] < 0.01)


def change_points() -> str:
    trials = 5 * TRIALS
    return f"`constancy` flags {sum(over_seeds(_finds_break, trials))} of {trials} such series."
