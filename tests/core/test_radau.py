"""The kernels of the steps in time, against plain twins."""

import numpy as np
import pytest
from scipy.linalg import block_diag

from nvmwf.core.exact.time_steps import SHARES, Gauge, StepPlan, take_steps

NODES = np.array([4 - 6**0.5, 4 + 6**0.5, 10]) / 10
POWERS = np.arange(1, 4)
# Collocation: the rows integrate 1, c and c^2 exactly up to each node.
A = NODES[:, None] ** POWERS / POWERS @ np.linalg.inv(NODES[:, None] ** (POWERS - 1))


def dense_step(rates, laws, begin, length):
    generators = [
        np.diag(up[:-1], -1) + np.diag(down[1:], 1) - np.diag(up + down)
        for up, down in map(rates, begin + length * NODES)
    ]
    size = laws.shape[1]
    system = np.eye(3 * size) - length * np.kron(A, np.eye(size)) @ block_diag(*generators)
    return np.linalg.solve(system, np.tile(laws.T, (3, 1)))[-size:].T


def plain_distance(rough, fine, values):
    law, change = fine.sum(axis=0), (rough - fine).sum(axis=0)
    mean = law @ values
    squares = (values - mean) ** 2
    moments = change @ (values - mean) / mean, change @ (squares / (law @ squares) - 1)
    return max(abs(rough - fine).sum() / 2, *map(abs, moments))


@pytest.mark.parametrize("seed", range(5))
def test_a_step_is_two_dense_halves_and_its_error_their_distance_from_the_whole(seed):
    rng = np.random.default_rng([33, seed])
    size, length = int(rng.integers(2, 12)), 10 ** rng.uniform(-1, 3)
    first, slope = rng.uniform(1, 2, (2, size)), rng.uniform(0, 0.1, (2, size))
    first[0, -1] = first[1, 0] = slope[0, -1] = slope[1, 0] = 0

    def rates(t):
        return first + slope * t / length

    parts = rng.dirichlet(np.ones(2 * size)).reshape(2, size)
    laws, values = np.vstack([parts, parts.sum(axis=0)]), rng.uniform(1, 2, size) ** 9
    whole = dense_step(rates, laws, 0, length)
    halves = dense_step(rates, dense_step(rates, parts, 0, length / 2), length / 2, length / 2)

    table = np.array([rates(t) for t in length * np.append(0, SHARES)])
    plan = StepPlan(np.array([length]), table, np.empty((0, 0)))
    allowed = 1.0001 * plain_distance(whole[:2], halves, values)
    taken, error = take_steps(plan, laws, Gauge.of([values]), allowed)
    assert (taken, error) == (1, pytest.approx(allowed / 1.0001, 1e-5))
    np.testing.assert_allclose(laws, np.vstack([halves, whole[2]]), atol=1e-12)


@pytest.mark.parametrize("rate", [1e20, 1e120])
def test_the_stiffest_chain_keeps_its_probability(rate):
    table = np.tile(rate * np.array([[3.0, 3, 0], [0, 1, 1]]), (SHARES.size + 1, 1, 1))
    laws = np.array([[1.0, 0, 0]] * 2)
    plan = StepPlan(np.array([1e100]), table, np.empty((0, 0)))
    assert take_steps(plan, laws, Gauge.of([np.arange(3.0)]), 1e-12)[0] == 1
    np.testing.assert_allclose(laws, np.array([[1, 3, 9]] * 2) / 13, 1e-13)
