"""Rough running times, cheap enough to ask for while a study is planned.

The constants were measured on one core of a recent server. They are fixed, and not
measured anew, so that `auto` makes the same choice on every machine. No sampler may use
this file, since it is no part of the key under which runs are stored.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from nvmwf.core.exact.dynamics import SteppedRates
from nvmwf.core.exact.time_dependent.pieces import pieces_of
from nvmwf.core.exact.time_dependent.work import exact_seconds
from nvmwf.core.lattices.downscale import THRESHOLD, populations
from nvmwf.core.lattices.graded import DEFAULT_TOLERANCE, Grading, first_resolution
from nvmwf.core.lattices.table import Lattice, full_lattice
from nvmwf.core.models.voter import voter_only
from nvmwf.core.simulation.coalescent import BLOCK
from nvmwf.core.simulation.engines import STEPWISE_ROWS
from nvmwf.core.simulation.request import Request
from nvmwf.core.simulation.transition.steps import Steps
from nvmwf.core.support.arrays import Floats, Ints

_WALK, _DRAW = 1.2e-9, 0.7e-9  # seconds an event; draws are made for whole groups of lanes
_GROUP = 16  # the kernel's lanes in one vector instruction
_ROW = 6e-8  # seconds to tabulate a state
_OBSERVATION = 3e-8  # seconds to record one
_LATTICE_CHECK, _NODE_CHECK = 0.03, 1.5e-5  # seconds to check a lattice, and more for each node
# Of the transition sampler, for each node of its contour: a row of a table; a draw from a table
# in the cache; what a larger table adds to that, and each row of its blocks.
_TABLE, _SEARCH, _FAR_SEARCH, _BLOCK_ROW = 3e-9, 8e-9, 2e-8, 2.2e-9
# Seconds for a draw, for a table, and more for each root of its lineages.
_COALESCENT_DRAW, _COALESCENT_TABLE, _COALESCENT_LINEAGE = 6e-7, 5e-4, 5e-6
# Of rates that depend on t, in units of the exact solution's time: choosing the chains, and
# tabulating them for one pass of the runs.
_CHOOSING, _TABULATING = 2.5, 1.5
_CHAIN_DRAW = 6e-7  # seconds
_CHAINS_A_PIECE = 0.1  # for each root of N, if the law is narrow
_LONG_SWEEP = 2_000_000  # rows, beyond which it pays to wait for numba
_SKETCH_RESOLUTION = 6.0  # of the coarse lattice from which events are estimated


def seconds(request: Request, method: str, runs: int) -> float:
    """Estimate the time of `runs` runs, within a factor of two unless the lattice is refined."""
    model = request.model
    if method == "coalescent":
        steps = np.unique(np.diff(request.times, prepend=0.0))
        lineages = 1 / (voter_only(model).h * steps + 1 / model.agents)
        tables = _COALESCENT_TABLE + _COALESCENT_LINEAGE * np.sqrt(lineages)
        drawn = BLOCK * math.ceil(runs / BLOCK)
        return float(tables.sum()) + _COALESCENT_DRAW * drawn * request.times.size
    if method == "transition":
        return _transition_seconds(request, runs)
    setup = {"gillespie": _ROW * request.thresholds.span(model.agents), "graded": _LATTICE_CHECK}
    per_event = _WALK * runs + _DRAW * _GROUP * math.ceil(runs / _GROUP)
    observing = _OBSERVATION * runs * request.times.size
    return setup.get(method, 0.0) + observing + events(request, method) * per_event


def stepwise_seconds(dynamics: SteppedRates, tolerance: float, runs: int) -> float:
    """Averaged rates are of second order, so their steps shrink with the root of the tolerance."""
    model, times = dynamics.model, dynamics.times
    finer = math.sqrt(DEFAULT_TOLERANCE / tolerance)
    passes = math.ceil(runs * times.size / STEPWISE_ROWS)
    solving = finer * exact_seconds(model, times) * (_CHOOSING + _TABULATING * passes)
    a_piece = max(finer * _CHAINS_A_PIECE * math.sqrt(model.agents), 1.0)
    return solving + _CHAIN_DRAW * runs * (
        times.size + a_piece * pieces_of(model, times).begin.size
    )


def _transition_seconds(request: Request, runs: int) -> float:
    sketch = _sketch(request)
    steps, rows, total = sketch.steps, request.model.agents + 1.0, 0.0
    if request.tolerance and sketch.grading:
        rows = sketch.grading.size(first_resolution(request.tolerance))
        total = _LATTICE_CHECK + _NODE_CHECK * rows
    draws, windows = request.times.size, steps.longest.size
    for tier in steps.tiers:
        bits = steps.layout(int(rows), tier.nodes)[1]
        search = _SEARCH + (_FAR_SEARCH + _BLOCK_ROW * 2**bits) * (bits > 0)
        total += tier.nodes * (windows * rows * _TABLE + runs * draws * search)
        # A strong drift fills few of the steps; those try one contour after the other.
        draws, windows = min(draws, 15), min(windows, 3)
        if sketch.drift <= tier.drift * draws:
            break
    return total


def events(request: Request, method: str) -> float:
    """Estimate the events of one run: a step over a gap g stands for g^2 of the model's."""
    grading, count, model_events, *_ = _sketch(request)
    if method == "gillespie" or grading is None:
        return float(model_events.sum())
    if method == "graded":
        resolution = first_resolution(request.tolerance)
        gaps = np.array([grading.gap(node, resolution) for node in count.tolist()], dtype=float)
    else:
        coarsest = request.model.agents / populations(request.model.agents)[-1]
        gaps = np.clip(3 * np.abs(count - grading.start) / THRESHOLD, 1, coarsest)
    return float((model_events / gaps**2).sum())


