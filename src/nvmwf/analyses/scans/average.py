"""`average(...)`: the mean of a formula in the state and t, over the runs and the times."""

import functools
import operator
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from nvmwf.core.models.features import Features
from nvmwf.core.models.observable import Observable
from nvmwf.core.support.arrays import Floats, landmarks


@dataclass(frozen=True, kw_only=True)
class InTime(Observable):
    """An `observable` that may have t among its parameters, at the observed `times`.

    To a solver it is the root mean square over the times, which weighs the same states.
    """

    observable: Observable
    times: Floats = field(hash=False, compare=False)

    def at(self, t: ArrayLike) -> Observable:
        parameters = self.observable.parameters
        if "t" not in parameters:
            return self.observable
        return replace(self.observable, parameters={**parameters, "t": t})  # type: ignore[dict-item]

    def __call__(self, count: ArrayLike, agents: ArrayLike) -> Floats:
        times = landmarks(self.times)
        return np.asarray(np.sqrt(sum(self.at(t)(count, agents) ** 2 for t in times) / times.size))

    @property
    def in_paper(self) -> bool:
        return self.observable.in_paper

    def features(self, agents: int) -> Features:
        times = self.times if "t" in self.observable.parameters else self.times[:1]
        return functools.reduce(operator.or_, (self.at(t).features(agents) for t in times))

    @property
    def weights(self) -> Floats:
        """Those of the trapezoid rule. A single time has all the weight."""
        gaps = np.diff(self.times)
        weights = np.append(gaps, 0.0) + np.append(0.0, gaps) if gaps.size else np.ones(1)
        return np.asarray(weights / weights.sum())

    def of_runs(self, states: Floats, agents: int) -> Floats:
        """Return the average of each run, given a row of states for each."""
        return np.asarray(self.at(self.times)(states, agents) @ self.weights)
