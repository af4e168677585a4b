"""The cost of the exact solver against N, and of first passage against sampling it."""

import tracemalloc
from functools import partial

from benchmarks.measure import START, TIMES, best_of, duration, power, table
from nvmwf import VoterModel, exact_moments, first_passage, sample_passages


def scaling() -> str:
    rows = []
    for agents in (10**5, 10**6, 10**7):
        work = partial(exact_moments, VoterModel(agents, 3, 4), START, TIMES, alpha=2)
        (seconds,) = best_of(work)
        tracemalloc.start()
        error = work().attrs["error"]
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        each = f"{seconds / agents * 1e9:.0f} ns, {peak / agents:.0f} bytes"
        rows.append(
            [power(agents), duration(seconds), f"{peak / 1e6:.0f} MB", each, f"{error:.0e}"]
        )
    return table(["N", "time", "memory", "for each agent", "estimated error"], rows)


def passage() -> str:
    model, rows = VoterModel(10**6, 3, 5), []
    for upper, method in ((5000, "gillespie"), (5000, "graded"), (500_000, "graded")):
        exact, sampled = best_of(
            partial(first_passage, model, START, upper=upper),
            partial(sample_passages, model, START, upper=upper, horizon=100, method=method, seed=1),
        )
        rows.append(
            [upper, duration(exact), f"{duration(sampled)} by `{method}`", f"{sampled / exact:.1f}"]
        )
    return table(["upper", "mean and variance", "1000 passages", "ratio"], rows)
