"""Maxima, intervals, posteriors and the check, on plateaus, thresholds, waves and ridges."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import nvmwf
from benchmarks import random_posteriors
from benchmarks.calibration import SCANDAL
from benchmarks.random_posteriors import MOST_ERRORS, dense_log_likelihood
from nvmwf import RateModel, VoterModel
from nvmwf.fitting.search.maximize import SAME_VALUE

DROP = 1.9207  # of the log-likelihood, at the end of a 95% interval
FASTER = "5e-4*(1+9*step(t-400))"
ONE_RATE = RateModel(100, "h*(N-X)*(2+X)", "h*X*(5+N-X)", h=1)
WASHBOARD = RateModel(
    50, "5*min(1,N-X)*exp(A*sin(k*X))", "5*min(1,X)*exp(-A*sin(k*X))", A=0.2, k=0.3
)


def stored(name):
    return pd.read_csv(Path(__file__).parents[1] / "data" / f"synthetic-{name}.csv")


def interval(fit, name):
    return tuple(fit.parameters.set_index("parameter").loc[name, ["low", "high"]])


def voters(unit):
    times = np.arange(60) / 20
    run = nvmwf.simulate(VoterModel(100, 2, 5), "stationary", times, 1, method="transition", seed=1)
    return run.assign(t=run["t"] * unit)


def assert_intervals_hold(series, model, inside, drop):
    """The point `inside` lies this `drop` below the maximum, and so within every interval."""
    fit = nvmwf.fit_model(series, model=model)
    there = dense_log_likelihood(model.replace(**inside), series)
    assert fit.log_likelihood - there == pytest.approx(drop, abs=2e-3)
    for name, value in inside.items():
        assert interval(fit, name)[0] < value < interval(fit, name)[1]


@pytest.mark.parametrize(("unit", "first"), [(1e-12, 1), (1e6, 1), (1e12, 1), (1, 1e-12)])
def test_the_unit_of_time_does_not_matter(unit, first):
    fit = nvmwf.fit_model(voters(unit), model=ONE_RATE.replace(h=first))
    assert fit.log_likelihood == pytest.approx(-223.643, abs=1e-3)
    assert fit.model.parameters["h"] * unit == pytest.approx(1.151, 1e-3)
    assert not fit.notes
    for h in interval(fit, "h"):
        there = dense_log_likelihood(ONE_RATE.replace(h=h * unit), voters(1))
        assert fit.log_likelihood - there == pytest.approx(DROP, abs=0.01)
    # The prior is wide, so the median lies well within the interval.
    assert fit.posterior(400)["h"].median() * unit == pytest.approx(1.151, 0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        RateModel(100, "(N-X)*(a+h*X)", "X*(b+h*(N-X))", h=1, a=1, b=1),
        RateModel(100, "(N-X)*(a+X)/tau", "X*(5+N-X)/tau", tau=1, a=1),
        RateModel(100, "(N-X)*(2+X)*exp(a)", "X*(5+N-X)*exp(b)", a=0, b=1),
    ],
    ids=["rates", "a time", "logarithms"],
)
def test_several_parameters_follow_the_unit_together(model):
    values = [nvmwf.fit_model(voters(u), model=model).log_likelihood for u in (1e-9, 1, 1e9)]
    np.testing.assert_allclose(values, values[1], atol=SAME_VALUE)


def test_rates_far_too_slow_for_the_series_have_a_likelihood():
    """To first order in time, a step of two has the probability up(X) up(X + 1) t^2 / 2."""
    model, series = ONE_RATE.replace(h=1e-12), pd.DataFrame({"t": [0, 0.05], "X": [30, 32]})
    expected = np.log(model.rates([30, 31])[0].prod() * 0.05**2 / 2)
    assert nvmwf.log_likelihood(model, series) == pytest.approx(expected, abs=1e-5)


def test_the_right_period_is_found_among_many_maxima():
    series, bounds = stored("washboard"), {"A": (-1, 1), "k": (-1, 1)}
    fit = nvmwf.fit_model(series, model=WASHBOARD, bounds=bounds)
    truth = dense_log_likelihood(WASHBOARD.replace(A=0.5, k=0.6), series)
    assert truth == pytest.approx(-429.005, abs=1e-3)
    assert truth < fit.log_likelihood == pytest.approx(dense_log_likelihood(fit.model, series))
    assert fit.model.parameters["k"] == pytest.approx(0.6, abs=0.01)


@pytest.mark.slow
def test_a_period_without_bounds_is_the_nearest_one_and_its_copies_are_left_out():
    fit = nvmwf.fit_model(stored("washboard"), model=WASHBOARD)
    assert fit.model.parameters["k"] == pytest.approx(0.6, abs=0.01)
    assert interval(fit, "k") == pytest.approx((0.594, 0.605), abs=1e-3)
    assert not fit.notes


def test_a_range_that_is_too_long_to_walk_asks_for_bounds(monkeypatch):
    monkeypatch.setattr("nvmwf.fitting.search.maxima._MOST_PLACES", 20)
    fit = nvmwf.fit_model(stored("washboard"), model=WASHBOARD.replace(k=0.6), free=["k"])
    assert "give k bounds" in fit.notes[-1]


def test_a_free_phase_has_the_interval_of_one_period():
    seasons = RateModel(20, "0.2*(N-X)*(2+A*sin(2*pi*t/12+phi))", "0.4*X", A=1.5, phi=1)
    series = nvmwf.simulate(seasons, 10, np.arange(60), 1, seed=1)
    fit = nvmwf.fit_model(series, model=seasons.replace(A=0.5, phi=0))
    assert np.ptp(interval(fit, "phi")) < 1.5
    for phi in interval(fit, "phi"):
        best = optimize.minimize_scalar(
            lambda a, phi=phi: -nvmwf.log_likelihood(seasons.replace(A=a, phi=phi), series),
            bounds=(0, 2),
            options={"xatol": 1e-3},
        )
        assert fit.log_likelihood + best.fun == pytest.approx(DROP, abs=0.03)
    assert not fit.notes


def test_an_interval_holds_what_the_profile_of_another_parameter_has_passed():
    model = RateModel(50, "b*X*(1-x)+0.02*(N-X)", "0.5*X+g*min(X,C)", b=1, g=0.5, C=25)
    series, inside = stored("capacity"), {"g": 0.85, "b": 1.9005, "C": 12.125}
    assert_intervals_hold(series, model, inside, drop=1.861)


@pytest.mark.slow
def test_a_likelihood_that_jumps_with_a_threshold_is_climbed():
    model = RateModel(40, "(N-X)*(a+b*step(x-th))", "X", a=0.5, b=1, th=0.6)
    fit = nvmwf.fit_model(stored("step"), model=model)
    assert fit.log_likelihood == pytest.approx(-394.608, abs=1e-3)
    assert interval(fit, "th") == pytest.approx((11 / 40, 13 / 40), abs=1e-3)
    assert not fit.notes


@pytest.mark.slow
def test_an_interval_leaves_the_plateau_of_another_parameter():
    model = RateModel(40, "(N-X)*(a+b/(1+exp(-k*(x-th))))", "X", a=0.5, b=1, k=5, th=0.7)
    series, inside = stored("threshold"), {"a": 0.001, "b": 2.13606, "k": 20.06545, "th": 0.30603}
    assert_intervals_hold(series, model, inside, drop=1.046)


def test_an_overflow_does_not_close_an_interval():
    sharp = RateModel(60, "(N-X)*(0.4+0.3*step(X-20.5))", "X")
    series = nvmwf.simulate(sharp, 20, np.arange(200) / 2, 1, seed=1)
    hill = RateModel(60, "(N-X)*(0.4+0.3*X^n/(20.5^n+X^n))", "X", n=2)
    fit = nvmwf.fit_model(series, model=hill)
    assert dense_log_likelihood(sharp, series) > fit.log_likelihood - DROP  # which is n = infinity
    assert interval(fit, "n")[1] == np.inf


def test_the_edge_of_the_search_is_not_called_a_limit_of_the_data():
    """The data ask for h = 1.15, but the formula overflows at 0.9."""
    factor = "log(exp(h*788))/788"
    model = RateModel(100, f"{factor}*(N-X)*(2+X)", f"{factor}*X*(5+N-X)", h=0.5)
    fit = nvmwf.fit_model(voters(1), model=model)
    assert fit.notes[0].startswith("The search for h ends at 0.901")


@pytest.mark.slow
def test_a_posterior_keeps_the_tail_of_a_bent_ridge():
    model = RateModel(50, "b*X*(1-x)+e*(N-X)", "X", b=1, e=0.1)
    fit = nvmwf.fit_model(stored("sis"), model=model, bounds={"b": (0.1, 4), "e": (0.001, 1)})
    draws, by_quadrature = fit.posterior(draws=10_000), 0.0882
    error = np.sqrt(by_quadrature * (1 - by_quadrature) / draws.attrs["effective_draws"]["e"])
    assert (draws["e"] < 0.05).mean() == pytest.approx(by_quadrature, abs=4.9 * error)


@pytest.mark.slow
@pytest.mark.parametrize("kind", random_posteriors.KINDS)
def test_random_posteriors_against_quadrature(kind):
    found = random_posteriors.outcome(kind, 0)
    assert not found.has_warned
    assert np.abs(found.errors).max() < MOST_ERRORS


def breaks_found(runs):
    """Yield the time of the break in each run that fails `constancy`."""
    for _, series in runs.groupby("run"):
        series.attrs["origin"] = "2020-01-01"
        for problem in nvmwf.fit_model(series, 100).problems:
            if problem.startswith("The parameters change near t = "):
                time = int(problem.split()[6].rstrip(","))
                assert f"on {np.datetime64('2020-01-01') + time} " in problem
                yield time


@pytest.mark.parametrize(
    "model",
    [
        SCANDAL,
        RateModel(100, f"{FASTER}*(N-X)*(5+X)", f"{FASTER}*X*(5+N-X)"),
    ],
    ids=["drift", "noise"],
)
@pytest.mark.slow
def test_a_change_point_fails_the_check_and_is_dated(model):
    times = [*breaks_found(nvmwf.simulate(model, "stationary", np.arange(0, 801, 5), 10, seed=1))]
    assert len(times) >= 9
    assert np.median(times) == pytest.approx(400, abs=25)


@pytest.mark.slow
@pytest.mark.parametrize("gap", [0.1, 0.004])
def test_constancy_holds_its_level(gap):
    runs = nvmwf.simulate(VoterModel(30, 2, 5), "stationary", gap * np.arange(100), 40, seed=1)
    fits = (nvmwf.fit_model(series, 30) for _, series in runs.groupby("run"))
    p = [fit.checks.set_index("test").loc["constancy", "p"] for fit in fits]
    assert stats.kstest(p, "uniform").pvalue > 1e-6


@pytest.mark.parametrize("agents", [10**4, 10**5])
def test_a_step_that_lags_behind_a_strong_drift(agents):
    """With constant rates, and far from both ends, the step has Skellam's law."""
    model = RateModel(agents, "N/10*min(1,N-X)", "N/1000*min(1,X)")
    law = stats.skellam(agents / 2, agents / 200)
    step = round(law.mean() - 7 * law.std())
    series = pd.DataFrame({"t": [0, 5], "X": [1000, 1000 + step]})
    assert nvmwf.log_likelihood(model, series) == pytest.approx(law.logpmf(step), abs=1e-5)
