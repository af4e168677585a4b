"""Likelihood-ratio tests, which fit again with one more parameter."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
from scipy import stats

from nvmwf.core.models.base import MAX_SUBTRACTED, STATIONARY
from nvmwf.core.models.named import named_model
from nvmwf.core.models.voter import paper_model
from nvmwf.fitting.checks.check import Check
from nvmwf.fitting.likelihood.api import observation_of
from nvmwf.fitting.search.hidden_noise import may_hide_noise, weighted_maximum
from nvmwf.fitting.search.maxima import first_resolution, ranked, refined
from nvmwf.fitting.search.maximize import Optimum, maximize
from nvmwf.fitting.search.surface import Surface
from nvmwf.fitting.settings import PATH, SAMPLES, UNIFORM, Hypothesis

_PRECISION = 1e-4  # a coarser search would stop at once: the first steps from s = 0 gain little
_LINEAR = 3.0  # times the sum of the epsilons, up to which the test of a trend steps evenly
# The power of the prior for hidden noise at which the test of overdispersion has the level that it
# has under restricted maximum likelihood, for a Gaussian sweep of 8 to 45 rows.
_NOISE_POWER = 1 / 3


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
