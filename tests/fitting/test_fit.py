import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import nvmwf
from nvmwf import VoterModel
from nvmwf.fitting import posterior
from oracles import LEVEL, Z, at_estimates, dense_filter, generator, interval, polls, transition

TRUTH = VoterModel(40, 2, 5, h=0.5)


def counts(seed, rows=150, gap=0.1, model=TRUTH):
    return nvmwf.simulate(model, "stationary", gap * np.arange(rows), 1, seed=seed)


def dense(series, epsilon1, epsilon2, h):
    law = transition(generator(VoterModel(40, epsilon1, epsilon2, h=h)), 0.1)
    x = series["X"].to_numpy()
    return np.log(law[x[:-1], x[1:]]).sum()


def test_maximum_and_profile_match_dense_matrices_in_any_unit_of_time():
    series = counts(1)
    fit = nvmwf.fit_model(series, 40)
    search = {"method": "Nelder-Mead", "options": {"xatol": 1e-6, "fatol": 1e-9}}
    top = optimize.minimize(lambda z: -dense(series, *np.exp(z)), np.log([2, 5, 0.5]), **search)
    np.testing.assert_allclose(fit.parameters["estimate"], np.exp(top.x), 1e-4)
    assert (fit.log_likelihood, fit.aic) == pytest.approx((-top.fun, 6 + 2 * top.fun), abs=1e-6)
    for h in fit.parameters.loc[2, ["low", "high"]]:
        best = optimize.minimize(lambda z, h=h: -dense(series, *np.exp(z), h), top.x[:2], **search)
        assert best.fun - top.fun == pytest.approx(stats.chi2.ppf(0.95, 1) / 2, abs=0.01)
    assert fit.notes == fit.problems == []
    for unit in (1e-9, 3e7):
        model = nvmwf.fit_model(series.assign(t=series["t"] * unit), 40).model
        found = model.epsilon1, model.epsilon2, model.h * unit
        assert found == pytest.approx(tuple(np.exp(top.x)), rel=1e-4)


def assert_last_parameter_is(truth, fit):
    _, estimate, low, high, _ = fit.parameters.iloc[-1]
    assert abs(estimate - truth) < Z * (high - low) / 3.92 < 3 * abs(truth) + 0.3


def test_the_plain_voter_model_is_recovered():
    flies = nvmwf.simulate(VoterModel(32, 0, 0, h=0.03), 16, np.arange(20), 100, seed=1)
    assert_last_parameter_is(0.03, nvmwf.fit_model(flies, 32, epsilon1=0, epsilon2=0))


def test_eta_is_recovered():
    paced = counts(1, 1500, 0.01, VoterModel(200, 2, 5, eta=-0.25, h=0.2))
    fit = nvmwf.fit_model(paced, 200, ["h", "eta"], epsilon1=2, epsilon2=5)
    assert_last_parameter_is(-0.25, fit)


def test_overdispersion_is_recovered():
    scattered = polls(VoterModel(10**6, 20, 30, h=1e-4), 150, 2000, seed=1, overdispersion=0.003)
    fit = nvmwf.fit_model(scattered, 10**6, "overdispersion", epsilon1=20, epsilon2=30, h=1e-4)
    assert_last_parameter_is(3e-3, fit)


def test_a_rate_that_the_data_do_not_bound_gets_an_open_interval():
    fit = nvmwf.fit_model(counts(1, gap=100), 40)
    assert fit.parameters["high"].tolist()[2] == np.inf
    assert np.isfinite(fit.parameters["high"][:2]).all()
    assert "do not bound h from above" in fit.summary()
    assert "h =" not in fit.summary()


def test_without_noise_the_intervals_of_the_epsilons_begin_at_0():
    noiseless = nvmwf.simulate(VoterModel(40, 0, 0), 20, np.arange(30) / 50, 30, seed=1)
    assert nvmwf.fit_model(noiseless, 40).parameters["low"].tolist()[:2] == [0, 0]


def test_the_posterior_matches_quadrature_under_the_users_prior():
    series, prior = counts(2, 40), stats.gamma(3, scale=0.1)
    fit = nvmwf.fit_model(series, 40, epsilon1=2, epsilon2=5)
    draws = fit.posterior(1500, seed=1, priors={"h": prior})
    grid = np.linspace(0.05, 2.5, 150)
    weights = prior.pdf(grid) * np.exp([dense(series, 2, 5, h) - fit.log_likelihood for h in grid])
    mean = np.average(grid, weights=weights)
    assert draws.attrs["converged"]
    error = draws["h"].std() / np.sqrt(draws.attrs["effective_draws"]["h"])
    assert abs(draws["h"].mean() - mean) < Z * error
    assert fit.posterior(200, priors={"h": stats.uniform(3, 1)})["h"].between(3, 4).all()


def test_the_posterior_is_seeded():
    fit = nvmwf.fit_model(counts(2, 40), 40, epsilon1=2, epsilon2=5)
    assert fit.posterior(200, seed=3).equals(fit.posterior(200, seed=3))


def test_a_posterior_that_has_not_converged_warns(monkeypatch):
    monkeypatch.setattr(posterior, "_MAX_R_HAT", 0.9)
    with pytest.warns(UserWarning, match="has not converged"):
        draws = nvmwf.fit_model(counts(2, 20), 40, epsilon1=2, epsilon2=5).posterior(100)
    assert not draws.attrs["converged"]


