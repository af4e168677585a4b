"""Densities of the observable at a few times: histogram, exact, Eq. (13) and stationary."""

import contextlib
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.special import expit, logit

from nvmwf.exact.march import distributions
from nvmwf.exact.reference import reference
from nvmwf.exact.refinement import observed_moments
from nvmwf.formulas.approximation import approximate_density
from nvmwf.formulas.power_law import NotApplicable
from nvmwf.formulas.stationary import stationary_density
from nvmwf.model import voter_only
from nvmwf.observable import transform
from nvmwf.simulation.request import Request
from nvmwf.simulation.sampler import method_lattice
from nvmwf.support.arrays import Columns, Floats, stack_rows

_BINS = 28
_TAIL = 1e-5  # of the exact distribution, left to one wide bin at each end
_INSET = 0.25  # agents between an end and the edge of its bin, since y is singular there


def binned_densities(
    request: Request, method: str, wanted: list[float], blocks: Iterable[Floats]
) -> Columns:
    """Bin `blocks` of X and N at the observed times nearest to `wanted`."""
    agents = request.model.agents
    columns = np.unique([np.abs(request.times - t).argmin() for t in wanted])
    times = request.times[columns]
    lattice = reference(request.model, request.start, times, observed_moments(times, {None}))[0]
    borders = cells = _borders(lattice.count, agents)
    if method == "downscale" or request.tolerance:
        # A bin that cut through the method's own cells would show ripples that are not there.
        walked = method_lattice(request, method)
        cells = _borders(np.unique(walked.count * (agents // walked.agents)), agents)

    edges, exact = [], []
    for distribution in distributions(lattice, times):
        cumulative = np.append(0.0, np.cumsum(distribution.dense(lattice.size)))
        low, high = logit(np.interp([_TAIL, 1 - _TAIL], cumulative, borders) / agents)
        log_odds = np.linspace(low, high, _BINS + 1)
        nearest = np.rint(np.interp(agents * expit(log_odds), cells, np.arange(cells.size)))
        edges.append(cells[np.unique([0, *nearest.astype(int), cells.size - 1])])
        exact.append(np.diff(np.interp(edges[-1], borders, cumulative)))

    counts = [np.zeros(edge.size - 1) for edge in edges]
    for count, population in blocks:
        positions = np.clip(count * (agents / population), _INSET, agents - _INSET)
        for total, edge, column in zip(counts, edges, columns, strict=True):
            total += np.histogram(positions[:, column], edge)[0]
    return stack_rows(
        _rows(request, *each) for each in zip(times, edges, counts, exact, strict=True)
    )


def _borders(positions: Any, agents: int) -> Floats:
    return np.concatenate([[_INSET], (positions[1:] + positions[:-1]) / 2, [agents - _INSET]])


def _rows(
    request: Request, time: float, edges: Floats, counts: Floats, exact: Floats
) -> dict[str, Any]:
    model, alpha = voter_only(request.model), request.alpha
    ends = transform(edges, model.agents, alpha)
    left, right = np.minimum(ends[:-1], ends[1:]), np.maximum(ends[:-1], ends[1:])
    centre = (left + right) / 2
    approximate = stationary = np.full(centre.size, np.nan)
    with contextlib.suppress(NotApplicable):
        approximate = approximate_density(model, request.start, time, centre, alpha=alpha)
    with contextlib.suppress(NotApplicable):
        stationary = stationary_density(model, centre, alpha=alpha)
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
