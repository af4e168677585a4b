"""Test that the drift and the noise stay the same in time, by the largest score test of a break.

A residual is the score of the drift, and its size stands for that of the noise. So the tests are
those of a step in a regression on the level before (Andrews, Econometrica 61, 821). A series that
wanders slowly looks broken by chance. The law of the largest test therefore comes from
autoregressive series that wander as slowly. A break that accounts for a share R^2 of the levels'
variance also gains -_LEVELS log(1 - R^2), in the series and in those.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.signal import lfilter

from nvmwf.core.support.arrays import Floats, Ints
from nvmwf.fitting.checks.change_point import ChangePoint
from nvmwf.fitting.checks.check import LEVEL, Check
from nvmwf.fitting.data import Data, spelt_time
from nvmwf.fitting.settings import PATH

_FEWEST_ROWS = 20  # with fewer, no break shows
_END = 0.15  # the share of the rows at either end in which no break is looked for
_MOST_ROWS = 200  # of an autoregressive series; a longer one has the same law
_DRAWS = 3000  # so that a p near 0.01 is good to a fifth
_LEVELS = 6  # the weight of how well a break parts the levels; 4 to 8 find the most in simulations
_TINY = 1e-9  # keeps a series that never moves from dividing by 0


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
    if t.size < _FEWEST_ROWS or not breaks.size:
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
