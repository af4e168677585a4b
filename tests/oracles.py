"""Independent truths. Only `polls`, which makes data, calls nvmwf."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse, special, stats

from nvmwf import BirthDeathChain, VoterModel, simulate

ROOT = Path(__file__).parent.parent
PAPER_TIMES = np.geomspace(1e-6, 3, 100)
# A correct sampler fails one check in a million; Z is that level in standard errors.
LEVEL = 1e-6
Z = stats.norm.isf(LEVEL / 2)


def paper_sets():
    """Return {(figure, set): (model, start, alpha)} for the paper's 21 sets."""
    sets = {}
    for index, (epsilon, mu) in enumerate([(3, 0), (12, 5), (3, -5)] * 2):
        for alpha in (1.25, 2, 4):
            model = VoterModel(100_000, epsilon, epsilon + 2 * (1 - mu) / alpha)
            sets[f"fig{index + 1}", f"alpha~{alpha}"] = (model, 10 if index < 3 else 99_990, alpha)
    for eta in (-1, 0, 0.5):
        sets["fig7", f"eta~{eta}"] = (VoterModel(1_000_000, 3, 5, eta), 10, None)
    return sets


PAPER_SETS = paper_sets()


def paper_values(key):
    """Return values at four of the paper's times, computed elsewhere and good to about 1e-8."""
    table = pd.read_csv(ROOT / "tests/data/paper_values.csv")
    return table[(table["figure"] == key[0]) & (table["set"] == key[1])]


def random_chain(rng, most):
    """A model with epsilons from 0 to 1e4, or a rough chain with zero rates and traps."""
    agents = int(rng.integers(1, most))
    if rng.random() < 0.6:
        epsilons = 10 ** rng.uniform(-2, 4, 2) * (rng.random(2) > 0.15)
        return VoterModel(agents, *epsilons, eta=rng.uniform(-1, 2))
    up, down = 10 ** rng.uniform(0, rng.choice([0.1, 1, 5]), (2, agents + 1))
    up[rng.random(agents + 1) < rng.choice([0, 0.1])] = 0
    down[rng.random(agents + 1) < rng.choice([0, 0.1, 1])] = 0
    up[-1] = down[0] = 0
    return BirthDeathChain(up, down)


def rates(model):
    """Eq. (1) with the time-scale factor, state by state."""
    if not isinstance(model, VoterModel):
        return np.array(model.up), np.array(model.down)
    n, h = model.agents, model.h
    up, down = [], []
    for count in range(n + 1):
        factor = (min(max(count, 0.5), n - 0.5) / n) ** (2 * model.eta - 1)
        up.append(factor * (n - count) * (h * model.epsilon1 + h * count))
        down.append(factor * count * (h * model.epsilon2 + h * (n - count)))
    return np.array(up), np.array(down)


def generator(model):
    up, down = rates(model)
    return np.diag(up[:-1], 1) + np.diag(down[1:], -1) - np.diag(up + down)


def transition(matrix, time, terms=30):
    """Dense expm in non-negative arithmetic, so that tiny entries are accurate too.

    SciPy's own is wrong from 400 rows in the oldest version that we support.
    """
    squarings = int(np.ceil(np.log2(max(4 * np.abs(matrix).max() * time, 1))))
    shifted = matrix * (time / 2**squarings)
    shifted = sparse.csr_array(shifted - np.diag(shifted).min() * np.eye(len(matrix)))
    result = term = np.eye(len(matrix))
    for order in range(1, terms):
        term = shifted @ term / order
        result = result + term
    result = result / result.sum(axis=1, keepdims=True)
    for _ in range(squarings):
        result = result @ result
        result /= result.sum(axis=1, keepdims=True)
    return result


def observable(agents, alpha):
    count = np.arange(agents + 1.0)
    if alpha is None:
        return count / agents
    x = np.clip(count, 0.5, agents - 0.5) / agents
    return (x / (1 - x)) ** (1 / alpha)


def closed_form_mean(model, start, times):
    """<X> of the unmodified model."""
    theta = model.epsilon1 + model.epsilon2
    limit = model.agents * model.epsilon1 / theta
    return start - (limit - start) * np.expm1(-theta * model.h * np.asarray(times))


def fit_p_value(samples, probabilities, bins=100):
    """Chi-square test of integer samples, in bins that each expect at least 20."""
    cumulative = np.cumsum(probabilities)
    least = max(1 / bins, 20 / len(samples))
    cuts = [0]
    while (
        cut := np.searchsorted(cumulative, cumulative[cuts[-1] - 1] * (cuts[-1] > 0) + least) + 1
    ) < len(cumulative) and cumulative[-1] - cumulative[cut - 1] >= least:
        cuts.append(cut)
    assert len(cuts) > 1, "the distribution is too narrow to test"
    expected = np.add.reduceat(probabilities, cuts)
    observed = np.add.reduceat(np.bincount(samples, minlength=len(probabilities)), cuts)
    return stats.chisquare(observed, expected / expected.sum() * len(samples)).pvalue


def grid(paths, column="X"):
    """Return a column with a row for each run."""
    return paths[column].to_numpy().reshape(paths["run"].nunique(), -1)


