"""Does the model fit? A few tests, each of which names the next step if it fails.

The parameters were fitted to the same rows, which would make a plain test of the residuals far too
lenient. So each test is blind to what a fit can adjust, or allows for it.
"""

import contextlib
import itertools
import json
import math
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from scipy.signal import lfilter

from nvmwf.core.models.base import MAX_SUBTRACTED, STATIONARY, Model
from nvmwf.core.models.formula import NAME
from nvmwf.core.models.typed import RateModel, named_model
from nvmwf.core.models.voter import paper_model
from nvmwf.core.support.arrays import Floats, Ints
from nvmwf.core.support.checks import AccuracyError
from nvmwf.fitting.data import Data, spelt_time
from nvmwf.fitting.likelihood.log_likelihood import observation_of
from nvmwf.fitting.search.intervals import may_hide_noise, weighted_maximum
from nvmwf.fitting.search.maxima import first_resolution, ranked, refined
from nvmwf.fitting.search.maximize import Optimum, maximize, slopes
from nvmwf.fitting.search.surface import Surface
from nvmwf.fitting.settings import (
    COUNTS,
    OBSERVING,
    PATH,
    SAMPLES,
    UNIFORM,
    FitSettings,
    Hypothesis,
    checked_hypothesis,
)

_TELLING = 6.63  # the 1% point of a chi-square, which a further parameter has to add to the test
_PAPER = ("h*(N - X)*(epsilon1 + X)", "h*X*(epsilon2 + N - X)")
_TIME_SCALE = "*(min(max(X, 0.5), N - 0.5)/N)**(2*eta - 1)"

LEVEL = 0.01  # of each test

_FEWEST_ROWS = 5  # with fewer, a test can show nothing

_LAGS = 10  # of the test for memory: the usual choice for Ljung and Box's test
_MOST_FOR_SHAPIRO = 5000  # SciPy does not vouch for its p-value beyond that
_MOSTLY = 0.75  # of a statistic's variance; if the fit has removed more, it can show nothing
_FIXED = 0.3  # the least slope along a direction that the data fix at all

_FEWEST_FOR_A_BREAK = 20  # with fewer, no break shows
_END = 0.15  # the share of the rows at either end in which no break is looked for
_MOST_ROWS = 200  # of an autoregressive series; a longer one has the same law
_DRAWS = 3000  # so that a p near 0.01 is good to a fifth
_LEVELS = 6  # the weight of how well a break parts the levels; 4 to 8 find the most in simulations
_TINY = 1e-9  # keeps a series that never moves from dividing by 0

_PRECISION = 1e-4  # a coarser search would stop at once: the first steps from s = 0 gain little
_LINEAR = 3.0  # times the sum of the epsilons, up to which the test of a trend steps evenly
# The power of the prior for hidden noise at which the test of overdispersion has the level that it
# has under restricted maximum likelihood, for a Gaussian sweep of 8 to 45 rows.
_NOISE_POWER = 1 / 3

FEWEST_RUNS = 3  # with fewer, their starts show no law
_NOT_ONE_START = "The runs do not all begin at that start ({}): try 'uniform'."
_ANOTHER_STATE = "The series begins at another state than that start ({}): free start."
_NOT_STATIONARY = (
    "The first rows lie outside the stationary law ({}): free start, or try 'uniform'."
)
_TOO_ALIKE = {
    STATIONARY: "The runs begin more alike than stationary ones ({}): free a common start.",
    UNIFORM: "The runs do not begin evenly spread over 0..N ({}): free a common start.",
}


class ChangePoint(NamedTuple):
    """`options` are the further arguments of `fit_model`, which a study's fit has as keys too."""

    model: RateModel
    options: dict[str, Any]

    def python(self) -> str:
        model = self.model
        rates = _arguments({"up": model.up, "down": model.down, **model.parameters})
        made = f"nvmwf.RateModel({model.agents}, {rates})"
        return f"nvmwf.fit_model(series, model={made}, {_arguments(self.options)})"


