"""Events per second of the kernel and of rebop, on one core."""

from functools import partial

from benchmarks.measure import START, TIMES, best_of, table
from benchmarks.peers import rebop_sampler
from nvmwf import VoterModel, simulate
from nvmwf.core.lattices import full_lattice
from nvmwf.core.simulation.kernel import Walker
from nvmwf.core.simulation.request import run_states

MODEL = VoterModel(1000, 3, 4)
_RUNS, _REBOP_RUNS = 1000, 60


def seconds_an_event() -> tuple[float, float]:
    """Return the times of the kernel and of rebop. Both sample one law, so one count serves."""
    walk = Walker(full_lattice(MODEL, START)).walk(TIMES, run_states(1, range(_RUNS)))
    ours, theirs = best_of(
        partial(simulate, MODEL, START, TIMES, _RUNS, method="gillespie", seed=1),
        partial(rebop_sampler(MODEL), _REBOP_RUNS),
        repeats=5,
    )
    return ours / walk.events, theirs / (walk.events * _REBOP_RUNS / _RUNS)


def events() -> str:
    ours, theirs = seconds_an_event()
    row = [f"{ours * 1e9:.2f} ns", f"{theirs * 1e9:.1f} ns", f"{theirs / ours:.1f}"]
    return table(["nvmwf, an event", "rebop, an event", "ratio"], [row])
