"""The samplers and the solver beside the release before: the same bits, and in what time?

Each version runs in a process of its own, which is this file as a program. They take turns.
"""

import contextlib
import hashlib
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from benchmarks import transition
from benchmarks.kernel import MODEL
from benchmarks.measure import DOCS, START, TIMES, duration, table
from benchmarks.release import checkout
from nvmwf import VoterModel, exact_moments, simulate

_TURNS = 9


def _cases() -> dict[str, partial]:
    large = VoterModel(10**6, 3, 4)
    cases = {
        "`gillespie`, N = 1000": partial(simulate, MODEL, START, TIMES, method="gillespie", seed=1)
    }
    for method in ("downscale", "graded", "coalescent"):
        cases[f"`{method}`, N = 1e6"] = partial(
            simulate, large, START, TIMES, method=method, seed=1
        )
    cases["Solver: N = 1e6, y"] = partial(exact_moments, large, START, TIMES, alpha=2)
    return cases | transition.cases()


def _serve() -> None:
    """Run each case that is named on standard input; print its CPU time and its result's hash."""
    cases = _cases()
    for name in sys.stdin:
        began = time.process_time()
        result = cases[name.strip()]()
        seconds = time.process_time() - began
        print(seconds, hashlib.sha256(result.to_numpy(float).tobytes()).hexdigest(), flush=True)


def _worker(source: Path) -> subprocess.Popen:
    variables = os.environ | {"PYTHONPATH": str(source / "src"), "OMP_NUM_THREADS": "1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    command = [sys.executable, "-m", "benchmarks.core"]
    return subprocess.Popen(command, cwd=DOCS.parent, env=variables, text=True, **pipes)


def _ask(worker: subprocess.Popen, name: str) -> tuple[float, str]:
    print(name, file=worker.stdin, flush=True)
    seconds, digest = worker.stdout.readline().split()
    return float(seconds), digest


def side_by_side() -> str:
    rows = []
    with contextlib.ExitStack() as stack:
        release = checkout(Path(stack.enter_context(tempfile.TemporaryDirectory())))
        workers = [stack.enter_context(_worker(source)) for source in (DOCS.parent, release)]
        for name in _cases():
            turns = [[_ask(worker, name) for worker in workers] for _ in range(_TURNS)]
            (now, ours), (before, theirs) = map(min, zip(*turns, strict=True))
            rows.append(
                [name, duration(now), f"{now / before:.2f}", "yes" if ours == theirs else "no"]
            )
    return table(["case", "time", "over the release's", "same bits"], rows)


if __name__ == "__main__":
    _serve()
