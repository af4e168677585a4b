import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import nvmwf
from nvmwf import BirthDeathChain, VoterModel
from nvmwf.core.lattices import full_lattice
from nvmwf.fitting.likelihood.counts import log_transitions
from oracles import dense_filter, generator, polls, random_chain, transition


def one_step(model, source, target, time):
    return nvmwf.log_likelihood(model, pd.DataFrame({"t": [0, time], "X": [source, target]}))


@pytest.mark.parametrize("seed", range(120))
def test_log_p_matches_non_negative_dense_arithmetic_down_to_minus_300(seed):
    rng = np.random.default_rng(seed)
    model = random_chain(rng, 150)
    matrix = generator(model)
    time = 10 ** rng.uniform(-2, 4) / np.median([-rate for rate in np.diag(matrix) if rate] or [1])
    sources, targets = rng.integers(model.agents + 1, size=(2, 40))
    targets[:10] = np.clip(sources[:10] + rng.integers(-3, 4, 10), 0, model.agents)
    truth = transition(matrix, time, terms=200)[sources, targets]
    kept = truth > np.exp(-300)
    steps = sources[kept], targets[kept], np.full(kept.sum(), time)
    found = log_transitions(full_lattice(model, 0), *steps)
    np.testing.assert_allclose(found, np.log(truth[kept]), 0, 1e-6)


@pytest.mark.parametrize("count", [0, 40, 9000, 10_000, 10_400, 30_000])
def test_a_poisson_counter_far_beyond_the_range_of_a_float(count):
    up = np.append(np.ones(40_000), 0)
    found = one_step(BirthDeathChain(up, 0 * up), 0, count, 1e4)
    assert found == pytest.approx(stats.poisson.logpmf(count, 1e4), abs=1e-6, rel=1e-9)


@pytest.mark.parametrize(("target", "time"), [(300_000, 50), (999_000, 50), (0, 50)])
def test_a_million_agents_forget_their_start(target, time):
    found = one_step(VoterModel(10**6, 2, 5), 400_000, target, time)
    ways = -np.log(10**6 + 1) - special.betaln(target + 1, 10**6 - target + 1)
    truth = ways + special.betaln(2 + target, 5 + 10**6 - target) - special.betaln(2, 5)
    assert found == pytest.approx(truth, abs=1e-6)


def test_a_million_agents_match_the_solver():
    model = VoterModel(10**6, 2, 5, eta=0)
    law = nvmwf.exact_distribution(model, 400_000, 1e-4)[0]
    assert one_step(model, 400_000, 415_000, 1e-4) == pytest.approx(np.log(law[415_000]), abs=1e-6)


def test_a_million_agents_keep_detailed_balance_in_the_far_tail():
    model = VoterModel(10**6, 2, 5, eta=0)
    logs = np.log(nvmwf.exact_distribution(model, "stationary", 0)[0, [400_000, 700_000]])
    there, back = (
        one_step(model, *ends, 1e-4) for ends in ((400_000, 700_000), (700_000, 400_000))
    )
    assert there < -300
    assert logs[0] + there == pytest.approx(logs[1] + back, abs=1e-6)


def test_only_an_impossible_step_is_minus_infinity():
    chain = BirthDeathChain([1, 0, 1, 0], [0, 1, 1, 0])
    assert (
        one_step(chain, 0, 2, 1) == one_step(chain, 3, 2, 1) == one_step(chain, 0, 1, 0) == -np.inf
    )
    assert one_step(chain, 3, 3, 1) == pytest.approx(0, abs=1e-9)
    assert one_step(chain, 2, 2, 1e4) == pytest.approx(-2e4, rel=1e-9)


def test_replicates_and_uneven_times_add_up_in_any_row_order():
    model, times = VoterModel(60, 2, 0.5, eta=0), np.cumsum([0, 0.001, 0.3, 0.02, 0.02, 5])
    paths = nvmwf.simulate(model, 30, times, 4, seed=1)
    counts = paths["X"].to_numpy().reshape(4, -1)
    laws = [transition(generator(model), gap) for gap in np.diff(times)]
    truth = sum(np.log(law[counts[:, n], counts[:, n + 1]]).sum() for n, law in enumerate(laws))
    assert nvmwf.log_likelihood(model, paths.sample(frac=1, random_state=1)) == pytest.approx(truth)


@pytest.mark.parametrize("overdispersion", [0, 1e-13, 0.002, 0.3])
@pytest.mark.parametrize(
    "model",
    [
        VoterModel(80, 3, 5, h=0.02),
        VoterModel(80, 300, 2, h=1e-5),
        VoterModel(80, 0.1, 0.2, 0, 0.1),
    ],
    ids=["near", "far", "bimodal"],
)
def test_sampled_counts_match_a_dense_filter(model, overdispersion):
    series = polls(VoterModel(80, 3, 5, h=0.02), 25, 400, seed=1, runs=2)
    series.loc[3, "t"] = series.loc[2, "t"]
    truth = dense_filter(model, series, overdispersion if overdispersion > 1e-9 else 0)[0]
    found = nvmwf.log_likelihood(model, series, overdispersion=overdispersion)
    assert found == pytest.approx(truth, abs=1e-5)


