"""A standard error is given where it holds, and nowhere else."""

import json
import pickle

import numpy as np
import pytest
from matplotlib.text import Text

import nvmwf
from nvmwf import RateModel, VoterModel
from nvmwf.analyses.passage import binned_passages
from nvmwf.analyses.scans.estimates import SetResults, scan_table
from nvmwf.analyses.scans.quantities import Quantity
from nvmwf.analyses.trajectories.spectrum import spectrum_table
from nvmwf.analyses.trajectories.time_average import time_average_tables
from nvmwf.core.lattices import Thresholds
from nvmwf.core.simulation.request import Request
from nvmwf.core.statistics.moments import errors_hold, reduce_runs
from oracles import Z, grid, observable

BURSTY, TIMES = VoterModel(10**4, 2, 2), np.linspace(0, 16, 4001)


def blocks(paths):
    return [np.array([grid(paths, "X"), grid(paths, "N")], float)]


@pytest.mark.parametrize(("alpha", "holds"), [(1, False), (None, True), (6, True)])
def test_a_spectrum_that_rare_bursts_carry_has_no_error(alpha, holds, recwarn):
    paths = nvmwf.simulate(BURSTY, "stationary", TIMES, 20, method="transition", seed=1)
    request, rng = Request.checked(BURSTY, "stationary", TIMES, alpha), np.random.default_rng(1)
    sampled, table = nvmwf.sample_spectrum(paths, alpha), spectrum_table(request, 20, blocks(paths))
    averages = time_average_tables(request, blocks(paths), rng)[0]
    for error in (sampled["power_se"], table["power_se"], averages["msd_se"], averages["eb_low"]):
        assert (np.isfinite(error) == holds).all()
    assert np.isfinite(sampled["power"]).all()
    assert ["too few runs reach the tail" in str(x.message) for x in recwarn] == [True] * (
        not holds
    )


@pytest.mark.parametrize("seed", range(12))
def test_random_spectra_with_an_error_lie_within_it(seed):
    rng = np.random.default_rng([45, seed])
    model = VoterModel(int(10 ** rng.uniform(2, 3.5)), *10 ** rng.uniform(-0.3, 1, 2))
    times, runs = np.linspace(0, 10 ** rng.uniform(0.5, 2), 1001), int(rng.choice([1, 8, 50]))
    request = Request.checked(model, "stationary", times, 10 ** rng.uniform(-0.2, 0.7))
    paths = nvmwf.simulate(model, "stationary", times, runs, method="transition", seed=seed)
    table = spectrum_table(request, runs, blocks(paths))
    assert not abs(np.median((table["power"] - table["expected_power"]) / table["power_se"])) > Z


@pytest.mark.parametrize("seed", range(30))
def test_errors_of_moments_are_kept_where_they_cover_and_dropped_where_they_do_not(seed):
    rng = np.random.default_rng([45, seed])
    model = VoterModel(int(10 ** rng.uniform(2, 4)), *10 ** rng.uniform(-0.5, 1, 2))
    alpha, runs = 10 ** rng.uniform(-0.3, 0.7), int(10 ** rng.uniform(1.5, 3))
    law, y = nvmwf.stationary_distribution(model), observable(model.agents, alpha)
    samples = rng.choice(y, (1000, runs), p=law)
    squares = (samples - samples.mean(axis=1, keepdims=True)) ** 2 * runs / (runs - 1)
    truths = law @ y, law @ (y - law @ y) ** 2
    kept = errors_hold(Request.checked(model, "stationary", [1], alpha), runs)[:, 0]
    for terms, truth, is_kept in zip((samples, squares), truths, kept, strict=True):
        is_far = abs(terms.mean(axis=1) - truth) > 3 * terms.std(axis=1, ddof=1) / np.sqrt(runs)
        assert is_far.mean() < 0.18 if is_kept else is_far.mean() > 0.02


def test_a_variance_loses_its_error_only_once_the_heavy_tail_has_filled():
    times = np.geomspace(1e-4, 10, 21)
    paths = nvmwf.simulate(BURSTY, 10, times, 1000, seed=1)
    with pytest.warns(UserWarning, match=r"no error bar on the variance at \d+ times"):
        table = nvmwf.sample_moments(paths, alpha=1)
    assert table["variance_se"][times < 0.03].notna().all()
    assert table["variance_se"][times > 0.3].isna().all()
    assert table["mean_se"].notna().all()
    request, rng = Request.checked(BURSTY, 10, times, 1), np.random.default_rng(1)
    columns, fit = reduce_runs(request, blocks(paths), rng, [0.3, 10])
    np.testing.assert_allclose(columns["variance_se"], table["variance_se"])
    with pytest.warns(UserWarning, match="no error bar on the exponent"):
        late = nvmwf.fit_exponent(paths, (0.3, 10), alpha=1)
    for each in (fit, late):
        assert np.isnan(each).tolist() == [False, True, True]
    assert np.isfinite(nvmwf.fit_exponent(paths, (1e-3, 0.03), alpha=1)).all()
    figure = nvmwf.plot_moments(BURSTY, 10, times, paths, alpha=1)
    assert any("no error bar" in text.get_text() for text in figure.findobj(Text))


def test_a_quantity_has_no_error_if_a_term_has_none():
    paths, request = (
        nvmwf.simulate(BURSTY, "stationary", [1], 1000, seed=1),
        Request.checked(BURSTY, "stationary", [1], 1),
    )
    results = SetResults(request, {}, lambda: blocks(paths), None, list)
    texts = ("mean(x)", "variance(v) / mean(x)", "average(v^2)", "mean(step(X - N))")
    found = {text: results.estimate(Quantity("q", text, [])) for text in texts}
    assert [np.isnan(x.sampled_se) for x in found.values()] == [False, True, True, True]
    assert np.isfinite([x.sampled for x in found.values()]).all()
    assert "no error bar" in scan_table([({"set": "a"}, found)])[1]["notes"]["average(v^2)"][0]


def test_a_mean_passage_that_rare_long_runs_carry_has_no_error():
    model = RateModel(10**5, "x*(1-x)", "x*(1-x)")
    runs = nvmwf.sample_passages(
        model, 1, 0, 10**5, horizon=1e7, runs=20, method="gillespie", seed=1
    )
    chunk = {name: column.to_numpy() for name, column in runs.items()}
    request = Request(model, 1, np.array([1e7]), thresholds=Thresholds(0, 10**5))
    table, notes = binned_passages(request, lambda: [chunk], 20)
    assert np.isfinite([table["sampled_mean"], table["sampled_upper"]]).all()
    assert np.isnan([table["sampled_mean_se"], table["sampled_upper_se"]]).all()
    assert len(notes) == 2


def test_runs_that_know_their_model_can_be_cut_saved_and_sent():
    paths = nvmwf.simulate(BURSTY, "stationary", [1], 200, seed=1)
    with pytest.warns(UserWarning, match="no error bar"):
        nvmwf.sample_moments(paths[paths["run"] < 100].copy(), alpha=1)
    assert json.loads(json.dumps(paths.attrs)) == pickle.loads(pickle.dumps(paths)).attrs
