"""Fits of other models and from other starts, their check, their forecasts and their comparison."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import nvmwf
from nvmwf import BirthDeathChain, RateModel, VoterModel, named_model
from nvmwf.core.support import progress
from nvmwf.fitting.data import Data
from nvmwf.fitting.likelihood.samples import SampledCounts
from nvmwf.fitting.posterior import covariance
from nvmwf.fitting.search.maximize import Optimum, Region
from nvmwf.fitting.settings import Hypothesis
from oracles import (
    LEVEL,
    Z,
    at_estimates,
    dense_filter,
    generator,
    polls,
    transition,
    uniformized_filter,
)
from projects import slow_with

SELECTED = named_model("selection", 60, epsilon1=0, epsilon2=0.2, h=0.004, s=0.4)
SWEEP = named_model("selection", 3000, epsilon1=0.1, epsilon2=0.1, h=1e-4, s=0.5)


def tabulated(model):
    return BirthDeathChain(*model.rates(np.arange(model.agents + 1)))


def samples(model, start, times, runs, size, seed=1):
    paths = nvmwf.simulate(model, start, times, runs, seed=seed)
    counts = np.random.default_rng([seed, size]).binomial(size, paths["X"] / model.agents)
    return paths[["run", "t"]].assign(X=counts, n=size)


@pytest.mark.parametrize("start", ["stationary", "uniform", 1, 12, 55])
@pytest.mark.parametrize("s", [-0.3, 0.4, 6])
def test_every_start_matches_a_dense_filter(start, s):
    """With s = 6 the rows are so unlikely that the quick filter has to take them slowly."""
    model = SELECTED.replace(s=s, epsilon1=0.3)
    series = samples(SELECTED, 12, [0, 1, 2.5, 3, 7], 2, 40)
    truth = dense_filter(tabulated(model), series, 0.01, start)[0]
    found = nvmwf.log_likelihood(model, series, start=start, overdispersion=0.01)
    assert found == pytest.approx(truth, abs=1e-5)
    quick = SampledCounts(Data.checked(series, 60), 60).terms(Hypothesis(model, 0.01, start))
    assert quick.sum() == pytest.approx(truth, abs=1e-4)


@pytest.mark.parametrize("start", ["uniform", 12])
def test_states_and_forecast_from_other_starts_with_an_absorbing_end(start):
    series = samples(SELECTED, 12, np.arange(6), 1, 40)
    fit = nvmwf.fit_model(series, model=SELECTED, free=["s"], start=start)
    _, quantiles, smoothed = dense_filter(tabulated(fit.model), series, 0, start)
    x, found = np.arange(61) / 60, fit.residuals["quantile"].to_numpy()
    assert ((quantiles[:, 0] - 1e-8 <= found) & (found <= quantiles[:, 1] + 1e-8)).all()
    np.testing.assert_allclose(fit.states["mean"], smoothed @ x, 1e-6)

    draws, mixture = pd.DataFrame({"s": [-0.5, 0.2, 0.9]}), np.zeros(61)
    for s in draws["s"]:
        chain = tabulated(SELECTED.replace(s=s))
        mixture += (
            dense_filter(chain, series, 0, start)[2][-1] @ transition(generator(chain), 3) / 3
        )
    (row,) = fit.forecast([8], posterior=draws).itertuples()
    assert row.mean == pytest.approx(mixture @ x, 1e-6)
    ends = x[np.searchsorted(np.cumsum(mixture), [0.025, 0.975])]
    assert [row.low, row.high] == pytest.approx(ends, abs=1 / 60)


def test_the_maximum_and_the_interval_of_s_match_a_dense_filter():
    series = samples(SELECTED, 12, np.arange(6), 3, 40)

    def dense(s):
        return dense_filter(tabulated(SELECTED.replace(s=s)), series, 0, 12)[0]

    top = optimize.minimize_scalar(lambda s: -dense(s), bounds=(0, 1), options={"xatol": 1e-7})
    typed = RateModel(60, "h*(N-X)*X + max(g, 0)*X*(N-X)/N", "h*X*(0.2+N-X)", h=0.004, g=0.05)
    for model, name in ((SELECTED.replace(s=0), "s"), (typed, "g")):
        fit = nvmwf.fit_model(series, model=model, free=[name], start=12)
        _, estimate, low, high, _ = fit.parameters.iloc[0]
        assert (estimate, fit.log_likelihood) == pytest.approx((top.x, -top.fun), abs=1e-3)
        assert [-top.fun - dense(low), -top.fun - dense(high)] == pytest.approx(
            [1.9207] * 2, abs=0.02
        )
    assert "assumed to start from X = 12" in fit.summary()


def test_a_bound_holds_the_estimate_and_the_posterior():
    series = samples(SELECTED, 12, np.arange(6), 3, 40)
    bounded = nvmwf.fit_model(series, model=SELECTED, free=["s"], start=12, bounds={"s": (-1, 0.1)})
    assert bounded.parameters.iloc[0, [1, 3]].tolist() == pytest.approx([0.1, 0.1])
    assert bounded.posterior(200)["s"].between(-1, 0.1).all()


def test_the_intervals_allow_for_an_h_that_the_sweep_hides():
    """The rows follow the mean, so the maximum has h = 0. The truth is from a dense filter."""
    series = pd.DataFrame({"run": 0, "t": np.arange(6), "X": [8, 11, 14, 18, 22, 26], "n": 40})
    fit = nvmwf.fit_model(series, model=SELECTED, free=["s", "h"], start=12)

    def weighted(s, log_h):
        chain = tabulated(SELECTED.replace(s=s, h=np.exp(log_h)))
        prior = stats.logistic.logpdf(log_h, np.log(0.1))
        return dense_filter(chain, series, 0, 12)[0] + prior

    def profile(s):
        return -optimize.minimize_scalar(lambda x: -weighted(s, x), bounds=(-12, 2)).fun

    top = -optimize.minimize(lambda point: -weighted(*point), [0.4, -5], method="Nelder-Mead").fun
    (_, _, low, high), (_, _, least_h, most_h) = fit.parameters.iloc[:, :4].to_numpy()
    assert least_h == 0
    assert [top - profile(low), top - profile(high)] == pytest.approx([1.9207] * 2, abs=0.02)
    at_most_h = optimize.minimize_scalar(lambda s: -weighted(s, np.log(most_h)), bounds=(-5, 5))
    assert top + at_most_h.fun == pytest.approx(1.9207, abs=0.02)


@pytest.mark.slow
def test_the_interval_of_s_is_widened_along_a_ridge_of_h_and_epsilon():
    """A variant that comes in from outside fixes h times epsilon1, and leaves h near 0."""
    counts = [0, 4, 10, 20, 37, 65, 111, 184, 296, 456]
    series = pd.DataFrame({"t": np.arange(10), "X": counts, "n": 2000})
    fit = nvmwf.fit_model(
        series, 5000, ["s", "h", "epsilon1"], model="selection", epsilon2=0.1, start=0
    )
    assert fit.model.parameters["epsilon1"] > 1e4
    (_, estimate, low, high, _), h = fit.parameters.iloc[0], fit.parameters.loc[1, "high"] / 10
    given = {"model": "selection", "epsilon2": 0.1, "start": 0, "h": h}
    noisy = nvmwf.fit_model(series, 5000, ["s", "epsilon1"], **given).parameters.iloc[0]
    assert 0 < low <= noisy["low"] < estimate < noisy["high"] <= high < 1


def test_a_search_stays_where_the_rates_are_valid():
    typed = RateModel(80, "(N-X) * (p/2 + (1-p) * x^q)", "X * (p/2 + (1-p) * (1-x)^q)", p=0.9, q=1)
    paths = nvmwf.simulate(typed.replace(p=0.25, q=3), "stationary", np.arange(400), 1, seed=1)
    of_typed, named = (
        nvmwf.fit_model(paths, model=typed),
        nvmwf.fit_model(paths, 80, model="q-voter"),
    )
    assert of_typed.log_likelihood == pytest.approx(named.log_likelihood, abs=1e-5)
    _, estimate, low, high, _ = named.parameters.iloc[0]
    assert abs(estimate - 0.25) < Z * (high - low) / 3.92 < 0.5


@pytest.mark.slow
def test_typed_rates_of_a_billion_agents():
    paper = VoterModel(10**9, 3, 5, h=0.003)
    typed = RateModel(10**9, "h * (N - X) * (3 + X)", "h * X * (5 + N - X)", h=0.003)
    series = polls(paper, 40, 1000, seed=2)
    for start in ("stationary", "uniform", 4 * 10**8):
        one, other = (nvmwf.log_likelihood(model, series, start=start) for model in (typed, paper))
        assert one == pytest.approx(other, abs=2e-3)


@pytest.mark.parametrize("start", ["uniform", 30])
def test_a_lattice_under_strong_selection_settles_on_the_value_of_every_state(start):
    series = samples(SWEEP, 30, np.arange(10), 1, 1000)
    whole = nvmwf.log_likelihood(tabulated(SWEEP), series, start=start)
    assert nvmwf.log_likelihood(SWEEP, series, start=start) == pytest.approx(whole, abs=4e-3)


def test_a_drift_beyond_every_lattice_is_said_aloud():
    series = samples(SWEEP, 3, np.arange(16), 1, 3000)
    with pytest.warns(UserWarning, match="good only to about"):
        nvmwf.log_likelihood(SWEEP.replace(agents=10**6, h=1e-8), series, start="uniform")


@pytest.fixture(scope="module")
def rivals():
    """A sweep, its neutral fit, and its fit with selection."""
    series = samples(SWEEP, 30, np.arange(10), 1, 1000)
    options = {"model": "selection", "epsilon1": 0.1, "epsilon2": 0.1}
    selected = nvmwf.fit_model(series, 3000, ["s", "h", "start"], **options)
    return series, nvmwf.fit_model(series, 3000, overdispersion=0), selected


@slow_with("rivals")
def test_a_sweep_fails_the_check_of_the_neutral_model(rivals):
    _, neutral, _ = rivals
    assert "trend that the neutral model lacks" in " ".join(neutral.problems)


@slow_with("rivals")
def test_selection_wins_on_a_sweep(rivals):
    _, neutral, selected = rivals
    table = nvmwf.compare_fits({"neutral": neutral, "selected": selected})
    assert table["name"].tolist() == ["selected", "neutral"]
    assert table["delta_aic"].tolist() == [0, neutral.aic - selected.aic]
    assert table["delta_aic"][1] > 10


@slow_with("rivals")
def test_selection_forecasts_a_rise(rivals):
    *_, selected = rivals
    assert selected.forecast([12])["low"][0] > selected.states["high"].iloc[-1]


@slow_with("rivals")
def test_a_sweep_bounds_h_from_above(rivals):
    *_, selected = rivals
    assert np.isfinite(selected.parameters["high"][1])  # though the top lies far out on a plateau


@slow_with("rivals")
def test_a_fitted_start_gives_the_fits_likelihood(rivals):
    series, _, selected = rivals
    assert selected.log_likelihood == nvmwf.log_likelihood(
        selected.model, series, start=selected.start
    )


@slow_with("rivals")
def test_fits_of_different_series_are_not_compared(rivals):
    series, neutral, _ = rivals
    with pytest.raises(ValueError, match="neutral and short are of different series"):
        nvmwf.compare_fits({"neutral": neutral, "short": nvmwf.fit_model(series[:5], 3000)})


def test_replicates_from_one_start_are_flagged():
    series = samples(VoterModel(200, 0.001, 0.001, h=0.005), 100, 5 * np.arange(6), 20, 100)
    assert "free a common start" in " ".join(
        nvmwf.fit_model(series, 200, start="stationary").problems
    )
    with pytest.raises(ValueError, match="give start a state or 'uniform', or free it"):
        nvmwf.fit_model(series, 200, epsilon1=0, epsilon2=0, start="stationary")


def test_replicates_with_a_free_start_give_the_true_h():
    series = samples(VoterModel(200, 0.001, 0.001, h=0.005), 100, 5 * np.arange(6), 20, 100)
    fit = nvmwf.fit_model(series, 200, ["h", "start"], epsilon1=0, epsilon2=0)
    for (_, estimate, low, high, _), truth in zip(fit.parameters.values, (0.005, 100), strict=True):
        assert abs(estimate - truth) < Z * (high - low) / 3.92 < 1.5 * truth
    for other in (fit.start - 1, fit.start + 1):
        assert nvmwf.log_likelihood(fit.model, series, start=other) < fit.log_likelihood


def test_overdispersion_is_named():
    series = polls(VoterModel(10**6, 20, 30, h=1e-4), 80, 2000, seed=1, overdispersion=0.003)
    assert "free overdispersion" in " ".join(
        nvmwf.fit_model(series, 10**6, overdispersion=0).problems
    )


def test_the_order_of_tied_rows_changes_nothing():
    series = polls(VoterModel(500, 4, 8, h=0.01), 30, 200, seed=1)
    series["t"] = series["t"] // 5
    fits = [nvmwf.fit_model(series.sort_values("X", ascending=way), 500) for way in (True, False)]
    assert fits[0].residuals.equals(fits[1].residuals)
    assert fits[0].checks.equals(fits[1].checks)


@pytest.mark.slow
def test_the_p_values_of_a_right_model_are_neither_too_small_nor_too_large():
    model, trials = VoterModel(40, 2, 5, h=0.5), 150
    paths = (
        nvmwf.simulate(model, "stationary", np.arange(80) / 10, 1, seed=n) for n in range(trials)
    )
    p = pd.concat(nvmwf.fit_model(series, 40).checks for series in paths).groupby("test")["p"]
    fewest, most = stats.binom.interval(1 - LEVEL, trials, 0.25)
    assert p.apply(lambda values: (values < 0.25).sum()).between(fewest, most).all()


def test_the_search_crosses_a_plateau():
    series = pd.DataFrame({"t": np.arange(10), "X": 40, "n": 100})
    count = np.arange(1001)
    frozen = stats.binom.pmf(count, 1000, 0.4) @ stats.binom.pmf(40, 100, count / 1000) ** 10
    assert nvmwf.fit_model(series, 1000).log_likelihood > np.log(frozen) - 0.005


@pytest.mark.slow
def test_a_forecast_from_two_rows_carries_the_uncertainty_of_the_parameters():
    fit = nvmwf.fit_model(pd.DataFrame({"t": [0, 1], "X": [40, 41], "n": 100}), 1000)
    draws = fit.posterior(400)
    plain, wide = (fit.forecast([5], posterior).iloc[0] for posterior in (at_estimates(fit), draws))
    assert wide["high"] - wide["low"] > 2 * (plain["high"] - plain["low"])
    band = fit.plot(draws).axes[0].collections[1].get_paths()[0].vertices[:, 1]
    assert np.ptp(band) > 1.5 * (plain["high"] - plain["low"])
    assert "too few to check" in fit.summary()


def test_long_work_shows_in_a_log(monkeypatch, capsys):
    monkeypatch.setattr(progress, "PATIENCE", 0)
    nvmwf.fit_model(pd.DataFrame({"t": [0, 1], "X": [4, 5]}), 10, epsilon1=1, epsilon2=1).posterior(
        50
    )
    printed = capsys.readouterr().err
    assert printed.startswith("fit: 00:00\n")
    assert "posterior:   0% 00:00\n" in printed
    assert "\r" not in printed


def test_a_fit_can_be_sent_to_another_process():
    fit = nvmwf.fit_model(
        samples(SELECTED, 12, np.arange(6), 1, 40), model=SELECTED, free=["s"], start=12
    )
    assert pickle.loads(pickle.dumps(fit)).summary() == fit.summary()


def test_a_rough_curvature_just_below_zero_still_gives_the_covariance():
    spreads, wide = np.array([0.1, 2.0]), np.full(2, 10.0)

    def normal(point, floor):
        return -((point / spreads) ** 2) / 2

    optimum = Optimum(np.zeros(2), 0.0, np.diag([100.0, -1e-9]))
    found = covariance(normal, optimum, Region(-wide, wide))
    np.testing.assert_allclose(found, np.diag(spreads**2), atol=1e-9)


def test_a_sweep_with_next_to_no_noise_matches_uniformization():
    counts, sizes = [6, 20, 14, 15, 474, 436, 181], [80, 144, 48, 33, 784, 590, 208]
    series = pd.DataFrame({"run": 0, "t": np.arange(7), "X": counts, "n": sizes})
    for h in (3.5e-6, 1e-5):
        model = named_model("selection", 1000, epsilon1=0.1, epsilon2=0.1, h=h, s=0.70562)
        truth = uniformized_filter(model, series, 81)
        assert nvmwf.log_likelihood(model, series, start=81) == pytest.approx(truth, abs=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_random_series_under_strong_drift_match_uniformization(seed):
    rng = np.random.default_rng(seed)
    agents, s, h = int(rng.integers(300, 2000)), rng.uniform(0.3, 1.5), 10 ** rng.uniform(-7, -4)
    model = named_model("selection", agents, epsilon1=0.1, epsilon2=0.1, h=h, s=s)
    series = samples(model, agents // 10, np.arange(7), 1, int(rng.integers(20, 800)), seed)
    found = nvmwf.log_likelihood(model, series, start=agents // 10)
    assert found == pytest.approx(uniformized_filter(model, series, agents // 10), abs=1e-5)
