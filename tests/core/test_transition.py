import tracemalloc

import numpy as np
import pytest
from scipy import stats

import nvmwf
from nvmwf import BirthDeathChain, VoterModel
from nvmwf.core.exact import contours
from nvmwf.core.exact.contours import Steps
from nvmwf.core.lattices import full_lattice
from nvmwf.core.simulation import quantiles
from nvmwf.core.simulation.kernel import uniforms
from nvmwf.core.simulation.quantiles import TransitionSampler
from nvmwf.core.simulation.request import Request, run_states
from nvmwf.core.simulation.sampler import sample
from oracles import (
    LEVEL,
    PAPER_TIMES,
    Z,
    assert_mean,
    fit_p_value,
    generator,
    grid,
    observable,
    random_chain,
    transition,
)


@pytest.mark.parametrize("seed", range(150))
def test_every_draw_is_the_quantile_of_dense_expm(seed, monkeypatch):
    """The kernel's plain twin: the same uniform numbers, inverted on the dense matrix."""
    rng = np.random.default_rng(seed)
    model = random_chain(rng, 200)
    monkeypatch.setattr(contours, "_BYTES_A_TIER", rng.choice([64e6, 1e6, 1e5]))
    matrix = generator(model)
    typical = 1 / np.median([-rate for rate in np.diag(matrix) if rate] or [1])
    lengths = typical * 10 ** rng.uniform(-2, 4, 3 if seed % 3 else 1)
    lengths = np.resize(lengths, 4)
    starts, levels = rng.integers(model.agents + 1, size=500), np.empty((4, 500))
    uniforms(run_states(seed, range(500)), levels)
    stepper = TransitionSampler(full_lattice(model, 0), Steps.of(np.cumsum(lengths)))
    rows = stepper.paths(starts, run_states(seed, range(500)))
    for length, level, before, after in zip(
        lengths, levels, [starts, *rows.T], rows.T, strict=False
    ):
        law = transition(matrix, length)[before]
        at_least = np.cumsum(law[:, ::-1], axis=1)[:, ::-1]
        reached, mass = (part[np.arange(500), after] for part in (at_least, law))
        assert (mass > 0).all()
        assert (level < reached + 1e-8).all()
        assert (level > reached - mass - 1e-8).all()


@pytest.mark.parametrize("seed", range(30))
def test_distributions_and_pairs_of_times_match_dense_expm(seed):
    rng = np.random.default_rng(1000 + seed)
    while True:
        model = random_chain(rng, 40)
        matrix, start = generator(model), int(rng.integers(model.agents + 1))
        times = np.cumsum(10 ** rng.uniform(-1, 2, 2)) / (-matrix[start, start] or 1)
        first, second = transition(matrix, times[0])[start], transition(matrix, times[1])[start]
        if max(first.max(), second.max()) < 0.9:  # or there is nothing for chi-square to test
            break
    counts = grid(nvmwf.simulate(model, start, times, 20_000, method="transition", seed=seed))
    assert fit_p_value(counts[:, 1], second) > LEVEL
    joint = first[:, None] * transition(matrix, times[1] - times[0])
    assert fit_p_value(counts[:, 0] * len(matrix) + counts[:, 1], joint.ravel()) > LEVEL


def test_one_step_of_a_poisson_counter_far_beyond_the_first_contour():
    up = np.append(np.ones(40_000), 0)
    paths = nvmwf.simulate(BirthDeathChain(up, 0 * up), 0, 3e4, 4000, method="transition", seed=1)
    assert fit_p_value(paths["X"], stats.poisson.pmf(np.arange(up.size), 3e4)) > LEVEL


def test_a_step_beyond_the_last_contour_is_an_error(monkeypatch):
    monkeypatch.setattr(contours, "_TIERS", contours._TIERS[:1] * len(contours._TIERS))
    up = np.append(np.ones(4000), 0)
    with pytest.raises(nvmwf.AccuracyError, match="observe at more times"):
        nvmwf.simulate(BirthDeathChain(up, 0 * up), 0, 3000, 10, method="transition", seed=1)