def change_point(
    settings: FitSettings, fitted: Hypothesis, scores: Floats, time: float, is_later: Any
) -> ChangePoint | None:
    """Return the fit with a jump at `time`, if the model has formulas and the series allows t."""
    of_rates = [n for n, name in enumerate(settings.free) if name not in OBSERVING[settings.kind]]
    if not (of_rates and (found := _formulas(fitted.model, settings.free))):
        return None
    texts, values = found
    date = _unused("date", values)
    jumping = [settings.free[n] for n in _jumping(scores, is_later, of_rates)]
    after = {name: _unused(f"{name}_after", values) for name in jumping}
    jumps = {name: f"({name} + ({x} - {name})*step(t - {date}))" for name, x in after.items()}
    up, down = (NAME.sub(lambda name: jumps.get(name[0], name[0]), text) for text in texts)

    values = {k: float(f"{x:.3g}") if k in settings.free else x for k, x in values.items()}
    values |= {later: values[name] for name, later in after.items()} | {date: float(time)}
    options: dict[str, Any] = {"free": [*settings.free, *after.values(), date]}
    bounds = {name: ends for name, ends in settings.bounds.items() if np.isfinite(ends).all()}
    bounds |= {later: bounds[name] for name, later in after.items() if name in bounds}
    options |= {"bounds": {name: [*ends] for name, ends in bounds.items()}} if bounds else {}
    if "overdispersion" not in settings.free and fitted.overdispersion:
        options["overdispersion"] = fitted.overdispersion
    if settings.kind == SAMPLES and "start" not in settings.free and not settings.chooses_start:
        options["start"] = fitted.start
    try:
        model = RateModel(fitted.model.agents, up, down, **values)
        checked_hypothesis(settings.kind, model, {})
    except ValueError:
        return None
    return ChangePoint(model, options)


def _formulas(model: Model, free: list[str]) -> tuple[list[str], dict[str, float]] | None:
    values = model.parameters
    if isinstance(model, RateModel):
        return ([model.up, model.down], values) if type(model).rates is RateModel.rates else None
    if not paper_model(model):
        return None
    if values["eta"] != 0.5 or "eta" in free:
        return [text + _TIME_SCALE for text in _PAPER], values
    return [*_PAPER], {name: x for name, x in values.items() if name != "eta"}


def _jumping(scores: Floats, is_later: Any, candidates: list[int]) -> list[int]:
    """Choose the parameters one by one, each by what its jump adds to the score test."""

    def test(chosen: list[int]) -> float:
        columns = np.hstack([scores, scores[:, chosen] * is_later[:, None]])
        return float((columns @ np.linalg.lstsq(columns, np.ones(len(scores)), 1e-8)[0]).sum())

    chosen: list[int] = []
    while others := [[*chosen, n] for n in candidates if n not in chosen]:
        best = max(others, key=test)
        if chosen and test(best) - test(chosen) < _TELLING:
            break
        chosen = best
    return sorted(chosen)


def _unused(name: str, taken: Collection[str]) -> str:
    names = itertools.chain([name], (f"{name}{n}" for n in itertools.count(2)))
    return next(each for each in names if each not in taken)


def _arguments(values: dict[str, Any]) -> str:
    return ", ".join(f"{name}={json.dumps(x, ensure_ascii=False)}" for name, x in values.items())


class Check(NamedTuple):
    test: str
    p: float
    problem: str  # what to say if p is small
    change_point: ChangePoint | None = None  # the fit to try then


