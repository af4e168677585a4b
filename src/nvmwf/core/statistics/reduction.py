"""Reduce a set's runs to moments and a fitted exponent, in one pass."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from nvmwf.core.formulas.claim import claim_for
from nvmwf.core.simulation.request import Request
from nvmwf.core.statistics.exponents import ExponentFit, RunningFit, fit_points
from nvmwf.core.statistics.heavy_tails import (
    errors_hold,
    without_false_errors,
    without_false_interval,
)
from nvmwf.core.statistics.moments import RunningMoments
from nvmwf.core.support.arrays import Floats


def reduce_runs(
    request: Request,
    blocks: Iterable[Floats],
    rng: np.random.Generator,
    window: Sequence[float] | None,
) -> tuple[dict[str, Any], ExponentFit]:
    """Take in `blocks` of X and N. The fit is NaN without a window from the paper or the user."""
    times = request.times
    claim = claim_for(request.model, request.start, request.observable, window)
    inside = fit_points(times, claim.window) if claim else None
    moments, fit = RunningMoments(), None if inside is None else RunningFit(times[inside], rng)
    for count, agents in blocks:
        observed = request.observable(count, agents)
        moments.add(observed)
        if fit:
            fit.add(observed[:, inside])
    columns, fitted = moments.columns(times.size), ExponentFit(math.nan, math.nan, math.nan)
    if moments.runs:
        holds = errors_hold(request, moments.runs)
        columns = without_false_errors(columns, holds)
        if fit:
            fitted = without_false_interval(fit.result() or fitted, holds[1, inside])
    return {"t": times, **columns}, fitted
