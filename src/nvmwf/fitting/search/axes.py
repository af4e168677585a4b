"""The coordinate along which a search varies each free parameter."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from nvmwf.core.models.base import Model, Range
from nvmwf.core.models.named import NamedModel
from nvmwf.core.models.states import representative_states
from nvmwf.core.models.voter import MAX_EPSILON, VoterModel
from nvmwf.core.support.arrays import Floats
from nvmwf.fitting.data import Data
from nvmwf.fitting.likelihood.timeline.jumps import time_in
from nvmwf.fitting.search.times import some_times
from nvmwf.fitting.settings import OBSERVING, FitSettings

_WIDEST_FACTOR = 1e30  # by which a search may leave a value that it knows nothing else of
_FARTHEST_TIME = 100.0  # from the series, in its half lengths
_LIMITED_BY_OVERFLOW = ("epsilon1", "epsilon2", "h", "eta")  # so their intervals may be infinite


class Axis(NamedTuple):
    """The coordinate is log(value) or, with a `unit`, asinh((value - origin) / unit)."""

    name: str
    range: Range  # of the values; an interval that does not close ends there
    searched: Range
    unit: float = 0.0
    origin: float = 0.0
    is_date: bool = False  # of a jump

    def coordinate(self, value: Any) -> Any:
        inside = np.clip(value, *self.searched)
        return np.arcsinh((inside - self.origin) / self.unit) if self.unit else np.log(inside)

    def value(self, coordinate: Any) -> Any:
        value = self.origin + self.unit * np.sinh(coordinate) if self.unit else np.exp(coordinate)
        return np.clip(value, *self.searched)

    def log_slope(self, coordinate: Any) -> Any:
        """Return log(d value / d coordinate), up to a constant."""
        return np.logaddexp(coordinate, -coordinate) if self.unit else coordinate


def is_familiar(model: Model) -> bool:
    """Tell whether names such as h and s have the meaning that the manual gives them."""
    return isinstance(model, VoterModel | NamedModel)


def axis_of(name: str, settings: FitSettings, data: Data, guess: Mapping[str, float]) -> Axis:
    """`guess` has a first value for every free parameter."""
    low, high = settings.range_of(name)
    if name in time_in(settings.base.model).shifts:
        return _time_axis(name, settings, data)
    known = _known(name, settings, data)
    if not known and low < 0 and not _may_be_negative(name, settings, data, guess):
        low = 0.0
    (first, last), unit = known or _unknown(name, (low, high), settings, data, guess)
    if name == "alpha" and low < 0:
        first, unit = -last, first
    if not unit:
        low = max(low, 0.0)
    # The user's bounds are searched in full, as far as the coordinate reaches them.
    if name in settings.bounds:
        last = (
            high
            if math.isfinite(settings.bounds[name][1])
            else max(last, _WIDEST_FACTOR * abs(low))
        )
        reached = math.isfinite(settings.bounds[name][0]) and (unit or low > 0)
        first = (
            low
            if reached
            else min(first, last - _WIDEST_FACTOR * unit if unit else last / _WIDEST_FACTOR)
        )
    searched = max(low, first), min(high, last)
    if known and name in _LIMITED_BY_OVERFLOW and name not in settings.bounds:
        low, high = -math.inf if unit else 0.0, math.inf
    return Axis(name, (low, high), searched, unit)


def _time_axis(name: str, settings: FitSettings, data: Data) -> Axis:
    """A time is measured from the middle of the series. A date stays within it, unless bounded."""
    first, last = float(data.t.min()), float(data.t.max())
    unit, middle = (last - first) / 2, (first + last) / 2
    low, high = settings.range_of(name)
    if is_date := name in time_in(settings.base.model).dates:
        low, high = low if low > -math.inf else first, high if high < math.inf else last
        if not low < high:
            raise ValueError(f"bounds: {name} must overlap the series, t = {first:g} to {last:g}")
    earliest = low if low > -math.inf else min(middle, high) - unit * _FARTHEST_TIME
    latest = high if high < math.inf else max(middle, low) + unit * _FARTHEST_TIME
    return Axis(name, (low, high), (earliest, latest), unit, middle, is_date)


def _known(name: str, settings: FitSettings, data: Data) -> tuple[Range, float] | None:
    """Return the range to search and the unit for a parameter whose meaning is known."""
    gap, agents = data.typical_gap, settings.base.model.agents
    if name in OBSERVING[settings.kind]:
        typical = float(np.exp(np.log(data.observed + 1e-300).mean()))
        return {
            "overdispersion": ((1e-4 / max(data.size.max(), 1), 0.99), 0.0),
            "start": ((0.0, agents), 1.0),
            "alpha": ((0.02, 100.0), 0.0),
            "scale": ((typical / 1e30, typical * 1e30), 0.0),
        }[name]
    if not is_familiar(settings.base.model):
        return None
    return {
        "epsilon1": ((1e-6, MAX_EPSILON), 0.0),
        "epsilon2": ((1e-6, MAX_EPSILON), 0.0),
        "h": ((1e-18 / gap, 1e8 / gap), 0.0),
        "eta": ((-3.5, 4.5), 4.0),
        "s": ((-100 / gap, 100 / gap), 0.1 / float(np.ptp(data.t))),
        "p": ((1e-8, 1.0), 0.0),
        "q": ((0.01, 100.0), 0.0),
    }.get(name)


def _may_be_negative(
    name: str, settings: FitSettings, data: Data, guess: Mapping[str, float]
) -> bool:
    """Tell whether the rates stay valid when a typed parameter goes just below 0."""
    model, value = settings.hypothesis(guess).model, guess[name]
    return value < 0 or _is_valid(
        model, name, -1e-6 * (value or _noticeable(model, name, data)), data
    )


def _unknown(
    name: str, allowed: Range, settings: FitSettings, data: Data, guess: Mapping[str, float]
) -> tuple[Range, float]:
    """Take the logarithm of a typed parameter if it has to stay positive, and else a unit."""
    model, value, (low, high) = settings.hypothesis(guess).model, guess[name], allowed
    if value > 0 and low >= 0:
        return (value / _WIDEST_FACTOR, value * _WIDEST_FACTOR), 0.0
    unit = abs(value) / 10 or _noticeable(model, name, data)
    return (-unit * _WIDEST_FACTOR, unit * _WIDEST_FACTOR), min(unit, (high - low) / 10)


def _is_valid(model: Model, name: str, value: float, data: Data) -> bool:
    try:
        other = model.replace(**{name: value})
        if other.depends_on_time:  # then nothing has looked at its rates yet
            _rates(other, data)
    except ValueError:
        return False
    return True


def _rates(model: Model, data: Data) -> tuple[Floats, Floats]:
    return model.at_time(some_times(data)).rates(representative_states(model.agents))


def _noticeable(model: Model, name: str, data: Data) -> float:
    """Return the power of ten that moves the share by about 1% over the series, or its noise."""
    up, down = _rates(model, data)
    for value in 10.0 ** np.arange(-30, 31):
        if not _is_valid(model, name, value, data):
            return float(value / 10)
        more_up, more_down = _rates(model.replace(**{name: value}), data)
        moved = np.abs(more_up - up - (more_down - down)).max() * np.ptp(data.t) / model.agents
        if max(moved, np.abs(more_up - up).max() / (up.max() or 1.0)) > 0.01:
            return float(value)
    return 1.0
