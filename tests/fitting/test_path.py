"""A path of y: its density, its fit and its exponent."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import nvmwf
from nvmwf import RateModel, VoterModel
from nvmwf.fitting.likelihood.path import SPACING, log_densities
from oracles import Z, at_estimates, jacobi_density

MODEL = VoterModel(10**9, 3, 4)


def path(start, times, alpha, seed=1, runs=1, model=MODEL):
    paths = nvmwf.simulate(model, start, times, runs, seed=seed, tolerance=1e-6)
    return paths[["run", "t"]].assign(y=(paths["X"] / (model.agents - paths["X"])) ** (1 / alpha))


def one_step(model, y0, y, t, alpha):
    return nvmwf.log_likelihood(model, pd.DataFrame({"t": [0, t], "y": [y0, y]}), alpha=alpha)


@pytest.mark.parametrize("epsilons", [(3, 4), (0.7, 1.5), (8, 2)])
@pytest.mark.parametrize("alpha", [2, -0.7])
def test_the_density_matches_the_jacobi_series(epsilons, alpha):
    model, rng = VoterModel(10**9, *epsilons, h=0.8), np.random.default_rng(1)
    for t in (0.01, 0.1, 5):
        for y0, y in np.exp(rng.normal(0, 1.5, (6, 1)) + rng.normal(0, 0.5, (6, 2))) ** (1 / alpha):
            (truth,) = jacobi_density(model, alpha, y0, y, t)
            assert one_step(model, y0, y, t, alpha) == pytest.approx(np.log(truth), abs=2e-4)


@pytest.mark.parametrize("eta", [0.5, -0.5, 1.2])
@pytest.mark.parametrize(("z0", "t"), [(-18, 1e-5), (-3, 1e-3), (0.5, 0.3)])
def test_the_density_integrates_to_1_and_to_its_own_tail(eta, z0, t):
    model = MODEL.replace(eta=eta, h=(1 + np.exp(-z0)) ** (2 * eta - 1))
    z = z0 + np.linspace(-1, 1, 4001) ** 3 * 30
    z = z[abs(z) < 24]
    steps = np.full(z.size, float(z0)), z, np.full(z.size, t), SPACING
    with np.errstate(all="ignore"):
        density = np.exp(log_densities(model, *steps).log)
        tail = np.exp(log_densities(model, *steps, tails=True).log)
    assert integrate.simpson(density, x=z) == pytest.approx(1, abs=1e-4)
    above = z >= z0
    assert integrate.simpson(density[above], x=z[above]) == pytest.approx(tail[above][0], abs=1e-4)


def test_a_step_of_thirty_standard_deviations_against_the_bessel_law():
    # Near X = 0, 2 X / (N t) is a non-central chi-square with 2 epsilon1 degrees of freedom.
    x0, x, t = 1e-7, 4e-7, 5e-11
    truth = stats.ncx2.logpdf(2 * x / t, 6, 2 * x0 / t) + np.log(2 / t)
    assert truth < -1500
    model = MODEL.replace(agents=10**12)
    assert one_step(model, x0, x, t, 1) == pytest.approx(truth, rel=2e-5)


def test_the_result_is_free_of_n_and_of_how_the_model_is_given():
    series = path("stationary", np.cumsum(np.tile([0.01, 0.002, 0.2], 30)), 2, runs=2)
    typed = RateModel(10**8, "(N - X) * (3 + X)", "X * (4 + N - X)")
    found = [
        nvmwf.log_likelihood(m, series, alpha=2)
        for m in (MODEL, MODEL.replace(agents=10**12), typed)
    ]
    pairs = series.groupby("run").shift().dropna()
    later = series.loc[pairs.index]
    truth = np.log(
        jacobi_density(
            MODEL, 2, pairs["y"], later["y"].values, (later["t"] - pairs["t"]).values, 160
        )
    )
    assert found == pytest.approx([truth.sum()] * 3, abs=2e-3)


def test_exact_counts_beyond_the_solvers_table():
    model, times = VoterModel(10**7, 3, 4), np.arange(6) * 1e-4
    series = nvmwf.simulate(model, 4 * 10**6, times, 1, seed=1)[["t", "X"]]
    whole, beyond = (
        nvmwf.log_likelihood(model.replace(agents=n), series) for n in (10**7, 10**7 + 1)
    )
    assert beyond == pytest.approx(whole, abs=1e-3)
    with pytest.raises(ValueError, match="stay 100 agents from both ends"):
        nvmwf.log_likelihood(MODEL, pd.DataFrame({"t": [0, 1], "X": [10, 20]}))


def test_a_change_of_unit_moves_only_the_scale():
    series = path("stationary", np.arange(300) / 50, 2)
    one, other = (nvmwf.fit_model(series.assign(y=unit * series["y"]), 10**9) for unit in (1, 250))
    assert other.scale == pytest.approx(250 * one.scale, 2e-3)
    assert other.alpha == pytest.approx(one.alpha, 1e-3)
    assert other.model.parameters == pytest.approx(one.model.parameters, 5e-3)
    assert other.log_likelihood == pytest.approx(one.log_likelihood - 299 * np.log(250), abs=1e-4)
    np.testing.assert_allclose(other.residuals["residual"], one.residuals["residual"], atol=1e-3)
    ahead = [fit.forecast([6.5], at_estimates(fit)).iloc[0, 2:] for fit in (one, other)]
    np.testing.assert_allclose(ahead[1], 250 * ahead[0], 2e-3)


def test_residuals_and_forecast_are_those_of_the_jacobi_series():
    series = path("stationary", np.arange(40) / 20, 2)
    fit = nvmwf.fit_model(series, 10**9, epsilon1=3, epsilon2=4, alpha=2, scale=1)
    y = np.geomspace(1e-3, 300, 4001)

    def cumulative(row, t):
        density = jacobi_density(fit.model, 2, series["y"][row], y, t, 60)
        return integrate.cumulative_trapezoid(density, y, initial=0)

    for row in (0, 7, 20):
        truth = np.interp(series["y"][row + 1], y, cumulative(row, 0.05))
        assert fit.residuals["quantile"][row] == pytest.approx(truth, abs=1e-4)
    (ahead,) = fit.forecast([series["t"].max() + 0.1], at_estimates(fit)).itertuples()
    shares = np.interp([ahead.low, ahead.high], y, cumulative(39, 0.1))
    assert shares == pytest.approx([0.025, 0.975], abs=1e-3)
    assert fit.plot(fit.posterior(100)).axes[0].get_ylabel() == "$y$"
    with pytest.raises(ValueError, match="exponent needs a free alpha or eta"):
        _ = fit.exponent


@pytest.mark.slow
@pytest.mark.parametrize(
    ("alpha", "eta", "free"),
    [(4, 0.5, ["alpha", "scale"]), (1, 0, ["eta"]), (1.6, 0.25, ["alpha", "eta"])],
)
def test_the_exponent_from_a_low_start(alpha, eta, free):
    model = VoterModel(10**6, 3, 4, eta)
    series = path(10, np.linspace(0, 0.03 ** (2 - 2 * eta), 1500), alpha, model=model)
    fixed = {k: x for k, x in {"alpha": alpha, "eta": eta}.items() if k not in free}
    fit = nvmwf.fit_model(series, 10**6, ["epsilon1", "h", *free], epsilon2=4, **fixed)
    (gamma, low, high), truth = fit.exponent, 1 / (alpha * (1 - eta))
    assert abs(gamma - truth) < Z * (high - low) / 3.92 < truth
    assert f"gamma = {gamma:.3g}" in fit.summary()
    if len(free) == 2:
        assert "The data fix gamma, but not" in fit.summary()
    if "eta" not in free:
        ends = fit.parameters.set_index("parameter").loc["alpha", ["high", "low"]]
        assert [low, high] == pytest.approx(list(2 / ends), 2e-3)


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        ([1, 0, 2, 3, 4], {"alpha": 1}, "y must be above 0, not 0 at t = 1"),
        ([1, 1, 1, 1, 2], {"alpha": 1}, "rounded too coarsely"),
        ([1, 2, 3, 4, 5], {}, "alpha is missing"),
        ([1, 2, 3, 4, 5], {"alpha": 1, "start": "uniform"}, "start needs sampled counts"),
    ],
)
def test_a_path_that_has_no_density_is_refused(y, options, message):
    with pytest.raises(ValueError, match=message):
        nvmwf.log_likelihood(MODEL, pd.DataFrame({"t": range(5), "y": y}), **options)


def test_a_grid_too_coarse_for_a_strong_drift_is_refined():
    model, y = VoterModel(10**9, 30, 30, h=0.8), np.exp(1.83)
    (truth,) = jacobi_density(model, 1, y, y, 0.1)
    assert one_step(model, y, y, 0.1, 1) == pytest.approx(np.log(truth), abs=2e-3)