@pytest.mark.parametrize("sampled", [False, True])
@pytest.mark.slow
def test_intervals_cover_the_truth(sampled):
    """A correct interval misses so often once in a million; a 68% interval would nearly always."""
    trials, misses = 100, np.zeros(2)
    for seed in range(trials):
        series = polls(TRUTH, 30, 200, seed, gap=0.1) if sampled else counts(seed, 60)
        fit = nvmwf.fit_model(series, 40, ["h"], epsilon1=2, epsilon2=5)
        ends = [interval(fit, "h"), fit.posterior(400, seed)["h"].quantile([0.025, 0.975])]
        misses += [not low < TRUTH.h < high for low, high in ends]
    most = stats.binom.isf(LEVEL, trials, 0.05)
    assert stats.binom.cdf(most, trials, 0.32) < 0.002
    assert (misses <= most).all()


@pytest.mark.parametrize("overdispersion", [0, 0.01])
def test_residuals_states_and_forecast_match_a_dense_filter(overdispersion):
    series = polls(TRUTH, 30, 100, seed=1, gap=0.1)
    fit = nvmwf.fit_model(series, 40, epsilon1=2, epsilon2=5, overdispersion=overdispersion)
    _, quantiles, smoothed = dense_filter(fit.model, series, overdispersion)
    found = fit.residuals["quantile"].to_numpy()
    assert ((quantiles[:, 0] - 1e-8 <= found) & (found <= quantiles[:, 1] + 1e-8)).all()
    x = np.arange(41) / 40
    np.testing.assert_allclose(fit.states["mean"], smoothed @ x, 1e-7)
    ahead = smoothed[-1] @ transition(generator(fit.model), 0.3)
    (row,) = fit.forecast(series["t"].max() + 0.3, at_estimates(fit)).itertuples()
    assert row.mean == pytest.approx(ahead @ x, rel=1e-7)
    assert [row.low, row.high] == pytest.approx(
        x[np.searchsorted(np.cumsum(ahead), [0.025, 0.975])], abs=0.025
    )


def test_residuals_and_forecast_of_exact_counts_match_dense_expm():
    series = counts(3, 60)
    fit, x = nvmwf.fit_model(series, 40), series["X"].to_numpy()
    cumulative = np.cumsum(law := transition(generator(fit.model), 0.1), axis=1)
    upper, found = cumulative[x[:-1], x[1:]], fit.residuals["quantile"].to_numpy()
    assert ((upper - law[x[:-1], x[1:]] - 1e-8 <= found) & (found <= upper + 1e-8)).all()
    (row,) = fit.forecast([6.0], at_estimates(fit)).itertuples()
    assert [row.low * 40, row.high * 40] == list(np.searchsorted(cumulative[x[-1]], [0.025, 0.975]))
    with pytest.raises(ValueError, match=r"^times must rise"):
        fit.forecast([1.0])


def test_the_check_flags_a_memory_that_the_model_lacks():
    rng, t = np.random.default_rng(1), np.arange(400)
    seasonal = pd.DataFrame({"t": t, "X": rng.binomial(200, 0.5 + 0.1 * np.sin(t / 2))})
    assert "not independent" in " ".join(nvmwf.fit_model(seasonal, 200).problems)


def test_the_check_flags_a_shape_that_the_model_lacks():
    rng, t = np.random.default_rng(1), np.arange(400)
    jumpy = pd.DataFrame(
        {"t": t, "X": np.where(rng.random(400) < 0.05, 30, rng.binomial(200, 0.5, 400))}
    )
    assert "not normal" in " ".join(nvmwf.fit_model(jumpy, 200).problems)


def test_the_figure_shows_data_posterior_and_residuals():
    series = counts(1, 50)
    fit = nvmwf.fit_model(series, 40, epsilon1=2)
    figure = fit.plot(fit.posterior(200))
    assert [axes.get_xlabel() for axes in figure.axes] == [
        "$t$",
        r"$\varepsilon_2$",
        "$h$",
        "$t$",
        "density",
    ]
    assert np.array_equal(figure.axes[0].lines[-1].get_ydata(), series["X"] / 40)
    assert np.array_equal(figure.axes[3].lines[0].get_ydata(), fit.residuals["residual"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"free": ["gamma"]}, "^free must name"),
        ({"free": ["h"]}, "^epsilon1 is neither free nor given"),
        ({"free": ["h"], "h": 1}, "^h is both"),
        ({"alpha": 2}, "^alpha is no parameter"),
        ({"free": ["epsilon1", "epsilon2", "overdispersion"]}, "needs sampled counts"),
        ({"epsilon1": 0}, "impossible"),
        ({"start": 3}, "^start needs sampled counts"),
        ({"bounds": {"eta": (0, 1)}}, "^bounds: eta is not free"),
        ({"bounds": {"h": (-2, -1)}}, "^bounds: h needs low < high"),
        ({"model": VoterModel(11, 1, 1)}, "^agents is 10, but the model has 11"),
        ({"model": "drift"}, "^model must be one of selection, q-voter"),
    ],
)
def test_bad_requests_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        nvmwf.fit_model(pd.DataFrame({"t": [0, 1, 2], "X": [3, 0, 2]}), 10, **options)