@pytest.mark.parametrize("epsilons", [(3, 5), (0.2, 0.3), (40, 10)])
def test_a_coarse_lattice_settles_on_the_value_of_every_state(epsilons):
    model = VoterModel(15_000, *epsilons, h=0.003)
    series = polls(model, 40, 1000, seed=2)
    whole = nvmwf.log_likelihood(BirthDeathChain(*model.rates(np.arange(15_001))), series)
    assert nvmwf.log_likelihood(model, series) == pytest.approx(whole, abs=2e-3)


TILTED = "(N-X)*exp(b*(2*x-1)+f/N)", "X*exp(-b*(2*x-1))"


@pytest.mark.parametrize(
    ("model", "count"),
    [
        (nvmwf.named_model("q-voter", 3000, p=0.07, q=2.8), 20),
        (nvmwf.named_model("q-voter", 10**6, p=0.2, q=4), 430),
        (nvmwf.RateModel(10**5, *TILTED, b=1.5, f=30), 35),
        (nvmwf.RateModel(30_000, "(N-X)*(0.2+4.8*step(x-0.5001))", "X"), 80),
        (nvmwf.RateModel(30_000, "(N-X)*x^2*5", "X"), 0),
    ],
    ids=["q-voter", "a million", "the less likely well", "a threshold", "an end that absorbs"],
)
def test_a_stationary_start_weighs_two_wells_by_detailed_balance(model, count):
    states = np.arange(model.agents + 1)
    up, down = model.rates(states)
    with np.errstate(divide="ignore"):
        logs = np.append(0, np.cumsum(np.log(up[:-1] / down[1:])))
    chances = stats.binom.logpmf(count, 500, states / model.agents)
    truth = special.logsumexp(logs + 2 * chances) - special.logsumexp(logs)
    twice = pd.DataFrame({"t": [0, 0], "X": count, "n": 500})
    assert nvmwf.log_likelihood(model, twice) == pytest.approx(truth, abs=2e-3)


@pytest.mark.slow
def test_the_wells_of_ten_million_agents_have_their_boltzmann_weights():
    """They lie at the magnetizations m = tanh(b m), and a field f / N favours one by exp(f m)."""
    m = optimize.brentq(lambda m: m - np.tanh(1.5 * m), 0.1, 1)
    truth = special.log_expit(-3 * m) + 2 * stats.binom.logpmf(35, 500, (1 - m) / 2)
    twice = pd.DataFrame({"t": [0, 0], "X": 35, "n": 500})
    found = nvmwf.log_likelihood(nvmwf.RateModel(10**7, *TILTED, b=1.5, f=3), twice)
    assert found == pytest.approx(truth, abs=2e-3)


def test_two_wells_of_a_billion_agents_are_refused():
    twice = pd.DataFrame({"t": [0, 0], "X": 35, "n": 500})
    with pytest.raises(nvmwf.AccuracyError, match=r"agents: .* two peaks .*uniform"):
        nvmwf.log_likelihood(nvmwf.RateModel(10**9, *TILTED, b=1.5, f=3), twice)


def test_sampled_counts_of_a_trillion_agents_are_beta_binomial_when_far_apart():
    series = pd.DataFrame({"t": [0, 100, 200], "X": [0, 310, 770], "n": [50, 1000, 900]})
    truth = stats.betabinom.logpmf(series["X"], series["n"], 0.7, 2).sum()
    assert nvmwf.log_likelihood(VoterModel(10**12, 0.7, 2), series) == pytest.approx(
        truth, abs=2e-3
    )


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"X": [1, 11]}, {}, "exceeds agents"),
        ({"X": [1, 2.5]}, {}, "whole counts"),
        ({"X": [1, 6], "n": [5, 5]}, {}, "exceeds n"),
        ({"X": [1, 2], "N": [10, 100]}, {}, "column N"),
        ({"X": [1, np.nan]}, {}, "finite"),
        ({"X": [1, 2]}, {"overdispersion": 0.1}, "needs sampled counts"),
        ({"X": [1, 2], "n": [5, 5]}, {}, "unique stationary law"),
    ],
)
def test_bad_series_are_named(columns, options, message):
    with pytest.raises(ValueError, match=message):
        nvmwf.log_likelihood(
            VoterModel(10, 0, 0), pd.DataFrame({"t": [0, 1], **columns}), **options
        )
