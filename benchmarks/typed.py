"""A typed model, against the same rates typed into rebop."""

from functools import partial

import numpy as np
import rebop

import nvmwf
from benchmarks.measure import best_of, duration, table

AGENTS, RUNS, POINTS, EVENTS = 1000, 1000, 100, 1e6
_PEER_RUNS = 10


def against_rebop() -> str:
    def sample() -> str:
        typed = nvmwf.named_model("q-voter", AGENTS, p=0.2, q=4)
        return str(nvmwf.simulate(typed, AGENTS // 2, times, RUNS, seed=1).attrs["method"])

    def peer() -> None:
        for run in range(_PEER_RUNS):
            system.run({"A": AGENTS // 2, "B": AGENTS // 2}, horizon, POINTS, rng=run)

    model = nvmwf.named_model("q-voter", AGENTS, p=0.2, q=4)
    rate = nvmwf.stationary_distribution(model) @ sum(model.rates(np.arange(AGENTS + 1)))
    horizon = float(EVENTS / rate)
    times = np.linspace(0, horizon, POINTS + 1)[1:]
    system = rebop.Gillespie()
    system.add_reaction(f"B * (0.1 + 0.8 * (A / {AGENTS})^4)", ["B"], ["A"])
    system.add_reaction(f"A * (0.1 + 0.8 * (B / {AGENTS})^4)", ["A"], ["B"])
    method = sample()
    ours, theirs = best_of(partial(sample), partial(peer))
    theirs *= RUNS / _PEER_RUNS
    row = [f"`{method}`", duration(ours), duration(theirs), f"{theirs / ours:.0f}"]
    return table(["method", "1000 runs", "rebop", "ratio"], [row])
