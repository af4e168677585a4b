"""The error that the solver states holds, against solutions in extended precision."""

import numpy as np
import pytest
from scipy import sparse

import nvmwf
from nvmwf import VoterModel
from nvmwf.core.exact import master
from nvmwf.core.exact.contours import CheckedContour
from oracles import PAPER_TIMES, rates

PRECISION = float(np.finfo(np.longdouble).eps)
extended = pytest.mark.skipif(PRECISION > 1e-18, reason="this CPU has no extended precision")


def seeds(quick, total):
    return [*range(quick), *(pytest.param(n, marks=pytest.mark.slow) for n in range(quick, total))]


def y_of(agents, alpha):
    count = np.clip(np.arange(agents + 1, dtype=np.longdouble), 0.5, agents - 0.5)
    return (count / (agents - count)) ** (1 / np.longdouble(alpha))


def by_eigenfunctions(model, start, times, alpha, modes=140):
    """Return mean and variance at eta = 0.5 from Hahn's polynomials, and their relative error."""
    size, a, b = map(np.longdouble, (model.agents, model.epsilon1, model.epsilon2))
    x, n = np.arange(size + 1), np.arange(modes + 1, dtype=np.longdouble)
    law = np.append(1, np.cumprod(((size - x) * (a + x))[:-1] / (x * (b + size - x))[1:]))
    law, y, k = law / law.sum(), y_of(model.agents, alpha), 2 * n + a + b
    ahead = (n + a + b - 1) * (n + a) * (size - n) / ((k - 1) * k)
    behind = n * (n + a + b + size - 1) * (n + b - 1) / ((k - 2) * (k - 1))
    links = np.sqrt(np.append(0, ahead[:-1] * behind[1:]))
    weighted, before, mode, terms, sizes = law * [y, y * y], 0 * x, 1 + 0 * x, [], []
    for j in range(modes):
        terms.append(mode[start] * (weighted * mode).sum(axis=1))
        sizes.append(abs(mode[start]) * (weighted * abs(mode)).sum(axis=1))
        before, mode = mode, ((x - ahead[j] - behind[j]) * mode - links[j] * before) / links[j + 1]
    decay = np.exp(-np.outer(times, (n * (n + a + b - 1))[:-1]))
    mean, square = (decay @ terms).T
    doubt = PRECISION * (decay * (100 + n[:-1] ** 2)) @ sizes + 100 * decay[:, -1:] * sizes[-1]
    variance = square - mean**2
    return mean, variance, (doubt[:, 1] + 2 * abs(mean) * doubt[:, 0]) / abs(variance)


def by_squaring(model, first, doublings):
    """Yield the transition matrices over `first` times 1, 2, 4, ..., in non-negative arithmetic."""
    up, down = (np.longdouble(each) for each in rates(model))
    pace = (up + down).max()
    halvings = max(int(np.log2(4 * pace * first)) + 1, 0)
    jump = np.diag(up[:-1], 1) + np.diag(down[1:], -1) + np.diag(pace - up - down)
    jump = sparse.csr_array(jump * (first / 2.0**halvings))
    matrix = term = np.eye(up.size, dtype=np.longdouble)
    for order in range(1, up.size + 30):
        term = jump @ term / order
        matrix = matrix + term
    for squarings in range(halvings + doublings):
        matrix = matrix / matrix.sum(axis=1, keepdims=True)
        if squarings >= halvings:
            yield matrix
        matrix = matrix @ matrix


def heavy_tailed_set(rng, agents, eta=0.5):
    """The observable grows towards an end that is seldom visited, and often begins there."""
    model = VoterModel(agents, *10 ** rng.uniform(-0.7, rng.choice([1, 1, 2.5]), 2), eta)
    near = int(rng.integers(12))
    start = int(rng.choice([near, agents - near, agents - near, rng.integers(agents)]))
    return model, start, rng.choice([1, 1, -1]) * 10 ** rng.uniform(-1.05, 0.6)


def excess_in_a_large_set(seed):
    """Return the largest true error over the stated one."""
    rng = np.random.default_rng([45, seed])
    model, start, alpha = heavy_tailed_set(rng, int(10 ** rng.uniform(2.5, 5)))
    times = np.geomspace(10 ** rng.uniform(-8, -1), 10 ** rng.uniform(0, 2), rng.integers(1, 100))
    times = times * (1 if times.size > 1 else 1 / times[0])
    table = nvmwf.exact_moments(model, start, times, alpha=alpha)
    *truth, doubt = by_eigenfunctions(model, start, times, alpha)
    known = doubt < table.attrs["error"] / 10
    errors = abs(table[["mean", "variance"]].to_numpy().T / truth - 1)[:, known]
    return float(errors.max() / table.attrs["error"]) if known.any() else None


def excess_in_a_small_set(seed):
    rng = np.random.default_rng([45, seed])
    model, start, alpha = heavy_tailed_set(rng, int(rng.integers(15, 90)), rng.uniform(-0.5, 1.5))
    times = 10 ** rng.uniform(-6, 0) * 2.0 ** np.arange(rng.integers(1, 26))
    return excess_at_doubling_times(model, start, times, alpha)


