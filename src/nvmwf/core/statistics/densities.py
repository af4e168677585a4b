"""Densities of the observable at a few times: histogram, exact, Eq. (13) and stationary."""

import contextlib
import functools
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from nvmwf.core.exact.dynamics import dynamics_of
from nvmwf.core.exact.reference import reference
from nvmwf.core.exact.refinement import observed_moments
from nvmwf.core.formulas.approximation import approximate_masses
from nvmwf.core.formulas.claim import in_paper
from nvmwf.core.formulas.power_law import NotApplicable, PowerLaw
from nvmwf.core.formulas.stationary import stationary_masses
from nvmwf.core.lattices.table import Lattice
from nvmwf.core.models.base import Model
from nvmwf.core.models.observable import SHARE
from nvmwf.core.simulation.choice import METHODS
from nvmwf.core.simulation.request import Request
from nvmwf.core.statistics.bins import StateAxis, ValueAxis
from nvmwf.core.statistics.cells import Cells
from nvmwf.core.statistics.density_curve import density_curve
from nvmwf.core.support.arrays import Columns, Floats, stack_rows

_TAIL, _LINEAR_TAIL = 1e-5, 2e-3  # of the exact distribution, left to one wide bin at each end


def binned_densities(
    request: Request, method: str, wanted: list[float], linear: bool, blocks: Iterable[Floats]
) -> tuple[Columns, Columns]:
    """Bin `blocks` of X and N at the observed times nearest to `wanted`.

    Bins are about even in the observable if `linear`, and otherwise in its logarithm or log-odds.
    An atom, such as an end that absorbs, gets a bin of its own. Return the bins, and the curves of
    the exact density.
    """
    columns = np.unique([np.abs(request.times - t).argmin() for t in wanted])
    times = request.times[columns]

    def converged(model: Model, clock_times: Floats) -> Lattice:
        measure = observed_moments(clock_times, [SHARE])
        return reference(model, request.start, clock_times, measure, request.observable).lattice

    dynamics = dynamics_of(request.model, request.start, times)
    lattice, exact_laws = dynamics.laws(request.observable, converged)
    axis = _axis(request, lattice)
    laws = [*exact_laws]
    chances = functools.reduce(np.maximum, (law.dense(lattice.size) for law in laws))
    exact_cells = Cells.of(axis, lattice, chances)
    borders = cells = exact_cells.borders
    if method in METHODS and not (sampled_by := METHODS[method].of(request)).is_exact:
        walked = sampled_by.lattice  # the runs visit no other states
        visited = np.unique(axis.positions(walked.count, walked.agents))
        cells = exact_cells.with_fixed(axis.borders(visited))

    edges, exact, curves, tail = [], [], [], _LINEAR_TAIL if linear else _TAIL
    for distribution in laws:
        law = distribution.dense(lattice.size)
        branches = exact_cells.branches
        curves.append(branches and density_curve(exact_cells.values, law, branches))
        cumulative = np.append(0.0, np.cumsum(exact_cells.masses(law)))
        targets = axis.targets(np.interp([tail, 1 - tail], cumulative, borders), linear)
        nearest = np.rint(np.interp(targets, cells, np.arange(cells.size))).astype(int)
        edges.append(np.union1d(cells[[0, *nearest, -1]], exact_cells.fixed))
        exact.append(np.diff(np.interp(edges[-1], borders, cumulative)))

    counts, lowest, highest = [np.zeros(edge.size - 1) for edge in edges], math.inf, -math.inf
    for count, population in blocks:
        sampled = axis.positions(count[:, columns], population[:, columns])
        lowest, highest = np.minimum(lowest, sampled.min(0)), np.maximum(highest, sampled.max(0))
        for total, edge, values in zip(counts, edges, sampled.T, strict=True):
            total += np.histogram(values, edge)[0]
    extremes = np.broadcast_arrays(lowest, highest, times)[:2]
    bins = [
        _rows(request, axis, time, edge, count, mass)
        | exact_cells.atom_columns(edge)
        | _occupied(axis, edge, cells, low, high)
        for time, edge, count, mass, low, high in zip(
            times, edges, counts, exact, *extremes, strict=True
        )
    ]
    return stack_rows(bins), stack_rows(
        {"t": of_time["t"]} | (curve or _as_curve(of_time))
        for of_time, curve in zip(bins, curves, strict=True)
    )


def _occupied(axis: StateAxis, edges: Floats, cells: Floats, low: float, high: float) -> Columns:
    """Return the bins' edges, cut back to the cells of the `low`est and the `high`est run."""
    if low <= high:
        first, last = np.searchsorted(cells, [low, high]).clip(1, cells.size - 1)
        edges = np.clip(edges, cells[first - 1], cells[last])
    ends = axis.finite_values(edges)
    left, right = np.sort([ends[:-1], ends[1:]], axis=0) if low <= high else (math.nan, math.nan)
    return {"runs_left": np.asarray(left), "runs_right": np.asarray(right)}


def _as_curve(bins: dict[str, Any]) -> Columns:
    order = np.argsort(bins["left"])
    values = np.column_stack([bins["left"], bins["right"]])[order].ravel()
    heights = np.where(np.isnan(bins["atom"]), bins["exact_density"], 0.0)[order]
    return {"value": values, "exact_density": heights.repeat(2)}


def _axis(request: Request, lattice: Lattice) -> StateAxis:
    observable, agents = request.observable, request.model.agents
    if observable.in_paper:
        return StateAxis(observable, agents)
    return ValueAxis(observable, agents, float(np.abs(lattice.values(observable)).max()))


def _rows(
    request: Request, axis: StateAxis, time: float, edges: Floats, counts: Floats, exact: Floats
) -> dict[str, Any]:
    ends = axis.finite_values(edges)
    left, right = np.minimum(ends[:-1], ends[1:]), np.maximum(ends[:-1], ends[1:])
    approximate = stationary = np.full(counts.size, np.nan)
    if paper := in_paper(request.model, request.observable):
        # The N + 1 states of x share out the stationary law's interval, so a flat law stays flat.
        is_share = request.observable == SHARE
        shared = (edges + 0.5) * paper.agents / (paper.agents + 1) if is_share else edges
        with contextlib.suppress(NotApplicable):
            law = PowerLaw.of(paper, request.start, request.observable.alpha)
            approximate = approximate_masses(law, time, axis.values(edges)) / (right - left)
        with contextlib.suppress(NotApplicable):
            stationary = stationary_masses(paper, shared) / (right - left)
    return {
        "t": time,
        "left": left,
        "right": right,
        "count": counts.astype(np.int64),
        "sampled_density": counts / ((counts.sum() or math.nan) * (right - left)),
        "exact_density": exact / (right - left),
        "approx_density": approximate,
        "stationary_density": stationary,
    }
