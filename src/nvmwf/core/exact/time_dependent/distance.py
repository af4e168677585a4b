"""The distance in which the error of a law is measured.

It is the total variation distance or, if that is larger, the relative error of the mean or the
variance of a watched observable, which may weigh the tails.
"""

import math
from typing import NamedTuple

import numpy as np

from nvmwf.core.exact import master
from nvmwf.core.support.arrays import Floats
from nvmwf.core.support.jit import Compiled, subroutine


class Gauge(NamedTuple):
    """A row for each watched observable, and the state at which the compared laws begin."""

    values: Floats
    floors: Floats  # of its mean and its variance
    is_signed: Floats  # if so, its mean is compared with its spread too
    negligible: float  # a probability that changes none of these moments
    of_law: float = 1.0  # the weight of the total variation distance
    first: int = 0

    @classmethod
    def of(cls, watched: list[Floats], of_law: float = 1.0) -> "Gauge":
        values, floors = np.array(watched), np.array([*map(master.moment_floors, watched)])
        negligible = min(map(master.negligible_probability, watched))
        return cls(values, floors, 1.0 * (values.min(axis=1) < 0), negligible, of_law)

    def on(self, rows: slice) -> "Gauge":
        return self._replace(first=int(rows.start))

    def between(self, rough: Floats, fine: Floats) -> float:
        return float(_between(self, rough, fine, np.empty(fine.shape[1])))


@subroutine
def distance(gauge: Gauge, rough: Floats, fine: Floats, importance: Floats) -> float:
    """Compare the parts of two laws, a part in each row. What has overflowed is infinitely far.

    A change dp moves a mean m by sum (v - m) dp, and a variance s by sum ((v - m)^2 - s) dp.
    `importance` receives the distance that the loss of each state would make.
    """
    parts, states = fine.shape
    largest = 0.0
    for k in range(states):
        importance[k] = 0.0
        for n in range(parts):
            largest += abs(rough[n, k] - fine[n, k]) * gauge.of_law / 2
    for each in range(len(gauge.values)):
        v = gauge.values[each, gauge.first :]
        mass = mean = variance = mean_error = variance_error = 0.0
        for n in range(parts):
            for k in range(states):
                mass += fine[n, k]
                mean += v[k] * fine[n, k]
        mean /= mass
        for n in range(parts):
            for k in range(states):
                variance += (v[k] - mean) ** 2 * fine[n, k]
        spread = gauge.is_signed[each] * math.sqrt(abs(variance))
        per_mean = 1 / (abs(mean) + spread + gauge.floors[each, 0])
        per_variance = 1 / (abs(variance) + gauge.floors[each, 1])
        for n in range(parts):
            for k in range(states):
                on_mean = (v[k] - mean) * per_mean
                on_variance = ((v[k] - mean) ** 2 - variance) * per_variance
                mean_error += on_mean * (rough[n, k] - fine[n, k])
                variance_error += on_variance * (rough[n, k] - fine[n, k])
                importance[k] += abs(fine[n, k]) * (1 + abs(on_mean) + abs(on_variance))
        if not math.isfinite(largest + mean_error + variance_error):
            return math.inf
        largest = max(largest, abs(mean_error), abs(variance_error))
    return largest


@Compiled
def _between(gauge: Gauge, rough: Floats, fine: Floats, importance: Floats) -> float:
    return distance(gauge, rough, fine, importance)
