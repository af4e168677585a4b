import inspect
import math
import pickle
import random
from dataclasses import dataclass

import numpy as np
import pytest
from scipy.linalg import expm

import nvmwf
from nvmwf import BirthDeathChain, RateModel, VoterModel, named_model
from nvmwf.core.models import voter
from nvmwf.core.models.base import Model
from nvmwf.core.models.formula import Formula
from oracles import PAPER_TIMES, Z, generator, random_chain, rates

N = 40
X = np.arange(N + 1.0)
x = X / N
# Each model beside its rates, written out a second time.
TYPED = [
    (
        named_model("q-voter", N, p=0.2, q=4),
        (N - X) * (0.1 + 0.8 * x**4),
        X * (0.1 + 0.8 * (1 - x) ** 4),
    ),
    (
        named_model("selection", N, epsilon1=0.5, epsilon2=2, h=0.1, s=-3),
        0.1 * (N - X) * (0.5 + X),
        0.1 * X * (2 + N - X) + 3 * X * (N - X) / N,
    ),
    (
        RateModel(N, "exp(-beta * x^2) + E", "lambda*sqrt(X+1)/2", beta=2, E=1, **{"lambda": 0.7}),
        np.exp(-2 * x**2) + 1,
        0.35 * np.sqrt(X + 1),
    ),
]
CASES = [(model, BirthDeathChain(up * (X < N), down * (X > 0))) for model, up, down in TYPED]


def typed_voter(agents):
    return RateModel(agents, up="(N - X) * (a + X)", down="X * (b + N - X)", a=3, b=4)


@pytest.mark.filterwarnings("ignore:the probability presses")
@pytest.mark.parametrize(("model", "chain"), CASES)
def test_typed_models_against_dense_expm(model, chain):
    times, values = [0.05, 0.7, 9], 2 * x - 1
    truth = np.array([expm(generator(chain) * t)[12] for t in times])
    np.testing.assert_allclose(nvmwf.exact_distribution(model, 12, times), truth, atol=1e-10)
    exact = nvmwf.exact_moments(model, 12, times, observable="2*x - 1")
    mean, variance = truth @ values, truth @ values**2 - (truth @ values) ** 2
    np.testing.assert_allclose(exact[["mean", "variance"]].T, [mean, variance], atol=1e-9)
    for method in ("gillespie", "transition", "graded"):
        paths = nvmwf.simulate(model, 12, times, 4000, method=method, seed=1)
        sampled = nvmwf.sample_moments(paths, observable="2*x - 1")
        assert (abs(sampled["mean"] - mean) < Z * np.sqrt(variance / 4000)).all()


@pytest.mark.filterwarnings("ignore:the probability presses")
@pytest.mark.parametrize(("model", "chain"), CASES)
def test_typed_models_against_the_closed_sums(model, chain):
    up, down = rates(chain)
    weights = np.append(1, np.cumprod(up[:-1] / down[1:]))
    np.testing.assert_allclose(nvmwf.stationary_distribution(model), weights / weights.sum(), 1e-11)

    lower, start, upper = 5, 12, 33
    resistance = 1 / (weights * up)[lower:upper]
    reached = np.append(0, np.cumsum(resistance)) / resistance.sum()
    here = start - lower
    visits = np.minimum(reached, reached[here]) * (1 - np.maximum(reached, reached[here]))
    dwell = visits * weights[lower : upper + 1] * resistance.sum()
    law = nvmwf.first_passage(model, start, lower, upper)
    assert law.upper_probability == pytest.approx(reached[here], 1e-10)
    assert law.mean == pytest.approx(dwell.sum(), 1e-10)
    assert law.upper_mean == pytest.approx(dwell @ reached / reached[here], 1e-10)
    assert law.lower_mean == pytest.approx(dwell @ (1 - reached) / (1 - reached[here]), 1e-9)


def test_means_given_the_end_add_up_on_rough_chains():
    rng, checked = np.random.default_rng(18), 0
    for _ in range(150):
        if (model := random_chain(rng, 25)).agents < 2:
            continue
        start = int(rng.integers(1, model.agents))
        law = nvmwf.first_passage(model, start, 0, model.agents)
        ends = [(law.lower_probability, law.lower_mean), (law.upper_probability, law.upper_mean)]
        assert all(math.isnan(mean) == (chance == 0) for chance, mean in ends)
        if math.isfinite(law.mean):
            assert sum(p * mean for p, mean in ends if p) == pytest.approx(law.mean, 1e-9)
            checked += 1
    assert checked > 80


