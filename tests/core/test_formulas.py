import math

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import nvmwf
from nvmwf import VoterModel
from oracles import PAPER_SETS, PAPER_TIMES, paper_values


def printed_parameters(model, start, alpha):
    """Return y0, eta, lambda and sigma^2 as the paper defines them."""
    x0 = mpmath.mpf(start) / model.agents
    if alpha is None:
        return x0, mpmath.mpf(model.eta), 2 * mpmath.mpf(model.eta) - model.epsilon1, 2
    alpha = mpmath.mpf(alpha)
    y0 = (x0 / (1 - x0)) ** (1 / alpha)
    if x0 < 0.5:
        return y0, 1 - alpha / 2, 1 - alpha * model.epsilon1, 2 / alpha**2
    return y0, 1 + alpha / 2, 1 + alpha * model.epsilon2, 2 / alpha**2


def equation_14(model, start, alpha, time, k):
    y0, eta, lam, sigma2 = printed_parameters(model, start, alpha)
    scale, unit = 2 * (eta - 1) ** 2 * sigma2 * model.h * time, 2 * (eta - 1)
    kummer = mpmath.hyp1f1(k / unit, (lam - 1) / unit, -(y0**-unit) / scale, maxterms=10**6)
    ratio = mpmath.gamma((lam - 1 - k) / unit) / mpmath.gamma((lam - 1) / unit)
    return ratio * scale ** (-k / unit) * kummer


def equation_13(model, start, alpha, time, y):
    y0, eta, lam, sigma2 = printed_parameters(model, start, alpha)
    y, scale = mpmath.mpf(y), (eta - 1) ** 2 * sigma2 * time
    front = y ** ((1 - 2 * eta - lam) / 2) * y0 ** ((1 - 2 * eta + lam) / 2) * abs(eta - 1) / scale
    bessel = mpmath.besseli((lam + 1 - 2 * eta) / (2 * (eta - 1)), (y * y0) ** (1 - eta) / scale)
    return front * mpmath.exp(-(y ** (2 - 2 * eta) + y0 ** (2 - 2 * eta)) / (2 * scale)) * bessel


CASES = [
    (VoterModel(10**5, 3, 4.6), 10, 1.25),
    (VoterModel(10**5, 3, 4, h=3), 99_990, 2),
    (VoterModel(10**5, 0.05, 4), 10, 4),
    (VoterModel(10**5, 1000, 1000), 10, 0.5),
    (VoterModel(10**5, 1000, 1000), 99_990, 8),
    (VoterModel(10**5, 3, 4), 10, -2),
    (VoterModel(10**5, 3, 4), 99_990, -2),
    (VoterModel(10**6, 3, 5, -1), 10, None),
    (VoterModel(10**6, 1000, 5, 0.8), 10, None),
]


@pytest.mark.parametrize(("model", "start", "alpha"), CASES)
def test_equations_14_and_25_match_mpmath_over_eighteen_decades(model, start, alpha):
    times = np.geomspace(1e-12, 1e6, 55)
    table = nvmwf.approximate_moments(model, start, times, alpha=alpha)
    odd = nvmwf.approximate_raw_moment(model, start, times, 3.5, alpha=alpha)
    with mpmath.workdps(50):
        for row, t in enumerate(times):
            first, second, other = (equation_14(model, start, alpha, t, k) for k in (1, 2, 3.5))
            found = (table["mean"][row], table["variance"][row], odd[row])
            np.testing.assert_allclose(
                found, np.array([first, second - first**2, other], float), 1e-8
            )


@pytest.mark.parametrize("key", PAPER_SETS, ids="/".join)
def test_paper_sets_match_the_reference_values(key):
    model, start, alpha = PAPER_SETS[key]
    truth = paper_values(key)
    table = nvmwf.approximate_moments(model, start, PAPER_TIMES[truth["point"]], alpha=alpha)
    limit = nvmwf.stationary_moments(model, alpha=alpha)
    for moment in ("mean", "variance"):
        np.testing.assert_allclose(table[moment], truth[f"approx_{moment}"], 1e-7)
        np.testing.assert_allclose(getattr(limit, moment), truth[f"stationary_{moment}"], 1e-7)


@pytest.mark.parametrize("time", [1e-12, 1e-6, 1e-3, 10])
@pytest.mark.parametrize(("model", "start", "alpha"), CASES)
def test_equation_13_integrates_to_one_and_gives_equation_14(model, start, alpha, time):
    mean, variance = nvmwf.approximate_moments(model, start, time, alpha=alpha).iloc[0, 1:]
    spread = math.sqrt(math.log1p(variance / mean**2))
    u = np.linspace(-6, 6, 4001)
    log_y = np.clip(math.log(mean) + spread * np.sinh(u), -150, 150)
    y = np.exp(log_y)
    mass = nvmwf.approximate_density(model, start, time, y, alpha=alpha) * y * spread * np.cosh(u)
    found = [integrate.trapezoid(mass * f, u) for f in (1, y, (y - mean) ** 2)]
    np.testing.assert_allclose(found, [1, mean, variance], 1e-7)


