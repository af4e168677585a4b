"""Turn a request into columns of runs, a bounded chunk at a time.

numba is imported only by the methods that need it: a coalescent job starts twice as fast.
"""

from collections.abc import Callable, Iterator

import numpy as np

from nvmwf.lattices.downscale import downscale_lattice
from nvmwf.lattices.graded import Grading, first_resolution
from nvmwf.lattices.table import OPEN, Lattice, full_lattice
from nvmwf.model import identity, voter_only
from nvmwf.simulation.coalescent import BLOCK, sample_coalescent
from nvmwf.simulation.request import Request
from nvmwf.simulation.streams import run_states, stream_key
from nvmwf.support.arrays import Columns

_CHUNK_ROWS = 500_000


def method_lattice(request: Request, method: str) -> Lattice:
    """Return the table that `method` walks; the coalescent samples the full one."""
    if method in ("gillespie", "coalescent"):
        return full_lattice(request.model, request.start, request.thresholds)
    model = voter_only(request.model)
    if method == "downscale":
        return downscale_lattice(model, request.start)

    from nvmwf.exact.passage import passage_moments
    from nvmwf.exact.refinement import observed_moments, refine

    if request.thresholds == OPEN:
        measure = observed_moments(request.times, {None, request.alpha})
    else:
        measure = passage_moments(request.thresholds)
    grading = Grading.of(model, request.start, request.times, request.thresholds)
    return refine(grading, measure, request.tolerance, first_resolution(request.tolerance)).lattice


def sample(
    request: Request,
    method: str,
    seed: int,
    runs: range,
    report: Callable[[float], object] | None = None,
) -> Iterator[Columns]:
    """Yield paths (run, t, X, N) or, given thresholds, passages (run, time, X, censored).

    `report` hears how many runs are done.
    """
    model, times = request.model, request.times
    key = stream_key(seed, identity(model), request.start, request.alpha, request.thresholds)
    if method != "coalescent":
        from nvmwf.simulation.walk import Walker

        walker = Walker(method_lattice(request, method))

    size = BLOCK * max(1, _CHUNK_ROWS // (BLOCK * times.size))
    for done in range(0, len(runs), size):
        chunk = runs[done : done + size]
        run = np.arange(chunk.start, chunk.stop)
        tell = _offset(report, done)
        if method == "coalescent":
            count = sample_coalescent(voter_only(model), request.start, times, key, chunk, tell)
            agents = np.full_like(count, model.agents)
        else:
            walk = walker.walk(times, run_states(key, chunk), tell)
            count, agents = walker.lattice.count[walk.rows], walker.lattice.agents[walk.rows]
        if request.thresholds == OPEN:
            t = np.tile(times, run.size)
            yield {"run": run.repeat(times.size), "t": t, "X": count.ravel(), "N": agents.ravel()}
        else:
            ends = [end for end in request.thresholds if end is not None]
            censored = ~np.isin(count[:, -1], ends)
            time = np.where(censored, times[-1], walk.last_event)
            yield {"run": run, "time": time, "X": count[:, -1], "censored": censored}


def _offset(
    report: Callable[[float], object] | None, done: int
) -> Callable[[float], object] | None:
    return None if report is None else lambda more: report(done + more)
