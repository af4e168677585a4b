import mpmath
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, linalg, signal

import nvmwf
from nvmwf import BirthDeathChain, VoterModel
from nvmwf.analyses.trajectories import time_average
from nvmwf.analyses.trajectories.spectrum import Fluctuations, RunningSpectrum
from nvmwf.analyses.trajectories.time_average import time_average_tables
from nvmwf.core.lattices import full_lattice
from nvmwf.core.simulation.request import Request
from oracles import Z, assert_mean, generator, observable, rates, transition


def modes(model):
    """The stationary law, and rates and eigenvectors of the symmetrised generator."""
    up, down = rates(model)
    law = np.cumprod([1, *(up[:-1] / down[1:])])
    decay, vectors = linalg.eigh_tridiagonal(up + down, -np.sqrt(up[:-1] * down[1:]))
    decay[0] = 0
    return law / law.sum(), decay, vectors


def small_case(seed):
    rng = np.random.default_rng(seed)
    agents = int(rng.integers(1, 30))
    model = VoterModel(agents, *10 ** rng.uniform(-1, 1, 2), eta=rng.uniform(0, 1))
    if seed % 3 == 0:
        up, down = 10 ** rng.uniform(0, 1, (2, agents + 1))
        up[-1] = down[0] = 0
        model = BirthDeathChain(up, down)
    return model, [None, 2, -1][seed % 4 % 3] if agents > 1 else None, int(rng.integers(agents + 1))


@pytest.mark.parametrize("seed", range(24))
def test_exact_functions_match_dense_eigenvectors(seed):
    model, alpha, start = small_case(seed)
    (law, decay, vectors), v = modes(model), observable(model.agents, alpha)
    weights, rate = (vectors.T @ (np.sqrt(law) * v))[1:] ** 2, decay[1:]
    f, lags = np.array([0, 1e-3, 1, 1e3, 1e9]), np.array([0, 1e-3, 0.1, 0.5, 2])
    power = 4 * (weights * rate / (rate**2 + (2 * np.pi * f[:, None]) ** 2)).sum(axis=1)
    np.testing.assert_allclose(nvmwf.exact_spectrum(model, f, alpha)["power"], power, 1e-8)
    correlation = np.exp(-np.outer(lags, rate)) @ weights / weights.sum()
    found = nvmwf.exact_autocorrelation(model, lags, alpha)["autocorrelation"]
    np.testing.assert_allclose(found, correlation, 0, 1e-10)

    squares = [
        (transition(generator(model), lag) * (v - v[:, None]) ** 2).sum(axis=1) for lag in lags
    ]
    truth = []
    for lag, square in zip(lags, squares, strict=True):
        stay = -np.expm1(-(x := decay * (2 - lag) + 1e-300)) / x
        truth.append(np.sqrt(law / law[start]) * (vectors @ (stay * vectors[start])) @ square)
    for origin, expected in ((start, truth), ("stationary", squares @ law)):
        table = nvmwf.exact_time_averaged_msd(model, origin, lags, 2, alpha)
        np.testing.assert_allclose(table["msd"], expected, 1e-7)


@pytest.mark.parametrize("agents", [7, 10**5])
def test_x_has_a_lorentzian_spectrum(agents):
    model, f = VoterModel(agents, 0.5, 3, h=2), np.geomspace(1e-9, 1e15, 25)
    variance = 1.5 / 3.5**2 * (1 + 3.5 / agents) / 4.5
    for either in (model, BirthDeathChain(*model.rates(np.arange(agents + 1)))):
        power = nvmwf.exact_spectrum(either, f)["power"]
        np.testing.assert_allclose(power, 4 * variance * 7 / (49 + (2 * np.pi * f) ** 2), 1e-8)


@pytest.mark.parametrize("agents", [7, 10**5])
def test_x_has_an_exponential_memory(agents):
    model = VoterModel(agents, 0.5, 3, h=2)
    variance = 1.5 / 3.5**2 * (1 + 3.5 / agents) / 4.5
    lags = np.geomspace(1e-9, 10, 21)
    found = nvmwf.exact_autocorrelation(model, lags)["autocorrelation"]
    np.testing.assert_allclose(found, np.exp(-7 * lags), 0, 1e-9)
    msd = nvmwf.exact_time_averaged_msd(model, "stationary", lags, 10)
    np.testing.assert_allclose(
        msd["msd"], -2 * variance * np.expm1(-7 * lags), msd.attrs["error"] + 1e-9
    )


def test_reference_values():
    power = nvmwf.exact_spectrum(VoterModel(10**5, 2, 2), [1, 100, 1e4], alpha=1)["power"]
    np.testing.assert_allclose(power, [3.98502566, 0.0681935954, 0.00102009286], 1e-6)
    msd = nvmwf.exact_time_averaged_msd(VoterModel(400, 3, 4), 5, [1e-4, 0.01], 0.1, alpha=2)["msd"]
    np.testing.assert_allclose(msd, [7.34784535e-5, 0.00838774548], 1e-6)


