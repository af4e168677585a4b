import tracemalloc
from unittest import mock

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nvmwf
from nvmwf import VoterModel
from nvmwf.core.simulation import coalescent
from nvmwf.core.simulation.coalescent import surviving_lineages
from oracles import (
    LEVEL,
    PAPER_SETS,
    assert_mean,
    closed_form_mean,
    fit_p_value,
    generator,
    grid,
    transition,
)

RUNS = 100_000


def series(agents, theta, time, count):
    """P(M = count) by the alternating series, which is safe at 400 digits."""
    with mpmath.workdps(400):
        theta, total, k = mpmath.mpf(theta), mpmath.mpf(0), count
        while k <= agents and k * (k - 1) * time < 1200:
            rising = (2 * k + theta - 1) * mpmath.rf(count + theta, k - 1) if k else 1
            finite = mpmath.ff(agents, k) / mpmath.rf(agents + theta, k)
            weight = rising * finite / (mpmath.factorial(count) * mpmath.factorial(k - count))
            total += (-1) ** (k - count) * weight * mpmath.exp(-k * (k + theta - 1) * time)
            k += 1
        return float(total)


@pytest.mark.parametrize(
    ("agents", "theta", "time"),
    [
        (1, 0.5, 1.0),
        (50, 0.02, 1e-5),
        (50, 0.9, 30.0),
        (50, 2000, 2e-3),
        (10**5, 7, 0.2),
        (10**9, 7, 0.01),
        (10**9, 0.3, 2.0),
    ],
)
def test_table_matches_the_series_in_high_precision(agents, theta, time):
    low, table = surviving_lineages(agents, theta, time)
    for row in np.searchsorted(np.cumsum(table), [0.001, 0.5, 0.999]):
        assert table[row] == pytest.approx(series(agents, theta, time, low + int(row)), abs=1e-11)


@given(st.floats(0, 9), st.floats(-2, 4), st.floats(-20, 6))
def test_table_gives_the_known_mean_of_the_first_eigenfunction(size, log_theta, log_time):
    agents, theta, time = round(10**size), 10**log_theta, 10**log_time
    low, table = surviving_lineages(agents, theta, time)
    count = low + np.arange(table.size)
    decayed = np.exp(-theta * time) * agents / (agents + theta)
    assert table @ (count / (count + theta)) == pytest.approx(decayed, abs=1e-7)


def p_values(model, start, times, method):
    paths = nvmwf.simulate(model, start, times, RUNS, method=method, seed=1)
    counts = grid(paths) * (model.agents // grid(paths, "N"))
    exact = nvmwf.exact_distribution(model, start, times)
    # Wide bins judge the shape of the law, narrow ones also the grain of its states.
    return [
        fit_p_value(c, p, bins) for c, p in zip(counts.T, exact, strict=True) for bins in (10, 100)
    ]


@pytest.mark.parametrize(
    ("model", "start", "times"),
    [
        (VoterModel(50, 0.3, 0.6), 10, [1e-3, 0.05, 1, 1e6]),
        (VoterModel(10**5, 3, 4, h=2), 99_990, [1e-6, 1e-4, 0.01, 3]),
        (VoterModel(10**6, 3, 5), 10, [1e-7, 1e-5, 0.01, 3]),
    ],
)
def test_cannot_be_told_from_the_exact_distribution(model, start, times):
    assert min(p_values(model, start, times, "coalescent")) > LEVEL


def test_the_same_test_tells_downscale_from_exact_in_figure_2():
    model, start, _ = PAPER_SETS["fig2", "alpha~2"]
    assert min(p_values(model, start, [2e-4, 2e-3], "coalescent")) > LEVEL
    assert max(p_values(model, start, [2e-4, 2e-3], "downscale")) < LEVEL


def test_joint_law_of_two_times_matches_dense_expm():
    model = VoterModel(50, 0.3, 0.6)
    counts = grid(nvmwf.simulate(model, 20, [0.02, 0.03], RUNS, method="coalescent", seed=2))
    matrix = generator(model)
    joint = transition(matrix, 0.02)[20][:, None] * transition(matrix, 0.01)
    assert fit_p_value(counts[:, 0] * 51 + counts[:, 1], joint.ravel(), bins=500) > LEVEL


@pytest.mark.parametrize("agents", [10**5, 10**6, 10**9])
def test_covariance_of_two_times_decays_at_the_known_rate(agents):
    model, times = VoterModel(agents, 3, 4), [0.05, 0.15]
    counts = grid(nvmwf.simulate(model, 10, times, RUNS, method="coalescent", seed=3))
    early, late = (counts - closed_form_mean(model, 10, times)).T / agents
    assert_mean(early * late, nvmwf.exact_moments(model, 10, times)["variance"][0] * np.exp(-0.7))


@pytest.mark.parametrize("start", [0, 10**9])
def test_zero_tiny_and_huge_steps_at_the_largest_population(start):
    model, times = VoterModel(10**9, 3, 4), [0, 1e-100, 1e-10, 1e-7, 1e100]
    counts = grid(nvmwf.simulate(model, start, times, 20_000, method="coalescent", seed=4))
    assert (counts[:, :2] == start).all()
    assert_mean(counts[:, 2:], closed_form_mean(model, start, times[2:]))


def test_one_long_path_takes_few_tables_and_the_memory_of_one_run(monkeypatch):
    times, spy = np.linspace(0, 1, 2001), mock.Mock(wraps=surviving_lineages)
    monkeypatch.setattr(coalescent, "surviving_lineages", spy)
    tracemalloc.start()
    coalescent.sample_coalescent(VoterModel(100, 3, 4), 10, times, 1, range(7, 8))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert spy.call_count == np.unique(np.diff(times)).size
    assert peak < 8 * times.size * coalescent.BLOCK / 2
