"""Densities of the observable at a few times: histogram, exact, Eq. (13) and stationary."""

import contextlib
from typing import Any

import numpy as np
from scipy.special import expit, logit

from nvmwf.arrays import Floats
from nvmwf.observable import transform
from nvmwf.parameter_set import ParameterSet
from nvmwf.simulation.sampler import method_lattice
from nvmwf.stages.simulate import request_for
from nvmwf.stages.task import Task, TaskSet
from nvmwf.storage import stack_rows
from nvmwf.theory import master
from nvmwf.theory.approximation import approximate_density
from nvmwf.theory.exact import reference
from nvmwf.theory.power_law import NotApplicable
from nvmwf.theory.refinement import observed_moments
from nvmwf.theory.stationary import stationary_density

_BINS = 28
_TAIL = 1e-5  # of the exact distribution, left to one wide bin at each end
_INSET = 0.25  # agents between an end and the edge of its bin, since y is singular there


def run(task: Task) -> None:
    task.write_sets(0, [_densities(task, chosen) for chosen in task.sets])


def _densities(task: Task, chosen: TaskSet) -> dict[str, Any]:
    values, agents = chosen.parameters, chosen.parameters.agents
    columns = np.unique([np.abs(task.times - t).argmin() for t in task.settings["densities"]])
    times = task.times[columns]
    lattice = reference(values.model, values.start, times, observed_moments(times, {None})).lattice
    borders = cells = _borders(lattice.count, agents)
    if chosen.method in ("downscale", "graded"):
        # A bin that cut through the method's own cells would show ripples that are not there.
        walked = method_lattice(request_for(chosen, task.times), chosen.method)
        cells = _borders(np.unique(walked.count * (agents // walked.agents)), agents)

    edges, exact = [], []
    for probabilities, _ in master.distributions(lattice, times):
        cumulative = np.append(0.0, np.cumsum(probabilities))
        low, high = logit(np.interp([_TAIL, 1 - _TAIL], cumulative, borders) / agents)
        log_odds = np.linspace(low, high, _BINS + 1)
        nearest = np.rint(np.interp(agents * expit(log_odds), cells, np.arange(cells.size)))
        edges.append(cells[np.unique([0, *nearest.astype(int), cells.size - 1])])
        exact.append(np.diff(np.interp(edges[-1], borders, cumulative)))

    counts = [np.zeros(edge.size - 1) for edge in edges]
    for count, population in task.run_blocks(chosen):
        positions = np.clip(count * (agents / population), _INSET, agents - _INSET)
        for total, edge, column in zip(counts, edges, columns, strict=True):
            total += np.histogram(positions[:, column], edge)[0]
    return stack_rows(
        _rows(values, *each) for each in zip(times, edges, counts, exact, strict=True)
    )


def _borders(positions: Any, agents: int) -> Floats:
    return np.concatenate([[_INSET], (positions[1:] + positions[:-1]) / 2, [agents - _INSET]])


def _rows(
    values: ParameterSet, time: float, edges: Floats, counts: Floats, exact: Floats
) -> dict[str, Any]:
    ends = transform(edges, values.agents, values.alpha)
    left, right = np.minimum(ends[:-1], ends[1:]), np.maximum(ends[:-1], ends[1:])
    centre = (left + right) / 2
    approximate = stationary = np.full(centre.size, np.nan)
    with contextlib.suppress(NotApplicable):
        approximate = approximate_density(
            values.model, values.start, time, centre, alpha=values.alpha
        )
    with contextlib.suppress(NotApplicable):
        stationary = stationary_density(values.model, centre, alpha=values.alpha)
    return {
        "t": time,
        "left": left,
        "right": right,
        "count": counts.astype(np.int64),
        "sampled_density": counts / (counts.sum() * (right - left)),
        "exact_density": exact / (right - left),
        "approx_density": approximate,
        "stationary_density": stationary,
    }
