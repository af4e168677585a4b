"""Where a run spends its events, roughly: cheap enough to ask for while a study is planned.

The methods estimate their times from it. Their constants were measured on one core of a recent
server. They are fixed, and not measured anew, so that `auto` makes the same choice on every
machine.
"""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from nvmwf.core.lattices.graded import Grading
from nvmwf.core.lattices.table import Lattice, full_lattice
from nvmwf.core.simulation.request import Request
from nvmwf.core.support.arrays import Floats, Ints

LATTICE_CHECK = 0.03  # seconds to check a graded lattice
_LONG_SWEEP = 2_000_000  # rows, beyond which it pays to wait for numba
_COARSE_RESOLUTION = 6.0  # of the lattice from which events are estimated


class Activity(NamedTuple):
    """The nodes of a coarse lattice, the model's events near each, and the drift."""

    grading: Grading | None  # None if the lattice has every state
    nodes: Ints
    events: Floats
    drift: float  # (distance / spread)^2 of a whole run


@functools.lru_cache(maxsize=4)
def activity(request: Request) -> Activity:
    model, horizon = request.model, float(request.times[-1])
    if model.grading_obstacle():
        grading, lattice = None, full_lattice(model, request.start, request.thresholds)
    else:
        grading = request.grading
        lattice = grading.lattice(_COARSE_RESOLUTION, follow_drift=False)
    up, down = model.rates(lattice.count)
    total = np.where(lattice.up + lattice.down > 0, up + down, 0.0)
    if lattice.stationary or not horizon:
        dwell = horizon * lattice.initial()
    else:
        dwell = horizon * _occupation(lattice, 2 / horizon)
    squared = np.divide((up - down) ** 2, total, out=np.zeros(total.size), where=total > 0)
    along_the_way = replace(lattice, up=up, down=down).drift(np.gradient(lattice.count))
    drift = min(along_the_way, float((dwell * squared).sum()))
    return Activity(grading, lattice.count, dwell * total, drift)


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
