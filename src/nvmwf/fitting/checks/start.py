"""Test the law or the state from which the runs are assumed to begin."""

import contextlib
import math
from collections.abc import Iterator

from scipy import stats

from nvmwf.core.models.base import STATIONARY
from nvmwf.core.support.arrays import Floats
from nvmwf.core.support.errors import AccuracyError
from nvmwf.fitting.checks.check import Check
from nvmwf.fitting.checks.refits import gain_of_common_start, maximum_with
from nvmwf.fitting.search.maximize import Optimum
from nvmwf.fitting.search.surface import Surface
from nvmwf.fitting.settings import SAMPLES, UNIFORM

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