@pytest.mark.parametrize("time", [1e-12, 9e-7, 1.1e-6, 1e-2])
@pytest.mark.parametrize(("model", "start", "alpha"), [CASES[0], CASES[4], CASES[5], CASES[7]])
def test_equation_13_matches_mpmath(model, start, alpha, time):
    y = nvmwf.approximate_moments(model, start, time, alpha=alpha)["mean"][0]
    with mpmath.workdps(50):
        truth = float(equation_13(model, start, alpha, time, y))
    assert nvmwf.approximate_density(model, start, time, y, alpha=alpha) == pytest.approx(
        truth, 1e-7
    )


@given(st.floats(-2, 3), st.floats(-2, 3), st.floats(0.3, 10), st.sampled_from([1, -1]))
def test_equation_7_is_right_or_infinite(log_first, log_second, size, sign):
    model, alpha = VoterModel(1000, 10**log_first, 10**log_second), sign * size
    a, b, gamma = mpmath.mpf(model.epsilon1), mpmath.mpf(model.epsilon2), mpmath.gamma
    with mpmath.workdps(40):
        first, second = (
            gamma(a + p) * gamma(b - p) / (gamma(a) * gamma(b)) if -a < p < b else mpmath.inf
            for p in (1 / alpha, 2 / alpha)
        )
        truth = [float(first), math.inf if second == mpmath.inf else float(second - first**2)]
    np.testing.assert_allclose(nvmwf.stationary_moments(model, alpha=alpha), truth, 1e-8)


@pytest.mark.parametrize("eta", [0.5, -1, 1.5])
@pytest.mark.parametrize("alpha", [None, 2, -1.5])
def test_stationary_density_is_the_limit_of_the_chain(eta, alpha):
    model = VoterModel(10**5, 6, 7, eta)
    late = nvmwf.exact_moments(model, 50_000, 1e4, alpha=alpha).iloc[0, 1:]
    np.testing.assert_allclose(nvmwf.stationary_moments(model, alpha=alpha), late, 1e-3)  # O(1/N)
    for k in (0, 3):
        found = integrate.quad(
            lambda v, k=k: v**k * nvmwf.stationary_density(model, v, alpha=alpha),
            0,
            np.inf if alpha else 1,
        )[0]
        assert found == pytest.approx(nvmwf.stationary_raw_moment(model, k, alpha=alpha), 1e-7)


def test_equation_3_is_the_beta_density():
    x = np.linspace(0.01, 0.99, 9)
    found = nvmwf.stationary_density(VoterModel(100, 0.4, 700), x)
    np.testing.assert_allclose(found, stats.beta.pdf(x, 0.4, 700), 1e-9, 1e-300)


def test_a_moment_that_does_not_exist_is_infinite():
    model = VoterModel(10**5, 3, 0.7)  # Gamma(0.7 - 2 / 1.25) is finite, but means nothing
    assert nvmwf.stationary_moments(model, alpha=1.25) == (math.inf, math.inf)
    table = nvmwf.approximate_moments(model, 99_990, [1e-9, 1], alpha=2)
    assert np.isfinite(table["mean"]).all()
    assert np.isposinf(table["variance"]).all()


def test_the_exponents_agree_with_the_captions():
    model, start, alpha = PAPER_SETS["fig4", "alpha~1.25"]
    assert nvmwf.diffusion_exponent(model, 10, alpha=alpha) == pytest.approx(1.6)
    assert nvmwf.diffusion_exponent(model, start, alpha=alpha, order=1) == pytest.approx(-0.8)
    assert nvmwf.diffusion_exponent(VoterModel(1000, 3, 5, -1), 10) == 0.5


def test_the_crossover_time_is_that_of_equation_15():
    model, start, alpha = PAPER_SETS["fig4", "alpha~1.25"]
    assert nvmwf.crossover_time(model, start, alpha=alpha) == pytest.approx(1 / 9999)


def test_equation_8_agrees_with_the_caption():
    model, _, alpha = PAPER_SETS["fig4", "alpha~1.25"]
    expected = (0.375, 1.625, 1 - 3 * alpha, 3 + 3 * alpha, 0, 1.28)
    assert nvmwf.sde_parameters(model, alpha=alpha) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("eta", "start", "alpha", "reason"),
    [
        (0.5, 500, 2, "start in the middle"),
        (0.5, 990, None, "start far from"),
        (1, 10, None, "eta >= 1"),
        (0, 10, 2, "alpha together with eta"),
    ],
)
def test_the_approximation_refuses_sets_it_does_not_cover(eta, start, alpha, reason):
    with pytest.raises(ValueError, match=f"{reason}.*use exact_moments"):
        nvmwf.approximate_moments(VoterModel(1000, 3, 4, eta), start, [1], alpha=alpha)
