"""Typed models with tiny rates, rates of 0, and ends that cut a rate."""

import math

import numpy as np
import pytest
from scipy import special, stats

import nvmwf
from nvmwf import BirthDeathChain, RateModel
from oracles import Z, generator, passage_sums, transition


def test_a_threshold_rule_whose_rates_all_but_vanish():
    model = RateModel(500, "x*(1-x)/(1+exp(-(X-N/3)))", "x*(1-x)/(1+exp(X-N/3))")
    law = nvmwf.first_passage(model, 166, 0, 500)
    assert law.upper_probability == pytest.approx(0.2428706868, abs=1e-10)
    assert law.mean == pytest.approx(passage_sums(*model.rates(np.arange(501)), 166)[1], 1e-9)
    parts = law.lower_probability * law.lower_mean + law.upper_probability * law.upper_mean
    assert parts == pytest.approx(law.mean, 1e-10)
    runs = nvmwf.sample_passages(model, 166, 0, 500, horizon=1e6, runs=2000, seed=1)
    assert abs((runs["X"] == 500).mean() - 0.24287) < Z * math.sqrt(0.25 / 2000)


def test_a_birth_rate_that_falls_off_exponentially():
    model, small = (RateModel(agents, "2*X*exp(-X/3)", "X") for agents in (1000, 40))
    chain = BirthDeathChain(*small.rates(np.arange(41)))
    truth = transition(generator(chain), 3)[5]
    np.testing.assert_allclose(nvmwf.exact_distribution(model, 5, [3])[0, :41], truth, atol=1e-11)
    law, same = (nvmwf.first_passage(each, 5, 0) for each in (model, chain))
    assert (law.mean, law.variance) == pytest.approx((same.mean, same.variance), 1e-12)
    paths = nvmwf.simulate(model, 5, np.arange(1, 7), 1, seed=1)
    steps = transition(generator(chain), 1)[paths["X"][:-1], paths["X"][1:]]
    assert nvmwf.log_likelihood(model, paths) == pytest.approx(np.log(steps).sum(), abs=1e-6)


@pytest.mark.parametrize("seed", range(25))
def test_random_chains_with_tiny_rates(seed):
    rng = np.random.default_rng(seed)
    agents = int(rng.integers(3, 25))
    rates = 10 ** rng.uniform(-1, 1, (2, agents + 1))
    tiny = rng.random(rates.shape) < 0.15
    rates[tiny] = 10 ** rng.uniform(-320, -100, tiny.sum())
    rates[0, -1] = rates[1, 0] = 0
    chain, start = BirthDeathChain(*rates), int(rng.integers(1, agents))
    truth, x = transition(generator(chain), 2)[start], np.arange(agents + 1) / agents
    np.testing.assert_allclose(nvmwf.exact_distribution(chain, start, [2])[0], truth, atol=1e-10)
    assert nvmwf.exact_moments(chain, start, [2])["mean"][0] == pytest.approx(truth @ x, 1e-9)
    assert nvmwf.stationary_distribution(chain).sum() == pytest.approx(1)
    for method in ("gillespie", "transition"):
        paths = nvmwf.simulate(chain, start, [2], 300, method=method, seed=1)
        assert abs(paths["X"].mean() / agents - truth @ x) < Z * 0.5 / math.sqrt(300)
    with np.errstate(over="ignore"):
        chance, mean = passage_sums(*rates, start)
    if mean > 1e300:
        with pytest.raises(nvmwf.AccuracyError, match="exceeds 1e300"):
            nvmwf.first_passage(chain, start, 0, agents)
    else:
        law = nvmwf.first_passage(chain, start, 0, agents)
        assert law.mean == pytest.approx(mean, 1e-9)
        assert law.upper_probability == pytest.approx(chance, rel=1e-9, abs=1e-300)


def test_probability_that_presses_on_a_cut_end_is_warned_of():
    full = RateModel(100, "200", "X")
    for call in (
        lambda: nvmwf.exact_moments(full, 0, [5]),
        lambda: nvmwf.exact_distribution(full, 0, [5]),
        lambda: nvmwf.stationary_distribution(full),
        lambda: nvmwf.exact_spectrum(full, [1]),
        lambda: nvmwf.simulate(full, 0, [5], 2),
        lambda: nvmwf.first_passage(full, 95, lower=90),
        lambda: nvmwf.sample_passages(full, 95, lower=90, horizon=5, runs=2),
    ):
        with pytest.warns(UserWarning, match="presses on X = N = 100, where up is cut to 0"):
            call()
    with pytest.warns(UserWarning, match="presses on X = 0, where down is cut to 0"):
        nvmwf.exact_moments(RateModel(100, "1", "3"), 5, [10])

    # Any warning fails a test: none comes before the end is felt, or where it is meant.
    nvmwf.exact_moments(full, 0, [0.2])
    nvmwf.first_passage(full, 50, upper=100)
    nvmwf.exact_moments(RateModel(100, "200 * min(1, N - X)", "X"), 0, [5])
    roomy = nvmwf.stationary_distribution(full.replace(agents=400))
    np.testing.assert_allclose(roomy, stats.poisson(200).pmf(np.arange(401)), atol=1e-14)


def test_an_infinite_passage_names_the_rate_that_is_zero():
    model = RateModel(200, "(N - X) * (2 + 2*tanh(X - 50))", "X * (2 + 2*tanh(50 - X))")
    with pytest.warns(UserWarning, match=r"infinite, since up is 0 at X = 3[01]: if rounding"):
        assert nvmwf.first_passage(model, 40, upper=60).mean == math.inf
    lost = nvmwf.first_passage(nvmwf.VoterModel(20, 0, 1), 5, upper=20)
    assert lost.notes == ["the mean passage time is infinite, since up is 0 at X = 0"]


def test_glaubers_rates_do_not_round_to_zero():
    model, count = RateModel(30, "1 + tanh(X - 25)", "1 - tanh(25 - X) / 2"), np.arange(30)
    np.testing.assert_allclose(model.rates(count)[0], 2 * special.expit(2 * (count - 25)), 1e-14)
    mirrored = RateModel(30, "0", "1 - tanh(X + 0*t)")
    assert mirrored.rates_at(30, 1)[1] == pytest.approx(2 * math.exp(-60), rel=1e-14, abs=0)
    assert mirrored.enclosures_in_time(np.array([30]), np.zeros(1), np.ones(1))[1].low > 0
    rising = RateModel(30, "(1 + tanh(X - 25)) * min(1, N - X)", "0")
    mean = (1 + np.exp(2.0 * (25 - count))).sum() / 2
    assert nvmwf.first_passage(rising, 0, upper=30).mean == pytest.approx(mean)


def test_a_rate_of_zero_in_one_state_of_many_traps():
    model = RateModel(6000, "X*(N-X)/N", "X*min(1,abs(X-2002))")
    with pytest.raises(ValueError, match="stationary law is not unique"):
        nvmwf.simulate(model, "stationary", [1])
    assert nvmwf.simulate(model, 3000, [9], 20, seed=1)["X"].min() == 2002


def test_a_variance_far_below_the_square_of_the_mean():
    found = nvmwf.exact_moments(
        RateModel(40, "X * min(1, N - X)", "0"), 1, [100], observable="exp(X)"
    )
    # A Yule process from 1 is geometric.
    below = np.arange(1, 40)
    truth = math.exp(-100) * ((np.exp(40) - np.exp(below)) ** 2).sum()
    assert truth == pytest.approx(7.831e-8, 1e-4)
    assert found["variance"][0] == pytest.approx(truth, rel=max(found.attrs["error"], 1e-12), abs=0)