@pytest.mark.parametrize(
    ("model", "start", "alpha", "tolerance", "source"),
    [
        (VoterModel(10**6, 3, 5, -1), 10, None, 5e-3, "graded lattice"),
        (VoterModel(10**6, 0.3, 0.3, 0), 10, None, 5e-3, "graded lattice"),
        (VoterModel(10**6, 0, 0, 0.25), 400_000, None, 5e-3, "graded lattice"),
        (VoterModel(10**6, 3, 12), 999_990, -4, 1e-6, "full chain"),
    ],
)
def test_a_million_agents_follow_the_exact_moments(model, start, alpha, tolerance, source):
    times, options = PAPER_TIMES[::11], {"alpha": alpha, "tolerance": tolerance}
    paths = nvmwf.simulate(model, start, times, 8000, method="transition", seed=2, **options)
    assert paths.attrs["source"] == source
    exact = nvmwf.exact_moments(model, start, times, alpha=alpha)
    values = observable(model.agents, alpha)[grid(paths)]
    assert_mean(values, exact["mean"])
    assert_mean((values - exact["mean"].to_numpy()) ** 2, exact["variance"])
    expected = nvmwf.expected_moments(model, start, times, method="transition", **options)
    np.testing.assert_allclose(expected["mean"], exact["mean"], tolerance / 10)
    np.testing.assert_allclose(expected["variance"], exact["variance"], tolerance)


@pytest.mark.parametrize("start", [0, "stationary"])
def test_runs_depend_neither_on_the_batch_nor_on_later_times(start):
    def draw(runs, times):
        request = Request(VoterModel(2000, 3000, 1000), start, np.array(times), tolerance=0)
        (chunk,) = sample(request, "transition", 1, runs)
        return chunk["X"].reshape(len(runs), -1)

    together = draw(range(40), [0, 1e-5, 3e-4, 1])
    assert np.array_equal(together[7:9], draw(range(7, 9), [0, 1e-5, 3e-4, 1]))
    assert np.array_equal(together[:, :3], draw(range(40), [0, 1e-5, 3e-4]))


def test_even_steps_share_one_table():
    assert np.unique(contours.Steps.of(np.linspace(0, 7, 10**5)).lengths).size == 2


def test_many_states_fit_in_bounded_memory():
    chain = BirthDeathChain(*VoterModel(10**6, 3, 4).rates(np.arange(10**6 + 1)))
    nvmwf.simulate(VoterModel(9, 3, 4), 0, 1, 1, method="transition")
    tracemalloc.start()
    paths = nvmwf.simulate(chain, "stationary", [1e-6, 1e-3, 1], 10, method="transition")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert paths.attrs["source"] == "full chain"
    assert peak < 250e6


def test_a_drift_that_needs_too_much_memory_is_refused_with_a_remedy(monkeypatch):
    allocate = quantiles.split_empty

    def only_short_contours(*shape):
        if shape[-1] > 100:
            raise MemoryError
        return allocate(*shape)

    monkeypatch.setattr(quantiles, "split_empty", only_short_contours)
    counter = nvmwf.RateModel(2000, "step(N - X - 0.5)", "0")
    with pytest.raises(nvmwf.AccuracyError, match=r"more memory.*observe at more times"):
        nvmwf.simulate(counter, 0, [400], 2, method="transition", seed=1)
    paths = nvmwf.simulate(counter, 0, np.arange(1, 801) / 2, 2, method="transition", seed=1)
    assert (abs(paths.query("t == 400")["X"] - 400) < Z * 20).all()


def test_a_long_table_shows_its_progress(monkeypatch, capsys):
    monkeypatch.setattr("nvmwf.core.support.progress.PATIENCE", 0)
    monkeypatch.setattr(quantiles, "_OPERATIONS", 10_000)
    counter = nvmwf.RateModel(2000, "step(N - X - 0.5)", "0")
    nvmwf.simulate(counter, 0, [400], 2, method="transition", seed=1)
    said = capsys.readouterr().err
    assert "transition: " in said
    assert "transition, table of 128 nodes: " in said


def test_a_giant_step_is_estimated_before_any_table_is_built(monkeypatch):
    monkeypatch.delattr(quantiles, "sweep_blocks")
    counter = nvmwf.RateModel(3 * 10**6, "step(N - X - 0.5)", "0")
    with pytest.raises(ValueError, match=r"minutes of CPU time.*use method gillespie"):
        nvmwf.simulate(counter, 0, [2.9e6], 2, method="transition", max_hours=0.01)