def test_the_mean_time_to_an_end_that_is_almost_never_reached():
    # By symmetry, a run against a constant bias arrives as fast as one that goes with it.
    against, along = (RateModel(2000, up=a, down=b) for a, b in (("1", "3"), ("3", "1")))
    rare, usual = (nvmwf.first_passage(model, 1000, 0, 2000) for model in (against, along))
    assert rare.upper_probability == 0  # 3^-1000 underflows
    assert rare.upper_mean == pytest.approx(usual.upper_mean, 1e-10)
    assert usual.upper_mean == pytest.approx(500, 1e-10)


@pytest.mark.parametrize(("agents", "tolerance"), [(1000, 1e-12), (10**9, 2e-5)])
def test_the_papers_model_typed_out(agents, tolerance):
    typed, paper, times = typed_voter(agents), VoterModel(agents, 3, 4), PAPER_TIMES[::11]
    for alpha in (None, 2):  # for x the paper's model has closed moments
        one, other = (nvmwf.exact_moments(m, 10, times, alpha=alpha) for m in (typed, paper))
        np.testing.assert_allclose(one, other, rtol=max(tolerance, 1e-9))
    y = "sqrt(min(max(X, 0.5), N - 0.5) / min(max(N - X, 0.5), N - 0.5))"
    np.testing.assert_allclose(nvmwf.exact_moments(paper, 10, times, observable=y), other, 1e-9)
    paths = nvmwf.simulate(typed, 10, times, 4000, seed=1, observable=y)
    sampled = nvmwf.sample_moments(paths, observable=y)
    assert (abs(sampled["mean"] - other["mean"]) < Z * np.sqrt(other["variance"] / 4000)).all()


def test_weak_selection_among_a_billion_against_kimuras_formula():
    model = named_model("selection", 10**9, epsilon1=0, epsilon2=0, s=5)
    law = nvmwf.first_passage(model, 10**8, 0, 10**9)
    assert law.source == "graded lattice"
    assert law.upper_probability == pytest.approx(math.expm1(-0.5) / math.expm1(-5), 1e-4)


@pytest.mark.parametrize(
    ("model", "why"),
    [
        (named_model("q-voter", 10**9, p=0.2, q=4), "the drift is too strong"),
        (RateModel(10**9, "N * X * (N - X) * abs(x - 0.5)", "N * X * (N - X)"), "smooth rates"),
        (typed_voter(10**11), "at most 1e\\+10 agents"),
    ],
)
def test_what_no_lattice_can_stand_for_is_refused(model, why):
    with pytest.raises(ValueError, match=f"agents: .*{why}"):
        nvmwf.simulate(model, 10, [1])
    with pytest.raises(nvmwf.AccuracyError, match=f"agents: .*{why}"):
        nvmwf.exact_moments(model, 10, [1])


def test_a_deep_double_well():
    model = RateModel(500, "N * (1 - x) * (0.9 * x^4 + 0.05)", "N * x * (0.9 * (1 - x)^4 + 0.05)")
    (law,) = nvmwf.exact_distribution(model, 25, [1e48])
    assert law[251:].sum() == pytest.approx(0.3910018829, abs=1e-9)


@pytest.mark.parametrize("options", [{}, {"method": "graded", "tolerance": 0.1}])
def test_stationary_runs_fill_both_wells_of_a_large_population(options):
    model = named_model("q-voter", 10**4, q=2, p=0.1)
    paths = nvmwf.simulate(model, "stationary", [1e-3], 1000, seed=1, **options)
    assert abs((paths["X"] > 5000).mean() - 0.5) < Z * 0.5 / math.sqrt(1000)


