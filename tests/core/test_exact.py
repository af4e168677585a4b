import tracemalloc

import mpmath
import numpy as np
import pytest
from scipy import stats

import nvmwf
from nvmwf import BirthDeathChain, VoterModel
from nvmwf.core.exact import propagation
from nvmwf.core.exact.kurtosis import kurtosis
from nvmwf.core.exact.resolvent import reachable
from nvmwf.core.lattices import full_lattice
from nvmwf.core.models.observable import Observable
from nvmwf.core.support import progress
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
    found = kurtosis(model, start, PAPER_TIMES[truth["point"]], Observable(alpha))
    np.testing.assert_allclose(found, truth["exact_central4"] / truth["exact_variance"] ** 2, 0.02)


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
    table = nvmwf.exact_moments(BirthDeathChain(*model.rates(np.arange(10**5 + 1))), 0, PAPER_TIMES)
    np.testing.assert_allclose(table["mean"] * 10**5, closed_form_mean(model, 0, PAPER_TIMES), 1e-8)
    limit = stats.betabinom(10**5, 1000, 300).var() / 10**10
    assert table["variance"].iloc[-1] == pytest.approx(limit, rel=1e-7)


def test_a_moment_that_decays_by_forty_decades_stays_accurate():
    model, times = VoterModel(200, 30, 40), [1e-3, 0.03, 3]
    truth = np.array([transition(generator(model), t)[200] for t in times])
    values = observable(200, 0.125)
    table = nvmwf.exact_moments(model, 200, times, alpha=0.125)
    np.testing.assert_allclose(table["variance"], truth @ values**2 - (truth @ values) ** 2, 1e-8)


def test_a_hopeless_drift_is_an_error():
    with pytest.raises(nvmwf.AccuracyError, match=r"drift is too strong.*lower agents"):
        nvmwf.exact_moments(VoterModel(10**9, 1e5, 1e5), 0, PAPER_TIMES, alpha=2)


def test_too_many_steps_are_an_error(monkeypatch):
    monkeypatch.setattr(propagation, "_MAX_ROWS", 1e4)
    with pytest.raises(nvmwf.AccuracyError, match="too many steps"):
        nvmwf.exact_distribution(VoterModel(3000, 3, 4), 0, np.arange(1, 100))


def test_a_poisson_counter_with_many_states():
    up = np.append(np.ones(200_000), 0)
    chain = BirthDeathChain(up, 0 * up)
    table = nvmwf.exact_moments(chain, 0, [1e5])
    assert table.iloc[0, 1:].tolist() == pytest.approx([1e5 / 2e5, 1e5 / 2e5**2], rel=1e-8)
    truth = stats.poisson.pmf(np.arange(up.size), 1e5)
    assert np.abs(nvmwf.exact_distribution(chain, 0, 1e5)[0] - truth).sum() < 1e-9
    law, times = nvmwf.first_passage(chain, 0, upper=100_000), [9.9e4, 1e5, 1.01e5]
    np.testing.assert_allclose(law.survival(times), stats.gamma.sf(times, 1e5), 0, 1e-9)
    np.testing.assert_allclose(law.density(times), stats.gamma.pdf(times, 1e5), 1e-7)


def test_the_extensive_model_marches_to_its_closed_moments():
    model, times = VoterModel(10**6, 1e5, 1e5, h=1e-6), [0.01, 5, 50]
    closed = nvmwf.exact_moments(model, 0, times)
    np.testing.assert_allclose(closed["mean"] * 1e6, closed_form_mean(model, 0, times), 1e-13)
    marched = nvmwf.exact_moments(BirthDeathChain(*model.rates(np.arange(10**6 + 1))), 0, times)
    np.testing.assert_allclose(marched, closed, 1e-8)


