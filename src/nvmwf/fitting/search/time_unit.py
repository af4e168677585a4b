"""Carry the first values of a typed model over to the series' unit of time.

Nothing says which parameters are rates. So we find how each has to change for the rates to grow by
one common factor, and take the factor at which the model's steps are as large as the series'.
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from nvmwf.core.models.base import Model
from nvmwf.core.support.arrays import Floats, Ints

_LOG_FACTORS = math.log(10) * np.array(sorted(range(-30, 31), key=abs))  # the nearest first
_DIFFERENCE = 1e-6  # the step that gives a slope
_DEGENERATE = 1e-4  # a combination of parameters that moves the rates less than this is left alone
_MATCHED = math.log(30)  # mean squared steps that differ by less are alike, for a first value

# Takes values, and for each a logarithm by which it is moved.
Move = Callable[[Floats, Floats], Floats]
_MOVES: tuple[Move, ...] = (
    lambda values, logs: values * np.exp(logs),  # for a rate, or a time
    lambda values, logs: values + logs,  # for the logarithm of one
)


class SeenSteps(NamedTuple):
    """Some steps of a series."""

    states: Ints  # where each begins
    gaps: Floats
    times: Floats  # in the middle of each
    mean_square: float  # of the change in X

    def rates(self, model: Model, values: Mapping[str, float]) -> tuple[Floats, Floats]:
        return model.replace(**values).at_time(self.times).rates(self.states)

    def mismatch(self, model: Model, values: Mapping[str, float]) -> float:
        """Return |log| of the model's mean squared step, to second order in time, over this one."""
        try:
            up, down = (rates * self.gaps for rates in self.rates(model, values))
        except ValueError:
            return math.inf
        expected = float(np.mean(up + down + (up - down) ** 2))
        return abs(math.log(expected / self.mean_square)) if expected else math.inf


def in_unit_of(steps: SeenSteps, model: Model, values: Mapping[str, float]) -> dict[str, float]:
    """Return the `values` in the unit of the `steps`, or unchanged if no factor matches them."""
    first = np.array([*values.values()], float)

    def named(numbers: Floats) -> dict[str, float]:
        return dict(zip(values, numbers.tolist(), strict=True))

    def rates(numbers: Floats) -> Floats:
        return np.concatenate(steps.rates(model, named(numbers)))

    for move in _MOVES:
        powers = _powers(rates, first, move)
        with np.errstate(over="ignore", invalid="ignore"):
            moved = [named(move(first, powers * log_factor)) for log_factor in _LOG_FACTORS]
            best = min(moved, key=lambda each: steps.mismatch(model, each))
        if steps.mismatch(model, best) < _MATCHED:
            return best
    return dict(values)


def _powers(rates: Callable[[Floats], Floats], first: Floats, move: Move) -> Floats:
    """Return the power of a factor that moves each value, if the `rates` are to grow by it."""
    try:
        before = rates(first)
    except ValueError:
        return np.zeros(first.size)
    slopes = np.zeros((np.count_nonzero(before), first.size))
    for index, axis in enumerate(np.eye(first.size)):
        for step in (_DIFFERENCE, -_DIFFERENCE):
            try:
                after = rates(move(first, step * axis))
            except ValueError:  # at an edge of the rates
                continue
            slopes[:, index] = (after[before > 0] / before[before > 0] - 1) / step
            break
    powers = np.linalg.lstsq(slopes, np.ones(len(slopes)), _DEGENERATE)[0]
    return np.asarray(powers.round(2))  # so that what is no rate stays exactly as it is
