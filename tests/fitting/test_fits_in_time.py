"""Likelihoods and fits with rates that depend on t, against LSODA's transition matrices."""

import ast
import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.linalg import expm

import nvmwf
from in_time import SEASONS, carried, random_case
from nvmwf import AccuracyError, RateModel, VoterModel
from oracles import Z, at_estimates

FIVE = pd.DataFrame({"t": [0, 0.3, 0.7, 1.2, 2], "X": [20, 27, 18, 25, 12]})
REPORTED = 2e-3


def jumping(agents=30, switch="step(t-date)", **values):
    return RateModel(agents, f"h*(N-X)*(2+jump*{switch}+X)", "h*X*(5+N-X)", **values)


def generator(model, t):
    up, down = np.broadcast_arrays(*model.rates_at(np.arange(model.agents + 1), t))
    return np.diag(up[:-1], 1) + np.diag(down[1:], -1) - np.diag(up + down)


def dense(model, times, jumps):
    """Return the matrix of each gap, for rates that are constant between the `jumps`."""
    matrices = []
    for begin, end in itertools.pairwise(times):
        edges = np.unique(np.clip([begin, end, *jumps], begin, end))
        matrices.append(np.eye(model.agents + 1))
        for a, b in itertools.pairwise(edges):
            matrices[-1] = matrices[-1] @ expm(generator(model, (a + b) / 2) * (b - a))
    return matrices


def stationary(model, t):
    q = generator(model, t)
    law = np.exp(np.append(0, np.cumsum(np.log(np.diag(q, 1) / np.diag(q, -1)))))
    return law / law.sum()


def seen(series, agents):
    x = np.arange(agents + 1)
    if "n" not in series:
        return [1.0 * (x == count) for count in series["X"]]
    return [stats.binom.pmf(count, n, x / agents) for count, n in series[["X", "n"]].to_numpy()]


def filtered(law, matrices, chances):
    """Return the log-likelihood, and the law after each row."""
    total, laws = 0.0, []
    for matrix, chance in zip([np.eye(law.size), *matrices], chances, strict=True):
        law = law @ matrix * chance
        total, law = total + np.log(law.sum()), law / law.sum()
        laws.append(law)
    return total, laws


def test_the_seasonal_model():
    assert nvmwf.log_likelihood(SEASONS, FIVE) == pytest.approx(-13.179084, abs=1e-5)
    assert nvmwf.log_likelihood(SEASONS, FIVE.assign(n=50)) == pytest.approx(-17.891640, abs=1e-5)


@pytest.mark.parametrize(
    "seed", [*range(1, 5), *(pytest.param(n, marks=pytest.mark.slow) for n in (0, *range(5, 40)))]
)
def test_random_rates(seed):
    case, rng = random_case(seed), np.random.default_rng([38, seed])
    n, last = case.model.agents, case.times[-1]
    times = np.append(np.sort(rng.uniform(0, last, 4)), last)
    times[0] *= seed % 2
    matrices = [
        carried(case.rates, np.eye(n + 1), *gap, case.breaks) for gap in itertools.pairwise(times)
    ]
    states = [int(rng.integers(1, n))]
    for matrix in matrices:
        chances = np.maximum(matrix[states[-1]], 0) ** 0.5  # so some steps are unlikely
        chances[chances < 1e-4] = 0
        states.append(rng.choice(n + 1, p=chances / chances.sum()))
    counts = pd.DataFrame({"t": times, "X": states})
    samples = counts.assign(X=rng.binomial(25, counts["X"] / n), n=25)
    truth = filtered(np.ones(n + 1), matrices, seen(counts, n))[0]
    assert nvmwf.log_likelihood(case.model, counts) == pytest.approx(truth, abs=REPORTED)
    truth = filtered(np.ones(n + 1) / (n + 1), matrices, seen(samples, n))[0]
    found = nvmwf.log_likelihood(case.model, samples, start="uniform")
    assert found == pytest.approx(truth, abs=REPORTED)


