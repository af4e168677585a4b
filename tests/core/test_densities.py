"""The exact density as a curve, and the runs as a histogram beside it."""

import numpy as np
import pytest
from scipy import integrate, stats

import nvmwf
from nvmwf.core.formulas.approximation import paper_densities
from nvmwf.core.plotting import densities
from nvmwf.core.plotting.axes import DEFAULT_STYLE
from nvmwf.core.plotting.page import Page
from nvmwf.core.simulation.request import Request
from nvmwf.core.statistics.densities import binned_densities


def tables(model, start, time, count=None, linear=True, **observed):
    request = Request.checked(model, start, [time], **observed)
    blocks = [] if count is None else [(count[:, None], np.full((count.size, 1), model.agents))]
    request = Request(model, start, request.times, request.observable, 0)
    bins, curves = binned_densities(request, "transition", [time], linear, blocks)
    curves |= paper_densities(model, start, request.observable, curves["t"], curves["value"])
    return {"bins": bins, "curves": curves}


def drawn(data, start, runs):
    panel = {"name": "", "swept": {}, "method": "", "note": "", "alpha": None, "start": start}
    return densities.draw(Page("", [panel], DEFAULT_STYLE, runs, linear=True), {"": data})


@pytest.mark.parametrize("agents", [100, 10**4, 10**6])
def test_the_peaks_of_the_q_voter_have_their_height(agents):
    count = np.arange(agents)
    up = (agents - count) * (0.05 + 0.9 * (count / agents) ** 2)
    logs = np.append(0, np.cumsum(np.log(up / up[::-1])))
    truth = agents / np.exp(logs - logs.max()).sum()
    assert agents != 10**4 or truth == pytest.approx(74.6, abs=0.05)
    figure = drawn(
        tables(nvmwf.named_model("q-voter", agents, q=2, p=0.1), "stationary", 1), "stationary", 0
    )
    x, height = figure.axes[0].lines[0].get_data()
    assert [height[x < 0.5].max(), height[x > 0.5].max()] == pytest.approx([truth] * 2, 1e-3)
    assert np.sum(np.diff(x) * (height[1:] + height[:-1]) / 2) == pytest.approx(1, abs=0.01)
    assert figure.axes[0].get_ylim()[1] > truth
    assert not figure.legends


@pytest.mark.parametrize(("epsilon", "alpha"), [(3, None), (300, None), (30, 2)])
def test_a_graded_lattice_gives_the_beta_law(epsilon, alpha):
    model = nvmwf.VoterModel(10**10, epsilon, 2 * epsilon)
    curve = tables(model, "stationary", 1, alpha=alpha)["curves"]
    v = curve["value"]
    truth = stats.beta.pdf(v, epsilon, 2 * epsilon)
    if alpha:
        truth = stats.betaprime.pdf(v**alpha, epsilon, 2 * epsilon) * alpha * v ** (alpha - 1)
    np.testing.assert_allclose(curve["exact_density"], truth, atol=1e-3 * truth.max())


def test_an_observable_that_folds_the_states_adds_both_branches():
    curve = tables(nvmwf.VoterModel(1000, 2, 5), "stationary", 1, observable="abs(2*x - 1)")[
        "curves"
    ]
    states = np.rint(500 * (1 + np.array([[-1], [1]]) * curve["value"]))
    truth = 500 * stats.betabinom.pmf(states, 1000, 2, 5).sum(axis=0)
    np.testing.assert_allclose(curve["exact_density"], truth, 1e-9)


def test_nothing_of_the_runs_is_drawn_beyond_the_highest():
    model = nvmwf.RateModel(100, "0.9*X*(N-X)/N", "X")
    count = nvmwf.simulate(model, 50, [20], 1000, seed=2021)["X"].to_numpy()
    data = tables(model, 50, 20, count)
    assert data["bins"]["count"][-1] > 0  # in the wide bin, which reaches to 1
    (bars,) = drawn(data, 50, 1000).axes[0].collections
    x, y = bars.get_paths()[0].vertices.T
    assert x.max() == pytest.approx((count.max() + 0.5) / 100)
    area = abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2
    assert area == pytest.approx((count > 0).mean())