def excess_at_doubling_times(model, start, times, alpha):
    table, y = nvmwf.exact_moments(model, start, times, alpha=alpha), y_of(model.agents, alpha)
    laws = np.array([matrix[start] for matrix in by_squaring(model, times[0], times.size)])
    mean = laws @ y
    truth = np.array([mean, (laws * (y - mean[:, None]) ** 2).sum(axis=1)])
    errors = abs(table[["mean", "variance"]].to_numpy().T / truth - 1)
    return float(errors.max() / table.attrs["error"])


def excess_in_a_time_average(seed):
    """The lag is a half or a quarter of the duration."""
    rng = np.random.default_rng([45, seed])
    model, start, alpha = heavy_tailed_set(rng, int(rng.integers(15, 60)), rng.uniform(0, 1))
    lag, lags_left, y = 10 ** rng.uniform(-4, 1), rng.choice([1, 3]), y_of(model.agents, alpha)
    table = nvmwf.exact_time_averaged_msd(model, start, lag, (1 + lags_left) * lag, alpha)
    *shorter, step = by_squaring(model, lag / 2.0**70, 71)
    stay = (np.eye(y.size) + shorter[0]) / 2  # the mean of the matrix over the time
    for matrix in shorter:
        stay = (stay + stay @ matrix) / 2
    law = sum(np.linalg.matrix_power(step, k)[start] for k in range(lags_left)) @ stay / lags_left
    truth = law @ (step * (y - y[:, None]) ** 2).sum(axis=1)
    return float(abs(table["msd"][0] / truth - 1) / table.attrs["error"])


def test_a_variance_that_has_fallen_by_twelve_decades():
    times = np.geomspace(1e-8, 10, 100)
    table = nvmwf.exact_moments(VoterModel(10**5, 5, 5), 99_990, times, alpha=0.5)
    assert table["variance"][89] == pytest.approx(67.63702605154, rel=1e-11)
    assert table.attrs["error"] < 1e-8


@pytest.mark.parametrize(
    ("epsilon", "start", "alpha", "takes_steps"),
    [(5, 99_990, 0.5, True), (300, 10, 2, False), (300, 99_990, 2, False)],
)
def test_narrow_contours_serve_drift_but_not_rounding(
    epsilon, start, alpha, takes_steps, monkeypatch
):
    openings, stepped, distributions = set(), [], master.distributions

    def contour(times, opening, rows):
        openings.add(opening)
        return CheckedContour(times, opening, rows)

    def steps(lattice, times, *others):
        stepped.extend(times)
        return distributions(lattice, times, *others)

    monkeypatch.setattr(master, "CheckedContour", contour)
    monkeypatch.setattr(master, "distributions", steps)
    nvmwf.exact_moments(VoterModel(10**5, epsilon, epsilon), start, PAPER_TIMES, alpha=alpha)
    assert (max(stepped, default=0) > 1e-3) == takes_steps  # earlier ones reach few states
    assert (min(openings) >= 1) == takes_steps


def test_no_time_of_a_noisy_transform_passes_by_chance():
    """f(t) is 1 + 1e9 exp(-1e4 t), and its transform has a noise of 1e-12."""
    rng, times = np.random.default_rng(45), np.geomspace(0.1, 1, 200)
    for opening in np.repeat([1.4, 0.6, 0.04], 30):
        contour = CheckedContour(times, opening, 10**4)
        noise = 1 + 1e-12 * rng.normal(size=2 * contour.nodes.size).view(complex)
        found = contour.invert((1 / contour.nodes + 1e9 / (contour.nodes + 1e4)) * noise)
        assert (abs(found.value - 1) < found.error).all()


@extended
@pytest.mark.parametrize(
    ("model", "start", "alpha", "first", "size"),
    [
        (VoterModel(73, 0.29, 1.99, -0.364), 71, -0.2536, 0.006, 2),
        (VoterModel(83, 1.19, 0.251, -0.491), 81, -0.2725, 0.001157, 2),
        (VoterModel(28, 0.404, 2.98, 0.122), 21, -0.0805, 2.8e-5, 9),
        (VoterModel(65, 2.65, 0.222, 1.369), 59, -0.119, 8.58e-5, 8),
    ],
    ids=["later times alias", "a tail matters later", "below 1e-40", "steep growth"],
)
def test_a_variance_that_very_rare_runs_carry(model, start, alpha, first, size):
    assert excess_at_doubling_times(model, start, first * 2.0 ** np.arange(size), alpha) < 1


@extended
@pytest.mark.parametrize("seed", seeds(6, 20))
def test_large_sets_with_heavy_tails(seed):
    if (excess := excess_in_a_large_set(seed)) is None:
        pytest.skip("the eigenfunctions cancel at every time")
    assert excess < 1


@extended
@pytest.mark.parametrize("seed", seeds(20, 80))
def test_small_sets_with_heavy_tails(seed):
    assert excess_in_a_small_set(seed) < 1


@extended
@pytest.mark.parametrize("seed", seeds(10, 40))
def test_time_averages_with_heavy_tails(seed):
    assert excess_in_a_time_average(seed) < 1
