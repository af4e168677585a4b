"""A moment below its own error is 0, and that error holds the truth."""

import numpy as np
import pytest
from scipy import stats

import nvmwf


def test_a_chance_of_1e_minus_37_is_zero_with_an_error_that_covers_it():
    table = nvmwf.exact_moments(nvmwf.RateModel(100, "N-X", "X"), 0, [1], observable="step(X-100)")
    assert table.loc[0, ["mean", "variance"]].tolist() == [0, 0]
    assert (-np.expm1(-2) / 2) ** 100 < table.attrs["zero_error"]["mean"] < 1e-20
    assert table.attrs["notes"][0].startswith("where the exact mean is 0, that holds to within")


@pytest.mark.parametrize("seed", range(30))
def test_the_tail_of_independent_agents_is_right_or_zero_within_its_error(seed):
    rng = np.random.default_rng(seed)
    agents, t = int(rng.choice([20, 100, 400])), np.sort(10 ** rng.uniform(-6, 1, 4))
    least, size, drive = rng.integers(1, agents + 1), rng.choice([1, -1e-7, 1e9]), seed % 5 == 0
    wave = "sin(t)" if drive else "0"
    model = nvmwf.RateModel(agents, f"(N-X)*(1+{wave})", f"X*(1-{wave})")
    each = -np.expm1(-2 * t) / 2 + drive * (2 * np.sin(t) - np.cos(t) + np.exp(-2 * t)) / 5
    above, below = (tail(least - 1, agents, each) for tail in (stats.binom.sf, stats.binom.cdf))
    table = nvmwf.exact_moments(model, 0, t, observable=f"{size} * step(X - {least})")
    for moment, truth in (("mean", size * above), ("variance", size**2 * above * below)):
        found = table[moment].to_numpy()
        assert (np.abs(truth[found == 0]) <= table.attrs["zero_error"][moment]).all()
        np.testing.assert_allclose(found[found != 0], truth[found != 0], 0.5)


@pytest.mark.parametrize("start", ["stationary", 50])
@pytest.mark.parametrize("factor", ["1", "(2 + sin(t * (1 + 4*x*(1-x))))"])
def test_a_mean_that_vanishes_by_symmetry_is_zero(start, factor):
    model = nvmwf.RateModel(100, f"{factor} * (N-X) * (3+X)", f"{factor} * X * (3+N-X)")
    table = nvmwf.exact_moments(model, start, [0.01, 1], observable="2*x - 1")
    assert not table["mean"].any()
    assert table["variance"].all()


def test_a_rare_event_on_a_graded_lattice_does_not_stop_the_solver():
    table = nvmwf.exact_moments(
        nvmwf.VoterModel(10**8, 3, 3), 10, [0.03, 9], observable="step(x-0.9)"
    )
    assert table["mean"].tolist() == [0, pytest.approx(stats.beta.sf(0.9, 3, 3), 1e-4)]


def test_the_first_instant_keeps_its_tiny_variance():
    t = np.array([0, 1e-100, 1e-30])
    table = nvmwf.exact_moments(nvmwf.RateModel(100, "N-X", "X"), 30, t, observable="X")
    np.testing.assert_allclose(table["variance"], 100 * t, 1e-9)
    assert not table.attrs["notes"]
