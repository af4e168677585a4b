"""A parameter set and its times as plain values: what a study plans and a job is told."""

import functools
from collections.abc import Mapping
from decimal import Decimal, localcontext
from typing import Any

import numpy as np

from nvmwf.core.lattices import OPEN, Thresholds
from nvmwf.core.models.base import Model, checked_start
from nvmwf.core.models.formula import parsed
from nvmwf.core.models.observable import checked_observable
from nvmwf.core.models.typed import RateModel
from nvmwf.core.models.voter import VoterModel
from nvmwf.core.simulation.request import Request
from nvmwf.core.support.arrays import Floats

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


def request_of(plain: Mapping[str, Any], times: Floats) -> Request:
    """Return what the `parameters` in a table's metadata ask for."""
    agents, parameters, formula = (
        plain["agents"],
        plain.get("parameters", {}),
        plain.get("observable"),
    )
    model: Model
    if rates := plain.get("model"):
        in_rates = {
            name
            for way, text in rates.items()
            for name in parsed(way, text, None, may_have_time=True).names
        }
        model = RateModel(agents, **rates, **{k: x for k, x in parameters.items() if k in in_rates})
    else:
        model = VoterModel(agents, plain["epsilon1"], plain["epsilon2"], plain["eta"], plain["h"])
    observable = checked_observable(plain["alpha"], formula, agents, model.parameters | parameters)
    for name in parameters.keys() - model.parameters.keys() - observable.parameters.keys():
        raise ValueError(f"{name} is in no formula of this figure: use it, or remove it")
    thresholds = Thresholds(plain.get("lower"), plain.get("upper"))
    observed = times if thresholds == OPEN else times[-1:]
    start, tolerance = checked_start(model, plain["start"]), plain.get("tolerance", 0.0)
    return Request(model, start, observed, observable, tolerance, thresholds)


def set_name(swept: Mapping[str, float | str]) -> str:
    spelt = (f"{key}~{str(value).removesuffix('.0')}" for key, value in swept.items())
    return ",".join(spelt) or "base"
