"""A scan's quantities: their exact values, and whether their standard errors hold."""

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import trapezoid

import nvmwf
from in_time import SEASONS
from nvmwf.analyses.passage import binned_passages
from nvmwf.analyses.scans.estimates import SetResults
from nvmwf.analyses.scans.quantities import Quantity
from nvmwf.core.lattices import Thresholds
from nvmwf.core.simulation.request import Request
from nvmwf.core.support.arrays import stack_rows
from oracles import LEVEL, Z, grid

BINDER = "1 - mean((2*x - 1)^4) / (3 * mean((2*x - 1)^2)^2)"
SUSCEPTIBILITY = "N * (mean((2*x - 1)^2) - mean(abs(2*x - 1))^2)"
SAMPLES = 300  # of each size, over which the errors are judged


def critical(agents):
    return nvmwf.RateModel(agents, "(N - X) * (0.25 + x^2)", "X * (0.25 + (1 - x)^2)")


def of_states(model, text, states=()):
    count = np.reshape(states, (-1, 1)) * 1.0
    blocks = [(count, np.full_like(count, model.agents))] * bool(count.size)
    request = Request.checked(model, "stationary", [1.0])
    return SetResults(request, {}, lambda: blocks, None, list).estimate(Quantity("q", text, []))


def assert_errors_hold(estimates):
    """The deviations over their errors are standard normal, so 95% of them are within 1.96."""
    z = np.array([(each.sampled - each.exact) / each.sampled_se for each in estimates])
    assert stats.binomtest(int((abs(z) < 1.96).sum()), z.size, 0.95).pvalue > LEVEL
    assert abs(z.std() - 1) < Z / np.sqrt(2 * z.size)


@pytest.mark.parametrize(("agents", "cumulant"), [(100, 0.295839), (10**5, 0.271324)])
def test_the_binder_cumulant_at_the_critical_point(agents, cumulant):
    found = of_states(critical(agents), BINDER)
    assert found.exact == pytest.approx(cumulant, abs=5e-7)
    assert np.isnan([found.sampled, found.sampled_se]).all()


@pytest.mark.parametrize("text", [BINDER, SUSCEPTIBILITY, "sqrt(variance(x)) / mean(v)"])
def test_errors_of_averages_cover_the_exact_value(text):
    model, rng = critical(100), np.random.default_rng(28)
    samples = rng.choice(101, (SAMPLES, 1000), p=nvmwf.stationary_distribution(model))
    assert_errors_hold([of_states(model, text, states) for states in samples])


NEUTRAL = nvmwf.RateModel(100, "x * (1 - x)", "x * (1 - x)")


def fixation_results(start, chunks):
    request = Request(NEUTRAL, start, np.array([1e7]), thresholds=Thresholds(0, 100))
    table = stack_rows([binned_passages(request, list, 0)[0]])
    return [SetResults(request, {}, list, table, lambda chunk=chunk: chunk) for chunk in chunks]


def test_the_conditional_fixation_time():
    (alone,) = fixation_results(1, [[]])
    assert alone.estimate(Quantity("T", "upper_mean", [])).exact == pytest.approx(9900, 1e-10)


def test_errors_of_passage_statistics():
    runs = 400
    drawn = nvmwf.sample_passages(NEUTRAL, 30, 0, 100, horizon=1e7, runs=runs * SAMPLES, seed=28)
    columns = {name: drawn[name].to_numpy().reshape(SAMPLES, runs) for name in drawn}
    chunks = [[{k: x[n] for k, x in columns.items()}] for n in range(SAMPLES)]
    samples = fixation_results(30, chunks)
    for text in ("upper_mean", "lower_mean / passage_mean", "upper_probability * upper_mean"):
        assert_errors_hold([each.estimate(Quantity("q", text, [])) for each in samples])


def test_a_parameter_may_be_called_mean():
    model = nvmwf.RateModel(10, "mean * (N - X)", "X", mean=3)
    results = SetResults(Request.checked(model, "stationary", [1]), {"mean": 3}, list, None, list)
    found = results.estimate(Quantity("q", "mean * mean(x / mean)", ["mean"]))
    assert found.exact == pytest.approx(0.75)


AMPLITUDE = "2*sqrt(average(x*sin(2*pi*t))^2 + average(x*cos(2*pi*t))^2)"


def averaged(model, start, times, text, runs=None):
    blocks = [] if runs is None else [(runs, np.full_like(runs, model.agents))]
    request = Request.checked(model, start, times)
    return SetResults(request, {}, lambda: blocks, None, list).estimate(Quantity("q", text, []))


def test_the_response_over_a_period():
    found = averaged(SEASONS, 20, np.linspace(5, 6, 41), AMPLITUDE)
    assert found.exact == pytest.approx(0.134257, abs=5e-7)


def test_the_error_of_an_average_allows_for_the_correlation_within_a_run():
    model, times = nvmwf.VoterModel(40, 2, 2), np.linspace(0.1, 1, 10) ** 2
    runs = grid(nvmwf.simulate(model, 5, times, 200 * SAMPLES, seed=38)).reshape(SAMPLES, 200, -1)
    assert_errors_hold([averaged(model, 5, times, "average(v*t) / mean(x)", x) for x in runs])


@pytest.mark.parametrize("agents", [50, 10**9])
@pytest.mark.parametrize("factor", ["1", "2*t"])
def test_an_average_is_the_trapezoid_rule_on_the_exact_means(agents, factor):
    model = nvmwf.RateModel(agents, f"{factor}*(N-X)*(1+X)", f"{factor}*X*(3+N-X)")
    times = np.array([0.1, 0.2, 0.5, 1.1])
    mean = 0.25 + 0.25 * np.exp(-4 * (times if factor == "1" else times**2))
    found = averaged(model, agents // 2, times, "average(x*cos(3*t))")
    assert found.exact == pytest.approx(trapezoid(mean * np.cos(3 * times), times), 1e-6)
    assert averaged(model, agents // 2, times[-1:], "average(x)").exact == pytest.approx(mean[-1])


def test_an_average_that_symmetry_cancels_is_zero():
    found = averaged(nvmwf.VoterModel(40, 2, 2), 20, [1, 2], "average((2*x - 1) * t)")
    assert found.exact == 0 < found.zero_error < 1e-9


def test_a_parameter_may_be_called_average():
    results = SetResults(Request.checked(SEASONS, 20, [0]), {"average": 3}, list, None, list)
    assert results.estimate(Quantity("q", "average * average(x)", ["average"])).exact == 1.5
