"""Each way of drawing runs, behind one interface. Each imports only the kernels that it needs."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from nvmwf.core.exact.time_dependent.clock import SharedClock
from nvmwf.core.lattices.table import Lattice
from nvmwf.core.models.typed import RateModel
from nvmwf.core.models.voter import voter_only
from nvmwf.core.simulation.coalescent import BLOCK, sample_coalescent
from nvmwf.core.simulation.request import Request
from nvmwf.core.simulation.streams import run_states, stream_key
from nvmwf.core.simulation.transition.steps import Steps
from nvmwf.core.support.arrays import Floats, Ints

if TYPE_CHECKING:
    from nvmwf.core.exact.time_dependent.chains import Chain

_CHUNK_ROWS = 500_000  # bounds a job's memory, however many runs it has
STEPWISE_ROWS = 5_000_000  # that one pass through the steps in time draws
_FEWEST_IN_PARALLEL = 4  # runs, below which the event kernel only waits for its generators

Report = Callable[[float], object]  # hears how many runs are done
Drawn = tuple[Ints, Ints, Any]  # X, N and, of a walk, the time of each run's last event


class Engine(NamedTuple):
    """A function that draws some runs, and how many to ask of it at a time."""

    draw: Callable[[range, Report], Drawn]
    runs: int


def by_coalescent(request: Request, key: int) -> Engine:
    model, times = voter_only(request.model), request.times

    def draw(runs: range, report: Report) -> Drawn:
        count = sample_coalescent(model, request.start, times, key, runs, report)
        return count, np.full_like(count, model.agents), None

    return Engine(draw, BLOCK * max(1, _CHUNK_ROWS // times.size // BLOCK))


def by_events(lattice: Lattice, times: Floats, key: int) -> Engine:
    from nvmwf.core.simulation.walk import Walker

    walker = Walker(lattice)

    def draw(runs: range, report: Report) -> Drawn:
        starts = _starts(lattice, key, runs)
        rows, last_event, _ = walker.walk(times, run_states(key, runs), report, starts)
        return lattice.count[rows], lattice.agents[rows], last_event

    return Engine(draw, max(_CHUNK_ROWS // times.size, _FEWEST_IN_PARALLEL))


def by_transitions(lattice: Lattice, times: Floats, key: int) -> Engine:
    from nvmwf.core.simulation.transition.draws import TransitionSampler

    paths = TransitionSampler(lattice, Steps.of(times)).paths
    return _by_paths(paths, lattice, key, _CHUNK_ROWS // times.size)


def by_chains(model: RateModel, chains: list[list["Chain"]], lattice: Lattice, key: int) -> Engine:
    """The tables are built anew for each chunk of runs, so the chunks are large."""
    from nvmwf.core.simulation.transition.in_time import StepwiseSampler

    paths = StepwiseSampler(model, chains).paths
    return _by_paths(paths, lattice, key, STEPWISE_ROWS // len(chains))


def by_passage_law(model: RateModel, request: Request, key: int) -> Engine:
    from nvmwf.core.exact.passage_in_time.absorption import StoppedChain
    from nvmwf.core.simulation.transition.passages import PassageSampler

    chain = StoppedChain.of(model, int(request.start), request.thresholds)
    sampler = PassageSampler(chain, float(request.times[-1]))

    def draw(runs: range, report: Report) -> Drawn:
        count, times = sampler.passages(run_states(key, runs))
        report(len(runs))
        return count[:, None], np.full((count.size, 1), model.agents), times

    return Engine(draw, _CHUNK_ROWS)


def in_true_time(engine: Engine, clock: SharedClock, last: float) -> Engine:
    """Turn the times of the last events, which are those on the `clock`, into t."""

    def draw(runs: range, report: Report) -> Drawn:
        count, agents, last_event = engine.draw(runs, report)
        return count, agents, clock.times_of(last_event, last)

    return engine._replace(draw=draw)


def _by_paths(paths: Callable[..., Ints], lattice: Lattice, key: int, most_runs: int) -> Engine:
    def draw(runs: range, report: Report) -> Drawn:
        rows = paths(_starts(lattice, key, runs), run_states(key, runs), report)
        return lattice.count[rows], lattice.agents[rows], None

    return Engine(draw, max(most_runs, 1))


def _starts(lattice: Lattice, key: int, runs: range) -> Ints:
    """Return the first row of each run. A stationary start has a stream of its own."""
    if not lattice.stationary:
        return np.full(len(runs), lattice.start)
    cumulative = np.cumsum(lattice.initial())
    levels = (run_states(stream_key(key, "start"), runs)[:, 0] >> np.uint64(11)) * 2.0**-53
    return np.asarray(np.searchsorted(cumulative, levels * cumulative[-1], side="right"))
