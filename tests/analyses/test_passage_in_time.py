"""Passages under rates that depend on t, against closed forms and SciPy's LSODA."""

import mpmath
import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad, solve_ivp

import nvmwf
from in_time import SEASONS, carried, random_case
from nvmwf import RateModel
from nvmwf.core.exact import passage_in_time
from oracles import LEVEL

STATISTICS = ("mean", "variance", "lower_probability", "upper_probability")


def scaled(factor, agents=1000, **parameters):
    return RateModel(agents, f"{factor}*(N-X)*(3+X)", f"{factor}*X*(3+N-X)", **parameters)


def decay(rate):
    """One agent, whose survival is exp(-integral of the rate)."""
    return RateModel(1, "0", f"X*{rate}")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("g", "survival", "mean"), [(0.5, 0.690754, 2.728575), (2, 0.994587, 0.996562)]
)
def test_the_scaled_voter_model(g, survival, mean):
    law = nvmwf.first_passage(scaled("g*t^(g-1)", g=g), 500, 100, 900)
    assert [law.survival(0.25), law.mean] == pytest.approx([survival, mean], abs=1e-6)
    assert [law.lower_probability, law.upper_mean] == pytest.approx([0.5, mean], 1e-6)
    assert law.density([0, 0.25]) == pytest.approx(
        [0, -np.diff(law.survival([0.249, 0.251]))[0] / 0.002], 1e-4
    )


@pytest.mark.slow
def test_a_clock_takes_any_population():
    """With g = 1/2 the passage time is the square of the constant model's."""
    ends = 5 * 10**8, 10**8, 9 * 10**8
    law = nvmwf.first_passage(scaled("0.5/sqrt(t)", 10**9), *ends)
    constant = nvmwf.first_passage(scaled("1", 10**9), *ends)
    assert law.mean == pytest.approx(constant.variance + constant.mean**2, 1e-6)
    assert law.source == "graded lattice"


@pytest.mark.slow
def test_the_seasonal_model():
    law = nvmwf.first_passage(SEASONS, 20, 5, 35)
    found = law.survival(0.5), law.mean, law.upper_probability
    assert found == pytest.approx((0.276595, 0.409651, 0.662196), abs=1e-6)
    assert not law.notes
    assert law.survival([0.5, 0, 0.5]) == pytest.approx([0.276595, 1, 0.276595], abs=1e-6)


@pytest.mark.slow
def test_a_heavy_tail_gives_a_mean_but_no_variance():
    """The survival is (1 + t)^-1.5."""
    with pytest.warns(UserWarning, match="variance cannot be given"):
        law = nvmwf.first_passage(decay("1.5/(1+t)"), 1, 0)
    assert law.mean == pytest.approx(2, 1e-6)
    assert np.isnan(law.variance)


@pytest.mark.parametrize("rate", ["(1-t)", "1e-9*(1+sin(t))"], ids=["invalid later", "too slow"])
def test_a_survival_that_does_not_fade_has_curves_but_no_mean(rate, monkeypatch):
    monkeypatch.setattr(passage_in_time, "_ALLOWED", 1.0)
    with pytest.warns(UserWarning, match="mean.* cannot be given: the survival is still"):
        law = nvmwf.first_passage(decay(rate), 1, 0)
    assert np.isnan([law.mean, law.variance, law.lower_probability, law.lower_mean]).all()
    assert law.survival(0.5) == pytest.approx(np.exp(-0.375) if rate == "(1-t)" else 1)


@pytest.mark.parametrize(
    ("rate", "events"), [("exp(-t)", 1), ("step(2-t)", 2), ("1/(1+t)^2", 1), ("200*step(1-t)", 200)]
)
def test_rates_that_die_out_make_the_mean_infinite(rate, events):
    law = nvmwf.first_passage(decay(rate), 1, 0)
    assert law.mean == np.inf
    assert "trapped at X = 1" in law.notes[0]
    assert law.lower_probability == pytest.approx(1 - np.exp(-events), 1e-6)


def test_a_pause_is_waited_for():
    law = nvmwf.first_passage(decay("20*(step(1-t)+step(t-1e9))"), 1, 0)
    assert law.mean == pytest.approx(0.05 + np.exp(-20) * (1e9 - 1), 1e-5)