def test_a_formula_goes_wherever_alpha_does():
    model, times = named_model("q-voter", 50, p=0.4, q=2), np.arange(32) / 4
    paths = nvmwf.simulate(model, "stationary", times, 20, seed=1)
    for scale, column, call in [
        (2, "mean", lambda **o: nvmwf.expected_moments(model, 5, times, method="graded", **o)),
        (4, "power", lambda **o: nvmwf.exact_spectrum(model, [0.1, 1], **o)),
        (1, "autocorrelation", lambda **o: nvmwf.exact_autocorrelation(model, [0.1, 1], **o)),
        (4, "msd", lambda **o: nvmwf.exact_time_averaged_msd(model, 5, [1], 3, **o)),
        (4, "variance", lambda **o: nvmwf.sample_moments(paths, **o)),
        (4, "power", lambda **o: nvmwf.sample_spectrum(paths, **o)),
        (4, "msd", lambda **o: nvmwf.time_averaged_msd(paths, [1], **o)),
    ]:
        np.testing.assert_allclose(call(observable="q * x")[column], scale * call()[column], 1e-8)
    fits = [nvmwf.fit_exponent(paths, (1, 7), observable=text) for text in ("x", "-q * x")]
    assert fits[0] == pytest.approx(fits[1])
    drawn = nvmwf.plot_moments(model, "stationary", times, paths, observable="x - 1")
    assert drawn.axes[0].get_ylim()[1] < 0
    assert nvmwf.plot_paths(paths, observable="X").axes[0].get_ylim()[1] > 10
    with pytest.raises(ValueError, match="observable is -inf at X = 0"):
        nvmwf.exact_moments(model, 5, [1], observable="log(x)")
    with pytest.raises(ValueError, match="observable conflicts with alpha"):
        nvmwf.exact_moments(model, 5, [1], observable="x", alpha=2)


@dataclass(frozen=True)
class Biased(VoterModel):
    bias: float = 1.05

    def rates(self, count):
        up, down = super().rates(count)
        return self.bias * up, down


def test_shortcuts_are_taken_only_for_the_rates_that_they_were_derived_for():
    model = Biased(100_000, 2, 2)
    mean, variance = nvmwf.exact_moments(model, 50_000, [1]).iloc[0, 1:]
    assert mean == pytest.approx(0.9996, abs=1e-5)
    for method in ("auto", "transition"):
        paths = nvmwf.simulate(model, 50_000, [1], 400, method=method, seed=1)
        assert abs(paths["X"].mean() / 1e5 - mean) < Z * math.sqrt(variance / 400)
    chain = BirthDeathChain(*model.rates(np.arange(100_001)))
    spectra = [nvmwf.exact_spectrum(each, [1])["power"][0] for each in (model, chain)]
    assert spectra[0] == pytest.approx(spectra[1], 1e-9)
    for refused in (
        lambda: nvmwf.simulate(model, 10, [1], method="coalescent"),
        lambda: nvmwf.simulate(model, 10, [1], method="downscale"),
        lambda: nvmwf.stationary_moments(model),
    ):
        with pytest.raises(ValueError, match="the paper's rates"):
            refused()
    assert nvmwf.stationary_moments(model.replace(bias=1)).mean == 0.5


def edited_voter(monkeypatch, *changes):
    """Make these changes to the text of `VoterModel.rates`."""
    edited = before = inspect.getsource(VoterModel.rates)
    for old, new in changes:
        assert old in edited
        edited = edited.replace(old, new)
    exec(inspect.getsource(voter).replace(before, edited), names := {"__name__": voter.__name__})
    monkeypatch.setattr(VoterModel, "rates", names["VoterModel"].rates)


@pytest.mark.parametrize(
    ("agents", "changes"),
    [
        (10**12, [("pace", "speed"), ("second", "others")]),
        (10**12, [("Return the rates", "Give the rates")]),
        (
            10**5,
            [
                (
                    "pace * second * (self.epsilon1 + first)",
                    "(first + self.epsilon1) * second * pace",
                )
            ],
        ),
        (10**5, [("self.agents - first", "-first + self.agents")]),
    ],
)
def test_an_edit_that_keeps_the_papers_rates_keeps_their_shortcuts(monkeypatch, agents, changes):
    def runs():
        return nvmwf.simulate(VoterModel(agents, 3, 4), 10, [1e-4], 3, method="downscale", seed=1)

    before = runs()
    edited_voter(monkeypatch, *changes)
    assert runs().equals(before)


@pytest.mark.parametrize("factor", ["1.05", "(1 + 1e-9)", "(1 + (first == 54_321))"])
def test_an_edit_to_any_one_rate_is_told_with_the_method_to_set(monkeypatch, factor):
    edited_voter(monkeypatch, ("return pace", f"return {factor} * pace"))
    with pytest.raises(ValueError, match=r"VoterModel.rates gives others: set method to auto"):
        nvmwf.simulate(VoterModel(10**5, 3, 4), 10, [1e-4], method="downscale")