def test_the_tiny_real_part_at_high_frequencies_matches_mpmath():
    model, f = VoterModel(12, 2, 2), 1e20
    with mpmath.workdps(80):
        up, down = ([*map(mpmath.mpf, x)] for x in rates(model))
        law = np.cumprod([1, *(b / d for b, d in zip(up, down[1:], strict=False))])
        law, v = law / sum(law), np.array([*map(mpmath.mpf, observable(12, 1))])
        v -= law @ v
        matrix = 2j * mpmath.pi * f * mpmath.eye(13) - mpmath.matrix(generator(model).tolist())
        truth = float(4 * ((law * v) @ np.array(list(mpmath.lu_solve(matrix, v.tolist())))).real)
    assert nvmwf.exact_spectrum(model, f, alpha=1)["power"][0] == pytest.approx(
        truth, rel=1e-12, abs=0
    )


@pytest.mark.parametrize("model", [VoterModel(3000, 2, 2), VoterModel(3000, 900, 0.5, eta=1)])
def test_the_spectrum_integrates_to_the_variance(model):
    f = np.geomspace(1e-12, 1e18, 1500)
    power = nvmwf.exact_spectrum(model, f, alpha=1)["power"]
    variance = nvmwf.exact_moments(model, "stationary", 0, alpha=1)["variance"][0]
    assert integrate.trapezoid(power * f, np.log(f)) == pytest.approx(variance, rel=1e-8)


def test_a_converged_lattice_stands_for_a_large_population(monkeypatch):
    model, at = VoterModel(40_000, 3, 4, eta=0.25), np.array([1e-5, 1e-3, 0.1])
    curves = [
        lambda: nvmwf.exact_spectrum(model, 1 / at, alpha=2),
        lambda: nvmwf.exact_autocorrelation(model, at, alpha=2),
        lambda: nvmwf.exact_time_averaged_msd(model, 10, at, 0.2, alpha=2),
    ]
    truths = [curve() for curve in curves]
    monkeypatch.setattr(time_average, "_EVERY_STATE", 10)
    monkeypatch.setattr(nvmwf.core.models.base, "MAX_SPAN", 10)
    for curve, truth in zip(curves, truths, strict=True):
        found = curve()
        assert (truth.attrs["source"], found.attrs["source"]) == ("full chain", "graded lattice")
        assert found.attrs["error"] < 1e-5
        np.testing.assert_allclose(found, truth, 2 * found.attrs["error"])


def test_a_time_average_under_strong_drift():
    up = np.append(np.ones(3000), 0)
    lags = np.array([1, 30, 900])
    msd = nvmwf.exact_time_averaged_msd(BirthDeathChain(up, 0 * up), 0, lags, 1000)["msd"]
    np.testing.assert_allclose(msd * 3000**2, lags + lags**2, 1e-7)


@pytest.mark.parametrize("runs", [1, 300])
def test_the_sampled_spectrum_is_the_aliased_exact_one(runs):
    model, step, points = VoterModel(200, 4, 6), 0.05, 600_000 // runs
    paths = nvmwf.simulate(model, "stationary", step * np.arange(points), runs, seed=1)
    table = nvmwf.sample_spectrum(paths, alpha=2, segment=128)
    f = table["f"].to_numpy()
    # Aliases beyond these add a constant 4e-5 of the lowest power.
    aliases = np.abs(f[:, None] + np.arange(-2000, 2001) / step)
    aliased = (
        nvmwf.exact_spectrum(model, aliases.ravel(), 2)["power"]
        .to_numpy()
        .reshape(aliases.shape)
        .sum(axis=1)
    )
    variance = nvmwf.exact_moments(model, "stationary", 0, alpha=2)["variance"][0]
    correlation = nvmwf.exact_autocorrelation(model, step * np.arange(128), 2)["autocorrelation"]
    expected = RunningSpectrum(step, points, runs, 128).expected(variance * correlation.to_numpy())
    np.testing.assert_allclose(expected, aliased, 5e-3)
    assert (abs(table["power"] - expected) < Z * table["power_se"]).all()
    assert 0.5 < ((table["power"] - expected) / table["power_se"]).std() < 2
    assert table["power"].iloc[-1] > 2 * nvmwf.exact_spectrum(model, f[-1], 2)["power"][0]
    values = observable(200, 2)[paths["X"].to_numpy().reshape(runs, -1)]
    welch = signal.welch(values, 1 / step, nperseg=128)[1].mean(axis=0)
    np.testing.assert_allclose(table["power"][1:], welch[2:-1], 1e-9)