def test_an_absorbing_end_leaves_the_other_its_probability_and_mean():
    model = RateModel(10, "X*(N-X)*(1+0.5*sin(t))/N", "X*(N-X)/N")
    one, both = nvmwf.first_passage(model, 2, upper=10), nvmwf.first_passage(model, 2, 0, 10)
    assert one.mean == np.inf
    assert one.upper_probability == pytest.approx(both.upper_probability, 1e-6)
    assert one.upper_mean == pytest.approx(both.upper_mean, 1e-6)


def test_a_rare_threshold_keeps_its_digits():
    in_time, constant = (
        nvmwf.first_passage(RateModel(200, up, "X"), 100, 50, 115)
        for up in ("(N-X)*(1+0*t)", "N-X")
    )
    assert constant.lower_probability < 1e-9
    for name in (*STATISTICS, "lower_mean"):
        assert getattr(in_time, name) == pytest.approx(getattr(constant, name), 1e-6, 0)


def test_a_pulse_between_any_two_probes_traps_runs():
    model = RateModel(50, "2*X*(1-x)", "3*X*step(t-0.33)*step(0.63-t)")
    law = nvmwf.first_passage(model, 2, upper=40)
    assert law.mean == law.variance == np.inf
    assert law.upper_probability == pytest.approx(0.87, abs=0.005)
    assert "trapped at X = 0" in law.notes[0]


def mean_with_a_pulse_over_a_trap(seed):
    """Growth, and one pulse of deaths: early or late, short or long, weak or strong."""
    rng = np.random.default_rng([45, seed])
    n, (date, width, height) = (
        int(rng.integers(10, 200)),
        10 ** rng.uniform([-2, -6, -3], [3, 0, 1]),
    )
    start, upper = np.sort(rng.choice(np.arange(1, n), 2, replace=False)).tolist()
    pulse = rng.choice(["step(t-a)*step(a+w-t)", "max(0,1-((t-a)/w)^2)", "exp(-((t-a)/w)^2)"])
    model = RateModel(n, "2*X*(1-x)", f"c*X*{pulse}", a=date, w=width, c=height)
    return nvmwf.first_passage(model, start, upper=upper).mean


@pytest.mark.parametrize(
    "seed", [*range(6), *(pytest.param(n, marks=pytest.mark.slow) for n in range(6, 30))]
)
def test_random_pulses_over_a_trap_give_no_finite_mean(seed, recwarn):
    assert not np.isfinite(mean_with_a_pulse_over_a_trap(seed))


def test_a_pulse_that_never_comes_traps_no_run():
    model = RateModel(50, "2*X*(1-x)", "3*X*step(t-0.63)*step(0.33-t)")
    count = np.arange(2, 40)
    mean = (1 / (2 * count * (1 - count / 50))).sum()
    assert nvmwf.first_passage(model, 2, upper=40).mean == pytest.approx(mean, 1e-6)


def with_a_well(rate, scale=1, inside=0.05):
    """Runs drift up, except in the lowest third of the states."""
    up = f"{rate}*step(X-{40 * scale})+{inside}*(1-step(X-{40 * scale}))"
    model = RateModel(120 * scale, up, "min(1,X)")
    return nvmwf.first_passage(model, 100 * scale, upper=110 * scale)


@pytest.mark.parametrize("scale", [1, 10])
def test_a_well_that_few_runs_find_leaves_no_mean(scale):
    assert with_a_well("3", scale).mean > 1e23
    with pytest.warns(UserWarning, match="mean, variance.* cannot be given: a well may hold"):
        law = with_a_well("(3+0.001*sin(t))", scale)
    assert np.isnan([law.mean, law.variance, law.upper_mean]).all()
    assert law.upper_probability == pytest.approx(1)


def test_a_well_that_is_too_shallow_to_matter_leaves_the_mean():
    in_time, constant = (with_a_well(rate, 10, 0.6) for rate in ("(3+0*t)", "3"))
    assert [in_time.mean, in_time.variance] == pytest.approx([constant.mean, constant.variance])


