"""Test that the parameters stay the same in time, by the largest score test over all breaks.

With the rows' scores s, S = sum of s and J = sum of s s^T up to a time, and S_n and J_n over all,

    T = S - J J_n^-1 S_n    has the covariance    V = J - J J_n^-1 J,

and T^T V^-1 T tests for a break at that time (Andrews, Econometrica 61, 821). The law of its
largest value is found by giving the scores random signs (after Hansen, Econometrica 64, 413).
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from nvmwf.core.support.arrays import Floats
from nvmwf.fitting.checks.check import Check
from nvmwf.fitting.checks.residuals import fixed_directions

_FEWEST_ROWS = 20  # with fewer, no pattern of signs is rare enough
_END = 0.1  # the share of the rows at either end in which no break is looked for
_MOST_BREAKS = 100  # that are tried
_MOST_GROUPS = 400  # of neighbouring rows, each of which gets one sign
_DRAWS = 4000  # so that a p near 0.01 is good to a sixth
_DEGENERATE = 1e-6  # a variance of T, in units of J_n, that shows nothing


def constancy_test(t: Floats, scores: Floats, origin: str | None) -> Iterator[Check]:
    """Test the rows at the times `t`, which have a score for each free parameter."""
    order = np.argsort(t, kind="stable")
    firsts = np.unique(np.linspace(0, t.size, _MOST_GROUPS, endpoint=False).astype(int))
    groups = fixed_directions(np.add.reduceat(scores[order], firsts))  # whose J_n is 1
    before, after = t[order][firsts[1:] - 1], t[order][firsts[1:]]
    breaks = np.flatnonzero((before < after) & (abs(firsts[1:] / t.size - 0.5) <= 0.5 - _END))
    if t.size < _FEWEST_ROWS or not (breaks.size and groups.size):
        return
    breaks = breaks[:: 1 + breaks.size // _MOST_BREAKS]

    information = np.cumsum(groups[:, :, None] * groups[:, None, :], axis=0)[breaks]
    variances, axes = np.linalg.eigh(information - information @ information)
    whitening = axes * ((variances > _DEGENERATE) / np.sqrt(variances.clip(_DEGENERATE)))[:, None]
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(groups), _DRAWS))
    signs[:, 0] = 1  # the series itself
    totals, statistics = groups.T @ signs, []
    sums, begin = np.zeros(totals.shape), 0
    for last, own, white in zip(breaks.tolist(), information, whitening, strict=True):
        sums, begin = sums + groups[begin : last + 1].T @ signs[begin : last + 1], last + 1
        statistics.append(((white.T @ (sums - own @ totals)) ** 2).sum(axis=0))
    largest, time = np.max(statistics, axis=0), before[breaks[np.argmax(statistics, axis=0)[0]]]

    place = f"t = {time:g}"
    if origin:
        place += f", on {(pd.Timestamp(origin) + pd.Timedelta(days=time)).date()}"
    problem = f"The parameters change near {place} ({{}}): fit the rows before and after it apart."
    yield Check("constancy", float((largest >= largest[0]).mean()), problem)
