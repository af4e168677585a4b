"""The paper's approximation and stationary values of one parameter set."""

import math
from typing import Any

import numpy as np

from nvmwf.formulas.approximation import mean_and_variance
from nvmwf.formulas.power_law import NotApplicable, PowerLaw
from nvmwf.formulas.stationary import stationary_moments
from nvmwf.model import Start, VoterModel
from nvmwf.support.arrays import Floats


def analytic_curves(
    model: VoterModel, start: Start, times: Floats, alpha: float | None
) -> dict[str, Any]:
    """Return the columns of analytic/*.parquet; `note` says why one is missing."""
    notes = []
    approximate, stationary = np.full((2, times.size), math.nan), (math.nan, math.nan)
    try:
        approximate[:] = mean_and_variance(PowerLaw.of(model, start, alpha), times)
    except NotApplicable as error:
        notes.append(f"no approximation for {error.reason}")
    try:
        stationary = stationary_moments(model, alpha=alpha)
    except NotApplicable:
        notes.append("no stationary density")
    # Eq. (14) sees one end only, so it can be finite where the other end makes a moment diverge.
    missing = np.isinf(stationary)
    approximate[missing] = math.inf
    if missing.any():
        notes.append("mean and variance do not exist" if missing[0] else "variance does not exist")
    return {
        "t": times,
        "approx_mean": approximate[0],
        "approx_variance": approximate[1],
        "stationary_mean": stationary[0],
        "stationary_variance": stationary[1],
        "note": "; ".join(notes),
    }
