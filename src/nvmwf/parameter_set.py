"""A parameter set and its times as plain values: what a study plans and a job is told."""

from dataclasses import dataclass

import numpy as np

from nvmwf.arrays import Floats
from nvmwf.model import VoterModel

# An explicit list, or the start, stop and points of a log-spaced range.
Times = list[float] | dict[str, float]


def expand_times(times: Times) -> Floats:
    if isinstance(times, dict):
        return np.geomspace(times["start"], times["stop"], int(times["points"]))
    return np.array(times, dtype=np.float64)


@dataclass(frozen=True)
class ParameterSet:
    """The values that define one curve of a figure."""

    agents: int
    start: int
    epsilon1: float
    epsilon2: float
    eta: float
    h: float
    alpha: float | None

    @property
    def model(self) -> VoterModel:
        return VoterModel(self.agents, self.epsilon1, self.epsilon2, self.eta, self.h)