class _Sketch(NamedTuple):
    """The nodes of a coarse lattice, the model's events near each, and the drift."""

    grading: Grading | None
    nodes: Ints
    events: Floats
    drift: float
    steps: Steps


@functools.lru_cache(maxsize=4)
def _sketch(request: Request) -> _Sketch:
    model, start, horizon = request.model, request.start, float(request.times[-1])
    if model.grading_obstacle():
        grading, lattice = None, full_lattice(model, start, request.thresholds)
    else:
        grading = Grading.of(model, start, request.times, request.thresholds)
        lattice = grading.lattice(_SKETCH_RESOLUTION, follow_drift=False)
    up, down = model.rates(lattice.count)
    total = np.where(lattice.up + lattice.down > 0, up + down, 0.0)
    if lattice.stationary or not horizon:
        dwell = horizon * lattice.initial()
    else:
        dwell = horizon * _occupation(lattice, 2 / horizon)
    squared = np.divide((up - down) ** 2, total, out=np.zeros(total.size), where=total > 0)
    along_the_way = replace(lattice, up=up, down=down).drift(np.gradient(lattice.count))
    drift = min(along_the_way, float((dwell * squared).sum()))
    return _Sketch(grading, lattice.count, dwell * total, drift, Steps.of(request.times))


def _occupation(lattice: Lattice, rate: float) -> Floats:
    """Return the distribution at an exponential time: the resolvent at one real s."""
    up, down, start = lattice.up, lattice.down, lattice.start
    below = _weights_behind(up[: start + 1], down[: start + 1], rate)
    above = _weights_behind(down[start:][::-1], up[start:][::-1], rate)
    weights = np.concatenate([below[::-1], [1.0], above])
    return np.asarray(weights / weights.sum())


def _weights_behind(onward: Floats, back: Floats, s: float) -> Floats:
    """Sweep to the last row. Return the others' weights relative to it, the nearest first."""
    ratios = np.empty(onward.size - 1)
    if onward.size > _LONG_SWEEP:
        _compiled_fill_ratios()(onward.copy(), back.copy(), s, ratios)
    else:
        _fill_ratios(onward.tolist(), back.tolist(), s, ratios)
    return np.asarray(np.cumprod(ratios[::-1]), dtype=np.float64)


def _fill_ratios(onward: Any, back: Any, s: float, ratios: Floats) -> None:
    """This is the elimination of exact/laplace/row.py for one real s."""
    loss = 0.0
    for k in range(ratios.size):
        pivot = 1 / (onward[k] + (s + loss))
        loss, ratios[k] = back[k + 1] * (s + loss) * pivot, back[k + 1] * pivot


@functools.cache
def _compiled_fill_ratios() -> Callable[..., None]:
    from nvmwf.core.support.jit import Compiled

    return Compiled(_fill_ratios)
