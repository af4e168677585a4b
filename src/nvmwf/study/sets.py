"""A parameter set and its times as plain values: what a study plans and a job is told."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, fields
from decimal import Context, Decimal
from typing import Any

import numpy as np

from nvmwf.lattices.table import OPEN, Thresholds
from nvmwf.model import Start, VoterModel
from nvmwf.simulation.request import Request
from nvmwf.support.arrays import Floats

# An explicit list, or the start, stop and points of a log-spaced range.
Times = list[float] | dict[str, float]


def expand_times(times: Times) -> Floats:
    if isinstance(times, dict):
        return np.array(_log_spaced(times["start"], times["stop"], int(times["points"])))
    return np.array(times, dtype=np.float64)


@functools.lru_cache(maxsize=4)
def _log_spaced(start: float, stop: float, points: int) -> Floats:
    """NumPy's geomspace with exactly rounded powers: its own last bit depends on the CPU."""
    exactly = Context(prec=30)
    low, high = (float(exactly.log10(Decimal(end))) for end in (start, stop))
    exponents = np.linspace(low, high, points)[1:-1].tolist()
    return np.array([start, *(float(exactly.power(10, Decimal(e))) for e in exponents), stop])


@dataclass(frozen=True)
class ParameterSet:
    """The values that define one curve of a figure."""

    agents: int
    start: Start
    epsilon1: float
    epsilon2: float
    eta: float
    h: float
    alpha: float | None

    @classmethod
    def of(cls, parameters: Mapping[str, Any]) -> "ParameterSet":
        return cls(*(parameters[field.name] for field in fields(cls)))

    @property
    def model(self) -> VoterModel:
        return VoterModel(self.agents, self.epsilon1, self.epsilon2, self.eta, self.h)


def request_of(parameters: Mapping[str, Any], times: Floats) -> Request:
    """Return what the `parameters` of a table's metadata ask for."""
    values = ParameterSet.of(parameters)
    thresholds = Thresholds(parameters.get("lower"), parameters.get("upper"))
    observed = times if thresholds == OPEN else times[-1:]
    tolerance = parameters.get("tolerance", 0.0)
    return Request(values.model, values.start, observed, values.alpha, tolerance, thresholds)


def set_name(swept: Mapping[str, float | str]) -> str:
    spelt = (f"{key}~{str(value).removesuffix('.0')}" for key, value in swept.items())
    return ",".join(spelt) or "base"