@pytest.mark.parametrize(
    ("switch", "jumps"),
    [
        ("step(t-date)", [0.7]),
        ("step(date-t)", [0.7]),
        ("step(t-date+0.2)*step(date-0.1999-t)*1e3", [0.5, 0.5001]),
        ("step(t^3-date)", [0.7 ** (1 / 3)]),
        ("step(t*date)", [0]),
        ("step(sin(t*date*10))", np.pi / 7 * np.arange(-3, 6)),
        ("(3+floor(t/date))", 0.7 * np.arange(-2, 4)),
        ("step(mod(t,date)-0.1)", np.add.outer(0.7 * np.arange(-2, 4), [0, 0.1]).ravel()),
    ],
)
@pytest.mark.parametrize("sizes", [{}, {"n": 40}], ids=["exact", "sampled"])
def test_jumps_with_replicates_that_begin_at_other_times(switch, jumps, sizes):
    model, truth = jumping(30, switch, h=1, jump=6, date=0.7), 0.0
    runs = [
        pd.DataFrame({"t": [-1, -0.2, 0.3, 0.7, 0.7, 1.2], "X": [3, 12, 9, 20, 20, 29], **sizes}),
        pd.DataFrame({"t": [0.7, 0.8, 2], "X": [15, 2, 25], **sizes}),
    ]
    for run in runs:
        first = stationary(model, run["t"][0]) if sizes else np.ones(31)
        truth += filtered(first, dense(model, run["t"], jumps), seen(run, 30))[0]
    series = pd.concat(runs, keys=["a", "b"], names=["run"]).reset_index()
    assert nvmwf.log_likelihood(model, series) == pytest.approx(truth, abs=1e-5)


@pytest.mark.parametrize("factor", ["(1+2*step(t-0.5))", "4*t", "1/sqrt(t)"])
@pytest.mark.parametrize("step", [8, 100, pytest.param(300, marks=pytest.mark.slow)])
def test_an_unlikely_step_keeps_its_digits(factor, step):
    """Each factor integrates to 2, so the step has Skellam's law."""
    model = RateModel(3000, f"{factor}*50*min(1,N-X)", f"{factor}*40*min(1,X)")
    series = pd.DataFrame({"t": [0, 1], "X": [1000, 1000 + step]})
    terms = stats.poisson.logpmf(step + np.arange(500), 100) + stats.poisson.logpmf(
        np.arange(500), 80
    )
    truth = np.logaddexp.reduce(terms)
    assert nvmwf.log_likelihood(model, series) == pytest.approx(truth, abs=REPORTED)


def test_an_impossible_step_is_told_from_one_that_is_too_unlikely():
    series = pd.DataFrame({"t": [0, 1], "X": [1000, 1700]})
    assert nvmwf.log_likelihood(RateModel(3000, "t*step(1500-X)", "X"), series) == -np.inf
    with pytest.raises(AccuracyError, match="too unlikely"):
        nvmwf.log_likelihood(RateModel(3000, "t", "t"), series)


@pytest.mark.parametrize(
    ("factor", "clock"),
    [
        ("(1+2*step(t-500))", lambda t: t + 2 * np.maximum(t - 500, 0)),
        ("(1+sin(t/58)/2)", lambda t: t - 29 * np.cos(t / 58)),
        ("t/500", lambda t: t**2 / 1000),
    ],
)
def test_polls_of_millions_follow_a_change_of_clock(factor, clock):
    model = RateModel(7e6, f"1e-5*{factor}*(N-X)*(23+X)", f"1e-5*{factor}*X*(82+N-X)")
    constant, t = VoterModel(7e6, 23, 82, h=1e-5), 30.0 * np.arange(30)
    x = nvmwf.simulate(constant, "stationary", t, 1, seed=1)["X"] / 7e6
    polls = pd.DataFrame({"t": t, "X": np.random.default_rng(1).binomial(1500, x), "n": 1500})
    truth = nvmwf.log_likelihood(constant, polls.assign(t=clock(t)))
    assert nvmwf.log_likelihood(model, polls) == pytest.approx(truth, abs=REPORTED)


