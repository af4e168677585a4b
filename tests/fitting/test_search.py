"""A fit reaches the highest maximum or says that it may not have, and its check tests any start."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import nvmwf
from benchmarks.random_fits import KINDS, TOLERANCE, outcome
from nvmwf import RateModel, VoterModel, named_model
from nvmwf.fitting.fit import priors_between
from nvmwf.fitting.search import maxima
from oracles import dense_filter, generator, transition

LOGISTIC = RateModel(60, "r*X*(1-X/K)", "d*X", r=1, K=60, d=0.3)
SELECTION = {"model": "selection", "epsilon1": 0.1, "epsilon2": 0.1}


@pytest.fixture(scope="module")
def growth():
    return nvmwf.simulate(LOGISTIC, 5, np.arange(60) / 2, 1, seed=3)


@pytest.mark.slow
def test_the_search_and_the_profile_follow_an_edge_of_the_rates(growth):
    counts, states = growth["X"].to_numpy(), np.arange(61)

    def dense(r, capacity, d):
        up = np.append(r * states[:-1] * (1 - states[:-1] / capacity), 0)
        law = transition(generator(nvmwf.BirthDeathChain(up, d * states)), 0.5)
        return np.log(law[counts[:-1], counts[1:]]).sum()

    fit = nvmwf.fit_model(growth, model=LOGISTIC.replace(r=2, K=70, d=0.2))
    table = fit.parameters.set_index("parameter").loc[["r", "K", "d"]]
    assert fit.log_likelihood == pytest.approx(-152.358, abs=1e-3)
    assert dense(*table["estimate"]) == pytest.approx(fit.log_likelihood, abs=1e-5)
    np.testing.assert_allclose(table["estimate"], [1.126, 62.4, 0.359], 2e-3)
    assert table.loc["K", "low"] == pytest.approx(59, 1e-3)  # below it the rate up is negative
    for r in table.loc["r", ["low", "high"]]:
        best = optimize.minimize(
            lambda others, r=r: -dense(r, *others), [62, 0.36], bounds=[(59.001, 200), (0.01, 2)]
        )
        assert fit.log_likelihood + best.fun == pytest.approx(1.9207, abs=0.02)


@pytest.mark.slow
def test_a_sweep_whose_plateau_at_no_noise_is_not_the_maximum():
    counts = [3, 2, 0, 3, 8, 15, 100, 77, 109, 337, 735, 793]
    sizes = [40, 40, 40, 60, 100, 150, 400, 200, 200, 500, 1000, 900]
    series = pd.DataFrame({"t": np.arange(12), "X": counts, "n": sizes})
    fit = nvmwf.fit_model(series, 5000, ["s", "h", "start"], **SELECTION)
    assert fit.log_likelihood == pytest.approx(-41.29, abs=5e-3)
    _, estimate, low, high, _ = fit.parameters.iloc[2]
    assert (estimate, high) == pytest.approx((143, 404), abs=2)

    def drop_on_the_plateau(start):
        def loss(s):
            model = fit.model.replace(s=s, h=1e-8)
            return -nvmwf.log_likelihood(model, series, start=start)

        best = optimize.minimize_scalar(loss, bounds=(0.55, 0.65), options={"xatol": 1e-3})
        return fit.log_likelihood + best.fun

    assert drop_on_the_plateau(low) < 1.9207 < drop_on_the_plateau(low - 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("counts", "s", "h", "start"),
    [
        ([30, 17, 17, 20, 12, 17, 24, 34, 24, 24, 17, 21, 24, 18, 28], 0.0081, 1e-9, 69),
        ([42, 41, 43, 43, 99, 120, 112, 145, 164, 194, 205, 228, 245, 251, 263], 0.2947, 1e-9, 108),
        ([43, 17, 32, 36, 43, 50, 79, 86, 124, 160, 190, 210, 234, 244, 260], 0.324, 3.4e-3, 112),
        ([34, 33, 48, 76, 79, 95, 160, 157, 173, 202, 206, 219, 255, 265, 275], 0.316, 1e-9, 101),
    ],
    ids=[
        "the plateau at no noise lies beyond a lower maximum",
        "another such plateau",
        "a point is higher only by the lattice's error",
        "finer lattices reverse two maxima",
    ],
)
def test_a_sweep_reaches_its_highest_maximum(counts, s, h, start):
    series = pd.DataFrame({"t": np.arange(15), "X": counts, "n": 300})
    known = {"epsilon1": 0.5, "epsilon2": 0.5}
    fit = nvmwf.fit_model(series, 1000, ["s", "h", "start"], model="selection", **known)
    highest = named_model("selection", 1000, s=s, h=h, **known)
    assert fit.log_likelihood > nvmwf.log_likelihood(highest, series, start=start) - 0.01


def test_a_few_samples_of_the_ordered_q_voter_are_fitted_from_a_stationary_start():
    counts = [288, 287, 281, 287, 284, 282, 290, 280]
    series = pd.DataFrame({"run": 0, "t": np.arange(8) / 8, "X": counts, "n": 297})
    fit = nvmwf.fit_model(series, 200, model="q-voter", start="stationary")
    chain = nvmwf.BirthDeathChain(*fit.model.rates(np.arange(201)))
    truth = dense_filter(chain, series, fit.overdispersion)[0]
    assert fit.log_likelihood == pytest.approx(truth, abs=2e-3)
    assert fit.parameters.loc[0, "low"] < 0.02  # deep in the ordered phase


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_random_series_against_differential_evolution(kind):
    """The benchmark `search` takes forty of each kind."""
    assert outcome(kind, 0).shortfall < TOLERANCE


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "seed"),
    [
        ("Thresholds", 79),
        ("Saturating rates", 76),
        ("Periodic rates", 9),
        ("Bursts between two dates", 4),
        ("Bursts between two dates", 1000),
        ("Thresholds", 1015),
        ("Thresholds", 1017),
        ("Polls of the q-voter", 20),
        ("Polls of the q-voter", 1056),
    ],
    ids=[
        "at the edge of a threshold",
        "far along a level ridge",
        "a period of the other sign",
        "a short dip among spikes",
        "along a kink that two dates share",
        "a threshold whose size was fitted to 0",
        "another such threshold",
        "a q that has no effect at p = 1",
        "a q-voter that hardly moves",
    ],
)
def test_maxima_that_moving_one_parameter_at_a_time_misses(kind, seed):
    assert outcome(kind, seed).shortfall < TOLERANCE


def stop_at(monkeypatch, model):
    """Make the first search stop at once, and the walks find nothing."""
    explore, calls = maxima.Search.explore, []

    def gives_up(search):
        if calls:
            return explore(search)
        point = search.surface.point(model.parameters)
        calls.append(point)
        search.best = maxima.Optimum(point, search.surface(point).sum(), 100 * np.eye(3))
        search.others, search.record = [], maxima.Record(search.surface)

    monkeypatch.setattr(maxima.Search, "explore", gives_up)


@pytest.mark.slow
def test_a_higher_point_in_a_profile_starts_the_search_again(growth, monkeypatch):
    stop_at(monkeypatch, stopped := LOGISTIC.replace(r=1.4, K=62, d=0.4))
    assert nvmwf.log_likelihood(stopped, growth) < -152.8
    assert nvmwf.fit_model(growth, model=stopped).log_likelihood == pytest.approx(-152.358, 1e-5)


@pytest.mark.parametrize("ask", [lambda fit: fit.parameters, lambda fit: fit.posterior(200)])
def test_a_fit_that_turns_out_too_low_is_refused_and_never_moves(monkeypatch, ask):
    series = nvmwf.simulate(VoterModel(40, 2, 5), 10, np.arange(80) / 10, 1, seed=1)
    stop_at(monkeypatch, VoterModel(40, 2, 5, h=1.6))
    fit = nvmwf.fit_model(series, 40)
    with pytest.raises(nvmwf.AccuracyError, match="fit again from the first values epsilon1 = "):
        ask(fit)
    assert fit.model.h == pytest.approx(1.6)


def test_a_search_that_has_not_converged_is_no_fit(growth, monkeypatch):
    monkeypatch.setattr("nvmwf.fitting.search.maximize._MOST_STEPS", 1)
    monkeypatch.setattr("nvmwf.fitting.search.maximize._MOST_SIMPLEXES", 0)
    with pytest.raises(nvmwf.AccuracyError, match="has not converged"):
        nvmwf.fit_model(growth, model=LOGISTIC.replace(r=8, K=500, d=0.03))


def replicates(starts):
    """The first six samples of each run are too small to show where it began."""
    model = named_model("selection", 1000, epsilon1=0.1, epsilon2=0.1, h=2.5e-4, s=0.04)
    times, rng = 7 * np.arange(12), np.random.default_rng(1)
    sizes, tables = np.where(times < 40, 2, 20), []
    for run, start in enumerate(starts):
        share = nvmwf.simulate(model, start, times, 1, seed=run)["X"] / 1000
        tables.append(pd.DataFrame({"run": run, "t": times, "X": rng.binomial(sizes, share)}))
    return pd.concat(tables).assign(n=np.tile(sizes, len(starts)))


@pytest.mark.parametrize(
    ("starts", "assumed", "remedy"),
    [
        ([2] * 30, "uniform", "free a common start"),
        ([2] * 30, "stationary", "free a common start"),
        ([2] * 30, 100, "free start"),
        (range(10, 1000, 33), 500, "try 'uniform'"),
    ],
)
def test_a_wrong_start_fails_the_check_with_its_remedy(starts, assumed, remedy):
    fit = nvmwf.fit_model(replicates(starts), 1000, ["s", "h"], start=assumed, **SELECTION)
    assert fit.checks.set_index("test").loc["start", "p"] < 0.01
    assert remedy in fit.problems[0]


def test_a_wrong_start_is_found_without_any_first_rows_and_a_right_one_passes():
    series, given = replicates([2] * 30), SELECTION | {"h": 2.5e-4}
    series.loc[series["t"] == 0, ["X", "n"]] = 0
    wrong, right = (nvmwf.fit_model(series, 1000, ["s"], start=x, **given) for x in ("uniform", 2))
    assert "free a common start" in wrong.problems[0]
    assert right.checks.set_index("test").loc["start", "p"] > 0.01


def test_a_range_gives_one_prior_whether_the_rates_are_typed_or_not():
    paper = VoterModel(50, 2, 3, h=0.01)
    series = nvmwf.simulate(paper, 20, np.arange(10), 1, seed=1)
    typed = RateModel(50, "h*(N-X)*(2+X)", "h*X*(3+N-X)", h=0.01)
    for model in (paper, typed):
        fit = nvmwf.fit_model(series, model=model, free=["h"])
        prior = priors_between(fit, {"h": (1e-4, 0.1)})["h"]
        np.testing.assert_allclose(prior.ppf([0.025, 0.5, 0.975]), [1e-4, 10**-2.5, 0.1], 1e-3)


def test_wrong_arguments_are_named(growth):
    with pytest.raises(ValueError, match=r"^window"):
        nvmwf.fit_exponent(nvmwf.simulate(LOGISTIC, 5, [1, 2, 3], 10, seed=1), 0.3)
    with pytest.raises(ValueError, match=r"^bounds"):
        nvmwf.fit_model(growth, model=LOGISTIC, bounds=[1, 2])
    with pytest.raises(ValueError, match=r"^model: the series is impossible with the first values"):
        nvmwf.fit_model(growth, model=RateModel(60, "r*X", "0", r=1))
