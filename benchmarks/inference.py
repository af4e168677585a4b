"""The likelihood and the fit beside BirDePy, and the coverage of the intervals."""

import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.exponent import MODEL, path_of_y
from benchmarks.measure import best_of, duration, power, table
from nvmwf import RateModel, VoterModel, fit_model, log_likelihood, named_model, simulate

_TRUTH = {"epsilon1": 2.0, "epsilon2": 5.0, "h": 1.0}
_TRIALS = 200


def _series(agents: int, rows: int, seed: int = 1, size: int = 0) -> pd.DataFrame:
    model, times = VoterModel(agents, **_TRUTH), 0.05 * np.arange(rows)
    series = simulate(model, "stationary", times, 1, seed=seed)[["t", "X"]]
    if size:
        sampled = np.random.default_rng(seed).binomial(size, series["X"] / agents)
        series = series.assign(X=sampled, n=size)
    return series


def _birdepy_options(agents: int) -> dict[str, object]:
    return {
        "model": "custom",
        "b_rate": lambda z, p: p[2] * (agents - z) * (p[0] + z),
        "d_rate": lambda z, p: p[2] * z * (p[1] + agents - z),
        "z_trunc": [0, agents],
    }


def against_birdepy() -> str:
    import birdepy  # optional: see docs/benchmarks.md

    large, small = _series(1000, 200), _series(100, 200)
    model, x = VoterModel(1000, **_TRUTH), large["X"].to_numpy()

    def their_likelihood() -> float:
        states = np.arange(1001)
        law = birdepy.probability(
            states, states, 0.05, [*_TRUTH.values()], **_birdepy_options(1000)
        )
        return float(np.log(law[x[:-1], x[1:]]).sum())

    def their_fit() -> float:
        data = small["t"].round(9).tolist(), small["X"].tolist()
        bounds = [[1e-3, 100]] * 3
        with warnings.catch_warnings(action="ignore"):
            found = birdepy.estimate(
                *data, [1, 1, 1], bounds, se_type="none", **_birdepy_options(100)
            )
        return float(found.val)

    assert abs(their_likelihood() - log_likelihood(model, large)) < 1e-5
    assert fit_model(small, 100).log_likelihood > their_fit() - 1e-5
    polls = _series(7 * 10**6, 500, size=1500)
    one, whole, ours, our_fit, polled = best_of(
        partial(their_likelihood),
        partial(their_fit),
        partial(log_likelihood, model, large),
        partial(fit_model, small, 100),
        partial(fit_model, polls, 7 * 10**6),
    )
    path = path_of_y(True, 1000, 2.0, 1)[["t", "y"]]
    (exponent,) = best_of(partial(lambda: fit_model(path, 10**9, scale=1).parameters))
    rows = [
        [name, duration(a), duration(b), f"{float(f'{b / a:.3g}'):g}"]
        for name, a, b in (
            ("One likelihood, N = 1000", ours, one),
            ("A whole fit, N = 100", our_fit, whole),
            ("One likelihood of six samples under selection, N = 1000", *_ancient_alleles()),
        )
    ]
    rows.append(["A fit of 500 polls, N = 7e6", duration(polled), "-", "-"])
    rows.append(["A fit of 1000 points of y with its intervals", duration(exponent), "-", "-"])
    return table(["task", "nvmwf", "BirDePy", "BirDePy / nvmwf"], rows)


def _ancient_alleles() -> list[float]:
    """Time six uneven samples, as of ancient DNA, beside a dense filter on BirDePy's laws."""
    import birdepy

    model, states = (
        named_model("selection", 1000, epsilon1=0.01, epsilon2=0.01, h=1e-4, s=0.001),
        np.arange(1001),
    )
    times = [0, 800, 2700, 2900, 3200, 3300]
    series = pd.DataFrame({"t": times, "X": [0, 1, 14, 12, 16, 19], "n": [0, 22, 20, 20, 36, 38]})
    up, down = model.rates(states)
    options = _birdepy_options(1000) | {
        "b_rate": lambda z, p: up[int(z)],
        "d_rate": lambda z, p: down[int(z)],
    }

    def theirs() -> float:
        law, total = np.eye(1001)[1], 0.0
        for gap, (_, count, size) in zip(np.diff(times), series[1:].to_numpy(), strict=True):
            law = law @ birdepy.probability(states, states, float(gap), [1.0], **options)
            law = law * stats.binom.pmf(count, size, states / 1000)
            law, total = law / law.sum(), total + np.log(law.sum())
        return total

    ours = partial(log_likelihood, model, series, start=1)
    assert abs(theirs() - ours()) < 1e-5
    return best_of(ours, partial(theirs), repeats=2)


def against_rows() -> str:
    rows = []
    for length in (100, 1000, 10_000):
        cases = ((1000, 0), (10**6, 0), (7 * 10**6, 1500))
        work = (
            partial(log_likelihood, VoterModel(n, **_TRUTH), _series(n, length, size=size))
            for n, size in cases
        )
        path = path_of_y(False, length, 2.0, 1)[["t", "y"]]
        of_y = partial(log_likelihood, MODEL, path, alpha=2)
        rows.append([length, *map(duration, best_of(*work, of_y, repeats=2))])
    return table(
        ["rows", "exact, N = 1000", "exact, N = 1e6", "sampled, N = 7e6", "y, N = 1e9"], rows
    )


def lagging_steps() -> str:
    """With constant rates the step has Skellam's law, which SciPy has in closed form."""
    rows = []
    for agents in (10**4, 10**5, 10**6):
        model = RateModel(agents, "N/10*min(1,N-X)", "N/1000*min(1,X)")
        law = stats.skellam(agents / 2, agents / 200)
        step = round(law.mean() - 7 * law.std())
        ours = partial(log_likelihood, model, pd.DataFrame({"t": [0, 5], "X": [1000, 1000 + step]}))
        error = abs(ours() - law.logpmf(step))
        rows.append([power(agents), step, f"{error:.0e}", duration(*best_of(ours))])
    return table(["N", "step", "error of log P", "time"], rows)


def _covers(agents: int, size: int, seed: int) -> list[list[bool]]:
    fit = fit_model(_series(agents, 150, seed, size), agents)
    truth, profile = pd.Series(_TRUTH), fit.parameters.set_index("parameter")
    with warnings.catch_warnings(action="ignore"):  # one that has not converged counts like any
        draws = fit.posterior(600, seed)
    ends = [(profile["low"], profile["high"]), (draws.quantile(0.025), draws.quantile(0.975))]
    return [((low < truth) & (truth < high)).tolist() for low, high in ends]


def coverage() -> str:
    rows = []
    with ProcessPoolExecutor() as pool:
        for name, agents, size in (("exact, N = 100", 100, 0), ("n = 200, N = 1e6", 10**6, 200)):
            covered = np.sum([*pool.map(partial(_covers, agents, size), range(_TRIALS))], axis=0)
            rows += [
                [name, kind, *n] for kind, n in zip(("profile", "posterior"), covered, strict=True)
            ]
    return table(["counts", "interval", *_TRUTH], rows)
