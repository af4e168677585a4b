"""Rough running times, cheap enough to ask for while a study is planned.

The constants were measured on one core of a recent server. They are fixed, and not
measured anew, so that `auto` makes the same choice on every machine.
"""

import functools
import math

import numpy as np

from nvmwf.lattices.downscale import THRESHOLD, populations
from nvmwf.lattices.graded import Grading, first_resolution
from nvmwf.lattices.table import Lattice, full_lattice
from nvmwf.model import BirthDeathChain
from nvmwf.simulation.request import Request
from nvmwf.support.arrays import Floats

_WALK, _DRAW = 1.2e-9, 0.7e-9  # seconds an event; draws are made for whole groups of lanes
_GROUP = 16
_ROW = 6e-8  # seconds to tabulate a state
_LATTICE_CHECK = 0.03
_COALESCENT_DRAW, _COALESCENT_TABLE, _COALESCENT_LINEAGE = 6e-7, 5e-4, 5e-6
_SURVEY_RESOLUTION = 6.0


def seconds(request: Request, method: str, runs: int) -> float:
    """Estimate the time of `runs` runs, within a factor of two unless the lattice is refined."""
    model = request.model
    if method == "coalescent":
        assert not isinstance(model, BirthDeathChain)
        lineages = 1 / (model.h * np.diff(request.times, prepend=0.0) + 1 / model.agents)
        tables = _COALESCENT_TABLE + _COALESCENT_LINEAGE * np.sqrt(lineages)
        return float(tables.sum()) + _COALESCENT_DRAW * runs * request.times.size
    setup = {"gillespie": _ROW * request.thresholds.span(model.agents), "graded": _LATTICE_CHECK}
    per_event = _WALK * runs + _DRAW * _GROUP * math.ceil(runs / _GROUP)
    return setup.get(method, 0.0) + events(request, method) * per_event


def events(request: Request, method: str) -> float:
    """Estimate the events of one run: a step over a gap g stands for g^2 of the model's."""
    model = request.model
    count, model_events = _survey(request)
    if method == "gillespie" or isinstance(model, BirthDeathChain):
        return float(model_events.sum())
    if method == "graded":
        grading = Grading.of(model, request.start, request.times, request.thresholds)
        resolution = first_resolution(request.tolerance)
        gaps = np.array([grading.gap(node, resolution) for node in count], dtype=np.float64)
    else:
        travelled = np.abs(np.array(count) - request.start)
        gaps = np.clip(3 * travelled / THRESHOLD, 1, model.agents / populations(model.agents)[-1])
    return float((model_events / gaps**2).sum())


@functools.lru_cache(maxsize=2)
def _survey(request: Request) -> tuple[list[int], Floats]:
    """Return the nodes of a coarse lattice and the model's events near each."""
    model, start, horizon = request.model, request.start, float(request.times[-1])
    if isinstance(model, BirthDeathChain):
        lattice = full_lattice(model, start, request.thresholds)
    else:
        grading = Grading.of(model, start, request.times, request.thresholds)
        lattice = grading.lattice(_SURVEY_RESOLUTION, follow_drift=False)
    total = np.where(lattice.up + lattice.down > 0, sum(model.rates(lattice.count)), 0.0)
    dwell = horizon * _whereabouts(lattice, 2 / horizon) if horizon else 0.0
    return lattice.count.tolist(), dwell * total


def _whereabouts(lattice: Lattice, rate: float) -> Floats:
    """Return the distribution at an exponential time: the resolvent at one real point.

    Plain Python, so that planning neither imports numba nor waits for a compiler.
    """
    shares = [np.ones(1)]
    for outward, inward, side in (
        (lattice.down, lattice.up, slice(lattice.start + 1)),
        (lattice.up[::-1], lattice.down[::-1], slice(lattice.size - lattice.start)),
    ):
        ratios, loss = [], 0.0
        for enter, leave in zip(outward[side][1:].tolist(), inward[side].tolist(), strict=False):
            ratios.append(enter / (rate + loss + leave))
            loss = ratios[-1] * (rate + loss)
        shares.append(np.cumprod(ratios[::-1]))
    weights = np.concatenate([shares[1][::-1], shares[0], shares[2]])
    return np.asarray(weights / weights.sum())
