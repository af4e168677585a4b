import tracemalloc

import numpy as np
import pytest
from scipy import stats

import nvmwf
from nvmwf import BirthDeathChain, VoterModel
from nvmwf.exact import master, reference
from oracles import (
    PAPER_SETS,
    PAPER_TIMES,
    closed_form_mean,
    generator,
    observable,
    paper_values,
    transition,
)


def random_case(seed):
    rng = np.random.default_rng(seed)
    agents = int(rng.integers(1, 60))
    if seed % 2:
        model = VoterModel(agents, *10 ** rng.uniform(-2, 3, 2), eta=rng.uniform(-1, 2))
    else:
        up, down = 10 ** rng.uniform(-2, 3, (2, agents + 1))
        up[rng.random(agents + 1) < rng.choice([0, 0.1])] = 0
        down[rng.random(agents + 1) < rng.choice([0, 0.1, 1])] = 0
        up[-1] = down[0] = 0
        model = BirthDeathChain(up, down)
    start = int(rng.choice([0, agents, rng.integers(agents + 1)]))
    return model, start, 10 ** rng.uniform(-6, 2, 4), [None, 2, -1.25][seed % 3]


@pytest.mark.parametrize("seed", range(200))
def test_random_small_chains_match_dense_expm(seed):
    model, start, times, alpha = random_case(seed)
    truth = np.array([transition(generator(model), t)[start] for t in times])
    np.testing.assert_allclose(nvmwf.exact_distribution(model, start, times), truth, 0, 1e-9)
    values = observable(model.agents, alpha)
    mean = truth @ values
    variance = (truth * (values - mean[:, None]) ** 2).sum(axis=1)
    table = nvmwf.exact_moments(model, start, times, alpha=alpha)
    np.testing.assert_allclose(table["mean"], mean, 1e-9, 1e-20)
    np.testing.assert_allclose(table["variance"], variance, 1e-9, 1e-20)


@pytest.mark.parametrize("key", PAPER_SETS, ids="/".join)
def test_paper_sets_match_the_reference_values(key):
    model, start, alpha = PAPER_SETS[key]
    truth, table = paper_values(key), nvmwf.exact_moments(model, start, PAPER_TIMES, alpha=alpha)
    assert table.attrs["source"] == "full chain"
    assert 0 < table.attrs["error"] < 1e-6
    for moment in ("mean", "variance"):
        np.testing.assert_allclose(table[moment][truth["point"]], truth[f"exact_{moment}"], 1e-6)
    kurtosis = reference.kurtosis(model, start, PAPER_TIMES[truth["point"]], alpha)
    np.testing.assert_allclose(
        kurtosis, truth["exact_central4"] / truth["exact_variance"] ** 2, 0.02
    )


def test_one_way_rates_give_the_poisson_law():
    up = np.append(np.ones(3000), 0)
    chain = BirthDeathChain(up, 0 * up)
    truth = stats.poisson.pmf(np.arange(3001), 1500)
    np.testing.assert_allclose(nvmwf.exact_distribution(chain, 0, 1500)[0], truth, 0, 1e-10)
    table = nvmwf.exact_moments(chain, 0, [1500, 0, 1e5])
    np.testing.assert_allclose(table["mean"], [0.5, 0, 1], 1e-9)
    np.testing.assert_allclose(table["variance"], [1500 / 3000**2, 0, 0], 1e-9, 1e-20)


def test_strong_drift_at_large_n_follows_the_closed_form():
    model = VoterModel(10**5, 1000, 300)
    table = nvmwf.exact_moments(model, 0, PAPER_TIMES)
    np.testing.assert_allclose(table["mean"] * 10**5, closed_form_mean(model, 0, PAPER_TIMES), 1e-8)
    limit = stats.betabinom(10**5, 1000, 300).var() / 10**10
    assert table["variance"].iloc[-1] == pytest.approx(limit, rel=1e-7)


def test_a_moment_that_decays_by_forty_decades_stays_accurate():
    model, times = VoterModel(200, 30, 40), [1e-3, 0.03, 3]
    truth = np.array([transition(generator(model), t)[200] for t in times])
    values = observable(200, 0.125)
    table = nvmwf.exact_moments(model, 200, times, alpha=0.125)
    np.testing.assert_allclose(table["variance"], truth @ values**2 - (truth @ values) ** 2, 1e-8)


def test_a_hopeless_case_is_an_error_and_not_a_number(monkeypatch):
    monkeypatch.setattr(master, "_MAX_EXTRA_STEPS", 5)
    up = np.append(np.ones(3000), 0)
    with pytest.raises(nvmwf.AccuracyError, match="too many steps"):
        nvmwf.exact_distribution(BirthDeathChain(up, 0 * up), 0, 1500)


def test_moments_never_hold_times_by_n_numbers():
    model, times = VoterModel(200_000, 3, 4), np.geomspace(1e-6, 3, 1000)
    nvmwf.exact_moments(VoterModel(10, 3, 4), 1, 1)
    tracemalloc.start()
    nvmwf.exact_moments(model, 10, times)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20 * 8 * model.agents


def test_past_the_largest_n_a_converged_lattice_answers_and_says_so(monkeypatch):
    model = VoterModel(10**6, 3, 4, eta=0.2)
    truth = nvmwf.exact_moments(model, 10, PAPER_TIMES, alpha=2)
    monkeypatch.setattr(reference, "MAX_SPAN", 10**5)
    table = nvmwf.exact_moments(model, 10, PAPER_TIMES, alpha=2)
    assert table.attrs["source"] == "graded lattice"
    assert (table / truth - 1).abs().max().max() < table.attrs["error"] < 1e-5


def test_distribution_refuses_what_does_not_fit():
    with pytest.raises(ValueError, match="use exact_moments"):
        nvmwf.exact_distribution(VoterModel(10**8, 3, 4), 10, 1)
    with pytest.raises(ValueError, match="fewer times"):
        nvmwf.exact_distribution(VoterModel(10**7, 3, 4), 10, np.arange(1000))
