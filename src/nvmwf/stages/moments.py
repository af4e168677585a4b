"""Reduce a figure's simulations to moments and fitted exponents, in one pass."""

import math
from dataclasses import astuple
from typing import Any

import numpy as np

from nvmwf.exponents import ExponentFit, RunningFit, fit_points
from nvmwf.moments import RunningMoments
from nvmwf.observable import observe
from nvmwf.simulation.streams import stream_key
from nvmwf.stages.task import Task, TaskSet
from nvmwf.theory.claim import claim_for


def run(task: Task) -> None:
    moments, fits = zip(*(_reduce(task, chosen) for chosen in task.sets), strict=True)
    task.write_sets(0, moments)
    task.write_sets(1, fits)


def _reduce(task: Task, chosen: TaskSet) -> tuple[dict[str, Any], dict[str, float]]:
    values, times = chosen.parameters, task.times
    claim = claim_for(values.model, values.start, values.alpha)
    inside = fit_points(times, claim.window) if claim else None
    rng = np.random.default_rng(stream_key("bootstrap", task.settings["seed"], astuple(values)))
    moments, fit = RunningMoments(), None if inside is None else RunningFit(times[inside], rng)
    for count, agents in task.run_blocks(chosen):
        observed = observe(count, agents, values.alpha)
        moments.add(observed)
        if fit:
            fit.add(observed[:, inside])
    fitted = (fit and fit.result()) or ExponentFit(math.nan, math.nan, math.nan)
    return {"t": times, **moments.columns()}, fitted._asdict()
