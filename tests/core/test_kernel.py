import math

import numba
import numpy as np
import pytest

from nvmwf import VoterModel
from nvmwf.core.lattices import full_lattice
from nvmwf.core.simulation import kernel
from nvmwf.core.simulation.kernel import exponential, xoshiro
from nvmwf.core.simulation.request import run_states
from oracles import rates

MASK = 2**64 - 1


def plain_xoshiro(state):
    def rotated(x, k):
        return (x << k | x >> 64 - k) & MASK

    s = [int(word) for word in state]
    while True:
        yield (rotated((s[0] + s[3]) & MASK, 23) + s[0]) & MASK
        shifted = (s[1] << 17) & MASK
        s[2] ^= s[0]
        s[3] ^= s[1]
        s[1] ^= s[2]
        s[0] ^= s[3]
        s[2] ^= shifted
        s[3] = rotated(s[3], 45)


def plain_gillespie(model, count, times, state):
    up, down = rates(model)
    clock, seen = 0.0, []
    for events, word in enumerate(plain_xoshiro(state)):
        total = up[count] + down[count]
        clock -= math.log(((word >> 33) + 0.5) / 2**31) / total
        while len(seen) < len(times) and clock >= times[len(seen)]:
            seen.append(count)
        if len(seen) == len(times):
            return seen, events
        count += 1 if (word & 0xFFFFFFFF) / 2**32 < up[count] / total else -1


def test_generator_is_the_published_xoshiro256plusplus():
    state, outputs = np.array([1, 2, 3, 4], dtype=np.uint64), []
    for _ in range(4):
        output, *words = xoshiro(*state)
        state = np.array(words, dtype=np.uint64)
        outputs.append(output)
    assert outputs == [41943041, 58720359, 3588806011781223, 3591011842654386]


def test_fast_logarithm_is_within_its_stated_error():
    bits = np.concatenate(
        [np.arange(10**5), 2**31 - 1 - np.arange(10**5), np.arange(0, 2**31, 1021)]
    ).astype(np.int32)

    @numba.njit
    def all_waits(values):
        return np.array([exponential(value) for value in values])

    waits, truth = all_waits(bits), -np.log((bits + 0.5) / 2**31)
    assert waits.min() >= 0
    assert (np.abs(waits - truth) <= 2e-7 * np.maximum(truth, 1)).all()


@pytest.mark.parametrize("rounds", [3, 100_000])
def test_kernel_repeats_its_plain_twin_event_for_event(monkeypatch, rounds):
    monkeypatch.setattr(kernel, "_ROUNDS", rounds)
    model, times = VoterModel(12, 0.7, 2, eta=0.2, h=1.5), np.array([0, 1e-3, 0.01, 0.0101, 0.5])
    states = run_states(5, range(150))
    twins = [plain_gillespie(model, 3, times, state) for state in states]
    result = kernel.Walker(full_lattice(model, 3)).walk(times, states)
    assert result.rows.tolist() == [seen for seen, _ in twins]
    assert result.events == sum(events for _, events in twins)