def run_checks(
    surface: Surface, best: Optimum, rows: Ints, residuals: Floats, origin: str | None
) -> list[Check]:
    """Test the `residuals` of these `rows` of the series, whose t = 0 is the date `origin`."""
    data = surface.data
    scores = slopes(surface, best.point, surface(best.point), surface.region)
    z, first = np.zeros(data.t.size), data.at_start[rows]
    later = rows[~first & (data.size[rows] > 0)]
    z[rows] = residuals

    def remedy(time: float) -> ChangePoint | None:
        return change_point(surface.settings, surface.at(best.point), scores, time, data.t > time)

    checks = [*start_test(surface, best, residuals[first & (data.size[rows] > 0)])]
    if later.size >= _FEWEST_ROWS:
        trend = (
            selection_test(surface, best) if is_neutral(surface) else trend_test(z, later, scores)
        )
        for refitting in (trend, overdispersion_test(surface, best)):
            with contextlib.suppress(AccuracyError):  # the fit stands; `checks` lacks this test
                checks += refitting
        checks += spread_test(surface, z[later])
        checks += shape_test(z[later], data.t[later], origin)
        checks += memory_test(z, later, surface, scores, origin)
        checks += constancy_test(data, later, z[later], origin, remedy)
    return checks


def trend_test(z: Floats, rows: Ints, scores: Floats) -> Iterator[Check]:
    """Test for a drift that the model lacks.

    The residuals' sum is normal, with the variance that the fit leaves it.
    """
    terms = np.zeros((z.size, 1))
    terms[rows, 0] = z[rows]
    if (absorbed := _absorbed(terms, scores)) < _MOSTLY:
        p = stats.chi2.sf(terms.sum() ** 2 / (rows.size * (1 - absorbed)), 1)
        way = "above" if terms.sum() > 0 else "below"
        yield Check("trend", p, f"The series stays {way} its predictions ({{}}): it lacks a drift.")


def spread_test(surface: Surface, z: Floats) -> Iterator[Check]:
    """Test the size of the residuals.

    If h or the overdispersion is fitted, test only for too little variance.
    """
    small = stats.chi2.cdf(z @ z, z.size)
    if {"h", "overdispersion"} & set(surface.settings.free) or surface.settings.is_typed:
        if surface.data.kind == SAMPLES and small < LEVEL**2:
            problem = "The samples scatter less than binomially ({}): check their sizes n."
            yield Check("spread", small, problem)
    else:
        size = "small" if small < 0.5 else "large"
        problem = f"The residuals are too {size} ({{}}): free more parameters."
        yield Check("spread", 2 * min(small, 1 - small), problem)


def shape_test(z: Floats, times: Floats, origin: str | None) -> Iterator[Check]:
    """Test that the residuals at these `times` are normal, whatever their mean and variance."""
    if np.ptp(z):
        test = stats.shapiro if z.size <= _MOST_FOR_SHAPIRO else stats.normaltest
        problem = (
            f"The residuals are not normal ({{}}): {_worst(z, times, origin)}. Check that row, fit "
            "a change around it, or try a model with other steps."
        )
        yield Check("shape", float(test(z).pvalue), problem)


def _worst(z: Floats, times: Floats, origin: str | None) -> str:
    row = np.abs(z).argmax()
    return f"the largest is {z[row]:.1f}, at {spelt_time(times[row], origin)}"


