"""Densities of the observable at a few times: histogram, exact, Eq. (13) and stationary."""

import contextlib
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.special import expit, logit

from nvmwf.exact.march import distributions
from nvmwf.exact.reference import reference
from nvmwf.exact.refinement import observed_moments
from nvmwf.formulas.approximation import approximate_masses
from nvmwf.formulas.power_law import NotApplicable, PowerLaw
from nvmwf.formulas.stationary import stationary_masses
from nvmwf.model import voter_only
from nvmwf.observable import transform
from nvmwf.simulation.request import Request
from nvmwf.simulation.sampler import method_lattice
from nvmwf.support.arrays import Columns, Floats, stack_rows

_BINS = 28
_TAIL, _LINEAR_TAIL = 1e-5, 2e-3  # of the exact distribution, left to one wide bin at each end
_INSET = 0.25  # agents from an end, where y and the log-odds are singular


def binned_densities(
    request: Request, method: str, wanted: list[float], linear: bool, blocks: Iterable[Floats]
) -> Columns:
    """Bin `blocks` of X and N at the observed times nearest to `wanted`.

    Bins hold whole states, and are about even in the log-odds or, if `linear`, in the observable.
    """
    agents, alpha = request.model.agents, request.alpha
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
        tail = _LINEAR_TAIL if linear else _TAIL
        ends = np.clip(np.interp([tail, 1 - tail], cumulative, borders), _INSET, agents - _INSET)
        if linear:
            even = _evenly(transform(ends, agents, alpha))
            targets = agents * (even if alpha is None else expit(alpha * np.log(even)))
        else:
            targets = agents * expit(_evenly(logit(ends / agents)))
        nearest = np.rint(np.interp(targets, cells, np.arange(cells.size)))
        nearest[[0, -1]] = np.where(ends == [_INSET, agents - _INSET], [0, -1], nearest[[0, -1]])
        edges.append(cells[np.unique([0, *nearest.astype(int) % cells.size, cells.size - 1])])
        exact.append(np.diff(np.interp(edges[-1], borders, cumulative)))

    counts = [np.zeros(edge.size - 1) for edge in edges]
    for count, population in blocks:
        positions = count * (agents / population)
        for total, edge, column in zip(counts, edges, columns, strict=True):
            total += np.histogram(positions[:, column], edge)[0]
    return stack_rows(
        _rows(request, *each) for each in zip(times, edges, counts, exact, strict=True)
    )


def _evenly(ends: Floats) -> Floats:
    return np.asarray(np.linspace(ends[0], ends[1], _BINS + 1))


def _borders(positions: Any, agents: int) -> Floats:
    return np.concatenate([[-0.5], (positions[1:] + positions[:-1]) / 2, [agents + 0.5]])


def _rows(
    request: Request, time: float, edges: Floats, counts: Floats, exact: Floats
) -> dict[str, Any]:
    model, alpha = voter_only(request.model), request.alpha
    with np.errstate(divide="ignore"):
        inside = edges if alpha is None else np.clip(edges, 0, model.agents)
        ends = transform(inside, model.agents, alpha)
    approximate = stationary = np.full(counts.size, np.nan)
    with contextlib.suppress(NotApplicable):
        approximate = approximate_masses(PowerLaw.of(model, request.start, alpha), time, ends)
    with contextlib.suppress(NotApplicable):
        stationary = stationary_masses(model, edges)
    # At one end y is unbounded. That bin takes all the weight beyond it, as every curve's does.
    inset = np.clip(edges, _INSET, model.agents - _INSET)
    ends = np.where(np.isinf(ends), transform(inset, model.agents, alpha), ends)
    left, right = np.minimum(ends[:-1], ends[1:]), np.maximum(ends[:-1], ends[1:])
    return {
        "t": time,
        "left": left,
        "right": right,
        "count": counts.astype(np.int64),
        "sampled_density": counts / (counts.sum() * (right - left)),
        "exact_density": exact / (right - left),
        "approx_density": approximate / (right - left),
        "stationary_density": stationary / (right - left),
    }
