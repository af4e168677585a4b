import math

import numpy as np
import pytest

import nvmwf
from nvmwf import BirthDeathChain, VoterModel
from nvmwf.core.simulation.kernel import Walker
from nvmwf.core.simulation.request import Request, run_states
from nvmwf.core.simulation.sampler import METHODS
from oracles import PAPER_TIMES

MODEL = VoterModel(1000, 3, 4)
CHAIN = BirthDeathChain([1, 0], [0, 1])


@pytest.mark.parametrize(
    ("model", "times", "method", "source"),
    [
        (VoterModel(20, 3, 4), PAPER_TIMES, "gillespie", None),
        (VoterModel(10**5, 3, 4), PAPER_TIMES, "coalescent", None),
        (VoterModel(10**9, 0.2, 0.2), PAPER_TIMES, "coalescent", None),
        (VoterModel(10**5, 3, 4, eta=0), PAPER_TIMES, "transition", "full chain"),
        (VoterModel(10**6, 0.3, 0.3, eta=0), PAPER_TIMES, "transition", "graded lattice"),
        (VoterModel(10**12, 3, 4), PAPER_TIMES, "transition", "graded lattice"),
        (VoterModel(1000, 0.1, 0.1), np.linspace(0, 100, 10_000), "transition", "full chain"),
        (CHAIN, PAPER_TIMES, "gillespie", None),
        (VoterModel(10**6, 3, 4), np.linspace(0, 1, 2001), "coalescent", None),
        (VoterModel(10**5, 3, 4), np.linspace(0, 100, 10**5), "transition", "full chain"),
    ],
)
def test_auto_prefers_an_exact_method_and_records_its_choice(model, times, method, source):
    paths = nvmwf.simulate(model, 1, times, 3, seed=1)
    recorded = {"method": method, "seed": 1, "parameters": model.parameters}
    assert paths.attrs == recorded | ({"source": source} if source else {})
    assert list(paths.columns) == ["run", "t", "X", "N"]


@pytest.mark.parametrize("method", ["gillespie", "downscale", "graded"])
@pytest.mark.parametrize(("eta", "time"), [(0.5, 0.02), (0, 1e-3)])
def test_estimate_of_events_is_within_a_factor_of_three(method, eta, time):
    request = Request.checked(VoterModel(10**4, 3, 4, eta), 10, [time])
    chosen = METHODS[method].of(request)
    walk = Walker(chosen.lattice).walk(request.times, run_states(1, range(128)))
    assert 1 / 3 < chosen.estimated_events() / (walk.events / 128) < 3


def test_a_request_of_days_is_refused_with_an_estimate_and_a_method():
    with pytest.raises(ValueError, match=r"about \d+ days.*use method coalescent.*max_hours"):
        nvmwf.simulate(VoterModel(10**6, 3, 4), 10, PAPER_TIMES, method="gillespie")


def test_raising_max_hours_insists():
    with pytest.raises(ValueError, match="max_hours"):
        nvmwf.simulate(MODEL, 10, [0.1], 5, max_hours=1e-12)
    assert len(nvmwf.simulate(MODEL, 10, [0.1], 5, max_hours=math.inf)) == 5


@pytest.mark.parametrize(
    "change",
    [
        {"start": 10.5},
        {"start": 1001},
        {"start": -1},
        {"start": "10"},
        {"times": []},
        {"times": [1, 0.5]},
        {"times": [np.nan]},
        {"times": [-1]},
        {"times": [[1, 2]]},
        {"runs": 0},
        {"runs": 2.5},
        {"runs": True},
        {"seed": -1},
        {"alpha": 0},
        {"alpha": 1e-3},
        {"tolerance": 0},
        {"max_hours": math.nan},
        {"method": "tau-leaping"},
        {"method": "coalescent", "model": VoterModel(1000, 3, 4, eta=0)},
        {"method": "coalescent", "model": VoterModel(10**10, 3, 4)},
        {"method": "gillespie", "model": VoterModel(10**10, 3, 4)},
        {"method": "graded", "model": CHAIN, "start": 0},
        {"model": "voter"},
    ],
    ids=str,
)
def test_bad_arguments_are_named(change):
    with pytest.raises(ValueError, match=f"^{next(iter(change))}"):
        nvmwf.simulate(**{"model": MODEL, "start": 10, "times": [1e-3], "runs": 2} | change)


@pytest.mark.parametrize(
    "change",
    [
        {"agents": 0},
        {"agents": 10.5},
        {"epsilon1": -1},
        {"epsilon2": np.nan},
        {"eta": 99},
        {"h": -1},
    ],
    ids=str,
)
def test_bad_models_are_named(change):
    with pytest.raises(ValueError, match=f"^{next(iter(change))}"):
        VoterModel(**{"agents": 100, "epsilon1": 3, "epsilon2": 4} | change)


@pytest.mark.parametrize(
    ("up", "down", "message"),
    [
        ([1, 1], [0, 1], r"up\[-1\]"),
        ([1, 0], [1, 1], r"down\[0\]"),
        ([-1, 0], [0, 1], r"up\[0\]"),
        ([1, 0], [0, np.inf], "down"),
        ([1, 1, 0], [0, 1], "3 rates"),
    ],
)
def test_bad_chains_are_named(up, down, message):
    with pytest.raises(ValueError, match=message):
        BirthDeathChain(up, down)
