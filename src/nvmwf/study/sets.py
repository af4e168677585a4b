"""A parameter set and its times as plain values: what a study plans and a job is told."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, fields
from decimal import Decimal, localcontext
from typing import Any

import numpy as np

from nvmwf.lattices.table import OPEN, Thresholds
from nvmwf.model import Start, VoterModel
from nvmwf.simulation.request import Request
from nvmwf.support.arrays import Floats

# An explicit list, or the start, stop and points of a range, with its spacing if that is linear.
Times = list[float] | dict[str, Any]


def is_linear(times: Times) -> bool:
    return isinstance(times, dict) and times.get("spacing") == "linear"


def count_times(times: Times) -> int:
    return int(times["points"]) if isinstance(times, dict) else len(times)


def expand_times(times: Times) -> Floats:
    if not isinstance(times, dict):
        return np.array(times, dtype=np.float64)
    spaced = np.linspace if is_linear(times) else _log_spaced
    return np.array(spaced(times["start"], times["stop"], int(times["points"])))


@functools.lru_cache(maxsize=4)
def _log_spaced(start: float, stop: float, points: int) -> Floats:
    """NumPy's geomspace with exactly rounded powers: its own last bit depends on the CPU."""
    with localcontext(prec=40):
        low, high = (float(Decimal(end).log10()) for end in (start, stop))
        exponents = np.linspace(low, high, points)[1:-1].tolist()
        exponent, step = Decimal(low), (Decimal(high) - Decimal(low)) / (points - 1)
        power, ratio, slope, times = 10**exponent, 10**step, Decimal(10).ln(), [start]
        for rounded in exponents:
            exponent, power = exponent + step, power * ratio
            times.append(float(power * (1 + slope * (Decimal(rounded) - exponent))))
    return np.array([*times, stop])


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
