"""Densities of the observable at a few times: histogram, exact, Eq. (13) and stationary.

A bin holds whole states, or it would show false ripples. It is made of cells, the smallest possible
bins of a lattice: one for each value, and one for each gap.
"""

import contextlib
import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from nvmwf.core.exact.reference import observed_moments, reference
from nvmwf.core.exact.solution import dynamics_of
from nvmwf.core.formulas.approximation import approximate_masses
from nvmwf.core.formulas.power_law import NotApplicable, PowerLaw, in_paper
from nvmwf.core.formulas.stationary import stationary_masses
from nvmwf.core.lattices import Lattice
from nvmwf.core.models.base import Model
from nvmwf.core.models.observable import SHARE, Observable, transform
from nvmwf.core.simulation.request import Request
from nvmwf.core.simulation.sampler import METHODS
from nvmwf.core.statistics.density_curve import Branches, density_curve, support_of
from nvmwf.core.support.arrays import Columns, Floats, Ints, stack_rows

_BINS = 28
_INSET = 0.25  # agents from an end, where y and the log-odds are singular
_DIGITS = 12  # values that agree in so many digits are one value

_TAIL, _LINEAR_TAIL = 1e-5, 2e-3  # of the exact distribution, left to one wide bin at each end


@dataclass(frozen=True)
class StateAxis:
    """For x and y, which rise or fall with X: a position on the axis counts agents."""

    observable: Observable
    agents: int

    def positions(self, count: Any, population: Any) -> Floats:
        return np.asarray(count * (self.agents / population))

    def borders(self, positions: Floats) -> Floats:
        """Return the borders of the cells around the rising, distinct `positions`."""
        return np.concatenate([[-0.5], (positions[1:] + positions[:-1]) / 2, [self.agents + 0.5]])

    def targets(self, ends: Floats, linear: bool) -> Floats:
        """Return edges between `ends` that are even in the observable, or else in the log-odds."""
        agents, alpha = self.agents, self.observable.alpha
        inside = np.clip(ends, _INSET, agents - _INSET)
        if linear:
            even = _evenly(transform(inside, agents, alpha))
            targets = agents * (even if alpha is None else expit(alpha * np.log(even)))
        else:
            targets = agents * expit(_evenly(logit(inside / agents)))
        reached = inside == [_INSET, agents - _INSET]
        targets[[0, -1]] = np.where(reached, [-0.5, agents + 0.5], targets[[0, -1]])
        return np.asarray(targets)

    def values(self, edges: Floats) -> Floats:
        """Return the observable at `edges`. At one end y is infinite."""
        alpha = self.observable.alpha
        with np.errstate(divide="ignore"):
            inside = edges if alpha is None else np.clip(edges, 0, self.agents)
            return transform(inside, self.agents, alpha)

    def finite_values(self, edges: Floats) -> Floats:
        """Return the observable at `edges`, with an infinite last one moved short of the end."""
        values, inset = self.values(edges), np.clip(edges, _INSET, self.agents - _INSET)
        return np.where(np.isinf(values), self.values(inset), values)


@dataclass(frozen=True)
class ValueAxis(StateAxis):
    """For a formula, which may have one value in several states: a position is that value."""

    size: float  # the largest in any state

    def positions(self, count: Any, population: Any) -> Floats:
        values = self.observable(count, population)
        unit = 2.0 ** np.ceil(np.log2(np.maximum(np.abs(values), 1e-15 * self.size + 1e-300)))
        return np.asarray(np.round(values / unit, _DIGITS) * unit)

    def borders(self, positions: Floats) -> Floats:
        if positions.size == 1:
            return np.asarray(positions + np.array([-0.5, 0.5]) * (self.size or 1.0))
        inner = (positions[1:] + positions[:-1]) / 2
        outer = 2 * positions[[0, -1]] - inner[[0, -1]]
        return np.concatenate([outer[:1], inner, outer[1:]])

    def targets(self, ends: Floats, linear: bool) -> Floats:
        return _evenly(ends) if linear or ends[0] <= 0 else np.exp(_evenly(np.log(ends)))

    def values(self, edges: Floats) -> Floats:
        return edges


def _evenly(ends: Floats) -> Floats:
    return np.asarray(np.linspace(ends[0], ends[1], _BINS + 1))


class Cells(NamedTuple):
    values: Floats  # of the observable, in each row of the lattice
    branches: Branches | None
    borders: Floats  # on the axis
    cell_of_row: Ints
    apart: Ints  # the cells of the atoms and of the gaps, which no bin joins with another
    atoms: Columns  # the `position` of each, its value as `atom`, and whether it is `absorbed`

    @classmethod
    def of(cls, axis: StateAxis, lattice: Lattice, chances: Floats) -> "Cells":
        """`chances` are each row's largest probability at any time."""
        values, moves = lattice.values(axis.observable), lattice.up + lattice.down > 0
        of_rows = axis.positions(lattice.count, lattice.agents)
        positions, ranks = np.unique(of_rows, return_inverse=True)
        support = support_of(values, lattice.count, moves, chances, ranks, axis.observable.in_paper)
        borders = support.borders(positions, axis.borders(positions))
        cell_of_rank = np.searchsorted(borders, positions) - 1

        is_trap, ends = np.bincount(ranks, moves) == 0, ranks[[0, -1]]
        single = np.union1d(np.flatnonzero(support.atoms), ends[is_trap[ends]])
        atoms = {
            "position": positions[single],
            "atom": np.array([np.median(values[ranks == rank]) for rank in single]),
            "absorbed": is_trap[single],
        }
        apart = np.append(cell_of_rank[single], cell_of_rank[:-1][support.gaps] + 1)
        return cls(values, support.branches, borders, cell_of_rank[ranks], apart, atoms)

    @property
    def fixed(self) -> Floats:
        """The borders that every histogram has."""
        return np.asarray(self.borders[np.union1d(self.apart, self.apart + 1)])

    def with_fixed(self, borders: Floats) -> Floats:
        """Put the atoms and the gaps among the `borders` of another lattice."""
        is_apart = np.isin(np.searchsorted(self.borders, borders) - 1, self.apart)
        return np.union1d(borders[~is_apart], self.fixed)

    def masses(self, law: Floats) -> Floats:
        return np.asarray(np.bincount(self.cell_of_row, law, self.borders.size - 1))

    def atom_columns(self, edges: Floats) -> Columns:
        """Mark the bins of the atoms with their value, and those in which all states absorb."""
        rows = np.searchsorted(edges, self.atoms["position"]) - 1
        absorbed, value = np.zeros(edges.size - 1, bool), np.full(edges.size - 1, np.nan)
        absorbed[rows], value[rows] = self.atoms["absorbed"], self.atoms["atom"]
        return {"absorbed": absorbed, "atom": value}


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
