"""A lattice that skips states must not miss a narrow feature of the rates or of an observable."""

import contextlib
import math
import random
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import nvmwf
from nvmwf import BirthDeathChain, RateModel, VoterModel
from nvmwf.core.exact.passage import passage_moments
from nvmwf.core.exact.propagation import distributions
from nvmwf.core.exact.reference import reference
from nvmwf.core.lattices import Lattice, Thresholds, full_lattice
from nvmwf.core.models.formula import Formula
from oracles import Z, passage_sums

BARRIER = RateModel(3000, "X*(N-X)", "X*(N-X)*(1+9*max(0,1-abs(X-1001)))")
SHAPES = [
    "max(0, 1 - abs(X - {place})/{width})",
    "exp(-((X - {place})/{width})^2)",
    "1/(1 + ((X - {place})/{width})^2)",
    "(tanh(3*(X - {place})/{width} + 3) - tanh(3*(X - {place})/{width} - 3))/2",
    "1/(1 + exp(abs(X - {place})/{width}))",
]


def narrow_feature(rng, agents):
    """Return a bump of height about 1, and its width: from one state to a hundredth of them."""
    width = (agents / 100) ** rng.random()
    place = rng.integers(agents // 20, agents - agents // 20)
    return rng.choice(SHAPES).format(place=place, width=f"{width:.4g}"), width


def with_narrow_feature(rng, agents):
    """Return the voter model with a barrier in one rate, or with a slow stretch in both."""
    (bump, width), rates = narrow_feature(rng, agents), ["(N-X)*(2+X)", "X*(3+N-X)"]
    if rng.random() < 0.3:
        return RateModel(agents, *(f"{rate}/(1 + {0.2 * agents / width}*{bump})" for rate in rates))
    rates[rng.integers(2)] += f"*(1 + {2 / width}*{bump})"
    return RateModel(agents, *rates)


def every_state(model):
    return BirthDeathChain(*model.rates(np.arange(model.agents + 1)))


def test_passages_across_a_barrier_of_one_state():
    runs = nvmwf.sample_passages(BARRIER, 1500, 0, 3000, horizon=1e3, runs=400, seed=1)
    truth = (1001 + 10 * 499) / (1001 + 10 * 1999)
    assert truth == pytest.approx(0.2854, abs=1e-4)
    assert abs((runs["X"] == 3000).mean() - truth) < Z * math.sqrt(truth * (1 - truth) / 400)
    with pytest.raises(ValueError, match=r"graded would skip a narrow feature near X = 100\d: set"):
        nvmwf.sample_passages(BARRIER, 1500, 0, 3000, horizon=1e3, method="graded")


def test_a_barrier_of_one_state_among_a_billion():
    model = RateModel(10**9, "X*(N-X)", "X*(N-X)*(1+9*max(0,1-abs(X-333333337)))")
    truth = (333333337 + 10 * (5e8 - 333333337)) / (333333337 + 10 * (1e9 - 333333337))
    assert nvmwf.first_passage(model, 5 * 10**8, 0, 10**9).upper_probability == pytest.approx(truth)
    with pytest.raises(ValueError, match="would skip a narrow feature near X = 33333333"):
        nvmwf.sample_passages(model, 5 * 10**8, 0, 10**9, horizon=1)


def test_a_narrow_observable_among_a_hundred_million():
    model = RateModel(10**8, "(N-X)*(2+X)", "X*(5+N-X)")
    found = nvmwf.exact_moments(model, "stationary", [1], observable="max(0,1-abs(x-0.41)/1e-4)")
    assert found.attrs["error"] < 1e-5
    assert found["mean"][0] == pytest.approx(1e-4 * stats.beta(2, 5).pdf(0.41), 1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_random_features_in_the_rates_against_the_full_chain(seed):
    rng = np.random.default_rng(seed)
    model = with_narrow_feature(rng, agents := int(10 ** rng.uniform(3.8, 5.3)))
    chain, start, times = every_state(model), int(rng.uniform(0.2, 0.8) * agents), [0.03, 0.5]

    truth = nvmwf.exact_moments(chain, start, times)
    answers = [nvmwf.expected_moments(model, start, times, method="transition")]
    with contextlib.suppress(ValueError):  # it may refuse, but not be wrong
        answers.append(nvmwf.expected_moments(model, start, times, method="graded"))
    for found in answers:
        np.testing.assert_allclose(found["mean"], truth["mean"], 6e-4)
        np.testing.assert_allclose(found["variance"], truth["variance"], 6e-3)

    # What the solver takes beyond 1e7 states.
    ends = Thresholds(agents // 50, agents - agents // 50)
    measure = passage_moments(ends)
    lattice, source, _ = reference(model, start, np.empty(0), measure, thresholds=ends, most=1)
    between = slice(ends.lower, ends.upper + 1)
    _, mean = passage_sums(chain.up[between], chain.down[between], start - ends.lower)
    assert measure(lattice)[0, 0] == pytest.approx(mean, 1e-5), source


@pytest.mark.parametrize("seed", range(8))
def test_random_features_in_an_observable_against_the_full_chain(seed):
    rng = np.random.default_rng(100 + seed)
    model, times = VoterModel(agents := int(10 ** rng.uniform(5, 5.7)), 2, 3), [0.05, 1]
    formula = rng.choice(["", "x/100 + "]) + narrow_feature(rng, agents)[0]
    truth = nvmwf.exact_moments(model, agents // 2, times, observable=formula)
    found = nvmwf.expected_moments(
        model, agents // 2, times, method="transition", observable=formula
    )
    np.testing.assert_allclose(found["mean"], truth["mean"], 6e-4)
    np.testing.assert_allclose(found["variance"], truth["variance"], 6e-3)
    averages = [
        nvmwf.exact_time_averaged_msd(each, "stationary", [0.1], 1, observable=formula)["msd"][0]
        for each in (model, every_state(model))
    ]
    assert averages[0] == pytest.approx(averages[1], 2e-5)


@pytest.mark.parametrize("seed", range(5))
def test_random_features_in_the_likelihood_of_samples(seed):
    rng = np.random.default_rng(200 + seed)
    model = with_narrow_feature(rng, agents := [3000, 25_000, 30_000, 40_000, 50_000][seed])
    chain, times = every_state(model), np.arange(8) / 8
    hidden = nvmwf.simulate(chain, "stationary", times, 1, seed=seed)["X"] / agents
    series = pd.DataFrame({"t": times, "X": rng.binomial(200, hidden), "n": 200})

    # The filter on every state, with each step as a mixture of the solver's distributions.
    class From(Lattice):
        def initial(self):
            return law

    law, truth = nvmwf.stationary_distribution(chain), 0.0
    stepped = From(**vars(full_lattice(chain, 0)))
    for count in series["X"]:
        law = law * stats.binom.pmf(count, 200, np.arange(agents + 1) / agents)
        truth, law = truth + math.log(law.sum()), law / law.sum()
        law = next(distributions(stepped, times[1:2], negligible=1e-200)).dense(agents + 1)
    for each in (model, chain):
        assert nvmwf.log_likelihood(each, series) == pytest.approx(truth, abs=4e-3)


@dataclass(frozen=True)
class Obstructed(VoterModel):
    def rates(self, count):
        up, down = super().rates(count)
        return up, down * np.where(np.asarray(count) == 33_337, 1.4, 1)


def test_rates_in_python_are_checked_in_every_state():
    model = Obstructed(100_000, 2, 2)
    truth = nvmwf.exact_moments(every_state(model), 50_000, [1])
    found = nvmwf.expected_moments(model, 50_000, [1], method="transition")
    np.testing.assert_allclose(found, truth, 6e-3)
    assert abs(truth["mean"][0] - 0.5) > 0.01
    with pytest.raises(nvmwf.AccuracyError, match="unless the rates are formulas"):
        nvmwf.exact_moments(Obstructed(10**10, 2, 2), 10, [1])


def test_the_density_of_a_path_refuses_a_barrier_but_not_a_kink():
    series = pd.DataFrame({"t": [0, 0.1, 0.2], "y": [0.4, 0.9, 0.6]})
    voter = "(N-X)*(2+X)", "X*(2+N-X)"
    plain = nvmwf.log_likelihood(RateModel(10**9, *voter), series, alpha=1)
    kinked = RateModel(10**9, *(f"{rate}*(1 + abs(x - 0.4)/1000)" for rate in voter))
    assert nvmwf.log_likelihood(kinked, series, alpha=1) == pytest.approx(plain, abs=1e-3)
    barrier = RateModel(10**9, voter[0], f"{voter[1]}*(1 + max(0, 1 - abs(X - 333333337)))")
    with pytest.raises(ValueError, match="needs smooth rates, unlike those near X = 33333333"):
        nvmwf.log_likelihood(barrier, series, alpha=1)


def test_a_wrong_rate_in_one_state_is_found():
    model = RateModel(10**9, "(N-X)*(2+X)", "X*(2+N-X)*min(1, abs(X - 333333337) - 0.5)")
    with pytest.raises(ValueError, match=r"down is -.* at X = 333333337"):
        nvmwf.exact_moments(model, 10, [1])


def test_enclosures_hold_every_value_of_random_formulas():
    draw, agents, bounded = random.Random(25), 400, 0
    unary = ["exp({})", "log({})", "sqrt({})", "abs({})", "tanh({})", "-({})"]
    unary += [f"{name}({{}})" for name in ("log10", "sin", "cos", "floor", "step")]
    unary += [f"({{}})^{power}" for power in (2, 3, -1, -2, 0.5, -1.5, 0, 11)]
    binary = [
        "({} + {})",
        "({} - {})",
        "{}*{}",
        "{}/({})",
        "min({}, {})",
        "max({}, {})",
        "({})^({})",
        "mod({}, {})",
        "{}*step({})",
    ]

    def grown(depth):
        if not depth:
            return draw.choice(["X", "x", "(x - 0.3)", "(N - X)/50", "0.7", "-2"])
        if draw.random() < 0.5:
            return draw.choice(unary).format(grown(depth - 1))
        return draw.choice(binary).format(grown(depth - 1), grown(draw.randrange(depth)))

    first = np.arange(1, agents - 20, 19)
    states = first[:, None] + np.arange(20)
    for _ in range(600):
        formula = Formula("up", grown(3), [])
        values, bounds = (
            formula(states, agents, {}),
            formula.enclosure(first, first + 19, agents, {}),
        )
        known = np.isfinite(bounds.largest)
        slack = 1e-12 * bounds.largest[known]
        assert (values[known].min(axis=1) >= bounds.low[known] - slack).all(), formula.text
        assert (values[known].max(axis=1) <= bounds.high[known] + slack).all(), formula.text
        bounded += known.sum()
    assert bounded > 600 * first.size / 2