def area_and_atoms(data):
    (bins, curve), atoms = data.values(), ~np.isnan(data["bins"]["atom"])
    shares = (bins["exact_density"] * (bins["right"] - bins["left"]))[atoms]
    area = integrate.trapezoid(curve["exact_density"], curve["value"])
    return area, dict(zip(bins["atom"][atoms], shares, strict=True))


def test_a_density_is_zero_where_the_observable_jumps():
    model = nvmwf.VoterModel(2000, 3, 3)
    count = nvmwf.simulate(model, "stationary", [1], 1000, seed=1)["X"].to_numpy()
    data = tables(model, "stationary", 1, count, observable="x + step(x - 0.5)")
    assert area_and_atoms(data) == (pytest.approx(1, abs=2e-3), {})
    impossible, curve, bins = np.linspace(0.5, 1.499, 50), data["curves"], data["bins"]
    assert not np.interp(impossible, curve["value"], curve["exact_density"]).any()
    occupied = (bins["count"] > 0) | (bins["exact_density"] > 0)
    assert ((bins["right"] < 0.5) | (bins["left"] > 1.499))[occupied].all()


@pytest.mark.parametrize("start", [0.4, 0.7])
def test_a_value_on_which_the_observable_is_flat_gets_an_arrow(start):
    data = tables(nvmwf.VoterModel(2000, 3, 3), "stationary", 1, observable=f"max(x - {start}, 0)")
    share = stats.betabinom.cdf(round(2000 * start), 2000, 3, 3)
    assert area_and_atoms(data) == (pytest.approx(1 - share, abs=1e-3), {0: pytest.approx(share)})
    assert [text.get_text() for text in drawn(data, "stationary", 0).axes[0].texts] == [
        f"{share:.1%}"
    ]


def test_an_observable_with_two_values_is_drawn_as_their_probabilities():
    data = tables(nvmwf.VoterModel(100, 2, 3), "stationary", 1, observable="step(X - 50)")
    below = stats.betabinom.cdf(49, 100, 2, 3)
    assert area_and_atoms(data) == (0, pytest.approx({0: below, 1: 1 - below}))
    (axes,) = drawn(data, "stationary", 0).axes
    tips = [axes.transLimits.inverted().transform(x.get_xydata()[1])[1] for x in axes.lines[::2]]
    assert (axes.get_ylabel(), tips) == ("probability", pytest.approx([below, 1 - below]))


@pytest.mark.parametrize("seed", range(40))
def test_density_and_atoms_of_a_random_observable_add_up_to_its_law(seed):
    rng = np.random.default_rng(seed)
    pieces = ["step(x-@)", "max(x-@,0)", "abs(x-@)", "x*step(x-@)", "floor(5*x)", "tanh(60*(x-@))"]
    terms = [
        f"{rng.choice([1, -0.05, 5])}*{piece}".replace("@", f"{rng.uniform(0.2, 0.8):.3f}")
        for piece in rng.choice([*pieces, "x^2", "mod(3*x,1)"], rng.integers(1, 4))
    ]
    model, formula = nvmwf.VoterModel(2000, 3, 4), "+".join(terms)
    data = tables(model, "stationary", 1, observable=formula)
    area, atoms = area_and_atoms(data)
    assert area + sum(atoms.values()) == pytest.approx(1, abs=0.015)
    states = np.arange(2001)
    values = Request.checked(model, 0, [1], observable=formula).observable(states, 2000)
    law = stats.betabinom.pmf(states, 2000, 3, 4)
    for value, share in atoms.items():
        # Values that agree in 12 digits are one.
        least, most = (law[np.isclose(values, value, near, 0)].sum() for near in (1e-14, 1e-11))
        assert least - 1e-9 <= share <= most + 1e-9
