import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nvmwf
from nvmwf import VoterModel
from nvmwf.core.lattices import Grading
from nvmwf.core.simulation.gillespie import Graded
from nvmwf.core.simulation.request import Request
from oracles import PAPER_SETS, PAPER_TIMES, Z, assert_mean, closed_form_mean, grid

HARD = [
    (VoterModel(agents, epsilon1, epsilon2, eta), start, alpha)
    for agents, epsilon1, epsilon2 in [
        (10**5, 0.1, 0.1),
        (10**5, 200, 200),
        (37, 3, 4),
        (54_321, 3, 4),
    ]
    for start in (0, agents // 2, agents)
    for eta, alpha in [(0.5, 2), (0, None)]
] + [(VoterModel(10**4, 3, 4, -1), 5000, -1.5), (VoterModel(10**4, 0.5, 9, 2), 9000, 3)]


def errors(model, start, alpha, **options):
    exact = nvmwf.exact_moments(model, start, PAPER_TIMES, alpha=alpha)
    graded = nvmwf.expected_moments(
        model, start, PAPER_TIMES, method="graded", alpha=alpha, **options
    )
    return (graded / exact - 1).abs().max()


@pytest.mark.parametrize(("model", "start", "alpha"), [*PAPER_SETS.values(), *HARD])
def test_default_is_within_its_tolerance_without_sampling(model, start, alpha):
    error = errors(model, start, alpha)
    assert error["mean"] <= 5e-4
    assert error["variance"] <= 5e-3


@pytest.mark.parametrize(("model", "start", "alpha"), PAPER_SETS.values())
def test_the_papers_observables_need_no_finer_lattice_than_x(model, start, alpha):
    plain, told = (
        Graded(Request.checked(model, start, PAPER_TIMES, given)).lattice for given in (None, alpha)
    )
    assert np.array_equal(plain.count, told.count)


@pytest.mark.parametrize("tolerance", [0.1, 1e-4, 1e-6])
def test_other_tolerances_are_met(tolerance):
    error = errors(VoterModel(10**5, 30, 40), 99_990, 1.5, tolerance=tolerance)
    assert error["mean"] <= tolerance / 10
    assert error["variance"] <= tolerance


@given(st.floats(0, 12), st.floats(0, 1), st.floats(-2, 2.5), st.floats(-2, 2.5), st.floats(-1, 2))
def test_every_node_has_the_models_drift_and_noise(size, place, log_first, log_second, eta):
    model = VoterModel(round(10**size), 10**log_first, 10**log_second, eta)
    start = round(place * model.agents)
    lattice = Grading.of(model, start, PAPER_TIMES).lattice(50)
    count, gaps = lattice.count, np.diff(lattice.count).astype(float)
    assert (count[0], count[lattice.start], count[-1]) == (0, start, model.agents)
    assert min(lattice.up[:-1].min(), lattice.down[1:].min()) > 0
    noise = lattice.up * np.append(gaps, 0) ** 2 + lattice.down * np.append(0, gaps) ** 2
    np.testing.assert_allclose(noise, sum(model.rates(count)), 1e-12)
    drift = lattice.up * np.append(gaps, 0) - lattice.down * np.append(0, gaps)
    pace = (np.clip(count, 0.5, model.agents - 0.5) / model.agents) ** (2 * eta - 1)
    truth = pace * (model.epsilon1 * (model.agents - count) - model.epsilon2 * count)
    assert (np.abs(drift - truth) <= 1e-9 * pace * model.agents).all()


def test_runs_at_the_largest_population_follow_the_closed_form():
    model, times = VoterModel(10**12, 3, 4), np.geomspace(1e-12, 1, 13)
    paths = nvmwf.simulate(model, 10, times, 3000, method="graded", seed=1)
    assert (paths["N"] == 10**12).all()
    assert_mean(grid(paths).astype(float), closed_form_mean(model, 10, times))


def test_runs_scale_up_again_when_they_return_to_an_end():
    model = VoterModel(20_000, 0.3, 0.3, eta=0.25)
    counts = nvmwf.simulate(model, 10_000, [0.5], 2000, method="graded", seed=2)["X"]
    chance = nvmwf.exact_distribution(model, 10_000, [0.5])[0, -10:].sum()
    assert chance > 0.01
    assert abs((counts > 19_990).mean() - chance) < Z * np.sqrt(chance / 2000)
