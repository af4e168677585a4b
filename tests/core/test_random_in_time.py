"""Moments, laws and runs of random models with t, against LSODA's transition matrices."""

import numpy as np
import pytest
from scipy.linalg import expm

import nvmwf
from in_time import random_case
from nvmwf.core.exact.solution import dynamics_of
from nvmwf.core.models.observable import SHARE
from nvmwf.core.simulation.stepwise import averaged_rates, chains_of_runs
from oracles import Z, grid

RUNS, TOLERANCE = 2000, 2e-3
# The last four have many kinks, a slight jump, and times so close that a run hardly moves.
QUICK, SLOW = [*range(1, 4), 266, 290, 227, 362], range(4, 30)


def transitions_of_runs(case):
    """Multiply the dense exponentials of the chains that the runs follow."""
    evolution = dynamics_of(case.model, case.start, case.times).evolution(SHARE)
    states = np.arange(case.model.agents + 1)
    for observed in chains_of_runs(evolution, TOLERANCE).records:
        matrix = np.eye(states.size)
        for begin, end, _ in observed.chains:
            up, down = (end - begin) * averaged_rates(case.model, states, begin, end)
            matrix = matrix @ expm(np.diag(up[:-1], 1) + np.diag(down[1:], -1) - np.diag(up + down))
        yield matrix


def joint_laws(law, transitions):
    """Yield the joint law of each time, in the columns, with the time before."""
    for matrix in transitions:
        yield law[:, None] * matrix
        law = law @ matrix


@pytest.mark.parametrize("seed", [*QUICK, *(pytest.param(n, marks=pytest.mark.slow) for n in SLOW)])
def test_moments_laws_and_two_time_laws(seed):
    case = random_case(seed)
    problem, x = case[:3], np.linspace(0, 1, case.model.agents + 1)
    joints = np.array([*joint_laws(case.first_law(), case.transitions())])
    laws = joints.sum(axis=1)
    mean = laws @ x
    truth = np.column_stack([mean, (laws * (x - mean[:, None]) ** 2).sum(axis=1)])

    assert abs(nvmwf.exact_distribution(*problem) - laws).sum(axis=1).max() / 2 < 1e-6
    exact = nvmwf.exact_moments(*problem)
    assert exact.attrs["error"] <= 1.01e-6
    # LSODA itself is good to about 1e-8, and to 1e-13 where a moment has decayed.
    np.testing.assert_allclose(exact.iloc[:, 1:], truth, exact.attrs["error"] + 2e-8, 1e-13)

    of_runs = np.array([*joint_laws(case.first_law(), transitions_of_runs(case))])
    assert abs(of_runs - joints).sum(axis=(1, 2)).max() / 2 < TOLERANCE
    expected = nvmwf.expected_moments(*problem, method="transition", tolerance=TOLERANCE)
    np.testing.assert_allclose(expected.iloc[:, 1:], truth, TOLERANCE, 1e-13)

    m = 2 * x - 1
    drawn = m[grid(nvmwf.simulate(*problem, RUNS, seed=seed, tolerance=TOLERANCE))]
    first = drawn[:, 0] if case.start == "stationary" else np.full(RUNS, m[case.start])
    products = np.column_stack([first, drawn[:, :-1]]) * drawn
    correlation, square = (m**power @ joints @ m**power for power in (1, 2))
    # The second term is for outcomes that are too rare for a normal law.
    allowed = Z * np.sqrt(np.maximum(square - correlation**2, 0) / RUNS) + 2 * Z / RUNS
    assert (abs(products.mean(axis=0) - correlation) <= allowed + 2 * TOLERANCE).all()