@pytest.mark.parametrize("switch", ["step(t-1.3)*step(3.2-t)", "(1+sin(3*t))"])
@pytest.mark.slow
@pytest.mark.parametrize("sizes", [{}, {"n": 60}], ids=["exact", "sampled"])
def test_states_residuals_and_forecast(switch, sizes):
    times, x = np.arange(12) / 4, np.arange(31) / 30
    series = nvmwf.simulate(jumping(30, switch, h=1, jump=5), 9, times, 1, seed=1)[["t", "X"]]
    if sizes:
        series = series.assign(X=np.random.default_rng(1).binomial(60, series["X"] / 30), **sizes)
    fit = nvmwf.fit_model(
        series, model=jumping(30, switch, h=1, jump=5), free=["jump"], start="stationary"
    )

    def rates(t):
        return fit.model.rates_at(np.arange(31), t)

    gaps = itertools.pairwise([*times, 3.0, 4.0])
    *matrices, near, far = (carried(rates, np.eye(31), *gap, [1.3, 3.2]) for gap in gaps)
    chances = seen(series, 30)
    laws = filtered(stationary(fit.model, 0), matrices, chances)[1]
    later, means = np.ones(31), []
    for row in reversed(range(12)):
        means.append(laws[row] * later @ x / (laws[row] @ later))
        later = matrices[row - 1] @ (later * chances[row])
    assert fit.states["mean"].tolist() == pytest.approx(means[::-1], abs=1e-5)
    ahead = [laws[-1] @ near @ x, laws[-1] @ near @ far @ x]
    assert fit.forecast([3, 4], at_estimates(fit))["mean"].tolist() == pytest.approx(
        ahead, abs=1e-4
    )

    quantiles = fit.residuals["quantile"].to_numpy()[-11:]
    for law, matrix, count, quantile in zip(
        laws, matrices, series["X"][1:], quantiles, strict=False
    ):
        below = [stats.binom.cdf(k, 60, x) if sizes else x <= k / 30 for k in (count - 1, count)]
        assert law @ matrix @ below[0] - 1e-4 <= quantile <= law @ matrix @ below[1] + 1e-4


@pytest.fixture(scope="module")
def change():
    """A fit with a free date, in years, and the log-likelihood on a grid of jumps and dates."""
    times = 1990 + np.arange(41) / 4
    series = nvmwf.simulate(jumping(h=0.2, jump=9, date=6.1), 9, times - 1990, 1, seed=4)
    fit = nvmwf.fit_model(
        series.assign(t=times), model=jumping(h=0.2, jump=0, date=0), free=["jump", "date"]
    )
    count, jumps, parts = series["X"].to_numpy(), np.linspace(-1.9, 30, 160), np.arange(8) / 8
    grid, before = [], generator(jumping(h=0.2, jump=0, date=0), 1)
    for jump in jumps:
        after = generator(jumping(h=0.2, jump=jump, date=0), 1)
        across = np.log([expm(before * s / 4) @ expm(after * (1 - s) / 4) for s in [*parts, 1]])
        terms = across[:, count[:-1], count[1:]]
        rest = (np.cumsum(terms[-1]) - terms[-1]) + (terms[0].sum() - np.cumsum(terms[0]))
        grid.append((rest + terms[:-1]).T.ravel())
    return fit, jumps, np.add.outer(times[:-1], parts / 4).ravel(), np.array(grid)


def test_a_date_is_found_from_any_first_value(change):
    fit, jumps, dates, grid = change
    assert fit.log_likelihood >= grid.max() - 1e-3
    jump, date = fit.parameters[["estimate", "low", "high"]].to_numpy()
    # The drop of a change point's likelihood at 95%, and the chi-square's.
    drop = optimize.brentq(lambda d: (1 - np.exp(-d)) ** 2 - 0.95, 1, 9)
    inside = dates[grid.max(axis=0) > fit.log_likelihood - drop]
    assert date[1:] == pytest.approx(inside[[0, -1]], abs=1 / 32)
    inside = jumps[grid.max(axis=1) > fit.log_likelihood - 1.92]
    assert jump[1:] == pytest.approx(inside[[0, -1]], abs=0.21)
    assert f"date = {date[0]:.6g} (95%: {date[1]:.6g} to" in fit.summary()


