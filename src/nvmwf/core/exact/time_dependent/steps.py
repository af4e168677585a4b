"""Take steps for as long as their errors are allowed.

A step is taken whole and in two halves. The halves are kept, and the distance between the two
results is the error. That distance can be blind, so three more tests may raise it.

- Kinks. Both results may miss a kink alike. The whole step is taken once more, with rates that are
  interpolated from those of the halves, and has to agree as well. The halves are then little
  better than the whole, so the distances count double. At a jump they are no better, so every
  event that the interpolation misses there counts many times.
- Pulses. Interval arithmetic must leave no room for much more than the nodes have seen.
- Dips. The balance of the rates may change only so much that the chain cannot, between two nodes,
  empty itself into a place from which it does not return.
"""

import math
from typing import NamedTuple

import numpy as np

from nvmwf.core.exact.time_dependent.distance import Gauge, distance
from nvmwf.core.exact.time_dependent.radau import NODES, radau_step
from nvmwf.core.support.arrays import Floats
from nvmwf.core.support.jit import Compiled, inlined, subroutine

# The shares of a step at which it takes the rates, after those at its start. Its own first two
# nodes come first, and then the nodes of its halves.
SHARES = np.concatenate([NODES[:2], NODES / 2, (1 + NODES) / 2])
_WHOLE, _FIRST_HALF, _SECOND_HALF = (1, 2, 8), (3, 4, 5), (6, 7, 8)  # the start being 0
_KNOWN = np.array([0, *_FIRST_HALF, *_SECOND_HALF])
_KNOWN_SHARES = np.append(0.0, SHARES)[_KNOWN]
_INTERPOLATION = np.array(  # Lagrange's weights of those at the whole step's nodes
    [
        [math.prod((c - b) / (a - b) for b in _KNOWN_SHARES if b != a) for a in _KNOWN_SHARES]
        for c in NODES
    ]
)

ORDER = 5  # of the error in the length: 6 for smooth rates, 4 if they are stiff, less at a kink
_HARMLESS = 1e-2  # the share of the allowed error that is not worth a test
_JUMP = 1e-3  # the share of a state's rates by which interpolation misses only at a jump
_KINK_WEIGHT = 2.0  # the halves' own error at a kink is at most three times the larger distance
_JUMP_WEIGHT = 10.0  # so that the errors of a thousand jumps stay within those of one step
_UNSEEN = 100.0  # by this factor the bounds of an ordinary kink can exceed what the nodes show
# The limit of sum(ratio^2 - 1) over the states, where ratio is the change of up / down in a step.
# It keeps the odds between any two states from changing by more than exp(12).
_MOST_SWING = 25.0
MAY_LEAVE = 1e6  # times a negligible probability: what may leave the states that are solved


class StepPlan(NamedTuple):
    """Some steps in a row.

    `rates` has the axes (time, up or down, state), with the start and then each step's `SHARES`.
    `roughness` has a row for each step, or none if the rates are smooth.
    """

    lengths: Floats
    rates: Floats
    roughness: Floats


class _WorkArrays(NamedTuple):
    whole: Floats
    halved: Floats
    sweep: Floats
    guessed: Floats
    importance: Floats


def take_steps(plan: StepPlan, laws: Floats, gauge: Gauge, allowed: float) -> tuple[int, float]:
    """Advance the `laws` until a step fails. Return the steps taken, and the largest error.

    The last law is the rough one, which takes every step whole. A step also fails if probability
    leaves the states; its error is then within what is `allowed`.
    """
    count, states = laws.shape
    shapes = (laws.shape, (count - 1, states), (states, 3 + count, 3), (3, 2, states), states)
    taken, error = _take_steps(plan, laws, gauge, allowed, _WorkArrays(*map(np.empty, shapes)))
    return taken, error


@Compiled
def _take_steps(
    plan: StepPlan, laws: Floats, gauge: Gauge, allowed: float, work: _WorkArrays
) -> tuple[int, float]:
    parts, is_rough, largest = len(work.halved), len(plan.roughness) > 0, 0.0
    for index in range(plan.lengths.size):
        rates, h = plan.rates[SHARES.size * index :], plan.lengths[index]
        radau_step(rates, _WHOLE, h, laws, work.whole, work.sweep)
        lost = radau_step(rates, _FIRST_HALF, h / 2, laws[:parts], work.halved, work.sweep)
        lost += radau_step(rates, _SECOND_HALF, h / 2, work.halved, work.halved, work.sweep)
        error = distance(gauge, work.whole, work.halved, work.importance)

        for k in range(laws.shape[1]):  # a state counts before the step as well as after it
            work.importance[k] += abs(laws[parts, k])
        (seen, at_jumps), harmless = _events_missed(rates, h, work), _HARMLESS * allowed
        unseen = h * _weighted_sum(plan.roughness[index], work.importance) if is_rough else 0.0
        swing = _swing(rates, h, work.importance, gauge.negligible)
        if seen > harmless and error <= allowed:
            radau_step(work.guessed, (0, 1, 2), h, laws[:parts], work.whole, work.sweep)
            error = max(error, distance(gauge, work.whole, work.halved, work.importance))
        if unseen > harmless:
            error *= _KINK_WEIGHT
        if not unseen <= harmless + _UNSEEN * seen:
            error = max(error, 2**ORDER * allowed)
        error = max(error, _JUMP_WEIGHT * at_jumps, allowed * (swing / _MOST_SWING) ** (ORDER / 2))

        largest = max(largest, error)
        if error > allowed or lost > MAY_LEAVE * gauge.negligible:
            return index, largest
        for k in range(laws.shape[1]):
            laws[parts, k] = work.whole[parts, k]
            for n in range(parts):
                laws[n, k] = work.halved[n, k]
    return plan.lengths.size, largest


@subroutine
def _events_missed(rates: Floats, h: float, work: _WorkArrays) -> tuple[float, float]:
    """Interpolate the rates at the whole step's nodes. Return all events missed, and at jumps."""
    missed = at_jumps = 0.0
    for node in range(3):
        for way in range(2):
            guessed, true = work.guessed[node, way], rates[_WHOLE[node], way]
            for k in range(guessed.size):
                rate = 0.0
                for n in range(7):
                    rate += _INTERPOLATION[node, n] * rates[_KNOWN[n], way, k]
                guessed[k] = max(rate, 0.0)
            for k in range(guessed.size):
                miss = abs(guessed[k] - true[k])
                missed += miss * work.importance[k]
                if miss > _JUMP * (rates[0, 0, k] + rates[0, 1, k] + true[k]):
                    at_jumps += miss * work.importance[k]
    return h * missed, h * at_jumps


@subroutine
def _swing(rates: Floats, h: float, importance: Floats, negligible: float) -> float:
    """A rate that makes less than one event in the step counts as one that does."""
    swing = 0.0
    for k in range(importance.size):
        if importance[k] > negligible:
            least, most = math.inf, 0.0
            for time in range(SHARES.size + 1):
                balance = (h * rates[time, 0, k] + 1) / (h * rates[time, 1, k] + 1)
                least, most = min(least, balance), max(most, balance)
            swing += (most / least) ** 2 - 1
    return swing


@inlined
def _weighted_sum(values: Floats, weights: Floats) -> float:
    total = 0.0
    for k in range(values.size):
        total += values[k] * weights[k]
    return total