@pytest.mark.parametrize("inside", [0.35, 0.05])
def test_constant_rates_take_a_well_of_any_depth(inside):
    """The time from one state to the next has a recursion for its mean and for its variance."""
    steps = [(mpmath.mpf(0), mpmath.mpf(0))]
    for count in range(1100):
        (before, spread), up, down = steps[-1], 3 if count >= 400 else inside, min(count, 1)
        mean = (1 + down * before) / up
        variance = down / up * spread + (1 / up + down * (before + mean) ** 2) / (up + down)
        steps.append((mean, variance))
    law = with_a_well("3", 10, inside)
    truth = [float(sum(column)) for column in zip(*steps[1001:], strict=True)]
    assert [law.mean, law.variance] == pytest.approx(truth, 1e-9)


def moments_with_random_wells(seed):
    """Return those under rates that all but stand still, and those of the constant rates."""
    rng = np.random.default_rng([45, seed])
    n = int(rng.integers(60, 400))
    rim, start, upper = np.sort(rng.choice(np.arange(2, n), 3, replace=False)).tolist()
    outside, inside = 10 ** rng.uniform([0.2, -1.5], [1, 0.1])
    lower = int(rng.integers(rim)) if rng.random() < 0.3 else None
    up = f"({outside}*step(X-{rim})+{inside}*(1-step(X-{rim})))*(1+1e-11*@)"
    models = (RateModel(n, up.replace("@", each), "min(1,X)") for each in ("sin(t)", "0"))
    laws = [nvmwf.first_passage(model, start, lower, upper) for model in models]
    return np.array([[law.mean, law.variance] for law in laws])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_random_wells_give_the_right_moments_or_none(seed, monkeypatch, recwarn):
    monkeypatch.setattr(passage_in_time, "_ALLOWED", 3.0)
    found, truth = moments_with_random_wells(seed)
    assert np.where(np.isnan(found), truth, found) == pytest.approx(truth, 1e-5)


def test_a_well_that_opens_after_nearly_all_have_arrived_leaves_no_mean():
    model = RateModel(60, "3-2.99*step(t-150)", "min(1,X)")
    with pytest.warns(UserWarning, match="a well may hold"):
        assert np.isnan(nvmwf.first_passage(model, 50, upper=55).mean)


def test_a_well_beside_an_end_whose_rate_is_cut():
    model = RateModel(120, "3*step(X-40)+0.05*(1-step(X-40))", "1")
    assert nvmwf.first_passage(model, 100, upper=110).mean == pytest.approx(with_a_well("3").mean)


def stopped(rates, lower, upper):
    def rates_at(t):
        up, down = np.broadcast_arrays(*rates(t))
        inside = (lower < np.arange(up.size)) & (np.arange(up.size) < upper)
        return up * inside, down * inside

    return rates_at


@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(n, marks=pytest.mark.slow) for n in range(4, 20))]
)
def test_random_curves(seed, monkeypatch, recwarn):
    monkeypatch.setattr(passage_in_time, "_ALLOWED", 0.1)
    case, rng = random_case(seed), np.random.default_rng([38, seed])
    lower, start, upper = np.sort(rng.choice(case.model.agents + 1, 3, replace=False)).tolist()
    law, rates = (
        nvmwf.first_passage(case.model, start, lower, upper),
        stopped(case.rates, lower, upper),
    )
    state, before = np.eye(case.model.agents + 1)[start], 0.0
    for t in case.times[case.times > 0]:
        state, before, (up, down) = carried(rates, state, before, t, case.breaks), t, rates(t)
        flux = state[lower + 1] * down[lower + 1] + state[upper - 1] * up[upper - 1]
        assert law.survival(t) == pytest.approx(1 - state[lower] - state[upper], abs=1e-6)
        assert law.density(t) == pytest.approx(flux, 1e-6, 1e-6 / t)