def test_the_posterior_of_a_date(change):
    fit, _, dates, grid = change
    draws = fit.posterior(1000, priors={"jump": stats.uniform(-1.9, 31.9)})
    density = np.exp(grid - grid.max()).sum(axis=0)
    below = (np.cumsum(density) - density / 2) / density.sum()
    for share in (0.025, 0.5, 0.975):
        error = np.sqrt(share * (1 - share) / draws.attrs["effective_draws"]["date"])
        found = np.interp(draws["date"].quantile(share), dates, below)
        assert found == pytest.approx(share, abs=Z * error)


def test_an_amplitude_stops_where_a_rate_would_be_briefly_negative():
    model = RateModel(20, "(N-X)*(3+a*sin(2.1*t)+X)", "X*(3+N-X)", a=1)
    series = nvmwf.simulate(
        RateModel(20, "(N-X)*(max(0,3+9*sin(2.1*t))+X)", "X*(3+N-X)"),
        9,
        np.arange(30) / 3,
        1,
        seed=1,
    )
    fit = nvmwf.fit_model(series, model=model)
    assert fit.model.parameters["a"] == pytest.approx(3, 1e-6)
    assert fit.parameters["high"][0] == pytest.approx(3, 1e-3)


def test_a_trend_that_turns_a_rate_negative_later_costs_only_the_forecast():
    model = RateModel(20, "a*(N-X)*(3.1-t)", "X", a=1)
    fit = nvmwf.fit_model(nvmwf.simulate(model, 9, np.arange(7) / 2, 1, seed=1), model=model)
    with pytest.warns(UserWarning, match="no forecast, since up is -"):
        fit.plot(pd.DataFrame({"a": [0.9, 1.1]}))


@pytest.mark.slow
def test_the_remedy_of_a_break_is_a_call_that_mends_it():
    series = nvmwf.simulate(jumping(h=1, jump=25, date=5), 9, np.arange(60) / 6, 1, seed=1)
    (problem,) = [x for x in nvmwf.fit_model(series, 30, h=1).problems if "change near" in x]
    call = ast.parse(problem.splitlines()[1], mode="eval").body
    made, *options = call.keywords
    assert ast.unparse(call).startswith("nvmwf.fit_model(series, model=nvmwf.RateModel(30, ")
    model = RateModel(30, **{x.arg: ast.literal_eval(x.value) for x in made.value.keywords})
    fit = nvmwf.fit_model(
        series, model=model, **{x.arg: ast.literal_eval(x.value) for x in options}
    )
    assert fit.model.parameters["date"] == pytest.approx(5, abs=0.5)
    assert not fit.problems


@pytest.mark.parametrize(
    ("model", "series", "message"),
    [
        (SEASONS, FIVE.rename(columns={"X": "y"}), "a fit of y needs constant"),
        (jumping(10**8, h=1, jump=1, date=1), FIVE, "exact counts take at most 1e"),
        (jumping(10**7, "sin(t*date)", h=1, jump=1, date=9), FIVE * [1, 10**5], "only in jumps"),
        (jumping(30, "step(sin(t*date))", h=1, jump=1, date=1e6), FIVE % 30, "jump less often"),
        (jumping(10**7, "floor(t*date)", h=1, jump=1, date=9), FIVE, "fill the memory"),
        (jumping(40, "t*date", h=1, jump=-9, date=1), FIVE, r"up is -.* t = "),
    ],
)
def test_what_cannot_be_fitted_is_refused(model, series, message):
    with pytest.raises((ValueError, AccuracyError), match=message):
        nvmwf.fit_model(series, model=model, free=["h"] if model.parameters else ["alpha"])
