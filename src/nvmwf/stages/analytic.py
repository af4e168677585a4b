"""The paper's approximation and stationary values for each set of a figure."""

import math
from typing import Any

import numpy as np

from nvmwf.arrays import Floats
from nvmwf.parameter_set import ParameterSet
from nvmwf.stages.task import Task
from nvmwf.theory.approximation import mean_and_variance
from nvmwf.theory.power_law import NotApplicable, PowerLaw
from nvmwf.theory.stationary import stationary_moments


def run(task: Task) -> None:
    curves = [_curves(chosen.parameters, task.times) for chosen in task.sets]
    task.write_sets(0, curves, method=dict.fromkeys((s.name for s in task.sets), "formula"))


def _curves(values: ParameterSet, times: Floats) -> dict[str, Any]:
    notes = []
    approximate, stationary = np.full((2, times.size), math.nan), (math.nan, math.nan)
    try:
        approximate[:] = mean_and_variance(
            PowerLaw.of(values.model, values.start, values.alpha), times
        )
    except NotApplicable as error:
        notes.append(f"no approximation for {error.reason}")
    try:
        stationary = stationary_moments(values.model, alpha=values.alpha)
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