def test_a_subclass_of_rate_model_with_other_rates_equals_only_its_like():
    class Faster(RateModel):
        def __init__(self, factor):
            self.factor = factor
            super().__init__(10, up="N - X", down="X")

        def rates(self, count):
            return tuple(self.factor * rate for rate in super().rates(count))

    class Renamed(RateModel):
        pass

    plain = RateModel(10, up="N - X", down="X")
    assert Faster(2) != plain != Faster(2)
    assert Faster(3) != Faster(2) == Faster(2)
    assert Renamed(10, up="N - X", down="X") == plain


def test_a_field_of_a_subclass_keys_its_runs():
    assert Biased(10, 2, 2, bias=1).identity() == [*VoterModel(10, 2, 2).identity(), 1.0]
    assert Biased(10, 2, 2, bias=1).identity() != Biased(10, 2, 2, bias=2).identity()


@dataclass
class Immigration(Model):
    agents: int
    inflow: float

    def rates(self, count):
        count = np.asarray(count, dtype=float)
        return self.inflow * (self.agents - count), count

    def identity(self):
        return [self.agents, self.inflow]


def test_a_plain_dataclass_is_a_model_even_when_it_is_changed():
    model = Immigration(6000, 1)
    for model.inflow in (1, 3):
        total = model.inflow + 1
        share = model.inflow / total * -math.expm1(-total)
        assert nvmwf.exact_moments(model, 0, [1])["mean"][0] == pytest.approx(share, 1e-9)
        paths = nvmwf.simulate(model, 0, [1], 100, seed=1)
        assert abs(paths["X"].mean() / 6000 - share) < Z * math.sqrt(share * (1 - share) / 6e5)


def test_an_observable_knows_the_parameters_of_the_papers_model():
    paths = nvmwf.simulate(VoterModel(20, 2, 3, h=4), 5, [1], 100, seed=1)
    scaled = nvmwf.sample_moments(paths, observable="h*x")
    assert scaled["mean"][0] == pytest.approx(4 * paths["X"].mean() / 20)


def test_a_copy_has_the_other_parameters():
    model = typed_voter(10)
    assert model.replace(a=5).parameters == {"a": 5, "b": 4}
    assert VoterModel(10, 3, 4).replace(h=2) == VoterModel(10, 3, 4, h=2)
    assert [*VoterModel(10, 3, 4).parameters] == ["epsilon1", "epsilon2", "eta", "h"]


def test_the_spacing_of_a_formula_is_no_part_of_its_identity():
    model = typed_voter(10)
    respaced = RateModel(10, "( N-X )*(a+X)", "X*(b+N-X)", b=4.0, a=3)
    assert respaced == model == pickle.loads(pickle.dumps(model))
    one, other = (nvmwf.simulate(each, 5, [1], 50, seed=1) for each in (model, respaced))
    assert one.equals(other)


@pytest.mark.parametrize(
    ("up", "parameters", "message"),
    [
        ("bta * X", {"beta": 1}, "up has the unknown name bta at character 1: did you mean beta"),
        ("X", {"a": 1}, "a is in neither up nor down"),
        ("5 - X", {}, r"up is -1 at X = 6 \(N = 10\).* write max\(\.\.\., 0\)"),
        ("1 / abs(X - a)", {"a": 3}, r"up is inf at X = 3 \(N = 10, a = 3\)"),
        ("sqrt(X - 2)", {}, "up is nan at X = 0"),
        ("X * t", {"t": 1}, "t has a meaning of its own"),
        ("X" + "+1" * 300, {}, "longer than 500"),
        ("-" * 300 + "X", {}, "nested too deeply"),
        ("2 X", {}, r"write \* between factors"),
        ("X (N - X)", {}, r"write \* between factors"),
        ("max(X)", {}, "at least two arguments"),
        ("__import__('os')", {}, "unknown function __import__"),
        ("log2(X + 1)", {}, "unknown function log2 at character 1: use one of exp, log, ln"),
        ("sinh(x)", {}, "unknown function sinh at character 1: use one of"),
        ("Sin(x)", {}, "did you mean sin"),
        ("X²", {}, r"write a power as \^2"),
        ("a1 + a2", {"a1": 1}, "unknown name a2 at character 6: give it a value"),
        ("n - X", {}, "unknown name n at character 1: give it a value"),
        ("pow(X)", {}, "pow, which takes two arguments"),
        ("X.real", {}, "has '.' at character 2"),
        ("9**9**9**9", {}, "up is inf"),
        ("N", {"N": 3}, "N has a meaning of its own"),
        ("a", {"a": "1"}, "a must be a finite number"),
    ],
)
def test_a_wrong_formula_gets_one_line(up, parameters, message):
    with pytest.raises(ValueError, match=message):
        RateModel(10, up, "X", **parameters)