def test_the_power_that_samples_lack_lies_in_bursts_that_they_miss():
    model, step, points, runs = VoterModel(10**6, 2, 2), 5e-4, 4001, 250
    paths = nvmwf.simulate(model, "stationary", step * np.arange(points), runs, seed=1)
    lattice, y = full_lattice(model, "stationary"), observable(model.agents, 1)

    def white_noise(cap):
        """Half the mean squared step, which sets the aliased power at high f."""
        exact = Fluctuations(lattice, np.minimum(y, cap))
        return exact.variance * (1 - exact.autocorrelation(np.array([step]))[0][0])

    capped = np.minimum(y[paths["X"].to_numpy().reshape(runs, -1)], 10)
    assert_mean((np.diff(capped) ** 2).mean(axis=1) / 2, white_noise(10))
    # One observation in 3e7 has y above 1e4, yet those carry most of it.
    assert white_noise(1e4) < white_noise(np.inf) / 2


@pytest.mark.parametrize("seed", range(6))
def test_time_averages_match_plain_sums_without_cancelling(seed):
    rng, points = np.random.default_rng(seed), 3000
    moves = rng.integers(-1, 2, (2, points)) * (rng.random((2, points)) < [1, 0.001][seed % 2])
    counts = np.cumsum(moves + [0, 0, 10**8][seed % 3], axis=1) + 5 * 10**11
    paths = pd.DataFrame(
        {
            "run": np.repeat([7, 3], points),
            "t": np.tile(5 + np.arange(points) / 10, 2),
            "X": counts.ravel(),
            "N": 10**12,
        }
    )
    steps = np.array([0, 1, 2, 50, 1500, 2998, 2999])
    table, x = nvmwf.time_averaged_msd(paths, steps / 10), counts[::-1] / 1e12
    truth = [np.mean((run[m:] - run[: points - m]) ** 2) for run in x for m in steps]
    assert table["run"].tolist() == [3] * 7 + [7] * 7
    np.testing.assert_allclose(table["msd"], truth, 1e-9)


def test_x_from_a_low_start_breaks_ergodicity():
    model, lags = VoterModel(10**9, 3, 4), np.array([1e-7, 4e-7])
    for duration in (1e-4, 1e-3):
        exact = nvmwf.exact_time_averaged_msd(model, 10, lags, duration)["msd"]
        # Left out are terms of relative size epsilon1 lag / T and (epsilon1 + epsilon2) T.
        assert (abs(exact / (3 * duration * lags) - 1) < 3 * lags / duration + 7 * duration).all()
    paths = nvmwf.simulate(model, 10, np.linspace(0, 1e-3, 2001), 1500, seed=1)
    msd = nvmwf.time_averaged_msd(paths, [5e-7])["msd"].to_numpy()
    mean = nvmwf.exact_time_averaged_msd(model, 10, 5e-7, 1e-3)["msd"][0]
    assert_mean(msd, mean)
    assert_mean((msd / mean - 1) ** 2, 2 / 9)


def test_runs_at_rest_have_no_power():
    model, times = VoterModel(10**4, 0, 2), np.arange(1001.0)
    paths = nvmwf.simulate(model, 0, times, 3, seed=1)
    assert not nvmwf.sample_spectrum(paths, alpha=3)["power"].any()


def test_runs_at_rest_have_no_ergodicity_breaking():
    model, times = VoterModel(10**4, 0, 2), np.arange(1001.0)
    paths = nvmwf.simulate(model, 0, times, 3, seed=1)
    blocks = [paths[["X", "N"]].to_numpy(float).T.reshape(2, 3, -1)]
    table, _ = time_average_tables(
        Request.checked(model, 0, times, 3), blocks, np.random.default_rng(1)
    )
    assert not table["msd"].any()
    assert np.isnan([table[key] for key in ("eb", "eb_low", "eb_high")]).all()


def test_uneven_or_missing_times_are_named():
    paths = nvmwf.simulate(VoterModel(50, 2, 2), 5, np.arange(20) / 10, 2, seed=1)
    for function in (nvmwf.sample_spectrum, lambda table: nvmwf.time_averaged_msd(table, 0.1)):
        with pytest.raises(ValueError, match=r"gap of 0.2 after t = 0.6"):
            function(paths[paths["t"] != 0.7])
        with pytest.raises(ValueError, match="fill the gaps"):
            function(paths.drop(3))


def test_a_lag_off_the_grid_is_named():
    paths = nvmwf.simulate(VoterModel(50, 2, 2), 5, np.arange(20) / 10, 2, seed=1)
    for lag in (0.15, 2):
        with pytest.raises(ValueError, match=f"^lags: {lag} is not on the paths' grid"):
            nvmwf.time_averaged_msd(paths, [0.1, lag])


@pytest.mark.parametrize("function", [nvmwf.exact_spectrum, nvmwf.exact_autocorrelation])
def test_a_model_without_one_stationary_law_is_told_what_it_needs(function):
    with pytest.raises(ValueError, match=r"^model.*not unique.*an epsilon above 0"):
        function(VoterModel(50, 0, 0), 1)
