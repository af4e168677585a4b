"""Turn a request into columns of runs, a bounded chunk at a time. The method draws them."""

from collections.abc import Iterator

import numpy as np

from nvmwf.core.exact.time_dependent.clock import clock_of
from nvmwf.core.lattices.table import OPEN
from nvmwf.core.simulation.choice import METHODS
from nvmwf.core.simulation.methods.base import Drawn, Report
from nvmwf.core.simulation.request import Request
from nvmwf.core.simulation.streams import stream_key
from nvmwf.core.support.arrays import Columns, Ints
from nvmwf.core.support.progress import when_slow


def sample(
    request: Request, name: str, seed: int, runs: range, report: Report | None = None
) -> Iterator[Columns]:
    """Yield paths (run, t, X, N) or, given thresholds, passages (run, time, X, censored).

    `name` is the method's. `report` hears how many runs are done. Without it, a bar shows that
    once it takes a while.
    """
    method = METHODS[name].of(request)
    key = stream_key(
        seed, request.model.identity(), request.start, request.observable.key, request.thresholds
    )
    columns = _paths if request.thresholds == OPEN else _passages
    with when_slow(name, len(runs)) as bar:
        report = report or (lambda done: bar.update(done - bar.n))
        for done in range(0, len(runs), method.runs_at_a_time):
            chunk = runs[done : done + method.runs_at_a_time]
            drawn = method.draw(key, chunk, _offset(report, done))
            yield columns(request, np.arange(chunk.start, chunk.stop), drawn)


def _paths(request: Request, runs: Ints, drawn: Drawn) -> Columns:
    run, t = runs.repeat(request.times.size), np.tile(request.times, runs.size)
    return {"run": run, "t": t, "X": drawn.X.ravel(), "N": drawn.N.ravel()}


def _passages(request: Request, runs: Ints, drawn: Drawn) -> Columns:
    horizon, last_state, last_event = float(request.times[-1]), drawn.X[:, -1], drawn.last_event
    assert last_event is not None
    if request.on_clock is not request and request.on_clock.times[-1]:
        clock = clock_of(request.model)
        assert clock is not None
        last_event = clock.times_of(last_event, horizon)
    censored = ~np.isin(last_state, [end for end in request.thresholds if end is not None])
    time = np.where(censored, horizon, last_event)
    return {"run": runs, "time": time, "X": last_state, "censored": censored}


def _offset(report: Report, done: int) -> Report:
    return lambda more: report(done + more)