def memory_test(
    z: Floats, rows: Ints, surface: Surface, scores: Floats, origin: str | None
) -> Iterator[Check]:
    """Test that the residuals are independent, by Ljung and Box's sum over pairs within a run."""
    data, runs = surface.data, np.cumsum(surface.data.first)
    standard, columns = (z[rows] - z[rows].mean()) / (z[rows].std() or 1.0), []
    for lag in range(1, min(_LAGS, rows.size // 5) + 1):
        if (pairs := runs[rows[lag:]] == runs[rows[:-lag]]).any():
            columns.append(np.zeros(z.size))
            products = standard[lag:] * standard[:-lag] * pairs
            columns[-1][rows[lag:]] = products / math.sqrt(pairs.sum())
    if columns:
        terms = np.array(columns).T
        # A fitted rate of relaxation takes up to one degree of freedom.
        degrees = max(len(columns) - _absorbed(terms, scores), 0.5)
        step = "Fit rows that are further apart, or let the rates depend on t"
        if data.kind == COUNTS:
            step = "If the counts have errors give their sizes n, or else let the rates depend on t"
        elif data.kind == SAMPLES and "overdispersion" not in surface.settings.free:
            step = "Free overdispersion, or let the rates depend on t"
        elif data.kind == PATH:
            step = "Fit rows that are further apart"
        problem = (
            "The residuals are not independent ({}): the series has a memory that the model lacks; "
            f"{_worst(z[rows], data.t[rows], origin)}. {step}."
        )
        yield Check("memory", stats.chi2.sf((terms.sum(axis=0) ** 2).sum(), degrees), problem)


def _absorbed(terms: Floats, scores: Floats) -> float:
    """Return the largest share of variance that the fit removes from a sum of columns of `terms`.

    That is the part which goes with the rows' `scores`, since a maximum makes those sum to 0.
    """
    basis, sizes, _ = np.linalg.svd(scores, full_matrices=False)
    basis = basis[:, sizes > _FIXED]
    explained = basis.T @ (terms / np.maximum(np.linalg.norm(terms, axis=0), 1e-300))
    share = min(float(np.linalg.eigvalsh(explained.T @ explained)[-1]), 1.0)
    by_chance = (
        min(basis.shape[1] / np.count_nonzero(terms.any(axis=1)), 0.99) if terms.any() else 0
    )
    return max((share - by_chance) / (1 - by_chance), 0.0)


def constancy_test(
    data: Data,
    rows: Ints,
    z: Floats,
    origin: str | None,
    remedy: Callable[[float], ChangePoint | None],
) -> Iterator[Check]:
    """Test the residuals `z` of these `rows`, none of which is the first of its run.

    `remedy` gives the fit to try for a break at some time, if there is one.
    """
    order = np.argsort(data.t[rows], kind="stable")
    t, z, before = data.t[rows][order], z[order], data.observed[rows - 1][order]
    levels = np.log(before) if data.kind == PATH else before
    breaks = 1 + np.flatnonzero(np.diff(t) > 0)  # each as the number of rows before it
    breaks = breaks[abs(breaks / t.size - 0.5) <= 0.5 - _END]
    if t.size < _FEWEST_FOR_A_BREAK or not breaks.size:
        return

    (levels,) = _standardized(levels[None])
    kept = max(1 - float(np.mean(np.diff(levels) ** 2)) / 2, 0.0)  # from one row to the next
    (observed,) = _tests(np.append(levels[0], z)[None], kept, breaks)
    size = min(t.size, _MOST_ROWS)
    unbiased = min(kept + (1 + 3 * kept) / t.size, 1.0)  # Kendall, Biometrika 41, 403
    noise = np.random.default_rng(0).standard_normal((_DRAWS, size + 1))
    by_chance = _tests(noise, unbiased ** (t.size / size), np.unique(breaks * size // t.size))
    p = (1 + (by_chance.max(axis=1) >= observed.max()).sum()) / (1 + _DRAWS)

    time = t[breaks[observed.argmax()] - 1]
    place = spelt_time(time, origin)
    other = remedy(time) if p < LEVEL else None
    advice = "fit a change point" if other else "fit the rows before and after it apart"
    yield Check(
        "constancy", float(p), f"The parameters change near {place} ({{}}): {advice}.", other
    )


def _tests(noise: Floats, kept: float, breaks: Ints) -> Floats:
    """Return the larger of the two tests, with a row for each series and a column for each break.

    A row of `noise` has the first level in standard deviations, and then the residuals. The levels
    are built from these alone, so a trend that the model predicts is not among them.

    A residual is the score of the drift, and its size stands for that of the noise. So the tests
    are those of a step in a regression on the level before (Andrews, Econometrica 61, 821). A
    series that wanders slowly looks broken by chance. The law of the largest test therefore comes
    from autoregressive series that wander as slowly. A break that accounts for a share R^2 of the
    levels' variance also gains -_LEVELS log(1 - R^2), in the series and in those.
    """
    first, z, size = noise[:, :1], noise[:, 1:], noise.shape[1] - 1
    deviation = max(1 - kept**2, 1 / size) ** -0.5
    levels = _standardized(lfilter([1], [1, -kept], np.hstack([first * deviation, z[:, :-1]])))
    variance = breaks * (1 - breaks / size)

    def of_step(values: Floats) -> Floats:
        return np.asarray(_standardized(values).cumsum(axis=1)[:, breaks - 1] ** 2 / variance)

    unexplained = np.maximum(1 - of_step(levels) / size, _TINY)  # of the levels' variance
    of_drift = of_step(z - levels * (z * levels).mean(axis=1, keepdims=True)) / unexplained
    return np.asarray(np.maximum(of_drift - _LEVELS * np.log(unexplained), of_step(np.abs(z))))


def _standardized(values: Floats) -> Floats:
    centred = values - values.mean(axis=1, keepdims=True)
    return np.asarray(centred / (centred.std(axis=1, keepdims=True) + _TINY**2))


def is_neutral(surface: Surface) -> bool:
    """Tell whether the fit is one of the model selection with s = 0."""
    settings = surface.settings
    model = paper_model(settings.base.model)
    plain = model is not None and model.eta == 0.5 and "eta" not in settings.free
    return plain and settings.kind != PATH and settings.base.model.agents <= MAX_SUBTRACTED


def selection_test(surface: Surface, best: Optimum) -> Iterator[Check]:
    """Fit the neutral model again with selection. Twice the gain is a chi-square.

    A sweep is far from stationary, so a stationary start gives way to a uniform one in both fits.
    """
    settings, neutral, value = surface.settings, surface.at(best.point), best.value
    advice = "try the model named selection"
    if settings.kind == SAMPLES and neutral.start == STATIONARY:
        neutral, advice = neutral._replace(start=UNIFORM), f"{advice}, with a free start"
        value = refitted(surface, neutral, [])[1].value
    values = {k: x for k, x in neutral.model.parameters.items() if k != "eta"}
    selected = neutral._replace(model=named_model("selection", neutral.model.agents, s=0, **values))
    # s and the epsilons make up for each other along a line, which logarithms would bend.
    pull = _LINEAR * (values["epsilon1"] + values["epsilon2"])
    units = {
        "epsilon1": pull,
        "epsilon2": pull,
        "s": max(values["h"] * pull, 1 / np.ptp(surface.data.t)),
    }
    gain = refitted(surface, selected, ["s"], units)[1].value - value
    p = stats.chi2.sf(2 * max(gain, 0.0), 1)
    yield Check(
        "trend", p, f"The series has a trend that the neutral model lacks ({{}}): {advice}."
    )


def overdispersion_test(surface: Surface, best: Optimum) -> Iterator[Check]:
    """Fit again with a free overdispersion. Twice the gain is 0 or, as often, a chi-square."""
    settings = surface.settings
    if (
        settings.kind == SAMPLES
        and "overdispersion" not in settings.free
        and not settings.base.overdispersion
    ):
        wider, higher = refitted(surface, surface.at(best.point), ["overdispersion"])
        if may_hide_noise(settings):
            best = weighted_maximum(surface, best, _NOISE_POWER)
            higher = weighted_maximum(wider, higher, _NOISE_POWER)
        gain = higher.value - best.value
        problem = "The samples scatter more than binomially ({}): free overdispersion."
        yield Check("overdispersion", stats.chi2.sf(2 * max(gain, 0.0), 1) / 2, problem)


def refitted(
    surface: Surface, base: Hypothesis, more: list[str], units: Mapping[str, float] | None = None
) -> tuple[Surface, Optimum]:
    """Return the likelihood with `more` parameters free, and its maximum near `base`."""
    wider = _surface_with(surface, base, [*surface.settings.free, *more], units)
    return wider, _near(wider)


def maximum_with(surface: Surface, base: Hypothesis, free: list[str]) -> float:
    """Return the highest log-likelihood near `base` with just these parameters `free`, if any."""
    if not free:
        return observation_of(surface.data, base.model).choose_resolution(base, surface.tolerance)
    return _near(_surface_with(surface, base, free)).value


def gain_of_common_start(surface: Surface, best: Optimum) -> float:
    """Return the log of the Bayes factor of one unknown state from which all runs begin."""
    wider, common = refitted(surface, surface.at(best.point), ["start"])
    # Laplace's approximation to the average over a prior that is flat along the start's axis.
    width = math.sqrt(2 * math.pi / max(common.curvature[-1, -1], 1e-300))
    share = min(width / (wider.region.high[-1] - wider.region.low[-1]), 1.0)
    return common.value + math.log(share) - best.value


def _near(surface: Surface) -> Optimum:
    """Search from the fitted values or, if one of our guesses is likelier, from that."""
    starts = [*map(surface.region.nearest, surface.guesses)]
    first_resolution(surface, starts)
    start = next(iter(ranked(surface, starts, math.inf)), starts[0])
    found = maximize(surface, start, surface.region, _PRECISION)
    return refined(surface, surface, found, _PRECISION)


def _surface_with(
    surface: Surface, base: Hypothesis, free: list[str], units: Mapping[str, float] | None = None
) -> Surface:
    guessed = set(free) & set(surface.settings.free)
    return Surface(
        surface.data, surface.settings._replace(base=base, free=free, guessed=guessed), units
    )


def start_test(surface: Surface, best: Optimum, z: Floats) -> Iterator[Check]:
    """Test the assumed start on the residuals `z` of the first rows, and against other starts.

    The second kind of test is so cautious that it adds next to no false alarms to the first.
    """
    if surface.settings.kind == SAMPLES:
        found = [*_first_rows(surface, z)]
        with contextlib.suppress(AccuracyError):
            found += _other_starts(surface, best)
        if found:
            yield min(found, key=lambda check: check.p)


def _first_rows(surface: Surface, z: Floats) -> Iterator[Check]:
    """The first rows' squared residuals sum to a chi-square. Few runs cannot be too alike."""
    start, is_free = surface.settings.base.start, "start" in surface.settings.free
    runs = surface.data.first.sum()
    if z.size <= is_free:
        return
    too_far = stats.chi2.sf(z @ z, z.size)
    if is_free or not isinstance(start, str):
        yield Check("start", too_far, _NOT_ONE_START)
    elif start == UNIFORM:  # for a few runs it only says that their starts are unknown
        if runs >= FEWEST_RUNS:
            yield Check("start", float(stats.kstest(z, "norm").pvalue), _TOO_ALIKE[UNIFORM])
    elif runs >= FEWEST_RUNS and too_far > 0.5:
        yield Check("start", 2 * stats.chi2.cdf(z @ z, z.size), _TOO_ALIKE[STATIONARY])
    elif z.size == runs:
        yield Check("start", too_far * (2 if runs >= FEWEST_RUNS else 1), _NOT_STATIONARY)


def _other_starts(surface: Surface, best: Optimum) -> Iterator[Check]:
    """Fit again from other starts, since the first rows alone may be too small to tell.

    A Bayes factor against a true start exceeds 1 / p with a chance of at most p.
    """
    fitted, is_free = surface.at(best.point), "start" in surface.settings.free
    runs = surface.data.first.sum()
    is_assumed = fitted.start == STATIONARY and not is_free and not surface.settings.chooses_start
    if (runs >= FEWEST_RUNS or is_assumed) and fitted.start != UNIFORM:
        others = [name for name in surface.settings.free if name != "start"]
        gain = maximum_with(surface, fitted._replace(start=UNIFORM), others) - best.value
        problem = _NOT_STATIONARY if fitted.start == STATIONARY else _NOT_ONE_START
        yield Check("start", math.exp(-max(gain, 0.0)), problem)
    if not is_free and (runs >= FEWEST_RUNS or not isinstance(fitted.start, str)):
        gain = gain_of_common_start(surface, best)
        problem = _TOO_ALIKE.get(str(fitted.start), _ANOTHER_STATE)
        yield Check("start", math.exp(-max(gain, 0.0)), problem)