def test_each_function_has_its_usual_value():
    for text, value in {
        "ln(X)": math.log(3),
        "log10(X)": math.log10(3),
        "pow(X, x)": 3**0.3,
        "sin(pi*x) + cos(X)": math.sin(0.3 * math.pi) + math.cos(3),
        "floor(-x)": -1,
        "mod(-X, 2) + mod(7.5, X)": 2.5,
        "mod(-1e-20, 1)": 0,
        "-log(-X)*step(-X)/0": 0,
        "exp(1000*X)*(step(X) - step(X - 1))": 0,
        "step(X - 3) + 2*step(X - 4)": 1,
    }.items():
        assert Formula("up", text, [])(3, 10, {}) == pytest.approx(value, 1e-15)


def test_a_parameter_may_have_the_name_of_a_function():
    model = RateModel(10, "step * step(X - 3) + pi", "sin + mean", step=2, pi=3, sin=4, mean=5)
    assert model.rates(3) == (5, 9)
    assert RateModel(10, "mod(X, mod)", "average", mod=2, average=4).rates(3) == (1, 4)


def test_a_rate_that_rounding_makes_negative_is_0():
    assert RateModel(4, "0.3 - 0.1*X", "sqrt(0.3 - 0.1*(X - 1))").rates([3, 4])[0][0] == 0


def test_no_other_wrong_rate_is_forgiven():
    for up in ("0.3 - 0.1*X - 1e-14", "step(X)*(X - 3)/(X - 3)", "1/step(X - 3)"):
        with pytest.raises(ValueError, match="a rate must be between"):
            RateModel(4, up, "X")


def test_named_models_say_what_they_need():
    for name, parameters, message in [
        ("voter", {}, "model must be one of selection, q-voter"),
        ("q-voter", {"p": 0.1}, "q is missing"),
        ("q-voter", {"p": 1.1, "q": 2}, "p must be between 0 and 1"),
        ("selection", {"epsilon_1": 1}, "did you mean epsilon1"),
    ]:
        with pytest.raises(ValueError, match=message):
            named_model(name, 10, **parameters)


def test_any_text_gives_values_or_a_value_error():
    draw, accepted = random.Random(18), 0
    pieces = [
        *"XNxa+-*/^(),. 0129e_'[]=:@λ²\0\n",
        "**",
        "exp(",
        "max(",
        "1e308",
        "lambda",
        "if",
        "//",
    ]
    for _ in range(20_000):
        text = "".join(draw.choices(pieces, k=draw.choice([1, 3, 5, 8, 400])))
        try:
            model = RateModel(5, text, "a * X", a=1)
        except ValueError as error:
            said = str(error)
        else:
            said, accepted = "up", accepted + 1
            assert np.isfinite(model.rates(np.arange(6))).all()
            assert RateModel(5, model.up, model.down, a=1) == model
        assert said.startswith("up")
        assert "\n" not in said
    assert accepted > 500


def test_random_formulas_have_the_value_that_their_tree_has():
    draw = random.Random(18)

    def grown(depth):
        if not depth:
            return draw.choice([("X", 3), ("x", 0.3), ("N", 10), ("1.5", 1.5), (".25e1", 2.5)])
        (left, a), (right, b) = grown(depth - 1), grown(draw.randrange(depth))
        return draw.choice(
            [
                (f"({left} + {right})", a + b),
                (f"{left}*{right}", a * b),
                (f"({left}/({right}))", a / b),
                (f"({left})^-.5", a**-0.5),
                (f"(2*({left}) - min({left}, {right}))", 2 * a - min(a, b)),
                (f"tanh({left})", math.tanh(a)),
                (f"log(1 + abs(-{left}))", math.log(1 + a)),
            ]
        )

    for _ in range(300):
        text, value = grown(3)
        assert Formula("up", text, [])(3, 10, {}) == pytest.approx(value, 1e-12)
