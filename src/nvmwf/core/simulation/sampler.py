"""Turn a request into columns of runs, a bounded chunk at a time."""

from collections.abc import Iterator

import numpy as np

from nvmwf.core.lattices.table import OPEN
from nvmwf.core.simulation.engines import Report
from nvmwf.core.simulation.request import Request
from nvmwf.core.simulation.sampling import sampling_of
from nvmwf.core.simulation.streams import stream_key
from nvmwf.core.support.arrays import Columns
from nvmwf.core.support.progress import when_slow


def sample(
    request: Request, method: str, seed: int, runs: range, report: Report | None = None
) -> Iterator[Columns]:
    """Yield paths (run, t, X, N) or, given thresholds, passages (run, time, X, censored).

    `report` hears how many runs are done. Without it, a bar shows that once it takes a while.
    """
    model, times = request.model, request.times
    key = stream_key(
        seed, model.identity(), request.start, request.observable.key, request.thresholds
    )
    engine = sampling_of(request).engine(method, key)
    with when_slow(method, len(runs)) as bar:
        report = report or (lambda done: bar.update(done - bar.n))
        for done in range(0, len(runs), engine.runs):
            chunk = runs[done : done + engine.runs]
            run = np.arange(chunk.start, chunk.stop)
            count, agents, last_event = engine.draw(chunk, _offset(report, done))
            if request.thresholds == OPEN:
                run, t = run.repeat(times.size), np.tile(times, run.size)
                yield {"run": run, "t": t, "X": count.ravel(), "N": agents.ravel()}
            else:
                ends = [end for end in request.thresholds if end is not None]
                censored = ~np.isin(count[:, -1], ends)
                time = np.where(censored, times[-1], last_event)
                yield {"run": run, "time": time, "X": count[:, -1], "censored": censored}


def _offset(report: Report, done: int) -> Report:
    return lambda more: report(done + more)
