"""A named method gives the runs that it gave in release 1.1.0."""

import hashlib
import json

import numpy as np
import pytest

from nvmwf import BirthDeathChain, RateModel, VoterModel, named_model, simulate
from oracles import ROOT

X = np.arange(2001)
TIMES = np.geomspace(1e-6, 0.1, 20)
EVENTS, ANY_N = ("gillespie", "graded", "transition"), ("graded", "transition")
PAPER = ("downscale", "coalescent")
ON = "step(t-0.01)*(2+sin(90*t))"
# The model, the start, the methods, and other arguments.
CASES = {
    "small": (VoterModel(1000, 3, 4), 10, (*EVENTS, *PAPER), {}),
    "paper": (VoterModel(10**5, 3, 4), 99_990, (*ANY_N, *PAPER), {"alpha": 2}),
    "billion": (VoterModel(10**9, 3, 4), 10, (*ANY_N, *PAPER), {}),
    "time scale": (VoterModel(10**6, 3, 5, -1), 10, (*ANY_N, "downscale"), {}),
    "bimodal": (VoterModel(10**6, 0.3, 0.3, 0), 500_000, ("transition",), {}),
    "tight": (VoterModel(10**4, 3, 5, 0), 10, ("transition",), {"tolerance": 1e-5}),
    "stationary": (VoterModel(500, 2, 5), "stationary", (*EVENTS, "coalescent"), {}),
    "absorbing": (VoterModel(500, 0, 0), 20, (*EVENTS, "coalescent"), {}),
    "zealots": (BirthDeathChain((2000 - X) * (X + 5), X * (2000.5 - X)), 0, EVENTS[::2], {}),
    "q-voter": (named_model("q-voter", 10**4, p=0.2, q=4), 5000, EVENTS, {"observable": "x^2"}),
    "power of t": (RateModel(500, "(N-X)*(3+X)/sqrt(t)", "X*(4+N-X)/sqrt(t)"), 10, EVENTS, {}),
    "switched on": (RateModel(500, f"{ON}*(N-X)*(3+X)", f"X*(4+N-X)*{ON}"), 10, EVENTS, {}),
}
NAMED = [(case, method) for case, (_, _, methods, _) in CASES.items() for method in methods]


def checksum(case, method):
    model, start, _, options = CASES[case]
    paths = simulate(model, start, TIMES, 30, method=method, seed=1, **options)
    return hashlib.sha256(paths[["X", "N"]].to_numpy("<i8").tobytes()).hexdigest()[:16]


@pytest.mark.parametrize(("case", "method"), NAMED)
def test_the_same_seed_gives_the_same_runs(case, method):
    stored = json.loads((ROOT / "tests/data/released_runs.json").read_text())
    assert checksum(case, method) == stored[f"{case}, {method}"]