def assert_mean(samples, truth):
    error = np.std(samples, axis=0, ddof=1) / np.sqrt(len(samples))
    assert (np.abs(np.mean(samples, axis=0) - truth) <= Z * error).all()


def polls(model, rows, size, seed, runs=1, gap=1.0, overdispersion=0):
    """Samples of a stationary run at uneven times."""
    rng = np.random.default_rng(seed)
    times = gap * np.cumsum(rng.choice([0.25, 1, 2], rows))
    paths = simulate(model, "stationary", times, runs, seed=seed)
    x = paths["X"].to_numpy() / model.agents
    if overdispersion:
        x = rng.beta(x * (1 / overdispersion - 1), (1 - x) * (1 / overdispersion - 1))
    return paths[["run", "t"]].assign(X=rng.binomial(size, x), n=size)


def dense_filter(model, series, overdispersion, start="stationary"):
    """Return the log-likelihood, each row's range of quantiles, the last run's smoothed laws."""
    matrix, x = generator(model), np.arange(model.agents + 1) / model.agents
    up, down = rates(model)
    if start == "stationary":
        first = np.cumprod([1, *(up[:-1] / down[1:])])
    else:
        first = np.ones(x.size) if start == "uniform" else np.eye(x.size)[start]
    total, quantiles = 0.0, []
    for _, run in series.groupby("run"):
        state, filtered, laws = first / first.sum(), [], []
        for gap, count, size in zip(run["t"].diff().fillna(0), run["X"], run["n"], strict=True):
            laws.append(transition(matrix, gap, terms=120))
            state, k = state @ laws[-1], np.arange(count + 1)[:, None]
            chances = stats.binom.pmf(k, size, x)
            if overdispersion:
                shape = (1 / overdispersion - 1) * x[1:-1]
                chances[:, 1:-1] = stats.betabinom.pmf(k, size, shape, shape[::-1])
            below = chances @ state
            quantiles.append([below[:-1].sum(), below.sum()])
            total, state = total + np.log(below[-1]), state * chances[-1] / below[-1]
            filtered.append(state)
    smoothed = [filtered[-1]]
    for state, law in zip(filtered[-2::-1], laws[:0:-1], strict=True):
        smoothed.append(state * (law @ (smoothed[-1] / np.maximum(state @ law, 1e-300))))
    return total, np.array(quantiles), np.array(smoothed[::-1])


def uniformized_filter(model, series, start):
    """The log-likelihood of one run of samples, by sums over the number of events."""
    states = np.arange(model.agents + 1)
    up, down = model.rates(states)
    pace = (up + down).max()
    jump = sparse.diags([up[:-1] / pace, 1 - (up + down) / pace, down[1:] / pace], [-1, 0, 1])
    jump, law, total = jump.tocsr(), 1.0 * (states == start), 0.0
    for gap, count, size in zip(
        series["t"].diff().fillna(0), series["X"], series["n"], strict=True
    ):
        mixed, events = np.zeros(law.size), pace * gap
        for weight in stats.poisson.pmf(np.arange(events + 12 * events**0.5 + 30), events):
            mixed, law = mixed + weight * law, jump @ law
        law = mixed * stats.binom.pmf(count, size, states / model.agents)
        total, law = total + np.log(law.sum()), law / law.sum()
    return total


def jacobi_density(model, alpha, y0, y, t, terms=90):
    """The density of y after `t` from `y0` for large N, by the series of Jacobi polynomials."""
    a, b, n = model.epsilon1, model.epsilon2, np.arange(terms)[:, None]
    x0, x = 1 / (1 + np.atleast_1d(y0) ** -alpha), 1 / (1 + np.atleast_1d(y) ** -alpha)
    log_norms = special.gammaln(n + a) + special.gammaln(n + b) - special.gammaln(n + 1)
    norms = np.exp(log_norms - special.gammaln(n + a + b - 1)) / (2 * n + a + b - 1)
    modes = special.eval_jacobi(n, b - 1, a - 1, 2 * x0 - 1) * special.eval_jacobi(
        n, b - 1, a - 1, 2 * x - 1
    )
    series = (np.exp(-model.h * n * (n + a + b - 1) * t) * modes / norms).sum(axis=0)
    return x ** (a - 1) * (1 - x) ** (b - 1) * series * abs(alpha) * x * (1 - x) / y


def passage_sums(up, down, start):
    """Return P(the last state comes before the first), and the mean time, by the closed sums."""
    inner_up, inner_down = np.log(up[1:-1]), np.log(down[1:-1])
    resistances = np.append(0, np.cumsum(inner_down - inner_up))
    below = np.logaddexp.accumulate(resistances)
    above = np.logaddexp.accumulate(resistances[::-1])[::-1]
    state = np.arange(1, len(up) - 1)
    visits = below[np.minimum(state, start) - 1] + above[np.maximum(state, start)] - below[-1]
    mean = np.exp(special.logsumexp(visits - resistances[1:] - inner_up))
    return np.exp(below[start - 1] - below[-1]), mean


def at_estimates(fit):
    """Return the estimates as a posterior of one draw."""
    return fit.parameters.set_index("parameter")[["estimate"]].T


def interval(fit, name):
    """Return low and high of `fit.parameters`, without the time that its checks take."""
    return next((each.low, each.high) for each in fit._estimates if each.name == name)
