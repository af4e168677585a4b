"""Rates that depend on t, against an ODE solver on the master equation."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

import nvmwf
from in_time import carried
from nvmwf import RateModel, VoterModel
from nvmwf.core.exact import time_steps
from oracles import LEVEL, Z, fit_p_value, grid

N = 40
X = np.arange(N + 1.0)
DOWN = "X*(2+N-X)"


def periodic(agents=N):
    return RateModel(agents, "(N-X)*(2+sin(2*pi*t)+X)", "X*(2-sin(2*pi*t)+N-X)")


def scaled(agents, g):
    return RateModel(agents, "g*t^(g-1)*(N-X)*(3+X)", "X*(4+N-X)*t^(g-1)*g", g=g)


def integrated(rates, law, times, breaks=()):
    """Return the law at each of the rising times."""
    laws = [law]
    for span in itertools.pairwise([0.0, *times]):
        laws.append(carried(rates, laws[-1], *span, breaks))
    return np.array(laws[1:])


def moments_of(laws):
    x = np.linspace(0, 1, laws.shape[1])
    mean = laws @ x
    return np.column_stack([mean, (laws * (x - mean[:, None]) ** 2).sum(axis=1)])


@pytest.mark.parametrize("times", [[1], [0, 0.3, 0.9005, 1], [1, 0.95]])
@pytest.mark.parametrize(
    ("model", "truth"),
    [
        (periodic(), [0.3888197425, 0.0519844321]),
        (
            RateModel(N, "(N-X)*(2+X+500*step(t-0.9)*step(0.901-t))", DOWN),
            [0.6321612283, 0.0400924068],
        ),
    ],
)
def test_a_periodic_rate_and_a_pulse(model, truth, times):
    table = nvmwf.exact_moments(model, 20, times)
    assert table.attrs["error"] <= 1.01e-6
    found = table.loc[table["t"] == 1, ["mean", "variance"]].iloc[0]
    np.testing.assert_allclose(found, truth, table.attrs["error"] + 2e-9)


@pytest.mark.parametrize(
    "pulse",
    [
        "0.5/w*step(t-0.9)*step(0.9+w-t)",
        "0.5/w/sqrt(pi)*exp(-((t-0.9)/w)^2)",
        "0.5/w*max(0, 1-abs(t-0.9)/w)",
        "0.25/w*(1-tanh((t-0.9)/w)^2)",
    ],
)
def test_no_pulse_is_missed_however_short(pulse):
    """In the limit it turns each agent up with the chance 1 - exp(-0.5)."""

    def rates(_):
        return (N - X) * (2 + X), X * (2 + N - X)

    (before,) = integrated(rates, 1.0 * (X == 20), [0.9])
    kicked = stats.binom.pmf(X[:, None] - X, N - X, -np.expm1(-0.5)) @ before
    laws = integrated(rates, kicked, [0.1])
    model = RateModel(N, f"(N-X)*(2+X+{pulse})", DOWN, w=1e-8)
    found = nvmwf.exact_moments(model, 20, [1])[["mean", "variance"]]
    np.testing.assert_allclose(found, moments_of(laws), 1e-6)
    assert fit_p_value(nvmwf.simulate(model, 20, [1], 5000, seed=1)["X"], laws[0]) > LEVEL


@pytest.mark.parametrize("agents", [100, 10**9])
@pytest.mark.parametrize("g", [0.1, 0.5, 2])
def test_a_shared_factor_changes_the_clock(agents, g):
    times, paper = np.geomspace(1e-4, 1, 5), VoterModel(agents, 3, 4)
    found = nvmwf.exact_moments(scaled(agents, g), 10, times)
    truth = nvmwf.exact_moments(paper, 10, times**g)
    np.testing.assert_allclose(found.iloc[:, 1:], truth.iloc[:, 1:], 1e-6)
    paths = nvmwf.simulate(scaled(agents, g), 10, times, 2000, seed=1)
    assert paths["t"].unique().tolist() == times.tolist()
    error = abs(grid(paths).mean(axis=0) / agents - truth["mean"])
    assert (error < Z * np.sqrt(truth["variance"] / 2000)).all()


@pytest.mark.parametrize("method", ["gillespie", "graded", "transition"])
def test_named_methods_follow_a_factor_that_is_zero_for_a_while(method):
    model = RateModel(N, "step(t-1)*(N-X)*2 + step(t-1)*(N-X)*X", f"{DOWN}*step(t-1)")
    count = grid(nvmwf.simulate(model, 5, [0.5, 1, 1.1], 5000, method=method, seed=1))
    assert (count[:, :2] == 5).all()
    law = nvmwf.exact_distribution(VoterModel(N, 2, 2), 5, [0.1])[0]
    assert fit_p_value(count[:, 2], law) > LEVEL


def test_a_factor_that_is_infinite_at_first_need_not_be_shared():
    """Independent agents, each of which has turned with the chance 1 - exp(-2 sqrt(t))."""
    times = np.array([1e-6, 0.1, 1])
    model = RateModel(N, "(N-X)/sqrt(t)", "0*X")
    assert model.without_time_factor() is None
    truth = stats.binom.pmf(X, N, -np.expm1(-2 * np.sqrt(times))[:, None])
    np.testing.assert_allclose(nvmwf.exact_distribution(model, 0, times), truth, atol=1e-6)


@pytest.mark.parametrize(
    ("growth", "times", "mean", "extinct"),
    [
        ("15-14.5*(t/365)*step(365-t)", [400], 0.4464434922, 0.5215942817),
        ("15-14.5*(t/365)*step(365-t)", [365, 400], 0.4464434922, 0.5215942817),
        ("15-14.7*step(t-10)*exp(-(t-10)/365)", [2000], None, 0.9571357267),
    ],
)
@pytest.mark.slow
def test_an_epidemic_dies_out_in_a_dip_that_no_time_observes(growth, times, mean, extinct):
    model = RateModel(500, f"({growth})*X*(1-x)", "X")
    assert nvmwf.exact_distribution(model, 450, times)[-1, 0] == pytest.approx(extinct, abs=1e-6)
    if mean:
        assert nvmwf.exact_moments(model, 450, times)["mean"].iloc[-1] == pytest.approx(mean, 1e-6)
    count = grid(nvmwf.simulate(model, 450, times, 4000, seed=1))[:, -1]
    assert abs((count == 0).mean() - extinct) < Z * np.sqrt(extinct * (1 - extinct) / 4000) + 0.005


def test_a_dip_of_a_polynomial_is_not_stepped_over():
    """Interval arithmetic calls it smooth, and the chain has forgotten it at any node."""
    model = RateModel(N, "(0.3+((t-3700)/5)^2)*X*(1-x)", "X")

    def rates(t):
        return (0.3 + ((t - 3700) / 5) ** 2) * X * (1 - X / N), X

    (law,) = integrated(rates, 1.0 * (X == 30), [1e4], np.arange(3600, 3800, 10))
    assert 0.1 < law[0] < 0.999
    np.testing.assert_allclose(nvmwf.exact_distribution(model, 30, [1e4])[0], law, atol=1e-6)


@pytest.mark.slow
def test_runs_keep_the_correlation_that_symmetry_hides_from_their_law():
    field = "tanh((1.2+t/1000)*(2*x-1))"
    model = RateModel(100, f"(N-X)*(1+{field})/2", f"X*(1-{field})/2")
    paths = nvmwf.simulate(model, "stationary", [0, 1000], 100_000, seed=1, tolerance=1e-3)
    products = (grid(paths) / 50 - 1).prod(axis=1)
    assert abs(products.mean() - 0.4662448388) < Z * stats.sem(products) + 2e-3


@pytest.mark.parametrize(
    ("up", "down", "time", "mean"),
    [
        ("5*step(t-3)*sqrt(t-3)", "X", 10, 12.190976),
        ("sqrt(t-3)*5*(1-step(3-t))", "X", 10, 12.190976),
        ("300*(t-0.1*floor(t/0.1))", "0.5*X", 2, 19.121640),
        ("300*mod(t, 0.1)", "0.5*X", 2, 19.121640),
        ("5*step(3-t)*exp(1000*(t-3))", "X", 4, 5 / 1001 / np.e),
        ("1+0.5*(-1)^floor(t)", "X", 2, (1 - 1 / np.e) * (1.5 / np.e + 0.5)),
    ],
)
def test_rates_as_people_type_them(up, down, time, mean):
    model = RateModel(150, up, down)
    assert 150 * nvmwf.exact_moments(model, 0, [time])["mean"][0] == pytest.approx(mean, 1e-6)
    count = nvmwf.simulate(model, 0, [time], 2000, seed=1)["X"]
    assert abs(count.mean() - mean) < Z * np.sqrt(mean / 2000) + 0.005 * mean


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("t*t", "t*t"),
        ("t*t", "t^2"),
        ("1/sqrt(t)", "t^-0.5"),
        ("(1-cos(t))", "2*sin(t/2)^2"),
        ("step(t-0.7)", "step(10*t-7)"),
    ],
)
def test_spelling_does_not_decide_a_stationary_start(one, other):
    model = RateModel(150, f"{one}*(N-X)*3", f"{other}*X")
    found = nvmwf.exact_distribution(model, "stationary", [0, 1])
    np.testing.assert_allclose(found, [stats.binom.pmf(range(151), 150, 0.75)] * 2, atol=1e-6)


def test_a_jump_to_rates_that_are_faster_than_floats_resolve_t():
    model = RateModel(N, "(N-X)*(1+3e15*step(t-1000))", "X*(1+1e15*step(t-1000))")
    found = nvmwf.exact_distribution(model, 0, [999, 1001])
    np.testing.assert_allclose(found, stats.binom.pmf(X, N, [[0.5], [0.75]]), atol=1e-6)


def test_a_kink_that_moves_with_the_state_needs_no_step_for_each(monkeypatch):
    """For large N the mean follows dx/dt = (1 - x)(1 + max(0, t - x)) - x, to order 1 / N."""
    taken, take_steps = [], time_steps.take_steps

    def counting(*arguments):
        taken.append(take_steps(*arguments))
        return taken[-1]

    monkeypatch.setattr(time_steps, "take_steps", counting)
    agents = 10_000
    found = nvmwf.exact_moments(RateModel(agents, "(N-X)*(1+max(0,t-x))", "X"), 0, [1])
    limit = solve_ivp(lambda t, x: (1 - x) * (1 + max(0, t - x[0])) - x, (0, 1), [0], rtol=1e-9)
    assert abs(found["mean"][0] - limit.y[0, -1]) < 1 / agents
    assert sum(steps for steps, _ in taken) < agents / 2


def test_a_stationary_start_is_the_law_of_the_first_rates():
    law = stats.betabinom.pmf(X, N, 2, 2)

    def rates(t):
        swing = np.sin(2 * np.pi * t)
        return (N - X) * (2 + swing + X), X * (2 - swing + N - X)

    laws = integrated(rates, law, [0, 0.4])
    found = nvmwf.exact_distribution(periodic(), "stationary", [0, 0.4])
    np.testing.assert_allclose(found, laws, atol=1e-6)
    paths = nvmwf.simulate(periodic(), "stationary", [0, 0.4], 5000, seed=1)
    assert min(map(fit_p_value, grid(paths).T, laws)) > LEVEL


def test_runs_by_time_steps_say_their_tolerance():
    paths = nvmwf.simulate(periodic(), "stationary", [0, 0.4], 5000, seed=1)
    assert (paths.attrs["source"], paths.attrs["tolerance"]) == ("time steps", 0.005)


def test_more_runs_by_time_steps_keep_the_earlier_ones():
    paths = nvmwf.simulate(periodic(), "stationary", [0, 0.4], 5000, seed=1)
    fewer = nvmwf.simulate(periodic(), "stationary", [0, 0.4], 7, seed=1)
    pd.testing.assert_frame_equal(fewer, paths[:14])


@pytest.mark.parametrize("is_shared", [False, True])
@pytest.mark.parametrize(
    ("factor", "message"),
    [
        ("(0.9999+sin(t))", r"up is -.* at X = \d+ \(N = 40, t = 4.7"),
        ("(1-2*step(t-3)*step(3+1e-9-t))", r"up is -.* at X = \d+ \(N = 40, t = 3\)"),
        ("sqrt(1-t)", r"up is nan at X = \d+ \(N = 40, t = "),
        ("t^-1", r"at X = \d+ cannot be integrated near t = 0"),
        ("(t*t-2)^-2", r"at X = \d+ cannot be integrated near t = 1.41"),
        ("(2+sin(1e7*t))", "too long to follow: lower the last time"),
    ],
)
def test_a_wrong_rate_is_refused_with_its_time_and_state(factor, message, is_shared):
    model = RateModel(N, f"(N-X)*{factor}", f"X*{factor}" if is_shared else "X")
    for call in (nvmwf.exact_moments, nvmwf.simulate):
        with pytest.raises((ValueError, nvmwf.AccuracyError), match=message):
            call(model, 20, [5])


@pytest.mark.parametrize("model", [periodic(), scaled(N, 2)])
def test_what_needs_constant_rates_is_refused(model):
    series = pd.DataFrame({"t": [0, 1, 2], "y": [3, 9, 4]})
    for call in (
        lambda: model.rates(3),
        lambda: nvmwf.stationary_distribution(model),
        lambda: nvmwf.exact_spectrum(model, [1]),
        lambda: nvmwf.exact_autocorrelation(model, [1]),
        lambda: nvmwf.exact_time_averaged_msd(model, 20, [1], 2),
        lambda: nvmwf.log_likelihood(model, series, alpha=1),
        lambda: nvmwf.fit_model(series, N, model=model),
    ):
        with pytest.raises(ValueError, match=r"^model has rates that depend on t"):
            call()


def test_other_methods_are_refused():
    with pytest.raises(ValueError, match="gillespie cannot follow rates that depend on t: set"):
        nvmwf.simulate(periodic(), 20, [1], method="gillespie")


def test_too_much_work_is_refused():
    with pytest.raises(ValueError, match="raising max_hours"):
        nvmwf.simulate(periodic(10**6), 20, [1000])
    with pytest.raises(nvmwf.AccuracyError, match="would take the exact solution about"):
        nvmwf.exact_moments(periodic(10**6), 20, [1000])
    with pytest.raises(nvmwf.AccuracyError, match="one factor that both rates share"):
        nvmwf.simulate(periodic(10**9), 20, [1])


def test_an_end_that_a_growing_rate_presses_on_is_named():
    with pytest.warns(UserWarning, match="presses on X = N"):
        nvmwf.exact_moments(RateModel(N, "20*t", "X"), 0, [4])