@pytest.mark.parametrize("seed", range(40))
def test_closed_moments_match_their_equations_in_high_precision(seed):
    rng = np.random.default_rng(seed)
    n, time = round(10 ** rng.uniform(0, 12)), 10 ** rng.uniform(-14, 1)
    first, second = 10 ** rng.uniform(-3, 6, 2) * (rng.random(2) > 0.25)
    start = int(rng.choice([0, n, rng.integers(n + 1)]))
    with mpmath.workdps(120):
        e, a = mpmath.mpf(first), mpmath.mpf(first) + second
        # For 1, <X> and <X^2>.
        equations = [[0, 0, 0], [e * n, -a, 0], [e * n, 2 * e * n + 2 * n + a - 2 * e, -2 * a - 2]]
        _, mean, square = mpmath.expm(mpmath.matrix(equations) * time) * mpmath.matrix(
            [1, start, start**2]
        )
        truth = [float(mean / n), float((square - mean**2) / n**2)]
    table = nvmwf.exact_moments(VoterModel(n, first, second), start, time)
    np.testing.assert_allclose(table.iloc[0, 1:], truth, 1e-12, 1e-100)


@pytest.mark.parametrize("seed", range(20))
def test_no_run_gets_past_the_reach(seed):
    rng = np.random.default_rng(seed)
    model = VoterModel(300, *10 ** rng.uniform(-1, 4, 2), eta=rng.uniform(0, 1))
    start, time = int(rng.integers(301)), 10 ** rng.uniform(-6, -3)
    rows = reachable(full_lattice(model, start), slice(start, start + 1), time, np.log(1e-12))
    matrix = generator(model)
    matrix[: rows.start] = matrix[rows.stop :] = 0
    law = transition(matrix, time, terms=200)[start]
    assert law[: rows.start].sum() + law[rows.stop :].sum() < 2e-12
    # Nor is it much too wide, but for the 16 rows between its checks.
    visited = np.append(np.flatnonzero(law > 1e-14), start)
    assert rows.stop - rows.start <= 2 * np.ptp(visited) + 34


def test_slow_work_shows_its_progress(monkeypatch, capsys):
    nvmwf.exact_distribution(VoterModel(300, 3, 4), 0, [0.1, 1])
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(progress, "PATIENCE", 0)
    nvmwf.exact_distribution(VoterModel(300, 3, 4), 0, [0.1, 1])
    assert "master equation" in capsys.readouterr().err


def test_moments_never_hold_times_by_n_numbers():
    model, times = VoterModel(200_000, 3, 4), np.geomspace(1e-6, 3, 1000)
    nvmwf.exact_moments(VoterModel(10, 3, 4), 1, 1, alpha=2)
    tracemalloc.start()
    nvmwf.exact_moments(model, 10, times, alpha=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20 * 8 * model.agents


def test_past_the_largest_n_a_converged_lattice_answers_and_says_so(monkeypatch):
    model = VoterModel(10**6, 3, 4, eta=0.2)
    truth = nvmwf.exact_moments(model, 10, PAPER_TIMES, alpha=2)
    monkeypatch.setattr(nvmwf.core.models.base, "MAX_SPAN", 10**5)
    table = nvmwf.exact_moments(model, 10, PAPER_TIMES, alpha=2)
    assert table.attrs["source"] == "graded lattice"
    assert (table / truth - 1).abs().max().max() < table.attrs["error"] < 1e-5


@pytest.mark.parametrize(("start", "time"), [(10**12 - 7, 1e-14), (5 * 10**11 + 3, 1e-23)])
def test_a_spread_of_a_few_agents_among_very_many(start, time):
    """So near the start, eta only changes the clock of the closed form."""
    found = nvmwf.exact_moments(VoterModel(10**12, 3, 4, eta=0.4), start, time)
    closed = nvmwf.exact_moments(VoterModel(10**12, 3, 4), start, time * (start / 1e12) ** -0.2)
    np.testing.assert_allclose(found["variance"], closed["variance"], 1e-11)


def test_distribution_refuses_what_does_not_fit():
    with pytest.raises(ValueError, match="use exact_moments"):
        nvmwf.exact_distribution(VoterModel(10**8, 3, 4), 10, 1)
    with pytest.raises(ValueError, match="fewer times"):
        nvmwf.exact_distribution(VoterModel(10**7, 3, 4), 10, np.arange(1000))
