"""A fit with no options is right, and says what it has assumed and what has failed."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import nvmwf
from benchmarks.calibration import fortnightly_polls
from nvmwf import VoterModel
from oracles import LEVEL, Z, interval, polls

SWEEP = nvmwf.named_model("selection", 1000, epsilon1=0.1, epsilon2=0.1, h=1e-3, s=0.5)


def row(fit, name):
    return fit.parameters.set_index("parameter").loc[name, ["estimate", "low", "high"]].tolist()


def sampled(paths, size):
    counts = np.random.default_rng(1).binomial(size, paths["X"] / paths["N"])
    return paths[["run", "t"]].assign(X=counts, n=size)


@pytest.fixture(scope="module")
def sweep():
    return sampled(nvmwf.simulate(SWEEP, 50, np.arange(10), 1, seed=1), 300)


@pytest.mark.parametrize(
    ("options", "is_free"),
    [({}, True), ({"overdispersion": 0}, False), ({"free": ["epsilon1", "epsilon2", "h"]}, False)],
)
def test_overdispersion_is_free_unless_the_user_says(options, is_free):
    fit = nvmwf.fit_model(fortnightly_polls(1, 0.001), 10**6, **options)
    assert ("overdispersion" in set(fit.parameters["parameter"])) == is_free
    assert (fit.overdispersion > 0) == is_free


@pytest.mark.slow
@pytest.mark.parametrize("scatter", [0, 0.001])
def test_default_fits_of_polls_cover_h(scatter):
    """With the overdispersion held at 0, one interval in 12 covers h for the second kind."""
    fits = (nvmwf.fit_model(fortnightly_polls(seed, scatter), 10**6) for seed in range(16))
    misses = sum(not low < 1e-5 < high for low, high in (interval(fit, "h") for fit in fits))
    assert misses <= stats.binom.isf(LEVEL, 16, 0.05)


@pytest.mark.parametrize(
    "options",
    [
        {"model": SWEEP, "free": ["s"]},
        {"model": nvmwf.RateModel(1000, SWEEP.up, SWEEP.down, **SWEEP.parameters), "free": ["s"]},
        pytest.param({"agents": 1000, "model": "selection"}, marks=pytest.mark.slow),
    ],
    ids=["named", "typed", "all free"],
)
def test_a_sweep_is_not_taken_for_stationary(sweep, options):
    fit = nvmwf.fit_model(sweep, **options)
    estimate, low, high = row(fit, "s")
    assert 0 < low < 0.5 < high
    assert estimate == pytest.approx(0.5, abs=0.2)
    assert "start from a uniform law over 0..N, as a stationary start does not" in fit.summary()


def test_a_weak_sweep_is_not_taken_for_stationary():
    """A stationary start fits nearly as well here, but only with s within 0.01 of 0."""
    series = pd.DataFrame({"t": np.arange(5), "X": [20, 22, 24, 27, 29], "n": 100})
    fit = nvmwf.fit_model(series, model=SWEEP, free=["s"])
    given = nvmwf.fit_model(series, model=SWEEP, free=["s"], start="stationary")
    assert given.log_likelihood > fit.log_likelihood - 3
    assert row(given, "s")[2] < 0.02 < 0.2 < row(fit, "s")[2]


def test_a_stationary_start_that_was_given_is_named_when_it_fails(sweep):
    fit = nvmwf.fit_model(sweep, model=SWEEP, free=["s"], start="stationary")
    assert "free start, or try 'uniform'" in fit.problems[0]


def test_a_stationary_series_keeps_the_stationary_start():
    series = polls(VoterModel(200, 20, 30, h=0.01), 40, 200, seed=1)
    fit = nvmwf.fit_model(series, 200)
    assert "start from the stationary law, which the data allow" in fit.summary()
    assert fit.log_likelihood == nvmwf.fit_model(series, 200, start="stationary").log_likelihood


def test_replicates_without_a_stationary_law_get_their_common_start():
    paths = nvmwf.simulate(VoterModel(200, 0, 0, h=0.005), 100, 5 * np.arange(6), 20, seed=1)
    fit = nvmwf.fit_model(sampled(paths, 100), 200, epsilon1=0, epsilon2=0)
    estimate, low, high = row(fit, "start")
    assert abs(estimate - 100) < Z * (high - low) / 3.92 < 20
    assert "All runs start from one state, which was fitted" in fit.summary()


def test_a_forecast_carries_the_posterior_unless_draws_are_given():
    series = nvmwf.simulate(VoterModel(20, 2, 5), 5, np.arange(12) / 10, 1, seed=1)
    fit = nvmwf.fit_model(series, 20, epsilon1=2)
    assert fit.forecast([2]).equals(fit.forecast([2], fit.posterior()))


def test_no_answer_depends_on_what_was_asked_before():
    series = polls(VoterModel(50, 2, 3, h=0.05), 20, 100, seed=1)
    asks = [lambda fit: fit.posterior(100), lambda fit: fit.parameters, lambda fit: fit.checks]
    one, other = (nvmwf.fit_model(series, 50, epsilon1=2) for _ in range(2))
    answers = [ask(one) for ask in asks]
    for ask, answer in zip(asks[::-1], answers[::-1], strict=True):
        assert ask(other).equals(answer)


def test_a_failed_check_is_in_the_table_with_its_worst_row_and_a_next_step():
    rng, t = np.random.default_rng(1), np.arange(300)
    series = pd.DataFrame({"t": t, "X": rng.binomial(200, 0.5 + 0.05 * np.sin(t / 2))})
    series.loc[100, "X"], series.attrs["origin"] = 30, "2020-01-01"
    fit = nvmwf.fit_model(series, 200)
    failed = fit.checks.query("p < 0.01")["test"].tolist()
    assert {"shape", "memory"} <= set(failed)
    assert set(fit.parameters["failed_checks"]) == {", ".join(failed)}
    shape, memory = (fit.problems[failed.index(test)] for test in ("shape", "memory"))
    assert "at t = 100, on 2020-04-10. Check that row" in shape
    assert "at t = 100, on 2020-04-10. If the counts have errors give their sizes n" in memory
    right = nvmwf.simulate(VoterModel(40, 2, 5), 10, np.arange(80) / 10, 1, seed=1)
    assert set(nvmwf.fit_model(right, 40).parameters["failed_checks"]) == {""}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the drift so outweighs the noise")
def test_a_maximum_at_which_all_scatter_is_overdispersion_is_found():
    """The share then relaxes without noise, and a dip parts that from the nearest maximum."""
    series = fortnightly_polls(17, 0.0)
    fit = nvmwf.fit_model(series, 10**6)
    quiet = nvmwf.VoterModel(10**6, 848_323, 10**6, h=1.1e-9)
    least = nvmwf.log_likelihood(quiet, series, start=fit.start, overdispersion=2e-4)
    assert fit.log_likelihood > least - 0.05
    assert fit.parameters.set_index("parameter")["low"]["h"] == 0
