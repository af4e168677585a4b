"""Skewness and kurtosis against closed forms and plain solves, and their standard errors."""

import itertools

import numpy as np
import pytest
from scipy import stats

import nvmwf
from in_time import SEASONS, carried
from nvmwf import RateModel, VoterModel
from nvmwf.analyses.scans import estimates
from nvmwf.analyses.scans.estimates import scan_table
from nvmwf.analyses.scans.quantities import Quantity
from nvmwf.core.exact.kurtosis import skewness_and_kurtosis
from nvmwf.core.models.observable import SHARE, Observable
from nvmwf.core.simulation.request import Request
from oracles import Z

ACCURACY = {"rel": 1e-5, "abs": 1e-5}


def shape_of(values, law):
    deviations = values - law @ values
    return [law @ deviations**k / (law @ deviations**2) ** (k / 2) for k in (3, 4)]


def results(model, start, times, states=(), alpha=None):
    blocks = [(part * 1.0, np.full(part.shape, model.agents)) for part in states]
    request = Request.checked(model, start, times, alpha)
    return estimates.SetResults(request, {}, lambda: blocks, None, list, every_time=True)


def estimate(found, text, row):
    return found.estimate(Quantity("q", text, [], has_time=True), row)


def test_a_small_chain_from_near_its_end():
    found = results(VoterModel(200, 3, 3), 2, [0, 0.001, 0.01, 0.1], alpha=2)
    expected = {
        "skewness(v)": [0.18046169, 0.21428856, 0.91040199],
        "kurtosis(v)": [3.04515256, 2.93328252, 4.98713319],
    }
    for text, values in expected.items():
        assert [estimate(found, text, row).exact for row in (-3, -2, -1)] == pytest.approx(values)
    at_start = {"q": estimate(found, "kurtosis(v)", -4)}
    assert np.isnan(at_start["q"].exact)
    notes = scan_table([({"t": 0}, at_start)])[1]["notes"]["q"]
    assert notes == ["no exact value, as there is no spread, for 1 points"]


@pytest.mark.parametrize("agents", [10, 10**5])
def test_agents_who_switch_alone_are_binomial(agents):
    times = np.geomspace(1e-9, 3, 8)
    found = skewness_and_kurtosis(RateModel(agents, "N-X", "2*X"), 0, times, SHARE)
    skewness, excess = stats.binom.stats(agents, -np.expm1(-3 * times) / 3, moments="sk")
    assert found[:2] == pytest.approx(np.array([skewness, excess + 3]), **ACCURACY)
    assert found[2].max() < 1e-5


@pytest.mark.parametrize("agents", [10**5, pytest.param(10**9, marks=pytest.mark.slow)])
def test_a_large_population_ends_in_the_beta_binomial_law(agents):
    found = skewness_and_kurtosis(VoterModel(agents, 3, 4), 10, np.array([1e-4, 5.0]), SHARE)
    skewness, excess = stats.betabinom.stats(float(agents), 3.0, 4.0, moments="sk")
    assert found[:2, 1] == pytest.approx([skewness, excess + 3], **ACCURACY)


@pytest.mark.parametrize("seed", range(12))
def test_heavy_tails_against_uniformization(seed):
    """Runs with a chance of 1e-20 and less may carry the fourth moment of y."""
    rng, times = np.random.default_rng([49, seed]), np.array([1e-3, 1e-2, 0.05, 0.3])
    model = VoterModel(int(rng.integers(30, 150)), *rng.uniform(0.2, 6, 2))
    start, observable = int(rng.integers(0, 10)), Observable(rng.choice([0.2, 0.4, 1, -0.5]))
    states = np.arange(model.agents + 1)
    (up, down), values = model.rates(states), observable(states, model.agents)
    pace, laws = (up + down).max(), [1.0 * (states == start)]
    for _ in range(int(2 * pace * times[-1]) + 400):
        rising, falling = laws[-1] * up / pace, laws[-1] * down / pace
        staying = laws[-1] * np.maximum(1 - (up + down) / pace, 0)
        laws.append(staying + np.roll(rising, 1) + np.roll(falling, -1))
    weights = stats.poisson.pmf(np.arange(len(laws)), pace * times[:, None])
    truth = np.transpose([shape_of(values, law) for law in weights @ laws])
    found = skewness_and_kurtosis(model, start, times, observable)
    assert found[2].max() < 1e-5
    assert found[:2] == pytest.approx(truth, **ACCURACY)


def test_rates_that_depend_on_t():
    states, times = np.arange(SEASONS.agents + 1), np.array([0.1, 0.6, 2.0])
    law, truth = 1.0 * (states[None] == 5), []
    for gap in itertools.pairwise([0, *times]):
        law = carried(lambda t: SEASONS.rates_at(states, t), law, *gap, [])
        truth.append(shape_of(states, law[0]))
    found = skewness_and_kurtosis(SEASONS, 5, times, SHARE)
    assert found[:2] == pytest.approx(np.transpose(truth), **ACCURACY)
    assert found[2].max() < 1e-5


@pytest.mark.parametrize("text", ["skewness(x)", "kurtosis(x) - skewness(x)^2"])
def test_a_standard_error_is_the_scatter_of_many_samples(text):
    model, rng, samples = VoterModel(50, 2, 4), np.random.default_rng(1), 200
    states = stats.betabinom.rvs(50, 2, 4, size=(samples, 3000, 1), random_state=rng)
    found = [estimate(results(model, "stationary", [1.0], [each]), text, -1) for each in states]
    z = np.array([(each.sampled - each.exact) / each.sampled_se for each in found])
    assert abs(z.mean()) < Z / np.sqrt(samples)
    assert abs(z.std() - 1) < Z / np.sqrt(2 * samples)


def test_every_time_has_its_own_runs_however_few_are_read_at_once(monkeypatch):
    model, times = VoterModel(50, 2, 4), np.arange(1, 8) / 10
    count = nvmwf.simulate(model, 5, times, 400, seed=1)["X"].to_numpy().reshape(400, 7)
    monkeypatch.setattr(estimates, "_STATES_AT_ONCE", 1000)
    found = results(model, 5, times, [count[:150], count[150:]])
    sampled = [estimate(found, "skewness(x) / t", row).sampled for row in range(-7, 0)]
    assert sampled == pytest.approx(stats.skew(count) / times)