@pytest.mark.parametrize(
    "seed", [*range(3), *(pytest.param(n, marks=pytest.mark.slow) for n in range(3, 15))]
)
def test_random_moments(seed):
    rng = np.random.default_rng([38, seed])
    n, (a, w, date) = int(rng.integers(5, 16)), rng.uniform([0.5, 1, 0.05], [3, 20, 1])
    text, control = [
        (f"(1+sin({w}*t))", lambda t: 1 + np.sin(w * t)),
        (f"step(t-{date})", lambda t: t >= date),
        (
            f"step(t-{date})*exp(-{w}*(t-{date}))",
            lambda t: (t >= date) * np.exp(-w * abs(t - date)),
        ),
    ][seed % 3]
    count, is_shared = np.arange(n + 1), rng.random() < 0.4
    lower, start, upper = np.sort(rng.choice(n + 1, 3, replace=False)).tolist()
    model = RateModel(
        n, f"(1+{a}*{text})*(N-X)*(1+X)", f"{f'(1+{a}*{text})*' * is_shared}X*(2+N-X)"
    )

    def rates(t):
        factor = 1 + a * control(t)
        return factor * (n - count) * (1 + count), factor**is_shared * count * (2 + n - count)

    def change(t, y):
        up, down = stopped(rates, lower, upper)(t) * y[: n + 1]
        moved = np.roll(up, 1) + np.roll(down, -1) - up - down
        return np.append(moved, np.outer([t, t * t], moved[[lower, upper]]))

    y = np.append(count == start, np.zeros(4))
    for span in ((0, date * (1 - 1e-14)), (date, 60)):
        y = solve_ivp(change, span, y, "LSODA", rtol=1e-11, atol=1e-16).y[:, -1]
    assert y[lower + 1 : upper].sum() < 1e-12
    chances, (first, second) = y[[lower, upper]], y[n + 1 :].reshape(2, 2)
    law = nvmwf.first_passage(model, start, lower, upper)
    truth = [first.sum(), second.sum() - first.sum() ** 2, *chances, *(first / chances)]
    found = [getattr(law, name) for name in (*STATISTICS, "lower_mean", "upper_mean")]
    assert found == pytest.approx(truth, 1e-6)


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (SEASONS, "transition"),
        (scaled("0.5/sqrt(t)", 40), "gillespie"),
        (scaled("4*step(sin(20*t))*t", 40), "graded"),
    ],
)
def test_sampled_passages_follow_the_exact_law(model, method):
    runs = nvmwf.sample_passages(model, 20, 5, 35, horizon=0.8, runs=20_000, seed=1, method=method)
    law, edges = nvmwf.first_passage(model, 20, 5, 35), np.linspace(0, 0.8, 41)
    counts = np.append(
        np.histogram(runs["time"][~runs["censored"]], edges)[0], runs["censored"].sum()
    )
    chances = np.append(-np.diff(law.survival(edges)), law.survival(0.8))
    possible = chances > 1e-9
    assert not counts[~possible].any()
    expected = chances[possible] * len(runs) / chances[possible].sum()
    assert stats.chisquare(counts[possible], expected).pvalue > LEVEL
    assert (runs["time"][runs["censored"]] == 0.8).all()
    fewer = nvmwf.sample_passages(model, 20, 5, 35, horizon=0.8, runs=7, seed=1, method=method)
    assert fewer.equals(runs[:7])


def test_sampled_ends_and_censored_states():
    runs = nvmwf.sample_passages(SEASONS, 20, 5, 35, horizon=0.3, runs=50_000, seed=2)
    x = np.arange(41)

    def rates(t):
        return (40 - x) * (2 + np.sin(2 * np.pi * t) + x), x * (42 - np.sin(2 * np.pi * t) - x)

    law = carried(stopped(rates, 5, 35), 1.0 * (x == 20), 0, 0.3)[5:36]
    counts = np.bincount(runs["X"], minlength=41)[5:36]
    assert stats.chisquare(counts, law * len(runs) / law.sum()).pvalue > LEVEL


def test_a_periodic_clock():
    """The survival is exp(cos t - 1 - t)."""
    runs = nvmwf.sample_passages(decay("(1+sin(t))"), 1, 0, horizon=50, runs=5000, seed=3)
    assert stats.kstest(runs["time"], lambda t: 1 - np.exp(np.cos(t) - 1 - t)).pvalue > LEVEL
    mean = quad(lambda t: np.exp(np.cos(t) - 1 - t), 0, 50, limit=200)[0]
    assert nvmwf.first_passage(decay("(1+sin(t))"), 1, 0).mean == pytest.approx(mean, 1e-6)
