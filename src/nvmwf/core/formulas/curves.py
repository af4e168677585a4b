"""The paper's approximation and stationary values of one parameter set."""

import contextlib
import math
from typing import Any

import numpy as np

from nvmwf.core.formulas.approximation import approximate_density, mean_and_variance
from nvmwf.core.formulas.claim import in_paper, limits_note
from nvmwf.core.formulas.power_law import NotApplicable, PowerLaw
from nvmwf.core.formulas.stationary import stationary_density, stationary_moments
from nvmwf.core.models.base import Model, Start
from nvmwf.core.models.observable import Observable
from nvmwf.core.support.arrays import Columns, Floats


def analytic_curves(
    model: Model, start: Start, times: Floats, observable: Observable
) -> dict[str, Any]:
    """Return the columns of analytic/*.parquet; `note` says why one is missing."""
    approximate, stationary = np.full((2, times.size), math.nan), (math.nan, math.nan)
    if paper := in_paper(model, observable):
        with contextlib.suppress(NotApplicable):
            approximate[:] = mean_and_variance(PowerLaw.of(paper, start, observable.alpha), times)
        with contextlib.suppress(NotApplicable):
            stationary = stationary_moments(paper, alpha=observable.alpha)
    return {
        "t": times,
        "approx_mean": approximate[0],
        "approx_variance": approximate[1],
        "stationary_mean": stationary[0],
        "stationary_variance": stationary[1],
        "note": limits_note(model, start, observable),
    }


def paper_densities(
    model: Model, start: Start, observable: Observable, times: Floats, values: Floats
) -> Columns:
    """Return Eq. (13) and the stationary density at each time and value, or NaN if unknown."""
    approximate, stationary = np.full((2, values.size), np.nan)
    if paper := in_paper(model, observable):
        alpha = observable.alpha
        inside = (values > 0) & (values < (1 if alpha is None else np.inf))
        with contextlib.suppress(NotApplicable):
            for time in np.unique(times).tolist():
                at_time = inside & (times == time)
                approximate[at_time] = approximate_density(
                    paper, start, time, values[at_time], alpha=alpha
                )
        with contextlib.suppress(NotApplicable):
            stationary[inside] = stationary_density(paper, values[inside], alpha=alpha)
    return {"approx_density": approximate, "stationary_density": stationary}
